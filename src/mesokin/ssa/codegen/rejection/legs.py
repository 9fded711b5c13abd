"""What the rejection kernel adds for a model with a clock.

A law that reads time has its slots by its bound in the whole leg. Most of its draws fall under its
lower bound or over its upper one. Only the others need their time, which ends a stretch of draws.
"""

from mesokin.compiling import compiled, inlined
from mesokin.numerics.tape import TIME
from mesokin.ssa.codegen.interpreter.program import NONE
from mesokin.ssa.codegen.rejection.layout import (
    HAS_CLOCK,
    IS_STALE,
    UNDECIDED,
    UNDECIDED_LEVEL,
    LawTape,
    Reactions,
    Table,
)
from mesokin.ssa.codegen.rejection.propensities import law_value, value_of
from mesokin.ssa.legs import Legs


@inlined
def _set_range(tape: LawTape, table: Table, slot: int, low: float, high: float) -> None:
    if tape.ranges[slot, 0] != low or tape.ranges[slot, 1] != high:
        tape.ranges[slot, 0], tape.ranges[slot, 1] = low, high
        table.marks[IS_STALE] = True


@inlined
def load_leg(tape: LawTape | None, table: Table, legs: Legs, replica: int) -> float:
    """Returns its end, or 0 without a clock. The table is kept if the inputs are the last ones."""
    if tape is None:
        return 0.0
    if not table.marks[HAS_CLOCK]:
        return 0.0
    inputs, n_fixed = legs.inputs, len(tape.variables)
    for index in range(n_fixed):
        slot, value = tape.variables[index], inputs[index, replica]
        tape.values[slot] = value
        _set_range(tape, table, slot, value, value)
    tape.values[TIME] = legs.starts[replica]
    first_trigger = len(inputs) - len(tape.held)
    if first_trigger > n_fixed:
        _set_range(tape, table, TIME, inputs[n_fixed, replica], inputs[n_fixed + 1, replica])
    for index in range(len(tape.held)):
        tape.held[index] = inputs[first_trigger + index, replica]
    return float(legs.ends[replica])


@compiled
def is_triggered(tape: LawTape, table: Table) -> bool:
    for index in range(len(tape.held)):
        holds = value_of(tape, table.counts, 2 * tape.n_laws + index) != 0
        if holds != (tape.held[index] != 0):
            return True
    return False


@compiled
def decide(reactions: Reactions, tape: LawTape, table: Table, time: float) -> int:
    """The undecided reaction, if it fires at this time, and else NONE."""
    reaction, start = table.marks[UNDECIDED], tape.values[TIME]
    table.marks[UNDECIDED] = NONE
    tape.values[TIME] = min(max(time, tape.ranges[TIME, 0]), tape.ranges[TIME, 1])
    value = law_value(tape, table, reaction, reactions.laws[reaction])
    tape.values[TIME] = start
    return int(reaction) if table.levels[UNDECIDED_LEVEL] < value else NONE
