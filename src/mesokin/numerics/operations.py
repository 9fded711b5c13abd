"""The operations of formulas: their one table, and their values on single numbers.

`apply` calls the C library, and gives the same bits whether it is compiled or not. numpy has its
own exp, log and power on some processors, which can differ from those in the last bit.
"""

import ctypes
import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mesokin.compiling import compiled, inlined, inlined_as

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

LEAVES = ("constant", "count", "variable", "time")
"""A leaf's one argument is an index. A variable is a parameter that events assign to."""


class Operation(NamedTuple):
    arity: int
    on_arrays: Callable[..., Any]


def _gamma(values: Floats) -> Floats:
    from scipy.special import gamma

    return gamma(values)


OPERATIONS = {
    "add": Operation(2, np.add),
    "subtract": Operation(2, np.subtract),
    "multiply": Operation(2, np.multiply),
    "divide": Operation(2, np.divide),
    "power": Operation(2, np.power),
    "less": Operation(2, np.less),
    "less_equal": Operation(2, np.less_equal),
    "equal": Operation(2, np.equal),
    "choose": Operation(3, lambda condition, yes, no: np.where(condition != 0, yes, no)),
    "gamma": Operation(1, _gamma),
    **{
        name: Operation(1, getattr(np, name))
        for name in (
            *("exp", "log", "floor", "sin", "cos", "tan", "sinh", "cosh", "tanh"),
            *("arcsin", "arccos", "arctan", "arcsinh", "arccosh", "arctanh"),
        )
    },
}
CODES = {name: code for code, name in enumerate(OPERATIONS)}
ADD, SUBTRACT, MULTIPLY, DIVIDE, POWER, LESS, LESS_EQUAL, EQUAL, CHOOSE, GAMMA = range(10)
EXP, LOG, FLOOR, SIN, COS, TAN, SINH, COSH, TANH = range(10, 19)
ARCSIN, ARCCOS, ARCTAN, ARCSINH, ARCCOSH, ARCTANH = range(19, 25)
QUICK_POWER = len(OPERATIONS)
"""The kernels' power, which squares by multiplying. That can differ from `pow` in the last bit."""
BY_CODE = (*OPERATIONS.values(), OPERATIONS["power"])

_LARGEST_GAMMA_AT = 171.6


@cache
def _library_gamma() -> Callable[[float], float]:
    return ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double)(("tgamma", ctypes.CDLL(None)))


@inlined_as(lambda x: math.gamma(x))
def _tgamma(x: float) -> float:
    """Python's `math.gamma` is its own, and differs from the C library's in the last bits."""
    return _library_gamma()(x)


@compiled
def _function(operation: int, x: float) -> float:
    if operation == EXP:
        return math.exp(x)
    if operation == LOG:
        return math.log(x)
    if operation == FLOOR:
        return float(np.floor(x))
    if operation == SIN:
        return math.sin(x)
    if operation == COS:
        return math.cos(x)
    if operation == TAN:
        return math.tan(x)
    if operation == SINH:
        return math.sinh(x)
    if operation == COSH:
        return math.cosh(x)
    if operation == TANH:
        return math.tanh(x)
    if operation == ARCSIN:
        return math.asin(x)
    if operation == ARCCOS:
        return math.acos(x)
    if operation == ARCTAN:
        return math.atan(x)
    if operation == ARCSINH:
        return math.asinh(x)
    if operation == ARCCOSH:
        return math.acosh(x)
    if operation == ARCTANH:
        return math.atanh(x)
    if x > _LARGEST_GAMMA_AT or x == 0:
        return math.inf
    return _tgamma(x) if x > 0 or x % 1 > 0 else math.nan


def _raising_in_python(operation: int, x: float, y: float) -> float:
    if operation == DIVIDE:
        return x / y
    if operation == QUICK_POWER:
        return x * x if y == 2 else math.pow(x, y)
    if operation == POWER:
        return math.pow(x, y)
    return _function(operation, x)


@inlined_as(_raising_in_python)
def _never_raising(operation: int, x: float, y: float) -> float:
    """Where Python raises an error, numpy has the infinity or NaN that compiled code gives."""
    try:
        return _raising_in_python(operation, x, y)
    except (ArithmeticError, ValueError):
        arity, on_arrays = BY_CODE[operation]
        return float(on_arrays(*(x, y)[:arity]))


@inlined
def apply(operation: int, x: float, y: float, z: float) -> float:
    """The operation of this code, on as many of the three arguments as it takes.

    Uncompiled, a division by 0 and the like are reported as `np.errstate` says.
    """
    if operation == MULTIPLY:
        return x * y
    if operation == ADD:
        return x + y
    if operation == SUBTRACT:
        return x - y
    if operation == DIVIDE and y != 0:  # Uncompiled, this saves two calls.
        return x / y
    if operation == LESS:
        return 1.0 if x < y else 0.0
    if operation == LESS_EQUAL:
        return 1.0 if x <= y else 0.0
    if operation == EQUAL:
        return 1.0 if x == y else 0.0
    if operation == CHOOSE:
        return y if x != 0 else z
    return _never_raising(operation, x, y)
