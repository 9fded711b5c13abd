"""Fluxes and their slopes at many states at once, each with the values of its own point.

States lie along the last axis of every array, where numpy is quick. A state's bits must not depend
on the others, so sums are taken in a fixed order: by a sparse matrix, or by Python's `sum` over the
first axis. A dense product or numpy's own sum would choose an order by the number of states.
"""

from collections.abc import Iterator
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np

from mesokin.network import Floats, Ints, Model
from mesokin.network.batch import Batch
from mesokin.network.conservation import Reduction

_MOST_COUNTS, _MOST_ENTRIES = 2**13, 2**17
"""In one part: counts, for arrays to stay in the cache; and counts times the network's size."""


def products(matrices: Floats, vectors: Floats) -> Floats:
    """Of each state's matrix and its vector."""
    return sum_of(matrices[:, column] * row for column, row in enumerate(vectors))


def sum_of(terms: Floats | Iterator[Floats]) -> Floats:
    """Over the first axis, in order."""
    return np.asarray(sum(terms))


def _sparse(*arguments: Any) -> Any:
    from scipy import sparse

    return sparse.csr_array(*arguments)


class Structure:
    """What the points of a batch share. Each table is built when it is first needed."""

    def __init__(self, model: Model) -> None:
        self.model, self.network = model, model.network
        self.laws = model.laws and model.laws.with_open_constants

    @cached_property
    def reduction(self) -> Reduction:
        return self.model.reduction()

    @cached_property
    def factors(self) -> tuple[Ints, Ints, Ints]:
        """For each reactant slot of mass action: its reaction, its species, and the others."""
        reactants = self.network.reactants
        reactions, slots = np.nonzero((reactants >= 0) & ~self.network.has_law[:, None])
        others = np.arange(reactants.shape[1] - 1)[:, None]
        others = reactants[reactions, others + (others >= slots)]
        return reactions, reactants[reactions, slots], others

    @cached_property
    def places(self) -> tuple[Ints, Ints]:
        """The reaction and the species of each slope: those of `factors`, and then the laws'."""
        reactions, species, _ = self.factors
        if not self.laws or not self.laws.rates:
            return reactions, species
        laws, read = self.laws.rate_gradients.places
        return np.append(reactions, np.array(self.laws.reactions)[laws]), np.append(species, read)

    @cached_property
    def to_jacobian(self) -> Any:
        """From the slopes, to the entries of the free species' Jacobian."""
        (reactions, species), link = self.places, self.reduction.link
        changes, n = self.network.stoichiometry[self.reduction.free], link.shape[1]
        rows, slopes = np.nonzero(changes[:, reactions])
        terms, columns = np.nonzero(link[species[slopes]])
        rows, slopes = rows[terms], slopes[terms]
        weights = changes[rows, reactions[slopes]] * link[species[slopes], columns]
        return _sparse((weights, (rows * n + columns, slopes)), (n * n, len(species)))

    @cached_property
    def to_diagonal(self) -> Any:
        """From the slopes, to the diagonal of all species' Jacobian."""
        reactions, species = self.places
        weights, shape = self.network.stoichiometry[species, reactions], self.network.n_species
        return _sparse((weights, (species, np.arange(len(species)))), (shape, len(species)))

    @cached_property
    def to_drifts(self) -> Any:
        """From the fluxes, to those of the free species."""
        return _sparse(self.network.stoichiometry[self.reduction.free])

    @cached_property
    def to_gains(self) -> Any:
        return _sparse(np.maximum(self.network.stoichiometry, 0))

    @cached_property
    def to_turnovers(self) -> Any:
        return _sparse(np.abs(self.network.stoichiometry))

    @cached_property
    def to_all(self) -> Any:
        """From changes of the free counts."""
        return _sparse(self.reduction.link)


def _padded(counts: Floats) -> Floats:
    """With 1 for an empty reactant slot."""
    return np.concatenate([counts, np.ones((1, *counts.shape[1:]))])


class Kinetics:
    """At first there is one state for each point. Counts are by species, any axes, and state."""

    def __init__(self, batch: Batch) -> None:
        self.structure, self.model = Structure(batch.models[0]), batch.models[0]
        self.rates = np.ascontiguousarray(batch.rates.T)
        self.variables = np.hstack([batch.variables, batch.constants])

    def of(self, states: Ints) -> "Kinetics":
        kept = copy(self)
        kept.rates, kept.variables = self.rates.take(states, -1), self.variables[states]
        return kept

    def parts(self, states: Ints) -> Iterator[Ints]:
        """Few enough of these at a time to work on each species of each."""
        n_species, n_reactions = self.model.n_species, self.model.n_reactions
        n_counts = min(_MOST_COUNTS, _MOST_ENTRIES // (n_species + n_reactions))
        size = max(n_counts // n_species, 1)
        return (states[start : start + size] for start in range(0, len(states), size))

    def _evaluate(self, roots: tuple[int, ...], counts: Floats) -> Floats:
        assert self.structure.laws is not None
        values = self.structure.laws.evaluate(roots, np.moveaxis(counts, 0, -1), 0, self.variables)
        return np.moveaxis(values, -1, 0)

    def fluxes(self, counts: Floats) -> Floats:
        network, laws, padded = self.structure.network, self.structure.laws, _padded(counts)
        rates = self.rates[:, None] if counts.ndim > 2 else self.rates
        first, *others = network.reactants.T
        fluxes = padded[first]
        for species in others:
            fluxes *= padded[species]
        if laws and laws.rates:
            values = self._evaluate(laws.rates, counts)
            fluxes[network.has_law] = np.where(rates[network.has_law] > 0, values, 0)
        fluxes *= rates
        return fluxes

    def slopes(self, counts: Floats) -> Floats:
        """Of the fluxes, at the structure's `places`."""
        laws, padded, others = self.structure.laws, _padded(counts), self.structure.factors[2]
        slopes, n_plain = self.rates[self.structure.places[0]], others.shape[1]
        for species in others:
            slopes[:n_plain] *= padded[species]
        if laws and laws.rates:
            slopes[n_plain:] *= laws.rate_gradients.at(counts.T, self.variables).T
        return slopes

    def jacobians(self, counts: Floats) -> Floats:
        """Of the free species."""
        n = len(self.structure.reduction.free)
        return (self.structure.to_jacobian @ self.slopes(counts)).reshape(n, n, counts.shape[-1])

    def observe(self, counts: Floats) -> Floats:
        """The observed species and then the observables."""
        species, laws = counts[self.model.observed], self.structure.laws
        if not laws or not laws.observables:
            return species
        return np.concatenate([species, self._evaluate(laws.observables, counts)])

    def observed_slopes(self, counts: Floats) -> Floats:
        """Of the same, by each species."""
        observed, laws = self.model.observed, self.structure.laws
        slopes = np.zeros((self.model.n_observed, *counts.shape))
        slopes[np.arange(len(observed)), observed] = 1
        if laws and laws.observables:
            gradients = laws.observable_gradients
            rows, species = gradients.places
            slopes[len(observed) + rows, species] = gradients.at(counts.T, self.variables).T
        return slopes
