"""Propensities in a tree of sums. A law that reads time enters by its bound in a window of time.

Thinning (Lewis & Shedler 1979): a reaction that is drawn by its bound fires with probability
propensity / bound.
"""

import math

from mesokin.compiling import compiled, inlined
from mesokin.network import Floats
from mesokin.numerics.rounding import NEGLIGIBLE
from mesokin.ssa.codegen.interpreter.basics import halt, uniform
from mesokin.ssa.codegen.interpreter.program import (
    FIRST_COUNT,
    IS_TIMED,
    LAW,
    LOOK_AHEAD,
    NONE,
    PROPENSITIES,
    SCALE,
    STOP,
    TIME,
    TIMED_NODES,
    WINDOW_END,
    WINDOW_START,
    Fault,
    Program,
    Work,
)
from mesokin.ssa.codegen.interpreter.values import bound, value_of

SHORTEST_WINDOW = 2.0**-51
"""As a share of the next stop's time. The clock resolves no less, so laws are constant in it."""
LONGEST_IN_DOUBT = 2.0**-8
"""The longest window, likewise, while a law may be negative or NaN. Each window checks it."""
_SPARE_DRAWS, _SPARE_SHARE = 1.0, 0.25
"""A window may waste so many draws, or this share of them."""
_MOST_FIRINGS_AT_POLE = 1e-3


@compiled
def _rounded_to_zero(program: Program, work: Work, reaction: int, value: float) -> float:
    margin = NEGLIGIBLE * value_of(program, program.laws[reaction, SCALE], work.values)
    if not (math.isfinite(value) and -value <= margin):
        halt(work, Fault.LAW, reaction, value)
    return 0.0


@inlined
def _checked(program: Program, work: Work, reaction: int, value: float) -> float:
    if 0 <= value < math.inf:
        return value
    return _rounded_to_zero(program, work, reaction, value)


@inlined
def _law_now(program: Program, work: Work, reaction: int) -> float:
    value = value_of(program, program.laws[reaction, LAW], work.values)
    return _checked(program, work, reaction, value)


@compiled
def _bounds(program: Program, work: Work, marks: Floats, reaction: int) -> tuple[float, float]:
    law = program.laws[reaction, LAW]
    low, high = work.window[law, 0], work.window[law, 1]
    length = marks[WINDOW_END] - marks[WINDOW_START]
    is_shortest = length < 2 * SHORTEST_WINDOW * marks[STOP]
    if low >= 0 and high < math.inf and not is_shortest:
        return low, high
    now = _law_now(program, work, reaction)
    if not is_shortest:
        return (-math.inf, math.inf) if math.isnan(low) else (low, max(high, 0.0))
    if high == math.inf and now * length > _MOST_FIRINGS_AT_POLE:
        halt(work, Fault.LAW, reaction, high)
    return now, now


@inlined
def _is_timed(program: Program, reaction: int) -> bool:
    law = program.laws[reaction, LAW]
    return bool(law != NONE and program.code[law, IS_TIMED] != 0)


@inlined
def _update(program: Program, work: Work, marks: Floats, reaction: int) -> None:
    combinations = 1.0
    for place in range(program.reactants.shape[1]):
        species = program.reactants[reaction, place]
        if species != NONE:
            left = work.values[FIRST_COUNT + species] - program.offsets[reaction, place]
            combinations *= max(left, 0.0)
    law, rate = program.laws[reaction, LAW], program.rates[reaction]
    if law != NONE:
        lowest = 0.0
        if combinations == 0 or rate == 0:
            combinations = 0.0
        elif program.code[law, IS_TIMED]:
            lowest, combinations = _bounds(program, work, marks, reaction)
        else:
            combinations = _checked(program, work, reaction, work.values[law])
        work.floors[reaction] = rate * lowest
    work.combinations[reaction] = combinations

    node = len(work.tree) // 2 + reaction
    total = rate * combinations
    while node > 1:
        work.tree[node] = total
        total += work.tree[node ^ 1]
        node >>= 1
    work.tree[1] = total


@inlined
def update_after(program: Program, work: Work, marks: Floats, cause: int) -> None:
    """Updates the propensities that the reaction `cause` affects, or with NONE all of them."""
    window = (marks[WINDOW_START], marks[WINDOW_END])
    bound(program, program.effects[cause, TIMED_NODES], work.values, work.window, window)
    affected = program.effects[cause, PROPENSITIES]
    for place in range(affected[0], affected[1]):
        _update(program, work, marks, program.lists[place])


@inlined
def is_window_usable(program: Program, work: Work, marks: Floats) -> bool:
    """Whether the window is still open, and its bounds are near enough to the propensities."""
    left = marks[WINDOW_END] - work.values[TIME]
    spread, is_in_doubt = 0.0, False
    for reaction in program.timed_reactions:
        spread += work.tree[len(work.tree) // 2 + reaction] - work.floors[reaction]
        is_in_doubt |= work.floors[reaction] < 0
    if left <= 0 or not spread < math.inf:
        return False
    if is_in_doubt and left > LONGEST_IN_DOUBT * marks[STOP]:
        return False
    return bool(spread * left <= _SPARE_DRAWS or spread <= _SPARE_SHARE * work.tree[1])


@compiled
def open_window(program: Program, work: Work, marks: Floats) -> None:
    """Its length starts at twice the last one's, and is halved until the window is usable."""
    now, everything = work.values[TIME], program.effects[NONE, TIMED_NODES]
    shortest = SHORTEST_WINDOW * marks[STOP]
    length = min(2 * marks[LOOK_AHEAD], marks[STOP])
    while True:
        marks[LOOK_AHEAD] = max(length, shortest)
        marks[WINDOW_START] = now
        marks[WINDOW_END] = now + marks[LOOK_AHEAD]
        bound(program, everything, work.values, work.window, (now, marks[WINDOW_END]))
        for reaction in program.timed_reactions:
            _update(program, work, marks, reaction)
        if length <= shortest or is_window_usable(program, work, marks):
            return
        length /= 2


@inlined
def draw(program: Program, work: Work) -> int:
    """The reaction that fires now, or NONE if the draw is thinned out."""
    tree, node = work.tree, 1
    leaves = len(tree) // 2
    target = uniform(work.stream) * tree[1]
    while node < leaves:
        node *= 2
        # Rounding must not lead to a reaction that cannot fire.
        goes_right = (target >= tree[node]) & (tree[node + 1] > 0)
        target -= tree[node] if goes_right else 0.0
        node += goes_right
    reaction = node - leaves
    if _is_timed(program, reaction):
        level = uniform(work.stream) * tree[node]
        if level > work.floors[reaction]:
            propensity = program.rates[reaction] * _law_now(program, work, reaction)
            return reaction if level < propensity else NONE
    return reaction
