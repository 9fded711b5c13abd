"""Interval arithmetic: bounds on an operation's value, from bounds on its arguments.

Rounding keeps the order of numbers, so the bounds also hold the values that `apply` computes.
(NaN, NaN) means NaN throughout. A value that may be NaN somewhere gets the whole line.
"""

import math

import numpy as np

from mesokin.compiling import compiled
from mesokin.numerics.operations import (
    ADD,
    CHOOSE,
    COS,
    COSH,
    DIVIDE,
    EQUAL,
    GAMMA,
    LESS,
    LESS_EQUAL,
    MULTIPLY,
    POWER,
    QUICK_POWER,
    SIN,
    SUBTRACT,
    TAN,
    apply,
)

Interval = tuple[float, float]

WHOLE_LINE = (-math.inf, math.inf)
_LOWEST_GAMMA_AT, _LOWEST_GAMMA = 1.4616321449683623, 0.8856031944108886


@compiled
def _between(x: float, y: float) -> Interval:
    if math.isnan(x) != math.isnan(y):
        return WHOLE_LINE
    return (x, y) if x < y else (y, x)


@compiled
def _corners(operation: int, x: Interval, y: Interval) -> Interval:
    """For an operation that is monotone in each argument."""
    low, high = math.inf, -math.inf
    for corner in range(4):
        value = apply(operation, x[corner // 2], y[corner % 2], 0.0)
        if math.isnan(value):
            if operation != MULTIPLY:
                return WHOLE_LINE
            value = 0.0  # 0 times an end that is unbounded.
        low = min(low, value)
        high = max(high, value)
    return low, high


@compiled
def _power(operation: int, base: Interval, exponent: Interval) -> Interval:
    if base[0] >= 0:
        return _corners(operation, (abs(base[0]), abs(base[1])), exponent)
    if exponent[0] != exponent[1]:
        return WHOLE_LINE
    if exponent[0] % 1 != 0:
        return (math.nan, math.nan) if base[1] < 0 else WHOLE_LINE
    if base[1] >= 0 and exponent[0] % 2 == 0:
        return _corners(operation, (0.0, max(-base[0], base[1])), exponent)
    if base[1] >= 0 and exponent[0] < 0:
        return WHOLE_LINE
    return _corners(operation, base, exponent)


@compiled
def _compare(operation: int, x: Interval, y: Interval) -> Interval:
    if operation == LESS:
        return (1.0 if x[1] < y[0] else 0.0), (1.0 if x[0] < y[1] else 0.0)
    if operation == LESS_EQUAL:
        return (1.0 if x[1] <= y[0] else 0.0), (1.0 if x[0] <= y[1] else 0.0)
    return 0.0, (1.0 if x[0] <= y[1] and y[0] <= x[1] else 0.0)


@compiled
def _choose(condition: Interval, yes: Interval, no: Interval) -> Interval:
    if condition[0] == 0 and condition[1] == 0:
        return no
    if not condition[0] <= 0 <= condition[1]:
        return yes
    if math.isnan(yes[0]) != math.isnan(no[0]):
        return WHOLE_LINE
    return min(yes[0], no[0]), max(yes[1], no[1])


@compiled
def _passes(x: Interval, phase: float) -> bool:
    """Whether the interval holds the phase, give or take whole turns."""
    return bool(np.ceil((x[0] - phase) / math.tau) <= (x[1] - phase) / math.tau)


@compiled
def _function_over(operation: int, x: Interval) -> Interval:
    at_start, at_end = apply(operation, x[0], 0.0, 0.0), apply(operation, x[1], 0.0, 0.0)
    low, high = _between(at_start, at_end)
    spans_zero = x[0] < 0 < x[1]
    if operation in (SIN, COS):
        peak = math.pi / 2 if operation == SIN else 0.0
        return (-1.0 if _passes(x, peak + math.pi) else low), (1.0 if _passes(x, peak) else high)
    if operation == TAN and not (x[1] - x[0] < 3 and at_start <= at_end):
        return WHOLE_LINE
    if operation == COSH and spans_zero:
        return 1.0, high
    if operation == GAMMA and x[0] > 0:
        return (_LOWEST_GAMMA if x[0] < _LOWEST_GAMMA_AT < x[1] else low), high
    if operation == GAMMA:
        # Between two poles its size is convex, and its sign is fixed.
        return WHOLE_LINE if np.ceil(x[0]) <= x[1] else (min(low, 0.0), max(high, 0.0))
    if math.isnan(low) and spans_zero:
        return WHOLE_LINE  # Both ends lie outside the domain, one on each side.
    return low, high


@compiled
def apply_over(operation: int, x: Interval, y: Interval, z: Interval) -> Interval:
    """As `apply`. An operation of fewer than three arguments must be given them over again."""
    if operation == CHOOSE:
        return _choose(x, y, z)
    if x[0] == x[1] and y[0] == y[1]:
        value = apply(operation, x[0], y[0], 0.0)
        return value, value
    if operation in (LESS, LESS_EQUAL, EQUAL):
        return _compare(operation, x, y)
    if math.isnan(x[0]) or math.isnan(y[0]):
        return math.nan, math.nan
    if operation == ADD:
        return _between(x[0] + y[0], x[1] + y[1])
    if operation == SUBTRACT:
        return _between(x[0] - y[1], x[1] - y[0])
    if operation == MULTIPLY:
        return _corners(operation, x, y)
    if operation == DIVIDE:
        # Adding 0 turns -0 into 0.
        divisor = (y[0] + 0.0, y[1] + 0.0)
        return WHOLE_LINE if y[0] < 0 <= y[1] else _corners(operation, x, divisor)
    if operation in (POWER, QUICK_POWER):
        return _power(operation, x, y)
    return _function_over(operation, x)
