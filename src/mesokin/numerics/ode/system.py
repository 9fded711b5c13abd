"""Differential equations as data, so that one compilation of the integrator serves them all.

The unknowns come in blocks, and the derivatives of a block read no later one. So Newton's
iteration takes one block after another, and needs only each block's own sparse Jacobian.
The first block is called the counts.
"""

from collections import defaultdict
from collections.abc import Sequence
from itertools import accumulate, chain
from typing import NamedTuple

import numpy as np

from mesokin.numerics.ode.program import Program, ProgramBuilder, table
from mesokin.numerics.operations import Floats
from mesokin.numerics.sparse_lu import Indices, Pattern, pattern_of

DERIVATIVES, JACOBIAN, DIAGONAL, WATCHED, FIRST_BLOCK = range(1, 6)
"""The parts of a system's program."""


class Block(NamedTuple):
    derivatives: list[int]
    """Slots."""
    slopes: list[tuple[int, int, int]]
    """The row, the column and the slot of each term of its Jacobian, among all unknowns."""


class Floors(NamedTuple):
    """The floor of an unknown is the geometric mean of those of two groups of counts.

    A group's is the least of its counts'. A count's is as given, or a share of the count itself.
    """

    groups: Sequence[Sequence[int]]
    pairs: Sequence[tuple[int, int]]
    share: float


class Layout(NamedTuple):
    derivatives: Indices
    diagonal: Indices
    """By unknown: the slots of its derivative, and of that one's slope by the unknown itself."""
    slopes: Indices
    """As in `Block`, with the place in the factors."""
    edges: Indices
    """Between the blocks."""
    watched: Indices
    members: Indices
    """Rows of a group and one of its counts."""
    pairs: Indices
    share: float
    first_variable: int


class System(NamedTuple):
    program: Program
    pattern: Pattern
    layout: Layout
    values: Floats
    """By slot, with the constants filled in."""

    @property
    def size(self) -> int:
        return len(self.layout.derivatives)

    def floors(self, of_counts: Floats) -> Floats:
        """For each unknown."""
        groups, counts = self.layout.members.T
        least = np.full(groups.max(initial=0) + 1, np.inf)
        np.minimum.at(least, groups, of_counts[counts])
        return np.sqrt(least)[self.layout.pairs].prod(axis=1)


def system_of(
    builder: ProgramBuilder, blocks: Sequence[Block], floors: Floors, watched: Sequence[int] = ()
) -> System:
    """The slots that are `watched` can be followed between the output times too."""
    derivatives = [slot for block in blocks for slot in block.derivatives]
    slopes = [slope for block in blocks for slope in block.slopes]
    own = defaultdict(list)
    for row, column, slot in slopes:
        if row == column:
            own[row].append((1.0, slot, builder.one))
    diagonal = [builder.total(own[row]) for row in range(len(derivatives))]
    wanted = derivatives, [slot for *_, slot in slopes], diagonal, watched
    program, values = builder.finish([*wanted, *(block.derivatives for block in blocks)])

    edges = [0, *accumulate(len(block.derivatives) for block in blocks)]
    entries = table(slopes, 3).astype(np.int64)
    pattern, places = pattern_of(entries[:, 0], entries[:, 1], edges)
    members = chain.from_iterable(
        ((number, count) for count in group) for number, group in enumerate(floors.groups)
    )
    layout = Layout(
        np.array(derivatives, np.uint32), np.array(diagonal, np.uint32),
        np.column_stack([entries, places]).astype(np.uint32), np.array(edges, np.uint32),
        np.array(watched, np.uint32), table([*members], 2), table(floors.pairs, 2),
        float(floors.share), builder.tape.first_variable,
    )  # fmt: skip
    return System(program, pattern, layout, values)
