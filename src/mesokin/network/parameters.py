"""A network's rates and initial state as formulas of its parameters, and their derivatives."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mesokin.network.reactions import Floats, Ints, Network
from mesokin.numerics.derivatives import Derivatives, differentiate
from mesokin.numerics.formulas import Formulas


@dataclass(frozen=True, eq=False)
class ParameterFormulas:
    """In the graph, the parameters are further variables, after those that events assign to.

    Each derivative has the parameters along its last axis.
    """

    network: Network
    """At `values`."""
    names: tuple[str, ...]
    values: Floats
    formulas: Formulas
    rates: tuple[int, ...]
    """By reaction, the node of its rate constant if it is mass action, or else of its law."""
    observables: tuple[int, ...]
    start: tuple[int, ...]
    """The nodes of the initial counts before they are rounded, and then of the variables."""

    @cached_property
    def rate_gradients(self) -> Derivatives:
        return differentiate(self.formulas, self.rates, 1, by="variable")

    @cached_property
    def _observable_gradients(self) -> Derivatives:
        return differentiate(self.formulas, self.observables, 1, by="variable")

    def _matrix(
        self,
        gradients: Derivatives,
        n_rows: int,
        counts: Floats | Ints,
        time: float = 0,
        variables: Floats | None = None,
    ) -> Floats:
        if variables is None:
            variables = self.network.laws.variables if self.network.laws else np.zeros(0)
        inputs = np.concatenate([variables, self.values])
        matrix = np.zeros((*counts.shape[:-1], n_rows, len(inputs)))
        rows, columns = gradients.places
        matrix[..., rows, columns] = gradients.at(counts.astype(np.float64), inputs, time)
        return matrix[..., len(variables) :]

    def of_propensities(
        self, counts: Floats | Ints, time: float = 0, variables: Floats | None = None
    ) -> Floats:
        """Shaped (..., reaction, parameter), for counts shaped (..., species)."""
        products = self.network.reactant_products(counts, falling=True)
        factors = np.where(self.network.has_law, products > 0, products)[..., None]
        return factors * self._matrix(self.rate_gradients, len(self.rates), counts, time, variables)

    def of_fluxes(self, counts: Floats, time: float = 0, variables: Floats | None = None) -> Floats:
        """Likewise, of the macroscopic laws."""
        products = self.network.reactant_products(counts, falling=False)
        factors = np.where(self.network.has_law, 1, products)[..., None]
        return factors * self._matrix(self.rate_gradients, len(self.rates), counts, time, variables)

    def of_observables(
        self, counts: Floats | Ints, time: float = 0, variables: Floats | None = None
    ) -> Floats:
        gradients = self._observable_gradients
        return self._matrix(gradients, len(self.observables), counts, time, variables)

    def of_start(self) -> Floats:
        """One row for each species' initial count, and then for each variable's first value."""
        gradients = differentiate(self.formulas, self.start, 1, by="variable")
        return self._matrix(gradients, len(self.start), self.network.initial)
