"""The driver: one run of a method to given times, through equations that are smooth between stops.

The method starts afresh at each stop. Output times are read off its interpolant, and only the last
step knows of the last one, so none bears on another's value. A time that proves out of reach is
given up early, and the times before it are still served.
"""

from collections.abc import Callable
from enum import Enum
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from mesokin.numerics.formulas import Floats
from mesokin.numerics.ode.integrator import Integrator
from mesokin.numerics.ode.methods import VAST, StepError, steps
from mesokin.numerics.ode.problem import AsData, Path, Problem, Stepper

_PACE_EVERY, _PACE_AT_REST_EVERY = 4000, 200
"""Steps between two checks of which times are within reach: enough to outlast a transient."""
_FIRST_STEP = 1e-9  # At time 0 there is no time scale to go by, and steps soon lengthen.


class Failure(Enum):
    """Each as a clause about the equations."""

    NOT_FINITE = "a law is no number there"
    UNBOUNDED = "they grow without bound"
    STEP_FAILED = "the solver fails there, as where a law or a count is not finite"
    TOO_MANY_STEPS = "the solver takes too many steps"
    NO_HEADWAY = "the solver makes no headway, as where a law switches to and fro, or soars"
    CREEPS_AT_REST = "they are at rest, and the solver only creeps"


class OdeError(ArithmeticError):
    def __init__(self, failure: Failure) -> None:
        self.failure = failure
        self.is_of_method = failure not in (Failure.NOT_FINITE, Failure.UNBOUNDED)
        """Whether another method may do better."""


class Solver(NamedTuple):
    """A key of `METHODS`, its relative tolerance, and its limits. `spend` is the problem's."""

    method: str
    tolerance: float
    most_steps: int
    spend: Callable[[float], None] = lambda _: None
    patience: float = np.inf
    """After so many steps it fails unless it is on pace to end within ten times its limit."""


class Steps(NamedTuple):
    """Those that a method has taken in one call."""

    edges: Floats
    states: Floats
    """The time and the state before the first step, and after each."""
    path: Path

    def part(self, first: int, last: int) -> "Steps":
        return Steps(self.edges[first : last + 1], self.states[first : last + 1], self.path)


class Run:
    """Solves from time 0. Each unknown's absolute tolerance is the relative one times its floor.

    A subclass adds stops by `next_stop`, `prepare_start`, `take_steps` and `at_stop`.
    """

    reads_time = True
    """Whether the derivative changes with time between stops."""

    def __init__(
        self,
        derivative: Callable[[float, Floats], Floats],
        jacobian: Callable[[float, Floats], Any] | None,
        start: Floats,
        times: Floats,
        solver: Solver,
        floors: Floats,
    ) -> None:
        self._derivative, self._jacobian, self._start = derivative, jacobian, start
        self.times, self.solver, self.floors = times, solver, floors
        self.time, self.state = 0.0, start.astype(np.float64)
        self.states = np.full((len(times), len(start)), np.nan)
        self.peaks = np.abs(self.state)
        self.n_steps = self.n_stops = self.n_filled = 0
        self._n_within_reach = len(times)
        self.given_up: ArithmeticError | None = None
        """Why the later times are out of reach."""
        self._paced_at, self._last_at_rest = 0.0, (0.0, self.state.copy())
        self._origin = self._horizon = 0.0
        """The method counts time from its start, so that short steps late on add up exactly."""

    def next_stop(self) -> float:
        """The next moment that is known to need a fresh start."""
        return np.inf

    def prepare_start(self) -> float:
        """Gives a span of time that the first step must stay far under."""
        return np.inf

    def as_data(self) -> AsData | None:
        """The equations from now on, which the compiled method needs."""
        return None

    def take_steps(self, steps: Steps, stepper: Stepper) -> bool:
        """Accepts them, or those up to some time, and tells whether to stop there."""
        self.accept(steps)
        return False

    def at_stop(self) -> None:
        """May change the state. A row at this very time is filled afterwards."""

    @property
    def is_done(self) -> bool:
        return self.n_filled >= self._n_within_reach

    def _steps_of(self, stepper: Stepper) -> Steps:
        ends, states = np.array([stepper.t]), stepper.y
        if isinstance(stepper, Integrator):
            ends, states = stepper.ends, stepper.states
        edges = np.append(self.time, np.minimum(self._origin + ends, self._horizon))
        if stepper.status == "finished":
            edges[-1] = self._horizon
        states = np.vstack([self.state, states])

        def path(times: Floats) -> Floats:
            """An unknown that has not moved is spared the interpolant's rounding, as is an edge."""
            step = np.searchsorted(edges[:-1], times)
            is_known = (states[step - 1] == states[step]) | (times == edges[step])[:, None]
            return np.where(is_known, states[step], stepper.dense_output()(times - self._origin).T)

        return Steps(edges, states, path)

    def fill_rows(self, path: Path, before: float) -> None:
        reached = min(int(np.searchsorted(self.times, before)), self._n_within_reach)
        if reached > self.n_filled:
            self.states[self.n_filled : reached] = path(self.times[self.n_filled : reached])
            self.n_filled = reached

    def accept(self, steps: Steps) -> None:
        n_steps = len(steps.edges) - 1
        # The pace is judged by the time and the state before certain steps.
        cuts = range(-(self.n_steps + 1) % _PACE_AT_REST_EVERY, n_steps, _PACE_AT_REST_EVERY)
        for first, last in pairwise([0, *cuts, n_steps]):
            for _ in range(first, last):
                self.count_step()
            self.fill_rows(steps.path, steps.edges[last])
            self.time, self.state = float(steps.edges[last]), steps.states[last].copy()
            self.peaks = np.maximum(self.peaks, np.abs(steps.states[first : last + 1]).max(axis=0))

    def _give_up(self, beyond: float, error: ArithmeticError) -> None:
        if (n_rows := int(np.searchsorted(self.times, beyond, "right"))) < self._n_within_reach:
            self._n_within_reach, self.given_up = n_rows, error

    def check_pace(self, since: float, most_repeats: int, error: ArithmeticError) -> None:
        """Gives up the times that so many repeats of the progress since then would not reach."""
        if (progress := self.time - since) <= self.time / 2:
            self._give_up(self.time + most_repeats * progress, error)

    def _check_pace_at_rest(self) -> None:
        """At rest, rounding or a poor choice of method sets the length of steps, and for good."""
        (then, state), self._last_at_rest = self._last_at_rest, (self.time, self.state.copy())
        slack = 1e3 * self.solver.tolerance * (np.abs(state) + self.floors)
        if not self.reads_time and np.all(np.abs(self.state - state) <= slack):
            most_repeats = 10 * self.solver.most_steps // _PACE_AT_REST_EVERY
            reach = self.time + most_repeats * (self.time - then)
            if self._origin <= then and self.time <= 4 * then and reach < self._horizon:
                self._give_up(reach, OdeError(Failure.CREEPS_AT_REST))

    def _check_patience(self) -> None:
        progress = self.time - self._last_at_rest[0]
        if self.n_steps > self.solver.patience and progress <= self.time / 2:
            reach = self.time + progress * 10 * self.solver.most_steps / _PACE_AT_REST_EVERY
            if reach < self.times[-1]:
                raise OdeError(Failure.NO_HEADWAY)

    def count_step(self) -> None:
        self.n_steps += 1
        if self.n_steps % _PACE_AT_REST_EVERY == 0:
            self._check_patience()
            self._check_pace_at_rest()
        if self.n_steps % _PACE_EVERY == 0:
            self.check_pace(self._paced_at, 1000, OdeError(Failure.NO_HEADWAY))
            self._paced_at = self.time
        if self.n_steps > self.solver.most_steps:
            raise OdeError(Failure.TOO_MANY_STEPS)

    def _speeds(self) -> Floats:
        # Just at a stop, rounding may still give the equations of before it.
        time = self.time if self.reads_time else (self.time + self._horizon) / 2
        speeds = np.abs(self._derivative(time, self.state))
        if not np.isfinite(speeds).all():
            raise OdeError(Failure.NOT_FINITE)
        return speeds

    def _problem(self, speeds: Floats) -> Problem:
        """From now to the horizon. scipy's own first step would depend on the last time."""
        self._origin = origin = self.time
        last_smooth, calm = float(np.nextafter(self._horizon, 0)), self.prepare_start()

        def derivative(since: float, state: Floats) -> Floats:
            return self._derivative(min(origin + since, last_smooth), state)

        def jacobian(since: float, state: Floats) -> Any:
            assert self._jacobian
            return self._jacobian(min(origin + since, last_smooth), state)

        _, rtol, most_steps, spend, _ = self.solver
        atol, first, span = rtol * self.floors, min(calm, origin), self._horizon - origin
        data = self.as_data() if self.solver.method == "compiled" else None
        if data:
            data = data._replace(origin=origin, last_smooth=last_smooth, reads_time=self.reads_time)
            first = (first or _FIRST_STEP) if self.reads_time else span
        else:
            quickest = np.min((atol + rtol * np.abs(self.state)) / speeds)
            # LSODA's second step can be 1e4 times its first.
            first = min(quickest / np.sqrt(rtol), 1e-4 * first or _FIRST_STEP, 1e-4 * calm)
        slopes = jacobian if self._jacobian else None
        outputs = self.times[self.n_filled : np.searchsorted(self.times, self._horizon)] - origin
        first, start = min(max(first, 1e-300), span), self.state.copy()
        return Problem(
            derivative, slopes, start, span, rtol, atol, first, outputs, most_steps, spend, data
        )

    def _is_at_a_pole(self, stepper: Stepper) -> bool:
        """A pole is never reached: the unknowns soar while time stands still."""
        if self._origin + stepper.t - self.time >= 1e-14 * self.time:
            return False
        peak, first = self.peaks.max(), np.abs(self._start).max()
        return bool(1e4 * (1 + first) < peak and 1.001 * peak < np.abs(stepper.y).max() < 2 * peak)

    def _go_to_a_stop(self, problem: Problem) -> None:
        for stepper in steps(self.solver.method, problem):
            if self._is_at_a_pole(stepper):
                raise OdeError(Failure.UNBOUNDED)
            if self.take_steps(self._steps_of(stepper), stepper) or self.is_done:
                return

    def _advance(self) -> None:
        """To the next stop."""
        self._horizon = horizon = float(min(self.next_stop(), self.times[-1]))
        has_room = len(self.state) and horizon - self.time > 1e-14 * horizon + 1e-300
        speeds = self._speeds() if has_room else None
        if speeds is None or not (self.reads_time or speeds.any()):
            self.fill_rows(lambda _: self.state, horizon)
            self.time = horizon
            return
        try:
            self._go_to_a_stop(self._problem(speeds))
        except StepError:
            is_vast = self.peaks.max() > VAST / 1e3
            raise OdeError(Failure.UNBOUNDED if is_vast else Failure.STEP_FAILED) from None

    def go(self) -> None:
        """Fills `states`, and raises an error if some rows stay NaN."""
        while True:
            self.at_stop()
            self.fill_rows(lambda _: self.state, np.nextafter(self.time, np.inf))
            if self.is_done:
                break
            self._advance()
            self.n_stops += 1
        if self.given_up:
            raise self.given_up
