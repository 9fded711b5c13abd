"""A reaction's propensity, and a bound on it while each count stays in its range.

A tape of None spares a network without laws the compiling of their code.
"""

from mesokin.compiling import compiled, inlined
from mesokin.network import Ints
from mesokin.numerics.tape import FIRST_COUNT, bound, compute
from mesokin.ssa.codegen.interpreter.program import NONE, HaltError
from mesokin.ssa.codegen.interpreter.rounding import NEGLIGIBLE
from mesokin.ssa.codegen.rejection.layout import (
    END,
    FAULTY_REACTION,
    FAULTY_VALUE,
    N_NODES,
    READS,
    RESULT,
    STEPS,
    WORK,
    LawTape,
    Reactions,
    Table,
)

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
def _law_value(tape: LawTape, table: Table, reaction: int, law: int) -> float:
    value = value_of(tape, table.counts, law)
    if 0 <= value < _LARGEST:
        return value
    rounding = min(NEGLIGIBLE * value_of(tape, table.counts, tape.n_laws + law), _LARGEST)
    if not 0 < -value <= rounding:
        table.levels[FAULTY_REACTION], table.levels[FAULTY_VALUE] = reaction, value
        raise HaltError
    return 0.0


@inlined
def combinations(reactions: Reactions, tape: LawTape | None, table: Table, reaction: int) -> float:
    """The propensity without its rate."""
    ways = _ways(reactions, table.counts, reaction)
    if tape is None:
        return ways
    law = reactions.laws[reaction]
    return ways if law == NONE or ways == 0 else _law_value(tape, table, reaction, law)


@compiled
def _law_bound(reactions: Reactions, tape: LawTape, table: Table, reaction: int) -> float:
    row, ranges = tape.formulas[reactions.laws[reaction]], tape.ranges
    table.marks[WORK] += 8 * row[N_NODES]
    for place in range(row[READS], row[STEPS]):
        species = tape.lists[place]
        ranges[FIRST_COUNT + species, 0] = table.floors[species]
        ranges[FIRST_COUNT + species, 1] = table.ceilings[species]
    bound(tape.code, tape.lists, row[STEPS], row[END], tape.values, ranges)
    low, high = ranges[row[RESULT], 0], ranges[row[RESULT], 1]
    if low >= 0 and high < _LARGEST:
        return high
    # The law may be wrong nearby. With ranges of one state, it is looked at in each that is met.
    for place in range(row[READS], row[STEPS]):
        species = tape.lists[place]
        table.floors[species] = table.ceilings[species] = table.counts[species]
    for reactant in reactions.reactants[reaction]:
        table.ceilings[reactant] = table.counts[reactant]
    return combinations(reactions, tape, table, reaction)


@inlined
def bound_of(reactions: Reactions, tape: LawTape | None, table: Table, reaction: int) -> float:
    ways = _ways(reactions, table.ceilings, reaction)
    if tape is not None:  # noqa: SIM102  numba drops a branch only for this test alone.
        if ways > 0 and reactions.laws[reaction] != NONE:
            ways = _law_bound(reactions, tape, table, reaction)
    return float(reactions.rates[reaction] * ways) if ways > 0 else 0.0
