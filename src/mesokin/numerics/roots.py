"""Zeros of a velocity, among states that are not negative, by pseudo-transient continuation.

Linearly implicit Euler steps follow the flow while they are short, and become Newton's method as
they lengthen. So they reach a zero from much further away than Newton's method does.
"""

from collections.abc import Callable
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from mesokin.numerics.formulas import Floats
from mesokin.numerics.linear import solve_each

_MOST_REBOUNDS = 12  # Each quarters the step, so more mean a jump in the velocity, and no zero.


class System(NamedTuple):
    """The velocity and its Jacobian are those of the independent unknowns."""

    evaluate: Callable[[Floats], tuple[Floats, bool]]
    """The velocity at a state, and whether that is near enough to 0."""
    jacobian: Callable[[Floats], Floats]
    link: Floats
    """From a change in the independent unknowns to the change in the state."""


class Rules(NamedTuple):
    """How a search chooses its steps."""

    most_steps: int
    admit: Callable[[Floats, Floats, Floats], Floats | None]
    """From a state, its velocity and where a step leads: the next state, or None to refuse it."""
    growth: float = 3
    cut: float = 8
    """The step's length grows by the one after a step, and falls by the other after a refusal."""
    largest: float | None = None
    """A step that leads beyond this, or to no number, ends the search."""
    downhill: bool = False
    """Refuses steps longer than a growing mode's time, which run backwards along it to a saddle."""
    damps_rebounds: bool = False
    """Refuses a step that undoes the last one, as across the steep part of a velocity."""
    rests_within: tuple[float, float] | None = None
    """The relative and absolute change under which a step ends the search, even short of a zero."""


class Outcome(Enum):
    FOUND = auto()
    NOT_FINITE = auto()
    DIVERGED = auto()
    REBOUNDS = auto()
    OUT_OF_STEPS = auto()


class Result(NamedTuple):
    """The last state and length of step."""

    outcome: Outcome
    state: Floats
    step: float

    @property
    def root(self) -> Floats | None:
        return self.state if self.outcome is Outcome.FOUND else None


def euler_matrix(jacobian: Floats, step: Floats | float) -> Floats:
    """A step solves this for the velocity. A batch of Jacobians may have a length for each."""
    return np.eye(jacobian.shape[-1]) / np.asarray(step, float)[..., None, None] - jacobian


def _rebounds(before: Floats, state: Floats, moved: Floats) -> bool:
    scale = 1 + np.maximum(before, state)
    last, this = (state - before) / scale, (moved - state) / scale
    return bool(last @ last > 1e-12 and last @ this < -0.8 * (last @ last))


def find_root(system: System, start: Floats, step: float, rules: Rules) -> Result:
    """`step` is the length of the first step. With an infinite one, this is Newton's method."""
    before, state, n_rebounds = start, start, 0
    for _ in range(rules.most_steps):
        velocity, is_root = system.evaluate(state)
        if not np.isfinite(velocity).all():
            return Result(Outcome.NOT_FINITE, state, step)
        if n_rebounds > _MOST_REBOUNDS:
            return Result(Outcome.REBOUNDS, state, step)
        if is_root:
            return Result(Outcome.FOUND, state, step)
        matrix = euler_matrix(system.jacobian(state), step)
        if rules.downhill and np.linalg.slogdet(matrix)[0] < 0:
            step /= rules.cut
            continue
        moved = state + system.link @ solve_each(matrix, velocity)
        if rules.largest and not np.all(np.abs(moved) < rules.largest):
            return Result(Outcome.DIVERGED, state, step)
        if (admitted := rules.admit(state, velocity, moved)) is None:
            step /= rules.cut
        elif rules.damps_rebounds and _rebounds(before, state, moved):
            time_taken = np.abs(moved - state).max() / np.abs(velocity).max()
            step, n_rebounds = min(step, time_taken) / 4, n_rebounds + 1
        elif rules.rests_within and np.allclose(moved, state, *rules.rests_within):
            return Result(Outcome.FOUND, admitted, step)
        else:
            before, state, step = state, admitted, step * rules.growth
    return Result(Outcome.OUT_OF_STEPS, state, step)
