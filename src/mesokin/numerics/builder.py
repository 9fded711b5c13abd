"""Building a formula graph node by node."""

from collections.abc import Sequence

import numpy as np

from mesokin.numerics.formulas import (
    CONSTANT_ERROR,
    LEAVES,
    OPERATIONS,
    STEPS,
    Formulas,
    Node,
    check,
    is_whole,
    needed,
)
from mesokin.numerics.tracing import Traced, computed, recorded


def folded(operation: str, *constants: float) -> float:
    """As `OPERATIONS`, where numbers that differ by rounding alone are equal."""
    values = np.array(constants)
    if operation in (*STEPS, "add", "subtract"):
        first = values[0]
        other = np.rint(first) if operation == "floor" else values[1]
        sign = -1 if operation == "add" else 1
        margin = 2 * CONSTANT_ERROR * abs(first)
        if abs(first - sign * other) < margin and not (is_whole(first) and is_whole(other)):
            values = np.array([sign * other, other][: len(values)])
    return float(OPERATIONS[operation][1](*values))


class Builder:
    """Makes `Formulas`. It computes what is constant at once, and shares equal nodes.

    A constant may be traced, and those computed from it then are too.
    """

    def __init__(self, start: Formulas | None = None) -> None:
        self._graph = list(start.graph) if start else []
        self._constants: list[float] = start.constants.tolist() if start else []
        self._index = {node: index for index, node in enumerate(self._graph)}

    def node(self, index: int) -> Node:
        return self._graph[index]

    def _add(self, node: Node) -> int:
        if node not in self._index:
            self._index[node] = len(self._graph)
            self._graph.append(node)
        return self._index[node]

    def leaf(self, kind: str, index: int = 0) -> int:
        return self._add(Node(kind, (int(index),)))

    def constant(self, value: float) -> int:
        """Always a new one: which constants happen to be equal must not shape the graph."""
        self._constants.append(value if isinstance(value, Traced) else float(value))
        return self.leaf("constant", len(self._constants) - 1)

    def value(self, index: int) -> float | None:
        """Of a constant; None for any other node."""
        operation, arguments = self._graph[index]
        return self._constants[arguments[0]] if operation == "constant" else None

    def apply(self, operation: str, *arguments: int) -> int:
        values = [self.value(argument) for argument in arguments]
        if operation == "choose" and values[0] is not None:
            return arguments[1] if values[0] else arguments[2]
        if any(value is None for value in values):
            return self._add(Node(operation, arguments))
        with np.errstate(all="ignore"):
            return self.constant(computed(folded, operation, *values))

    def copy_in(
        self,
        formulas: Formulas,
        roots: Sequence[int],
        constants: Sequence[int] = (),
        scale: float = 1,
    ) -> list[int]:
        """The places here of another graph's nodes.

        `constants` are nodes to replace its own, and `scale` multiplies each count.
        """
        new: dict[int, int] = {}
        for index in needed(formulas.graph, roots):
            operation, arguments = formulas.graph[index]
            if operation == "constant" and constants:
                new[index] = constants[arguments[0]]
            elif operation == "constant":
                new[index] = self.constant(formulas.constants[arguments[0]])
            elif operation in LEAVES:
                new[index] = self.leaf(operation, arguments[0])
                if operation == "count" and scale != 1:
                    new[index] = self.apply("multiply", self.constant(scale), new[index])
            else:
                new[index] = self.apply(operation, *(new[argument] for argument in arguments))
        return [new[root] for root in roots]

    def constant_nodes(self, roots: Sequence[int]) -> list[int]:
        """Those that `finish` keeps, in the order of its constants."""
        return [node for node in needed(self._graph, roots) if self.value(node) is not None]

    def constants(self, roots: Sequence[int]) -> list[float]:
        """The values of those. They stay traced, where `finish` has them as they were recorded."""
        nodes = self.constant_nodes(roots)
        return [self._constants[self._graph[node].arguments[0]] for node in nodes]

    def finish(self, roots: Sequence[int]) -> tuple[Formulas, tuple[int, ...]]:
        """Only what the roots need, and their places in it."""
        graph: list[Node] = []
        constants: list[float] = []
        place: dict[int, int] = {}
        for index in needed(self._graph, roots):
            operation, arguments = self._graph[index]
            if operation == "constant":
                constants.append(recorded(self._constants[arguments[0]]))
                arguments = (len(constants) - 1,)
            elif operation not in LEAVES:
                arguments = tuple(place[argument] for argument in arguments)
            place[index] = len(graph)
            graph.append(Node(operation, arguments))
        check(tuple(graph))
        return Formulas(tuple(graph), np.array(constants)), tuple(place[root] for root in roots)
