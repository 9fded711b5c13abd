"""Between two calls of a fast kernel: close each replica's leg, and open its next one."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numpy as np

from mesokin.compiling import compile_function, compiled, inlined
from mesokin.network import Floats, Ints
from mesokin.ssa.codegen.addresses import address_of
from mesokin.ssa.codegen.clock.layout import (
    ENDS_AT_STOP,
    ENDS_IN_EVENT,
    HAS_LEG,
    LATEST_PLAN,
    N_IN_DOUBT,
    N_PAUSED,
    N_RUNNING,
    N_TRIGGERED,
    NEEDS_INTERPRETER,
    PLAN_CHANGE,
    PLAN_END,
    TAKEN,
    Board,
    Outline,
)
from mesokin.ssa.codegen.clock.plans import find_plan, first_input, make_plan
from mesokin.ssa.codegen.interpreter.events import OVERRUN, settle
from mesokin.ssa.codegen.interpreter.program import (
    CLOCK,
    DUE,
    FIRST_COUNT,
    HOLDS,
    KEPT_NODES,
    LEFT,
    N_MARKS,
    N_PENDING,
    NONE,
    STOP,
    TIME,
    Memory,
    Program,
    Work,
)
from mesokin.ssa.codegen.interpreter.values import compute
from mesokin.ssa.contract import Streams
from mesokin.ssa.legs import IN_DOUBT, TRIGGERED, Legs


@inlined
def _load(program: Program, work: Work, row: Floats, n_variables: int) -> None:
    """All but the counts."""
    work.values[TIME] = row[n_variables + CLOCK]
    for index in range(n_variables):
        work.values[FIRST_COUNT + program.n_species + index] = row[index]


@inlined
def _used(parts: Memory, row: Floats) -> int:
    """The length of a row of memory, short of its spare room."""
    n_variables = len(parts.variables)
    pending = int(row[n_variables + N_PENDING]) * parts.pending.shape[1]
    return n_variables + N_MARKS + 2 * len(parts.triggers) + pending


@inlined
def _run_events(
    program: Program, work: Work, parts: Memory, copy: Floats, row: Floats, counts: Ints,
    streams: Streams, replica: int,
) -> int:  # fmt: skip
    """On a `copy` of the row, whose `parts` are given: a halt leaves the replica as it was."""
    values, n_variables = work.values, len(parts.variables)
    for index in range(_used(parts, row)):
        copy[index] = row[index]
    _load(program, work, row, n_variables)
    for species in range(program.n_species):
        values[FIRST_COUNT + species] = counts[species, replica]
    for word in range(4):
        work.stream[word] = streams[word, replica]

    compute(program, program.effects[NONE, KEPT_NODES], values)
    executed = settle(program, work, parts)

    for index in range(n_variables):
        copy[index] = values[FIRST_COUNT + program.n_species + index]
    for index in range(_used(parts, copy)):
        row[index] = copy[index]
    if executed:
        for species in range(program.n_species):
            counts[species, replica] = int(values[FIRST_COUNT + species])
        for word in range(4):
            streams[word, replica] = work.stream[word]
    return executed


@compiled
def _close_legs(
    program: Program, work: Work, board: Board, legs: Legs, parts: Memory, copy: Floats,
    memory: Floats, counts: Ints, streams: Streams, remaining: Floats,
) -> float:  # fmt: skip
    """Returns the farthest time that a replica must reach. After a halt it can be repeated."""
    tally, marks, horizon = board.tally, len(parts.variables), 0.0
    for replica in range(len(remaining)):
        row, flags = memory[replica], board.flags[replica]
        stop, left = row[marks + STOP], row[marks + LEFT]
        has_arrived, halt, has_events = False, 0.0, False
        if flags & HAS_LEG:
            start, end, halt = legs.starts[replica], legs.ends[replica], legs.halts[replica]
            now = start + max(end - start - legs.left[replica], 0.0)
            has_arrived = legs.left[replica] == 0 or now >= end
            row[marks + CLOCK] = end if has_arrived else now
            has_events = halt == TRIGGERED or (has_arrived and flags & ENDS_IN_EVENT != 0)
        elif remaining[replica] != left:
            # Stops add up apart from the clock, as in the interpreter.
            stop = (row[marks + CLOCK] if left > 0 else stop) + remaining[replica]
            has_events = left == NONE and len(program.events) > 0
        elif left == 0:
            continue
        if has_events:
            tally[TAKEN] += _run_events(program, work, parts, copy, row, counts, streams, replica)

        is_done = has_arrived and flags & ENDS_AT_STOP != 0
        left = 0.0 if is_done else max(stop * OVERRUN - row[marks + CLOCK], 0.0)
        row[marks + STOP], row[marks + LEFT], remaining[replica] = stop, left, left
        horizon = max(horizon, stop * OVERRUN if left > 0 else 0.0)
        if flags & HAS_LEG:
            is_in_doubt = halt == IN_DOUBT and not has_arrived
            board.flags[replica] = NEEDS_INTERPRETER if is_in_doubt else 0
            legs.left[replica] = legs.halts[replica] = 0.0
            tally[TAKEN] += has_arrived and not is_done
            tally[N_IN_DOUBT] += is_in_doubt
            tally[N_TRIGGERED] += halt == TRIGGERED
            tally[N_PAUSED] += halt == 0 and not has_arrived
    return horizon


@inlined
def _next_due(parts: Memory, row: Floats) -> float:
    first, due = len(parts.variables) + N_MARKS + 2 * len(parts.triggers), math.inf
    for place in range(int(row[len(parts.variables) + N_PENDING])):
        due = min(due, row[first + place * parts.pending.shape[1] + DUE])
    return due


@compiled
def _open_legs(
    program: Program, work: Work, outline: Outline, board: Board, legs: Legs, parts: Memory,
    memory: Floats, counts: Ints, horizon: float,
) -> None:  # fmt: skip
    marks, first = outline.n_variables, first_input(outline)
    n_inputs = board.plans.shape[1] - first
    for replica in range(len(memory)):
        row = memory[replica]
        if row[marks + LEFT] == 0:
            continue
        now, stop = row[marks + CLOCK], row[marks + STOP]
        place = find_plan(outline, board, row, now)
        if place == NONE:
            _load(program, work, row, marks)
            # A species that is absent here may appear, or be present in the other replicas.
            for species in range(program.n_species):
                work.values[FIRST_COUNT + species] = max(counts[species, replica], 1)
            place = make_plan(program, work, outline, board, legs.extremes, row, horizon)
        board.tally[LATEST_PLAN] = place
        plan, goal = board.plans[place], stop * OVERRUN
        # At the time 3, `time > 3` does not hold yet.
        if stop < plan[PLAN_CHANGE] <= goal and plan[PLAN_CHANGE] == np.nextafter(stop, math.inf):
            goal = stop
        event = min(plan[PLAN_CHANGE], _next_due(parts, row))
        end = min(plan[PLAN_END], event, goal)
        legs.starts[replica], legs.ends[replica], legs.left[replica] = now, end, end - now
        board.flags[replica] = (
            HAS_LEG + ENDS_IN_EVENT * (end == event) + ENDS_AT_STOP * (end == goal)
        )
        board.tally[N_RUNNING] += 1
        for index in range(n_inputs):
            legs.inputs[index, replica] = plan[first + index]
        for index in range(len(outline.count_events)):
            holds = row[marks + N_MARKS + 2 * outline.count_events[index] + HOLDS]
            legs.inputs[n_inputs + index, replica] = holds


def _turn(
    own_program: Program, own_work: Work, own_outline: Outline, own_board: Board, own_legs: Legs,
    own_parts: Memory, copy: Floats, memory: Floats, counts: Ints, streams: Streams,
    remaining: Floats, goes_on: bool,
) -> None:  # fmt: skip  # pragma: no cover (compiled)
    """No leg is opened if a replica needs the interpreter first, or has used up its steps."""
    program, work, outline = address_of(own_program), address_of(own_work), address_of(own_outline)
    board, legs, parts = address_of(own_board), address_of(own_legs), address_of(own_parts)
    state = (memory, counts, streams, remaining)
    horizon = _close_legs(program, work, board, legs, parts, copy, *state)
    if goes_on and horizon > 0 and board.tally[N_IN_DOUBT] + board.tally[N_PAUSED] == 0:
        _open_legs(program, work, outline, board, legs, parts, memory, counts, horizon)


@cache
def _compiled(*tables: Any) -> Callable[..., None]:
    row, table = numba.float64[::1], numba.float64[:, ::1]
    parts = numba.types.NamedTuple([row, row, table, table], Memory)
    ensemble = (table, numba.int64[:, ::1], numba.uint64[:, ::1], row)
    signature = (*tables, parts, row, *ensemble, numba.boolean)
    return compile_function(_turn, signature, counts_references=False)


def compiled_turn(
    program: Program, work: Work, outline: Outline, board: Board, legs: Legs
) -> Callable[..., None]:
    """All models' tables have the same types."""
    return _compiled(*map(numba.typeof, (program, work, outline, board, legs)))
