"""The interpreter's main loop, over replicas and their steps."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numpy as np

from mesokin.compiling import compile_function, compiled, inlined
from mesokin.network import Floats, Ints
from mesokin.ssa.codegen.addresses import address_of
from mesokin.ssa.codegen.interpreter.basics import uniform
from mesokin.ssa.codegen.interpreter.events import OVERRUN, next_change, next_due, settle
from mesokin.ssa.codegen.interpreter.program import (
    CLOCK,
    FIRST_COUNT,
    KEPT_NODES,
    LEFT,
    NONE,
    STOP,
    TIME,
    TRIGGERS,
    WINDOW_END,
    Memory,
    Program,
    Work,
)
from mesokin.ssa.codegen.interpreter.propensities import (
    draw,
    is_window_usable,
    open_window,
    update_after,
)
from mesokin.ssa.codegen.interpreter.values import compute, value_of
from mesokin.ssa.contract import Streams


@compiled
def _add_state(program: Program, work: Work, sums: Floats) -> None:
    """Adds the state's rows of `Moments` to the sums, weighted by its mean holding time."""
    weight = 1 / work.tree[1]
    sums[0] += weight
    row = 1
    for species in range(program.n_species):
        sums[row] += weight * work.values[FIRST_COUNT + species]
        row += 1
    for reaction in program.nonlinear:
        sums[row] += weight * work.combinations[reaction]
        row += 1
    for index in range(len(program.observed)):
        value = value_of(program, program.observed[index], work.values)
        sums[row + index] += weight * value * value
        if index >= len(program.observed) - program.n_observables:
            sums[row + index + program.n_observables] += weight * value


@inlined
def _fire(program: Program, work: Work, reaction: int) -> None:
    for row in range(program.change_starts[reaction], program.change_starts[reaction + 1]):
        work.values[FIRST_COUNT + program.changes[row, 1]] += program.changes[row, 2]


@inlined
def _advance(
    program: Program, work: Work, memory: Memory, sums: Floats, until: float, steps: int
) -> tuple[int, int]:
    """Returns the reactions that fired, and all steps. A pause between steps changes nothing."""
    values, marks = work.values, memory.marks
    has_events, has_windows = len(program.events) > 0, len(program.timed_reactions) > 0
    fired, taken, due, end = 0, 0, math.inf, marks[STOP] * OVERRUN
    # The reaction that has just fired, or NONE if anything may have changed.
    cause, is_stale, must_settle = NONE, True, has_events
    while True:
        if is_stale:
            compute(program, program.effects[cause, KEPT_NODES], values)
        if must_settle:
            executed = settle(program, work, memory)
            due = next_due(memory)
            taken += executed
            if executed:
                cause, is_stale = NONE, True
        if is_stale:
            update_after(program, work, marks, cause)
        if values[TIME] >= min(end, until) or taken >= steps:
            marks[LEFT] = end - values[TIME] if values[TIME] < end else 0.0
            return fired, taken

        pause = min(end, due, until)
        if has_windows:
            if not is_window_usable(program, work, marks):
                open_window(program, work, marks)
            pause = min(pause, marks[WINDOW_END])
        jump = values[TIME] - math.log(uniform(work.stream)) / abs(work.tree[1])
        if has_events:
            change = next_change(program, work, memory, min(jump, pause), end)
            if change <= min(jump, pause):
                # At the time 3, `time > 3` does not hold yet.
                if change == np.nextafter(marks[STOP], math.inf):
                    end = marks[STOP]
                pause = min(change, end)
        if not jump < pause:
            values[TIME] = pause
            taken += pause < end
            is_stale, must_settle = False, has_events
            continue

        if len(sums):
            _add_state(program, work, sums)
        values[TIME] = jump
        taken += 1
        cause = draw(program, work)
        is_stale, must_settle = cause != NONE, False
        if is_stale:
            _fire(program, work, cause)
            fired += 1
            must_settle = program.effects[cause, TRIGGERS, 0] < program.effects[cause, TRIGGERS, 1]


def _interpret(
    own_program: Program, own_work: Work, memories: Memory, counts: Ints, streams: Streams,
    remaining: Floats, until: Floats, sums: Floats, steps: int,
) -> tuple[int, int]:  # fmt: skip  # pragma: no cover (compiled)
    """A replica pauses at its time in `until`, as it does after its steps."""
    program, work, all_fired, all_taken = address_of(own_program), address_of(own_work), 0, 0
    values, first_variable = work.values, FIRST_COUNT + program.n_species
    for replica in range(len(remaining)):
        variables, marks = memories.variables[replica], memories.marks[replica]
        parts = Memory(variables, marks, memories.triggers[replica], memories.pending[replica])
        memory = address_of(parts)
        # Stops add up apart from the clock, so that no rounding gathers in them.
        if remaining[replica] != marks[LEFT]:
            marks[STOP] = (marks[CLOCK] if marks[LEFT] > 0 else marks[STOP]) + remaining[replica]
        elif remaining[replica] == 0:
            continue

        values[TIME] = marks[CLOCK]
        for species in range(program.n_species):
            values[FIRST_COUNT + species] = counts[species, replica]
        for index in range(len(variables)):
            values[first_variable + index] = variables[index]
        for word in range(4):
            work.stream[word] = streams[word, replica]
        for event in range(len(program.events)):
            work.next_changes[event] = -math.inf

        fired, taken = _advance(program, work, memory, sums[replica], until[replica], steps)
        all_fired += fired
        all_taken += taken

        marks[CLOCK] = values[TIME]
        remaining[replica] = marks[LEFT]
        for species in range(program.n_species):
            counts[species, replica] = int(values[FIRST_COUNT + species])
        for index in range(len(variables)):
            variables[index] = values[first_variable + index]
        for word in range(4):
            streams[word, replica] = work.stream[word]
    return all_fired, all_taken


@cache
def _compiled(*tables: Any) -> Callable[..., tuple[int, int]]:
    table, tables_of_rows = numba.float64[:, ::1], numba.float64[:, :, ::1]
    memory = numba.types.NamedTuple([table, table, tables_of_rows, tables_of_rows], Memory)
    ensemble = (numba.int64[:, ::1], numba.uint64[:, ::1], numba.float64[::1])
    signature = (*tables, memory, *ensemble, numba.float64[::1], table, numba.int64)
    return compile_function(_interpret, signature, counts_references=False)


def compiled_run(program: Program, work: Work) -> Callable[..., tuple[int, int]]:
    """All models' tables have the same types."""
    return _compiled(numba.typeof(program), numba.typeof(work))
