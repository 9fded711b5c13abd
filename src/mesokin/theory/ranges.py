"""Interval arithmetic: bounds on the nodes of formulas, over many spans of time at once.

Bounds are an array of two rows, the lower and the upper, with a column for each span. Both are NaN
where a node is no number throughout.
"""

import numpy as np

from mesokin.network import Floats
from mesokin.network.reachability import Flags
from mesokin.numerics.formulas import OPERATIONS

ANYTHING = np.array([[-np.inf], [np.inf]])
_DOMAINS = {
    "log": (0, np.inf),
    "arcsin": (-1, 1),
    "arccos": (-1, 1),
    "arccosh": (1, np.inf),
    "arctanh": (-1, 1),
}
_LEAST_GAMMA = 1.4616321449683623


def _hull(*values: Floats) -> Floats:
    low = high = values[0]
    for value in values[1:]:
        low, high = np.fmin(low, value), np.fmax(high, value)
    return np.array([low, high])


def _within(x: Floats, least: float, most: float) -> Floats:
    return np.where((x[1] < least) | (x[0] > most), np.nan, np.clip(x, least, most))


def _holds(x: Floats, point: float, period: float) -> Flags:
    """Whether the bounds hold the point, or one that is whole periods away."""
    return np.floor((x[1] - point) / period) >= np.ceil((x[0] - point) / period)


def sizes(x: Floats) -> Floats:
    """Bounds on the absolute value."""
    return np.array([np.maximum(np.maximum(x[0], -x[1]), 0), np.maximum(-x[0], x[1])])


def _product(x: Floats, y: Floats) -> Floats:
    corners = x[:, None] * y
    if np.isnan(corners).any():
        # An infinite bound stands for some large number, and 0 times that is 0.
        corners = np.where(np.isnan(corners) & ~np.isnan(x[0]) & ~np.isnan(y[0]), 0, corners)
    return np.array([corners.min(axis=(0, 1)), corners.max(axis=(0, 1))])


def _quotient(x: Floats, y: Floats) -> Floats:
    corners = x[:, None] / (y + 0.0)
    return np.where((y[0] < 0) & (y[1] >= 0), ANYTHING, _hull(*corners[0], *corners[1]))


def _power(x: Floats, y: Floats) -> Floats:
    is_whole = (y[0] == y[1]) & (y[0] == np.floor(y[0]))
    # A negative base has a power at each whole exponent, and none in between.
    is_patchy = (x[0] < 0) & (y[0] < y[1]) & (np.ceil(y[0]) <= y[1])
    x = np.where(is_whole, x, _within(x, 0, np.inf)) + 0.0  # It turns -0 into 0.
    corners, holds_zero = x[:, None] ** y, (x[0] < 0) & (x[1] >= 0)
    bounds = _hull(*corners[0], *corners[1], np.where(holds_zero, 0.0 ** y[0], np.nan))
    return np.where(is_patchy | (holds_zero & (y[0] < 0) & (y[0] % 2 == 1)), ANYTHING, bounds)


def _function(operation: str, x: Floats) -> Floats:
    if operation in _DOMAINS:
        x = _within(x, *_DOMAINS[operation])
    function = OPERATIONS[operation][1]
    bounds = _hull(*function(sizes(x) if operation == "cosh" else x))
    if operation in ("sin", "cos"):
        top = np.pi / 2 if operation == "sin" else 0
        bounds[0, _holds(x, top + np.pi, 2 * np.pi)] = -1
        bounds[1, _holds(x, top, 2 * np.pi)] = 1
    elif operation == "tan":
        bounds = np.where(_holds(x, np.pi / 2, np.pi), ANYTHING, bounds)
    elif operation == "gamma":
        bounds = _hull(*bounds, function(np.clip(_LEAST_GAMMA, *x)))
        bounds = np.where(x[0] <= 0, ANYTHING, bounds)
    return bounds


def bounds_of(operation: str, *inputs: Floats) -> Floats:
    """Of an operation's result, from those of its arguments, which all have one shape."""
    x, y = inputs[0], inputs[-1]
    match operation:
        case "less" | "less_equal":
            return OPERATIONS[operation][1](x[::-1], y).astype(np.float64)
        case "equal":
            may_be = (x[0] <= y[1]) & (y[0] <= x[1])
            return np.array([may_be & (x[0] == x[1]) & (y[0] == y[1]), may_be], dtype=np.float64)
        case "choose":
            yes, no = inputs[1:]
            either = np.array([np.fmin(yes[0], no[0]), np.fmax(yes[1], no[1])])
            return np.where(x.any(axis=0), np.where(sizes(x)[0] == 0, either, yes), no)
        case "add":
            bounds = x + y
        case "subtract":
            bounds = x - y[::-1]
        case "multiply":
            bounds = sizes(x) ** 2 if x is y else _product(x, y)
        case "divide":
            bounds = _quotient(x, y)
        case "power":
            bounds = _power(x, y)
        case _:
            bounds = _function(operation, x)
    is_nan = np.isnan(bounds)
    return np.where(is_nan & ~is_nan[::-1], ANYTHING, bounds) if is_nan.any() else bounds
