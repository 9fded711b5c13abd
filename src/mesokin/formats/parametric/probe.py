"""A law's values at a few states, which tell the species that it vanishes with."""

from collections.abc import Sequence

import numpy as np

from mesokin.network import Floats
from mesokin.numerics.builder import Builder
from mesokin.numerics.formulas import LEAVES, OPERATIONS
from mesokin.numerics.tracing import computed, recorded, vector


def _operated(operation: str, *inputs: Floats) -> Floats:
    return np.asarray(OPERATIONS[operation][1](*inputs), dtype=np.float64)


def _counts(initial: float, species: int, n_species: int) -> Floats:
    counts = np.full(n_species + 1, max(initial, 1.0))
    counts[species] = 0
    return counts


def _entry(values: Floats, state: int) -> float:
    return float(values[state])


class Probe:
    """The states are the initial one with nothing absent, and that without each species in turn."""

    def __init__(
        self, builder: Builder, initial: Sequence[float], variables: Sequence[float]
    ) -> None:
        self._builder, self._initial, self._variables = builder, initial, variables
        self._values: list[Floats] = []

    def _compute(self, node: int) -> Floats:
        operation, arguments = self._builder.node(node)
        if operation not in LEAVES:
            return computed(_operated, operation, *(self._values[each] for each in arguments))
        (index,) = arguments
        if operation == "count":
            return computed(_counts, self._initial[index], index, len(self._initial))
        if operation == "variable":
            return vector([self._variables[index] or 1.0])
        constant = self._builder.value(node)
        return vector([1.0 if constant is None else constant])

    def _at(self, node: int) -> Floats:
        with np.errstate(all="ignore"):
            while len(self._values) <= node:
                self._values.append(self._compute(len(self._values)))
        return self._values[node]

    def reads_counts(self, node: int) -> bool:
        return len(recorded(self._at(node))) > 1

    def with_all(self, node: int) -> float:
        return computed(_entry, self._at(node), -1)

    def without(self, node: int, species: int) -> float:
        return computed(_entry, self._at(node), species if self.reads_counts(node) else 0)
