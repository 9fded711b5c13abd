"""The jumps of uniformisation, on the tiles that hold the probability.

The *fringe* is the empty tiles that an active one leads to. One of them turns active as soon as
more than a trace arrives, and an active one is emptied once it holds no more than a trace. Traces
are counted as lost, and so is what reaches a state that is left faster than the jumps come.
"""

from importlib import import_module
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mesokin.compiling import Loop, inlined
from mesokin.network import Floats, Ints
from mesokin.theory.master_equation.grid import ESCAPES, FIRST_RATE, SPEEDS, Grid, aligned_zeros
from mesokin.theory.master_equation.tiles import (
    PARTS,
    WIDTH,
    add_to,
    each,
    holds_for_any,
    load,
    spread,
    store,
    total,
    where_at_most,
)

FINISHED, TOO_FAST, AT_EDGE, TOO_LONG = range(4)
"""Why the jumps ended."""
_IDLE, _FRINGE, _ACTIVE = range(3)
_PERIOD = 32
"""Jumps, after which the active tiles are reviewed."""
_TINY = 1e-150
"""Less is taken for 0, since subnormal numbers are slow."""
_TILES_A_JUMP = 4
"""What a jump costs beyond its tiles."""

_Tiles = NDArray[np.uint32]
"""Unsigned, so that numba need not allow for a negative index."""


class Plan(NamedTuple):
    rate: float
    chances: Floats
    """The weight of each number of jumps in the result."""
    allowed: Floats
    """What each jump may lose in each way."""
    may_escape: bool
    """Whether to go on whatever leaves the box."""
    most_work: float


class _Scratch(NamedTuple):
    before: Floats
    after: Floats
    mixture: Floats
    """These three are probabilities, by place."""
    roles: Ints
    amounts: Floats
    """These two are by tile."""
    active: _Tiles
    fringe: _Tiles
    parts: Floats
    """Of one jump's sums: what is too fast, what escapes, and two for each value."""


@inlined
def _stepped(grid: Grid, tile: Any, before: Floats, rate: float) -> Any:
    """A tile's probabilities after one jump."""
    start = grid.starts[tile]
    flow = (spread(rate) - load(grid.table, grid.rows[tile, SPEEDS])) * load(before, start)
    for term in range(len(grid.shifts)):
        rates = load(grid.table, grid.rows[tile, FIRST_RATE + term])
        flow = flow + rates * load(before, start - grid.shifts[term])
    return flow * spread(1 / rate)


@inlined
def _step_active(
    grid: Grid, tiles: _Tiles, before: Floats, after: Floats, mixture: Floats, parts: Floats,
    rate: float, chance: float, centres: Floats,
) -> None:  # fmt: skip
    """One jump, with the sums of the probabilities before it."""
    for tile in each(tiles):
        start, stepped = grid.starts[tile], _stepped(grid, tile, before, rate)
        if holds_for_any(grid.fastest[tile] > rate):
            kept = where_at_most(load(grid.table, grid.rows[tile, SPEEDS]), spread(rate), stepped)
            add_to(parts, 0, stepped - kept)
            stepped = kept
        store(after, start, where_at_most(spread(_TINY), stepped, stepped))
        here = load(before, start)
        if holds_for_any(grid.is_on_edge[tile]):
            add_to(parts, PARTS, here * load(grid.table, grid.rows[tile, ESCAPES]))
        if chance > 0:
            store(mixture, start, load(mixture, start) + spread(chance) * here)
        for column in range(len(centres)):
            values = load(grid.table, grid.rows[tile, FIRST_RATE + len(grid.shifts) + column])
            offsets = values - spread(centres[column])
            weighted = offsets * here
            add_to(parts, PARTS * (2 + 2 * column), weighted)
            add_to(parts, PARTS * (3 + 2 * column), weighted * offsets)


@inlined
def _taken_sum(parts: Floats, number: int) -> float:
    found = 0.0
    for place in range(PARTS * number, PARTS * (number + 1)):
        found += parts[place]
        parts[place] = 0.0
    return found


@inlined
def _extend_fringe(grid: Grid, scratch: _Scratch, tiles: _Tiles, n_fringe: int) -> int:
    for tile in tiles:
        for successor in grid.successors[tile]:
            if scratch.roles[successor] == _IDLE:
                scratch.roles[successor], scratch.fringe[n_fringe] = _FRINGE, successor
                n_fringe += 1
    return n_fringe


@inlined
def _review(
    grid: Grid, scratch: _Scratch, before: Floats, n_active: int, trace: float
) -> tuple[int, float]:
    """Empty the tiles with only a trace, and list the rest in order: their number, and the loss."""
    for tile in each(scratch.active[:n_active]):
        scratch.amounts[tile] = total(load(before, grid.starts[tile]))
    n_active, lost = 0, 0.0
    for tile in range(len(grid.starts)):
        if scratch.roles[tile] == _ACTIVE and scratch.amounts[tile] > trace:
            scratch.active[n_active] = tile
            n_active += 1
            continue
        if scratch.roles[tile] == _ACTIVE:
            lost += scratch.amounts[tile]
            for place in range(grid.starts[tile], grid.starts[tile] + WIDTH):
                scratch.before[place] = scratch.after[place] = 0.0
        scratch.roles[tile] = _IDLE
    return n_active, lost


@inlined
def _admit(scratch: _Scratch, n_active: int, n_fringe: int, trace: float) -> tuple[int, int, float]:
    """Activate the fringe where more than a trace arrives: the lists' lengths, and the loss."""
    n_left, lost = 0, 0.0
    for place in range(n_fringe):
        tile = scratch.fringe[place]
        if scratch.amounts[tile] > trace:
            scratch.roles[tile], scratch.active[n_active] = _ACTIVE, tile
            n_active += 1
        else:
            lost += scratch.amounts[tile]
            scratch.fringe[n_left] = tile
            n_left += 1
    return n_active, n_left, lost


def _jump_on(grid: Grid, plan: Plan, scratch: _Scratch, losses: Floats, moments: Floats) -> Any:
    """Fills in `losses` and `moments`, and returns why it ended, the last jump and the work."""
    before, after, parts = scratch.before, scratch.after, scratch.parts
    n_active = n_fringe = len(grid.starts)
    lost, work = losses[0], 0
    for jump in range(len(plan.chances)):
        trace = plan.allowed[jump] / (n_fringe + 1)
        if jump % _PERIOD == 0:
            n_active, dropped = _review(grid, scratch, before, n_active, trace)
            n_fringe = _extend_fringe(grid, scratch, scratch.active[:n_active], 0)
            lost += dropped
        losses[jump], n_old = lost, n_active
        for tile in each(scratch.fringe[:n_fringe]):
            scratch.amounts[tile] = total(_stepped(grid, tile, before, plan.rate))
        n_active, n_fringe, spilled = _admit(scratch, n_active, n_fringe, trace)
        n_fringe = _extend_fringe(grid, scratch, scratch.active[n_old:n_active], n_fringe)

        centres, chance = moments[jump, 0], plan.chances[jump]
        tiles = scratch.active[:n_active]
        _step_active(grid, tiles, before, after, scratch.mixture, parts, plan.rate, chance, centres)
        for column in range(len(centres)):
            moments[jump, 1, column] = shift = _taken_sum(parts, 2 + 2 * column)
            moments[jump, 2, column] = _taken_sum(parts, 3 + 2 * column)
            moments[jump + 1, 0, column] = centres[column] + shift
        too_fast, escaped = _taken_sum(parts, 0), _taken_sum(parts, 1) / plan.rate
        work += WIDTH * (n_active + n_fringe + _TILES_A_JUMP)
        if too_fast > plan.allowed[jump]:
            return TOO_FAST, jump, work
        if escaped > plan.allowed[jump] and not plan.may_escape:
            return AT_EDGE, jump, work
        if work > plan.most_work:
            return TOO_LONG, jump, work
        lost += spilled + too_fast + escaped
        before, after = after, before
    return FINISHED, len(plan.chances), work


_LOOP = Loop(_jump_on, 5e7)
_A_JUMP_IN_NUMPY = 3000
"""What its calls cost, in states."""


class Jumps(NamedTuple):
    ending: int
    work: int
    """States times jumps."""
    size: float
    """The work of one jump, on average."""
    probabilities: Floats
    """By state: the mixture if they finished, and otherwise those before the last jump."""
    losses: Floats
    """By number of jumps: all that has been lost so far."""
    moments: Floats
    """By number of jumps, for each value: a centre, and the sums of the first two powers of the
    distance from it. The centre is the mean one jump earlier, so no digits cancel."""


def jump(grid: Grid, plan: Plan, probabilities: Floats, lost: float, means: Floats) -> Jumps:
    """From these probabilities, which are 0 in every state that is too fast for the plan."""
    n_tiles, n_jumps = len(grid.starts), len(plan.chances)
    before, after, mixture = (aligned_zeros(grid.length) for _ in range(3))
    active, fringe = (np.arange(n_tiles, dtype=np.uint32) for _ in range(2))
    roles, parts = np.full(n_tiles, _ACTIVE), aligned_zeros(2 * PARTS * (1 + len(means)))
    scratch = _Scratch(before, after, mixture, roles, np.zeros(n_tiles), active, fringe, parts)
    losses, moments = np.full(n_jumps, lost), np.zeros((n_jumps + 1, 3, len(means)))
    before[grid.places], moments[0, 0] = probabilities, means
    if not _LOOP.stays_in_python(n_jumps * (_A_JUMP_IN_NUMPY + int(np.count_nonzero(before)))):
        import_module("mesokin.theory.master_equation.tile_vectors")
    ending, last, work = _LOOP(grid, plan, scratch, losses, moments)
    _LOOP.work_left -= work + last * _A_JUMP_IN_NUMPY
    line = mixture if ending == FINISHED else (before, after)[last % 2]
    return Jumps(ending, work, work / (last + 1), line[grid.places], losses, moments[:-1])
