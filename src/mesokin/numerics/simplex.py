"""Many small linear programs with one matrix, at once, by the dual simplex method.

A general solver takes milliseconds to be called. Here every unknown has two bounds, so the best
corner of their box is a start, and each pivot mends one of the constraints that it breaks.
"""

import numpy as np

from mesokin.numerics.formulas import Floats, Ints

_TIE_BREAK = 1e-7
"""Added to the costs, unevenly. Among equal ones, pivots could go round in a circle."""


def _pivot(tables: Floats, rows: Ints, columns: Ints) -> Floats:
    """In each table, the variables of a row and a column change places."""
    each = np.arange(len(tables))
    pivots = tables[each, rows, columns][:, None]
    row, column = -tables[each, rows] / pivots, tables[each, :, columns]
    tables = tables + column[:, :, None] * row[:, None]
    tables[each, rows], tables[each, :, columns] = row, column / pivots
    tables[each, rows, columns] = 1 / pivots[:, 0]
    return tables


def cheapest(costs: Floats, matrix: Floats, floors: Floats, highest: Floats) -> Floats:
    """The x of least cost with `floors + matrix @ x >= 0` and `0 <= x <= highest`.

    All but the matrix, which is of small numbers, have a row for each program. Each must have such
    an x. No program bears on another.
    """
    (k, n), going = matrix.shape, np.arange(len(costs))
    # A table gives the basic variables, and then the cost, from the others and a constant.
    tables = np.zeros((len(costs), k + 1, n + 1))
    tables[:, :k, :n], tables[:, :k, n] = matrix, floors
    tables[:, k, :n] = costs + _TIE_BREAK * np.sqrt(np.arange(2, n + 2))
    # The variables are the unknowns and then the constraints' slacks, which have no upper bound.
    others, basic = np.hsplit(np.tile(np.arange(n + k), (len(costs), 1)), [n])
    is_high, rounding = tables[:, k, :n] < 0, 1e-12 * np.abs(floors).max(axis=1, initial=0)
    found = np.zeros((len(costs), n + k))
    for _ in range(100 + 20 * n):
        top, each = highest[going, None], np.arange(len(going))
        values = (tables[:, :k, :n] * is_high[:, None]).sum(axis=2) * top + tables[:, :k, n]
        found[going[:, None], others], found[going[:, None], basic] = is_high * top, values
        excess = np.maximum(-values, np.where(basic < n, values - top, -np.inf))
        if not (is_broken := excess.max(axis=1, initial=0) > rounding[going]).any():
            break
        rows = excess.argmax(axis=1)
        is_over = values[each, rows] > 0
        mends = tables[each, rows, :n] * np.where(is_high == is_over[:, None], 1, -1)
        ratios = np.where(mends > 1e-9, np.abs(tables[:, k, :n]) / mends.clip(min=1e-9), np.inf)
        kept = np.flatnonzero(is_broken & np.isfinite(ratios.min(axis=1)))
        columns = ratios.argmin(axis=1)
        basic[each, rows], others[each, columns] = others[each, columns], basic[each, rows]
        is_high[each, columns] = is_over
        tables = _pivot(tables[kept], rows[kept], columns[kept])
        going, basic, others, is_high = going[kept], basic[kept], others[kept], is_high[kept]
    return found[:, :n]
