"""What a formula's mean has beyond the terms that an expansion reads of it.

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
from mesokin.theory.kinetics import Kinetics, in_parts
from mesokin.theory.polynomials import CUTS, Polynomials

_NODES = (1, 32, 20, 12, 7, 5, 4, 3)
"""For each of so many species that vary independently. Any more vary two at a time."""
_STAYS = np.array([1.0, 2, 4, 8])
"""Of a rare molecule, in its lifetimes."""
_MOST_NODES = 2**15
"""Of the points that are averaged together."""


class Remainders(NamedTuple):
    """By formula."""

    mean: Floats
    """Its mean, less that by the expansion."""
    spike: Floats
    """The most that a rare molecule or a burst may add to that, either way."""
    deviation: Floats
    """The standard deviation of what the expansion's variance leaves out."""


class Spread(NamedTuple):
    """How all species' counts are distributed, as far as the LNA and a few more terms tell."""

    counts: Floats
    covariance: Floats
    skews: Floats
    """Each third cumulant over its variance, or 0 if that is not known."""
    spikes: Floats
    chances: Floats
    """Both as `spikes` gives them."""
    most_nodes: int = _NODES[1]
    """For one species."""

    def of(self, states: Ints) -> "Spread":
        return Spread(*(array[states] for array in self[:-1]), self.most_nodes)  # type: ignore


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
    is_finite = np.isfinite(matrices).all(axis=(1, 2), keepdims=True)
    nodes, vectors = np.linalg.eigh(np.where(is_finite, matrices, 0))
    return Rule(nodes, np.where(is_finite, vectors, np.nan)[:, 0] ** 2)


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


def _joint_rules(
    counts: Floats, covariance: Floats, skews: Floats, most_nodes: int
) -> Iterator[tuple[Ints, Rule]]:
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
        n_nodes = min(_NODES[min(len(own), len(_NODES) - 1)], most_nodes)
        is_few = len(own) < len(_NODES)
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


def _expected(polynomials: Polynomials, covariance: Floats) -> Floats:
    """By formula: what the expansion has of the means of its terms of an even degree."""
    found = np.zeros((polynomials.size, len(covariance)))
    for degree, cuts in ((2, [((0, 1),)]), (4, CUTS[4])):
        if terms := polynomials.terms.get(degree):
            for cut in cuts:
                blocks = [covariance[:, *terms.species[list(block)]] for block in cut]
                np.add.at(found, terms.owners, reduce(np.multiply, blocks, terms.weights).T)
    return found


@np.errstate(all="ignore")
def remainders(
    laws: Laws, roots: tuple[int, ...], order: int, spread: Spread, more_variance: Floats,
    needs: Floats | None = None,
) -> Remainders:  # fmt: skip
    """Of stacked laws, beyond the first or the second order.

    `more_variance` is each species' beyond the expansion. `needs` are by state, formula and
    species, or NaN where they need no enforcing: with fewer molecules a formula is 0.
    """
    counts, covariance, skews, kicks, chances, most_nodes = spread
    polynomials = Polynomials.of_formulas(laws, roots, counts, 2 * order)
    expected = _expected(polynomials, covariance)

    def rests(number: int, read: list[int], points: Ints, moves: Floats) -> list[Floats]:
        """At each displacement: the formula less its Taylor polynomial of each degree from 1."""
        here, shifts = (
            counts[points, None],
            np.zeros((counts.shape[1], len(points), moves.shape[1] + 1)),
        )
        shifts[read, :, 1:] = np.maximum(moves, -here[..., read]).transpose(2, 0, 1)
        states = here + shifts.transpose(1, 2, 0)
        values = laws.evaluate((roots[number],), states, 0, laws.variables[points, None])[..., 0]
        found = [values - values[:, :1]]
        if needs is not None:
            lacks = (states < needs[points, number, None] - 0.5).any(axis=2)
            found[0] = np.where(lacks, -values[:, :1], found[0])
        for degree in range(1, order + 2):
            owners, species, _, weights = polynomials.terms[degree]
            found.append(found[-1].copy())
            for i in np.flatnonzero(owners == number):
                found[-1] -= reduce(
                    np.multiply, (shifts[s] for s in species[:, i]), weights[points, i, None]
                )
        return [each[:, 1:] for each in found[1:]]

    found = Remainders(*np.zeros((3, len(counts), len(roots))))
    for number, root in enumerate(roots):
        used = [] if needs is None else np.flatnonzero(needs[0, number]).tolist()
        if laws.formulas.is_linear(root) and not used:
            continue
        read = sorted({*laws.formulas.reads(root), *used})
        own = covariance[:, read][..., read]
        widened = own + more_variance[:, read, None] * np.eye(len(read))
        rules = _joint_rules(counts[:, read], widened, skews[:, read], most_nodes)
        for points, (moves, weights) in rules:
            left = [
                np.where(np.abs(weights) > 1e-30, r, 0) for r in rests(number, read, points, moves)
            ]
            means = [np.multiply(weights, each, order="C").sum(axis=1) for each in left]
            # The second order has the third cumulants, better than the rule does.
            cubic = means[1] - means[2] if order > 1 else 0
            found.mean[points, number] = means[0] - cubic - expected[number, points]
            squares = (left[order - 1] - means[order - 1][:, None]) ** 2
            variances = np.multiply(weights, squares, order="C").sum(axis=1)
            found.deviation[points, number] = np.sqrt(np.abs(variances))
        limits = 9 * np.diagonal(own, 0, 1, 2)[:, None]
        is_far = np.asarray((kicks[..., read] ** 2 > limits).any(axis=2))
        if len(points := np.flatnonzero(is_far.any(axis=1))):
            gaps = np.abs(rests(number, read, points, kicks[points][..., read])[-1])
            found.spike[points, number] = np.where(is_far[points], chances[points] * gaps, 0).max(1)
    return found
