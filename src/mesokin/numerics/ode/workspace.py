"""All that the integrator keeps between two steps, so that it can stop after any of them."""

import math
from typing import NamedTuple

import numpy as np

from mesokin.compiling import inlined
from mesokin.numerics.ode.system import System
from mesokin.numerics.operations import Floats

# The places in `Workspace.numbers`. A caller sets those of the first two lines.
TOLERANCE, END, ORIGIN, LAST_SMOOTH, LONGEST_FIRST, MOST_STEPS = range(6)
KEEPS_PEAKS, KEEPS_SIGNS, MOST_YIELD, ONLY_IMPLICIT, READS_TIME = range(6, 11)
POINT, N_STEPS, N_FILLED, TIME_NOW, TIME_BEFORE, STEP, NEXT_STEP = range(11, 18)
ORDER, EQUAL_STEPS, FACTORED_FOR, FACTORS_AGE, FASTEST, MISFITS = range(18, 24)
UNCHECKED, CHECKED_AT, LARGEST_COUNT, LARGEST_WATCHED, N_NUMBERS = range(24, 29)

N_ROWS = 8
"""Of the interpolant: its degree is 7 at most."""


class Workspace(NamedTuple):
    numbers: Floats
    """Times are counted from `ORIGIN`. `ORDER` is that of BDF, or 0 for the explicit method."""
    values: Floats
    """By slot."""
    state: Floats
    tolerances: Floats
    """By unknown: the error that a step may make."""
    rows: Floats
    """The interpolant of the last step, by row and unknown. For BDF, the backward differences."""
    stages: Floats
    """The explicit method's derivatives, by unknown and stage."""
    factors: Floats
    trial_factors: Floats
    change: Floats
    spare: Floats
    """Both by unknown, and free for any use."""
    rates: Floats
    """By block: how quickly Newton's iteration converges."""
    since: Floats
    """By count: when it was last seen to be 0, or over its floor."""
    highest: Floats
    """The largest size so far of all that is watched."""
    log: Floats
    """By step of the last call: its `numbers`, `state` and `rows`. Only the driver keeps one."""


def new_workspace(system: System, n_logged: int) -> Workspace:
    size, n_entries = system.size, len(system.pattern.columns)
    shapes = size, size, (N_ROWS, size), (size, 16), n_entries, n_entries, size, size + N_ROWS
    others = len(system.layout.edges), system.program.n_counts, len(system.layout.watched)
    log = n_logged, N_NUMBERS + (1 + N_ROWS) * size
    arrays = (np.zeros(shape) for shape in (*shapes, *others, log))
    return Workspace(np.zeros(N_NUMBERS), system.values.copy(), *arrays)


@inlined
def worse(error: float, other: float) -> float:
    """The larger, where one that is no number counts as infinite."""
    if other <= error:
        return error
    return other if other > error else math.inf


@inlined
def clock(numbers: Floats, since_origin: float) -> float:
    """The time that the equations read."""
    return min(numbers[ORIGIN] + since_origin, numbers[LAST_SMOOTH])


@inlined
def step_ratio(error: float, order: float) -> float:
    """Of the next step to the last, whose error goes with that power of its length."""
    # A quarter of the tolerance is aimed at, so that few steps are rejected.
    return max(0.1, min(10.0, math.pow(4 * error + 1e-300, -1 / order)))


@inlined
def is_too_short(numbers: Floats, step: float) -> bool:
    return step < 4e-16 * numbers[TIME_NOW] + 1e-300
