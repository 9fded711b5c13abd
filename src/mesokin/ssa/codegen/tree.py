"""The generated code of the tree kernel."""

from collections.abc import Iterator
from functools import cache, partial
from typing import Any, NamedTuple

from mesokin.ssa.codegen import records
from mesokin.ssa.codegen.emit import F64, I64, Emitter, Memory, Value, Variable
from mesokin.ssa.codegen.forest import Levels, Walker
from mesokin.ssa.codegen.jit import Compiled, compile_emitted
from mesokin.ssa.codegen.records import FATE_BITS, PARAMETERS, Replica, Sizes
from mesokin.ssa.integrals import COMPLEX, ENZYME_WORDS, FREE, SUBSTRATE

# Columns of the table of steps: integer rates, places, and acceptance thresholds.
BIND, RELEASE, ENZYME, SLOT, ENZYME_SLOT, KEEP_ENTRY, KEEP_RELEASE, CATALYSE = COLUMNS = range(8)
# An enzyme's record also holds the totals of its two trees.
_BINDING, _RELEASING = range(ENZYME_WORDS, ENZYME_WORDS + 2)
TREE_ENZYME_WORDS = ENZYME_WORDS + 2


class Shape(NamedTuple):
    steps: Levels
    enzymes: Levels
    width: int
    timed: bool


class _TreeReplica(Replica):
    def __init__(
        self, code: Emitter, table: Memory, steps: Walker, enzymes: Walker, quantum: Value,
        sizes: Sizes, scratch: Memory,
    ) -> None:  # fmt: skip
        self._table = table
        self._quantum = quantum
        self._step_trees = steps
        self._enzyme_tree = enzymes
        self._enzyme_weights = scratch
        self._binding = scratch.at(enzymes.words)
        self._releasing = self._binding.at(steps.words)
        self._enzymes = self._releasing.at(steps.words)
        super().__init__(code, sizes, self._enzymes.at(sizes.enzymes * TREE_ENZYME_WORDS))
        self._inflow = self._constants(sizes.steps)[RELEASE]
        self._reacting = Variable(self.zero)

    def _constants(self, step: Value) -> Memory:
        return self._table.at(step * len(COLUMNS))

    def enzyme_index(self, step: Value) -> Value:
        return self._constants(step)[ENZYME] if self._enzyme_tree.depth else self.zero

    def enzyme_record(self, enzyme: Value) -> Memory:
        return self._enzymes.at(enzyme * TREE_ENZYME_WORDS)

    def _reweigh(self, step: Value, column: int, molecules: Value, freed: Value | None) -> None:
        """Carry a change of a step's substrate or complex count, made already, up the trees."""
        constants = self._constants(step)
        _, enzyme = self.records(step)
        weight = molecules * constants[column]
        binding = column == BIND
        change = weight * enzyme[FREE] if binding else weight
        if freed:
            change += freed * enzyme[_BINDING]
        slot, enzyme_slot = constants[SLOT], constants[ENZYME_SLOT]
        enzyme[_BINDING if binding else _RELEASING] += weight
        self._step_trees.add(self._binding if binding else self._releasing, slot, weight)
        self._enzyme_tree.add(self._enzyme_weights, enzyme_slot, change)
        self._reacting.value += change

    def index_counts(self) -> None:
        with self.code.loop(self.sizes.steps) as step:
            self._reweigh(step, BIND, self.step_record(step)[SUBSTRATE], None)
            self._reweigh(step, RELEASE, self.step_record(step)[COMPLEX], None)

    def total_rate(self) -> Value:
        return (self._reacting.value + self._inflow).to(F64) * self._quantum

    def jump(self, draws: list[Value], time: Value | None, active: Value | None) -> Iterator[Any]:
        target = draws[0].scaled_below(self._reacting.value + self._inflow)
        is_input = ~(target < self._reacting.value)
        step = self.zero
        for _ in range(self._enzyme_tree.depth):
            step, target = self._enzyme_tree.descend(self._enzyme_weights, step, target)
            yield
        enzyme = self.enzyme_record(step)
        binds = ~is_input & (target < enzyme[FREE] * enzyme[_BINDING])
        if self._step_trees.depth:
            target = draws[2].scaled_below(binds.choose(enzyme[_BINDING], enzyme[_RELEASING]))
            weights = self._binding.at(binds.choose(self.zero, self._step_trees.words))
        for _ in range(self._step_trees.depth):
            step, target = self._step_trees.descend(weights, step, target)
            yield
        for record in (
            self._constants(step),
            self._constants(step + 1),
            self.step_record(step + 1),
        ):
            record.prefetch()
        yield
        fate = draws[1] >> (64 - FATE_BITS)
        constants = self._constants(is_input.choose(self.sizes.steps, step))
        threshold = (is_input | binds).choose(self.zero + KEEP_ENTRY, KEEP_RELEASE)
        kept = fate < constants[threshold]
        if active:
            kept &= active
        fired = kept.to(I64)
        moves_on = ~binds & (fate < constants[CATALYSE])
        following = is_input.choose(self.zero, step + moves_on.to(I64))
        supplied = binds.choose(self.zero - fired, fired)
        freed = is_input.choose(self.zero, supplied)
        yield
        self.release(step, freed, time)
        self._reweigh(step, RELEASE, self.zero - freed, freed)
        self.supply(following, supplied, time)
        self._reweigh(following, BIND, supplied, None)
        yield fired


def _emit(
    code: Emitter, shape: Shape, table: Memory, quantum: Value, step_links: Memory,
    step_slots: Value, enzyme_links: Memory, enzyme_slots: Value, *common: Any,
) -> None:  # fmt: skip
    steps = Walker(shape.steps, step_links, step_slots)
    enzymes = Walker(shape.enzymes, enzyme_links, enzyme_slots)
    make = partial(_TreeReplica, code, table, steps, enzymes, quantum)
    n_draws = 3 if steps.depth else 2
    records.emit_replicas(code, make, shape.width, shape.timed, n_draws, *common)


@cache
def compiled(shape: Shape) -> Compiled:
    forest = ("int32[1]", "int64")
    return compile_emitted(_emit, shape, "int64[2]", "float64", *forest, *forest, *PARAMETERS)
