"""The rows of a point's histograms and trajectories."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mesokin.analyses.request import Wish
from mesokin.estimate.extras import probabilities
from mesokin.estimate.extras.tally import Tally
from mesokin.estimate.run import Snapshot
from mesokin.network import Floats, Ints
from mesokin.network.reachability import Flags
from mesokin.study.points import HISTOGRAMS, Point, Sweep


def column_types(kind: str, has_observables: bool) -> dict[str, type | str]:
    count = float if has_observables else int
    unit = {"unit": "str"} if has_observables else {}
    if kind == HISTOGRAMS:
        bins = dict.fromkeys(("count", "width"), count)
        shares = dict.fromkeys(("probability", "probability_se"), float)
        return {"point": "str", "species": "str", "time": float, **bins, **shares, **unit}
    return {"point": "str", "replica": int, "time": float, "species": "str", "count": count, **unit}


def _units(point: Point, rows: list[int]) -> NDArray[np.object_]:
    names, n_species = point.units.names if point.units else (), len(point.model.observed)
    return np.array(["molecules" if row < n_species else names[row] for row in rows], dtype=object)


def _scales(point: Point, rows: list[int]) -> Floats:
    """A species stays in molecules, and an observable takes the unit of its rows in the table."""
    omega = np.broadcast_to(point.omega, len(point.names))[rows]
    return np.where(np.array(rows) < len(point.model.observed), 1, omega)


def _places(stored: Snapshot, rows: list[int]) -> Ints:
    """A stored extra may have more rows than are reported now."""
    return np.searchsorted(Wish.of(stored).rows, rows)


def histogram_rows(
    sweep: Sweep, point: Point, shards: Callable[[], Iterable[Snapshot]], certain: Flags | None
) -> pd.DataFrame:
    """`certain` has, by time and row of a time course, whether chance plays no part."""
    rows, first = sweep.reported(point), int(not sweep.shows_start)
    times = np.array([np.nan]) if sweep.times is None else sweep.table_times[first:]

    def tallies() -> Iterator[Tally]:
        for stored in shards():
            starts = (first + np.arange(len(times))) * len(Wish.of(stored).rows)
            series = (starts[:, None] + _places(stored, rows)).ravel()
            yield Tally.restore(stored.arrays).part(series)

    bins = probabilities.pool(tallies, certain is not None and certain[first:, rows].ravel())
    names = np.array([point.names[row] for row in rows], dtype=object)
    scales = _scales(point, rows)[bins.series % len(rows)]
    return pd.DataFrame(
        {
            "point": point.id,
            "species": names[bins.series % len(rows)],
            "time": times[bins.series // len(rows)],
            "count": bins.start / scales,
            "width": bins.width / scales,
            "probability": bins.probability,
            "probability_se": bins.error,
            "unit": _units(point, rows)[bins.series % len(rows)],
        }
    )


def trajectory_rows(sweep: Sweep, point: Point, stored: Snapshot) -> pd.DataFrame:
    rows, times = sweep.reported(point), sweep.table_times
    values = stored.arrays["values"][: sweep.trajectories]
    values = values.reshape(len(values), len(times), -1)[:, :, _places(stored, rows)]
    values = values / _scales(point, rows)
    replica, time, row = np.indices(values.shape).reshape(3, -1)
    is_kept = (time < stored.arrays["reached"][replica, 0]) & (time >= (not sweep.shows_start))
    names = np.array([point.names[row] for row in rows], dtype=object)
    columns = {"replica": replica, "time": times[time], "species": names[row]}
    columns |= {"count": values.ravel(), "unit": _units(point, rows)[row]}
    return pd.DataFrame({"point": point.id, **columns})[is_kept]
