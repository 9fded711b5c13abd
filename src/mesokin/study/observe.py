"""Checking the names under a sweep's `observe`."""

from mesokin.errors import StudyError, quoted, suggestion
from mesokin.study.points import Sweep, describe


def check_observed(sweep: Sweep, wanted: list[str]) -> None:
    """Each name must be some point's, and each point must have one of them."""
    known = dict.fromkeys(name for point in sweep.points for name in point.names)
    for name in wanted:
        if name not in known:
            raise StudyError(
                f"no point reports {quoted(name)}, and none reports a species that never changes "
                f"or, in a steady state, only accumulates: {suggestion(name, [*known][:5000])}"
            )
    for point in sweep.points:
        if not sweep.reported(point):
            place = describe({axis: point.labels[axis] for axis in sweep.axes})
            raise StudyError(f"the point{place} has none of these: add one that it has")
