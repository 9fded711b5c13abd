"""Jumps in real time."""

from functools import cache

from mesokin.ssa.codegen.emit import F64, Emitter, Memory, Value, Variable
from mesokin.ssa.codegen.jit import Compiled, compile_emitted
from mesokin.ssa.codegen.lanes import close_calls
from mesokin.ssa.codegen.lanes.shape import Shape
from mesokin.ssa.codegen.lanes.state import Lanes

BLOCK = 64
"""Waiting times that are added in lane precision before they move a double-precision clock."""


def fire_one(lanes: Lanes, totals: list[Value], active: Value) -> None:
    """Any reaction may turn rare on the way, so every course judges close calls."""
    if lanes.shape.bits == 32:
        close_calls.fire(lanes, totals, active)
    else:
        lanes.fire(totals, lanes.generator.uniform() * totals[-1], active)


def _emit_evolve(
    code: Emitter, shape: Shape, counts: Memory, streams: Memory, rates: Memory, fault: Memory,
    clocks: Memory, fired: Memory, replicas: Value, steps: Value,
) -> None:  # fmt: skip
    with code.loop(replicas, shape.width) as first:
        lanes = Lanes(shape, counts.at(first), streams.at(first), rates, replicas)
        remaining, events = Variable(clocks.load(first, shape.width)), Variable(lanes.zero)
        blocks = (steps + (BLOCK - 1)) / BLOCK
        with lanes.generator.uncounted(), code.loop_while_any(remaining, blocks) as block:
            limit, elapsed = Variable(remaining.value.to(lanes.real)), Variable(lanes.zero)
            with code.loop_while_any(limit, (steps - block * BLOCK).at_most(BLOCK)):
                totals = lanes.running_totals(fault)
                # A wait that overshoots is dropped: the process has no memory of it.
                elapsed.value += lanes.generator.exponential() / totals[-1]
                active = elapsed.value < limit.value
                if shape.can_stop:
                    active &= totals[-1] > 0
                limit.value = active.choose(limit.value, 0)
                events.value = active.choose(events.value + 1, events.value)
                fire_one(lanes, totals, active)
            left = remaining.value - elapsed.value.to(F64)
            remaining.value = ((limit.value > 0) & (left > 0)).choose(left, 0)
        clocks[first], fired[first] = remaining.value, events.value.to(F64)
        lanes.save()


@cache
def compiled_evolve(shape: Shape) -> Compiled:
    arrays = ("int64[2]", "uint64[2]", f"float{shape.bits}[1]", *["float64[1]"] * 3)
    return compile_emitted(_emit_evolve, shape, *arrays, "int64", "int64")
