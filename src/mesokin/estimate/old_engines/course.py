"""Time courses of earlier engines."""

import numpy as np

from mesokin.estimate.course.missing_moments import completed
from mesokin.estimate.course.rare_rows import rests_on_few
from mesokin.estimate.course.sampler import CourseRun
from mesokin.estimate.run import Snapshot
from mesokin.network import Floats, Model


def is_in_doubt(run: CourseRun) -> bool:
    """Whether a row's interval hangs on the higher moments that engine 1 did not keep."""
    sums = run.total()
    with np.errstate(divide="ignore", invalid="ignore"):
        at_best, at_worst = (rests_on_few(completed(sums, worst)) for worst in (False, True))
    return bool(np.any(at_worst & ~at_best))


def resume(
    model: Model, times: Floats, run_id: str, shard: int, stored: Snapshot | None
) -> CourseRun:
    """As `CourseRun`, from a snapshot of any engine. One that is in doubt is made again."""
    run = CourseRun(model, times, run_id, shard, stored)
    return CourseRun(model, times, run_id, shard) if is_in_doubt(run) else run


def stands(run: CourseRun, stored: Snapshot) -> bool:
    """Whether an earlier engine's finished run is used as it is, now that `run` has ended."""
    old = CourseRun(run.model, run.times, *run.stream, stored)
    return old.counters == run.counters and not is_in_doubt(old)
