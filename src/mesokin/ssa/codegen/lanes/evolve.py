"""Jumps in real time."""

from functools import cache

from mesokin.ssa.codegen.emit import F64, FLOAT_FORMATS, Emitter, Memory, Value, Variable
from mesokin.ssa.codegen.jit import Compiled, compile_emitted
from mesokin.ssa.codegen.lanes import close_calls
from mesokin.ssa.codegen.lanes.propensities import Totals
from mesokin.ssa.codegen.lanes.shape import Shape
from mesokin.ssa.codegen.lanes.state import Lanes

BLOCK = 64
"""Waiting times that are added in lane precision before they move a double-precision clock."""


def fire_one(lanes: Lanes, totals: Totals, active: Value) -> None:
    """Any reaction may turn rare on the way, so every course judges close calls."""
    if lanes.shape.bits == 32:
        close_calls.fire(lanes, totals, active)
    else:
        lanes.fire(totals, lanes.generator.uniform(), active)


def _emit_evolve(
    code: Emitter, shape: Shape, counts: Memory, streams: Memory, rates: Memory, fault: Memory,
    clocks: Memory, fired: Memory, replicas: Value, steps: Value,
) -> None:  # fmt: skip
    with code.loop(replicas, shape.width) as first:
        lanes = Lanes(shape, counts.at(first), streams.at(first), rates, replicas)
        remaining = Variable(clocks.load(first, shape.width))
        events = Variable(lanes.zero.view(FLOAT_FORMATS[shape.bits].integer))
        blocks = (steps + (BLOCK - 1)) / BLOCK
        with lanes.generator.uncounted(), code.loop_while_any(remaining, blocks) as block:
            limit = remaining.value.to(lanes.real)
            elapsed, spare = Variable(lanes.zero), Variable(limit)
            with code.loop_while_any(spare, (steps - block * BLOCK).at_most(BLOCK)):
                totals = lanes.totals(fault)
                # A wait that overshoots is dropped: the process has no memory of it.
                elapsed.value += lanes.generator.exponential() / totals.total
                active, spare.value = elapsed.value < limit, limit - elapsed.value
                events.value = active.choose(events.value + 1, events.value)
                fire_one(lanes, totals, active)
            left = remaining.value - elapsed.value.to(F64)
            remaining.value = ((spare.value > 0) & (left > 0)).choose(left, 0)
        clocks[first], fired[first] = remaining.value, events.value.to(F64)
        lanes.save()


def _emit_points(
    code: Emitter, shape: Shape, counts: Memory, streams: Memory, rates: Memory, faults: Memory,
    clocks: Memory, fired: Memory, steps: Memory, points: Value, replicas: Value, n_values: Value,
    fault_size: Value,
) -> None:  # fmt: skip
    """Each array has the points on its first axis. A point without steps is left alone."""
    with code.loop(points) as point, code.builder.if_then((steps[point] > 0).raw):
        first = point * replicas
        state = counts.at(first * shape.n_species), streams.at(first * 4)
        own = rates.at(point * n_values), faults.at(point * fault_size)
        _emit_evolve(
            code, shape, *state, *own, clocks.at(first), fired.at(first), replicas, steps[point]
        )


@cache
def compiled_evolve(shape: Shape) -> Compiled:
    arrays = ("int64[3]", "uint64[3]", f"float{shape.bits}[2]", *["float64[2]"] * 3, "int64[1]")
    return compile_emitted(_emit_points, shape, *arrays, *["int64"] * 4)
