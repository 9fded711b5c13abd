"""The clock's tables. A replica's memory is the interpreter's, so either can go on with a run."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mesokin.network import Floats, Ints
from mesokin.ssa.timing import Inputs, Timing

# The columns of `Outline.watched`.
WATCHED_EVENT, WATCHED_SLOT, IS_WHOLE_TRIGGER = range(3)

# A plan holds from a start to an end, for all replicas that have its key: their variables, and two
# numbers for each watched condition. The inputs follow, in the order of `Legs.inputs`.
PLAN_START, PLAN_END, PLAN_CHANGE, PLAN_KEY = range(4)
_MOST_PLANS = 32
"""Replicas that their own events hold back are spread over about so many legs."""

# The entries of `Board.tally`.
N_PLANS, LATEST_PLAN, TAKEN, N_RUNNING, N_TRIGGERED, N_IN_DOUBT, N_PAUSED = range(N_TALLIES := 7)

# The bits of a replica's flags.
HAS_LEG, ENDS_IN_EVENT, ENDS_AT_STOP, NEEDS_INTERPRETER = 1, 2, 4, 8


class Outline(NamedTuple):
    """A model's `Timing` and a kernel's `Inputs`, in the slots of the interpreter's program."""

    watched: Ints
    count_events: Ints
    switches: Ints
    fixed: Ints
    moving: Ints
    n_variables: int
    spare_share: float


class Board(NamedTuple):
    """What the clock keeps from one leg to the next, within one call of a kernel."""

    plans: Floats
    flags: Ints
    tally: Ints


def nodes_of(timing: Timing, inputs: Inputs) -> list[int]:
    """Those that need slots."""
    return [*(node for _, node in timing.watched), *timing.switches, *inputs.fixed, *inputs.moving]


def outline_of(
    timing: Timing, inputs: Inputs, spare_share: float, slots: Mapping[int, int]
) -> Outline:
    def in_slots(nodes: Sequence[int]) -> Ints:
        return np.array([slots[node] for node in nodes], dtype=np.int64)

    watched = [(e, slots[node], e not in timing.count_events) for e, node in timing.watched]
    return Outline(
        watched=np.array(watched, dtype=np.int64).reshape(-1, 3),
        count_events=np.array(timing.count_events, dtype=np.int64),
        switches=in_slots(timing.switches),
        fixed=in_slots(inputs.fixed),
        moving=in_slots(inputs.moving),
        n_variables=len(timing.laws.variables),
        spare_share=spare_share,
    )


def empty_board(outline: Outline, replicas: int) -> Board:
    key = outline.n_variables + 2 * len(outline.watched)
    width = PLAN_KEY + key + len(outline.fixed) + 2 * len(outline.moving)
    flags, tally = np.zeros(replicas, dtype=np.int64), np.zeros(N_TALLIES, dtype=np.int64)
    return Board(np.zeros((_MOST_PLANS, width)), flags, tally)
