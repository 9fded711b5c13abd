"""Zeros of a velocity, among states that are not negative, by pseudo-transient continuation.

Linearly implicit Euler steps follow the flow while they are short, and become Newton's method as
they lengthen. So they reach a zero from much further away than Newton's method does.
Many searches go on at once, along the last axis of every array. None bears on another.
"""

from collections.abc import Callable
from enum import IntEnum, auto
from typing import NamedTuple, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from mesokin.numerics.formulas import Floats, Ints

Flags = NDArray[np.bool_]

_MOST_REBOUNDS = 12  # Each quarters the step, so more mean a jump in the velocity, and no zero.


class Step(NamedTuple):
    velocity: Floats
    """Where it starts."""
    is_root: Flags
    """Whether that is near enough to 0."""
    moved: Floats
    """Where it leads."""
    is_uphill: Flags | bool = False
    """It is longer than a growing mode's time, so runs backwards to a saddle, and is refused."""


class System(Protocol):
    def of(self, searches: Ints) -> Self:
        """For these alone."""

    def step(self, states: Floats, lengths: Floats) -> Step:
        """It solves `euler_matrix` for the velocity."""


class Rules(NamedTuple):
    """How a search chooses its steps."""

    most_steps: int
    admit: Callable[[Floats, Step], tuple[Floats, Flags]]
    """From the states and their step: the next states, and where the step is not refused."""
    growth: float = 3
    cut: float = 8
    """The step's length grows by the one after a step, and falls by the other after a refusal."""
    largest: float | None = None
    """A step that leads beyond this, or to no number, ends the search."""
    damps_rebounds: bool = False
    """Refuses a step that undoes the last one, as across the steep part of a velocity."""
    rests_within: tuple[float, float] | None = None
    """The relative and absolute change under which a step ends the search, even short of a zero."""


class Outcome(IntEnum):
    FOUND = auto()
    NOT_FINITE = auto()
    DIVERGED = auto()
    REBOUNDS = auto()
    OUT_OF_STEPS = auto()


class Result(NamedTuple):
    outcomes: Ints
    states: Floats
    """The last ones."""
    lengths: Floats
    """Of the next step, where a search has run out of them."""

    @property
    def roots(self) -> Floats:
        """NaN where none was found."""
        return np.where(self.outcomes == Outcome.FOUND, self.states, np.nan)


def euler_matrix(jacobian: Floats, step: Floats | float) -> Floats:
    """A step solves this for the velocity. A stack of Jacobians may have a length for each."""
    return np.eye(jacobian.shape[-1]) / np.asarray(step, float)[..., None, None] - jacobian


def _rebounds(before: Floats, states: Floats, moved: Floats) -> Flags:
    scale = 1 + np.maximum(before, states)
    last, this = (states - before) / scale, (moved - states) / scale
    # Python's sum adds in order, where numpy's order depends on the number of searches.
    size = sum(last * last)
    return np.asarray((size > 1e-12) & (sum(last * this) < -0.8 * size))


def _outcomes(step: Step, n_rebounds: Ints, largest: float | None) -> Ints:
    """0 where a search goes on. A later cause comes before an earlier one."""
    outcomes = np.zeros(len(n_rebounds), np.int64)
    if largest:
        outcomes[~((np.abs(step.moved) < largest).all(axis=0) | step.is_uphill)] = Outcome.DIVERGED
    outcomes[step.is_root] = Outcome.FOUND
    outcomes[n_rebounds > _MOST_REBOUNDS] = Outcome.REBOUNDS
    outcomes[~np.isfinite(step.velocity).all(axis=0)] = Outcome.NOT_FINITE
    return outcomes


@np.errstate(all="ignore")
def find_root(system: System, starts: Floats, lengths: Floats, rules: Rules) -> Result:
    """`lengths` are those of the first steps. With an infinite one, this is Newton's method."""
    found = Result(np.full(len(lengths), Outcome.OUT_OF_STEPS), starts.copy(), lengths.copy())
    going, n_rebounds = np.arange(len(lengths)), np.zeros(len(lengths), np.int64)
    before = states = starts
    for _ in range(rules.most_steps if len(going) else 0):
        step = system.step(states, lengths)
        outcomes, moved = _outcomes(step, n_rebounds, rules.largest), step.moved
        admitted, is_taken = rules.admit(states, step)
        is_taken &= (outcomes == 0) & np.logical_not(step.is_uphill)
        next_lengths = np.where(is_taken, lengths * rules.growth, lengths / rules.cut)
        if rules.damps_rebounds and (back := is_taken & _rebounds(before, states, moved)).any():
            distances = np.abs(moved[:, back] - states[:, back]).max(axis=0)
            times_taken = distances / np.abs(step.velocity[:, back]).max(axis=0)
            next_lengths[back], is_taken[back] = np.fmin(lengths[back], times_taken) / 4, False
            n_rebounds[back] += 1
        if rules.rests_within:
            is_still = np.isclose(moved, states, *rules.rests_within).all(axis=0)
            outcomes[is_taken & is_still] = Outcome.FOUND
        before, states = np.where(is_taken, states, before), np.where(is_taken, admitted, states)
        lengths = next_lengths
        if outcomes.any():
            over, kept = np.flatnonzero(outcomes), np.flatnonzero(outcomes == 0)
            found.outcomes[going[over]] = outcomes[over]
            found.states[:, going[over]] = states[:, over]
            if not len(kept):
                return found
            before, states, lengths = (each.take(kept, -1) for each in (before, states, lengths))
            going, n_rebounds = going[kept], n_rebounds[kept]
            system = system.of(kept)
    found.states[:, going], found.lengths[going] = states, lengths
    return found
