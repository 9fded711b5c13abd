"""Quadratic control variates.

In a steady state no function g of the counts drifts: the mean of the sum over reactions of
`propensity * (g(counts + change) - g(counts))` is exactly 0. The linear control leaves noise that
is quadratic in the counts, and a Lyapunov equation gives the quadratic g whose drift cancels it.
Theory chooses g, and so how much noise goes; any g leaves the expected value as it is.
"""

import numpy as np

from mesokin.network import Floats, Ints, Model, Network
from mesokin.network.conservation import Reduction
from mesokin.network.moments import CrossMoments, Moments
from mesokin.numerics.derivatives import Derivatives
from mesokin.theory.steady_state import SteadyState
from mesokin.theory.system_size import reactant_pairs


def _products(
    curvatures: Derivatives, centre: Floats, variables: Floats
) -> tuple[Ints, Ints, Ints, Floats]:
    """The second-order terms of formulas: each one's formula, two species and coefficient."""
    formula, first, second = curvatures.places
    return formula, first, second, curvatures.at(centre, variables) / (1 + (first == second))


def _forms(network: Network, reduction: Reduction, state: SteadyState, jacobian: Floats) -> Floats:
    """The matrix of g, in the free counts, for each observed mean and then for each variance."""
    from mesokin.numerics.lyapunov import solve_lyapunov  # Most pooling needs no scipy.linalg.

    assert state.solve is not None
    link, centre = reduction.link, state.centre
    response = network.observe_changes(centre, state.solve(network.stoichiometry))
    left_over = np.zeros((network.n_observed, link.shape[1], link.shape[1]))

    def add(first: Ints, second: Ints, weights: Floats) -> None:
        """Products of two counts, with a weight for each that is observed."""
        left_over[:] += (link[first].T * (weights / 2)[:, None]) @ link[second]

    for first, second, weight in reactant_pairs(network, centre):
        add(first, second, -response * (weight * ~network.has_law))
    if laws := network.laws:
        law, first, second, weight = _products(laws.rate_curvatures, centre, laws.variables)
        reactions = np.array(laws.reactions, dtype=np.int64)[law]
        add(first, second, -response[:, reactions] * network.rates[reactions] * weight)
        rule, first, second, weight = _products(laws.observable_curvatures, centre, laws.variables)
        is_own = np.arange(network.n_observed)[:, None] == len(network.observed) + rule
        add(first, second, is_own * weight)
    slopes = network.observe_changes(centre, link)
    squares = slopes[:, :, None] * slopes[:, None, :]
    noise = np.concatenate([left_over + left_over.transpose(0, 2, 1), squares])
    forms = solve_lyapunov(jacobian.T, -noise)
    return np.zeros_like(noise) if forms is None else forms


class QuadraticControls:
    """Turns a kernel's many `CrossMoments` into two controls for each observed species."""

    def __init__(self, model: Model, state: SteadyState) -> None:
        network, reduction = model.network, model.reduction()
        self._moments = Moments(network)
        self._cross = cross = CrossMoments(self._moments, reduction.free, state.centre)
        changes = network.stoichiometry[cross.free]
        jacobian = reduction.restrict(network.jacobian(state.centre))
        slopes = _forms(network, reduction, state, jacobian) @ changes
        # A reaction changes g by slope * (2 * (counts - steady counts) + change).
        at_centre = 2 * (cross.centre - state.centre[cross.free])[:, None] + changes
        terms = np.hstack([(slopes * at_centre).sum(axis=1, keepdims=True), 2 * slopes])
        rates = np.eye(len(cross.factors))[cross.reaction_factors] * network.rates[:, None]
        self._weights = (terms @ rates).reshape(len(terms), -1)

    def condense(self, sums: Floats) -> Floats:
        """`Moments`, then the integrated drift of each g."""
        moments, crosses = np.split(sums, [self._moments.size])
        used = np.vstack([moments[self._cross.factors], crosses])
        # Unlike BLAS, einsum adds in one order however many threads there are.
        return np.vstack([moments, np.einsum("cm,mr->cr", self._weights, used)])

    def of_states(self, counts: Floats) -> Floats:
        """What `condense` gives for one visit to each column of `counts`."""
        cross, moments = self._cross, self._moments.of_states(counts)
        total = self._moments.expected_firings(moments).sum(axis=0)
        moments /= np.where(total > 0, total, np.inf)
        crosses = (counts[cross.free] - cross.centre[:, None])[:, None] * moments[cross.factors]
        return self.condense(np.vstack([moments, *crosses]))
