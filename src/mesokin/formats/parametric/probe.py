"""A law's values at a few states, which tell the species that it vanishes with."""

import numpy as np

from mesokin.network import Floats
from mesokin.numerics.builder import Builder
from mesokin.numerics.formulas import LEAVES, OPERATIONS


class Probe:
    """The states are the initial one with nothing absent, and that without each species in turn."""

    def __init__(self, builder: Builder, initial: Floats, variables: Floats) -> None:
        self._builder = builder
        self._counts = np.maximum(initial, 1)
        self._variables = np.where(variables == 0, 1, variables)
        self._values: list[Floats] = []

    def _compute(self, node: int) -> Floats:
        operation, arguments = self._builder.node(node)
        if operation not in LEAVES:
            inputs = [self._values[argument] for argument in arguments]
            return np.asarray(OPERATIONS[operation][1](*inputs), dtype=np.float64)
        if operation == "count":
            values = np.full(len(self._counts) + 1, self._counts[arguments[0]])
            values[arguments[0]] = 0
            return values
        if operation == "variable":
            return np.array([self._variables[arguments[0]]])
        return np.array([1.0 if operation == "time" else self._builder.value(node)])

    def _at(self, node: int) -> Floats:
        with np.errstate(all="ignore"):
            while len(self._values) <= node:
                self._values.append(self._compute(len(self._values)))
        return self._values[node]

    def reads_counts(self, node: int) -> bool:
        return len(self._at(node)) > 1

    def with_all(self, node: int) -> float:
        return float(self._at(node)[-1])

    def without(self, node: int, species: int) -> float:
        return float(self._at(node)[species if self.reads_counts(node) else 0])
