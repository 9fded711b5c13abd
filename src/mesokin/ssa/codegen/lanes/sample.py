"""Jumps without a clock, and the sums of the states that they visit."""

from functools import cache

from mesokin.ssa.codegen.emit import F64, I64, Emitter, Memory, Value, Variable
from mesokin.ssa.codegen.formulas import Evaluation
from mesokin.ssa.codegen.jit import Compiled, compile_emitted
from mesokin.ssa.codegen.lanes.propensities import Combinations
from mesokin.ssa.codegen.lanes.shape import Shape
from mesokin.ssa.codegen.lanes.state import Lanes


def _holding_time(total: Value) -> Value:
    return (total > 0).choose(total.like(1) / total, 0).to(F64)


def _add_state(
    code: Emitter, lanes: Lanes, fault: Memory, constants: Memory, centre: Memory, weights: Memory,
    sums: Memory,
) -> Memory:  # fmt: skip
    """Add the lanes' state, times its mean holding time, to `sums`. Returns the row after them.

    The estimator takes small differences of these sums, so they are always in double precision.
    """
    shape, width = lanes.shape, lanes.shape.width
    # Laws are too dear to compute in both precisions, so their holding time comes later.
    hold = None if shape.program.laws else _holding_time(lanes.totals(fault).total)
    state = [count.to(F64) for count in lanes.counts()]
    formulas = Evaluation(shape.program.graph, constants, count=state)
    combinations = Combinations(shape, state, formulas)
    if hold is None:
        hold = _holding_time(combinations.totals(lanes.rates).total)
    with_law = {law.reaction for law in shape.program.laws}
    nonlinear = [
        combinations.values[reaction]
        for reaction, reactants in enumerate(shape.reactants)
        if len(reactants) > 1 or reaction in with_law
    ]
    # A replica that has stopped adds nothing, even where an observable is no number.
    observables = [(hold > 0).choose(formulas[node], 0) for node in shape.program.observables]
    observed = [*(state[species] for species in shape.observed), *observables]
    squares = [value * value for value in observed]
    terms = [hold.like(1), *state, *nonlinear, *squares, *observables]

    def add(rows: Memory, values: list[Value], weight: Value) -> None:
        for row, value in enumerate(values):
            rows[row * width] = value.times_plus(weight, rows.load(row * width, width))

    add(sums, terms, hold)
    for slot, species in enumerate(shape.crossed):
        weights[slot * width] = (state[species] - centre[slot].broadcast(width)) * hold
    crosses = sums.at(len(terms) * width)
    factors = [terms[row] for row in shape.factors]
    with code.loop(code.constant(I64, len(shape.crossed) * width), width) as place:
        add(crosses.at(place * len(factors)), factors, weights.load(place, width))
    return crosses.at(len(shape.crossed) * len(factors) * width)


def _emit_sample(
    code: Emitter, shape: Shape, counts: Memory, streams: Memory, rates: Memory, fault: Memory,
    constants: Memory, centre: Memory, weights: Memory, sums: Memory, rows: Value, replicas: Value,
    steps: Value, stride: Value,
) -> None:  # fmt: skip
    """Add up every `stride`-th state. `sums` is by vector, row and lane. Jumps come last."""
    with code.loop(replicas, shape.width) as first:
        lanes = Lanes(shape, counts.at(first), streams.at(first), rates, replicas)
        with code.loop(steps, stride) as done:
            of_sums = (constants, centre, weights, sums.at(first * rows))
            last_row = _add_state(code, lanes, fault, *of_sums)
            fired = Variable(lanes.zero)
            with code.loop((steps - done).at_most(stride)):
                totals = lanes.totals(fault)
                active = totals.total > 0 if shape.can_stop else None
                if active:
                    fired.value = active.choose(fired.value + 1, fired.value)
                lanes.fire(totals, lanes.generator.uniform(), active)
            if shape.can_stop:
                last_row[0] = last_row.load(0, shape.width) + fired.value.to(F64)
        lanes.save()


@cache
def compiled_sample(shape: Shape) -> Compiled:
    arrays = ("int64[2]", "uint64[2]", f"float{shape.bits}[1]", *["float64[1]"] * 5)
    return compile_emitted(_emit_sample, shape, *arrays, *["int64"] * 4)
