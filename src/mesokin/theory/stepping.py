"""What a network adds to the ODE driver: events, switches in its laws, and tiny counts.

Stops that depend on time alone are found ahead, and those that depend on the counts on the
interpolant, after the steps. All the steps of one call are screened together, and only a step that
may hold a stop is searched.
"""

from collections.abc import Callable
from functools import lru_cache
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np

from mesokin.network import Floats
from mesokin.network.laws import Laws
from mesokin.network.reachability import Flags
from mesokin.numerics.ode.driver import Failure, OdeError, Run, Solver, Steps
from mesokin.numerics.ode.integrator import Integrator
from mesokin.numerics.ode.problem import AsData, Path, Stepper
from mesokin.theory.events import Agenda, CourseError
from mesokin.theory.switches import Switches, signs_of_net_laws, steps_in
from mesokin.theory.timetable import TimeFormulas, Timetable
from mesokin.theory.tiny_counts import TinyCountError, TinyCounts

_MOST_STOPS = 40_000  # Each costs a fresh start, of about a millisecond.
_PACE_EVERY = 500  # Stops between two checks of which times are within reach.
_SAMPLES = 9  # In each step, of the switches that read counts.
_EARLIER = "Ask for earlier times"


def explained(error: ArithmeticError) -> str:
    """Why a course cannot go on, as a clause, and then what to try."""
    if not isinstance(error, OdeError):
        return str(error)
    advice = "Guard it with `piecewise`" if error.failure is Failure.NOT_FINITE else _EARLIER
    return f"{error.failure.value}. {advice}"


def _repeatable(path: Path) -> Path:
    """scipy's interpolants round by the other times asked for, which could undo a switch."""
    known: dict[float, Floats] = {}
    return lambda times: np.array([*map(known.setdefault, times.tolist(), path(times))])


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


discontinuities_of = lru_cache(maxsize=256)(Discontinuities)
"""Each theory of a batch asks for the same."""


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
        self.variables = np.full((len(times), len(agenda.variables)), np.nan)
        self._keeps_steps, self.steps = keeps_steps, list[Step]()
        self._stops_paced_at = self._started_at = 0.0
        self._flank = np.inf
        """The steep side of a pulse that a step has leapt over, and the next must land on."""
        self.reads_time = not jumps.of_time.are_constant

    def next_stop(self) -> float:
        flank, self._flank = self._flank, np.inf
        switch = self._timetable.next_switch(self.time, self.agenda.variables)
        return min(switch, flank, self.agenda.next_due)

    def as_data(self) -> AsData | None:
        data, variables, jumps = self._equations.data, self.agenda.variables, self._jumps
        assert data is not None
        values = np.append(variables, data.values[len(variables) :])
        ages = self._tiny_counts.ages() if self._tiny_counts else 0
        # An explicit method wobbles about a fast equilibrium, and so keeps switching a net law.
        may_be_explicit = not jumps.laws_switch_on_counts
        may_stop = self.reads_time or bool(jumps.of_counts.nodes)
        return data._replace(
            values=values, ages=ages, may_stop=may_stop, may_be_explicit=may_be_explicit
        )

    def prepare_start(self) -> float:
        self._started_at = self.time
        return self._timetable.calm_span(self.time)

    def fill_rows(self, path: Path, before: float) -> None:
        first = self.n_filled
        super().fill_rows(path, before)
        self.variables[first : self.n_filled] = self.agenda.variables

    def accept(self, steps: Steps) -> None:
        super().accept(steps)
        if self._keeps_steps:
            variables = repeat(self.agenda.variables.copy())
            self.steps += map(Step, steps.edges[1:].tolist(), steps.states[1:], variables)

    def _first_switch(self, counts: Path, end: float) -> float | None:
        """The first moment of a step at which a switch that reads counts makes a difference."""
        start: float | None = self.time
        while start is not None and start < end and not self.is_done:
            samples = np.linspace(start, end, _SAMPLES)
            start = self._jumps.of_counts.first_change(counts, self.agenda.variables, samples)
            if start is None or self._jumps.laws_switch_on_counts:
                return start
            self.count_step()
            if self.agenda.has_news(counts(np.array([start]))[0], start):
                return start
        return None

    def _may_hold_stops(self, counts: Path, edges: Floats) -> Flags:
        found = self._timetable.may_leap(counts, edges)
        if self._jumps.of_counts.nodes:
            samples = np.linspace(edges[:-1], edges[1:], _SAMPLES)
            found |= self._jumps.of_counts.may_change(counts, self.agenda.variables, samples)
        return found

    def _are_narrow(self, edges: Floats, stepper: Stepper) -> Flags:
        """By step: whether it has entered a narrow pulse, whose times are best counted anew."""
        if not self._jumps.of_time.curves:
            return np.zeros(len(edges) - 1, dtype=bool)
        elapsed = edges[:-1] - self._started_at
        found = (np.diff(edges) < 1e-6 * elapsed) & (elapsed > 1e-6 * edges[1:])
        if found.any() and isinstance(stepper, Integrator):
            found &= stepper.have_shrunk()
        return found

    def _are_checks_due(self, tiny: TinyCounts, edges: Floats, stepper: Stepper) -> Flags:
        """By step. The compiled method makes this check itself, and raises an alarm."""
        if isinstance(stepper, Integrator) and not tiny.has_lost_some:
            return np.zeros(len(edges) - 1, dtype=bool)
        found = tiny.are_due(edges[1:])
        every = 32 if self.solver.tolerance < 1e-6 else 8  # A loose one takes longer steps.
        found[-(self.n_steps + 1) % every :: every] = True
        return found

    def _take_up_to_a_stop(self, step: Steps, counts: Path) -> bool:
        """Of one step. It tells whether there is one."""
        (start, end), jumps = step.edges.tolist(), self._jumps
        flank = self._timetable.first_leapt(start, end)
        if flank is None and jumps.of_time.curves_of_counts and end > start:
            flank = self._timetable.first_leapt_along(counts, start, end)
        if flank is not None:
            self.count_step()
            self._flank = flank
            return True
        if (switch := self._first_switch(counts, end)) is not None:
            edges = np.array([start, switch])
            step = Steps(edges, step.path(edges), step.path)
        self.accept(step)
        return switch is not None

    def take_steps(self, steps: Steps, stepper: Stepper) -> bool:
        if self._jumps.of_counts.nodes and not isinstance(stepper, Integrator):
            steps = steps._replace(path=_repeatable(steps.path))

        def counts(times: Floats) -> Floats:
            return self._equations.counts(steps.path(times))

        may_stop = self._may_hold_stops(counts, steps.edges)
        is_narrow, tiny, n_taken = self._are_narrow(steps.edges, stepper), self._tiny_counts, 0
        is_due, n_steps = np.zeros_like(may_stop), len(may_stop)
        if tiny:
            is_due = self._are_checks_due(tiny, steps.edges, stepper)
        for step in np.flatnonzero(may_stop | is_narrow | is_due).tolist():
            self.accept(steps.part(n_taken, step + (not may_stop[step])))
            if may_stop[step] and self._take_up_to_a_stop(steps.part(step, step + 1), counts):
                return True
            if is_narrow[step] or self.is_done:
                return True
            if is_due[step]:
                self._check_tiny_counts()
            n_taken = step + 1
        self.accept(steps.part(n_taken, n_steps))
        if tiny and isinstance(stepper, Integrator):
            if stepper.has_alarm:
                self._check_tiny_counts()
            elif stepper.status == "running":
                tiny.found_harmless(self.time, self._equations.counts(self.state), stepper.ages())
        return False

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
