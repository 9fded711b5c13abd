"""How long a leg may be, if laws that read time are thinned against their bounds in all of it.

Any length is exact. The counts of one replica only tell which lengths waste few draws.
"""

import math

from mesokin.compiling import compiled
from mesokin.ssa.codegen.clock.layout import Outline
from mesokin.ssa.codegen.interpreter.program import (
    FIRST_COUNT,
    IS_TIMED,
    LAW,
    NONE,
    TIME,
    TIMED_NODES,
    Program,
    Work,
)
from mesokin.ssa.codegen.interpreter.propensities import LONGEST_IN_DOUBT, SHORTEST_WINDOW
from mesokin.ssa.codegen.interpreter.values import bound, value_of

_SPARE_DRAWS = 32
"""Between the bounds. About half of them are wasted, which costs as much as one more leg."""
_DRAWS_WORTH_A_LEG = 8


@compiled
def _weigh(program: Program, work: Work) -> float:
    """Returns the total propensity of the reactions that do not read time.

    Each of the others gets its rate in `work.floors`. A law that is no propensity now counts as 0:
    these counts may never be reached.
    """
    total = 0.0
    for reaction in range(len(program.rates)):
        law, value = program.laws[reaction, LAW], 1.0
        if law != NONE:
            value = value_of(program, law, work.values)
        else:
            for species in program.reactants[reaction]:
                value *= 1.0 if species == NONE else work.values[FIRST_COUNT + species]
        rate = program.rates[reaction] if 0 <= value < math.inf else 0.0
        if law != NONE and program.code[law, IS_TIMED]:
            work.floors[reaction] = rate
        elif rate > 0:
            total += rate * value
    return total


@compiled
def _bound_all(program: Program, work: Work, start: float, end: float) -> None:
    bound(program, program.effects[NONE, TIMED_NODES], work.values, work.window, (start, end))


@compiled
def _judge(
    program: Program, work: Work, outline: Outline, untimed: float, end: float, horizon: float
) -> tuple[bool, bool, float]:
    """Of the window from now: whether it serves, whether a law is in doubt, and the total bound."""
    length, total, spread, is_in_doubt = end - work.values[TIME], untimed, 0.0, False
    _bound_all(program, work, work.values[TIME], end)
    for reaction in program.timed_reactions:
        law, rate = program.laws[reaction, LAW], work.floors[reaction]
        low, high = work.window[law, 0], work.window[law, 1]
        if rate > 0:
            is_in_doubt |= not (low >= 0 and high < math.inf)
            total += rate * high
            spread += rate * (high - low)
    # The interpreter takes the replicas through such a window, with shorter ones of its own.
    if is_in_doubt:
        return length <= LONGEST_IN_DOUBT * horizon, True, total
    return spread * length <= _SPARE_DRAWS or spread <= outline.spare_share * total, False, total


@compiled
def _has_switch(program: Program, work: Work, outline: Outline, start: float, end: float) -> bool:
    _bound_all(program, work, start, end)
    has_switch = False
    for slot in outline.switches:
        has_switch |= work.window[slot, 0] < work.window[slot, 1]
    return has_switch


@compiled
def _first_switch(
    program: Program, work: Work, outline: Outline, end: float, shortest: float
) -> tuple[float, float]:
    """Times just before and after it, by bisection. Infinite if there is none that can be found."""
    before, after = work.values[TIME], end
    if not _has_switch(program, work, outline, before, after):
        return math.inf, math.inf
    while after - before > shortest:
        middle = (before + after) / 2
        if _has_switch(program, work, outline, before, middle):
            after = middle
        else:
            before = middle
    if _has_switch(program, work, outline, after, after + shortest):
        return math.inf, math.inf
    return before, after


@compiled
def choose_window(
    program: Program, work: Work, outline: Outline, latest: float, horizon: float
) -> float:
    """Returns its end, and leaves the bounds in `work.window`. `horizon` is the next stop."""
    now, shortest, untimed = work.values[TIME], SHORTEST_WINDOW * horizon, _weigh(program, work)
    end = latest
    while True:
        serves, is_in_doubt, total = _judge(program, work, outline, untimed, end, horizon)
        if serves or end - now <= 2 * shortest:
            break
        end = (now + end) / 2

    # To end at a switch spares all the halvings towards it, unless switches are as many as draws.
    last = end
    before, after = _first_switch(program, work, outline, min(2 * end - now, latest), shortest)
    if after <= end:
        if is_in_doubt or total * (before - now) >= _DRAWS_WORTH_A_LEG:
            last, end = before, after
    elif after < math.inf and _judge(program, work, outline, untimed, before, horizon)[0]:
        last, end = before, after
    _bound_all(program, work, now, last)
    return float(end)
