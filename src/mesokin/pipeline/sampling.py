"""Sampling one task, and pooling a point's shards, with no files."""

import json
from collections.abc import Sequence

from mesokin.analyses.request import Wish
from mesokin.estimate.course import pooling as course_pooling
from mesokin.estimate.course import sampler as course
from mesokin.estimate.extras.course import CourseHistograms, Trajectories
from mesokin.estimate.extras.steady import SteadyHistograms
from mesokin.estimate.goals import Goal
from mesokin.estimate.run import Result, Snapshot
from mesokin.estimate.steady import pooling
from mesokin.estimate.steady import sampler as steady
from mesokin.network import Floats, Model
from mesokin.pipeline.planning.tasks import Task
from mesokin.study.points import HISTOGRAMS, goal_record

Run = steady.SteadyRun | course.CourseRun
Extra = SteadyHistograms | CourseHistograms | Trajectories


def start(task: Task, stored: Snapshot | None = None) -> Run:
    if task.times is None:
        return steady.SteadyRun(task.model, task.content, task.shard, stored)
    run = course.CourseRun(task.model, task.times, task.content, task.shard, stored)
    return start(task) if run.is_doubted() else run


def start_extra(task: Task, kind: str, run: Snapshot, stored: Snapshot | None = None) -> Extra:
    """`run` is the task's finished one. `stored` must serve the task's wish of this kind."""
    rest = (task.content, task.shard, run, Wish.of(stored) if stored else task.wishes[kind], stored)
    if task.times is None:
        return SteadyHistograms(task.model, *rest)
    return (CourseHistograms if kind == HISTOGRAMS else Trajectories)(task.model, task.times, *rest)


def finish(task: Task) -> Snapshot:
    run = start(task)
    goal = task.own_goal
    while run.advance(goal):
        pass
    return run.snapshot()


def pool(model: Model, times: Floats | None, snapshots: Sequence[Snapshot], goal: Goal) -> Result:
    if times is None:
        return pooling.pool(model, snapshots, goal)
    return course_pooling.pool(snapshots, goal, model, times)


def result_serves(code: str, goal: Goal) -> str:
    """A stored result stands only for the code and the goal that it was pooled by."""
    return json.dumps({"code": code, "goal": goal_record(goal)})
