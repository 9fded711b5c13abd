"""The generated code of the shared kernel.

Changes to the steps' records go to a journal, which is applied after each block of jumps.
"""

from functools import cache
from typing import NamedTuple

from mesokin.ssa.codegen.emit import F64, I32, I64, Emitter, Memory, Value, Variable
from mesokin.ssa.codegen.jit import Compiled, compile_emitted
from mesokin.ssa.codegen.random import Generator
from mesokin.ssa.integrals import (
    LAG_COMPLEX,
    LAG_PAIRS,
    LAG_SQUARE,
    LAG_SUBSTRATE,
    STEP_WORDS_WITHOUT_COMPLEX,
    SUBSTRATE,
)

# Rows of the replicas' running values.
BOUND, ALL, CLOCK, FREE_TIME, FIRED = ROWS = range(5)
# Columns of a step's shares of the bounding rates. The fourth is padding.
RELEASE, BIND, CATALYSE = range(3)
SHARES = 4

_WIDTH = 8
_BLOCK = 32
_ENTRY_WORDS = 6 * _WIDTH
_RELAY_WORDS = 3 * _WIDTH
SCRATCH_WORDS = _RELAY_WORDS + _BLOCK * _ENTRY_WORDS


class Shape(NamedTuple):
    timed: bool
    alike: bool
    """Whether all steps have the same rates. A jump then need not wait for the last one's step."""


def _apply(entry: Memory, records: Memory, timed: bool) -> None:
    """Apply one jump of each lane, from the journal, to the records of the steps it touched."""
    amounts = entry.at(2 * _WIDTH, F64)
    for lane in range(_WIDTH):
        record = records.at(entry[lane])
        released = records.at(entry[_WIDTH + lane])
        change, by_time, by_free_time, freed = (amounts[row * _WIDTH + lane] for row in range(4))
        before = record[SUBSTRATE]
        record[SUBSTRATE] = after = before + change
        if not timed:
            record[LAG_SUBSTRATE] += by_time
            record[LAG_PAIRS] += by_free_time
            record[LAG_SQUARE] = (before + after).times_plus(by_time, record[LAG_SQUARE])
            released[LAG_COMPLEX] -= freed


def _emit(
    code: Emitter, shape: Shape, streams: Memory, running: Memory, lists: Memory, records: Memory,
    shares: Memory, constants: Memory, scratch: Memory,
    replicas: Value, jumps: Value, n_steps: Value, capacity: Value,
) -> None:  # fmt: skip
    inflow, binding_bound, release_bound, copies = (
        constants[i].broadcast(_WIDTH) for i in range(4)
    )
    journal = scratch.at(_RELAY_WORDS)
    one = inflow.like(1)

    def jump(entry: Memory) -> None:
        free = copies - bound.value
        unbound = end.value - bound.value
        binding = unbound * free * binding_bound
        reacting = bound.value.times_plus(release_bound, binding)
        total = reacting + inflow
        target = generator.uniform() * total
        binds = target < binding
        reacts = target < reacting
        enters = ~reacts
        if shape.timed:
            left = clock.value - generator.exponential() / total
            clock.value = (left > 0).choose(left, 0)
            reacts &= left > 0
            enters &= left > 0
        else:
            hold = one / total
            clock.value += hold
            free_time.value = free.times_plus(hold, free_time.value)

        # The whole part of one draw picks a molecule, and its fraction decides the fate.
        choice = generator.uniform() * binds.choose(unbound, bound.value)
        whole = choice.floor()
        place = reacts.choose(whole + binds.choose(bound.value, 0), end.value)
        places = scratch.relay(place.to(I32).to(I64) + list_start)
        step = reacts.choose(code.pack([lists[index] for index in places]).to(I64), 0)
        fate = choice - whole
        kept = reacts
        catalysed = shares[CATALYSE].broadcast(_WIDTH)
        if not shape.alike:
            kept &= fate < shares.gather(step * SHARES + binds.to(I64))
            catalysed = shares.gather(step * SHARES + CATALYSE)
        moves_on = kept & ~binds & (fate < catalysed)
        following = step + moves_on.to(I64)
        freed = kept.choose(binds.choose(one * -1, 1), 0)

        # A molecule that binds or is freed swaps places with the one at the border of the bound.
        border = kept.choose(binds.choose(bound.value, bound.value - 1), place)
        borders = scratch.at(_WIDTH).relay(border.to(I32).to(I64) + list_start)
        molecules = scratch.at(2 * _WIDTH).relay(following)
        for index, edge, molecule in zip(places, borders, molecules, strict=True):
            lists[index] = lists[edge]
            lists[edge] = molecule.to(I32)

        supplied = enters.choose(one, freed)
        changes = [
            (record_start + index) * STEP_WORDS_WITHOUT_COMPLEX for index in (following, step)
        ]
        changes += [supplied * factor for factor in (one, clock.value, free_time.value)]
        for row, value in enumerate([*changes, freed * clock.value]):
            entry[row * _WIDTH] = value.view(I64)

        leaves = ~(following < n_steps.broadcast(_WIDTH))
        bound.value -= freed
        end.value += enters.choose(one, 0)
        fired.value += (kept | enters).choose(one, 0)
        with code.rarely(leaves.count_true() > 0):
            end.value -= leaves.choose(one, 0)
            last = leaves.choose(end.value, border).to(I32).to(I64) + list_start
            for lane in range(_WIDTH):
                lists[scratch[_WIDTH + lane]] = lists[last[lane]]

    with code.loop(replicas, _WIDTH) as first:
        generator = Generator(streams.at(first), replicas, _WIDTH)
        rows = [Variable(running.load(replicas * row + first, _WIDTH)) for row in ROWS]
        bound, end, clock, free_time, fired = rows
        lanes = code.pack([first + lane for lane in range(_WIDTH)])
        list_start = lanes * capacity.broadcast(_WIDTH)
        record_start = lanes * (n_steps + 1).broadcast(_WIDTH)

        blocks = (jumps + (_BLOCK - 1)) / _BLOCK
        each_block = code.loop_while_any(clock, blocks) if shape.timed else code.loop(blocks)
        with each_block as block:
            words = (jumps - block * _BLOCK).at_most(_BLOCK) * _ENTRY_WORDS
            with code.loop(words, _ENTRY_WORDS) as word:
                jump(journal.at(word))
            with code.loop(words, _ENTRY_WORDS) as word:
                _apply(journal.at(word), records, shape.timed)

        generator.save()
        for row, variable in enumerate(rows):
            running[replicas * row + first] = variable.value


@cache
def compiled(shape: Shape) -> Compiled:
    arrays = ("uint64[2]", "float64[2]", "int32[2]", "float64[3]", "float64[2]", "float64[1]")
    return compile_emitted(_emit, shape, *arrays, "int64[1]", *["int64"] * 4)
