"""The upkeep of the table of bounds.

Between two builds, a count that passes its ceiling adds slots, and none is ever taken away. The
table is built afresh once its rejected draws have cost more than its upkeep. So neither cost can
outgrow the other, and a species that comes and goes is paid for once.
"""

import math

import numpy as np

from mesokin.compiling import compiled, inlined
from mesokin.ssa.codegen.rejection.layout import (
    DRAWN,
    IS_STALE,
    IS_WIDE,
    LEAST_SLOTS,
    MOST,
    N_BOUNDED,
    N_PRESENT,
    QUANTUM,
    SCALE,
    SLOTS_A_REACTION,
    USED,
    WASTE,
    WORK,
    Indices,
    LawTape,
    Reactions,
    Table,
)
from mesokin.ssa.codegen.rejection.propensities import bound_of, combinations

_LEAST_SHARE = 1 / 64
"""A count's margin is at least this share of it."""
_LARGEST_NARROW = 2**31
"""The product of two such counts fits in 64 bits."""
_LOOSEST = 4
"""The total bound over the total propensity, past which the ranges get no margins."""
_MOST_GROWTH = 16
_LEAST_STRETCH = 200
"""Draws, enough to pay for finding their time."""
_SPARE_SHARE, _WIDEST_SPARE_SHARE = 32, 8
"""One slot in so many is left empty, so that few new ones change the rate of draws."""
_SPARE_GROWTHS = 4
"""Within those shares, there is room for so many growths like the last."""
_AT_ONCE = 8

# Costs, in about a nanosecond.
_LOOK, _ENTRY, _BUILD = 2, 8, 200
_SLOTS_A_NANOSECOND = 4
_REJECTION = 6


@inlined
def _fill(slots: Indices, start: int, stop: int, reaction: int | np.uint32) -> None:
    """It may pass `stop` by a few slots, since a loop of uneven length is mispredicted."""
    while start < stop:
        for slot in range(_AT_ONCE):
            slots[np.uint64(start + slot)] = reaction
        start += _AT_ONCE


@inlined
def _set_range(reactions: Reactions, table: Table, species: int, has_margin: bool) -> None:
    count, margin = table.counts[species], 0
    if has_margin:
        margin = int(count * _LEAST_SHARE + math.sqrt(count) * reactions.margins[species])
        margin += reactions.headroom[species]
    table.ceilings[species] = count + margin
    table.floors[species] = max(count - margin, 0) if reactions.is_read[species] else 0
    if count + margin > _LARGEST_NARROW:
        table.marks[IS_WIDE] = True


@inlined
def _give_slots(reactions: Reactions, table: Table, reaction: int, slots: int) -> None:
    """Raises the reaction's number of slots to `slots`."""
    used = table.marks[USED]
    added = slots - table.held[reaction]
    _fill(table.slots, used, used + added, reaction)
    table.marks[USED] = used + added
    table.marks[WORK] += _ENTRY + added // _SLOTS_A_NANOSECOND
    table.held[reaction] = slots
    table.scales[reaction, SCALE] = slots * table.levels[QUANTUM] / reactions.rates[reaction]


@inlined
def _leave_room(table: Table, growth: int) -> None:
    """Empties the slots after the used ones, and draws from more if need be."""
    used = table.marks[USED]
    stop = used + _AT_ONCE
    if used > table.marks[DRAWN]:
        room = min(max(used // _SPARE_SHARE, _SPARE_GROWTHS * growth), used // _WIDEST_SPARE_SHARE)
        table.marks[DRAWN] = used + room
        stop += room
    _fill(table.slots, used, stop, np.uint32(len(table.held)))


@inlined
def _renew_ranges(reactions: Reactions, table: Table, has_margins: bool) -> None:
    n_present = 0
    for index in range(table.marks[N_PRESENT]):
        species = table.present[index]
        _set_range(reactions, table, species, has_margins)
        table.present[n_present] = species
        table.is_present[species] = table.ceilings[species] > 0
        n_present += table.ceilings[species] > 0
    table.marks[N_PRESENT] = n_present


@inlined
def _find_bounds(reactions: Reactions, tape: LawTape | None, table: Table) -> tuple[float, float]:
    """Lists the reactions whose bounds are over 0. Returns the total bound and total propensity."""
    n_present, n_bounded, all_bounds, total = table.marks[N_PRESENT], 0, 0.0, 0.0
    for index in range(n_present + 1):
        owner = table.present[index] if index < n_present else reactions.n_species
        start, stop = reactions.owned[owner], reactions.owned[owner + 1]
        table.marks[WORK] += _ENTRY + _LOOK * (stop - start)
        for reaction in range(start, stop):
            bound = bound_of(reactions, tape, table, reaction)
            if bound > 0:
                table.bounded[n_bounded], table.bounds[n_bounded] = reaction, bound
                n_bounded += 1
                all_bounds += bound
                total += reactions.rates[reaction] * combinations(reactions, tape, table, reaction)
    table.marks[N_BOUNDED] = n_bounded
    return all_bounds, total


@inlined
def clear(table: Table) -> None:
    for index in range(table.marks[N_BOUNDED]):
        table.held[table.bounded[index]] = 0
    marks = table.marks
    marks[USED] = marks[N_BOUNDED] = marks[WORK] = marks[WASTE] = marks[IS_WIDE] = 0
    marks[IS_STALE] = True


@compiled
def build(reactions: Reactions, tape: LawTape | None, table: Table) -> None:
    """Builds the table for the present counts. It stays stale and empty if nothing can fire."""
    clear(table)
    marks, has_margins = table.marks, True
    while True:
        _renew_ranges(reactions, table, has_margins)
        all_bounds, total = _find_bounds(reactions, tape, table)
        if all_bounds <= _LOOSEST * total or not has_margins:
            break
        has_margins = False
    if total == 0:
        return

    quantum = all_bounds / (SLOTS_A_REACTION * marks[N_BOUNDED] + LEAST_SLOTS)
    table.levels[QUANTUM] = quantum
    for index in range(marks[N_BOUNDED]):
        slots = int(table.bounds[index] / quantum) + 1
        _give_slots(reactions, table, table.bounded[index], slots)
    marks[DRAWN] = 0
    _leave_room(table, 0)
    room = (len(table.slots) - 2 * _AT_ONCE) * _WIDEST_SPARE_SHARE // (_WIDEST_SPARE_SHARE + 1)
    marks[MOST] = min(_MOST_GROWTH * marks[USED], room)
    marks[WORK] += _BUILD
    marks[IS_STALE] = False


@compiled
def follow(reactions: Reactions, tape: LawTape | None, table: Table, species: int) -> None:
    """Gives a count that has left its range a new one, and adds the slots that this needs."""
    marks = table.marks
    if not table.is_present[species]:
        table.is_present[species] = True
        table.present[marks[N_PRESENT]] = species
        marks[N_PRESENT] += 1
    _set_range(reactions, table, species, True)
    if marks[IS_STALE]:
        return
    start, stop = reactions.users.starts[species], reactions.users.starts[species + 1]
    marks[WORK] += 4 * _ENTRY + _LOOK * (stop - start)
    per_quantum, used = 1 / table.levels[QUANTUM], marks[USED]
    for place in range(start, stop):
        reaction = reactions.users.items[place]
        slots = bound_of(reactions, tape, table, reaction) * per_quantum
        if slots <= table.held[reaction]:
            continue
        if marks[USED] + slots - table.held[reaction] + 1 > marks[MOST]:
            marks[IS_STALE] = True
            return
        if table.held[reaction] == 0:
            table.bounded[marks[N_BOUNDED]] = reaction
            marks[N_BOUNDED] += 1
        _give_slots(reactions, table, reaction, int(slots) + 1)
    _leave_room(table, marks[USED] - used)


@inlined
def is_outside(table: Table, species: int) -> bool:
    return bool(not table.floors[species] <= table.counts[species] <= table.ceilings[species])


@inlined
def draws_worth_taking(reactions: Reactions, tape: LawTape | None, table: Table) -> int:
    """Builds the table if that is due. Returns the draws until the next check, or 0 at rest."""
    marks = table.marks
    if marks[IS_STALE] or _REJECTION * marks[WASTE] > marks[WORK]:
        build(reactions, tape, table)
    return 0 if marks[IS_STALE] else int(marks[WORK] // (2 * _REJECTION) + _LEAST_STRETCH)
