"""Stiff differential equations that do not read time, at given times."""

from collections.abc import Callable

import numpy as np

from mesokin.network import Floats
from mesokin.theory.piecewise import FLOOR, both_solvers, solve_with
from mesokin.theory.stepping import Equations


def integrate(derivative: Callable[[Floats], Floats], start: Floats, times: Floats) -> Floats:
    """One row a time; NaN from where the solution blows up or both solvers give up.

    The absolute tolerance is fixed, so where a tiny count may grow, use `piecewise.solve`.
    """
    equations = Equations(lambda _time, state, _variables: derivative(state), None, start)
    solvers, floors = both_solvers(1e-9, (2500, 20_000)), np.full(len(start), FLOOR)
    return solve_with(solvers, equations, times, floors, None).states
