"""Generated code that the `molecules` and `tree` kernels share.

Time integrals are lazy, as `ssa.integrals` defines them. A few replicas advance together, phase by
phase, so that one's memory accesses overlap another's.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from mesokin.ssa.codegen.emit import F64, Emitter, Memory, Value, Variable
from mesokin.ssa.codegen.random import Generator
from mesokin.ssa.integrals import (
    COMPLEX,
    FREE,
    LAG_COMPLEX,
    LAG_FREE,
    LAG_PAIRS,
    LAG_SQUARE,
    LAG_SUBSTRATE,
    STEP_WORDS,
    SUBSTRATE,
    integral,
    step_moments,
)

FATE_BITS = 62
"""Acceptance thresholds are shares of 2^FATE_BITS."""


class Sizes(NamedTuple):
    """Integers when calling a kernel, values while emitting it."""

    replicas: Any
    jumps: Any
    steps: Any
    enzymes: Any
    footprint: Any
    """Words of scratch memory for one replica."""


PARAMETERS = ("int64[2]", "uint64[2]", "float64[2]", "int64[1]", *["int64"] * len(Sizes._fields))
"""The types of the counts, streams, results, scratch memory and sizes."""


def _add_lag(record: Memory, field: int, change: Value, time: Value) -> None:
    lags = record.at(0, F64)
    lags[field] = change.times_plus(time, lags[field])


def _free_time(enzyme: Memory, time: Value) -> Value:
    """The integral of an enzyme's free count."""
    return integral(enzyme[FREE].to(F64), time, enzyme.at(0, F64)[LAG_FREE])


class Replica(ABC):
    """Emits one replica's bookkeeping. One spare step record takes the final product."""

    def __init__(self, code: Emitter, sizes: Sizes, steps: Memory) -> None:
        self.code, self.sizes, self._steps = code, sizes, steps
        self.zero: Value = sizes.steps.like(0)

    @abstractmethod
    def enzyme_index(self, step: Value) -> Value: ...

    @abstractmethod
    def enzyme_record(self, enzyme: Value) -> Memory: ...

    @abstractmethod
    def index_counts(self) -> None:
        """Build the structure that draws reactions, once the records hold the counts."""

    @abstractmethod
    def total_rate(self) -> Value: ...

    @abstractmethod
    def jump(self, draws: list[Value], time: Value | None, active: Value | None) -> Iterator[Any]:
        """Emit one jump, yielding between its phases. The last yield is 1 if a reaction fired."""

    def step_record(self, step: Value) -> Memory:
        return self._steps.at(step * STEP_WORDS)

    def records(self, step: Value) -> tuple[Memory, Memory]:
        return self.step_record(step), self.enzyme_record(self.enzyme_index(step))

    def release(self, step: Value, change: Value, time: Value | None) -> None:
        """Turn `change` complexes of a step into free enzyme."""
        record, enzyme = self.records(step)
        record[COMPLEX] -= change
        enzyme[FREE] += change
        if time:
            _add_lag(record, LAG_COMPLEX, change.to(F64) * -1, time)
            _add_lag(enzyme, LAG_FREE, change.to(F64), time)

    def supply(self, step: Value, change: Value, time: Value | None) -> None:
        """Add `change` substrate molecules to a step."""
        record, enzyme = self.records(step)
        before = record[SUBSTRATE]
        amount = change.to(F64)
        if time:
            free_time = _free_time(enzyme, time)
            _add_lag(record, LAG_SUBSTRATE, amount, time)
            change_of_square = (before + before + change) * change
            _add_lag(record, LAG_SQUARE, change_of_square.to(F64), time)
            _add_lag(record, LAG_PAIRS, amount, free_time)
        record[SUBSTRATE] = before + change

    def _count_places(self, step: Value) -> list[tuple[Memory, int, Value]]:
        """A step's substrate, complex and free enzyme: (record, field, row among the species)."""
        record, enzyme = self.records(step)
        n = self.sizes.steps
        free_row = n * 2 + self.enzyme_index(step)
        return [(record, SUBSTRATE, step), (record, COMPLEX, n + step), (enzyme, FREE, free_row)]

    def load(self, counts: Memory) -> None:
        with self.code.loop(self.sizes.steps) as step:
            for record, field, row in self._count_places(step):
                record[field] = counts[row * self.sizes.replicas]
        self.index_counts()

    def save(self, counts: Memory, sums: Memory, time: Value | None) -> None:
        """Write the counts back, and with a `time` the integrals, in the order of `Moments`."""
        with self.code.loop(self.sizes.steps) as step:
            for record, field, row in self._count_places(step):
                counts[row * self.sizes.replicas] = record[field]
            if time:
                self._save_moments(step, sums, time)

    def _save_moments(self, step: Value, sums: Memory, time: Value) -> None:
        record, enzyme = self.records(step)
        substrate, bound = record[SUBSTRATE].to(F64), record[COMPLEX].to(F64)
        moments = step_moments(record.at(0, F64), substrate, bound, time, _free_time(enzyme, time))
        n = self.sizes.steps
        count_rows = [row for _, _, row in self._count_places(step)]
        pairs_row = n * 2 + self.sizes.enzymes + step
        rows = (*count_rows, pairs_row, pairs_row + n)
        after_time = sums.at(self.sizes.replicas)
        for row, moment in zip(rows, moments, strict=True):
            after_time[row * self.sizes.replicas] = moment


def emit_replicas(
    code: Emitter, make_replica: Callable[[Sizes, Memory], Replica], width: int, timed: bool,
    n_draws: int, counts: Memory, streams: Memory, results: Memory, scratch: Memory, *size: Value,
) -> None:  # fmt: skip
    """`results` has the moments, or for a timed run the time left, and then the reactions fired."""
    sizes = Sizes(*size)
    with code.loop(sizes.replicas, width) as first:
        with code.loop(sizes.footprint * width) as word:
            scratch[word] = word.like(0)
        replicas = [
            make_replica(sizes, scratch.at(sizes.footprint * lane)) for lane in range(width)
        ]
        for lane, replica in enumerate(replicas):
            replica.load(counts.at(first + lane))
        generator = Generator(streams.at(first), sizes.replicas, width)
        clock = Variable(results.load(first, width))
        fired = [Variable(replica.zero) for replica in replicas]

        with code.loop_while_any(clock, sizes.jumps) if timed else code.loop(sizes.jumps):
            totals = code.pack([replica.total_rate() for replica in replicas])
            if timed:
                left = clock.value - generator.exponential() / totals
                clock.value = (left > 0).choose(left, 0)
            else:
                clock.value += totals.like(1) / totals
            draws = [generator.bits() for _ in range(n_draws)]
            jumps = [
                replica.jump(
                    [draw[lane] for draw in draws],
                    time=None if timed else clock.value[lane],
                    active=clock.value[lane] > 0 if timed else None,
                )
                for lane, replica in enumerate(replicas)
            ]
            # Zipping the generators emits each phase for all replicas before the next phase.
            *_, outcomes = zip(*jumps, strict=True)
            for count, outcome in zip(fired, outcomes, strict=True):
                count.value += outcome

        generator.save()
        results[first] = clock.value
        last_row = 1 if timed else sizes.steps * 4 + sizes.enzymes + 1
        results[sizes.replicas * last_row + first] = code.pack([n.value for n in fired]).to(F64)
        for lane, replica in enumerate(replicas):
            time = None if timed else clock.value[lane]
            replica.save(counts.at(first + lane), results.at(first + lane), time)
