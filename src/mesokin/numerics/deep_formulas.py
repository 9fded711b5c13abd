"""A compiled loop over a graph that is too deep for numpy, which takes a call for each level."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

CODES = {
    name: code
    for code, name in enumerate(
        (
            *("constant", "count", "variable", "time", "add", "subtract", "multiply", "divide"),
            *("less", "less_equal", "equal", "choose", "floor", "power", "exp", "log", "gamma"),
            *("sin", "cos", "tan", "sinh", "cosh", "tanh"),
            *("arcsin", "arccos", "arctan", "arcsinh", "arccosh", "arctanh"),
        )
    )
}
"""In the order of `_walk`."""


def _walk(
    tape: NDArray[np.int64],
    roots: NDArray[np.int64],
    constants: Floats,
    counts: Floats,
    variables: Floats,
    times: Floats,
    has_unknowns: bool,
    values: Floats,
    results: Floats,
) -> None:
    """A row of `tape` is a code and three arguments. Other tables have one row a state."""
    for state in range(len(times)):
        for node in range(len(tape)):
            code, first = tape[node, 0], tape[node, 1]
            if code < 4:
                if code == 0:
                    values[node] = constants[first]
                elif code == 1:
                    values[node] = counts[state, first]
                else:
                    values[node] = variables[state, first] if code == 2 else times[state]
                continue
            x, y = values[first], values[tape[node, 2]]
            if code == 4:
                value = x + y
            elif code == 5:
                value = x - y
            elif code == 6:
                value = x * y
            elif code == 7:
                value = x / y
            elif code == 8:
                value = 1.0 if x < y else 0.0
            elif code == 9:
                value = 1.0 if x <= y else 0.0
            elif code == 10:
                value = 1.0 if x == y else 0.0
            elif code == 11:
                no = values[tape[node, 3]]
                is_unknown = has_unknowns and math.isnan(x) and y != no
                values[node] = math.nan if is_unknown else y if x != 0 else no
                continue
            elif code == 12:
                value = np.floor(x)
            elif code == 13:
                value = x**y
            elif code == 14:
                value = math.exp(x)
            elif code == 15:
                value = math.log(x)
            elif code == 16:
                value = math.gamma(x)
            elif code < 20:
                value = math.sin(x) if code == 17 else math.cos(x) if code == 18 else math.tan(x)
            elif code < 23:
                value = math.sinh(x) if code == 20 else math.cosh(x) if code == 21 else math.tanh(x)
            elif code < 26:
                value = math.asin(x) if code == 23 else math.acos(x) if code == 24 else math.atan(x)
            elif code < 28:
                value = math.asinh(x) if code == 26 else math.acosh(x)
            else:
                value = math.atanh(x)
            if has_unknowns and (math.isnan(x) or math.isnan(y)):
                value = math.nan
            if has_unknowns and ((code == 6 and (x == 0 or y == 0)) or (code == 7 and x == 0)):
                value = 0.0
            values[node] = value
        for column in range(len(roots)):
            results[state, column] = values[roots[column]]


@cache
def _compiled_walk() -> Callable[..., None]:
    from mesokin.compiling import compile_function

    row, table = "float64[::1]", "float64[:, ::1]"
    given = f"int64[:, ::1], int64[::1], {row}, {table}, {table}, {row}, boolean"
    return compile_function(_walk, f"void({given}, {row}, {table})")


def walk(
    tape: NDArray[np.int64],
    roots: NDArray[np.int64],
    constants: Floats,
    state: tuple[Floats, Floats, Floats],
    has_unknowns: bool,
) -> Floats:
    """As `Formulas.evaluate`, whose counts, variables and time make up the `state`."""
    counts, variables, time = state
    shape = counts.shape[:-1]

    def by_state(array: Floats, *width: int) -> Floats:
        spread = np.broadcast_to(array, (*shape, *width))
        return np.array(spread, np.float64, order="C").reshape(math.prod(shape), *width)

    tables = by_state(counts, counts.shape[-1]), by_state(variables, variables.shape[-1])
    results, values = np.empty((math.prod(shape), len(roots))), np.empty(len(tape))
    given = np.array(constants, np.float64), *tables, by_state(time)
    _compiled_walk()(tape, roots, *given, has_unknowns, values, results)
    return results.reshape(*shape, len(roots))
