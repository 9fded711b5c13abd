"""Stiff differential equations, at given times."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.integrate import BDF, LSODA

from mesokin.network import Floats


def _follow(
    solver: Any, times: Floats, most_steps: int, taken: list[tuple[float, Floats]]
) -> Floats:
    path, done = np.full((len(times), solver.n), np.nan), np.searchsorted(times, 0, "right")
    path[:done] = solver.y
    for _ in range(most_steps):
        if solver.status != "running" or solver.step() or not np.all(np.abs(solver.y) < 1e60):
            break
        taken.append((solver.t, solver.y.copy()))
        if (reached := np.searchsorted(times, solver.t, "right")) > done:
            path[done:reached], done = solver.dense_output()(times[done:reached]).T, reached
    return path


def integrate(
    derivative: Callable[[Floats], Floats],
    start: Floats,
    times: Floats,
    jacobian: Callable[[Floats], Any] | None = None,
    tolerance: float = 1e-9,
    most_steps: tuple[int, int] = (2500, 20_000),
    steps: list[tuple[float, Floats]] | None = None,
) -> Floats:
    """One row a time; NaN from where the solution blows up or both solvers give up.

    Near a steady state LSODA can stay with its explicit method if a system is mildly stiff, and
    rounding can stall BDF's Newton test if it is very stiff. So each backs the other up.
    `most_steps` are theirs, in that order. `steps` gets the time and the state after each step.
    """
    options: dict[str, Any] = {"rtol": tolerance, "atol": tolerance / 10}
    if jacobian:
        options["jac"] = lambda _, y: jacobian(y)
    paths = []
    with warnings.catch_warnings(action="ignore"):
        for method, most in zip((LSODA, BDF), most_steps, strict=True):
            solver = method(lambda _, y: derivative(y), 0, start, times[-1], **options)
            taken: list[tuple[float, Floats]] = []
            paths.append((_follow(solver, times, most, taken), taken))
            if solver.status == "finished":
                break
    path, taken = max(paths, key=lambda each: (np.isfinite(each[0]).sum(), len(each[1])))
    if steps is not None:
        steps += taken
    return path
