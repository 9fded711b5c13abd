"""A sweep's table, a few points at a time, so that a large one is never in memory whole."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from mesokin.study.points import CASE
from mesokin.tables.about import About, about_sweep, distinct_points
from mesokin.tables.gaps import gaps_of, results_only
from mesokin.tables.scales import on_working_scale
from mesokin.tables.words import varied

ROWS = "rows stood for"
"""In a frame that keeps only some rows: how many each one counts for."""

Reader = Callable[[Sequence[str] | None], Iterable[pd.DataFrame]]
"""Gives at least these columns, or all for None, in pieces that cut through no point."""


class Part(NamedTuple):
    """Rows are numbered through the whole sweep."""

    given: pd.DataFrame
    table: pd.DataFrame
    """The same on the working scale."""
    gaps: pd.DataFrame
    """With the column `is_helper`."""


def _is_helper(table: pd.DataFrame, about: About) -> pd.Series:
    """The rows that decide nothing. At a point that has no others, observables do."""
    is_named = table["species"].isin(about.helpers)
    if not is_named.any():
        return is_named
    return is_named & table["point"].isin(table.loc[~is_named, "point"])


class Parts:
    def __init__(self, read: Reader, about: About) -> None:
        """Takes a first look at a few columns, for what no part can tell of the whole."""
        self._read, self._intervals, self.n_rows, keys = read, 0, 0, []
        for table in read(["point", *about.axes, "status", "conc_ssa_se"]):
            ids = table.columns.intersection(["point", CASE]).tolist()
            columns = list(dict.fromkeys([*ids, *about.axes]))
            keys.append(table.loc[~table.duplicated(ids), columns])
            self._intervals += int(results_only(table)["conc_ssa_se"].count())
            self.n_rows += len(table)
        self._keys = pd.concat(keys, ignore_index=True)
        self.points = distinct_points(self._keys)["point"].drop_duplicates().array
        self.about = about._replace(axes=varied(self._keys, about.axes))
        """With only the axes that vary."""

    @classmethod
    def of(cls, table: pd.DataFrame, **known: object) -> "Parts":
        """A table in memory is one part. `known` are fields of `About`."""
        return cls(lambda _: [table], about_sweep(table)._replace(**known))  # type: ignore[arg-type]

    def tables(self) -> Iterator[pd.DataFrame]:
        start = 0
        for table in self._read(None):
            if "conc_law" not in table:  # As in a table of an earlier release.
                table = table.assign(conc_law=np.nan)
            places = pd.RangeIndex(start, start := start + len(table))
            yield distinct_points(table.set_axis(places), self._keys)

    def __iter__(self) -> Iterator[Part]:
        for given in self.tables():
            table = on_working_scale(given)
            is_helper = _is_helper(table, self.about)
            yield Part(given, table, gaps_of(table, self._intervals).assign(is_helper=is_helper))


def standing_for(
    rows: pd.DataFrame, kinds: Sequence[pd.Series], scores: Sequence[pd.Series] = ()
) -> pd.DataFrame:
    """Of the rows that agree in all `kinds`: the first, with `ROWS`, and each score's highest."""
    codes = np.asarray(rows.groupby([*kinds], sort=False, dropna=False).ngroup(), int)
    counts = np.zeros(len(rows), int)
    _, firsts, sizes = np.unique(codes, return_index=True, return_counts=True)
    counts[firsts] = sizes
    is_kept = counts > 0
    for score in scores:
        values = pd.Series(np.asarray(score, float)).fillna(-1)
        is_kept[np.asarray(values.groupby(codes).idxmax(), int)] = True
    return rows[is_kept].assign(**{ROWS: counts[is_kept]})


def n_rows(rows: pd.DataFrame) -> int:
    """That these stand for."""
    return int(rows[ROWS].sum())
