"""Jumps in real time within legs, for a model with a clock.

Laws that read time are thinned (Lewis & Shedler 1979). The wait is drawn by their upper bounds in
the leg, and the reaction by their values at the time that it ends. The rest of the bounds goes to a
last reaction, which changes nothing.
"""

import math
from functools import cache

from mesokin.ssa.codegen.emit import F64, Emitter, Memory, Value, Variable, in_pairs
from mesokin.ssa.codegen.formulas import Evaluation
from mesokin.ssa.codegen.jit import Compiled, compile_emitted
from mesokin.ssa.codegen.lanes.bounds import Bounds
from mesokin.ssa.codegen.lanes.evolve import BLOCK, fire_one
from mesokin.ssa.codegen.lanes.propensities import Combinations, Totals
from mesokin.ssa.codegen.lanes.shape import Shape
from mesokin.ssa.codegen.lanes.state import Lanes
from mesokin.ssa.legs import IN_DOUBT, TRIGGERED


class _ClockedLanes(Lanes):
    """`inputs` has the rows of `Legs.inputs`, from these lanes on."""

    def __init__(
        self, shape: Shape, counts: Memory, streams: Memory, rates: Memory, inputs: Memory,
        replicas: Value,
    ) -> None:  # fmt: skip
        super().__init__(shape, counts, streams, rates, replicas)
        assert shape.clock is not None
        self._clock = clock = shape.clock
        n_fixed, n_moving = clock.n_fixed, len(clock.moving.nodes)
        n_rows = n_fixed + 2 * n_moving + len(clock.triggers.nodes)
        rows = [inputs.load(replicas * row, shape.width) for row in range(n_rows)]
        self._fixed, self._held = rows[:n_fixed], rows[n_fixed + 2 * n_moving :]
        narrowed = [row.to(self.real) for row in rows[: n_fixed + 2 * n_moving]]
        self._inputs = narrowed[:n_fixed]
        self._limits = {n_fixed + i: (narrowed[n_fixed + i], narrowed[n_fixed + n_moving + i])
                        for i in range(n_moving)}  # fmt: skip
        self._now: list[Value] = []
        """The moving inputs, at the time of the draw."""

    def _formulas(self, counts: list[Value]) -> Evaluation:
        inputs = [*self._inputs, *self._now]
        return Evaluation(self.shape.program.graph, self.constants, count=counts, variable=inputs)

    def _bounded(self, counts: list[Value]) -> tuple[Combinations, Combinations, list[int]]:
        """The lower and the upper bounds in the leg, and the reactions for which they differ."""
        program = self.shape.program
        bounds, lows, highs = Bounds(program.graph, self._formulas(counts), self._limits), {}, {}
        for law in program.laws:
            if law.node is not None:
                low, high = bounds.of(law.node, law.is_sure)
                # A NaN in either bound must reach the total.
                is_plain = law.is_sure or low is high
                lows[law.node], highs[law.node] = low, high if is_plain else low.times_plus(0, high)
        lower, upper = (Combinations(self.shape, counts, laws) for laws in (lows, highs))
        return lower, upper, [law.reaction for law in program.laws if bounds.moves(law.node)]

    def bounding_totals(self) -> tuple[Totals, Value | None]:
        """The totals of the upper bounds, and the lanes in which a law is in doubt."""
        lower, upper, _ = self._bounded(self.counts())
        if self._limits:
            upper.values.pop()  # Nothing is refused at the bounds.
        totals = upper.totals(self.rates)
        if not lower.unsure:
            return totals, None
        return totals, (in_pairs(Value.at_most, lower.unsure) < 0) | ~(totals.total < math.inf)

    def move_to(self, time: Value, constants: Memory) -> None:
        graph, nodes = self._clock.moving
        formulas = Evaluation(graph, constants, time=[time], variable=self._fixed)
        self._now = []
        # Rounding must not carry an input past its bounds.
        for node, (low, high) in zip(nodes, self._limits.values(), strict=True):
            value = formulas[node].to(self.real)
            self._now.append((value > low).choose(value, low).at_most(high))

    def combinations(self, counts: list[Value]) -> Combinations:
        actual = Combinations(self.shape, counts, self._formulas(counts))
        if self._limits:
            _, upper, timed = self._bounded(counts)
            gaps = [
                (upper.values[j] - actual.values[j]) * self.rates[j].broadcast(self.shape.width)
                for j in timed
            ]
            refusal = in_pairs(Value.__add__, gaps or [self.zero])
            actual.values[-1] = (refusal > 0).choose(refusal, 0)
        return actual

    def triggered(self, constants: Memory) -> Value:
        graph, nodes = self._clock.triggers
        counts = [count.to(F64) for count in self.counts()]
        formulas = Evaluation(graph, constants, count=counts, variable=self._fixed)
        pairs = zip(nodes, self._held, strict=True)
        changes = [formulas[node].equals(0) ^ held.equals(0) for node, held in pairs]
        return in_pairs(Value.__or__, changes)


def _emit_legs(
    code: Emitter, shape: Shape, counts: Memory, streams: Memory, rates: Memory, of_moving: Memory,
    of_triggers: Memory, starts: Memory, clocks: Memory, halts: Memory, inputs: Memory,
    taken: Memory, unit: Value, replicas: Value, steps: Value,
) -> None:  # fmt: skip
    """`of_moving` and `of_triggers` are constants. The rates are in the `unit` of time."""
    assert shape.clock is not None
    clock, width, units = shape.clock, shape.width, unit.broadcast(shape.width)

    def step(begin: Value) -> None:
        totals, is_in_doubt = lanes.bounding_totals()
        later = elapsed.value + lanes.generator.exponential() / totals.total
        active = (later < limit.value) & (totals.total > 0)
        if is_in_doubt:
            halt.value = (is_in_doubt & (limit.value > 0)).choose(halt.value + IN_DOUBT, halt.value)
            active &= ~is_in_doubt
        # Only a replica that may halt needs the time of its last jump.
        may_halt = is_in_doubt or clock.triggers.nodes
        elapsed.value = active.choose(later, elapsed.value) if may_halt else later
        draws.value = active.choose(draws.value + 1, draws.value)
        if clock.moving.nodes:
            lanes.move_to(later.to(F64).times_plus(units, begin), of_moving)
            totals = lanes.combinations(lanes.counts()).totals(rates)
        fire_one(lanes, totals, active)
        if clock.triggers.nodes:
            is_triggered = active & lanes.triggered(of_triggers)
            halt.value = is_triggered.choose(halt.value + TRIGGERED, halt.value)
            active &= ~is_triggered
        limit.value = active.choose(limit.value, 0)

    all_draws = Variable(units.like(0))
    with code.loop(replicas, width) as first:
        ensemble = (counts.at(first), streams.at(first))
        lanes = _ClockedLanes(shape, *ensemble, rates, inputs.at(first), replicas)
        length = clocks.load(first, width) * (unit.like(1) / unit).broadcast(width)
        remaining, at_halt = Variable(length), Variable(length.like(0))
        halt, draws = Variable(lanes.zero), Variable(lanes.zero)
        blocks = (steps + (BLOCK - 1)) / BLOCK
        with lanes.generator.uncounted(), code.loop_while_any(remaining, blocks) as block:
            limit, elapsed = Variable(remaining.value.to(lanes.real)), Variable(lanes.zero)
            begin = (length - remaining.value).times_plus(units, starts.load(first, width))
            with code.loop_while_any(limit, (steps - block * BLOCK).at_most(BLOCK)):
                step(begin)
            left = remaining.value - elapsed.value.to(F64)
            at_halt.value = ((halt.value > 0) & (left > 0)).choose(left, at_halt.value)
            remaining.value = ((limit.value > 0) & (left > 0)).choose(left, 0)
        clocks[first] = (remaining.value + at_halt.value) * units
        halts[first] = halt.value.to(F64)
        all_draws.value += draws.value.to(F64)
        lanes.save()
    taken[0] = in_pairs(Value.__add__, [all_draws.value[lane] for lane in range(width)])


@cache
def compiled_legs(shape: Shape) -> Compiled:
    of_jumps = ("int64[2]", "uint64[2]", f"float{shape.bits}[1]", "float64[1]", "float64[1]")
    of_legs = (*["float64[1]"] * 3, "float64[2]", "float64[1]")
    return compile_emitted(_emit_legs, shape, *of_jumps, *of_legs, "float64", "int64", "int64")
