"""What becomes of the probability that leaves a box of states, judged by the rate equations.

An edge that holds little probability may only be the near side of a barrier. So the drift is
followed from states on the edge, and from states up to 1e12 times as far out. This is a search
and no proof: it finds the far modes and the runaway growth whose basins hold one of its starts.
"""

from collections.abc import Generator, Iterable, Sequence
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple, TypeVar

import numpy as np

from mesokin.network import Floats
from mesokin.theory.master_equation import drift
from mesokin.theory.master_equation.solution import Mask, NoSolutionError, Solution
from mesokin.theory.master_equation.state_space import StateSpace, readings_of

_STRETCHES = np.array([1, 2, 8, 100, 1e4, 1e6, 1e9, 1e12])
_NEAR = 2
_MOST_WAITING = 500_000
"""States, of all the solvers that wait for an outlook: about 100 MB."""


class Edge(NamedTuple):
    """All that is needed of a space to look beyond it."""

    starts: drift.Starts
    stretches: Floats
    is_stretched: Mask
    """By start and species."""
    largest: Floats
    """The size of each of the space's values."""
    n_states: int


class Outlook(NamedTuple):
    """Where the paths from beyond the edge lead."""

    runs_away: bool
    ends: Floats
    peaks: Floats
    """Each species' highest count on the paths that start near the edge, and then each
    observable's largest size at their starts, peaks and ends."""

    def require_bounded(self) -> None:
        if self.runs_away:
            raise NoSolutionError("beyond some count, the reactions make molecules without limit")


_Result = TypeVar("_Result")
Looking = Generator[Edge, Outlook, _Result]
"""Work that yields an edge whenever it needs to look beyond it, and is sent the outlook."""
Solver = Looking[Solution]
"""It may raise NoSolutionError."""


def _starts(space: StateSpace) -> tuple[Floats, Floats, Mask]:
    """States on the edge, moved out across one, two or all sides: counts, stretch and species."""
    reduction, n_species = space.reduction, space.network.n_species
    on_edge = np.flatnonzero(space.escapes)
    states, leaks = space.states[on_edge], space.leaks[:, on_edge] > 0
    sides, n_free = np.flatnonzero(leaks.any(axis=1)), len(reduction.free)
    groups = {*combinations(sides, 1), *combinations(sides, 2), tuple(sides[sides >= n_free])}
    rows: set[tuple[float, ...]] = set()
    stretches = _STRETCHES[:, None, None]
    for group in groups - {()}:
        edge = states[leaks[list(group)].any(axis=0)]
        bases = edge[[*edge.argmin(axis=0), *edge.argmax(axis=0), len(edge) // 2]]
        is_moved = np.bincount(group, minlength=2 * n_free) > 0
        free, down, up = bases[:, reduction.free], is_moved[:n_free], is_moved[n_free:]
        goals = np.where(up, (space.box.high + 1) * stretches, free)
        goals = np.where(down, np.floor(space.box.low / stretches), goals)
        moves = (goals - free) @ reduction.link.T
        # Conserved totals end the move where a species runs out.
        room = np.divide(bases, -moves, out=np.ones(moves.shape), where=moves < 0)
        table = np.zeros((*moves.shape[:2], 2 * n_species + 1))
        table[..., :n_species] = np.maximum(
            bases + np.minimum(room.min(2), 1)[..., None] * moves, 0
        )
        table[..., n_species + reduction.free], table[..., -1:] = up, stretches
        rows.update(map(tuple, table.reshape(-1, table.shape[2]).tolist()))
    table = np.reshape(sorted(rows), (-1, 2 * n_species + 1))
    return table[:, :n_species], table[:, -1], table[:, n_species:-1] > 0


def edge_of(space: StateSpace, duration: float, whole: StateSpace | None = None) -> Edge:
    """`whole` is given if the space is a part, and reactions that fire in the rest count too."""
    network = space.network
    # Only what fires in the space counts: as a power, 2 X has a flux even if there is only one X.
    # Every law stays, since it may begin to fire beyond the edge.
    fires = (network.propensities((whole or space).states.max(axis=0)) > 0) | network.has_law
    network = replace(network, rates=network.rates * fires)
    counts, stretches, is_stretched = _starts(space)
    starts, largest = drift.Starts(network, counts, duration), np.abs(space.extremes).max(axis=0)
    return Edge(starts, stretches, is_stretched, largest, len(space.states))


def _outlook(edge: Edge, paths: drift.Paths) -> Outlook:
    (network, starts, _), near = edge.starts, edge.stretches <= _NEAR
    if not len(starts):
        return Outlook(False, starts, edge.largest)
    # A catalyst on its way back from 1e12 can drive another species to any height meanwhile.
    returning = np.any(edge.is_stretched & (paths.ends < starts), axis=1)
    visited = np.rint(np.vstack([starts[near], paths.peaks[near], paths.ends[near]]))
    readings = np.nan_to_num(np.abs(readings_of(network, visited)))
    peaks = np.append(paths.peaks[near].max(axis=0), readings.max(axis=0))
    is_endless = paths.ends.max(axis=1) >= drift.ENDLESS
    runs_away = bool(np.any(is_endless & (~returning | (edge.stretches == 1))))
    ends = paths.ends[~is_endless & ~paths.is_drift_lost]
    return Outlook(runs_away, ends, np.maximum(peaks, edge.largest))


def outlooks(edges: Sequence[Edge]) -> list[Outlook]:
    """For networks of one structure."""
    return [*map(_outlook, edges, drift.follow([edge.starts for edge in edges]))]


def look(space: StateSpace, whole: StateSpace | None = None) -> Outlook:
    """In the long run."""
    return outlooks([edge_of(space, np.inf, whole)])[0]


def in_turns(solvers: Iterable[Solver]) -> list[Solution | NoSolutionError]:
    """Run the solvers of a batch, and look beyond many edges at once, which costs little more."""
    results: dict[int, Solution | NoSolutionError] = {}
    waiting: dict[int, tuple[Solver, Edge]] = {}

    def resume(point: int, solver: Solver, outlook: Outlook | None) -> None:
        try:
            waiting[point] = solver, next(solver) if outlook is None else solver.send(outlook)
        except StopIteration as end:
            results[point] = end.value
        except NoSolutionError as error:
            results[point] = type(error)(str(error))  # A traceback would keep its states.

    def answer() -> None:
        found = outlooks([edge for _, edge in waiting.values()])
        for point, outlook in zip(list(waiting), found, strict=True):
            resume(point, waiting.pop(point)[0], outlook)

    for point, solver in enumerate(solvers):
        resume(point, solver, None)
        while sum(edge.n_states for _, edge in waiting.values()) > _MOST_WAITING:
            answer()
    while waiting:
        answer()
    return [results[point] for point in sorted(results)]
