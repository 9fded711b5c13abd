"""One run of a solver, through equations that are smooth between events and switches in time.

The solver starts afresh at each such moment. Those that depend on time alone are found ahead, and
those that depend on the counts on the solver's interpolant, after each step. Output times are read
off the interpolant, and only the last step knows of the last one, so none bears on another's value.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import DOP853

from mesokin.network import Floats
from mesokin.network.laws import Laws
from mesokin.theory.events import Agenda, CourseError
from mesokin.theory.switches import Path, Switches, signs_of_net_laws, steps_in
from mesokin.theory.timetable import TimeFormulas, Timetable
from mesokin.theory.tiny_counts import TinyCountError, TinyCounts

_VAST = 1e60
_MOST_STOPS = 40_000
_PATIENCE, _PATIENCE_AT_REST, _PATIENCE_IN_STOPS = 4000, 200, 500
"""Steps, and stops, between two looks at which times are within reach."""
_MANY_STOPS, _MOST_EXPLICIT_STEPS = 20, 40
_FIRST_STEP = 1e-9
_FEWER = "Ask for earlier times"


class Equations(NamedTuple):
    """Both functions take the time, the unknowns and the variables."""

    derivative: Callable[[float, Floats, Floats], Floats]
    jacobian: Callable[[float, Floats, Floats], Any] | None
    start: Floats
    counts: Callable[[Floats], Floats] = lambda unknowns: unknowns
    """From the unknowns, on the last axis. Events can assign to counts only if they are those."""
    sizes: Callable[[Floats], Floats] = lambda of_counts: of_counts
    """A size for each unknown, from one for each count."""


class Solver(NamedTuple):
    method: Any
    tolerance: float
    most_steps: int


class Step(NamedTuple):
    time: float
    state: Floats
    variables: Floats


class StallError(CourseError):
    """Another solver may do better."""


class _StepError(StallError):
    pass


class Jumps:
    """What in the laws makes a solver stop."""

    def __init__(self, laws: Laws) -> None:
        formulas, triggers = laws.formulas, [event.trigger for event in laws.events]
        steps = {*steps_in(formulas, laws.rates)} - signs_of_net_laws(formulas, laws.rates)
        in_laws = [node for node in steps if formulas.reads(node, "time")]
        watched = sorted({*in_laws, *steps_in(formulas, triggers)})
        self.laws, self.of_time = laws, TimeFormulas(formulas, [*laws.rates, *triggers])
        self.of_counts = Switches(formulas, [n for n in watched if formulas.reads(n)])
        self.laws_switch_on_counts = any(formulas.reads(node) for node in in_laws)


class Run:
    """The absolute tolerance of each count is the relative one times its floor."""

    def __init__(
        self,
        equations: Equations,
        jumps: Jumps,
        times: Floats,
        solver: Solver,
        floors: Floats,
        watch: TinyCounts | None,
        keeps_steps: bool = False,
    ) -> None:
        self._equations, self._jumps, self._times, self._solver = equations, jumps, times, solver
        self._floors, self._sizes, self._watch = floors, floors, watch
        self._timetable = Timetable(jumps.of_time, float(times[-1]))
        self.agenda = Agenda(jumps.laws)
        self.time, self._state = 0.0, equations.start.astype(np.float64)
        self.states = np.full((len(times), len(self._state)), np.nan)
        self.variables = np.full((len(times), len(jumps.laws.variables)), np.nan)
        self.peaks = np.abs(self._state)
        self.n_steps, self._stops = 0, 0
        self.steps: list[Step] | None = [] if keeps_steps else None
        self._done, self._wanted = 0, len(times)
        """Rows that are filled, and rows that are not known to be out of reach."""
        self._given_up: CourseError | None = None
        self._paced = {"steps": 0.0, "stops": 0.0}
        self._at_rest = (0.0, self._state.copy())
        self._origin = self._horizon = 0.0
        """The solver counts time from its start, so that short steps late on add up exactly."""
        self._flank = np.inf
        """A moment that the solver has leapt over, and must now land on."""
        # An explicit method wobbles about a fast equilibrium, and so keeps switching a net law.
        self._explicit_from = np.inf if jumps.laws_switch_on_counts else _MANY_STOPS
        self._steps_a_look = 32 if solver.tolerance < 1e-6 else 8

    def _record(self, path: Path, until: float, side: Any) -> None:
        reached = min(int(np.searchsorted(self._times, until, side)), self._wanted)
        if reached > self._done:
            self.states[self._done : reached] = path(self._times[self._done : reached])
            self.variables[self._done : reached] = self.agenda.variables
            self._done = reached

    def _held(self, times: Floats) -> Floats:
        return np.broadcast_to(self._state, (len(times), len(self._state)))

    def _look(self) -> None:
        if self._watch:
            counts = self._equations.counts(self._state)
            self._watch.look(self.time, counts, self.agenda.variables)

    def _give_up(self, beyond: float, error: CourseError) -> None:
        if (n_rows := int(np.searchsorted(self._times, beyond, "right"))) < self._wanted:
            self._wanted, self._given_up = n_rows, error

    def _keep_pace(self, kind: str, most_turns: int, error: CourseError) -> None:
        """Gives up the times that need over so many more turns like the last, each by itself."""
        progress, self._paced[kind] = self.time - self._paced[kind], self.time
        if progress <= self.time / 2:
            self._give_up(self.time + most_turns * progress, error)

    def _keep_pace_at_rest(self) -> None:
        """There, rounding or a poor choice of method sets the length of steps, and for good."""
        (then, state), self._at_rest = self._at_rest, (self.time, self._state.copy())
        slack = 1e3 * self._solver.tolerance * (np.abs(state) + self._equations.sizes(self._sizes))
        most_turns = 10 * self._solver.most_steps // _PATIENCE_AT_REST
        if self._jumps.of_time.are_constant and np.all(np.abs(self._state - state) <= slack):
            reach = self.time + most_turns * (self.time - then)
            if self._origin <= then and self.time <= 4 * then and reach < self._horizon:
                reason = f"they are at rest, and the solver only creeps. {_FEWER}"
                self._give_up(reach, StallError(reason))

    def _spend_step(self) -> None:
        self.n_steps += 1
        if self.n_steps % _PATIENCE_AT_REST == 0:
            self._keep_pace_at_rest()
        if self.n_steps % _PATIENCE == 0:
            reason = "the solver makes no headway, as where a law switches to and fro, or soars"
            self._keep_pace("steps", 1000, StallError(f"{reason}. {_FEWER}"))
        if self.n_steps > self._solver.most_steps:
            raise StallError(f"the solver takes too many steps. {_FEWER}")

    def _spend_stop(self) -> None:
        self._stops += 1
        if self._stops % _PATIENCE_IN_STOPS == 0:
            gap = (self.time - self._paced["stops"]) / _PATIENCE_IN_STOPS
            reason = f"events or switches follow each other within {gap:.2g}"
            error = CourseError(f"{reason}. Space them out, or ask for earlier times")
            # Once a course is known to end early, its start is not worth a long wait.
            most_stops = _MOST_STOPS // 10 if self._given_up else 4 * _MOST_STOPS
            self._keep_pace("stops", most_stops // _PATIENCE_IN_STOPS, error)
        if self._stops > _MOST_STOPS:
            raise CourseError(f"events and switches stop them over {_MOST_STOPS} times. {_FEWER}")

    def _first_news(self, counts: Path, end: float) -> float | None:
        """The first moment of a step at which a switch that reads counts makes a difference."""
        start: float | None = self.time
        while start is not None and start < end and self._done < self._wanted:
            looks = np.linspace(start, end, 9)
            start = self._jumps.of_counts.first_change(counts, self.agenda.variables, looks)
            if start is None or self._jumps.laws_switch_on_counts:
                return start
            self._spend_step()
            if self.agenda.has_news(counts(np.array([start]))[0], start):
                return start
        return None

    def _step_path(self, solver: Any, end: float) -> Path:
        """The last step. A time that is asked for twice gets the same digits.

        The interpolant's rounding depends on the other times asked for, which could undo a switch.
        """
        interpolant, state = solver.dense_output(), self._state
        known = {self.time: state, end: solver.y.copy()}

        def path(times: Floats) -> Floats:
            # Nor may rounding move a count that rests on a threshold.
            states = np.where(solver.y == state, state, interpolant(times - self._origin).T)
            if not self._jumps.of_counts.nodes:
                return states
            return np.array([*map(known.setdefault, times.tolist(), states)])

        return path

    def _jacobian(self, time: float, state: Floats, variables: Floats) -> Any:
        """By differences where an exact slope is no number, as that of a root at 0."""
        assert self._equations.jacobian
        jacobian = self._equations.jacobian(time, state, variables)
        if not isinstance(jacobian, np.ndarray) or np.isfinite(jacobian).all():
            return jacobian
        base = self._equations.derivative(time, state, variables)
        for column in np.flatnonzero(~np.isfinite(jacobian).all(axis=0)):
            moved = state.copy()
            moved[column] += (step := 1e-8 * abs(state[column]) or 1e-8 * (self.peaks[column] or 1))
            jacobian[:, column] = (self._equations.derivative(time, moved, variables) - base) / step
        return jacobian

    def _present_sizes(self) -> Floats:
        """A covariance can be all rounding error, so its floor must rise with the counts."""
        if len(self._state) == len(self._floors):
            return self._floors
        return np.maximum(self._floors, 0.01 * np.abs(self._equations.counts(self._state)))

    def _has_outgrown_sizes(self) -> bool:
        ratios = self._present_sizes() / self._sizes
        return bool(ratios.max() > 1e3 or ratios.min() < 0.01)

    def _speeds(self) -> Floats:
        speeds = np.abs(self._equations.derivative(self.time, self._state, self.agenda.variables))
        if not np.isfinite(speeds).all():
            raise CourseError("a law is no number there. Guard it with `piecewise`")
        return speeds

    def _started(self, horizon: float, speeds: Floats, is_explicit: bool) -> Any:
        """scipy's own first step would depend on the last time."""
        equations, variables = self._equations, self.agenda.variables
        tolerance = self._solver.tolerance
        last_smooth, calm = float(np.nextafter(horizon, 0)), self._timetable.calm_span(self.time)

        self._origin, self._horizon = self.time, horizon

        def derivative(since: float, state: Floats) -> Floats:
            found = equations.derivative(min(self._origin + since, last_smooth), state, variables)
            # An explicit method would creep up to where a law is no number, without end.
            if is_explicit and not np.isfinite(found.sum()):
                raise _StepError
            return found

        def jacobian(since: float, state: Floats) -> Any:
            return self._jacobian(min(self._origin + since, last_smooth), state, variables)

        self._sizes = self._present_sizes()
        absolute = tolerance * equations.sizes(self._sizes)
        method, options = DOP853, {"rtol": tolerance, "atol": absolute}
        first = min(calm, self.time)
        if not is_explicit:
            method, options["jac"] = self._solver.method, jacobian if equations.jacobian else None
            quickest = np.min((absolute + tolerance * np.abs(self._state)) / speeds)
            # LSODA's second step can be 1e4 times its first.
            first = min(quickest / np.sqrt(tolerance), 1e-4 * first or _FIRST_STEP, 1e-4 * calm)
        first = min(max(first, 1e-300), horizon - self.time)
        return method(
            derivative, 0, self._state.copy(), horizon - self.time, first_step=first, **options
        )

    def _has_finished(self, solver: Any, most_steps: float) -> bool:
        """Whether it has got to the next stop within so many steps."""
        last = self.n_steps + most_steps
        while solver.status == "running" and self._done < self._wanted:
            if self.n_steps >= last:
                return False
            if self._step(solver):
                return True
        return True

    def _advance(self) -> None:
        """To the next moment at which something may happen."""
        switch = self._timetable.next_switch(self.time, self.agenda.variables)
        horizon = float(min(switch, self._flank, self.agenda.next_due, self._times[-1]))
        self._flank = np.inf
        speeds = None
        if len(self._state) and horizon - self.time > 1e-14 * horizon + 1e-300:
            speeds = self._speeds()
        if speeds is None or (self._jumps.of_time.are_constant and not speeds.any()):
            self._record(self._held, horizon, "left")
            self.time = horizon
            return
        # A multistep method starts with many short steps, and their errors add up. Between stops
        # that are close for the equations' speed, a Runge-Kutta method needs few.
        if self._stops >= self._explicit_from:
            with suppress(_StepError):
                if self._has_finished(self._started(horizon, speeds, True), _MOST_EXPLICIT_STEPS):
                    return
            self._explicit_from, speeds = 2 * self._stops, self._speeds()
        self._has_finished(self._started(horizon, speeds, False), np.inf)

    def _take(self, solver: Any) -> Floats:
        """One step, and the sizes of the unknowns after it."""
        self._spend_step()
        try:
            has_failed = solver.step()
        except (ValueError, RuntimeError):
            has_failed = True
        sizes = np.abs(solver.y)
        if has_failed or not sizes.max() < _VAST:
            if self.peaks.max() > _VAST / 1e3:
                raise CourseError(f"they grow without bound. {_FEWER}")
            raise _StepError(
                f"the solver fails there, as where a law or a count is not finite. {_FEWER}"
            )
        # A pole is never reached: the counts soar while time stands still.
        if self._origin + solver.t - self.time < 1e-14 * self.time and self._is_soaring(sizes):
            raise CourseError(f"they grow without bound. {_FEWER}")
        return sizes

    def _is_soaring(self, sizes: Floats) -> bool:
        peak, first = self.peaks.max(), np.abs(self._equations.start).max()
        return bool(1e4 * (1 + first) < peak and 1.001 * peak < sizes.max() < 2 * peak)

    def _step(self, solver: Any) -> bool:
        """Whether the solver must start afresh."""
        before, sizes, jumps = solver.t, self._take(solver), self._jumps
        end = min(self._origin + solver.t, self._horizon)
        end = self._horizon if solver.status == "finished" else end
        flank, news = self._timetable.first_leapt(self.time, end), None
        reads_path = jumps.of_counts.nodes or jumps.of_time.curves_of_counts
        if flank is None and (reads_path or end > self._times[self._done]):
            path = self._step_path(solver, end)

            def counts(times: Floats) -> Floats:
                return self._equations.counts(path(times))

            if jumps.of_time.curves_of_counts and end > self.time:
                flank = self._timetable.first_leapt_along(counts, self.time, end)
            if flank is None:
                news = self._first_news(counts, end) if jumps.of_counts.nodes else None
                self._record(path, end if news is None else news, "left")
        if flank is not None:
            self._flank = flank
            return True
        if news is None:
            self.time, self._state = end, solver.y.copy()
        else:
            self.time, self._state = news, path(np.array([news]))[0]
        self.peaks = np.maximum(self.peaks, sizes if news is None else np.abs(self._state))
        if self.steps is not None:
            self.steps.append(Step(self.time, self._state.copy(), self.agenda.variables.copy()))
        if self._watch and (self.n_steps % self._steps_a_look == 0 or self._watch.is_due(end)):
            self._look()
        if news is not None or (self.n_steps % 8 == 0 and self._has_outgrown_sizes()):
            return True
        # In a narrow pulse, time is better counted from nearby.
        is_far = solver.t - before < 1e-6 * before and before > 1e-6 * self.time
        return is_far and bool(jumps.of_time.curves)

    def _stop(self) -> None:
        self._look()
        counts = self._equations.counts(self._state)
        before, variables = counts.copy(), self.agenda.variables.copy()
        if self.agenda.carry_out(counts, self.time) and self._watch:
            self._watch.look_at_events(self.time, before, counts, variables)
        self._record(self._held, self.time, "right")

    def _go(self) -> None:
        try:
            self._stop()
            while self._done < self._wanted:
                self._advance()
                self._spend_stop()
                self._stop()
        except TinyCountError:
            raise
        except CourseError:
            # What grows out of a rounding error can fail in any way.
            self._look()
            raise
        if self._given_up:
            raise self._given_up

    def go(self) -> CourseError | None:
        """Fills the rows, and tells why if some stay empty."""
        try:
            self._go()
        except CourseError as error:
            if self._watch and isinstance(error, TinyCountError):
                self.time = self._watch.time
                self.states[self._times > self.time] = np.nan
            return error
        return None
