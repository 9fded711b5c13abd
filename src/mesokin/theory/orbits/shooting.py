"""The cycle that the initial state leads to.

The rate equations are followed, in ever longer rounds, until they nearly come back to a state.
Newton's method then closes the orbit, and its Floquet multipliers show whether it attracts.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from mesokin.network import Floats, Model
from mesokin.theory.orbits.flow import FloorsLoweredError, Flow, NoCycleError, Section

_COARSE, _FINE = 1e-9, 1e-11
_AGREEMENT = 1e-5
"""Of the results at these two tolerances, the finer of which is then good to far less."""
_ROUNDS = 2 ** np.arange(8, 17)  # In steps.
_NEAR, _FARTHEST_MOVE = 0.02, 0.2
"""In shares of the orbit's size: a return that is worth closing, and how far it may then move."""
_NUDGE = 1e-5
_STATES = 16
_NEUTRAL = 1e-4
"""A multiplier this near 1 is taken for 1, as where each start has a cycle of its own."""
_TRACE = 1e-7  # Molecules.
_NO_RETURN = (
    "the rate equations do not repeat themselves, as in chaos or with two unrelated periods, or "
    "near their cycle too slowly"
)


class Cycle(NamedTuple):
    period: float
    means: Floats
    """Of all that is observed; NaN for an observable that has none."""
    states: Floats
    """A few on it, as rows, with equally many of the solver's steps between them."""


class _Round(NamedTuple):
    period: float
    """The time of the best return to the section that the round began on; 0 if none was near."""
    size: float
    """The largest distance from there."""
    next: Section


def _round(flow: Flow, section: Section, n_steps: int) -> _Round:
    """The next section lies at a long step, since timing is delicate in a relaxation's jumps."""
    returns: list[tuple[float, float]] = []
    peaks, size, longest, taken = np.abs(section.counts), 0.0, 0.0, 0
    for stride in flow.strides(section.counts, _COARSE):
        returns += section.returns(stride)
        peaks = np.maximum(peaks, np.abs(stride.counts).max(axis=0))
        size, lengths = max(size, section.distances(stride.counts).max()), np.diff(stride.times)
        lengths[: max(n_steps // 2 - taken, 0)] = 0
        if lengths[step := lengths.argmax()] >= longest:
            longest, (before, after) = lengths[step], stride.counts[step : step + 2]
        if (taken := taken + len(lengths)) >= n_steps:
            break
    else:
        raise NoCycleError("the rate equations come to rest after all")
    least = min((distance for _, distance in returns), default=np.inf)
    near = min(max(2 * least, 1e-6 * size), _NEAR * size)
    period = next((time for time, distance in returns if distance <= near), 0.0)
    return _Round(period, size, Section(after, after - before, peaks + flow.floors))


class _Orbit:
    """A start and a period, which Newton's method brings to close."""

    def __init__(self, flow: Flow, link: Floats, counts: Floats, period: float) -> None:
        self._flow, self._link, self.counts, self.period = flow, link, counts, period

    def linearise(self) -> None:
        """The map from one return to the next, within the section and the conserved totals."""
        from scipy.linalg import null_space

        flow, counts, period, n = self._flow, self.counts, self.period, len(self.counts)
        self._scales = scales = np.abs(counts) + flow.floors
        end = flow.after(counts, _COARSE, period)
        # A species that is absent throughout stays so, even if a trace of it would multiply.
        is_absent = (counts == 0) & (end == 0)
        ends = [
            end if is_absent[i] else flow.after(counts + nudge, _COARSE, period)
            for i, nudge in enumerate(np.diag(_NUDGE * scales))
        ]
        ends.append(flow.after(counts, _COARSE, period * (1 + _NUDGE)))
        slopes = ((np.array(ends) - end) / (_NUDGE * scales)).T
        self._monodromy, self._velocity = slopes[:, :n], slopes[:, n]
        fixed = np.vstack([null_space(self._link.T).T * scales, self._velocity])
        fixed /= np.linalg.norm(fixed, axis=1, keepdims=True).clip(min=1e-300)
        self._basis = null_space(fixed)
        self._map = self._basis.T @ self._monodromy @ self._basis

    @property
    def attracts(self) -> bool:
        return bool(np.abs(np.linalg.eigvals(self._map)).max(initial=0) < 1 + 10 * _NEUTRAL)

    def improve(self, tolerance: float) -> tuple[float, float]:
        """One step. Gives its size, and that of the gap in neutral directions, which it leaves."""
        gap = (self._flow.after(self.counts, tolerance, self.period) - self.counts) / self._scales
        left, sizes, right = np.linalg.svd(np.eye(len(self._map)) - self._map)
        parts, is_neutral = left.T @ (self._basis.T @ gap), sizes < _NEUTRAL
        move = self._basis @ right.T @ (parts / np.where(is_neutral, np.inf, sizes))
        velocity = self._velocity
        delay = -velocity @ (gap + self._monodromy @ move) / (velocity @ velocity)
        self.counts = np.maximum(self.counts + move * self._scales, np.minimum(self.counts, 0))
        self.period *= 1 + delay
        return np.abs([*move, delay]).max(), np.abs(parts[is_neutral]).max(initial=0)

    def lap(self, section: Section, tolerance: float) -> tuple[Cycle, Floats]:
        """With the mean size of all that is observed. The orbit may go round several times."""
        here = section._replace(counts=self.counts, direction=self._velocity * self._scales)
        returns: list[tuple[float, float]] = []
        integrals, size = np.zeros((2, self._flow.network.n_observed)), 0.0
        passed = []
        for stride in self._flow.strides(self.counts, tolerance, self.period):
            integrals += self._flow.integrals(stride, 100 * tolerance)
            returns += here.returns(stride)
            passed += [*stride.counts[:-1]]
            size = max(size, here.distances(stride.counts).max())
        first = next((time for time, distance in returns if distance < 1e-5 * size), self.period)
        means, sizes = integrals / self.period
        states = np.array(passed)[np.arange(_STATES) * len(passed) // _STATES]
        return Cycle(self.period / round(self.period / first), means, states), sizes


def _closed(flow: Flow, link: Floats, section: Section, found: _Round) -> Cycle | None:
    """None if no attracting cycle lies near, or it cannot be pinned down yet."""
    orbit = _Orbit(flow, link, section.counts, found.period)
    for _ in range(5):
        orbit.linearise()
        step, _drift = orbit.improve(_COARSE)
        is_near = section.distances(orbit.counts) < _FARTHEST_MOVE * found.size
        if not (is_near and abs(orbit.period / found.period - 1) < _FARTHEST_MOVE):
            return None
        if step < 1e-3:
            break
    if not (step < 1e-3 and orbit.attracts):
        return None
    laps = []
    for tolerance in (_COARSE, _FINE):
        for _ in range(5):
            step, drift = orbit.improve(tolerance)
            if not 1e3 * tolerance < step < 1e-3:
                break
        if not step < 1e4 * tolerance:
            return None
        laps.append(orbit.lap(section, tolerance))
    (coarse, _), (fine, sizes) = laps
    agrees = np.abs(coarse.means - fine.means) <= _AGREEMENT * sizes + _TRACE
    n_species = len(flow.network.observed)
    is_sharp = abs(coarse.period / fine.period - 1) < _AGREEMENT and agrees[:n_species].all()
    if not (is_sharp and drift < 1e3 * _FINE):
        return None
    means = np.where(agrees, fine.means, np.nan)
    means[:n_species][np.abs(means[:n_species]) < 1e-3 * _TRACE] = 0
    return Cycle(float(fine.period), means, fine.states)


@np.errstate(all="ignore")
def find_cycle(model: Model) -> Cycle:
    """Raises NoCycleError."""
    flow, link, initial = Flow(model), model.reduction().link, model.network.initial.astype(float)
    section, rounds = Section(initial, 0 * initial, np.abs(initial) + flow.floors), _ROUNDS.tolist()
    while rounds:
        with suppress(FloorsLoweredError):
            found = _round(flow, section, rounds[0])
            if found.period and (cycle := _closed(flow, link, section, found)):
                return cycle
            section, rounds = found.next, rounds[1:]
    raise NoCycleError(_NO_RETURN)
