"""Small tasks are packed into jobs, so that starting a job does not outweigh its work."""

import heapq
import math
from collections.abc import Sequence
from typing import NamedTuple

# Seconds. Starting a job takes over one on a laptop, and ten or more on a cluster.
_LEAST_LOCAL, _LEAST_ON_CLUSTER, _LONGEST = 1.5, 60, 1800
_ROUND_LOCAL = 30
_JOBS_FOR_EACH_SLOT = 4


class Slots(NamedTuple):
    """How many jobs can run at once, and whether through a scheduler."""

    width: int
    on_cluster: bool


def _job_count(seconds: float, slots: Slots) -> int:
    least = _LEAST_ON_CLUSTER if slots.on_cluster else _ROUND_LOCAL
    jobs = math.ceil(
        seconds / min(max(seconds / (_JOBS_FOR_EACH_SLOT * slots.width), least), _LONGEST)
    )
    if slots.on_cluster:
        return jobs
    return min(slots.width * math.ceil(jobs / slots.width), math.ceil(seconds / _LEAST_LOCAL))


def pack(seconds: Sequence[float], slots: Slots, pack_seconds: float | None) -> list[list[int]]:
    """Groups of indices of nearly equal cost: each task, longest first, joins the lightest."""
    total = sum(seconds)
    jobs = math.ceil(total / pack_seconds) if pack_seconds else _job_count(total, slots)
    packs: list[list[int]] = [[] for _ in range(min(max(jobs, 1), len(seconds)))]
    loads = [(0.0, index) for index in range(len(packs))]
    for task in sorted(range(len(seconds)), key=lambda task: -seconds[task]):
        load, index = loads[0]
        packs[index].append(task)
        heapq.heapreplace(loads, (load + seconds[task], index))
    return packs
