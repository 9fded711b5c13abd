"""Building a formula graph node by node."""

from collections.abc import Sequence

import numpy as np

from mesokin.numerics.formulas import (
    CONSTANT_ERROR,
    LEAVES,
    OPERATIONS,
    STEPS,
    Floats,
    Formulas,
    Node,
    check,
    is_whole,
    needed,
)


def _of_constants(operation: str, values: Floats) -> float:
    """As `OPERATIONS`, where numbers that differ by rounding alone are equal."""
    if operation in (*STEPS, "add", "subtract"):
        first = values[0]
        other = np.rint(first) if operation == "floor" else values[1]
        sign = -1 if operation == "add" else 1
        margin = 2 * CONSTANT_ERROR * abs(first)
        if abs(first - sign * other) < margin and not (is_whole(first) and is_whole(other)):
            values = np.array([sign * other, other][: len(values)])
    return float(OPERATIONS[operation][1](*values))


class Builder:
    """Makes `Formulas`. It computes what is constant at once, and shares equal nodes."""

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
        self._constants.append(float(value))
        return self.leaf("constant", len(self._constants) - 1)

    def value(self, index: int) -> float | None:
        """Of a constant; None for any other node."""
        operation, arguments = self._graph[index]
        return self._constants[arguments[0]] if operation == "constant" else None

    def apply(self, operation: str, *arguments: int) -> int:
        values = [self.value(argument) for argument in arguments]
        if operation == "choose" and values[0] is not None:
            return arguments[1] if values[0] else arguments[2]
        if None in values:
            return self._add(Node(operation, arguments))
        with np.errstate(all="ignore"):
            return self.constant(_of_constants(operation, np.array(values)))

    def copy_in(self, formulas: Formulas, roots: Sequence[int]) -> list[int]:
        """Nodes of another graph, and their places in this one."""
        new: dict[int, int] = {}
        for index in needed(formulas.graph, roots):
            operation, arguments = formulas.graph[index]
            if operation == "constant":
                new[index] = self.constant(formulas.constants[arguments[0]])
            elif operation in LEAVES:
                new[index] = self.leaf(operation, arguments[0])
            else:
                new[index] = self.apply(operation, *(new[argument] for argument in arguments))
        return [new[root] for root in roots]

    def constant_nodes(self, roots: Sequence[int]) -> list[int]:
        """Those that `finish` keeps, in the order of its constants."""
        return [node for node in needed(self._graph, roots) if self.value(node) is not None]

    def finish(self, roots: Sequence[int]) -> tuple[Formulas, tuple[int, ...]]:
        """Only what the roots need, and their places in it."""
        graph: list[Node] = []
        constants: list[float] = []
        place: dict[int, int] = {}
        for index in needed(self._graph, roots):
            operation, arguments = self._graph[index]
            if operation == "constant":
                constants.append(self._constants[arguments[0]])
                arguments = (len(constants) - 1,)
            elif operation not in LEAVES:
                arguments = tuple(place[argument] for argument in arguments)
            place[index] = len(graph)
            graph.append(Node(operation, arguments))
        check(tuple(graph))
        return Formulas(tuple(graph), np.array(constants)), tuple(place[root] for root in roots)
