"""The rate equations of a large network, within a fixed amount of work."""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from functools import partial

import numpy as np
from scipy import sparse

from mesokin.network import Floats, Network
from mesokin.network.sparse import change_matrix, gradient_matrix
from mesokin.numerics.ode.iterative_bdf import A_CALL, IterativeBDF
from mesokin.theory.events import CourseError
from mesokin.theory.piecewise import FLOOR, Solution, highest_floors, solve_with
from mesokin.theory.rough_laws import fluxes_near
from mesokin.theory.stepping import Equations, Solver
from mesokin.theory.tiny_counts import is_first_order

FULL_WORK, ROUGH_WORK = 2e10, 1.5e9
"""In products of two numbers, of which a second takes about 1e9."""
_A_REACTION, _A_SLOPE = 20, 150


class LargeEquations:
    """Of a network without events or laws of time."""

    def __init__(self, network: Network, work: float) -> None:
        self._network, self._changes, self._work = network, change_matrix(network), work

    def _spend(self, work: float) -> None:
        self._work -= work
        if self._work < 0:
            raise CourseError("they take too long for so large a network. Ask for earlier times")

    def jacobian(self, time: float, counts: Floats) -> sparse.csc_array:
        return (self._changes @ gradient_matrix(self._network, counts, time)).tocsc()

    def _costly_jacobian(self, time: float, counts: Floats, *_: Floats) -> sparse.csc_array:
        self._spend(A_CALL + _A_SLOPE * self._network.n_reactions)
        return self.jacobian(time, counts)

    def _velocity(self, time: float, counts: Floats, *_: Floats) -> Floats:
        self._spend(4 * A_CALL + _A_REACTION * self._network.n_reactions)
        return self._changes @ fluxes_near(self._network, counts, time)

    def steps(self, stop: float, tolerance: float) -> Iterator[IterativeBDF]:
        """The solver after each step, until it is done, fails or has used up the work."""
        with warnings.catch_warnings(action="ignore"), suppress(CourseError, RuntimeError):
            solver = IterativeBDF(
                self._velocity, 0, self._network.initial, stop, jac=self._costly_jacobian,
                rtol=tolerance, atol=tolerance * FLOOR, first_step=1e-9, spend=self._spend,
            )  # fmt: skip
            while solver.status == "running" and not solver.step():
                if not np.abs(solver.y).max() < 1e60:
                    return
                yield solver

    def course(self, times: Floats, tolerance: float) -> Solution:
        network = self._network
        equations = Equations(self._velocity, self._costly_jacobian, network.initial)
        solver = Solver(partial(IterativeBDF, spend=self._spend), tolerance, 1_000_000)
        floors = np.minimum(highest_floors(network), FLOOR)
        return solve_with([solver], equations, times, floors, network)


def solve(network: Network, times: Floats, tolerance: float) -> Solution:
    """A rough course gets less work."""
    equations = LargeEquations(network, FULL_WORK if tolerance < 1e-4 else ROUGH_WORK)
    return equations.course(times, max(tolerance, 1e-8 if is_first_order(network) else 3e-7))
