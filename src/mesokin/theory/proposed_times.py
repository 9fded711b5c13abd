"""A span of time that shows what a model does, for messages that ask for a time course.

The rate equations are solved once, roughly and uncompiled, for a fixed number of steps. What each
species does at the end of those tells whether it settles, accumulates, grows or oscillates.
"""

import math
import warnings
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from mesokin.network import Floats, Model, Network
from mesokin.network.batch import Batch
from mesokin.network.laws import Laws
from mesokin.network.reachability import Flags
from mesokin.numerics.formulas import Formulas
from mesokin.numerics.ode.driver import Solver
from mesokin.theory import piecewise
from mesokin.theory.events import CourseError
from mesokin.theory.rough_laws import fluxes_near
from mesokin.theory.stepping import Discontinuities, NetworkRun
from mesokin.theory.timetable import Timetable

_SOLVER = Solver("LSODA", 1e-4, 1500)
_TIMES = np.append(0, np.geomspace(1e-12, 1e12, 241))
_MOST_SPECIES = 500
_MOST_SWITCHES = 60
"""More are taken to go on for ever."""
_SETTLED = 0.02
"""Of the range that a count, or the speed at which it accumulates, has covered."""
_STRAGGLING = 30
"""A species that takes so many times as long as most is not waited for."""
_CYCLES, _GROWTH = 5, 100


class Proposal(NamedTuple):
    stop: float
    """In the model's unit of time."""
    shows: str

    def words(self, unit: str = "") -> str:
        """To paste. Two digits, rounded up."""
        power = math.floor(math.log10(self.stop)) - 1
        stop = float(f"{math.ceil(self.stop / 10.0**power - 1e-9)}e{power}")
        return f"`times: {{stop: {f'{stop:g} {unit}'.strip()}}}`, which shows {self.shows}"


class _Path(NamedTuple):
    """The solver's steps. `counts` has a row for each, and the species that change."""

    times: Floats
    counts: Floats
    events: list[float]
    """The moments at which any were carried out."""

    def at(self, times: Floats | float) -> Floats:
        return np.array([np.interp(times, self.times, each) for each in self.counts.T]).T


class _Run(NetworkRun):
    """Notes the moments of events."""

    moments: list[float]

    def at_stop(self) -> None:
        if self.n_stops > _MOST_SWITCHES:
            raise CourseError("so many stops show what repeats")
        before = np.append(self.state, self.agenda.variables)
        super().at_stop()
        if self.time > _TIMES[1] and np.any(before != np.append(self.state, self.agenda.variables)):
            self.moments.append(self.time)


def _path(network: Network, jumps: Discontinuities) -> _Path:
    def derivative(time: float, counts: Floats, variables: Floats) -> Floats:
        return network.stoichiometry @ fluxes_near(network, counts, time, variables)

    def jacobian(time: float, counts: Floats, variables: Floats) -> Floats:
        gradient = network.flux_gradient(counts, time=time, variables=variables)
        return network.stoichiometry @ np.nan_to_num(gradient, posinf=0, neginf=0)

    equations = piecewise.Equations(derivative, jacobian, network.initial)
    floors = piecewise.first_floors(Batch([Model(network)]))[0]
    run = _Run(equations, jumps, _TIMES, _SOLVER, floors, tiny_counts=None, keeps_steps=True)
    run.moments = []
    run.attempt()
    # The rows fill in where steps are long, or where nothing moves and none are taken.
    times, places = np.unique([*_TIMES, *(step.time for step in run.steps)], return_index=True)
    counts = np.array([*run.states, *(step.state for step in run.steps)])[places]
    is_kept = np.isfinite(counts).all(axis=1)
    times, counts = times[is_kept], counts[is_kept]
    if not len(times):
        return _Path(times, counts, [])
    moves = np.ptp(counts, axis=0) > 10 * _SOLVER.tolerance * (np.abs(counts).max(axis=0) + floors)
    return _Path(times, counts[:, moves], run.moments)


def _last_switch(network: Network, jumps: Discontinuities) -> float:
    """Of those that time alone brings about, which the solver may not reach. 0 if none is last."""
    timetable, last = Timetable(jumps.of_time, float(_TIMES[-1])), 0.0
    with suppress(CourseError):
        for _ in range(_MOST_SWITCHES if network.laws else 0):
            if (following := timetable.next_switch(last, jumps.laws.variables)) == np.inf:
                return last
            last = following
    return 0.0


def _rises(times: Floats, values: Floats) -> Floats:
    """When a value goes from the lowest third of its late range to the highest."""
    late = values[times >= times[-1] / 2]
    low, high = late.min(), late.max()
    if high - low <= _SETTLED * np.abs(late).max() or high - low < 1e-4 * np.ptp(values):
        return times[:0]
    sides = np.sign(np.trunc(3 * (2 * (values - low) / (high - low) - 1)))
    outer = np.flatnonzero(sides)
    return times[outer[1:][np.diff(sides[outer]) > 0]]


def _cycles(path: _Path) -> tuple[float, float] | None:
    """The start and the period, if the counts, their speeds or the events still repeat."""
    speeds, end = np.diff(path.counts, axis=0) / np.diff(path.times)[:, None], path.times[-1]
    by_counts = [_rises(path.times, each) for each in path.counts.T]
    by_speeds = [_rises(path.times[1:], each) for each in speeds.T]
    for candidates in (by_counts, [np.array(path.events)], by_speeds):
        # A solver at rest wobbles too, but over steps that grow.
        regular = [
            (each[0], np.median(np.diff(each)))
            for each in candidates
            if len(each) > 2 and end - each[-1] < 2 * np.median(np.diff(each)) > np.diff(each)[-1]
        ]
        if regular:
            first, period = np.median(regular, axis=0).tolist()
            return first, period
    return None


def _time_to_grow(path: _Path) -> float | None:
    """A hundredfold, for species that still grow faster than in proportion to time."""
    is_quick = path.counts > 2.5 * np.maximum(path.at(path.times / 2), 0)
    found = []
    for species in np.flatnonzero(is_quick[-1]):
        counts = path.counts[:, species]
        first = max(counts[0] or counts[is_quick[:, species].argmax()], 1)
        if counts[-1] > _GROWTH * first:
            found.append(path.times[np.argmax(counts > _GROWTH * first)])
    return min(found, default=None)


def _times_to_settle(path: _Path) -> tuple[Floats, Flags]:
    """By species: when its count or else its speed comes to rest, and whether it accumulates."""
    times, counts, _ = path
    late = counts[-1] - path.at(times[-1] / 2)
    accumulates = np.abs(late) > 0.25 * np.ptp(counts, axis=0)
    speeds = np.diff(counts, axis=0) / np.diff(times)[:, None]
    values = np.where(accumulates, np.vstack([speeds[:1], speeds]), counts)
    ranges = np.where(accumulates, np.abs(values).max(axis=0), np.ptp(values, axis=0))
    is_away = np.abs(values - values[-1]) > _SETTLED * ranges
    last = np.where(is_away.any(axis=0), len(times) - is_away[::-1].argmax(axis=0), 0)
    return times[last], accumulates


def _proposal(path: _Path, last_switch: float) -> Proposal | None:
    # A trigger such as `time > 0` belongs to the start.
    last_switch *= last_switch > _TIMES[1]
    last = max([last_switch, *path.events])
    if len(path.times) < 2 or not path.counts.size:
        return Proposal(1.5 * last, "its events") if last else None
    if cycles := _cycles(path):
        first, period = cycles
        stop = max(first - period, last_switch, 0) + _CYCLES * period
        return Proposal(stop, f"about five cycles{' after its last event' * bool(last_switch)}")
    if growth := _time_to_grow(path):
        return Proposal(max(growth, 1.1 * last_switch), "a hundredfold growth")
    settling, accumulates = _times_to_settle(path)
    settled = settling[settling <= _STRAGGLING * max(np.median(settling), last)].max()
    stop = max(1.25 * settled, 1.5 * last)
    if last:
        return Proposal(stop, "its events, and what follows them")
    if not accumulates.any():
        return Proposal(stop, "how it settles") if stop else None
    # Long enough for the accumulation to stand out from the start, and from its own noise.
    has_gained = np.abs(path.counts - path.counts[0]) >= np.maximum(path.counts[0], _GROWTH)
    gained = path.times[has_gained[:, accumulates].any(axis=1).argmax()]
    return Proposal(max(2 * stop, gained), "its steady accumulation")


def propose_times(network: Network) -> Proposal | None:
    """None for a large network, or if the rate equations do nothing."""
    if network.is_large or network.n_species > _MOST_SPECIES:
        return None
    jumps = Discontinuities(network.laws or Laws(Formulas((), np.zeros(0))))
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        return _proposal(_path(network, jumps), _last_switch(network, jumps))
