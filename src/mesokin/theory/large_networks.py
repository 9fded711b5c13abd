"""The rate equations of a large network, sparse and within a fixed amount of work."""

from typing import TYPE_CHECKING

import numpy as np

from mesokin.network import Floats, Network
from mesokin.network.sparse import change_matrix, gradient_matrix
from mesokin.numerics.linear import A_CALL
from mesokin.numerics.ode.driver import Solver
from mesokin.theory.events import CourseError
from mesokin.theory.piecewise import FLOOR, Equations, Solution, highest_floors, solve_with
from mesokin.theory.rough_laws import fluxes_near
from mesokin.theory.tiny_counts import is_first_order

if TYPE_CHECKING:
    from scipy import sparse

FULL_WORK, ROUGH_WORK = 2e10, 1.5e9
"""In products of two numbers, of which a second takes about 1e9. Unlike seconds, they repeat."""
_A_FLUX, _A_SLOPE = 20, 150  # The work for each reaction.


class LargeEquations:
    """Of a network without events or laws of time. They raise CourseError once `work` is spent."""

    def __init__(self, network: Network, work: float) -> None:
        self._network, self._changes, self._work = network, change_matrix(network), work

    def spend(self, work: float) -> None:
        self._work -= work
        if self._work < 0:
            raise CourseError("they take too long for so large a network. Ask for earlier times")

    def velocity(self, time: float, counts: Floats, *_: Floats) -> Floats:
        self.spend(4 * A_CALL + _A_FLUX * self._network.n_reactions)
        return self._changes @ fluxes_near(self._network, counts, time)

    def jacobian(self, time: float, counts: Floats, *_: Floats) -> "sparse.csc_array":
        self.spend(A_CALL + _A_SLOPE * self._network.n_reactions)
        return (self._changes @ gradient_matrix(self._network, counts, time)).tocsc()


def solve(network: Network, times: Floats, tolerance: float) -> Solution:
    """A rough course gets less work, and none gets a tolerance that would use the work up."""
    large = LargeEquations(network, FULL_WORK if tolerance < 1e-4 else ROUGH_WORK)
    tolerance = max(tolerance, 1e-8 if is_first_order(network) else 3e-7)
    solver = Solver("iterative BDF", tolerance, 1_000_000, large.spend)
    equations = Equations(large.velocity, large.jacobian, network.initial)
    floors = np.minimum(highest_floors(network), FLOOR)
    return solve_with([solver], equations, times, floors, network)
