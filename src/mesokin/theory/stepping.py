"""What a network adds to the ODE driver: events, switches in its laws, and tiny counts.

Stops that depend on time alone are found ahead, and those that depend on the counts on the
interpolant, after each step.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mesokin.network import Floats
from mesokin.network.laws import Laws
from mesokin.numerics.ode.driver import Failure, OdeError, Run, Solver
from mesokin.numerics.ode.integrator import Integrator
from mesokin.numerics.ode.problem import AsData, Path, Stepper
from mesokin.theory.course_equations import RISING_FLOOR
from mesokin.theory.events import Agenda, CourseError
from mesokin.theory.switches import Switches, signs_of_net_laws, steps_in
from mesokin.theory.timetable import TimeFormulas, Timetable
from mesokin.theory.tiny_counts import TinyCountError, TinyCounts

_MOST_STOPS = 40_000  # Each costs a fresh start, of about a millisecond.
_PACE_EVERY = 500  # Stops between two checks of which times are within reach.
_EARLIER = "Ask for earlier times"


def explained(error: ArithmeticError) -> str:
    """Why a course cannot go on, as a clause, and then what to try."""
    if not isinstance(error, OdeError):
        return str(error)
    advice = "Guard it with `piecewise`" if error.failure is Failure.NOT_FINITE else _EARLIER
    return f"{error.failure.value}. {advice}"


class Equations(NamedTuple):
    """Both functions take the time, the unknowns and the variables that events set."""

    derivative: Callable[[float, Floats, Floats], Floats]
    jacobian: Callable[[float, Floats, Floats], Any] | None
    start: Floats
    counts: Callable[[Floats], Floats] = lambda unknowns: unknowns
    """From the unknowns, on the last axis. Events can assign to counts only if they are those."""
    floors: Callable[[Floats], Floats] = lambda of_counts: of_counts
    """A floor for each unknown, from one for each count."""
    data: AsData | None = None
    """For the compiled method. Its values start with the variables that events set."""


class Step(NamedTuple):
    time: float
    state: Floats
    variables: Floats


class Discontinuities:
    """What in the laws and triggers makes a solver stop."""

    def __init__(self, laws: Laws) -> None:
        formulas, triggers = laws.formulas, [event.trigger for event in laws.events]
        steps = {*steps_in(formulas, laws.rates)} - signs_of_net_laws(formulas, laws.rates)
        in_laws = [node for node in steps if formulas.reads(node, "time")]
        watched = sorted({*in_laws, *steps_in(formulas, triggers)})
        self.laws, self.of_time = laws, TimeFormulas(formulas, [*laws.rates, *triggers])
        self.of_counts = Switches(formulas, [n for n in watched if formulas.reads(n)])
        self.laws_switch_on_counts = any(formulas.reads(node) for node in in_laws)


class NetworkRun(Run):
    """`floors` are those of the counts."""

    def __init__(
        self,
        equations: Equations,
        jumps: Discontinuities,
        times: Floats,
        solver: Solver,
        floors: Floats,
        tiny_counts: TinyCounts | None,
        keeps_steps: bool,
    ) -> None:
        self.agenda = agenda = Agenda(jumps.laws)
        derivative, jacobian, start, *_ = equations
        super().__init__(
            lambda time, state: derivative(time, state, agenda.variables),
            (lambda time, state: jacobian(time, state, agenda.variables)) if jacobian else None,
            start, times, solver, equations.floors(floors),
        )  # fmt: skip
        self._equations, self._jumps, self._tiny_counts = equations, jumps, tiny_counts
        self._timetable = Timetable(jumps.of_time, float(times[-1]))
        self._lowest_floors = self._floors_in_use = floors
        self.variables = np.full((len(times), len(agenda.variables)), np.nan)
        self._keeps_steps, self.steps = keeps_steps, list[Step]()
        self._stops_paced_at = self._started_at = 0.0
        self._flank = np.inf
        """The steep side of a pulse that a step has leapt over, and the next must land on."""
        self._check_every = 32 if solver.tolerance < 1e-6 else 8
        """Steps between two checks of the tiny counts. A loose tolerance takes longer steps."""
        self._checked_at = 0
        self._narrow_step_at = np.nan
        self.reads_time = not jumps.of_time.are_constant

    def next_stop(self) -> float:
        flank, self._flank = self._flank, np.inf
        switch = self._timetable.next_switch(self.time, self.agenda.variables)
        return min(switch, flank, self.agenda.next_due)

    def as_data(self) -> AsData | None:
        data, variables, jumps = self._equations.data, self.agenda.variables, self._jumps
        assert data is not None
        # A pulse, or a switch that reads counts, is looked for in every step.
        stride = 1 if self.reads_time or jumps.of_counts.nodes else data.stride
        values = np.append(variables, data.values[len(variables) :])
        # An explicit method wobbles about a fast equilibrium, and so keeps switching a net law.
        may_be_explicit = not jumps.laws_switch_on_counts
        # BDF's first step can pass for a narrow pulse, and an explicit start would lead back to it.
        may_be_explicit &= self.time != self._narrow_step_at
        return data._replace(values=values, stride=stride, may_be_explicit=may_be_explicit)

    def _fitting_floors(self) -> Floats:
        """The compiled method raises its floors itself."""
        if len(self.state) == len(self._lowest_floors) or self.solver.method == "compiled":
            return self._lowest_floors
        counts = self._equations.counts(self.state)
        return np.maximum(self._lowest_floors, RISING_FLOOR * np.abs(counts))

    def prepare_start(self) -> float:
        self._floors_in_use, self._started_at = self._fitting_floors(), self.time
        self.floors = self._equations.floors(self._floors_in_use)
        return self._timetable.calm_span(self.time)

    def fill_rows(self, path: Path, before: float) -> None:
        first = self.n_filled
        super().fill_rows(path, before)
        self.variables[first : self.n_filled] = self.agenda.variables

    def _repeatable(self, path: Path, known: dict[float, Floats]) -> Path:
        """An interpolant's rounding depends on the other times asked, and could undo a switch."""
        if not self._jumps.of_counts.nodes:
            return path
        return lambda times: np.array([*map(known.setdefault, times.tolist(), path(times))])

    def _first_switch(self, counts: Path, end: float) -> float | None:
        """The first moment of a step at which a switch that reads counts makes a difference."""
        start: float | None = self.time
        while start is not None and start < end and not self.is_done:
            samples = np.linspace(start, end, 9)
            start = self._jumps.of_counts.first_change(counts, self.agenda.variables, samples)
            if start is None or self._jumps.laws_switch_on_counts:
                return start
            self.count_step()
            if self.agenda.has_news(counts(np.array([start]))[0], start):
                return start
        return None

    def take_step(self, stepper: Stepper, end: float) -> bool:
        start, jumps, switch = self.time, self._jumps, None
        flank = self._timetable.first_leapt(start, end)
        if flank is None and (jumps.of_counts.nodes or jumps.of_time.curves_of_counts):
            path = self._repeatable(self.path_of(stepper), {start: self.state, end: stepper.y})

            def counts(times: Floats) -> Floats:
                return self._equations.counts(path(times))

            if jumps.of_time.curves_of_counts and end > start:
                flank = self._timetable.first_leapt_along(counts, start, end)
            if flank is None:
                switch = self._first_switch(counts, end) if jumps.of_counts.nodes else None
                self.fill_rows(path, end if switch is None else switch)
        if flank is not None:
            self._flank = flank
            return True
        if switch is None:
            super().take_step(stepper, end)
        else:
            self.move_to(switch, path(np.array([switch]))[0])
        if self._keeps_steps:
            self.steps.append(Step(self.time, self.state.copy(), self.agenda.variables.copy()))
        is_due = self.n_steps >= self._checked_at + self._check_every
        is_due |= isinstance(stepper, Integrator) and stepper.has_alarm
        if self._tiny_counts and (is_due or self._tiny_counts.is_due(end)):
            self._checked_at = self.n_steps
            self._check_tiny_counts()
        return switch is not None or self._needs_fresh_start(start)

    def _needs_fresh_start(self, step_start: float) -> bool:
        """If the floors no longer fit, or in a narrow pulse, whose times are best counted anew."""
        if self.n_steps % 8 == 0:
            ratios = self._fitting_floors() / self._floors_in_use
            if ratios.max() > 1e3 or ratios.min() < 0.01:
                return True
        elapsed = step_start - self._started_at
        is_narrow = self.time - step_start < 1e-6 * elapsed and elapsed > 1e-6 * self.time
        if is_narrow and self._jumps.of_time.curves:
            self._narrow_step_at = self.time
        return self.time == self._narrow_step_at

    def _check_tiny_counts(self) -> None:
        if self._tiny_counts:
            counts = self._equations.counts(self.state)
            self._tiny_counts.check(self.time, counts, self.agenda.variables)

    def at_stop(self) -> None:
        if self.n_stops and self.n_stops % _PACE_EVERY == 0:
            since, self._stops_paced_at = self._stops_paced_at, self.time
            gap = (self.time - since) / _PACE_EVERY
            reason = f"events or switches follow each other within {gap:.2g}"
            error = CourseError(f"{reason}. Space them out, or ask for earlier times")
            # Once a course is known to end early, its start is not worth a long wait.
            most_stops = _MOST_STOPS // 10 if self.given_up else 4 * _MOST_STOPS
            self.check_pace(since, most_stops // _PACE_EVERY, error)
        if self.n_stops > _MOST_STOPS:
            raise CourseError(f"events and switches stop them over {_MOST_STOPS} times. {_EARLIER}")
        self._check_tiny_counts()
        counts = self._equations.counts(self.state)
        before, variables = counts.copy(), self.agenda.variables.copy()
        if self.agenda.carry_out(counts, self.time) and self._tiny_counts:
            self._tiny_counts.check_events(self.time, before, counts, variables)

    def attempt(self) -> ArithmeticError | None:
        """Fills the rows, and tells why if some stay empty."""
        try:
            try:
                self.go()
            except (OdeError, CourseError) as error:
                # What grows out of a rounding error can fail in any way.
                self._check_tiny_counts()
                return error
        except TinyCountError as error:
            assert self._tiny_counts
            self.time = self._tiny_counts.time
            self.states[self.times > self.time] = np.nan
            return error
        return None
