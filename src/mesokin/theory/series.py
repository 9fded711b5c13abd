"""The terms of the system-size expansion of a mass-action network, through the second order.

A mean propensity is its rate times the mean of a product with one factor for each reactant slot.
That mean is a sum over the ways to cut the slots into blocks, each of which gives a cumulant.
Beside the rate equations' counts, these are the blocks of each order in 1/V:

    first    one slot: the shift m1, less the copies already taken    two slots: the covariance C0
    second   one slot: m2    two slots: C1    three slots: the third cumulant K

So falling factorials and any order of reaction need no case of their own. The equations for C0,
m1, K, C1 and m2 are in docs/methods/theories.md. Each needs only those before it.
"""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np

from mesokin.network import Floats, Model, Network
from mesokin.network.conservation import Reduction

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


class _Terms:
    """At one state. Arrays have a row a reaction, and a block that it lacks has the weight 0."""

    def __init__(self, network: Network, reduction: Reduction, counts: Floats) -> None:
        self._network, self._factors = network, network.factors(counts)
        self._weights: ByBlock = {}
        self.species, self.link = network.reactants.T, reduction.link
        self.changes, self.fluxes = network.stoichiometry[reduction.free].T, network.fluxes(counts)
        self._gradient = network.flux_gradient(counts) @ self.link
        self.jacobian = self.changes.T @ self._gradient

    def blocks(self, size: int) -> Iterator[Block]:
        return combinations(range(len(self.species)), size)

    def weight(self, block: Block) -> Floats:
        """The flux without these slots' counts."""
        if block not in self._weights:
            others = [slot for slot in range(len(self.species)) if slot not in block]
            is_there = (self.species[max(block)] >= 0) & ~self._network.has_law
            product = self._factors[:, others].prod(axis=1)
            self._weights[block] = self._network.rates * product * is_there
        return self._weights[block]

    def pairs(self, covariance: Floats) -> ByBlock:
        rows = self.link[self.species]
        return {(a, b): (rows[a] @ covariance * rows[b]).sum(axis=1) for a, b in self.blocks(2)}

    def first(self, shift: Floats, covariance: Floats) -> ByBlock:
        """All blocks of the first order."""
        moved = (self.link @ shift)[self.species] - self._network.offsets.T
        return {(slot,): row for slot, row in enumerate(moved)} | self.pairs(covariance)

    def excess(self, values: ByBlock) -> Floats:
        """Each block's part in the mean propensities, on the first axis."""
        terms = [self.weight(block) * value for block, value in values.items()]
        return np.reshape(terms, (-1, self._network.n_reactions))

    def noise(self, propensities: Floats) -> Floats:
        return (self.changes.T * propensities) @ self.changes

    def third_source(self, covariance: Floats) -> tuple[Floats, Floats, Floats]:
        """Rows whose outer products, in all six orders, add up to the source of K."""
        with_free = self.link @ covariance
        of_noise = self._gradient @ covariance / 2 + (self.changes.T * self.fluxes).T / 6
        factors = [(self.changes, self.changes, of_noise)]
        for block in self.blocks(2):
            reactions = np.flatnonzero(self.weight(block))
            first, second = with_free[self.species[list(block)][:, reactions]]
            factors.append(((self.changes.T * self.weight(block)).T[reactions], first, second))
        a, b, c = map(np.vstack, zip(*factors, strict=True))
        return a, b, c

    def second_source(self, first: ByBlock, covariance: Floats, third: ByBlock) -> Floats:
        """That of C1. `third` has K of each two slots' species and each free one."""
        with_free = self.link @ covariance
        crossed = np.zeros(self.changes.shape)
        for block, rows in third.items():
            crossed += self.weight(block)[:, None] * rows
        for (slot,) in self.blocks(1):
            others = {(slot, *block): value for block, value in first.items() if slot not in block}
            crossed += self.excess(others).sum(axis=0)[:, None] * with_free[self.species[slot]]
        drift = self.changes.T @ crossed
        return drift + drift.T + self.noise(self.excess(first).sum(axis=0))

    def second_excess(self, first: ByBlock, correction: Floats, third: ByBlock) -> Floats:
        """The terms of the second order in the mean propensities, but for that of m2."""
        triples = {
            block: (third[block[:2]] * self.link[self.species[block[2]]]).sum(axis=1)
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
    own = np.abs(np.diag(covariance))
    unit = np.sqrt(np.maximum(own, 1e-12 * own.max() + 1e-100))
    a, b, c = (factor / unit for factor in terms.third_source(covariance))
    jacobian = terms.jacobian * unit / unit[:, None]
    return solve_third_order(jacobian, (a, b, c), left * unit, right * unit) * unit


def third_cumulants(model: Model, counts: Floats, covariance: Floats) -> Floats:
    """Each species' own in a steady state, without what the laws' curvatures add."""
    reduction = model.reduction()
    terms, free, link = _Terms(model.network, reduction, counts), reduction.free, reduction.link
    return np.asarray(
        (_solve_third(terms, covariance[np.ix_(free, free)], link, link) * link).sum(1)
    )


def _steady_third(terms: _Terms, covariance: Floats) -> ByBlock:
    blocks = list(terms.blocks(2))
    if not blocks:
        return {}
    is_there = np.array([terms.species[block[1]] >= 0 for block in blocks])
    left, right = terms.link[terms.species[np.transpose(blocks)][:, is_there]]
    rows = np.zeros((len(blocks), *terms.changes.shape))
    if is_there.any():
        rows[is_there] = _solve_third(terms, covariance, left, right)
    return dict(zip(blocks, rows, strict=True))


def steady_series(model: Model, counts: Floats, orders: int = 2) -> Series | None:
    """Around a stable state. None if the time scales are too far apart.

    With one order, the second of each pair is 0.
    """
    from mesokin.numerics.lyapunov import solve_lyapunov

    terms = _Terms(model.network, model.reduction(), counts)
    if (solved := solve_lyapunov(terms.jacobian, terms.noise(terms.fluxes)[None])) is None:
        return None
    covariance, response = solved[0], -np.linalg.solve(terms.jacobian, terms.changes.T)
    excess = terms.excess(terms.first(np.zeros(len(covariance)), covariance))
    correction, further = 0 * covariance, 0 * excess
    if orders > 1:
        first = terms.first(response @ excess.sum(axis=0), covariance)
        third = _steady_third(terms, covariance)
        source = terms.second_source(first, covariance, third)
        if (solved := solve_lyapunov(terms.jacobian, source[None])) is None:
            return None
        correction = solved[0]
        further = terms.second_excess(first, correction, third)
    link, response = terms.link, terms.link @ response
    return Series(
        counts,
        (response @ excess.sum(axis=0), response @ further.sum(axis=0)),
        (link @ covariance @ link.T, link @ correction @ link.T),
        (abs(response) @ abs(excess).sum(axis=0), abs(response) @ abs(further).sum(axis=0)),
    )
