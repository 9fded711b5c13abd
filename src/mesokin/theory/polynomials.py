"""Propensities and observables as polynomials in the deviations from the rate equations' counts.

A term is a weight times a product of slots, and a slot is one species' deviation less an offset:
the copies that a reaction of mass action has already taken. A term's mean is a sum over the ways
to cut its slots into blocks, each of which gives a cumulant. These are the blocks of each order:

    first    one slot: the shift m1, less the offset    two slots: the covariance C0
    second   one slot: m2    two slots: C1    three slots: the third cumulant K

So falling factorials, any order of reaction and any other law need no case of their own.
Arrays are stacks by state. They are kept contiguous, so that no state's bits depend on the others.
"""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np

from mesokin.network import Floats, Ints, Network
from mesokin.network.laws import Laws
from mesokin.theory.taylor import taylor

Block = tuple[int, ...]
"""Slots."""

DEGREE = 4
"""No higher term bears on the second order."""
CUTS: dict[int, list[tuple[Block, ...]]] = {
    2: [((0,), (1,))],
    3: [((0,), (1, 2)), ((1,), (0, 2)), ((2,), (0, 1))],
    4: [((0, 1), (2, 3)), ((0, 2), (1, 3)), ((0, 3), (1, 2))],
}
"""By degree: the ways to cut the slots into two blocks of the first order."""


class Cumulants(NamedTuple):
    """Of all species. Those of the second order are filled in as they are found."""

    shift: Floats
    covariance: Floats
    third: Floats = np.zeros(0)
    """By state, pair of species, and species."""
    pairs: Ints = np.zeros(0, np.int64)
    """By two species: the number of their pair."""
    correction: Floats = np.zeros(0)


class Terms(NamedTuple):
    """Those of one degree, along the last axis."""

    owners: Ints
    species: Ints
    offsets: Ints
    """Both by slot."""
    weights: Floats
    """By state."""

    def first(self, slots: Block, of: Cumulants) -> Floats:
        """A block of the first order."""
        if len(slots) == 1:
            return of.shift[:, self.species[slots[0]]] - self.offsets[slots[0]]
        return of.covariance[:, *self.species[list(slots)]]


class Polynomials:
    """Each has a place on the second axis of a result. Parts of a sum are on an axis before all."""

    def __init__(self, size: int, terms: dict[int, Terms]) -> None:
        self.size, self.terms = size, terms

    @classmethod
    def of_formulas(
        cls, laws: Laws, roots: tuple[int, ...], counts: Floats, degree: int
    ) -> "Polynomials":
        """Of stacked laws. A coefficient that does not exist, as of a root at 0, is taken as 0."""
        found, terms = taylor(laws.formulas, roots, degree), {}
        values = found.formulas.evaluate(found.nodes, counts, laws.variables, 0)
        values = np.where(np.isfinite(values), values, 0)
        for size in range(1, degree + 1):
            rows = [
                (i, root, *slots)
                for i, (root, slots) in enumerate(found.terms)
                if len(slots) == size
            ]
            table = np.array(rows, np.int64).reshape(-1, 2 + size).T
            terms[size] = Terms(table[1], table[2:], 0 * table[2:], values[:, table[0]])
        return cls(len(roots), terms)

    @classmethod
    def of_reactions(cls, network: Network, counts: Floats, degree: int) -> "Polynomials":
        """The propensities of a stacked network."""
        factors, slots = network.factors(counts), range(network.reactants.shape[1])
        parts: dict[int, list[Terms]] = {}
        for size in range(1, degree + 1):
            none = np.zeros((size, 0), np.int64)
            parts[size] = [Terms(none[0], none, none, counts[:, :0])]
            for block in combinations(slots, size):
                owners = np.flatnonzero((network.orders > block[-1]) & ~network.has_law)
                others = factors[:, owners][..., [slot for slot in slots if slot not in block]]
                tables = (
                    each[owners].T[list(block)] for each in (network.reactants, network.offsets)
                )
                weights = network.rates[:, owners] * others.prod(axis=-1)
                parts[size].append(Terms(owners, next(tables), next(tables), weights))
        if (laws := network.laws) and laws.rates:
            for size, terms in cls.of_formulas(laws, laws.rates, counts, degree).terms.items():
                owners = np.array(laws.reactions)[terms.owners]
                weights = network.rates[:, owners] * terms.weights
                parts[size].append(terms._replace(owners=owners, weights=weights))
        joined = {
            size: Terms._make(np.concatenate(arrays, axis=-1) for arrays in zip(*each, strict=True))
            for size, each in parts.items()
        }
        return cls(network.n_reactions, joined)

    def _by_owner(self, terms: Terms, values: Floats) -> Floats:
        """The sums of values by state and term."""
        sums = np.zeros((self.size, len(values), *values.shape[2:]))
        np.add.at(sums, terms.owners, values.swapaxes(0, 1))
        return np.ascontiguousarray(sums.swapaxes(0, 1))

    def _net_and_gross(self, parts: list[tuple[Terms, Floats]]) -> Floats:
        """The sums, and what they would be if no two of their terms cancelled."""
        weighted = [(terms, terms.weights * values) for terms, values in parts]
        sums = [sum(self._by_owner(t, size(v)) for t, v in weighted) for size in (np.array, np.abs)]
        return np.array(sums)

    def first_excess(self, of: Cumulants) -> Floats:
        """Net and gross: how far each mean lies above the value at the counts, to first order."""
        blocks = (self.terms[1], (0,)), (self.terms[2], (0, 1))
        return self._net_and_gross([(terms, terms.first(slots, of)) for terms, slots in blocks])

    def second_excess(self, of: Cumulants) -> Floats:
        """Net and gross: the terms of the second order in each mean, but for that of m2."""
        pairs, triples = self.terms[2], self.terms[3]
        a, b, c = triples.species
        parts = [
            (pairs, of.correction[:, *pairs.species]),
            (triples, of.third[:, of.pairs[a, b], c]),
        ]
        for degree, cuts in CUTS.items():
            terms = self.terms[degree]
            parts += [
                (terms, terms.first(left, of) * terms.first(right, of)) for left, right in cuts
            ]
        return self._net_and_gross(parts)

    def _slope_changes(self, of: Cumulants) -> Iterator[tuple[Terms, int, Floats]]:
        for degree in (2, 3):
            for slot in range(degree):
                terms, others = self.terms[degree], tuple(s for s in range(degree) if s != slot)
                yield terms, slot, terms.weights * terms.first(others, of)

    def crossed(self, of: Cumulants) -> Floats:
        """The first correction to each one's covariance with each count, but for that of C1."""
        n_states, n_species = of.shift.shape
        slopes = np.zeros((self.size, n_species, n_states))
        for terms, slot, values in self._slope_changes(of):
            np.add.at(slopes, (terms.owners, terms.species[slot]), values.T)
        pairs = self.terms[2]
        skewed = pairs.weights[..., None] * of.third[:, of.pairs[*pairs.species]]
        return slopes.transpose(2, 0, 1).copy() @ of.covariance + self._by_owner(pairs, skewed)

    def bend_variances(self, covariance: Floats) -> Floats:
        """Those of the terms of the second degree, under the LNA."""
        owners, species, _, weights = self.terms[2]
        found = np.zeros((len(covariance), self.size))
        for owner in np.unique(owners):
            read, places = np.unique(species[:, owners == owner], return_inverse=True)
            half = np.zeros((len(covariance), len(read), len(read)))
            half[:, *places.reshape(2, -1)] = weights[:, owners == owner]
            product = (half + half.mT) @ covariance.take(read, 1).take(read, 2)
            found[:, owner] = np.multiply(product, product.mT, order="C").sum(2).sum(1) / 2
        return found
