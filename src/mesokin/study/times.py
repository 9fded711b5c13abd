"""The output times of a time course."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mesokin import limits
from mesokin.errors import StudyError, located
from mesokin.network import Floats
from mesokin.quantities import Dimension, UnitUse, rounded
from mesokin.study import schema
from mesokin.study.sources import Source


class OutputTimes(NamedTuple):
    """In the table's unit."""

    listed: Floats | None
    stop: float
    n_times: int

    @property
    def shows_start(self) -> bool:
        return self.listed is None or not self.listed[0]

    def scaled(self, time_scale: float) -> Floats:
        """From 0, whether it was asked for or not, so that the two share a run."""
        if self.listed is None:
            return rounded(np.linspace(0, self.stop * time_scale, self.n_times))
        return np.union1d(0.0, rounded(self.listed * time_scale))


def _read(items: Sequence[Any], source: Source) -> Floats:
    """The source takes the unit of the last that it reads, and 0 may have none."""
    units = UnitUse()
    times = np.array([units.read(item, "a time", Dimension.TIME) for item in items])
    if not times.any():
        raise StudyError("must be above 0" if len(items) == 1 else "needs a time above 0")
    source.read_time(items[int(times.argmax())])
    return times


def read_times(place: str, raw: schema.Times | Sequence[Any], source: Source) -> OutputTimes:
    if not isinstance(raw, schema.Times):
        with located(place):
            if len(raw) > limits.TIMES:
                raise StudyError(f"has over {limits.TIMES:,} values: thin them")
            listed = np.unique(_read(raw, source))
    elif raw.log is not None:
        with located(f"{place}.log"):
            if len(raw.log) != 2 or not 0 < (ends := _read(raw.log, source))[0] < ends[1]:
                raise StudyError("must be [from, to], with 0 < from < to")
            listed = np.unique(rounded(np.geomspace(ends[0], ends[1], raw.points)))
    else:
        with located(f"{place}.stop"):
            return OutputTimes(None, float(_read([raw.stop], source)[0]), raw.points)
    return OutputTimes(listed, float(listed[-1]), len(listed))
