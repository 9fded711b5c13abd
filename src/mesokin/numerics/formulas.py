"""Formulas of the counts and of time, as one graph of operations. No text is ever run as code.

Constants are kept apart from the graph, so that all points of a sweep have the same graph.
Truth values are 0 and 1.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from mesokin.numerics import evaluation
from mesokin.numerics.operations import LEAVES as LEAVES
from mesokin.numerics.operations import OPERATIONS as OPERATIONS
from mesokin.numerics.operations import Floats as Floats
from mesokin.numerics.operations import Ints as Ints
from mesokin.numerics.tape import Tape

_MOST_STAGES = 250
"""The most calls of numpy in one evaluation. A deeper graph is quicker state by state."""
_MOST_LEAVES_KEPT = 64
"""For each node. A long sum would otherwise keep every one of its partial sums' leaves."""

COMPARISONS = ("less", "less_equal", "equal")
STEPS = (*COMPARISONS, "floor")
"""The operations whose value jumps."""

CONSTANT_ERROR = 3e-14
"""The relative error of a fractional constant: files hold 15 digits, and a few are multiplied."""


def is_whole(value: float) -> bool:
    return abs(value) < 2**53 and value % 1 == 0


class Node(NamedTuple):
    """The arguments of an operation are earlier nodes."""

    operation: str
    arguments: tuple[int, ...]


Graph = tuple[Node, ...]


def check(graph: Graph) -> None:
    """Raises a ValueError unless the graph has known operations, each of earlier nodes."""
    for index, (operation, arguments) in enumerate(graph):
        if operation in LEAVES:
            is_sound = len(arguments) == 1 and arguments[0] >= 0
        else:
            is_sound = operation in OPERATIONS and len(arguments) == OPERATIONS[operation].arity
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


@lru_cache(maxsize=8)
def _tapes_of(graph: Graph) -> dict[tuple[int, ...], tuple[Tape, Ints]]:
    """By roots: their tape and their slots. All the points of a sweep share them."""
    return {}


@dataclass(frozen=True, eq=False)
class Formulas:
    graph: Graph
    constants: Floats
    """For `evaluate` alone, they may also have a row for each state."""

    def tape(self, roots: Sequence[int], **options: Any) -> Tape:
        """A tape that computes these nodes. The options are those of `Tape`."""
        return Tape({node: self.graph[node] for node in needed(self.graph, roots)}, **options)

    @cached_property
    def _tapes(self) -> dict[tuple[int, ...], tuple[Tape, Ints]]:
        return _tapes_of(self.graph)

    def tape_and_slots(self, roots: tuple[int, ...]) -> tuple[Tape, Ints]:
        """As `tape`, but made only once, and with the roots' slots."""
        if roots not in self._tapes:
            tape = self.tape(roots)
            self._tapes[roots] = tape, tape.slots_of(roots)
        return self._tapes[roots]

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
        (tape, slots), state = self.tape_and_slots(roots), (counts, variables, time)
        is_deep = len(tape.stages) + len(tape.operations.intersection(LEAVES)) > _MOST_STAGES
        if is_deep and self.constants.ndim == 1:
            return evaluation.by_state(tape, self.constants, state, slots, has_unknowns)
        return evaluation.with_numpy(tape, self.constants, state, has_unknowns)[..., slots]

    def compute(
        self, roots: tuple[int, ...], counts: Floats, variables: Floats, time: Floats | float
    ) -> Floats:
        """As `evaluate`, but with the C library's functions, so that `bound` holds to the bit."""
        tape, slots = self.tape_and_slots(roots)
        return evaluation.by_state(tape, self.constants, (counts, variables, time), slots, False)

    def bound(self, nodes: Sequence[int], given: Mapping[int, Floats]) -> dict[int, Floats]:
        """Bounds by node: two rows, the lower and the upper, with a column for each span.

        `nodes` are operations in rising order, whose arguments are among them or are `given`.
        The result has both.
        """
        tape, slots = self.tape_and_slots((*nodes, *given))
        inputs = slots[len(nodes) :], np.array([*given.values()])
        found = evaluation.by_span(tape, slots[: len(nodes)], *inputs)
        return dict(zip(nodes, found, strict=True)) | dict(given)

    def bound_in_time(self, root: int, counts: Floats, variables: Floats, edges: Floats) -> Floats:
        """As `bound`, between each two neighbouring times of `edges`, in one state."""
        nodes, span = needed(self.graph, [root]), np.array([edges[:-1], edges[1:]])
        leaves = tuple(node for node in nodes if self.graph[node].operation in LEAVES)
        states = np.broadcast_to(counts, (*span.shape, len(counts)))
        ends = np.moveaxis(self.evaluate(leaves, states, variables, span), -1, 0)
        given = dict(zip(leaves, ends, strict=True))
        return self.bound([node for node in nodes if node not in given], given)[root]

    @cached_property
    def _leaves(self) -> list[frozenset[Node] | None]:
        """By node, the leaves that it reads, other than constants. None stands for many."""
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
