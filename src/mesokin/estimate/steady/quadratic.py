"""Quadratic control variates.

In a steady state no function g of the counts drifts: the mean of the sum over reactions of
`propensity * (g(counts + change) - g(counts))` is exactly 0. The linear control leaves noise that
is quadratic in the counts, and a Lyapunov equation gives the quadratic g whose drift cancels it.
Theory chooses g, and so how much noise goes; any g leaves the expected value as it is.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from mesokin.estimate.steady.points import Points, finite
from mesokin.network import Floats, Ints
from mesokin.network.moments import CrossMoments
from mesokin.network.reachability import Flags
from mesokin.numerics.derivatives import Derivatives

_PAIRS_A_SPECIES, _MOST_PAIRS = 64, 512
"""Of the states to which `_linear_part` fits a plane."""


def _products(points: Points, curvatures: Derivatives) -> tuple[Ints, Ints, Ints, Floats]:
    """The second-order terms of formulas: each one's formula, two species and coefficients."""
    formula, first, second = curvatures.places
    values = curvatures.at(points.centres, points.values)
    return formula, first, second, values[:, None] / (1 + (first == second))


def _slopes(points: Points) -> Floats:
    """By point: of all that is observed, by the free counts."""
    link, pairs = points.reduction.link, zip(points.models, points.centres, strict=True)
    return np.array([model.network.observe_changes(centre, link) for model, centre in pairs])


def _responses(points: Points) -> Floats:
    """By point, observed row and reaction: the linear control's multiple of the propensity."""
    changes = np.repeat(points.network.stoichiometry[:, None], len(points), axis=1)
    return points.responses(changes).swapaxes(0, 1)


def _left_over(points: Points) -> Iterator[tuple[Ints, Ints, Floats]]:
    """What the linear control leaves: pairs of counts, with weights by point and observed row."""
    network, rates = points.network, points.rates[:, None]
    response = _responses(points)
    factors, reactants = network.factors(points.centres)[:, None], network.reactants
    for a, b in combinations(range(reactants.shape[1]), 2):
        others = np.delete(factors, (a, b), axis=-1).prod(axis=-1)
        is_pair = (reactants[:, b] >= 0) & ~network.has_law
        yield reactants[:, a], reactants[:, b], -response * (is_pair * rates * others)
    if network.laws:
        laws = network.laws.with_open_constants
        law, first, second, weight = _products(points, laws.rate_curvatures)
        reactions = np.array(laws.reactions, dtype=np.int64)[law]
        yield first, second, -response[..., reactions] * rates[..., reactions] * weight
        rule, first, second, weight = _products(points, laws.observable_curvatures)
        is_own = np.arange(network.n_observed)[:, None] == len(network.observed) + rule
        yield first, second, is_own * weight


def _forms(points: Points) -> Floats:
    """By point: the matrix of g, in the free counts, for each observed mean and then variance."""
    from mesokin.numerics.lyapunov import solve_lyapunov_each  # Pooling may need no scipy.linalg.

    link, slopes = points.reduction.link, _slopes(points)
    squares = slopes[..., None] * slopes[..., None, :]
    left_over = np.zeros_like(squares)
    for first, second, weights in _left_over(points):
        halves = np.ascontiguousarray(weights / 2)
        left_over += (link[first].T * halves[:, :, None]) @ link[second]
    noises = np.concatenate([left_over + left_over.swapaxes(2, 3), squares], axis=1)
    forms = solve_lyapunov_each(points.jacobians.swapaxes(1, 2), -noises)
    return np.where(np.isnan(forms), 0, forms)


def _typical_states(points: Points) -> Floats:
    """Whole counts, drawn in opposite pairs from the LNA's Gaussian. Some may be negative."""
    free, link = points.reduction.free, points.reduction.link
    variances, axes = np.linalg.eigh(finite(points.covariances))
    pairs = min(_PAIRS_A_SPECIES * len(free), _MOST_PAIRS)
    draws = np.random.default_rng(0).normal(size=(pairs, len(free)))
    spreads = np.ascontiguousarray((axes * np.sqrt(np.maximum(variances, 0))[:, None]).mT)
    counts = np.rint(points.centres[:, None, free] + np.vstack([draws, -draws]) @ spreads)
    moves = np.ascontiguousarray(counts - points.initial[:, None, free])
    return np.asarray(points.initial[:, None] + moves @ link.T)


def _linear_part(points: Points, terms: Floats) -> Floats:
    """Of what the controls with these `terms` leave: the multiples of propensities that cancel it.

    A law's cubic term rises and falls with the counts, and so is mostly linear noise.
    """
    states, free = _typical_states(points), points.reduction.free
    offsets = (states - np.rint(points.centres)[:, None])[..., free]
    basis = np.ascontiguousarray(np.insert(offsets, 0, 1, axis=-1))
    with np.errstate(all="ignore"):
        rates, left = points.propensities(states), points.stacked.observe(states)
        for row, linear in enumerate(_responses(points).swapaxes(0, 1)):
            weights = basis @ np.ascontiguousarray(terms[:, row]) + linear[:, None]
            left[..., row] -= np.multiply(weights, rates, order="C").sum(axis=-1)
    basis *= (states >= 0).all(axis=-1, keepdims=True) & np.isfinite(left).all(-1, keepdims=True)
    # With this ridge, a count that the draws hardly move keeps a slope near 0.
    products = basis.mT @ basis
    ridge = np.diag([1e-9, *[1.0] * len(free)]) + 1e-14 * np.eye(1 + len(free)) * products
    fit = np.linalg.solve(products + ridge, basis.mT @ np.ascontiguousarray(finite(left)))
    of_drifts = np.ascontiguousarray(fit[:, 1:].mT) @ points.inverses
    # A species gets none from those downstream, which would spoil controls that are exact.
    bearings = np.abs(_slopes(points) @ points.inverses)
    is_upstream = bearings > 1e-12 * bearings.max(axis=-1, keepdims=True)
    return finite(of_drifts * is_upstream) @ points.network.stoichiometry[free]


class QuadraticControls(NamedTuple):
    """Turns a kernel's many `CrossMoments` into two controls for each observed species."""

    cross: CrossMoments
    """For the order of its rows."""
    weights: Floats
    """By point, control and moment."""

    @classmethod
    def of(cls, points: Points, with_linear_part: Flags | bool = True) -> "QuadraticControls":
        free = points.reduction.free
        cross = CrossMoments(points.moments, free, points.centres[0])
        changes, centres = points.network.stoichiometry[free], points.centres[:, free]
        slopes = _forms(points) @ changes
        # A reaction changes g by slope * (2 * (counts - steady counts) + change).
        at_centre = 2 * (np.rint(centres) - centres)[:, None, :, None] + changes
        constant = np.multiply(slopes, at_centre, order="C").sum(axis=2, keepdims=True)
        terms = np.concatenate([constant, 2 * slopes], axis=2)
        if points.network.has_law.any():
            of_means = terms[:, : points.network.n_observed]
            is_wanted = np.reshape(with_linear_part, (-1, 1, 1))
            of_means[:, :, 0] += is_wanted * _linear_part(points, of_means)
        rates = np.eye(len(cross.factors))[cross.reaction_factors] * points.rates[:, None, :, None]
        return cls(cross, (terms @ rates).reshape(*terms.shape[:2], -1))

    @classmethod
    def joined(cls, parts: Sequence["QuadraticControls"]) -> "QuadraticControls":
        return cls(parts[0].cross, np.concatenate([part.weights for part in parts]))

    def at(self, point: int) -> "QuadraticControls":
        return QuadraticControls(self.cross, self.weights[point : point + 1])

    def condense(self, sums: Floats) -> Floats:
        """`Moments`, then the integrated drift of each g."""
        moments, crosses = sums[: -self.cross.size], sums[-self.cross.size :]
        used = np.concatenate([moments[self.cross.factors], crosses])
        # Unlike BLAS, einsum adds in one order however many threads there are.
        return np.concatenate([moments, np.einsum("pcm,mpr->cpr", self.weights, used, order="C")])

    def of_states(self, points: Points, states: Floats) -> Floats:
        """What `condense` gives for one visit to each of at least two states."""
        cross, moments = self.cross, points.sums_of(states)
        total = points.firings(moments).sum(axis=0)
        moments /= np.where(total > 0, total, np.inf)
        offsets = np.moveaxis(states - np.rint(points.centres)[:, None], -1, 0)[cross.free]
        crosses = np.multiply(offsets[:, None], moments[cross.factors], order="C")
        return self.condense(np.concatenate([moments, *crosses]))
