"""A formula graph as a table of instructions, and the two loops that run it: numbers and intervals.

Every value has a slot in one array: time, the counts, the variables, the constants, and then the
results of the operations. A caller fills in the inputs, runs a list of steps, and reads the slots
that it wants. The table holds no value, so it serves all points of a sweep.

`compute` and `bound` allocate nothing and are meant to be called from compiled functions. They also
run uncompiled, best on lists, with the same bits.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mesokin.compiling import inlined
from mesokin.numerics.intervals import Interval, apply_over
from mesokin.numerics.operations import CODES, LEAVES, QUICK_POWER, Floats, Ints, apply

Code = NDArray[np.uint32]
"""A row for each slot, with the columns below. Unsigned indices need no test for a sign."""
OPERATION, FIRST, SECOND, THIRD, VARIES = range(5)

Steps = NDArray[np.integer[Any]]
"""Slots of operations, each after those that it needs."""

TIME, FIRST_COUNT = 0, 1
"""The slots of time and of the first count."""


class Tape:
    """`nodes` are those of the graph that it computes, by their indices in rising order.

    The first `n_counts` counts and `n_variables` variables have slots even if no node reads them.
    With `only_time_varies`, `bound` takes all that does not read time as a single number.
    With `has_quick_powers`, powers are `QUICK_POWER`.
    """

    def __init__(
        self,
        nodes: dict[int, tuple[str, tuple[int, ...]]],
        n_counts: int = 0,
        n_variables: int = 0,
        only_time_varies: bool = False,
        has_quick_powers: bool = False,
    ) -> None:
        self.operations = {operation for operation, _ in nodes.values()}
        """The names of the operations and the kinds of leaf that it uses."""
        places = {("time", 0): TIME}
        indices = []
        for kind, least in (("count", n_counts), ("variable", n_variables), ("constant", 0)):
            read = (arguments[0] for operation, arguments in nodes.values() if operation == kind)
            indices.append(sorted({*range(least), *read}))
            places |= {(kind, index): slot for slot, index in enumerate(indices[-1], len(places))}
        self.counts, self.variables, self.constants = (np.array(i, np.int64) for i in indices)
        """The indices of the counts, variables and constants that have slots."""
        self.first_variable = FIRST_COUNT + len(self.counts)
        self.first_constant = self.first_variable + len(self.variables)
        self.first_step = len(places)

        codes = CODES | {"power": QUICK_POWER} if has_quick_powers else CODES
        rows = [(0, 0, 0, 0, slot == TIME or not only_time_varies) for slot in places.values()]
        self.slots: dict[int, int] = {}
        """The slot of each node."""
        for node, (operation, arguments) in nodes.items():
            if operation in LEAVES:
                self.slots[node] = places[operation, arguments[0]]
                continue
            self.slots[node] = len(rows)
            # An operation of fewer than three arguments repeats them.
            x, y, z = (self.slots[argument] for argument in (3 * arguments)[:3])
            rows.append((codes[operation], x, y, z, any(rows[slot][4] for slot in (x, y, z))))
        self.code: Code = np.array(rows, dtype=np.uint32)
        self.steps = np.arange(self.first_step, len(rows))
        """The slots of all operations."""

    def slots_of(self, nodes: Sequence[int]) -> Ints:
        return np.array([self.slots[node] for node in nodes], dtype=np.int64)

    def new_values(self, constants: Floats) -> Floats:
        """An array of all slots, with the constants filled in. Leading axes are kept."""
        values = np.zeros((*constants.shape[:-1], len(self.code)))
        values[..., self.first_constant : self.first_step] = constants[..., self.constants]
        return values

    @cached_property
    def stages(self) -> list[tuple[int, Ints, Ints]]:
        """Steps that numpy can take at once: their operation, slots, and 3 rows of arguments."""
        depths, groups = [0] * self.first_step, defaultdict(list)
        for operation, x, y, z, _ in self.code[self.first_step :].tolist():
            depth = 1 + max(depths[x], depths[y], depths[z])
            groups[depth, operation].append((len(depths), x, y, z))
            depths.append(depth)
        tables = [(code, np.array(rows).T) for (_, code), rows in sorted(groups.items())]
        return [(code, table[0], table[1:]) for code, table in tables]


@inlined
def compute(code: Code, steps: Steps, start: int, stop: int, values: Floats) -> None:
    """Fills the slots `steps[start:stop]` of `values`, in that order."""
    for place in range(start, stop):
        slot = steps[place]
        row = code[slot]
        x, y, z = values[row[FIRST]], values[row[SECOND]], values[row[THIRD]]
        values[slot] = apply(row[OPERATION], x, y, z)


@inlined
def _interval(code: Code, slot: int, values: Floats, bounds: Floats) -> Interval:
    if code[slot][VARIES]:
        return bounds[slot][0], bounds[slot][1]
    return values[slot], values[slot]


@inlined
def bound(code: Code, steps: Steps, start: int, stop: int, values: Floats, bounds: Floats) -> None:
    """As `compute`, for `bounds`: by slot, the least and the greatest value.

    A slot that does not vary is read from `values`.
    """
    for place in range(start, stop):
        slot = steps[place]
        row = code[slot]
        x = _interval(code, row[FIRST], values, bounds)
        y = _interval(code, row[SECOND], values, bounds)
        z = _interval(code, row[THIRD], values, bounds)
        bounds[slot][0], bounds[slot][1] = apply_over(row[OPERATION], x, y, z)
