"""LU factors of small sparse matrices that share a pattern, for compiled callers.

Pivots stay on the diagonal, in an order that is chosen once for little fill. That suits matrices
such as I - hJ, whose diagonal is strong. It also keeps an unknown of 1e-200 accurate beside one of
1e9, and a zero at zero, which an exchange of rows would not.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mesokin.compiling import compiled
from mesokin.numerics.operations import Floats, Ints

Indices = NDArray[np.uint32]
"""Unsigned, which spares compiled code the test for negative ones."""


class Pattern(NamedTuple):
    """Of both factors, row by row. Rows and columns are numbered in the order of elimination."""

    unknowns: Indices
    """By row."""
    starts: Indices
    pivots: Indices
    """By row: the places of its first entry, and of that on the diagonal."""
    columns: Indices


def _eliminate(is_filled: NDArray[np.bool_]) -> list[int]:
    """Markowitz's order. The fill is added in place."""
    is_left, order = np.ones(len(is_filled), dtype=bool), []
    in_row, in_column = is_filled.sum(axis=1) - 1, is_filled.sum(axis=0) - 1
    for _ in range(len(is_filled)):
        order.append(pivot := int(np.where(is_left, in_row * in_column, np.inf).argmin()))
        is_left[pivot] = False
        rows, columns = (np.flatnonzero(is_left & m[pivot]) for m in (is_filled.T, is_filled))
        is_new = ~is_filled[rows[:, None], columns]
        is_filled[rows[:, None], columns] = True
        in_row[rows] += is_new.sum(axis=1) - 1
        in_column[columns] += is_new.sum(axis=0) - 1
    return order


def pattern_of(rows: Ints, columns: Ints, edges: list[int]) -> tuple[Pattern, Ints]:
    """With each entry's place in it. Blocks lie between the `edges`, and keep their rows."""
    size = edges[-1]
    is_filled, order = np.eye(size, dtype=bool), np.arange(size)
    is_filled[rows, columns] = True
    for low, high in pairwise(edges):
        order[low:high] = low + np.array(_eliminate(is_filled[low:high, low:high]))
    filled, turn = np.flatnonzero(is_filled[np.ix_(order, order)]), np.argsort(order)
    starts = np.searchsorted(filled, size * np.arange(size + 1))
    pivots = np.searchsorted(filled, (size + 1) * np.arange(size))
    tables = (table.astype(np.uint32) for table in (order, starts, pivots, filled % max(size, 1)))
    return Pattern(*tables), np.searchsorted(filled, turn[rows] * size + turn[columns])


@compiled
def factor(pattern: Pattern, n_rows: int, entries: Floats, spare: Floats) -> None:
    """In place, with each pivot's inverse. That of 0 is taken as 0."""
    _, starts, pivots, columns = pattern
    for row in range(n_rows):
        for place in range(starts[row], starts[row + 1]):
            spare[columns[place]] = entries[place]
        for place in range(starts[row], pivots[row]):
            above = columns[place]
            times = spare[above] = spare[above] * entries[pivots[above]]
            first, last = pivots[above] + 1, starts[above + 1]
            if times == 0 or first == last:
                continue
            column = columns[first]
            if columns[last - 1] - column == last - 1 - first:
                # The last rows are full, and take most of the work. This loop runs in vectors.
                for each in range(last - first):
                    spare[column + each] -= times * entries[first + each]
            else:
                for each in range(first, last):
                    spare[columns[each]] -= times * entries[each]
        for place in range(starts[row], starts[row + 1]):
            entries[place] = spare[columns[place]]
        entries[pivots[row]] = 1 / spare[row] if spare[row] != 0 else 0.0


@compiled
def solve(
    pattern: Pattern, low: int, high: int, factors: Floats, values: Floats, spare: Floats
) -> None:
    """In place, for the block of these rows."""
    unknowns, starts, pivots, columns = pattern
    for row in range(low, high):
        value = values[unknowns[row]]
        for place in range(starts[row], pivots[row]):
            value -= factors[place] * spare[columns[place]]
        spare[row] = value
    for row in range(high - 1, low - 1, -1):
        value = spare[row]
        for place in range(pivots[row] + 1, starts[row + 1]):
            value -= factors[place] * spare[columns[place]]
        spare[row] = values[unknowns[row]] = value * factors[pivots[row]]
