"""Running a tape from Python, for many states or spans at once."""

import math
from typing import Any

import numpy as np

from mesokin.compiling import Loop, compiled
from mesokin.numerics.operations import BY_CODE, CHOOSE, DIVIDE, MULTIPLY, Floats, Ints
from mesokin.numerics.tape import FIRST_COUNT, TIME, Code, Tape, bound, compute

State = tuple[Floats | Ints, Floats, Floats | float]
"""Counts, variables and time, as `Formulas.evaluate` takes them."""


def _filled(tape: Tape, state: State, values: Floats) -> Floats:
    """`values` by state and slot, with time, the counts and the variables filled in."""
    counts, variables, time = state
    values[..., TIME] = time if "time" in tape.operations else 0
    values[..., FIRST_COUNT : tape.first_variable] = counts[..., tape.counts]
    if len(tape.variables):
        values[..., tape.first_variable : tape.first_constant] = variables[..., tape.variables]
    return values


def _arrays_with_unknowns(operation: int, inputs: list[Floats], result: Floats) -> Floats:
    """An operation's result if NaN is a value that is not known: 0 times it is still 0."""
    if operation == CHOOSE:
        condition, yes, no = inputs
        return np.where(np.isnan(condition) & (yes != no), np.nan, result)
    result = np.where(np.isnan(inputs).any(axis=0), np.nan, result)
    if operation in (MULTIPLY, DIVIDE):
        is_zero = (inputs[0] == 0) | ((inputs[1] == 0) & (operation == MULTIPLY))
        return np.where(is_zero, 0, result)
    return result


def with_numpy(tape: Tape, constants: Floats, state: State, has_unknowns: bool) -> Floats:
    """All slots, on the last axis. It takes a call of numpy for each of the tape's stages."""
    # Each slot's values lie together, since numpy reads and writes a slot at a time.
    by_slot = np.empty((len(tape.code), *state[0].shape[:-1]))
    values = _filled(tape, state, by_slot.transpose(*range(1, by_slot.ndim), 0))
    values[..., tape.first_constant : tape.first_step] = constants[..., tape.constants]
    with np.errstate(all="ignore"):
        for operation, slots, arguments in tape.stages:
            arity, on_arrays = BY_CODE[operation]
            inputs = [values[..., row] for row in arguments[:arity]]
            result = on_arrays(*inputs)
            if has_unknowns:
                result = _arrays_with_unknowns(operation, inputs, result)
            values[..., slots] = result
    return values


def _run(loop: Loop, n_steps: int, *arrays: Any) -> Floats:
    """The loop fills in the last of the arrays."""
    if not loop.stays_in_python(n_steps):
        loop(*arrays)
        return arrays[-1]
    loop.work_left -= n_steps
    loop(*(lists := [array.tolist() for array in arrays]))
    return np.array(lists[-1]).reshape(arrays[-1].shape)


@compiled
def _number_with_unknowns(code: Code, slot: int, values: Floats) -> float:
    """As `_arrays_with_unknowns`, for a slot that has just been computed."""
    operation, first, second, third, _ = code[slot]
    x, y = values[first], values[second]
    if operation == CHOOSE:
        return math.nan if math.isnan(x) and y != values[third] else values[slot]
    if (operation == MULTIPLY and (x == 0 or y == 0)) or (operation == DIVIDE and x == 0):
        return 0.0
    return math.nan if math.isnan(x) or math.isnan(y) else values[slot]


def _each_state(
    code: Code, steps: Ints, has_unknowns: bool, values: Floats, given: Floats, wanted: Ints,
    found: Floats,
) -> None:  # fmt: skip
    for state in range(len(given)):
        for slot, value in enumerate(given[state]):
            values[slot] = value
        if has_unknowns:
            for place, slot in enumerate(steps):
                compute(code, steps, place, place + 1, values)
                values[slot] = _number_with_unknowns(code, slot, values)
        else:
            compute(code, steps, 0, len(steps), values)
        for column, slot in enumerate(wanted):
            found[state][column] = values[slot]


def _each_span(
    code: Code, steps: Ints, bounds: Floats, given_slots: Ints, given: Floats, found: Floats
) -> None:
    for span in range(len(given)):
        for column, slot in enumerate(given_slots):
            bounds[slot][0], bounds[slot][1] = given[span][column]
        bound(code, steps, 0, len(steps), bounds[0], bounds)  # All slots vary: no value is read.
        for column, slot in enumerate(steps):
            found[span][column][0], found[span][column][1] = bounds[slot]


_STATES, _SPANS = Loop(_each_state, 2_000_000), Loop(_each_span, 300_000)


def by_state(
    tape: Tape, constants: Floats, state: State, wanted: Ints, has_unknowns: bool
) -> Floats:
    """The `wanted` slots, on the last axis, by `compute`."""
    shape, values = state[0].shape[:-1], tape.new_values(constants)
    given = _filled(tape, state, np.empty((*shape, tape.first_constant)))
    given = given.reshape(-1, tape.first_constant)
    found = np.empty((len(given), len(wanted)))
    arguments = tape.code, tape.steps, np.bool_(has_unknowns), values, given, wanted, found
    return _run(_STATES, len(given) * len(tape.code), *arguments).reshape(*shape, len(wanted))


def by_span(tape: Tape, steps: Ints, given_slots: Ints, given: Floats) -> Floats:
    """Bounds on the steps, from those on their inputs. Both are shaped (slot, 2, span)."""
    given = np.ascontiguousarray(given.transpose(2, 0, 1), dtype=np.float64)
    bounds, found = np.zeros((len(tape.code), 2)), np.empty((len(given), len(steps), 2))
    arguments = tape.code, steps, bounds, given_slots, given, found
    return _run(_SPANS, len(given) * len(steps), *arguments).transpose(1, 2, 0)
