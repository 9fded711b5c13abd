"""The compiled integrator, from Python: for a batch of points, or as a method of the driver.

Small work runs the same functions uncompiled, with the same bits, and so needs no numba.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mesokin.compiling import Compiled, compile_function
from mesokin.numerics.ode import workspace as at
from mesokin.numerics.ode.compiled_loop import (
    ALARM,
    FAILED,
    FINISHED,
    Points,
    advance,
    run_part,
    weight_of_row,
)
from mesokin.numerics.ode.problem import Alarms, Problem
from mesokin.numerics.ode.program import Program, ProgramBuilder
from mesokin.numerics.ode.system import DERIVATIVES, JACOBIAN, Block, Floors, System, system_of
from mesokin.numerics.ode.tableau import TABLEAU
from mesokin.numerics.operations import Floats
from mesokin.numerics.tape import FIRST_COUNT, TIME, Tape

_STRETCH = 5_000_000
"""The work of one call, which cannot be interrupted: under a tenth of a second."""
_FEWEST_STEPS = 30  # What a point is sure to take, for a guess of whether Python will do.


def _for_python(argument: Any) -> Any:
    """Python reads a memoryview several times as fast as an array, and gets its own floats."""
    if isinstance(argument, Program):
        return Program(argument.code.tolist(), *map(_for_python, argument[1:]))
    if isinstance(argument, tuple):
        return type(argument)(*map(_for_python, argument))
    return argument.data if isinstance(argument, np.ndarray) else argument


class _Loop:
    """Run by Python until that has taken about a second. The function tells its own steps.

    While there is `work_left`, it takes its arguments as `_for_python` gives them.
    """

    def __init__(self, function: Callable[..., int], most_work: float) -> None:
        self._function, self.work_left = function, most_work
        self._compiled: Compiled | None = None

    def __call__(self, work_of_step: int, *arguments: Any) -> int:
        if self.work_left > 0:
            with np.errstate(all="ignore"):
                n_steps = self._function(*arguments)
            self.work_left -= n_steps * work_of_step
            return n_steps
        if self._compiled is None:
            from numba import typeof

            signature = tuple(map(typeof, arguments))
            self._compiled = compile_function(self._function, signature, counts_references=False)
        return self._compiled(*arguments)


_ADVANCE, _RUN_PART = _Loop(advance, 400_000), _Loop(run_part, 3_000_000)


def _work_of_step(system: System) -> int:
    """About the products in one evaluation of the derivatives, or one solution of a system."""
    program, n_entries = system.program, len(system.pattern.columns)
    return 20 + 6 * system.size + len(program.steps) + (len(program.weights) + n_entries) // 2


class _Job:
    def __init__(
        self, system: System, given: tuple[Floats, ...], end: float, tolerance: float,
        alarms: Alarms, keeps_peaks: bool = False,
    ) -> None:  # fmt: skip
        """`given` are the first four of `Points`."""
        variables, starts, floors, times = (np.array(a, np.float64, order="C") for a in given)
        shape = len(starts), len(times)
        self.points = Points(
            variables, starts, floors, times, np.full((*shape, system.size), np.nan),
            np.full((*shape, len(system.layout.watched) * keeps_peaks), np.nan),
            np.zeros(starts.shape), np.zeros(len(starts), np.int64),
        )  # fmt: skip
        self.work, self.work_of_step = at.new_workspace(system), _work_of_step(system)
        self.numbers = numbers = self.work.numbers
        numbers[at.LAST_SMOOTH] = numbers[at.LONGEST_FIRST] = numbers[at.MOST_STEPS] = np.inf
        numbers[at.TOLERANCE], numbers[at.END] = tolerance, end
        numbers[at.KEEPS_PEAKS] = keeps_peaks
        numbers[at.KEEPS_SIGNS], numbers[at.MOST_YIELD] = alarms
        self._arguments = *system[:3], TABLEAU, self.work, self.points
        self._for_python = [*map(_for_python, self._arguments)] if _ADVANCE.work_left > 0 else []

    def advance(self, most_steps: int) -> int:
        arguments = self._for_python if _ADVANCE.work_left > 0 else self._arguments
        return _ADVANCE(self.work_of_step, *arguments, most_steps)


class Solved(NamedTuple):
    """As in `Points`."""

    states: Floats
    highest: Floats
    peaks: Floats
    is_finished: Any
    """By point. The others have met an alarm, or have failed, and are for the driver."""


def solve_points(
    system: System, variables: Floats, starts: Floats, floors: Floats, times: Floats,
    tolerance: float, most_steps: int, alarms: Alarms, keeps_peaks: bool = False,
) -> Solved:  # fmt: skip
    """Equations that do not read time, from 0 to a later last time. No point bears on another."""
    given = variables, starts, floors, times
    if len(starts) * _FEWEST_STEPS * _work_of_step(system) > _ADVANCE.work_left:
        _ADVANCE.work_left = 0
    job = _Job(system, given, times[-1], tolerance, alarms, keeps_peaks)
    job.numbers[at.MOST_STEPS] = most_steps
    while job.numbers[at.POINT] < len(starts):
        work = _ADVANCE.work_left if _ADVANCE.work_left > 0 else _STRETCH
        job.advance(int(min(work, _STRETCH) // job.work_of_step) + 1)
    points = job.points
    return Solved(points.states, points.highest, points.peaks, points.outcomes == FINISHED)


def compile_now() -> None:
    """For a caller that is about to fork, or to measure."""
    builder = ProgramBuilder(Tape({}, n_counts=1), np.zeros(0), n_counts=1)
    system = system_of(builder, [Block([builder.one], [])], Floors([[0]], [(0, 0)], 0))
    _ADVANCE.work_left, ones = 0, np.ones((1, 1))
    solve_points(system, ones[:, :0], ones, ones, ones[0], 1e-3, 100, Alarms())


class Integrator:
    """A `Stepper`. If it takes several steps at once, only the problem's outputs can be read."""

    def __init__(self, problem: Problem) -> None:
        data = problem.data
        assert data is not None
        system, self._stride = data.system, data.stride
        floors = np.broadcast_to(problem.atol, system.size)[: system.program.n_counts]
        given = data.values[None], problem.start[None], floors[None] / problem.rtol, problem.outputs
        self._job = job = _Job(system, given, problem.end, problem.rtol, data.alarms)
        job.numbers[at.ORIGIN], job.numbers[at.LAST_SMOOTH] = data.origin, data.last_smooth
        job.numbers[at.ONLY_IMPLICIT] = not data.may_be_explicit
        job.numbers[at.IS_RESUMABLE], job.numbers[at.IS_DENSE] = True, self._stride == 1
        job.numbers[at.LONGEST_FIRST] = problem.first_step or np.inf
        self.t, self.y, self.status = 0.0, job.work.state, "running"
        self.peaks, self.n_steps, self.has_alarm = job.points.peaks[0], 0, False
        """The latter two are of the last call."""

    def step(self) -> str | None:
        job, outcomes = self._job, self._job.points.outcomes
        self.n_steps = job.advance(self._stride) if outcomes[0] != FAILED else 0
        # The steps before a failure are handed over first.
        if outcomes[0] == FAILED and self.n_steps <= 1:
            return "no step is short enough, or the unknowns are vast"
        self.t, self.has_alarm = float(job.numbers[at.TIME_NOW]), outcomes[0] == ALARM
        if self.t == job.numbers[at.END]:
            self.status = "finished"
        return None

    def dense_output(self) -> Callable[[Floats], Floats]:
        points, numbers, rows = self._job.points, self._job.numbers, self._job.work.rows
        if self._stride > 1:
            return lambda times: points.states[0, np.searchsorted(points.times, times)].T

        def interpolant(times: Any) -> Floats:
            degree = int(numbers[at.ORDER]) or at.N_ROWS - 1
            states = rows[degree, :, None]
            for row in range(degree, 0, -1):
                states = rows[row - 1, :, None] + weight_of_row(numbers, row, times) * states
            return states

        return interpolant


class Evaluator:
    """A system's functions of the time, the unknowns and the variables, for other methods."""

    def __init__(self, system: System) -> None:
        self._system, self._values = system, system.values.copy()
        self._work = _work_of_step(system)

    @cached_property
    def _program(self) -> Program:
        return _for_python(self._system.program)

    def _run(self, part: int, time: float, state: Floats, variables: Floats) -> Floats:
        values, first = self._values, self._system.layout.first_variable
        values[TIME], values[FIRST_COUNT:first] = time, state
        values[first : first + len(variables)] = variables
        if _RUN_PART.work_left > 0:
            _RUN_PART(self._work, self._program, part, values.data)
        else:
            _RUN_PART(self._work, self._system.program, part, values)
        return values

    def derivative(self, time: float, state: Floats, variables: Floats) -> Floats:
        return self._run(DERIVATIVES, time, state, variables)[self._system.layout.derivatives]

    def jacobian(self, time: float, state: Floats, variables: Floats) -> Floats:
        """Only each block's own."""
        rows, columns, slots, _ = self._system.layout.slopes.T
        jacobian = np.zeros((len(state), len(state)))
        np.add.at(jacobian, (rows, columns), self._run(JACOBIAN, time, state, variables)[slots])
        return jacobian
