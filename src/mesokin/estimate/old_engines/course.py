"""Time courses of engines 1 and 2."""

from mesokin.estimate.course.sampler import CourseRun
from mesokin.estimate.run import Snapshot
from mesokin.network import Floats, Model


def resume(
    model: Model, times: Floats, run_id: str, shard: int, stored: Snapshot | None
) -> CourseRun:
    """As `CourseRun`, from a snapshot of any engine."""
    run = CourseRun(model, times, run_id, shard, stored)
    return CourseRun(model, times, run_id, shard) if run.is_doubted() else run


def stands(run: CourseRun, stored: Snapshot) -> bool:
    """Whether an earlier engine's finished run is used as it is, now that `run` has ended."""
    return run.confirms(stored)
