"""The rejection kernel's loops: over draws, over stretches of draws at one rate, and replicas."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numpy as np

from mesokin.compiling import compile_function, compiled, inlined
from mesokin.network import Floats, Ints
from mesokin.ssa.codegen.addresses import address_of
from mesokin.ssa.codegen.interpreter.basics import next_state, uniform
from mesokin.ssa.codegen.interpreter.program import NONE
from mesokin.ssa.codegen.rejection.chance import gamma, place_of, points_under
from mesokin.ssa.codegen.rejection.layout import (
    ALSO_MADE,
    ALSO_TAKEN,
    COFACTOR,
    DRAWN,
    FACTOR,
    HALT,
    IS_STALE,
    IS_WIDE,
    MADE,
    N_BOUNDED,
    N_PRESENT,
    NOT_SIMPLE,
    QUANTUM,
    REJECTS_MOST,
    SCALE,
    TAKEN,
    UNDECIDED,
    UNDECIDED_LEVEL,
    WASTE,
    LawTape,
    Reactions,
    Table,
)
from mesokin.ssa.codegen.rejection.legs import decide, is_triggered, load_leg
from mesokin.ssa.codegen.rejection.propensities import combinations, combinations_in_leg, value_of
from mesokin.ssa.codegen.rejection.table import clear, draws_worth_taking, follow, is_outside
from mesokin.ssa.contract import Streams
from mesokin.ssa.legs import TRIGGERED, Legs

_ABOVE_ALL_PRODUCTS = 1.5 * 2.0**62
_USUAL_FIRINGS = 4
"""Even a new table rejects one draw for so many that fire. Those do not count as waste."""
_FOR_A_FORMULA = 6
"""A rejected draw that is not simple wastes as much as so many more."""
_DRAWS_WORTH_A_BRANCH = 4
"""For each one that fires."""


@compiled
def _draw_simple(table: Table, draws: int) -> tuple[int, int, Any, float]:
    """Draws until a reaction is not simple or takes a count over its ceiling.

    Returns the draws, those that fired, the last reaction, and its level if it is yet to be tried.
    """
    counts, ceilings, records, stream = table.counts, table.ceilings, table.records, table.stream
    state = (stream[0], stream[1], stream[2], stream[3])
    cell = table.marks[DRAWN] * 2.0**-52
    least_not_simple = np.uint32(0 if table.marks[IS_WIDE] else NOT_SIMPLE)
    ways_to_skip = table.marks[REJECTS_MOST] - 1
    done, fired, reaction, untried = 0, 0, np.uint32(0), -1.0
    while done < draws:
        done += 1
        # The whole part picks a slot, and the fraction a level under its reaction's bound.
        place = np.int64((state[0] + state[3]) >> np.uint64(12)) * cell
        state = next_state(state)
        reaction = table.slots[np.uint64(np.int64(place))]
        factor, cofactor = records[reaction, FACTOR], records[reaction, COFACTOR]
        is_simple = factor < least_not_simple
        ways = counts[factor] * (counts[cofactor] - (factor == cofactor)) if is_simple else 1
        # Where most draws are rejected, a branch pays. Elsewhere it must never be taken.
        if ways == ways_to_skip:
            continue
        level = (place - np.floor(place)) * table.scales[reaction, SCALE]
        if not is_simple:
            untried = level
            break
        fires = int(level if level < _ABOVE_ALL_PRODUCTS else _ABOVE_ALL_PRODUCTS) < ways
        fired += fires
        made, also_made = records[reaction, MADE], records[reaction, ALSO_MADE]
        counts[records[reaction, TAKEN]] -= fires
        counts[records[reaction, ALSO_TAKEN]] -= fires
        count = counts[made] + fires
        counts[made] = count
        other_count = counts[also_made] + fires
        counts[also_made] = other_count
        if count > ceilings[made] or other_count > ceilings[also_made]:
            break
    stream[0], stream[1], stream[2], stream[3] = state
    return done, fired, reaction, untried


@inlined
def _fire(reactions: Reactions, table: Table, reaction: int) -> None:
    for row in range(reactions.change_starts[reaction], reactions.change_starts[reaction + 1]):
        table.counts[reactions.changes[row, 0]] += reactions.changes[row, 1]


@inlined
def _follow_up(reactions: Reactions, tape: LawTape | None, table: Table, reaction: int) -> None:
    """No law is judged in a state that an event may leave at once."""
    if tape is not None:  # noqa: SIM102  numba drops a branch only for this test alone.
        if reactions.may_trigger[reaction] and is_triggered(tape, table):
            table.marks[HALT] = TRIGGERED
            return
    for row in range(reactions.change_starts[reaction], reactions.change_starts[reaction + 1]):
        if is_outside(table, reactions.changes[row, 0]):
            follow(reactions, tape, table, reactions.changes[row, 0])


@compiled
def _draw(
    reactions: Reactions, tape: LawTape | None, table: Table, draws: int
) -> tuple[int, int, bool]:
    """Returns the draws, those that fired, and whether the last one ends the stretch.

    It does if it has changed the rate of draws, or if the clock needs its time.
    """
    marks = table.marks
    n_slots, done, fired, has_changed = marks[DRAWN], 0, 0, False
    while done < draws and not has_changed:
        more_done, more_fired, reaction, level = _draw_simple(table, draws - done)
        done += more_done
        fired += more_fired
        if reaction == len(reactions.rates):
            continue
        if level >= 0:
            low, high = combinations_in_leg(reactions, tape, table, reaction, level)
            if not level < low:
                marks[WASTE] += _FOR_A_FORMULA
                if level < high:
                    marks[UNDECIDED], table.levels[UNDECIDED_LEVEL] = reaction, level
                has_changed = level < high or marks[HALT] != 0
                continue
            fired += 1
            _fire(reactions, table, reaction)
        _follow_up(reactions, tape, table, reaction)
        has_changed = marks[IS_STALE] != 0 or marks[DRAWN] != n_slots or marks[HALT] != 0
    marks[WASTE] += done - fired - fired // _USUAL_FIRINGS
    marks[REJECTS_MOST] = done > _DRAWS_WORTH_A_BRANCH * fired
    return done, fired, has_changed


@inlined
def _evolve(
    reactions: Reactions, tape: LawTape | None, table: Table, remaining: float, end: float,
    steps: int,
) -> tuple[float, int]:  # fmt: skip
    """Draws are a Poisson process, so a stretch of them needs one time, and not one each.

    With a clock, `end` is the time at which nothing remains.
    """
    fired, stream = 0, table.stream
    while fired < steps and remaining > 0 and not table.marks[HALT]:
        most = min(draws_worth_taking(reactions, tape, table), steps - fired)
        if table.marks[HALT]:
            break
        if most == 0:
            return 0.0, fired
        rate = table.marks[DRAWN] * table.levels[QUANTUM]
        left = min(rate * remaining, 1e300)
        draws = max(int(min(left - math.sqrt(left), most)), 1)
        # The last draw ends the stretch, and the others are uniform within it.
        length, within = gamma(stream, draws), draws - 1
        is_last = length >= left
        if is_last:
            draws = within = points_under(stream, within, left / length)
            length = left
        done, more, has_changed = _draw(reactions, tape, table, draws)
        fired += more
        if has_changed and done <= within:
            length *= place_of(stream, done, within)
        elif is_last:
            return 0.0, fired
        remaining = max(remaining - length / rate, 0.0)
        if tape is not None:  # noqa: SIM102
            if table.marks[UNDECIDED] != NONE:
                # It is a step even if it is refused, so that a budget bounds the work.
                fired += 1
                reaction = decide(reactions, tape, table, end - remaining)
                if reaction != NONE:
                    _fire(reactions, table, reaction)
                    _follow_up(reactions, tape, table, reaction)
    return remaining, fired


@inlined
def _add_observables(tape: LawTape, counts: Ints, sums: Floats, weight: float) -> int:
    """Adds the observables to the last rows of the sums, and returns the first of those rows."""
    n_observables = len(tape.formulas) - 2 * tape.n_laws
    first = len(sums) - 2 * n_observables
    for observable in range(n_observables):
        value = value_of(tape, counts, 2 * tape.n_laws + observable)
        sums[first + observable] += weight * value * value
        sums[first + observable + n_observables] += weight * value
    return first


@compiled
def _add_state(
    reactions: Reactions, tape: LawTape | None, table: Table, sums: Floats, jumps: int
) -> bool:
    """Adds the rows of `Moments`, times the holding time of `jumps`. False if nothing can fire."""
    total, counts = 0.0, table.counts
    for index in range(table.marks[N_BOUNDED]):
        reaction = table.bounded[index]
        table.bounds[index] = combinations(reactions, tape, table, reaction)
        total += reactions.rates[reaction] * table.bounds[index]
    if total == 0:
        return False
    weight = jumps / total
    sums[0] += weight
    for index in range(table.marks[N_PRESENT]):
        species = table.present[index]
        sums[1 + species] += weight * counts[species]
    for index in range(table.marks[N_BOUNDED]):
        row = reactions.rows[table.bounded[index]]
        if row != NONE:
            sums[row] += weight * table.bounds[index]
    if tape is None:
        row = len(sums) - len(reactions.observed)
    else:
        row = _add_observables(tape, counts, sums, weight) - len(reactions.observed)
    for index, species in enumerate(reactions.observed):
        sums[row + index] += weight * float(counts[species]) ** 2
    return True


@inlined
def _sample(
    reactions: Reactions, tape: LawTape | None, table: Table, sums: Floats, steps: int, stride: int
) -> int:
    """The jumps between two states that are added are random, so no cycle keeps step with them."""
    fired, next_sample = 0, 0
    while fired < steps:
        most = draws_worth_taking(reactions, tape, table)
        if most == 0:
            break
        if fired == next_sample:
            jumps = min(1 + int(uniform(table.stream) * (2 * stride - 1)), steps - fired)
            if not _add_state(reactions, tape, table, sums, jumps):
                break
            next_sample += jumps
        fired += _draw(reactions, tape, table, min(most, next_sample - fired))[1]
    return fired


def _run(
    own_reactions: Reactions, own_tape: LawTape | None, own_table: Table, counts: Ints,
    streams: Streams, remaining: Floats, legs: Legs, sums: Floats | None, steps: int, stride: int,
) -> int:  # fmt: skip  # pragma: no cover (compiled)
    """Any valid bounds give the same distribution, so a replica reuses the last one's table.

    With `sums` it samples, and else it evolves in real time. Only a clock gives it `legs`.
    """
    reactions, tape, table = address_of(own_reactions), address_of(own_tape), address_of(own_table)
    clear(table)
    table.marks[N_PRESENT] = 0
    for species in range(len(counts)):
        table.is_present[species] = table.ceilings[species] = table.floors[species] = 0
    all_fired = 0
    for replica in range(len(remaining)):
        if remaining[replica] == 0:
            continue
        for species in range(len(counts)):
            table.counts[species] = counts[species, replica]
        for word in range(4):
            table.stream[word] = streams[word, replica]
        end = load_leg(tape, table, legs, replica)
        for species in range(len(counts)):
            if is_outside(table, species):
                follow(reactions, tape, table, species)

        if sums is not None:
            fired = _sample(reactions, tape, table, sums[replica], steps, stride)
        else:
            left = remaining[replica]
            remaining[replica], fired = _evolve(reactions, tape, table, left, end, steps)
        all_fired += fired
        if table.marks[HALT]:
            # A law in doubt has been given no slots.
            table.marks[IS_STALE] |= table.marks[HALT] != TRIGGERED
            legs.halts[replica], table.marks[HALT] = table.marks[HALT], 0

        for species in range(len(counts)):
            counts[species, replica] = table.counts[species]
        for word in range(4):
            streams[word, replica] = table.stream[word]
    return all_fired


@cache
def _compiled(*kinds: Any) -> Callable[..., int]:
    return compile_function(_run, kinds, str(kinds), counts_references=False)


def compiled_run(
    reactions: Reactions, tape: LawTape | None, table: Table, legs: Legs, samples: bool
) -> Callable[..., int]:
    """All models' arrays have the same types."""
    ensemble = (numba.int64[:, ::1], numba.uint64[:, ::1], numba.float64[::1])
    sums = numba.float64[:, ::1] if samples else numba.none
    tables = map(numba.typeof, (reactions, tape, table))
    return _compiled(*tables, *ensemble, numba.typeof(legs), sums, numba.int64, numba.int64)
