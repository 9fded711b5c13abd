"""Small tasks are packed into jobs, so that starting a job does not outweigh its work."""

import heapq
import math
import os
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

# Seconds. Starting a job takes over one on a laptop, and ten or more on a cluster.
_LEAST_LOCAL, _LEAST_ON_CLUSTER, _LONGEST = 1.5, 60, 1800
_ROUND_LOCAL, _LONGEST_WHOLE_SWEEP = 30, 3
_JOBS_FOR_EACH_SLOT, _STRETCHES = 4, 32
_MOST_TASKS = 5000
"""Of the average job, which holds its whole order and receipt in memory."""


class Slots(NamedTuple):
    """How many jobs can run at once, and whether through a scheduler."""

    width: int
    on_cluster: bool


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _job_count(seconds: float, tasks: int, slots: Slots) -> int:
    least = _LEAST_ON_CLUSTER if slots.on_cluster else _ROUND_LOCAL
    even_share = seconds / (_JOBS_FOR_EACH_SLOT * slots.width)
    job_seconds = min(max(even_share, least), _LONGEST)
    jobs = math.ceil(max(seconds / job_seconds, tasks / _MOST_TASKS))
    if slots.on_cluster:
        return jobs
    in_full_rounds = slots.width * math.ceil(jobs / slots.width)
    return min(in_full_rounds, math.ceil(seconds / _LEAST_LOCAL))


def _bundles(
    seconds: Sequence[float], sweeps: Sequence[str], most: float, stretch: float
) -> list[list[int]]:
    """A short sweep stays whole, so that its table and figure need not wait for a second job.

    In another, neighbours stay together for a `stretch` of seconds, and so are read together.
    """
    members: dict[str, list[int]] = defaultdict(list)
    for task, sweep in enumerate(sweeps):
        members[sweep].append(task)
    bundles = []
    for tasks in members.values():
        if sum(seconds[task] for task in tasks) <= most:
            bundles.append(tasks)
            continue
        load = math.inf
        for task in tasks:
            if (load := load + seconds[task]) > stretch:
                bundles.append([])
                load = seconds[task]
            bundles[-1].append(task)
    return bundles


def pack(
    seconds: Sequence[float], sweeps: Sequence[str], slots: Slots, pack_seconds: float | None
) -> list[list[int]]:
    """Groups of tasks' indices of nearly equal cost: each, longest first, joins the lightest."""
    total = sum(seconds)
    wanted = total / pack_seconds if pack_seconds else _job_count(total, len(seconds), slots)
    jobs = max(math.ceil(wanted), 1)
    bundles = _bundles(
        seconds, sweeps, min(_LONGEST_WHOLE_SWEEP, total / jobs / 2), total / jobs / _STRETCHES
    )
    costs = [sum(seconds[task] for task in bundle) for bundle in bundles]
    packs: list[list[int]] = [[] for _ in range(min(jobs, len(bundles)))]
    loads = [(0.0, index) for index in range(len(packs))]
    for cost, bundle in sorted(zip(costs, bundles, strict=True), key=lambda pair: -pair[0]):
        load, index = loads[0]
        packs[index] += bundle
        heapq.heapreplace(loads, (load + cost, index))
    return [sorted(tasks) for tasks in packs]
