"""Mending the laws that miss a threshold by rounding, and no others.

A point is named by its formulas, so laws that decide rightly must stay as they are, or their stored
runs would go out of use. A miss is sought along lines of whole counts, by bisection.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mesokin import limits
from mesokin.network.laws import Laws
from mesokin.network.thresholds import ExactCopy, thresholds
from mesokin.numerics.formulas import LEAVES, Floats, Formulas, Graph, Ints, Node, needed

_SMALL_COUNTS = 1e6
"""Far above it, a count lies within rounding of some threshold by chance alone."""
_FINE = np.unique(np.round([*range(1024), *np.geomspace(1024, _SMALL_COUNTS, 256)]))
_COARSE = np.unique(np.round([0, *np.geomspace(1, _SMALL_COUNTS, 24)]))
_LINES = 256
_ROUNDS = 24
"""Of events, by which variables take other values."""
_MOST_NODES = 5000
"""Of all searches together. Larger laws are mended without one."""


class _Part(NamedTuple):
    """Thresholds that read the same state, with counts and variables numbered from 0."""

    graph: Graph
    steps: tuple[int, ...]
    updates: tuple[tuple[int, int], ...]
    """Each assignment to one of its variables, as the variable and a node."""
    constants: tuple[tuple[float, ...], ...]
    """As the laws have them, and with all their digits."""
    variables: tuple[tuple[float, ...], ...]
    """Likewise."""


class _Reading:
    """A part's formulas, plain or exact, on lines that each have a time and variables."""

    def __init__(
        self, formulas: Formulas, updates: Sequence[tuple[int, int]], variables: Sequence[float]
    ) -> None:
        self._formulas, self._start = formulas, variables
        self._targets = np.array([target for target, _ in updates], dtype=np.int64)
        self._updates = tuple(node for _, node in updates)
        self._from_counts = np.array([bool(formulas.reads(node)) for node in self._updates], bool)

    def lay_out(self, counts: Floats) -> None:
        """`counts` has one row a line. Both readings draw the same times and events."""
        generator, lines = np.random.default_rng(0), np.arange(len(counts))
        self._times = np.where(lines % 4, 10 ** generator.uniform(-2, 5, len(lines)), 0)
        self._variables = np.tile(np.array(self._start), (len(lines), 1))
        for done in range(_ROUNDS if self._updates else 0):
            values = self._formulas.evaluate(self._updates, counts, self._variables, self._times)
            going = lines[lines % _ROUNDS > done]
            chosen = generator.integers(len(self._updates), size=len(going))
            self._variables[going, self._targets[chosen]] = values[going, chosen]

    def at(self, roots: tuple[int, ...], lines: Ints, counts: Floats) -> Floats:
        variables, times = self._variables[lines], self._times[lines]
        if self._from_counts.any():
            # On every other line, an event has just copied the counts into variables.
            values = self._formulas.evaluate(self._updates, counts, variables, times)
            odd = np.flatnonzero(lines % 2)[:, None]
            variables[odd, self._targets[self._from_counts]] = values[odd, self._from_counts]
        return self._formulas.evaluate(roots, counts, variables, times)


def _bases(n_lines: int, n_species: int) -> Floats:
    """The counts through which the lines pass: totals of all sizes, shared out unevenly."""
    generator = np.random.default_rng(0)
    totals = _SMALL_COUNTS ** (generator.uniform(size=n_lines) ** 2) - 1
    shares = generator.dirichlet(np.ones(n_species), n_lines)
    return generator.multinomial(totals.astype(np.int64), shares).astype(float)


class _Search:
    """Along each line one count varies. All else stays as it was drawn."""

    def __init__(self, part: _Part) -> None:
        plain = Formulas(part.graph, np.array(part.constants[0]))
        copy = ExactCopy(plain, np.array(part.constants[1]), part.steps)
        # A choice on a number decides as that number's comparison with 0 would.
        decided = [plain.graph[n].arguments[0] for n in part.steps]
        self._is_choice = np.array([plain.graph[n].operation == "choose" for n in part.steps])
        self._plain_steps = tuple(np.where(self._is_choice, decided, part.steps).tolist())
        gaps = [copy.gaps[step] for step in part.steps]
        steps = np.where(self._is_choice, gaps, [copy.places[step] for step in part.steps]).tolist()
        # A gap may touch 0 without crossing it, as (X - 5)^2 does. Then an inner difference does.
        inner = [n for n, node in enumerate(plain.graph) if node.operation == "subtract"]
        floors = [plain.graph[n].operation == "floor" for n in part.steps]
        watched = [*np.where(floors, steps, gaps).tolist(), *map(copy.precise, inner)]
        self._is_floor = np.array(floors + [False] * len(inner))

        roots = [*steps, *gaps, *watched, *(copy.precise(node) for _, node in part.updates)]
        exact, places = copy.builder.finish(roots)
        self._exact_steps, rest = places[: 2 * len(steps)], places[2 * len(steps) :]
        self._watched, updates = rest[: len(watched)], rest[len(watched) :]
        self._inner = self._watched[len(steps) :]
        targets = [target for target, _ in part.updates]
        self._plain = _Reading(plain, part.updates, part.variables[0])
        self._exact = _Reading(exact, [*zip(targets, updates, strict=True)], part.variables[1])

        n_species = max(1, sum(node.operation == "count" for node in part.graph))
        is_one_line = n_species == 1 and all(
            node.operation not in ("variable", "time") for node in part.graph
        )
        self._grid = np.append(_FINE if is_one_line else _COARSE, limits.MOLECULES)
        self._bases = _bases(1 if is_one_line else _LINES, n_species)
        for reading in (self._plain, self._exact):
            reading.lay_out(self._bases)

    def _counts(self, lines: Ints, along: Floats) -> Floats:
        counts = self._bases[lines]
        counts[np.arange(len(lines)), lines // 2 % counts.shape[1]] = along
        return counts

    def _sides(self, lines: Ints, along: Floats) -> Floats:
        """By state and watched node, a number that changes where a threshold is crossed."""
        values = self._exact.at(self._watched, lines, self._counts(lines, along))
        return np.nan_to_num(np.where(self._is_floor, values, np.sign(values)), nan=0.5)

    def _near_thresholds(self) -> tuple[Ints, Floats]:
        """Lines, and places along them, on both sides of each crossing."""
        n_lines, n_places = len(self._bases), len(self._grid)
        sides = self._sides(np.arange(n_lines).repeat(n_places), np.tile(self._grid, n_lines))
        sides = sides.reshape(n_lines, n_places, -1)
        lines, places, nodes = np.nonzero(sides[:, 1:] != sides[:, :-1])
        most = 4 * _LINES * len(_COARSE)
        if len(lines) > most:
            kept = np.random.default_rng(0).choice(len(lines), most, replace=False)
            lines, places, nodes = lines[kept], places[kept], nodes[kept]
        start, low, high = sides[lines, places, nodes], self._grid[places], self._grid[places + 1]
        while len(wide := np.flatnonzero(high - low > 1)):
            middle = np.floor((low[wide] + high[wide]) / 2)
            is_before = self._sides(lines[wide], middle)[np.arange(len(wide)), nodes[wide]]
            is_before = is_before == start[wide]
            low[wide[is_before]], high[wide[~is_before]] = middle[is_before], middle[~is_before]
        return np.tile(lines, 2), np.concatenate([low, high])

    def finds_a_miss(self) -> bool:
        lines, along = self._near_thresholds()
        # What reads no count, or meets its threshold along a whole line, shows no crossing.
        lines = np.append(lines, np.arange(len(self._bases)))
        counts = np.vstack([self._counts(lines[: len(along)], along), self._bases])
        plain = self._plain.at(self._plain_steps, lines, counts)
        exact, gaps = np.hsplit(self._exact.at(self._exact_steps, lines, counts), 2)
        differs = np.where(self._is_choice, (plain == 0) != (exact == 0), plain != exact)
        is_met = (gaps == 0) | (self._exact.at(self._inner, lines, counts) == 0).any(1)[:, None]
        return bool(np.any(differs & np.isfinite(gaps) & is_met))


@lru_cache(maxsize=1024)
def _misses(part: _Part) -> bool:
    """Most points of a sweep have the same thresholds."""
    with np.errstate(all="ignore"):
        return _Search(part).finds_a_miss()


def _part(laws: Laws, precise: Laws, steps: Sequence[int], variables: Sequence[int]) -> _Part:
    updates = _updates(laws, variables)
    nodes = needed(laws.formulas.graph, [*steps, *(node for _, node in updates)])
    place = {node: index for index, node in enumerate(nodes)}
    leaves: dict[str, list[int]] = defaultdict(list)
    graph = []
    for operation, arguments in (laws.formulas.graph[node] for node in nodes):
        if operation in LEAVES:
            graph.append(Node(operation, (len(leaves[operation]),)))
            leaves[operation].append(arguments[0])
        else:
            graph.append(Node(operation, tuple(place[each] for each in arguments)))
    both = (laws, precise)
    return _Part(
        tuple(graph),
        tuple(place[step] for step in steps),
        tuple((leaves["variable"].index(target), place[node]) for target, node in updates),
        tuple(tuple(of.formulas.constants[leaves["constant"]].tolist()) for of in both),
        tuple(tuple(of.variables[leaves["variable"]].tolist()) for of in both),
    )


def _updates(laws: Laws, variables: Sequence[int]) -> list[tuple[int, int]]:
    """The assignments on which these variables depend."""
    assignments = [a for event in laws.events for a in event.assignments if a.kind == "variable"]
    read = set(variables)
    while True:
        found = [(each.target, each.value) for each in assignments if each.target in read]
        more = {index for _, node in found for index in laws.formulas.reads(node, "variable")}
        if more <= read:
            return found
        read |= more


def _has_a_miss(laws: Laws, precise: Laws, steps: Sequence[int]) -> bool:
    alike: dict[tuple[tuple[int, ...], ...], list[int]] = defaultdict(list)
    for step in steps:
        read = (tuple(laws.formulas.reads(step, leaf)) for leaf in ("count", "variable", "time"))
        alike[tuple(read)].append(step)
    searched: set[_Part] = set()
    for (_, variables, _), group in alike.items():
        part = _part(laws, precise, group, variables)
        searched.add(part)
        if sum(len(each.graph) for each in searched) > _MOST_NODES or _misses(part):
            return True
    return False


def with_exact_thresholds(laws: Laws, precise: Laws | None = None) -> Laws:
    """`precise` is the same laws, from before their numbers were rounded."""
    precise = precise or laws
    steps = thresholds(precise.formulas, laws.roots())
    if not steps or not _has_a_miss(laws, precise, steps):
        return laws
    copy = ExactCopy(laws.formulas, precise.formulas.constants, steps)
    mended = laws.with_nodes(copy.places)
    # A variable may be compared later, and so needs all its digits too.
    events = tuple(
        new._replace(
            assignments=tuple(
                a._replace(value=copy.precise(a.value)) if a.kind == "variable" else copied
                for a, copied in zip(old.assignments, new.assignments, strict=True)
            )
        )
        for old, new in zip(laws.events, mended.events, strict=True)
    )
    return replace(mended, events=events, variables=precise.variables).finished(copy.builder)
