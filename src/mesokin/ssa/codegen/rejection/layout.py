"""A network as arrays for the rejection kernel, and the room for its table of bounds."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mesokin.network import Floats, Ints, Network
from mesokin.network.laws import Laws
from mesokin.network.moments import Moments
from mesokin.network.reactions import NO_SPECIES
from mesokin.numerics.builder import Builder
from mesokin.numerics.formulas import LEAVES, Formulas, needed
from mesokin.numerics.rounding import Scales
from mesokin.numerics.tape import Code
from mesokin.ssa.codegen.interpreter.program import NONE
from mesokin.ssa.contract import Streams
from mesokin.ssa.memory import aligned_zeros

Indices = NDArray[np.uint32]

# A reaction's record fills half a cache line: six species, and then its scale as a float.
FACTOR, COFACTOR, TAKEN, ALSO_TAKEN, MADE, ALSO_MADE = range(6)
SCALE = 3
NOT_SIMPLE = 2**32 - 1
"""The FACTOR of a reaction that its record cannot describe."""

# After the species come counts that stay at 1 and 0, and some that unused fields may change.
ONE, OTHER_ONE, ZERO, FIRST_SPARE = range(4)
_SPARES = 16

# A formula's row: where its two lists start and stop, its slot, its number of nodes, and whether it
# reads time.
READS, STEPS, END, RESULT, N_NODES, READS_TIME = range(6)

# The table's whole numbers, and its real ones.
USED, DRAWN, MOST, N_PRESENT, N_BOUNDED, WORK, WASTE, IS_STALE, IS_WIDE = range(9)
REJECTS_MOST, HAS_CLOCK, HALT, UNDECIDED = range(9, 13)
"""`HALT` is as in `Legs.halts`. `UNDECIDED` is a drawn reaction that needs its time, or NONE."""
QUANTUM, UNDECIDED_LEVEL, FAULTY_REACTION, FAULTY_VALUE = range(4)

SLOTS_A_REACTION, LEAST_SLOTS = 6, 64
"""On average. Rounding up to whole slots then wastes at most one draw in seven."""
_HUB_USERS, _HUB_HEADROOM = 32, 8
"""A hub is a species with so many times the mean number of users."""


class Lists(NamedTuple):
    starts: Indices
    items: Indices


class LawTape(NamedTuple):
    """The formulas: each law, then the scale of each law's rounding, then any others.

    Those are the observables of a steady state, or the triggers that read counts.
    """

    code: Code
    formulas: Ints
    lists: Indices
    """For each formula, the species that it reads, and then the slots that it computes."""
    values: Floats
    ranges: Floats
    n_laws: int
    held: Floats
    """With a clock, whether each of those triggers holds."""
    variables: Ints
    """And the slots of the variables, which are the fixed inputs of a leg."""


class Reactions(NamedTuple):
    """Those that can fire, in the order of their owners, which keeps related ones close in memory.

    A reaction's owner is its reactant that has the fewest users, or else `ONE`.
    """

    numbers: Ints
    """By reaction, its number in the network."""
    owned: Indices
    """By owner, its first reaction."""
    rates: Floats
    reactants: Indices
    """With the count `ONE` in unused places."""
    offsets: NDArray[np.int8]
    change_starts: Indices
    changes: Ints
    laws: Ints
    """By reaction, the number of its law, or NONE."""
    users: Lists
    """By species, the reactions whose propensities depend on it."""
    margins: Floats
    """By species, how far its ceiling lies over its count, in the count's square roots."""
    headroom: Ints
    """By species, the molecules that its ceiling has besides."""
    is_read: NDArray[np.bool_]
    """By species: whether a law reads it, so that its count needs a floor too."""
    may_trigger: NDArray[np.bool_]
    """By reaction: whether it changes a count that a trigger reads."""
    rows: NDArray[np.int32]
    """By reaction, its row of `Moments`, or NONE."""
    observed: Ints
    n_species: int


class Table(NamedTuple):
    counts: Ints
    ceilings: Ints
    floors: Ints
    slots: Indices
    """Reactions. Each is there often enough for its slots, at one quantum each, to bound it."""
    records: Indices
    scales: Floats
    """The same memory as `records`. A scale is a reaction's bound over its rate."""
    held: Indices
    """By reaction, its number of slots."""
    bounded: Indices
    bounds: Floats
    """The reactions that have slots, and their bounds while the table is built."""
    lows: Floats
    """By reaction, its law's lower bound in the ranges. A draw under it need not compute it."""
    present: Indices
    is_present: NDArray[np.bool_]
    """The species whose ceilings may be over 0."""
    marks: Ints
    levels: Floats
    stream: Streams


def _lists(keys: Ints, items: Ints, n_keys: int) -> Lists:
    starts = np.append(0, np.cumsum(np.bincount(keys, minlength=n_keys)))
    return Lists(starts.astype(np.uint32), items[np.argsort(keys, kind="stable")].astype(np.uint32))


def _formulas(laws: Laws, others: Sequence[int]) -> tuple[Formulas, tuple[int, ...]]:
    formulas, rates = Builder(laws.formulas).finish(laws.rates)
    scales = Scales(formulas)
    builder, roots = scales.builder, [scales.places[node] for node in rates]
    roots += [scales.of(root) for root in roots]
    return builder.finish([*roots, *builder.copy_in(laws.formulas, others)])


def tape_of(network: Network, others: Sequence[int]) -> LawTape | None:
    """The tape of the laws and of the `others`. None if there is no formula."""
    laws = network.laws
    if laws is None or not (laws.rates or others):
        return None
    formulas, roots = _formulas(laws, others)
    tape = formulas.tape(roots, n_counts=network.n_species, has_quick_powers=True)
    # Without a clock, variables keep their values, and observables see time 0.
    values = tape.new_values(formulas.constants)
    values[tape.first_variable : tape.first_constant] = laws.variables[tape.variables]
    rows: list[tuple[int, ...]] = []
    lists: list[int] = []
    for root in roots:
        nodes, start, read = needed(formulas.graph, [root]), len(lists), formulas.reads(root)
        lists += read + [tape.slots[n] for n in nodes if formulas.graph[n].operation not in LEAVES]
        reads_time = bool(formulas.reads(root, "time"))
        rows.append(
            (start, start + len(read), len(lists), tape.slots[root], len(nodes), reads_time)
        )
    tables = np.array(rows, dtype=np.int64), np.array(lists, dtype=np.uint32)
    ranges, variables = np.column_stack([values, values]), np.arange(len(tape.variables))
    of_clock = np.zeros(len(others)), tape.first_variable + variables
    return LawTape(tape.code, *tables, values, ranges, len(laws.rates), *of_clock)


def _reads(network: Network) -> Ints:
    """Two rows: each reaction with a law, once for each species that it reads, and that species."""
    pairs: list[tuple[int, int]] = []
    if laws := network.laws:
        for reaction, rate in zip(laws.reactions, laws.rates, strict=True):
            pairs += [(reaction, species) for species in laws.formulas.reads(rate)]
    return np.array(pairs, dtype=np.int64).reshape(-1, 2).T


def _may_trigger(network: Network) -> NDArray[np.bool_]:
    read: list[int] = []
    if laws := network.laws:
        read = [species for event in laws.events for species in laws.formulas.reads(event.trigger)]
    changing = network.changes[np.isin(network.changes[:, 1], read), 0]
    return np.bincount(changing, minlength=network.n_reactions) > 0


def _changes_of(network: Network, numbers: Ints) -> Ints:
    """The rows of `Network.changes` of these reactions, which are numbered anew in this order."""
    places = np.full(network.n_reactions, NONE)
    places[numbers] = np.arange(len(numbers))
    changes = np.column_stack([places[network.changes[:, 0]], network.changes[:, 1:]])
    changes = changes[changes[:, 0] != NONE]
    return changes[np.argsort(changes[:, 0], kind="stable")]


def reactions_of(network: Network) -> Reactions:
    n, is_live = network.n_species, network.rates > 0
    takers, places = np.nonzero((network.reactants != NO_SPECIES) & (network.offsets == 0))
    readers, read = _reads(network)
    users = np.concatenate([takers, readers])
    used = np.concatenate([network.reactants[takers, places], read])
    users, used = users[is_live[users]], used[is_live[users]]
    n_users = np.bincount(used, minlength=n)

    reactants = np.where(network.reactants == NO_SPECIES, n + ONE, network.reactants)
    fewest = np.append(n_users, len(users) + 1)[reactants].argmin(axis=1)
    owners = np.take_along_axis(reactants, fewest[:, None], axis=1)[is_live, 0]
    owned = _lists(owners, np.flatnonzero(is_live), n + 1)
    numbers = owned.items.astype(np.int64)
    renumbered = np.zeros(network.n_reactions, dtype=np.int64)
    renumbered[numbers] = np.arange(len(numbers))

    moments, rows = Moments(network), np.full(network.n_reactions, NONE, dtype=np.int32)
    rows[moments.nonlinear] = np.arange(moments.products.start, moments.products.stop)
    changes = _changes_of(network, numbers)
    return Reactions(
        numbers=numbers,
        owned=owned.starts,
        rates=network.rates[numbers].astype(np.float64),
        reactants=np.ascontiguousarray(reactants[numbers], dtype=np.uint32),
        offsets=np.ascontiguousarray(network.offsets[numbers], dtype=np.int8),
        change_starts=np.searchsorted(changes[:, 0], np.arange(len(numbers) + 1)).astype(np.uint32),
        changes=np.array(changes[:, 1:], order="C"),
        laws=np.where(network.has_law, np.cumsum(network.has_law) - 1, NONE)[numbers],
        users=_lists(used, renumbered[users], n),
        # A ceiling is raised at a cost for each user, so a species with many gets more room.
        margins=np.clip(np.log2(1 + n_users) / 4, 0.9, 3),
        # Without it, a scarce hub would pass its ceiling after each build.
        headroom=_HUB_HEADROOM * (n_users * n > _HUB_USERS * len(users)),
        is_read=np.bincount(read, minlength=n) > 0,
        may_trigger=_may_trigger(network)[numbers],
        rows=rows[numbers],
        observed=np.array(network.observed),
        n_species=n,
    )


def _records(network: Network, reactions: Reactions) -> Indices:
    """A record for each reaction, and a last one for empty slots."""
    n, numbers, size = network.n_species, reactions.numbers, len(reactions.numbers) + 1
    records = aligned_zeros(8 * size, np.uint32).reshape(size, 8)
    # Updates of one spare count would wait for each other.
    spares = 4 * np.arange(size)[:, None] + np.arange(4)
    records[:, TAKEN : ALSO_MADE + 1] = n + FIRST_SPARE + spares % _SPARES
    records[:, FACTOR], records[:, COFACTOR] = n + ONE, n + OTHER_ONE
    records[-1, FACTOR] = n + ZERO
    for field, species in enumerate(network.reactants[numbers].T[:2]):
        records[:-1, field] = np.where(species == NO_SPECIES, records[:-1, field], species)

    is_simple = (network.orders[numbers] <= 2) & (reactions.laws == NONE) & ~reactions.may_trigger
    reaction = np.repeat(np.arange(size - 1), np.diff(reactions.change_starts))
    species, amount = reactions.changes.T
    is_simple[reaction[reactions.is_read[species]]] = False
    for first, sign in ((TAKEN, -1), (MADE, 1)):
        molecules = np.clip(sign * amount, 0, 3)
        which, changed = np.repeat(reaction, molecules), np.repeat(species, molecules)
        turns = np.arange(len(which)) - np.searchsorted(which, which)
        is_simple[which[turns > 1]] = False
        records[which, first + turns.clip(max=1)] = changed
    records[:-1][~is_simple, FACTOR] = NOT_SIMPLE
    return records


def table_of(network: Network, reactions: Reactions) -> Table:
    """An empty table of bounds."""
    n, n_reactions = network.n_species, len(reactions.numbers)
    counts = np.zeros(n + FIRST_SPARE + _SPARES, dtype=np.int64)
    counts[[n + ONE, n + OTHER_ONE]] = 1
    ceilings = counts.copy()
    ceilings[n + FIRST_SPARE :] = np.iinfo(np.int64).max
    records = _records(network, reactions)
    marks = np.zeros(UNDECIDED + 1, dtype=np.int64)
    marks[[HAS_CLOCK, UNDECIDED]] = network.needs_clock, NONE
    return Table(
        counts=counts,
        ceilings=ceilings,
        floors=np.zeros(n, dtype=np.int64),
        slots=np.zeros(2 * (SLOTS_A_REACTION + 1) * n_reactions + 64 * LEAST_SLOTS, np.uint32),
        records=records,
        scales=records.view(np.float64),
        held=np.zeros(n_reactions, dtype=np.uint32),
        bounded=np.zeros(n_reactions, dtype=np.uint32),
        bounds=np.zeros(n_reactions),
        lows=np.zeros(n_reactions),
        present=np.zeros(n, dtype=np.uint32),
        is_present=np.zeros(n, dtype=bool),
        marks=marks,
        levels=np.zeros(FAULTY_VALUE + 1),
        stream=np.zeros(4, dtype=np.uint64),
    )
