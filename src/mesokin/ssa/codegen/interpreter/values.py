"""The values and bounds of a program's slots, by the lists of steps that `program` has made."""

from mesokin.compiling import compiled, inlined
from mesokin.network import Floats, Ints
from mesokin.numerics import tape
from mesokin.numerics.intervals import Interval
from mesokin.ssa.codegen.interpreter.program import Program


# These two are called from many places, and so are not inlined.
@compiled
def _compute(code: tape.Code, lists: Ints, start: int, stop: int, values: Floats) -> None:
    tape.compute(code, lists, start, stop, values)


@compiled
def _bound(
    code: tape.Code, lists: Ints, start: int, stop: int, values: Floats, bounds: Floats
) -> None:
    tape.bound(code, lists, start, stop, values, bounds)


@inlined
def compute(program: Program, span: Ints, values: Floats) -> None:
    """The slots of one list, in order. `span` is its start and stop."""
    if span[0] < span[1]:
        _compute(program.code, program.lists, span[0], span[1], values)


@inlined
def value_of(program: Program, slot: int, values: Floats) -> float:
    compute(program, program.recipes[slot], values)
    return float(values[slot])


@inlined
def bound(program: Program, span: Ints, values: Floats, bounds: Floats, times: Interval) -> None:
    """The slots of one list, which all read time, over these times."""
    bounds[tape.TIME, 0], bounds[tape.TIME, 1] = times
    if span[0] < span[1]:
        _bound(program.code, program.lists, span[0], span[1], values, bounds)
