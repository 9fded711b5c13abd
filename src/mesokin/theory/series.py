"""The terms of the system-size expansion of a mass-action network, through the second order.

A mean propensity is its rate times the mean of a product with one factor for each reactant slot.
That mean is a sum over the ways to cut the slots into blocks, each of which gives a cumulant.
Beside the rate equations' counts, these are the blocks of each order in 1/V:

    first    one slot: the shift m1, less the copies already taken    two slots: the covariance C0
    second   one slot: m2    two slots: C1    three slots: the third cumulant K

So falling factorials and any order of reaction need no case of their own. The equations for C0,
m1, K, C1 and m2 are in docs/methods/theories.md. Each needs only those before it.
Arrays are stacks by point. They are kept contiguous, so that no point's bits depend on the others.
"""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np

from mesokin.network import Floats, Model
from mesokin.network.batch import Batch
from mesokin.network.reachability import Flags
from mesokin.theory.kinetics import Kinetics

Block = tuple[int, ...]
"""Reactant slots."""
ByBlock = dict[Block, Floats]


class Series(NamedTuple):
    """Of all species, in molecules. Each pair is of the first order and the second."""

    counts: Floats
    shifts: tuple[Floats, Floats]
    covariances: tuple[Floats, Floats]
    gross_shifts: tuple[Floats, Floats]
    """What each shift would be if none of its terms cancelled."""


def _total(terms: Floats) -> Floats:
    """Over the first axis, in order."""
    return sum(terms, np.zeros(terms.shape[1:]))


def _times(matrices: Floats, vectors: Floats) -> Floats:
    return (matrices @ vectors[..., None])[..., 0]


class _Terms:
    """A point's arrays have a row a reaction, and a block that it lacks has the weight 0."""

    def __init__(self, kinetics: Kinetics, counts: Floats) -> None:
        network, reduction = kinetics.stacked, kinetics.structure.reduction
        self._network, self._factors = network, network.factors(counts)
        self._weights: ByBlock = {}
        self.species, self.link = network.reactants.T, reduction.link
        self.changes = kinetics.structure.network.stoichiometry[reduction.free].T
        self.fluxes = network.fluxes(counts).copy()
        self._gradient = network.flux_gradient(counts) @ self.link
        self.jacobian = self.changes.T @ self._gradient

    def blocks(self, size: int) -> Iterator[Block]:
        return combinations(range(len(self.species)), size)

    def has(self, block: Block) -> Flags:
        """By reaction."""
        return (self.species[max(block)] >= 0) & ~self._network.has_law

    def weight(self, block: Block) -> Floats:
        """The flux without these slots' counts."""
        if block not in self._weights:
            others = [slot for slot in range(len(self.species)) if slot not in block]
            product = self._factors[..., others].prod(axis=-1)
            self._weights[block] = (self._network.rates * product * self.has(block)).copy()
        return self._weights[block]

    def pairs(self, covariance: Floats) -> ByBlock:
        rows = self.link[self.species]
        return {(a, b): (rows[a] @ covariance * rows[b]).sum(axis=-1) for a, b in self.blocks(2)}

    def first(self, shift: Floats, covariance: Floats) -> ByBlock:
        """All blocks of the first order."""
        moved, offsets = _times(self.link, shift), self._network.offsets.T
        singles = {(a,): moved.take(self.species[a], 1) - offsets[a] for (a,) in self.blocks(1)}
        return singles | self.pairs(covariance)

    def excess(self, values: ByBlock) -> Floats:
        """Each block's part in the mean propensities, on the first axis."""
        terms = [self.weight(block) * value for block, value in values.items()]
        return np.reshape(terms, (-1, *self.fluxes.shape))

    def _by_changes(self, values: Floats) -> Floats:
        return np.multiply(self.changes, values[..., None], order="C")

    def noise(self, propensities: Floats) -> Floats:
        return self._by_changes(propensities).mT @ self.changes

    def third_source(self, covariance: Floats) -> tuple[Floats, Floats, Floats]:
        """Rows whose outer products, in all six orders, add up to the source of K."""
        with_free = self.link @ covariance
        of_noise = self._gradient @ covariance / 2 + self._by_changes(self.fluxes) / 6
        changes = np.broadcast_to(self.changes, of_noise.shape)
        factors = [(changes, changes, of_noise)]
        for block in self.blocks(2):
            reactions = np.flatnonzero(self.has(block))
            first, second = (with_free[:, self.species[slot, reactions]] for slot in block)
            factors.append((self._by_changes(self.weight(block))[:, reactions], first, second))
        a, b, c = (np.hstack(each).copy() for each in zip(*factors, strict=True))
        return a, b, c

    def second_source(self, first: ByBlock, covariance: Floats, third: ByBlock) -> Floats:
        """That of C1. `third` has K of each two slots' species and each free one."""
        with_free, crossed = self.link @ covariance, np.zeros(self._gradient.shape)
        for block, rows in third.items():
            crossed += self.weight(block)[..., None] * rows
        for (slot,) in self.blocks(1):
            others = {(slot, *block): value for block, value in first.items() if slot not in block}
            crossed += _total(self.excess(others))[..., None] * with_free[:, self.species[slot]]
        drift = self.changes.T @ crossed
        return drift + drift.mT + self.noise(_total(self.excess(first)))

    def second_excess(self, first: ByBlock, correction: Floats, third: ByBlock) -> Floats:
        """The terms of the second order in the mean propensities, but for that of m2."""
        triples = {
            block: (third[block[:2]] * self.link[self.species[block[2]]]).sum(axis=-1)
            for block in self.blocks(3)
        }
        products = {
            (*a, *b): first[a] * first[b] for a, b in combinations(first, 2) if not set(a) & set(b)
        }
        return np.vstack([self.excess(self.pairs(correction) | triples), self.excess(products)])


def _solve_third(terms: _Terms, covariance: Floats, left: Floats, right: Floats) -> Floats:
    """The steady K of each row of `left`, that of `right`, and each free species."""
    from mesokin.numerics.lyapunov import solve_third_order

    # In units of each species' deviation, a scarce one is not lost in the rounding of the rest.
    own = np.abs(np.diagonal(covariance, 0, 1, 2))[:, None].copy()
    unit = np.sqrt(np.maximum(own, 1e-12 * own.max(axis=2, keepdims=True) + 1e-100))
    a, b, c = (factor / unit for factor in terms.third_source(covariance))
    left, right = (np.multiply(rows, unit, order="C") for rows in (left, right))
    return solve_third_order(terms.jacobian * unit / unit.mT, (a, b, c), left, right) * unit


def third_cumulants(kinetics: Kinetics, counts: Floats, covariances: Floats) -> Floats:
    """Each species' own in a steady state, without what the laws' curvatures add."""
    terms, free = _Terms(kinetics, counts), kinetics.structure.reduction.free
    rows = _solve_third(terms, covariances.take(free, 1).take(free, 2), terms.link, terms.link)
    return np.asarray(np.multiply(rows, terms.link, order="C").sum(axis=-1))


def _steady_third(terms: _Terms, covariance: Floats) -> ByBlock:
    blocks = list(terms.blocks(2))
    if not blocks:
        return {}
    is_there = np.array([terms.species[block[1]] >= 0 for block in blocks])
    left, right = terms.link[terms.species[np.transpose(blocks)][:, is_there]]
    rows = np.zeros((len(covariance), len(blocks), *terms.changes.shape))
    if is_there.any():
        rows[:, is_there] = _solve_third(terms, covariance, left, right)
    return dict(zip(blocks, rows.swapaxes(0, 1), strict=True))


def series_of_each(kinetics: Kinetics, counts: Floats, orders: int = 2) -> list[Series | None]:
    """Around stable states. None where the time scales are too far apart.

    With one order, the second of each pair is 0.
    """
    from mesokin.numerics.lyapunov import solve_lyapunov_each

    terms = _Terms(kinetics, counts)
    covariance = solve_lyapunov_each(terms.jacobian, terms.noise(terms.fluxes)[:, None])[:, 0]
    is_solved = ~np.isnan(covariance[:, 0, 0])
    response = np.zeros((len(counts), *terms.changes.T.shape))
    response[is_solved] = -np.linalg.solve(terms.jacobian[is_solved], terms.changes.T[None])
    excess = terms.excess(terms.first(np.zeros(covariance.shape[:2]), covariance))
    correction, further = 0 * covariance, 0 * excess
    if orders > 1:
        first = terms.first(_times(response, _total(excess)), covariance)
        third = _steady_third(terms, covariance)
        source = terms.second_source(first, covariance, third)
        correction = solve_lyapunov_each(terms.jacobian, source[:, None])[:, 0]
        further = terms.second_excess(first, correction, third)
    link, response = terms.link, terms.link @ response
    pairs = (
        [_times(response, _total(each)) for each in (excess, further)],
        [link @ each @ link.T for each in (covariance, correction)],
        [_times(abs(response), _total(abs(each))) for each in (excess, further)],
    )
    every = map(Series, counts, *(zip(*pair, strict=True) for pair in pairs))
    return [series if is_solved[point] else None for point, series in enumerate(every)]


def steady_series(model: Model, counts: Floats, orders: int = 2) -> Series | None:
    return series_of_each(Kinetics(Batch([model])), counts[None], orders)[0]
