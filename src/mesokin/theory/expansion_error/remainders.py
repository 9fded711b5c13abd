"""What a formula's mean has beyond its second derivatives, which are all that EMRE reads of it.

The formula is averaged by Gauss quadrature over counts with the LNA's covariance. Each count is
Poisson, binomial or negative binomial, so a rare species is felt at whole molecules. Rare bursts
skew it further, which its third cumulant shows. All arrays are by point.
"""

from collections.abc import Iterator
from functools import reduce
from typing import NamedTuple

import numpy as np

from mesokin.network import Floats, Ints
from mesokin.network.batch import alike
from mesokin.network.laws import Laws
from mesokin.numerics.derivatives import Derivatives
from mesokin.theory.kinetics import Kinetics, in_parts

_NODES = (1, 32, 20, 12, 7, 5, 4, 3)
"""For each of so many species that vary independently. Any more vary two at a time."""
_STAYS = np.array([1.0, 2, 4, 8])
"""Of a rare molecule, in its lifetimes."""
_MOST_NODES = 2**15
"""Of the points that are averaged together."""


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


class Rule(NamedTuple):
    """Of quadrature. Nodes are displacements from the mean."""

    nodes: Floats
    weights: Floats


def count_quadrature(means: Floats, variances: Floats, n_nodes: int, skews: Floats) -> Rule:
    """From the Meixner polynomials' recurrence."""
    fano = np.maximum(variances / means, (1 + skews) / 2 * (skews > 1))[:, None]
    k = np.arange(n_nodes)
    squares = k[1:] * (variances[:, None] + (k[1:] - 1) * fano * (fano - 1))
    # A binomial has only so many values. The other nodes are cut off, and get no weight.
    matrices = np.zeros((len(means), n_nodes, n_nodes))
    matrices[:, k, k], matrices[:, k[1:], k[:-1]] = k * (2 * fano - 1), np.sqrt(squares.clip(min=0))
    nodes, vectors = np.linalg.eigh(matrices)
    return Rule(nodes, vectors[:, 0] ** 2)


def _jointly(a: Rule, b: Rule) -> Rule:
    nodes = a.nodes[:, :, None] + b.nodes[:, None]
    weights = a.weights[..., None] * b.weights[:, None]
    return Rule(nodes.reshape(len(nodes), -1, nodes.shape[-1]), weights.reshape(len(nodes), -1))


def _two_at_a_time(centre: Rule, rules: list[Rule]) -> Rule:
    """Exact for sums of functions of two species each. Some of its weights are negative."""
    n = len(rules)
    parts = [Rule(centre.nodes, centre.weights * (n - 1) * (n - 2) / 2)]
    for a, rule in enumerate(rules):
        parts.append(Rule(rule.nodes, -(n - 2) * rule.weights))
        parts += [_jointly(rule, other) for other in rules[:a]]
    return Rule(*map(np.hstack, zip(*parts, strict=True)))


def _joint_rules(counts: Floats, covariance: Floats, skews: Floats) -> Iterator[tuple[Ints, Rule]]:
    """Each with its points. The scarcest species comes first, and the others follow it."""
    left, every, axes, varies = covariance, np.arange(len(counts)), [], []
    for species in np.argsort(counts, axis=1, kind="stable").T:
        rows, variances = left[every, species], left[every, species, species]
        least = 1e-9 * covariance[every, species, species]
        varies.append((variances > least) & (least > 0))
        slopes = np.where(varies[-1][:, None], rows / variances[:, None], 0)
        left = left - rows[:, :, None] * slopes[:, None]
        means = np.maximum(counts[every, species], 1e-9 * variances)
        axes.append((means, variances, skews[every, species], slopes))
    for same in alike(map(bytes, np.transpose(varies))):
        own = [axis for axis, is_axis in zip(axes, varies, strict=True) if is_axis[same[0]]]
        n_nodes, is_few = _NODES[min(len(own), len(_NODES) - 1)], len(own) < len(_NODES)
        size = n_nodes ** len(own) if is_few else (n_nodes * len(own)) ** 2
        for points in in_parts(same, _MOST_NODES // size):
            rules = []
            for axis in own:
                means, variances, own_skews, slopes = (each[points] for each in axis)
                nodes, weights = count_quadrature(means, variances, n_nodes, own_skews)
                rules.append(Rule(nodes[..., None] * slopes[:, None], weights))
            centre = Rule(np.zeros((len(points), 1, counts.shape[1])), np.ones((len(points), 1)))
            rule = reduce(_jointly, rules, centre) if is_few else _two_at_a_time(centre, rules)
            yield points, rule


def spikes(kinetics: Kinetics, counts: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """Rows of displacements while a rare species is there, or after a burst, and their chances.

    No low moment shows them, if the other noise is larger. A row that a point lacks is NaN.
    """
    variances, network = np.diagonal(covariance, 0, 1, 2).clip(min=1e-300), kinetics.model.network
    rare = np.flatnonzero((counts < 1).any(axis=0))
    moves = [stay * covariance[:, rare] / variances[:, rare, None] for stay in _STAYS]
    for longer in moves:  # Its own count stays 1, however long it stays.
        longer[:, np.arange(len(rare)), rare] = 1
        longer[counts[:, rare] >= 1] = np.nan
    chances = [np.exp(1 - stay) * counts[:, rare] for stay in _STAYS]

    reactions, species, sizes = network.changes[np.abs(network.changes[:, 2]) > 1].T
    decays = np.abs(kinetics.structure.to_diagonal @ kinetics.slopes(counts.T))[species]
    shares = np.minimum(kinetics.fluxes(counts.T)[reactions] / decays.clip(min=1e-300), 1).T
    for number in (1, 2):
        moves.append(covariance[:, species] * (number * sizes / variances[:, species])[..., None])
        chances.append(shares**number)
    return np.hstack(moves), np.hstack(chances)


@np.errstate(all="ignore")
def remainders(
    laws: Laws,
    roots: tuple[int, ...],
    derivatives: tuple[Derivatives, Derivatives],
    spread: Spread,
    more_variance: Floats,
) -> Remainders:
    """Of stacked laws. `more_variance` is each species' beyond the LNA, which the Taylor
    polynomial lacks."""
    counts, covariance, skews, kicks, chances = spread
    slopes, curvatures = (each.at(counts, laws.variables) for each in derivatives)
    (of_slopes, by), (of_curvatures, first, second) = (each.places for each in derivatives)
    curvatures = curvatures / np.where(first == second, 2, 1)
    expected = np.zeros((len(roots), len(counts)))
    np.add.at(expected, of_curvatures, (curvatures * covariance[:, first, second]).T)

    def beyond_slopes(number: int, points: Ints, moves: Floats) -> tuple[Floats, Floats]:
        """At each displacement: of the formula, and of its Taylor polynomial."""
        read, here = laws.formulas.reads(roots[number]), counts[points, None]
        shifts = np.zeros((len(points), moves.shape[1] + 1, counts.shape[1]))
        shifts[:, 1:, read] = np.maximum(moves, -here[..., read])
        values = laws.evaluate((roots[number],), here + shifts, 0, laws.variables[points, None])
        bends, square = values[..., 0] - values[:, :1, 0], np.zeros(shifts.shape[:2])
        for i in np.flatnonzero(of_slopes == number):
            bends -= shifts[..., by[i]] * slopes[points, i, None]
        for i in np.flatnonzero(of_curvatures == number):
            square += shifts[..., first[i]] * shifts[..., second[i]] * curvatures[points, i, None]
        return bends[:, 1:], square[:, 1:]

    found = Remainders(*np.zeros((2, len(counts), len(roots))))
    for number, root in enumerate(roots):
        if laws.formulas.is_linear(root):
            continue
        read = laws.formulas.reads(root)
        own = covariance[:, read][..., read]
        widened = own + more_variance[:, read, None] * np.eye(len(read))
        for points, (moves, weights) in _joint_rules(counts[:, read], widened, skews[:, read]):
            bends = np.where(np.abs(weights) > 1e-30, beyond_slopes(number, points, moves)[0], 0)
            means = np.multiply(weights, bends, order="C").sum(axis=1)
            variances = np.multiply(weights, (bends - means[:, None]) ** 2, order="C").sum(axis=1)
            found.mean[points, number] = np.abs(means - expected[number, points])
            found.deviation[points, number] = np.sqrt(np.abs(variances))
        limits = 9 * np.diagonal(own, 0, 1, 2)[:, None]
        is_far = np.asarray((kicks[..., read] ** 2 > limits).any(axis=2))
        if len(points := np.flatnonzero(is_far.any(axis=1))):
            gaps = np.abs(np.subtract(*beyond_slopes(number, points, kicks[points][..., read])))
            found.mean[points, number] += np.where(is_far[points], chances[points] * gaps, 0).max(1)
    return found
