"""What a formula's mean has beyond its second derivatives, which are all that EMRE reads of it.

The formula is averaged by Gauss quadrature over counts with the LNA's covariance. Each count is
Poisson, binomial or negative binomial, so a rare species is felt at whole molecules. Rare bursts
skew it further, which its third cumulant shows.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from mesokin.network import Floats, Network
from mesokin.network.laws import Laws
from mesokin.numerics.derivatives import Derivatives

_NODES = (1, 32, 20, 12, 7, 5, 4, 3)
"""For each of so many species that vary independently. Any more vary two at a time."""
_STAYS = np.array([1.0, 2, 4, 8])
"""Of a rare molecule, in its lifetimes."""


class Remainders(NamedTuple):
    """By formula."""

    mean: Floats
    """How far its mean may lie from that of its Taylor polynomial of the second degree."""
    deviation: Floats
    """The standard deviation of what its slopes do not explain."""


class Spread(NamedTuple):
    """How all species' counts are distributed, as far as the LNA and a few more terms tell."""

    counts: Floats
    covariance: Floats
    skews: Floats
    """Each third cumulant over its variance, or 0 if that is not known."""
    spikes: Floats
    chances: Floats
    """Both as `spikes` gives them."""


def count_quadrature(
    mean: float, variance: float, n_nodes: int, skew: float = 0
) -> tuple[Floats, Floats]:
    """Nodes, less the mean, and weights: from the Meixner polynomials' recurrence."""
    fano, k = max(variance / mean, (1 + skew) / 2 * (skew > 1)), np.arange(n_nodes)
    squares = k[1:] * (variance + (k[1:] - 1) * fano * (fano - 1))
    size = 1 + np.count_nonzero(squares > 0)  # A binomial has only so many values.
    matrix = np.diag(k[:size] * (2 * fano - 1)) + np.diag(np.sqrt(squares[: size - 1]), -1)
    nodes, vectors = np.linalg.eigh(matrix)
    return nodes, vectors[0] ** 2


def _joint_quadrature(counts: Floats, covariance: Floats, skews: Floats) -> tuple[Floats, Floats]:
    """Rows of displacements. The scarcest species comes first, and the others follow it."""
    left, axes, slopes = covariance.copy(), [], np.zeros((0, len(counts)))
    for species in np.argsort(counts):
        if (variance := left[species, species]) > 1e-9 * covariance[species, species] > 0:
            axes.append((max(counts[species], 1e-9 * variance), variance, skews[species]))
            slopes = np.vstack([slopes, left[species] / variance])
            left = left - np.outer(left[species], left[species]) / variance
    n_nodes = _NODES[min(len(axes), len(_NODES) - 1)]
    rules = [count_quadrature(mean, variance, n_nodes, skew) for mean, variance, skew in axes]
    if len(axes) < len(_NODES):
        nodes, weights = (np.array([*product(*(rule[i] for rule in rules))]) for i in (0, 1))
        return nodes @ slopes, weights.prod(axis=1)
    return _two_at_a_time(rules, slopes)


def _two_at_a_time(rules: list[tuple[Floats, Floats]], slopes: Floats) -> tuple[Floats, Floats]:
    """Exact for sums of functions of two species each. Some of its weights are negative."""
    n = len(rules)
    moves, weights = [np.zeros((1, slopes.shape[1]))], [np.array([(n - 1) * (n - 2) / 2])]
    for a, (nodes, shares) in enumerate(rules):
        moves.append(np.outer(nodes, slopes[a]))
        weights.append(-(n - 2) * shares)
        for b, (others, their_shares) in enumerate(rules[:a]):
            pairs = np.outer(nodes, slopes[a])[:, None] + np.outer(others, slopes[b])
            moves.append(pairs.reshape(-1, slopes.shape[1]))
            weights.append(np.outer(shares, their_shares).ravel())
    return np.vstack(moves), np.concatenate(weights)


def spikes(network: Network, counts: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """Rows of displacements while a rare species is there, or after a burst, and their chances.

    No low moment shows them, if the other noise is larger.
    """
    variances = np.diag(covariance).clip(min=1e-300)
    rare = np.flatnonzero(counts < 1)
    moves = [stay * covariance[rare] / variances[rare, None] for stay in _STAYS]
    for longer in moves:  # Its own count stays 1, however long it stays.
        longer[np.arange(len(rare)), rare] = 1
    chances = [np.exp(1 - stay) * counts[rare] for stay in _STAYS]

    reactions, species, sizes = network.changes[np.abs(network.changes[:, 2]) > 1].T
    decays = np.abs(np.diag(network.jacobian(counts))[species]).clip(min=1e-300)
    shares = np.minimum(network.fluxes(counts)[reactions] / decays, 1)
    for number in (1, 2):
        moves.append(covariance[species] * (number * sizes / variances[species])[:, None])
        chances.append(shares**number)
    return np.vstack(moves), np.concatenate(chances)


def remainders(
    laws: Laws,
    roots: tuple[int, ...],
    derivatives: tuple[Derivatives, Derivatives],
    spread: Spread,
    more_variance: Floats,
) -> Remainders:
    """`more_variance` is each species' beyond the LNA, which the Taylor polynomial lacks."""
    counts, covariance, skews, kicks, chances = spread
    slopes, curvatures = (each.at(counts, laws.variables) for each in derivatives)
    (of_slopes, by), (of_curvatures, first, second) = (each.places for each in derivatives)
    curvatures = curvatures / np.where(first == second, 2, 1)
    expected = np.bincount(of_curvatures, curvatures * covariance[first, second], len(roots))

    def beyond_slopes(number: int, read: list[int], moves: Floats) -> tuple[Floats, Floats]:
        """At each displacement: of the formula, and of its Taylor polynomial."""
        shifts = np.zeros((len(moves) + 1, len(counts)))
        shifts[1:, read] = np.maximum(moves, -counts[read])
        values = laws.evaluate((roots[number],), counts + shifts)[:, 0]
        linear = shifts[:, by[of_slopes == number]] @ slopes[of_slopes == number]
        own = of_curvatures == number
        square = shifts[:, first[own]] * shifts[:, second[own]] @ curvatures[own]
        return (values - values[0] - linear)[1:], square[1:]

    found = Remainders(np.zeros(len(roots)), np.zeros(len(roots)))
    for number, root in enumerate(roots):
        if laws.formulas.is_linear(root):
            continue
        read = laws.formulas.reads(root)
        widened = covariance[np.ix_(read, read)] + np.diag(more_variance[read])
        moves, weights = _joint_quadrature(counts[read], widened, skews[read])
        is_far = np.any(kicks[:, read] ** 2 > 9 * np.diag(covariance)[read], axis=1)
        with np.errstate(all="ignore"):
            bends = np.where(np.abs(weights) > 1e-30, beyond_slopes(number, read, moves)[0], 0)
            far = beyond_slopes(number, read, kicks[is_far][:, read])
            in_spikes = chances[is_far] * np.abs(np.subtract(*far))
            mean = weights @ bends
            found.mean[number] = abs(mean - expected[number]) + in_spikes.max(initial=0)
            found.deviation[number] = np.sqrt(np.abs(weights @ (bends - mean) ** 2))
    return found
