"""The table of methods, and the loop that steps them. scipy is imported only when one is used."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from mesokin.numerics.formulas import Floats
from mesokin.numerics.ode.compiled_loop import VAST as VAST
from mesokin.numerics.ode.integrator import Integrator
from mesokin.numerics.ode.iterative_bdf import IterativeBDF
from mesokin.numerics.ode.problem import Problem, Stepper


class StepError(ArithmeticError):
    """The method failed, or blew up, at this state."""

    def __init__(self, state: Floats) -> None:
        self.state = state


def _of_scipy(name: str, problem: Problem) -> Stepper:
    from scipy import integrate

    options = {"jac": problem.jacobian} if problem.jacobian else {}
    return getattr(integrate, name)(
        problem.derivative, 0, problem.start, problem.end,
        rtol=problem.rtol, atol=problem.atol, first_step=problem.first_step, **options,
    )  # fmt: skip


class _Odeint:
    """LSODA to the end in one call. That is quicker, but only the outputs can be read."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._times = problem, np.union1d([0, problem.end], problem.outputs)
        self.t, self.y, self.status = 0.0, problem.start, "running"

    def step(self) -> str | None:
        from scipy.integrate import odeint

        problem = self._problem
        with warnings.catch_warnings(action="ignore"):
            self._states, report = odeint(
                problem.derivative, problem.start, self._times, Dfun=problem.jacobian,
                rtol=problem.rtol, atol=problem.atol, h0=problem.first_step or 0,
                mxstep=problem.most_steps, tfirst=True, full_output=True,
            )  # fmt: skip
        self.t, self.y, self.status = problem.end, self._states[-1], "finished"
        return None if "successful" in report["message"] else report["message"]

    def dense_output(self) -> Callable[[Floats], Floats]:
        return lambda times: self._states[np.searchsorted(self._times, times)].T


METHODS: dict[str, Callable[[Problem], Stepper]] = {
    "compiled": Integrator,
    "LSODA": partial(_of_scipy, "LSODA"),
    "BDF": partial(_of_scipy, "BDF"),
    "iterative BDF": IterativeBDF,
    "odeint": _Odeint,
}


def steps(method: str, problem: Problem) -> Iterator[Stepper]:
    """The stepper of one of `METHODS` after each of its steps. Raises StepError."""
    stepper = METHODS[method](problem)
    while stepper.status == "running":
        try:
            has_failed = bool(stepper.step())
        except (ValueError, RuntimeError):  # scipy's, for a matrix that is singular or not finite
            has_failed = True
        if has_failed or not np.abs(stepper.y).max() < VAST:
            raise StepError(stepper.y)
        yield stepper


def last_state(method: str, problem: Problem) -> tuple[Floats, bool]:
    """Where a method gets to, and whether it has failed there, short of the end."""
    try:
        *_, stepper = steps(method, problem)
    except StepError as error:
        return error.state, True
    return stepper.y, False
