"""The species and observables that a sweep reports, as the extras' tables show them."""

import numpy as np

from mesokin.analyses.request import Request
from mesokin.errors import StudyError
from mesokin.estimate.run import Snapshot
from mesokin.network import Ints
from mesokin.study.points import Point, Sweep

FEWER = "name fewer species under `observe`, or take fewer times or points"


class Reported:
    """Of one point. A species stays in molecules, and an observable has its unit in the table."""

    def __init__(self, sweep: Sweep, point: Point) -> None:
        self.rows = rows = sweep.reported(point)
        is_species = np.array(rows) < len(point.model.observed)
        self.names = np.array([point.names[row] for row in rows], dtype=object)
        own_units = np.array(point.units.names, dtype=object)[rows] if point.units else ""
        self.units = np.where(is_species, "molecules", own_units)
        self.scales = np.where(is_species, 1, np.broadcast_to(point.omega, len(point.names))[rows])
        """What a run's values are divided by."""

    def places(self, stored: Snapshot) -> Ints:
        """Among the rows of a stored extra, which may have more."""
        return np.searchsorted(Request.of(stored).rows, self.rows)


def check_size(sweep: Sweep, each: int, most: int, most_in_all: int, what: str, mend: str) -> None:
    """Refuse a sweep that makes too many of `what`, with `each` for a reported row and a time."""
    sizes = [each * sweep.n_times * len(sweep.reported(point)) for point in sweep.points]
    if max(sizes) > most or sum(sizes) > most_in_all:
        raise StudyError(f"makes over {most:,} {what} a point or {most_in_all:,} a sweep: {mend}")
