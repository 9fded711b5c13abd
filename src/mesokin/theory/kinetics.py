"""Fluxes and their slopes at many states at once, each with the values of its own point.

States lie along the last axis of every array, where numpy is quick. A state's bits must not depend
on the others, so sums are taken in a fixed order: by a sparse matrix, or by Python's `sum` over the
first axis. A dense product or numpy's own sum would choose an order by the number of states.
"""

from collections.abc import Callable, Hashable, Iterator
from copy import copy
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from mesokin.network import Floats, Ints, Model, Network
from mesokin.network.batch import Batch
from mesokin.network.conservation import Reduction

_MOST_COUNTS, _MOST_ENTRIES = 2**13, 2**17
"""In one part: counts, for arrays to stay in the cache; and counts times the network's size."""
_MOST_KEPT, _MOST_KEPT_SPECIES = 8, 300
"""Structures that outlive their batch, and the size up to which they do."""

Shared = TypeVar("Shared")


def products(matrices: Floats, vectors: Floats) -> Floats:
    """Of each state's matrix and its vector."""
    return sum_of(matrices[:, column] * row for column, row in enumerate(vectors))


def sum_of(terms: Floats | Iterator[Floats]) -> Floats:
    """Over the first axis, in order."""
    return np.asarray(sum(terms))


def by_state(values: Floats) -> Floats:
    """With the states on the first axis, as LAPACK and stacks of matrix products take them."""
    return np.ascontiguousarray(_state_last(values))


def in_parts(states: Ints, size: int) -> Iterator[Ints]:
    size = max(size, 1)
    return (states[start : start + size] for start in range(0, len(states), size))


def _sparse(*arguments: Any) -> Any:
    from scipy import sparse

    return sparse.csr_array(*arguments)


class Structure:
    """What the points of a batch share. Each table is built when it is first needed."""

    def __init__(self, model: Model) -> None:
        self.model, self.network = model, model.network.with_open_constants()
        # Built now, the network's tables are shared by every stack of it.
        self._reactions, self.slope_species = self.network.slope_places

    @cached_property
    def reduction(self) -> Reduction:
        """Its `initial` is that of some other point."""
        return self.model.reduction()

    @cached_property
    def _by_slope(self) -> Any:
        """The changes of all species in each slope's reaction."""
        return _sparse(self.network.stoichiometry)[:, self._reactions]

    @cached_property
    def to_jacobian(self) -> Any:
        """From the slopes, to the entries of the free species' Jacobian."""
        changes, n = self._by_slope[self.reduction.free].tocoo(), len(self.reduction.free)
        links = self.to_all[self.slope_species[changes.col]].tocoo()
        rows, slopes = changes.row[links.row].astype(np.int64), changes.col[links.row]
        entries = changes.data[links.row] * links.data, (rows * n + links.col, slopes)
        return _sparse(entries, (n * n, len(self._reactions)))

    @cached_property
    def to_entries(self) -> Any:
        """From the slopes, to those entries of all species' Jacobian that can be other than 0."""
        changes = self._by_slope.tocoo()
        places = self.slope_species[changes.col] * self.network.n_species + changes.row
        distinct, rows = np.unique(places, return_inverse=True)
        return _sparse((changes.data, (rows, changes.col)), (len(distinct), len(self._reactions)))

    @cached_property
    def to_diagonal(self) -> Any:
        """From the slopes, to the diagonal of that Jacobian."""
        species = self.slope_species
        weights = self.network.stoichiometry[species, self._reactions]
        shape = self.network.n_species
        return _sparse((weights, (species, np.arange(len(species)))), (shape, len(species)))

    @cached_property
    def to_responses(self) -> Any:
        """From changes of the fluxes, one for each slope, to those of all species' turnovers."""
        return abs(self._by_slope)

    @cached_property
    def to_changes(self) -> Any:
        """From the fluxes, to the drifts of all species."""
        return _sparse(self.network.stoichiometry)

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


def kept_by_structure(make: Callable[[Model], Shared]) -> Callable[[Model], Shared]:
    """`make`, called once for each of the latest few structures."""
    kept: dict[Hashable, Shared] = {}

    def shared(model: Model) -> Shared:
        # A pathway has free species of its own choice.
        key = type(model.definition).__name__, model.network.structure()
        kept[key] = found = kept.pop(key, None) or make(model)
        if len(kept) > _MOST_KEPT:
            del kept[next(iter(kept))]
        return found

    return shared


_shared_structure = kept_by_structure(Structure)


def _species_last(counts: Floats) -> Floats:
    return counts.transpose(*range(1, counts.ndim), 0)


def _state_last(values: Floats) -> Floats:
    return values.transpose(-1, *range(values.ndim - 1))


class Kinetics:
    """At first there is one state for each point. Counts are by species, any axes, and state."""

    def __init__(self, batch: Batch) -> None:
        self.model = model = batch.models[0]
        is_small = model.n_species <= _MOST_KEPT_SPECIES
        self.structure = _shared_structure(model) if is_small else Structure(model)
        self._batch = batch
        self.points: Ints = np.arange(len(batch))
        self.rates, self.values = batch.rates.T.copy(), batch.values.T.copy()

    def __len__(self) -> int:
        return len(self.points)

    def of(self, states: Ints) -> "Kinetics":
        kept = copy(self)
        kept.rates, kept.values = self.rates.take(states, -1), self.values.take(states, -1)
        kept.points = self.points[states]
        vars(kept).pop("stacked", None)
        return kept

    @cached_property
    def stacked(self) -> Network:
        """For counts whose last axes are the state and the species."""
        return self.structure.network.stacked(self.rates.T, self.values.T)

    @property
    def batch(self) -> Batch:
        """With a point for each state."""
        is_whole = np.array_equal(self.points, np.arange(len(self._batch)))
        return self._batch if is_whole else self._batch.part(self.points)

    @property
    def initial(self) -> Floats:
        return self._batch.initial.T.take(self.points, -1)

    def parts(self, states: Ints) -> Iterator[Ints]:
        """Few enough of these at a time to work on each species of each."""
        n_species, n_reactions = self.model.n_species, self.model.n_reactions
        n_counts = min(_MOST_COUNTS, _MOST_ENTRIES // (n_species + n_reactions))
        return in_parts(states, n_counts // n_species)

    def fluxes(self, counts: Floats, falling: bool = False) -> Floats:
        return _state_last(self.stacked.fluxes(_species_last(counts), falling=falling))

    def slopes(self, counts: Floats, falling: bool = False) -> Floats:
        """Of the fluxes, at the network's `slope_places`."""
        return self.stacked.flux_slopes(counts.T, falling)[2].T

    def jacobians(self, counts: Floats, falling: bool = False) -> Floats:
        """Of the free species."""
        n, slopes = len(self.structure.reduction.free), self.slopes(counts, falling)
        return (self.structure.to_jacobian @ slopes).reshape(n, n, counts.shape[-1])

    def observe(self, counts: Floats) -> Floats:
        """The observed species and then the observables."""
        return _state_last(self.stacked.observe(_species_last(counts)))

    def observed_slopes(self, counts: Floats) -> Floats:
        """Of the same, by each species."""
        observed, laws = self.model.observed, self.stacked.laws
        slopes = np.zeros((self.model.n_observed, *counts.shape))
        slopes[np.arange(len(observed)), observed] = 1
        if laws and laws.observables:
            gradients = laws.observable_gradients
            rows, species = gradients.places
            slopes[len(observed) + rows, species] = gradients.at(counts.T, laws.variables).T
        return slopes
