"""Plans: when time next changes a trigger, and the inputs until then.

Neither depends on the counts, so the plan for one replica usually serves all.
"""

import math

from mesokin.compiling import compiled, inlined
from mesokin.network import Floats
from mesokin.ssa.codegen.clock.layout import (
    IS_WHOLE_TRIGGER,
    LATEST_PLAN,
    N_PLANS,
    PLAN_CHANGE,
    PLAN_END,
    PLAN_KEY,
    PLAN_START,
    WATCHED_EVENT,
    WATCHED_SLOT,
    Board,
    Outline,
)
from mesokin.ssa.codegen.clock.windows import choose_window
from mesokin.ssa.codegen.interpreter.events import FLICKER, search
from mesokin.ssa.codegen.interpreter.program import (
    CHANGED_AT,
    HOLDS,
    KEPT_NODES,
    N_MARKS,
    NONE,
    TIME,
    Program,
    Work,
)
from mesokin.ssa.codegen.interpreter.values import compute, value_of
from mesokin.ssa.legs import GREATEST, LEAST, LEAST_POSITIVE


@inlined
def first_input(outline: Outline) -> int:
    """In a plan."""
    return PLAN_KEY + outline.n_variables + 2 * len(outline.watched)


@inlined
def _key_of(outline: Outline, row: Floats, index: int, now: float) -> tuple[float, float]:
    """Of a watched condition: its value if that is remembered, and until when it may flicker."""
    first = outline.n_variables + N_MARKS + 2 * outline.watched[index, WATCHED_EVENT]
    holds = row[first + HOLDS] if outline.watched[index, IS_WHOLE_TRIGGER] else 0.0
    quiet = row[first + CHANGED_AT] * FLICKER
    return holds, quiet if quiet > now else 0.0


@inlined
def _serves(outline: Outline, plan: Floats, row: Floats, now: float) -> bool:
    if not plan[PLAN_START] <= now < plan[PLAN_END]:
        return False
    serves = True
    for index in range(outline.n_variables):
        serves &= plan[PLAN_KEY + index] == row[index]
    for index in range(len(outline.watched)):
        holds, quiet = _key_of(outline, row, index, now)
        place = PLAN_KEY + outline.n_variables + 2 * index
        serves &= (plan[place] == holds) & (plan[place + 1] == quiet)
    return serves


@inlined
def find_plan(outline: Outline, board: Board, row: Floats, now: float) -> int:
    """For the replica with this row of memory, or NONE."""
    known, place = min(board.tally[N_PLANS], len(board.plans)), board.tally[LATEST_PLAN]
    for _ in range(known):
        if _serves(outline, board.plans[place], row, now):
            return int(place)
        place = place + 1 if place + 1 < known else 0
    return NONE


@compiled
def _note(extremes: Floats, value: float, is_first: bool) -> None:
    if is_first:
        extremes[LEAST], extremes[LEAST_POSITIVE], extremes[GREATEST] = value, math.inf, value
    if value < extremes[LEAST] or math.isnan(value):
        extremes[LEAST] = value
    if 0 < value < extremes[LEAST_POSITIVE]:
        extremes[LEAST_POSITIVE] = value
    if value > extremes[GREATEST]:
        extremes[GREATEST] = value


@compiled
def make_plan(
    program: Program, work: Work, outline: Outline, board: Board, extremes: Floats, row: Floats,
    horizon: float,
) -> int:  # fmt: skip
    """From the state in `work.values`, in place of the oldest plan. Returns that place."""
    place, is_first = board.tally[N_PLANS] % len(board.plans), board.tally[N_PLANS] == 0
    board.tally[N_PLANS] += 1
    plan, now, change = board.plans[place], work.values[TIME], math.inf
    compute(program, program.effects[NONE, KEPT_NODES], work.values)
    for index in range(outline.n_variables):
        plan[PLAN_KEY + index] = row[index]
    for index in range(len(outline.watched)):
        event, slot = outline.watched[index, WATCHED_EVENT], outline.watched[index, WATCHED_SLOT]
        holds, quiet = _key_of(outline, row, index, now)
        key = PLAN_KEY + outline.n_variables + 2 * index
        plan[key], plan[key + 1] = holds, quiet
        if not outline.watched[index, IS_WHOLE_TRIGGER]:
            holds = value_of(program, slot, work.values)
        span = (max(now, quiet), min(change, horizon))
        change = min(change, search(program, work, event, slot, holds != 0, span))

    end, first, n_fixed = min(change, horizon), first_input(outline), len(outline.fixed)
    for index in range(n_fixed):
        plan[first + index] = value_of(program, outline.fixed[index], work.values)
        _note(extremes[index], plan[first + index], is_first)
    if len(outline.moving):
        end = choose_window(program, work, outline, end, horizon)
    for index in range(len(outline.moving)):
        for side in range(2):
            limit = work.window[outline.moving[index], side]
            plan[first + n_fixed + side * len(outline.moving) + index] = limit
            _note(extremes[n_fixed + index], limit, is_first and side == 0)
    plan[PLAN_START], plan[PLAN_END], plan[PLAN_CHANGE] = now, end, change
    return int(place)
