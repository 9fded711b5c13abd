"""The time integrals that a steady-state simulation collects, and their order."""

from functools import cached_property

import numpy as np

from mesokin.network.reactions import NO_SPECIES, Floats, Ints, Network


class Moments:
    """Rows: time, each count, each nonlinear reaction's combinations, each observed square.

    A reaction with a law counts as nonlinear. The observables' squares follow the species', and
    their own values come last.
    """

    def __init__(self, network: Network) -> None:
        self.network = network
        self.nonlinear = np.flatnonzero((network.orders > 1) | network.has_law)
        self.counts = slice(1, 1 + network.n_species)
        self.products = slice(self.counts.stop, self.counts.stop + len(self.nonlinear))
        self.squares = slice(self.products.stop, self.products.stop + network.n_observed)
        n_observables = network.n_observed - len(network.observed)
        self.size: int = self.squares.stop + n_observables
        self._observed_rows = np.append(
            network.observed + 1, np.arange(self.squares.stop, self.size)
        )

    @cached_property
    def reaction_rows(self) -> Ints:
        """The row that, times its rate, integrates each reaction's propensity."""
        first = self.network.reactants[:, 0]
        rows = np.where(first == NO_SPECIES, 0, first + 1)
        rows[self.nonlinear] = np.arange(self.products.start, self.products.stop)
        return rows

    def of_states(self, counts: Floats | Ints) -> Floats:
        """The sums of each column of `counts`, held for unit time."""
        network = self.network
        products, observed = network.combinations(counts.T).T, network.observe(counts.T).T
        observables = observed[len(network.observed) :]
        rows = [counts, products[self.nonlinear], np.square(observed), observables]
        return np.concatenate([np.ones((1, *counts.shape[1:])), *rows])

    def observed_counts(self, sums: Floats) -> Floats:
        return sums[self._observed_rows]

    def expected_firings(self, sums: Floats) -> Floats:
        return self.network.rates[:, None] * sums[self.reaction_rows]


class CrossMoments:
    """Rows that may follow `Moments`: each free count, less its centre, times each factor.

    The factors are the rows of `Moments` that propensities are made of.
    """

    def __init__(self, moments: Moments, free: Ints, typical: Floats) -> None:
        self.free, self.centre = free, np.rint(typical[free])
        self.factors, self.reaction_factors = np.unique(moments.reaction_rows, return_inverse=True)
        self.size = len(free) * len(self.factors)
