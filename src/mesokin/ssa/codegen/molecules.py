"""The generated code of the molecule kernel."""

from collections.abc import Iterator
from functools import cache, partial
from typing import Any, NamedTuple

from mesokin.ssa.codegen import records
from mesokin.ssa.codegen.emit import F64, I16, I64, Emitter, Memory, Value, Variable
from mesokin.ssa.codegen.jit import Compiled, compile_emitted
from mesokin.ssa.codegen.records import FATE_BITS, PARAMETERS, Replica, Sizes
from mesokin.ssa.integrals import COMPLEX, ENZYME_WORDS, FREE, SUBSTRATE

# Columns of the table of steps. The first three are acceptance thresholds.
BIND, RELEASE, CATALYSE, ENZYME = COLUMNS = range(4)


class Shape(NamedTuple):
    width: int
    timed: bool


class _ListReplica(Replica):
    def __init__(
        self, code: Emitter, table: Memory, bounds: Memory, sizes: Sizes, scratch: Memory
    ) -> None:
        super().__init__(code, sizes, scratch)
        self._table = table
        self._inflow, self._binding_bound, self._release_bound = (bounds[i] for i in range(3))
        self._enzymes = self.step_record(sizes.steps + 1)
        self._list = self._enzymes.at((sizes.enzymes + 1) * ENZYME_WORDS, I16)
        self._bound, self._all = Variable(self.zero), Variable(self.zero)

    def enzyme_index(self, step: Value) -> Value:
        return self._table[step * len(COLUMNS) + ENZYME]

    def enzyme_record(self, enzyme: Value) -> Memory:
        return self._enzymes.at(enzyme * ENZYME_WORDS)

    def index_counts(self) -> None:
        for field in (COMPLEX, SUBSTRATE):
            self._bound.value = self._all.value
            with self.code.loop(self.sizes.steps) as step:  # noqa: SIM117
                with self.code.loop(self.step_record(step)[field]):
                    self._list[self._all.value] = step.to(I16)
                    self._all.value += 1

    def total_rate(self) -> Value:
        self._binding = (self._all.value - self._bound.value).to(F64) * self._binding_bound
        self._reacting = self._bound.value.to(F64).times_plus(self._release_bound, self._binding)
        self._total = self._reacting + self._inflow
        return self._total

    def jump(self, draws: list[Value], time: Value | None, active: Value | None) -> Iterator[Any]:
        bound, end, molecules = self._bound.value, self._all.value, self._list
        target = (draws[0] >> 11).to(F64) * 2.0**-53 * self._total
        binds = target < self._binding
        reacts = target < self._reacting
        choices = binds.choose(end - bound, bound)
        place = draws[1].scaled_below(choices) + binds.choose(bound, 0)
        # What the choice leaves of its random bits is again uniform.
        fate = draws[1] * choices >> (64 - FATE_BITS)
        step = molecules[place].to(I64)
        yield
        thresholds = self._table.at(step * len(COLUMNS))
        _, enzyme = self.records(step)
        bind = thresholds[BIND] * enzyme[FREE]
        kept = reacts & (fate < binds.choose(bind, thresholds[RELEASE]))
        enters = ~reacts
        if active:
            kept &= active
            enters &= active
        moves_on = kept & ~binds & (fate < thresholds[CATALYSE])
        following = step + moves_on.to(I64)
        freed = binds.choose(self.zero - kept.to(I64), kept.to(I64))
        yield
        # A molecule that binds or is freed swaps places with the one at the border of the bound.
        border = kept.choose(bound - (~binds).to(I64), place)
        molecules[place] = molecules[border]
        molecules[border] = following.to(I16)
        self._bound.value = bound - freed
        self.release(step, freed, time)
        self.supply(following, freed, time)
        fired = Variable(kept.to(I64))
        leaves = ~(following < self.sizes.steps)
        with self.code.rarely(leaves):
            molecules[border] = molecules[end - 1]
            molecules[end - 1] = self.zero.to(I16)
            self._all.value = end - 1
        with self.code.rarely(enters):
            molecules[end] = self.zero.to(I16)
            self._all.value = end + 1
            fired.value = self.zero + 1
            self.supply(self.zero, fired.value, time)
        yield fired.value


def _emit(code: Emitter, shape: Shape, table: Memory, bounds: Memory, *common: Any) -> None:
    make = partial(_ListReplica, code, table, bounds)
    records.emit_replicas(code, make, shape.width, shape.timed, 2, *common)


@cache
def compiled(shape: Shape) -> Compiled:
    return compile_emitted(_emit, shape, "int64[2]", "float64[1]", *PARAMETERS)
