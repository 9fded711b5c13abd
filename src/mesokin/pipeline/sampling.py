"""Running a task's analyses, and pooling a point's shards, with no files."""

import json
from collections import defaultdict
from collections.abc import Iterator, Sequence

from mesokin.analyses.choice import extra_of, main_of
from mesokin.analyses.contract import Main, MainRun
from mesokin.analyses.request import Request
from mesokin.analyses.task import Task
from mesokin.estimate.goals import Goal
from mesokin.estimate.run import Result, Snapshot
from mesokin.network import Floats, Model
from mesokin.pipeline.failures import is_fatal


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


def _alike(tasks: Sequence[Task], goals: Sequence[Goal]) -> list[tuple[Main, list[int]]]:
    """The places of the tasks that share their times and their goal."""
    places = defaultdict(list)
    for place, (task, goal) in enumerate(zip(tasks, goals, strict=True)):
        places[None if task.times is None else task.times.tobytes(), goal].append(place)
    return [(main_of(tasks[group[0]].times), group) for group in places.values()]


def finish_short(tasks: Sequence[Task]) -> Iterator[tuple[int, Snapshot]]:
    """By place, what `finish` gives for those of these new tasks that are quicker together.

    All have reached their goals. Run the others alone: any that failed here then raises its error.
    """
    for main, places in _alike(tasks, [task.own_goal for task in tasks]):
        try:
            for index, snapshot in main.finish_short([tasks[place] for place in places]):
                yield places[index], snapshot
        except Exception as error:
            if is_fatal(error):
                raise


def _pool_together(
    main: Main, runs: Sequence[tuple[Task, Sequence[Snapshot]]]
) -> list[Result | Exception]:
    """After an error, each half is tried by itself, until the point at fault is alone."""
    models, shards = [task.model for task, _ in runs], [snapshots for _, snapshots in runs]
    try:
        return [*main.pool_each(models, shards, runs[0][0].goal)]
    except Exception as error:
        if is_fatal(error):
            raise
        if len(runs) == 1:
            return [error]
    half = len(runs) // 2
    return _pool_together(main, runs[:half]) + _pool_together(main, runs[half:])


def pool_each(runs: Sequence[tuple[Task, Sequence[Snapshot]]]) -> list[Result | Exception]:
    """From one of each point's tasks and all its shards: its result, or else what went wrong."""
    tasks, found = [task for task, _ in runs], dict[int, Result | Exception]()
    for main, places in _alike(tasks, [task.goal for task in tasks]):
        found |= zip(places, _pool_together(main, [runs[place] for place in places]), strict=True)
    return [found[place] for place in range(len(runs))]


def result_serves(code: str, goal: Goal) -> str:
    """A stored result is valid only for the code and the goal that it was pooled by."""
    return json.dumps({"code": code, "goal": vars(goal)})
