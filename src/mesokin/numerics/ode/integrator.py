"""The compiled integrator, from Python: for a batch of points, or as a method of the driver.

Small work runs the same functions uncompiled, with the same bits, and so needs no numba.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mesokin.compiling import Loop
from mesokin.numerics.ode import workspace as at
from mesokin.numerics.ode.compiled_loop import ALARM, FAILED, FINISHED, Points, advance, run_part
from mesokin.numerics.ode.problem import Alarms, Problem
from mesokin.numerics.ode.program import Program, ProgramBuilder
from mesokin.numerics.ode.system import DERIVATIVES, Block, Floors, System, system_of
from mesokin.numerics.ode.tableau import TABLEAU
from mesokin.numerics.operations import Floats, Ints
from mesokin.numerics.tape import FIRST_COUNT, TIME, Tape

_STRETCH = 5_000_000
"""The work of one call, which cannot be interrupted: under a tenth of a second."""
_FEWEST_STEPS = 30  # What a point is sure to take, for a guess of whether Python will do.
_FIRST_STRIDE, _LONGEST_STRIDE, _MOST_LOGGED = 16, 256, 2**14
"""Steps of one call for the driver, which drops those after a stop; and steps times unknowns."""
_OF_INTERPOLANT = [at.TIME_NOW, at.TIME_BEFORE, at.STEP, at.ORDER]


def _for_python(argument: Any) -> Any:
    """Python reads a memoryview several times as fast as an array, and gets its own floats."""
    if isinstance(argument, Program):
        return Program(argument.code.tolist(), *map(_for_python, argument[1:]))
    if isinstance(argument, tuple):
        return type(argument)(*map(_for_python, argument))
    return argument.data if isinstance(argument, np.ndarray) else argument


_ADVANCE, _RUN_PART = Loop(advance, 400_000), Loop(run_part, 3_000_000)


def _work_of_step(system: System) -> int:
    """About the products in one evaluation of the derivatives, or one solution of a system."""
    program, n_entries = system.program, len(system.pattern.columns)
    return 20 + 6 * system.size + len(program.steps) + (len(program.weights) + n_entries) // 2


class _Job:
    def __init__(
        self, system: System, given: tuple[Floats, ...], end: float, tolerance: float,
        alarms: Alarms, keeps_peaks: bool = False, n_logged: int = 0,
    ) -> None:  # fmt: skip
        """`given` are the variables, the starts, the floors and the times of `Points`."""
        variables, starts, floors, times = (np.array(a, np.float64, order="C") for a in given)
        shape = len(starts), len(times)
        self.points = Points(
            variables, starts, floors, np.zeros(floors.shape), times,
            np.full((*shape, system.size), np.nan),
            np.full((*shape, len(system.layout.watched) * keeps_peaks), np.nan),
            np.zeros(starts.shape), *np.zeros((2, len(starts)), np.int64),
        )  # fmt: skip
        self.work, self.work_of_step = at.new_workspace(system, n_logged), _work_of_step(system)
        self.numbers = numbers = self.work.numbers
        numbers[at.LAST_SMOOTH] = numbers[at.LONGEST_FIRST] = numbers[at.MOST_STEPS] = np.inf
        numbers[at.TOLERANCE], numbers[at.END] = tolerance, end
        numbers[at.KEEPS_PEAKS] = keeps_peaks
        numbers[at.KEEPS_SIGNS], numbers[at.MOST_YIELD] = alarms
        self._arguments = *system[:3], TABLEAU, self.work, self.points

    @cached_property
    def _for_python(self) -> list[Any]:
        return [*map(_for_python, self._arguments)]

    def advance(self, most_steps: int) -> int:
        if not _ADVANCE.stays_in_python():
            return int(_ADVANCE(*self._arguments, most_steps))
        n_steps: int = _ADVANCE(*self._for_python, most_steps)
        _ADVANCE.work_left -= n_steps * self.work_of_step
        return n_steps


class Solved(NamedTuple):
    """As in `Points`."""

    states: Floats
    highest: Floats
    peaks: Floats
    n_steps: Ints
    is_finished: Any
    """By point. The others have met an alarm, or have failed, and are for the driver."""


def solve_points(
    system: System, variables: Floats, starts: Floats, floors: Floats, times: Floats,
    tolerance: float, most_steps: int, alarms: Alarms, keeps_peaks: bool = False,
) -> Solved:  # fmt: skip
    """Equations that do not read time, from 0 to a later last time. No point bears on another."""
    given = variables, starts, floors, times
    job = _Job(system, given, times[-1], tolerance, alarms, keeps_peaks)
    job.numbers[at.MOST_STEPS] = most_steps
    while n_left := len(starts) - job.numbers[at.POINT]:
        in_python = _ADVANCE.stays_in_python(n_left * _FEWEST_STEPS * job.work_of_step)
        job.advance(_FEWEST_STEPS if in_python else _STRETCH // job.work_of_step + 1)
    points = job.points
    is_finished = points.outcomes == FINISHED
    return Solved(points.states, points.highest, points.peaks, points.n_steps, is_finished)


def compile_now() -> None:
    """For a caller that is about to fork, or to measure."""
    builder = ProgramBuilder(Tape({}, n_counts=1), np.zeros(0), n_counts=1)
    system = system_of(builder, [Block([builder.one], [])], Floors([[0]], [(0, 0)], 0))
    _ADVANCE.work_left, ones = 0, np.ones((1, 1))
    solve_points(system, ones[:, :0], ones, ones, ones[0], 1e-3, 100, Alarms())


class Integrator:
    """A `Stepper` that takes several steps at once, and can be read in all of them."""

    def __init__(self, problem: Problem) -> None:
        data = problem.data
        assert data is not None
        system, self._size = data.system, data.system.size
        floors = np.broadcast_to(problem.atol, system.size)[: system.program.n_counts]
        given = data.values[None], problem.start[None], floors[None] / problem.rtol, np.zeros(0)
        most_steps = min(_LONGEST_STRIDE, _MOST_LOGGED // system.size + 1)
        job = _Job(system, given, problem.end, problem.rtol, data.alarms, n_logged=most_steps)
        job.points.ages[0] = data.ages
        self._stride = min(_FIRST_STRIDE, most_steps) if data.may_stop else most_steps
        job.numbers[at.ORIGIN], job.numbers[at.LAST_SMOOTH] = data.origin, data.last_smooth
        job.numbers[at.ONLY_IMPLICIT] = not data.may_be_explicit
        job.numbers[at.READS_TIME] = data.reads_time
        job.numbers[at.LONGEST_FIRST] = problem.first_step or np.inf
        self._job, self.t, self.y, self.status = job, 0.0, problem.start, "running"
        self.has_alarm = False
        """At the last step."""

    def step(self) -> str | None:
        job, outcomes = self._job, self._job.points.outcomes
        self._before = job.numbers.copy()
        n_steps = job.advance(self._stride) if outcomes[0] != FAILED else 1
        self._stride = min(max(self._stride, 2 * n_steps), len(job.work.log))
        # The steps before a failure are handed over first.
        log = job.work.log[: n_steps - (outcomes[0] == FAILED)].copy()
        if not len(log):
            return "no step is short enough, or the unknowns are vast"
        self._numbers, unknowns = log[:, : at.N_NUMBERS].T, log[:, at.N_NUMBERS :]
        self._rows = unknowns[:, self._size :].reshape(len(log), at.N_ROWS, -1)
        self.ends, self.states = self._numbers[at.TIME_NOW], unknowns[:, : self._size]
        self.t, self.y, self.has_alarm = float(self.ends[-1]), self.states[-1], outcomes[0] == ALARM
        if self.t == job.numbers[at.END]:
            self.status = "finished"
        return None

    def ages(self) -> Floats:
        """By count: how long it has been under its floor. Without an alarm, none can matter."""
        return self.t - self._job.work.since

    def have_shrunk(self) -> Any:
        """By step: whether it is shorter than the last one, and not for a change of method."""
        numbers = np.column_stack([self._before, self._numbers])
        return (np.diff(numbers[at.STEP]) < 0) & ~np.diff(numbers[at.ORDER] > 0)

    def dense_output(self) -> Callable[[Floats], Floats]:
        """With the compiled loop's bits, whatever other times are asked."""
        rows = np.arange(1, at.N_ROWS)[:, None]

        def interpolant(times: Floats) -> Floats:
            steps = np.searchsorted(self.ends[:-1], times)
            now, before, step, order = self._numbers[_OF_INTERPOLANT].take(steps, 1)
            of_bdf, share = ((times - now) / step + (rows - 1)) / rows, (times - before) / step
            explicit = np.where(rows % 2, share, 1 - share)
            weights = np.where(order > 0, of_bdf * (rows <= order), explicit)
            states = self._rows[steps, -1]
            for row in range(at.N_ROWS - 2, -1, -1):
                states = self._rows[steps, row] + weights[row, :, None] * states
            return states.T

        return interpolant


class Evaluator:
    """A system's derivatives, from the time, the unknowns and the variables, for the driver."""

    def __init__(self, system: System) -> None:
        self._system, self._values = system, system.values.copy()
        self._work = _work_of_step(system)

    @cached_property
    def _program(self) -> Program:
        return _for_python(self._system.program)

    def derivative(self, time: float, state: Floats, variables: Floats) -> Floats:
        values, first = self._values, self._system.layout.first_variable
        values[TIME], values[FIRST_COUNT:first] = time, state
        values[first : first + len(variables)] = variables
        if _RUN_PART.stays_in_python(self._work):
            _RUN_PART.work_left -= self._work
            _RUN_PART(self._program, DERIVATIVES, values.data)
        else:
            _RUN_PART(self._system.program, DERIVATIVES, values)
        return values[self._system.layout.derivatives]
