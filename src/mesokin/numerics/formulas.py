"""Formulas of the counts and of time, as one checked graph of operations. None is ever text.

Constants are kept apart from the graph, so that all points of a sweep have the same graph.
Truth values are 0 and 1.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mesokin.numerics import deep_formulas

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

_MOST_STAGES = 250
"""Of numpy's. A deeper graph is worth loading a compiled loop for."""
_MOST_LEAVES_KEPT = 64
"""For each node. A long sum would otherwise keep every one of its beginnings."""


def _gamma(values: Floats) -> Floats:
    from scipy.special import gamma

    return gamma(values)


LEAVES = ("constant", "count", "variable", "time")
"""A leaf's one argument is an index. A variable is a parameter that events assign to."""

STEPS = ("less", "less_equal", "equal", "floor")
"""The operations whose value jumps."""

OPERATIONS: dict[str, tuple[int, Callable[..., Any]]] = {
    "add": (2, np.add),
    "subtract": (2, np.subtract),
    "multiply": (2, np.multiply),
    "divide": (2, np.divide),
    "power": (2, np.power),
    "less": (2, np.less),
    "less_equal": (2, np.less_equal),
    "equal": (2, np.equal),
    "choose": (3, lambda condition, yes, no: np.where(condition != 0, yes, no)),
    "gamma": (1, _gamma),
    **{
        name: (1, getattr(np, name))
        for name in (
            *("exp", "log", "floor", "sin", "cos", "tan", "sinh", "cosh", "tanh"),
            *("arcsin", "arccos", "arctan", "arcsinh", "arccosh", "arctanh"),
        )
    },
}
"""By name: the number of arguments, and what it does to arrays."""


CONSTANT_ERROR = 3e-14
"""Relative, of a constant that is not whole: files hold 15 digits, and a few are multiplied."""


def is_whole(value: float) -> bool:
    return abs(value) < 2**53 and value % 1 == 0


def _knowing_zeros(operation: str, *inputs: Floats) -> Floats:
    """As `OPERATIONS`, where NaN is a value that is not known: 0 times it is still 0."""
    result = OPERATIONS[operation][1](*inputs)
    if operation == "choose":
        condition, yes, no = inputs
        return np.where(np.isnan(condition) & (yes != no), np.nan, result)
    result = np.where(np.isnan(inputs).any(axis=0), np.nan, result)
    if operation in ("multiply", "divide"):
        is_zero = (inputs[0] == 0) | ((inputs[1] == 0) & (operation == "multiply"))
        return np.where(is_zero, 0, result)
    return result


class Node(NamedTuple):
    """The arguments of an operation are earlier nodes."""

    operation: str
    arguments: tuple[int, ...]


Graph = tuple[Node, ...]


def check(graph: Graph) -> None:
    for index, (operation, arguments) in enumerate(graph):
        if operation in LEAVES:
            is_sound = len(arguments) == 1 and arguments[0] >= 0
        else:
            is_sound = operation in OPERATIONS and len(arguments) == OPERATIONS[operation][0]
            is_sound &= all(0 <= argument < index for argument in arguments)
        if not is_sound:
            raise ValueError(f"node {index} of a formula is malformed")


def needed(graph: Sequence[Node], roots: Sequence[int]) -> list[int]:
    """The nodes that the roots are computed from, themselves included, in order."""
    wanted = set(roots)
    waiting = list(wanted)
    while waiting:
        operation, arguments = graph[waiting.pop()]
        if operation not in LEAVES:
            waiting += [argument for argument in arguments if argument not in wanted]
            wanted.update(arguments)
    return sorted(wanted)


class _Stage(NamedTuple):
    """Nodes of one operation whose arguments are all known."""

    operation: str
    places: Ints
    arguments: Ints


class _Schedule(NamedTuple):
    size: int
    stages: list[_Stage]
    results: Ints
    tape: Ints | None = None
    """In place of the stages of a deep graph."""


def _schedule(graph: Graph, roots: tuple[int, ...]) -> _Schedule:
    place = {index: number for number, index in enumerate(needed(graph, roots))}
    depths: dict[int, int] = {}
    groups: dict[tuple[int, str], list[tuple[int, ...]]] = defaultdict(list)
    for index in place:
        operation, arguments = graph[index]
        depths[index] = 0
        if operation not in LEAVES:
            depths[index] = 1 + max(depths[argument] for argument in arguments)
            arguments = tuple(place[argument] for argument in arguments)
        groups[depths[index], operation].append((place[index], *arguments))
    results = np.array([place[root] for root in roots], dtype=np.int64)
    if len(groups) > _MOST_STAGES:
        # An operation repeats its last argument in the slots that it does not use.
        tape: list[list[int]] = [[]] * len(place)
        for (_, operation), rows in groups.items():
            for node, *rest in rows:
                tape[node] = [deep_formulas.CODES[operation], *rest, rest[-1], rest[-1]][:4]
        return _Schedule(len(place), [], results, np.array(tape, dtype=np.int64))
    tables = [(operation, np.array(rows).T) for (_, operation), rows in sorted(groups.items())]
    stages = [_Stage(operation, table[0], table[1:]) for operation, table in tables]
    return _Schedule(len(place), stages, results)


@lru_cache(maxsize=8)
def _schedules_of(graph: Graph) -> dict[tuple[int, ...], _Schedule]:
    """Shared by all the points of a sweep."""
    return {}


@dataclass(frozen=True, eq=False)
class Formulas:
    graph: Graph
    constants: Floats

    @cached_property
    def _schedules(self) -> dict[tuple[int, ...], _Schedule]:
        return _schedules_of(self.graph)

    def evaluate(
        self,
        roots: tuple[int, ...],
        counts: Floats | Ints,
        variables: Floats,
        time: Floats | float,
        has_unknowns: bool = False,
    ) -> Floats:
        """The roots' values along the last axis, which holds the species in `counts`.

        `variables` has the variables on its last axis. Its other axes, and `time`, broadcast
        against those of `counts`. What cannot be computed is NaN or infinite. With
        `has_unknowns`, a count of NaN may be anything, and so may a result of NaN.
        """
        if roots not in self._schedules:
            self._schedules[roots] = _schedule(self.graph, roots)
        schedule = self._schedules[roots]
        if schedule.tape is not None:
            state = np.asarray(counts, float), np.asarray(variables), np.asarray(time)
            tape, results = schedule.tape, schedule.results
            return deep_formulas.walk(tape, results, self.constants, state, has_unknowns)
        sources = {"constant": self.constants, "count": counts, "variable": variables}
        values = np.empty((*counts.shape[:-1], schedule.size))
        with np.errstate(all="ignore"):
            for operation, places, arguments in schedule.stages:
                if operation == "time":
                    values[..., places] = np.asarray(time)[..., None]
                elif operation in LEAVES:
                    values[..., places] = sources[operation][..., arguments[0]]
                elif has_unknowns:
                    inputs = [values[..., row] for row in arguments]
                    values[..., places] = _knowing_zeros(operation, *inputs)
                else:
                    inputs = [values[..., row] for row in arguments]
                    values[..., places] = OPERATIONS[operation][1](*inputs)
        return values[..., schedule.results]

    @cached_property
    def _leaves(self) -> list[frozenset[Node] | None]:
        """By node: those under it that are no constants. None stands for many."""
        found: list[frozenset[Node] | None] = []
        for node in self.graph:
            if node.operation in LEAVES:
                found.append(frozenset([node] if node.operation != "constant" else []))
                continue
            parts = [each for index in node.arguments if (each := found[index]) is not None]
            leaves = frozenset().union(*parts)
            is_kept = len(parts) == len(node.arguments) and len(leaves) <= _MOST_LEAVES_KEPT
            found.append(leaves if is_kept else None)
        return found

    def is_linear(self, root: int) -> bool:
        """Whether a node is a sum of counts times constants, by its form alone."""
        of_counts: set[int] = set()
        for index in needed(self.graph, [root]):
            operation, arguments = self.graph[index]
            varying = [] if operation in LEAVES else [a for a in arguments if a in of_counts]
            if varying or operation == "count":
                of_counts.add(index)
            if operation in ("add", "subtract"):
                continue
            is_scaling = (operation == "multiply" and len(varying) == 1) or (
                operation == "divide" and arguments[1] not in of_counts
            )
            if varying and not is_scaling:
                return False
        return True

    def reads(self, root: int, leaf: str = "count") -> list[int]:
        """The indices of the leaves of one kind that a node depends on."""
        if (leaves := self._leaves[root]) is None:
            under = (self.graph[index] for index in needed(self.graph, [root]))
            leaves = self._leaves[root] = frozenset(n for n in under if n.operation in LEAVES[1:])
        return sorted(node.arguments[0] for node in leaves if node.operation == leaf)
