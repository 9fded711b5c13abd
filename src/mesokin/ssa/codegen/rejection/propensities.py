"""A reaction's propensity, and a bound on it while each count stays in its range.

A tape of None spares a network without laws the compiling of their code.
"""

import math

from mesokin.compiling import compiled, inlined
from mesokin.network import Ints
from mesokin.numerics.intervals import Interval
from mesokin.numerics.rounding import NEGLIGIBLE
from mesokin.numerics.tape import FIRST_COUNT, bound, compute
from mesokin.ssa.codegen.interpreter.program import NONE, HaltError
from mesokin.ssa.codegen.rejection.layout import (
    END,
    FAULTY_REACTION,
    FAULTY_VALUE,
    HALT,
    HAS_CLOCK,
    N_NODES,
    READS,
    READS_TIME,
    RESULT,
    STEPS,
    WORK,
    LawTape,
    Reactions,
    Table,
)
from mesokin.ssa.legs import IN_DOUBT

_LARGEST = 1e290
"""Of a law, so that the sum of all is finite."""


@compiled
def value_of(tape: LawTape, counts: Ints, formula: int) -> float:
    row = tape.formulas[formula]
    for place in range(row[READS], row[STEPS]):
        tape.values[FIRST_COUNT + tape.lists[place]] = counts[tape.lists[place]]
    compute(tape.code, tape.lists, row[STEPS], row[END], tape.values)
    return float(tape.values[row[RESULT]])


@inlined
def _ways(reactions: Reactions, counts: Ints, reaction: int) -> float:
    """To choose the reactants in order."""
    ways = 1.0
    for place in range(reactions.reactants.shape[1]):
        left = counts[reactions.reactants[reaction, place]] - reactions.offsets[reaction, place]
        ways *= max(left, 0)
    return ways


@compiled
def _rounded_to_zero(tape: LawTape, table: Table, reaction: int, law: int, value: float) -> float:
    rounding = min(NEGLIGIBLE * value_of(tape, table.counts, tape.n_laws + law), _LARGEST)
    if 0 < -value <= rounding:
        return 0.0
    if not table.marks[HAS_CLOCK]:
        table.levels[FAULTY_REACTION], table.levels[FAULTY_VALUE] = reaction, value
        raise HaltError
    # The error must name the time, which is not known here.
    table.marks[HALT] = IN_DOUBT
    return 0.0


@inlined
def law_value(tape: LawTape, table: Table, reaction: int, law: int) -> float:
    value = value_of(tape, table.counts, law)
    return value if 0 <= value < _LARGEST else _rounded_to_zero(tape, table, reaction, law, value)


@compiled
def _law_range(tape: LawTape, law: int, floors: Ints, ceilings: Ints) -> Interval:
    row, ranges = tape.formulas[law], tape.ranges
    for place in range(row[READS], row[STEPS]):
        species = tape.lists[place]
        ranges[FIRST_COUNT + species, 0] = floors[species]
        ranges[FIRST_COUNT + species, 1] = ceilings[species]
    bound(tape.code, tape.lists, row[STEPS], row[END], tape.values, ranges)
    return ranges[row[RESULT], 0], ranges[row[RESULT], 1]


@inlined
def _law_in_leg(tape: LawTape, table: Table, reaction: int, law: int) -> Interval:
    if not tape.formulas[law, READS_TIME]:
        value = law_value(tape, table, reaction, law)
        return value, value
    low, high = _law_range(tape, law, table.counts, table.counts)
    if low >= 0 and high < _LARGEST:
        return low, high
    table.marks[HALT] = IN_DOUBT
    return 0.0, 0.0


@inlined
def combinations_in_leg(
    reactions: Reactions, tape: LawTape | None, table: Table, reaction: int, level: float
) -> Interval:
    """Bounds on the propensity without its rate, as near as a draw at this level needs them.

    With the level between them, the law reads time, and these are its bounds in the leg.
    """
    ways = _ways(reactions, table.counts, reaction)
    if tape is None:
        return ways, ways
    law = reactions.laws[reaction]
    if law == NONE or ways == 0:
        return ways, ways
    if level < table.lows[reaction]:
        return table.lows[reaction], math.inf
    return _law_in_leg(tape, table, reaction, law)


@inlined
def combinations(reactions: Reactions, tape: LawTape | None, table: Table, reaction: int) -> float:
    return combinations_in_leg(reactions, tape, table, reaction, math.inf)[1]


@compiled
def _bound_in_doubt(reactions: Reactions, tape: LawTape, table: Table, reaction: int) -> float:
    """The law may be wrong nearby. With ranges of one state, it is looked at in each one met."""
    row = tape.formulas[reactions.laws[reaction]]
    table.lows[reaction] = 0.0
    for place in range(row[READS], row[STEPS]):
        species = tape.lists[place]
        table.floors[species] = table.ceilings[species] = table.counts[species]
    for reactant in reactions.reactants[reaction]:
        table.ceilings[reactant] = table.counts[reactant]
    return combinations(reactions, tape, table, reaction)


@inlined
def _law_bound(reactions: Reactions, tape: LawTape, table: Table, reaction: int) -> float:
    law = reactions.laws[reaction]
    table.marks[WORK] += 8 * tape.formulas[law, N_NODES]
    low, high = _law_range(tape, law, table.floors, table.ceilings)
    if not (low >= 0 and high < _LARGEST):
        return _bound_in_doubt(reactions, tape, table, reaction)
    table.lows[reaction] = low
    return high


@inlined
def bound_of(reactions: Reactions, tape: LawTape | None, table: Table, reaction: int) -> float:
    ways = _ways(reactions, table.ceilings, reaction)
    if tape is not None:  # noqa: SIM102  numba drops a branch only for this test alone.
        if ways > 0 and reactions.laws[reaction] != NONE:
            ways = _law_bound(reactions, tape, table, reaction)
    return float(reactions.rates[reaction] * ways) if ways > 0 else 0.0
