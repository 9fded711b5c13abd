"""Running a task's analyses, and pooling a point's shards, with no files."""

import json
from collections.abc import Sequence

from mesokin.analyses.choice import extra_of, main_of
from mesokin.analyses.contract import MainRun
from mesokin.analyses.request import Request
from mesokin.analyses.task import Task
from mesokin.estimate.goals import Goal
from mesokin.estimate.run import Result, Snapshot
from mesokin.network import Floats, Model


def start(task: Task, stored: Snapshot | None = None) -> MainRun:
    return main_of(task.times).start(task, stored)


class ExtraRun:
    """The run of an extra analysis, whose snapshots also say what it was asked for."""

    def __init__(
        self, task: Task, name: str, main: Snapshot, stored: Snapshot | None = None
    ) -> None:
        """`main` is the task's finished run. `stored` must cover the task's request."""
        request = Request.of(stored) if stored else task.requests[name]
        self._stamp = request.stamp(main)
        self._run = extra_of(name, task.times).start(task, request, main, stored)

    @property
    def events(self) -> int:
        return self._run.events

    def advance(self, goal: Goal) -> bool:
        return self._run.advance(goal)

    def snapshot(self) -> Snapshot:
        own = self._run.snapshot()
        return Snapshot(self._stamp.numbers | own.numbers, self._stamp.arrays | own.arrays)


def finish(task: Task) -> Snapshot:
    run = start(task)
    goal = task.own_goal
    while run.advance(goal):
        pass
    return run.snapshot()


def pool(model: Model, times: Floats | None, snapshots: Sequence[Snapshot], goal: Goal) -> Result:
    return main_of(times).pool(model, snapshots, goal)


def result_serves(code: str, goal: Goal) -> str:
    """A stored result is valid only for the code and the goal that it was pooled by."""
    return json.dumps({"code": code, "goal": vars(goal)})
