"""The generated code of the lane kernel.

Every propensity is computed afresh at each jump, so nothing drifts, and a jump has no branch.
"""

from typing import NamedTuple

from mesokin.ssa.emit import F32, F64, I64, Emitter, Memory, Value, Variable, vector
from mesokin.ssa.random import Generator

Terms = tuple[tuple[int, int], ...]
"""Pairs of a species and a whole coefficient."""

# Samples summed in lane precision before the sums move to double precision.
_BLOCK = 128
# Reactions whose propensities are added in one chain; the chains then run side by side.
_RUN = 7


class Shape(NamedTuple):
    """All that the generated code depends on: integers only."""

    reactants: tuple[tuple[int, ...], ...]
    changes: tuple[Terms, ...]
    derived: tuple[tuple[int, Terms], ...]
    """Species that are cheaper to compute from a conserved total than to update."""
    observed: tuple[int, ...]
    n_species: int
    can_stop: bool
    bits: int = 64
    width: int = 8


class _Lanes:
    """Emits the state of `shape.width` replicas and the steps of a jump."""

    def __init__(
        self, shape: Shape, counts: Memory, streams: Memory, rates: Memory, replicas: Value
    ) -> None:
        self.shape, self._rates = shape, rates
        real = F32 if shape.bits == 32 else F64
        self._rows = [counts.at(replicas * species) for species in range(shape.n_species)]
        loaded = [row.load(0, shape.width).to(real) for row in self._rows]
        self._totals = {
            species: _combine(loaded[species], loaded, terms, -1)
            for species, terms in shape.derived
        }
        self._state = {
            s: Variable(count) for s, count in enumerate(loaded) if s not in self._totals
        }
        self.generator = Generator(streams, replicas, shape.width, shape.bits)
        self.zero = replicas.emitter.constant(vector(real, shape.width), 0)

    def save(self) -> None:
        for row, count in zip(self._rows, self.counts(), strict=True):
            row[0] = count.to(I64)
        self.generator.save()

    def counts(self) -> list[Value]:
        counts = [
            self._state[species].value if species in self._state else self.zero
            for species in range(self.shape.n_species)
        ]
        for species, terms in self.shape.derived:
            counts[species] = _combine(self._totals[species], counts, terms, 1)
        return counts

    def combinations(self, counts: list[Value]) -> list[Value]:
        """Each reaction's propensity without its rate."""
        products = []
        for reactants in self.shape.reactants:
            product = self.zero.like(1)
            for slot, species in enumerate(reactants):
                product *= counts[species] - reactants[:slot].count(species)
            products.append(product)
        return products

    def running_totals(self, combinations: list[Value]) -> list[Value]:
        totals: list[Value] = []
        for start in range(0, len(combinations), _RUN):
            run: list[Value] = []
            for reaction, product in enumerate(combinations[start : start + _RUN], start):
                rate = self._rates[reaction].broadcast(self.shape.width)
                run.append(rate.times_plus(product, run[-1]) if run else rate * product)
            totals += [totals[-1] + partial for partial in run] if totals else run
        return totals

    def fire(self, totals: list[Value], active: Value | None) -> None:
        """Fire the first reaction whose running total reaches a uniform share of the last.

        Passing a total swaps one reaction's changes for the next one's, so no index is formed.
        """
        target = self.generator.uniform() * totals[-1]
        if active:
            target = active.choose(target, 0)
        previous: dict[int, int] = {}
        for reaction, changes in enumerate(map(dict, self.shape.changes)):
            passed = target > totals[reaction - 1] if reaction else active
            for species in sorted((previous | changes).keys() & self._state):
                if difference := changes.get(species, 0) - previous.get(species, 0):
                    count = self._state[species]
                    moved = count.value + difference
                    count.value = passed.choose(moved, count.value) if passed else moved
            previous = changes


def _combine(start: Value, counts: list[Value], terms: Terms, sign: int) -> Value:
    """`start + sign * sum(coefficient * count)`, added in pairs to keep the chain short."""
    parts = [start, *(counts[species] * (sign * coefficient) for species, coefficient in terms)]
    while len(parts) > 1:
        parts = [*parts[2:], parts[0] + parts[1]]
    return parts[0]


def emit_sample(
    code: Emitter, shape: Shape, counts: Memory, streams: Memory, rates: Memory,
    partial: Memory, sums: Memory, replicas: Value, steps: Value, stride: Value,
) -> None:  # fmt: skip
    """Add every `stride`-th state to `sums`, whose last row counts the reactions fired."""
    nonlinear = [index for index, reactants in enumerate(shape.reactants) if len(reactants) > 1]
    n_sums, width = 2 + shape.n_species + len(nonlinear) + len(shape.observed), shape.width

    def jump(totals: list[Value]) -> None:
        active = totals[-1] > 0 if shape.can_stop else None
        if active:
            fired.value = active.choose(fired.value + 1, fired.value)
        lanes.fire(totals, active)

    with code.loop(replicas, width) as first:
        lanes = _Lanes(shape, counts.at(first), streams.at(first), rates, replicas)
        with code.loop(steps, stride * _BLOCK) as block:
            fired = Variable(lanes.zero)
            length = (steps - block).at_most(stride * _BLOCK)
            with code.loop(length, stride) as done:
                state = lanes.counts()
                products = lanes.combinations(state)
                totals = lanes.running_totals(products)
                hold = lanes.zero.like(1) / totals[-1]
                if shape.can_stop:
                    hold = (totals[-1] > 0).choose(hold, 0)
                terms = [hold.like(1), *state, *(products[index] for index in nonlinear)]
                terms += [state[species] * state[species] for species in shape.observed]
                # The sums stay in memory, which leaves the registers to the jumps.
                for row, term in enumerate(terms):
                    partial[row * width] = term.times_plus(hold, partial.load(row * width, width))
                jump(totals)
                with code.loop((length - done).at_most(stride) - 1):
                    jump(lanes.running_totals(lanes.combinations(lanes.counts())))
            partial[(n_sums - 1) * width] = fired.value
            with code.loop(steps.like(n_sums)) as index:
                place = replicas * index + first
                sums[place] = sums.load(place, width) + partial.load(index * width, width).to(F64)
                partial[index * width] = lanes.zero
        lanes.save()


def emit_evolve(
    code: Emitter, shape: Shape, counts: Memory, streams: Memory, rates: Memory,
    clocks: Memory, fired: Memory, replicas: Value, steps: Value,
) -> None:  # fmt: skip
    with code.loop(replicas, shape.width) as first:
        lanes = _Lanes(shape, counts.at(first), streams.at(first), rates, replicas)
        remaining, events = Variable(clocks.load(first, shape.width)), Variable(lanes.zero)
        with code.loop_while_any(remaining, steps):
            totals = lanes.running_totals(lanes.combinations(lanes.counts()))
            # A wait that overshoots is dropped: the process has no memory of it.
            left = remaining.value - lanes.generator.exponential() / totals[-1]
            active = (left > 0) & (totals[-1] > 0)
            remaining.value = active.choose(left, 0)
            events.value = active.choose(events.value + 1, events.value)
            lanes.fire(totals, active)
        clocks[first], fired[first] = remaining.value, events.value
        lanes.save()
