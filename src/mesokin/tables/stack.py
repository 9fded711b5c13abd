"""Whole columns from each point's values, with a few calls of numpy for all the points."""

from collections.abc import Collection, Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from mesokin.network import Floats, Ints

Cells = dict[str, object]
"""One point's, by column: a single value, or an array that broadcasts to (times, species)."""


def texts(words: Any, places: Ints) -> pd.Series:
    """The word at each of these places, or "" for none. Only `words` are converted, not rows."""
    column = pd.Series(words, dtype=object).fillna("").astype("str")
    return pd.Series(column.array.take(places))


class Stack:
    """The rows of some points: by point, then by time, then by species."""

    def __init__(self, times: Floats, n_species: Sequence[int]) -> None:
        sizes = len(times) * np.array(n_species)
        self._point = np.repeat(np.arange(len(sizes)), sizes)
        in_point = np.arange(len(self._point)) - (np.cumsum(sizes) - sizes)[self._point]
        self._time, self._species = np.divmod(in_point, np.array(n_species)[self._point])
        self.times = pd.Series(times[self._time])
        self._places: dict[tuple[tuple[int, ...], ...], Ints] = {}

    def _places_of(self, shapes: tuple[tuple[int, ...], ...]) -> Ints:
        """Of each row's value, once arrays of these shapes are flattened and joined."""
        if shapes not in self._places:
            height, width = np.array([(1, 1, *shape)[-2:] for shape in shapes]).T
            start = np.cumsum(height * width) - height * width
            down, across = (width * (height > 1))[self._point], (width > 1)[self._point]
            self._places[shapes] = start[self._point] + down * self._time + across * self._species
        return self._places[shapes]

    def _column(self, values: list[Any], is_text: bool) -> pd.Series | None:
        """None for single values that are no text."""
        first = next((value for value in values if isinstance(value, np.ndarray)), None)
        if first is None:
            return texts(values, self._point) if is_text else None
        kind = float if first.dtype.kind in "fi" else object
        arrays = [np.asarray(value, kind) for value in values]
        places = self._places_of(tuple(array.shape for array in arrays))
        cells = np.concatenate(arrays, axis=None)
        return texts(cells, places) if is_text else pd.Series(cells[places], copy=False)

    def table(
        self, points: Sequence[Mapping[str, object]], of_text: Collection[str] = ()
    ) -> pd.DataFrame:
        """A point that lacks a column has NaN there, or "" in one of text."""
        singles, columns = {}, []
        for name in dict.fromkeys(chain.from_iterable(points)):
            values = [point.get(name, np.nan) for point in points]
            if (column := self._column(values, name in of_text)) is None:
                singles[name] = values
            else:
                columns.append(column.rename(name))
        by_point = pd.DataFrame(singles, range(len(points))).take(self._point)
        return pd.concat([by_point.reset_index(drop=True), *columns], axis=1)
