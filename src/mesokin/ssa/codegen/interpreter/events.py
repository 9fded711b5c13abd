"""Events, as SBML Level 3 defines them, and the times at which their triggers change."""

import math

import numpy as np

from mesokin.compiling import compiled, inlined
from mesokin.numerics.intervals import Interval
from mesokin.ssa.codegen.interpreter.basics import halt, uniform
from mesokin.ssa.codegen.interpreter.program import (
    BEGIN,
    CHANGED_AT,
    DELAY,
    DUE,
    END,
    EVENT,
    FIRST_COUNT,
    HOLDS,
    IS_TIMED,
    KEPT_NODES,
    N_PENDING,
    NONE,
    PERSISTS,
    PRIORITY,
    READS_COUNTS,
    STORED_VALUES,
    TARGET,
    TIME,
    TRIGGER,
    VALUE,
    VALUES_AT_TRIGGER,
    Fault,
    Memory,
    Program,
    Work,
)
from mesokin.ssa.codegen.interpreter.values import bound, compute, value_of

_LONGEST_CASCADE = 100_000
_LONGEST_SEARCH = 1_000_000
_LARGEST_COUNT = 2.0**53
OVERRUN = 1 + 2.0**-40
"""An event that only rounding puts after a stop, such as 0.1 + 0.2 after 0.3, belongs to it."""
FLICKER = 1 + 2.0**-44
"""Rounding can flip a trigger to and fro as it changes. Until this multiple of the time, it may."""


@compiled
def search(
    program: Program, work: Work, event: int, trigger: int, held: bool, span: Interval
) -> float:
    """The first time of the span at which a trigger changes if the state does not, or infinity."""
    now, (time, end) = work.values[TIME], span
    step = end - time
    for _ in range(_LONGEST_SEARCH):
        if time >= end:
            return math.inf
        following = np.nextafter(time, math.inf)
        ahead = max(min(time + step, end), following)
        if ahead == following:
            work.values[TIME] = ahead
            holds = value_of(program, trigger, work.values) != 0
            work.values[TIME] = now
            if holds != held:
                return float(ahead)
            is_steady = True
        else:
            bound(program, program.recipes[trigger], work.values, work.trial, (time, ahead))
            low, high = work.trial[trigger, 0], work.trial[trigger, 1]
            is_steady = (not low <= 0 <= high) if held else (low == 0 and high == 0)
        if is_steady:
            step = 2 * (ahead - time)
            time = ahead
        else:
            step /= 2
    halt(work, Fault.TRIGGER, event, time)
    return math.inf


@inlined
def next_change(program: Program, work: Work, memory: Memory, jump: float, end: float) -> float:
    """When time alone first changes a trigger. Past the next `jump`, the answer may be too late."""
    first = math.inf
    for event in range(len(program.events)):
        if not program.code[program.events[event, TRIGGER], IS_TIMED]:
            continue
        reads_counts = program.events[event, READS_COUNTS] != 0
        if reads_counts or work.next_changes[event] <= work.values[TIME]:
            trigger, held = program.events[event, TRIGGER], memory.triggers[event, HOLDS] != 0
            start = max(work.values[TIME], memory.triggers[event, CHANGED_AT] * FLICKER)
            span = (start, min(jump, end) if reads_counts else end)
            work.next_changes[event] = search(program, work, event, trigger, held, span)
        first = min(first, work.next_changes[event])
    return first


@inlined
def next_due(memory: Memory) -> float:
    first = math.inf
    for place in range(int(memory.marks[N_PENDING])):
        first = min(first, memory.pending[place, DUE])
    return first


@inlined
def _remove(memory: Memory, place: int) -> None:
    """Removes a pending event. The others keep their order."""
    memory.marks[N_PENDING] -= 1
    for later in range(place, int(memory.marks[N_PENDING])):
        for column in range(memory.pending.shape[1]):
            memory.pending[later, column] = memory.pending[later + 1, column]


@inlined
def _stage_values(program: Program, work: Work, event: int) -> int:
    """All of an event's values are computed before any is assigned. Returns their number."""
    begin, end = program.events[event, BEGIN], program.events[event, END]
    for row in range(begin, end):
        work.staged[row - begin] = value_of(program, program.assignments[row, VALUE], work.values)
    return int(end - begin)


@compiled
def _schedule(program: Program, work: Work, memory: Memory, event: int) -> None:
    delay = 0.0
    if program.events[event, DELAY] != NONE:
        delay = value_of(program, program.events[event, DELAY], work.values)
    if not delay >= 0:
        halt(work, Fault.DELAY, event, delay)
    if delay == math.inf:
        return
    place = int(memory.marks[N_PENDING])
    if place == len(memory.pending):
        halt(work, Fault.NO_ROOM, event, float(place))
    memory.marks[N_PENDING] += 1
    memory.pending[place, DUE] = work.values[TIME] + delay
    memory.pending[place, EVENT] = event
    if program.events[event, VALUES_AT_TRIGGER]:
        for index in range(_stage_values(program, work, event)):
            memory.pending[place, STORED_VALUES + index] = work.staged[index]


@inlined
def _read_triggers(program: Program, work: Work, memory: Memory) -> None:
    for event in range(len(program.events)):
        holds = value_of(program, program.events[event, TRIGGER], work.values) != 0
        if holds == (memory.triggers[event, HOLDS] != 0):
            continue
        memory.triggers[event, HOLDS] = 1.0 if holds else 0.0
        memory.triggers[event, CHANGED_AT] = work.values[TIME]
        work.next_changes[event] = -math.inf
        if holds:
            _schedule(program, work, memory, event)
        elif not program.events[event, PERSISTS]:
            for place in range(int(memory.marks[N_PENDING]) - 1, -1, -1):
                if memory.pending[place, EVENT] == event:
                    _remove(memory, place)


@inlined
def _next_to_execute(program: Program, work: Work, memory: Memory) -> int:
    """Its place among the pending events. Priorities go first, with ties broken at random."""
    chosen, highest, ties = NONE, -math.inf, 0
    for place in range(int(memory.marks[N_PENDING])):
        if memory.pending[place, DUE] > work.values[TIME]:
            continue
        event = int(memory.pending[place, EVENT])
        if program.events[event, PRIORITY] == NONE:
            chosen = place if chosen == NONE else chosen
            continue
        priority = value_of(program, program.events[event, PRIORITY], work.values)
        if math.isnan(priority):
            halt(work, Fault.PRIORITY, event, priority)
        if priority > highest:
            highest, ties = priority, 0
        if priority == highest:
            ties += 1
            if ties == 1 or uniform(work.stream) * ties < 1:
                chosen = place
    return chosen


@inlined
def _execute(program: Program, work: Work, memory: Memory, place: int) -> None:
    event = int(memory.pending[place, EVENT])
    begin, end = program.events[event, BEGIN], program.events[event, END]
    if program.events[event, VALUES_AT_TRIGGER]:
        for index in range(end - begin):
            work.staged[index] = memory.pending[place, STORED_VALUES + index]
    else:
        _stage_values(program, work, event)
    for row in range(begin, end):
        target, value = program.assignments[row, TARGET], work.staged[row - begin]
        if target < FIRST_COUNT + program.n_species:
            # Adding 0 turns -0 into 0.
            count = np.rint(value) + 0.0
            if not 0 <= count < _LARGEST_COUNT:
                halt(work, Fault.COUNT, event, value)
            value = count
        elif math.isnan(value):
            halt(work, Fault.VARIABLE, event, value)
        work.values[target] = value
    _remove(memory, place)
    compute(program, program.effects[NONE, KEPT_NODES], work.values)
    for other in range(len(program.events)):
        work.next_changes[other] = -math.inf


@compiled
def settle(program: Program, work: Work, memory: Memory) -> int:
    """Run all the events of this instant. Returns their number."""
    executed = 0
    while True:
        _read_triggers(program, work, memory)
        place = _next_to_execute(program, work, memory)
        if place == NONE:
            return executed
        if executed == _LONGEST_CASCADE:
            halt(work, Fault.CASCADE, int(memory.pending[place, EVENT]), float(executed))
        _execute(program, work, memory, place)
        executed += 1
