"""What a method for differential equations is given, and what it gives back."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from mesokin.numerics.formulas import Floats
from mesokin.numerics.ode.system import System

Path = Callable[[Floats], Floats]
"""From times to states, one row a time."""


class Alarms(NamedTuple):
    """What the compiled integrator looks out for, beyond poles and tiny counts that multiply."""

    keeps_signs: bool = False
    """Whether a count, or anything that the system watches, must not turn negative."""
    most_yield: float = np.inf
    """What the floors' worth of tiny counts may give rise to, in shares of the other counts."""


class AsData(NamedTuple):
    """The same equations, for the compiled integrator."""

    system: System
    values: Floats
    """Of its variables."""
    alarms: Alarms = Alarms()
    origin: float = 0
    last_smooth: float = np.inf
    """The equations read the problem's time plus the origin, but none later than this."""
    reads_time: bool = False
    may_stop: bool = False
    """Whether its caller may find a stop among the steps, and drop those after it."""
    ages: Floats | float = 0
    """By count: how long it has been under its floor."""
    may_be_explicit: bool = True


class Problem(NamedTuple):
    """Smooth equations from time 0 to `end`. Both functions take the time and the state."""

    derivative: Callable[[float, Floats], Floats]
    jacobian: Callable[[float, Floats], Any] | None
    start: Floats
    end: float
    rtol: float
    atol: Floats | float
    first_step: float | None = None
    outputs: Floats = np.zeros(0)
    """The times that will be read, for a method that goes to the end in one call."""
    most_steps: int = 0
    """Of such a method. The others are stopped by their caller."""
    spend: Callable[[float], None] = lambda _: None
    """Is told the work of iterative linear algebra, and may raise an error to end it."""
    data: AsData | None = None


class Stepper(Protocol):
    """A method at work on a problem: the documented part of scipy's `OdeSolver`."""

    t: float
    y: Floats
    status: str

    def step(self) -> str | None:
        """None, or why it has failed."""

    def dense_output(self) -> Callable[[Floats], Floats]:
        """The states within the last step, one column a time."""
