"""A model as tables for the interpreter, and the layout of a replica's memory.

The formulas are a tape of `numerics`, with a slot for every count and variable. Slots that laws and
triggers need, and that do not read time, are kept up to date. The others are computed when they are
asked for, each by its recipe: a list of steps.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from mesokin.network import Floats, Ints, Network
from mesokin.network.laws import Laws
from mesokin.network.moments import Moments
from mesokin.numerics.builder import Builder
from mesokin.numerics.rounding import Scales
from mesokin.numerics.tape import FIRST, THIRD, VARIES, Code
from mesokin.numerics.tape import FIRST_COUNT as FIRST_COUNT
from mesokin.numerics.tape import TIME as TIME
from mesokin.ssa.contract import Streams

NONE = -1

# Columns of the tables: `code`, `effects`, `laws`, `events` and `assignments`.
IS_TIMED = VARIES
KEPT_NODES, TIMED_NODES, PROPENSITIES, TRIGGERS = range(4)
LAW, SCALE = range(2)
TRIGGER, DELAY, PRIORITY, PERSISTS, VALUES_AT_TRIGGER, READS_COUNTS, BEGIN, END = range(8)
TARGET, VALUE = range(2)

# A replica's memory is its variables, these marks, a row for each event, and the pending events.
CLOCK, STOP, LEFT, WINDOW_START, WINDOW_END, LOOK_AHEAD, N_PENDING = range(N_MARKS := 7)
HOLDS, CHANGED_AT = range(2)
DUE, EVENT, STORED_VALUES = range(3)


class Fault(IntEnum):
    LAW = 1
    NO_ROOM = 2
    CASCADE = 3
    DELAY = 4
    PRIORITY = 5
    COUNT = 6
    VARIABLE = 7
    TRIGGER = 8


class HaltError(Exception):
    """Compiled code has left its reason in `Work.fault`."""


class Program(NamedTuple):
    code: Code
    lists: Ints
    """All lists, end to end. The next two tables give each one's start and stop."""
    recipes: Ints
    effects: Ints
    """By reaction, four lists to update when it fires: see KEPT_NODES. A last row lists all."""
    rates: Floats
    reactants: Ints
    offsets: Ints
    changes: Ints
    change_starts: Ints
    laws: Ints
    """By reaction: the slots of its law and of that law's scale, or NONE."""
    timed_reactions: Ints
    events: Ints
    assignments: Ints
    nonlinear: Ints
    observed: Ints
    """Slots: the observed species, and then the observables."""
    n_species: int
    n_observables: int


class Work(NamedTuple):
    """Scratch space, which is filled anew for each replica."""

    values: Floats
    window: Floats
    trial: Floats
    """By slot, the least and greatest value: in the laws' window, and in a trigger's search."""
    combinations: Floats
    tree: Floats
    """Node i is the sum of nodes 2i and 2i + 1. The leaves are propensities, or bounds on them."""
    floors: Floats
    """Lower bounds on the propensities that read time."""
    next_changes: Floats
    """By event: when to look at its trigger again."""
    staged: Floats
    stream: Streams
    fault: Floats
    """The `Fault`, the reaction or event, and the offending value."""


class Memory(NamedTuple):
    """What a replica keeps between calls. For many, the replica is on the first axis."""

    variables: Floats
    marks: Floats
    triggers: Floats
    pending: Floats


class _Lists:
    def __init__(self) -> None:
        self.items: list[int] = []
        self._spans: dict[bytes, tuple[int, int]] = {}

    def span(self, items: Iterable[int]) -> tuple[int, int]:
        ordered = sorted(items)
        key = np.array(ordered, dtype=np.int64).tobytes()
        if key not in self._spans:
            self._spans[key] = (len(self.items), len(self.items) + len(ordered))
            self.items += ordered
        return self._spans[key]


class _Slots:
    """The graph, with the scales of its laws, laid out in slots."""

    def __init__(self, network: Network, laws: Laws, nodes: Sequence[int]) -> None:
        scales, wanted = Scales(laws.formulas), [*laws.roots(), *nodes]
        roots = [scales.places[root] for root in wanted]
        law_scales = [scales.of(scales.places[root]) for root in laws.rates]
        formulas, places = scales.builder.finish([*roots, *law_scales])
        self.tape = tape = formulas.tape(
            places,
            n_counts=network.n_species,
            n_variables=len(laws.variables),
            only_time_varies=True,
            has_quick_powers=True,
        )
        self.values = tape.new_values(formulas.constants)
        self.firsts = {"count": FIRST_COUNT, "variable": tape.first_variable}
        found = tape.slots_of(places).tolist()
        self.of: dict[int | None, int] = {None: NONE}
        self.of.update(zip(wanted, found, strict=False))
        self.scales = found[len(roots) :]

        self._arguments = tape.code[:, FIRST : THIRD + 1].tolist()
        self.counts_read = [frozenset[int]()] * tape.first_step
        """By slot, the slots of the counts that it depends on."""
        for slot in range(FIRST_COUNT, tape.first_variable):
            self.counts_read[slot] = frozenset([slot])
        for x, y, z in self._arguments[tape.first_step :]:
            self.counts_read.append(self.counts_read[x] | self.counts_read[y] | self.counts_read[z])

    def is_timed(self, slot: int) -> bool:
        return bool(self.tape.code[slot, IS_TIMED])

    def steps_to(self, roots: Iterable[int], known: frozenset[int] = frozenset()) -> set[int]:
        """The operations that the roots need, short of the `known` ones."""
        steps, waiting = set(), list(roots)
        while waiting:
            slot = waiting.pop()
            if slot >= self.tape.first_step and slot not in steps and slot not in known:
                steps.add(slot)
                waiting += self._arguments[slot]
        return steps


def _table(rows: object, width: int) -> Ints:
    return np.array(rows, dtype=np.int64).reshape(-1, width)


def _effects(network: Network, readers: list[Mapping[int, Iterable[int]]], lists: _Lists) -> Ints:
    """`readers` has, for each kind of thing, the slots of the counts that each such thing reads."""
    changed: list[list[int]] = [[] for _ in range(network.n_reactions)]
    for reaction, species, _ in network.changes.tolist():
        changed[reaction].append(FIRST_COUNT + species)
    effects = np.zeros((network.n_reactions + 1, len(readers), 2), dtype=np.int64)
    for kind, things in enumerate(readers):
        by_count = defaultdict(list)
        for thing, counts in things.items():
            for count in counts:
                by_count[count].append(thing)
        for reaction, counts in enumerate(changed):
            effects[reaction, kind] = lists.span(set().union(*(by_count[c] for c in counts)))
        effects[-1, kind] = lists.span(things)
    return effects


def _event_tables(laws: Laws, slots: _Slots) -> tuple[Ints, Ints]:
    events = []
    assignments: list[tuple[int, int]] = []
    for event in laws.events:
        begin = len(assignments)
        for kind, target, value in event.assignments:
            assignments.append((slots.firsts[kind] + target, slots.of[value]))
        nodes = [slots.of[node] for node in (event.trigger, event.delay, event.priority)]
        flags = (event.persistent, event.values_at_trigger, bool(slots.counts_read[nodes[0]]))
        events.append((*nodes, *flags, begin, len(assignments)))
    return _table(events, 8), _table(assignments, 2)


def laws_of(network: Network) -> Laws:
    return network.laws or Laws(Builder().finish([])[0])


def translate(network: Network, nodes: Sequence[int] = ()) -> tuple[Program, Work, dict[int, int]]:
    """The network's tables, scratch space to run them in, and the slots of these further nodes."""
    laws = laws_of(network)
    slots, lists = _Slots(network, laws, nodes), _Lists()
    rates = [slots.of[node] for node in laws.rates]
    triggers = [slots.of[event.trigger] for event in laws.events]
    kept = frozenset(s for s in slots.steps_to([*rates, *triggers]) if not slots.is_timed(s))
    recipes = np.zeros((len(slots.values), 2), dtype=np.int64)
    for root in {*slots.of.values(), *slots.scales} - {NONE}:
        recipes[root] = lists.span(slots.steps_to([root], kept))

    law_slots = np.full((network.n_reactions, 2), NONE, dtype=np.int64)
    propensities = dict(enumerate((FIRST_COUNT + network.reactants).tolist()))
    for reaction, law, scale in zip(laws.reactions, rates, slots.scales, strict=True):
        law_slots[reaction] = law, scale
        propensities[reaction] += slots.counts_read[law]
    readers: list[Mapping[int, Iterable[int]]] = [
        {slot: slots.counts_read[slot] for slot in kept},
        {slot: slots.counts_read[slot] for slot in slots.steps_to(rates, kept)},
        propensities,
        {event: slots.counts_read[slot] for event, slot in enumerate(triggers)},
    ]
    effects = _effects(network, readers, lists)
    timed = [reaction for reaction in laws.reactions if slots.is_timed(law_slots[reaction, LAW])]
    observed = [*(FIRST_COUNT + network.observed), *(slots.of[node] for node in laws.observables)]
    events, assignments = _event_tables(laws, slots)
    program = Program(
        code=slots.tape.code,
        lists=np.array(lists.items, dtype=np.int64),
        recipes=recipes,
        effects=effects,
        rates=np.array(network.rates, dtype=np.float64),
        reactants=np.array(network.reactants, order="C"),
        offsets=np.array(network.offsets, order="C"),
        changes=np.array(network.changes, order="C"),
        change_starts=np.searchsorted(network.changes[:, 0], np.arange(network.n_reactions + 1)),
        laws=law_slots,
        timed_reactions=np.array(timed, dtype=np.int64),
        events=events,
        assignments=assignments,
        nonlinear=Moments(network).nonlinear.copy(),
        observed=np.array(observed, dtype=np.int64),
        n_species=network.n_species,
        n_observables=len(laws.observables),
    )
    return program, _work(program, slots.values), {node: slots.of[node] for node in nodes}


def _work(program: Program, values: Floats) -> Work:
    reactions = len(program.rates)
    leaves = 1 << max(reactions - 1, 0).bit_length()
    most_assignments = (program.events[:, END] - program.events[:, BEGIN]).max(initial=0)
    return Work(
        values=values,
        window=np.zeros((len(values), 2)),
        trial=np.zeros((len(values), 2)),
        combinations=np.zeros(reactions),
        tree=np.zeros(2 * leaves),
        floors=np.zeros(reactions),
        next_changes=np.zeros(len(program.events)),
        staged=np.zeros(most_assignments),
        stream=np.zeros(4, dtype=np.uint64),
        fault=np.zeros(3),
    )


def first_memory(laws: Laws, replicas: int) -> Floats:
    """Each replica's memory just before time 0, with no room yet for a pending event."""
    marks = np.zeros(N_MARKS)
    marks[LEFT] = NONE
    marks[LOOK_AHEAD] = np.inf
    triggers = np.ravel([(event.initial_value, 0) for event in laws.events])
    return np.tile(np.concatenate([laws.variables, marks, triggers]), (replicas, 1))


def pending_width(laws: Laws) -> int:
    stored = [len(event.assignments) for event in laws.events if event.values_at_trigger]
    return STORED_VALUES + max(stored, default=0)


def unpacked(laws: Laws, memory: Floats) -> Memory:
    """A copy of the replicas' rows of memory, cut into their parts."""
    edges = np.cumsum([len(laws.variables), N_MARKS, 2 * len(laws.events)])
    variables, marks, triggers, pending = (part.copy() for part in np.hsplit(memory, edges))
    width = pending_width(laws)
    triggers = triggers.reshape(len(memory), len(laws.events), 2)
    pending = pending.reshape(len(memory), pending.shape[1] // width, width)
    return Memory(variables, marks, triggers, pending)


def parts_of_row(laws: Laws, row: Floats) -> Memory:
    """Views of one replica's memory."""
    edges = np.cumsum([len(laws.variables), N_MARKS, 2 * len(laws.events)])
    variables, marks, triggers, pending = np.split(row, edges)
    return Memory(
        variables, marks, triggers.reshape(-1, 2), pending.reshape(-1, pending_width(laws))
    )


def packed(memory: Memory) -> Floats:
    return np.hstack([part.reshape(len(part), math.prod(part.shape[1:])) for part in memory])
