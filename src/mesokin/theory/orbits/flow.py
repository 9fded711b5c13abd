"""One point's rate equations, followed step by step: where they come back, and their averages."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from mesokin.network import Floats, Model
from mesokin.network.batch import Batch
from mesokin.numerics.ode.integrator import Integrator
from mesokin.numerics.ode.methods import StepError, steps
from mesokin.numerics.ode.problem import AsData, Problem
from mesokin.theory.course_equations import equations_of, given_values
from mesokin.theory.piecewise import first_floors

_MOST_STEPS, _MOST_WORK = 1e6, 1e8
"""For one point: steps, and steps times the network's size. Either takes some seconds."""
_FOR_EVER = 1e100
_LOWEST_FLOOR = 1e-250
_NODES = (1 + np.array([-1, -((3 / 7) ** 0.5), 0, (3 / 7) ** 0.5, 1])) / 2
_WEIGHTS = np.array([9, 49, 64, 49, 9]) / 180
"""Lobatto's rule. It is exact for the solver's interpolant, and sees a jump near an end."""
_MOST_HALVINGS, _MOST_PARTS = 40, 4096

Path = Callable[[Floats], Floats]
"""From times to counts, one column a time."""


class NoCycleError(ArithmeticError):
    """With why, as a clause."""


class FloorsLoweredError(ArithmeticError):
    """A count that was too small to follow has multiplied. The flow can now be tried again."""


class Stride(NamedTuple):
    """Some steps of the solver."""

    times: Floats
    counts: Floats
    """Both have the start, and then the end of each step."""
    path: Path


class Section(NamedTuple):
    """The plane through a state, across the flow there."""

    counts: Floats
    direction: Floats
    scales: Floats
    """By species: what its distances are shares of."""

    def distances(self, counts: Floats) -> Floats:
        return np.asarray(np.abs((counts - self.counts) / self.scales).max(axis=-1))

    def _heights(self, counts: Floats) -> Floats:
        return np.asarray(((counts - self.counts) * (self.direction / self.scales**2)).sum(axis=-1))

    def returns(self, stride: Stride) -> list[tuple[float, float]]:
        """Each time at which the plane is passed in its own direction, and how far off."""
        heights = self._heights(stride.counts)
        if not len(passing := np.flatnonzero((heights[:-1] < 0) & (heights[1:] >= 0))):
            return []
        starts, widths = stride.times[passing], np.diff(stride.times)[passing]
        for _ in range(5):
            widths = widths / 32
            times = starts[:, None] + widths[:, None] * np.arange(1, 32)
            is_before = self._heights(stride.path(times.ravel()).T).reshape(times.shape) < 0
            starts = starts + widths * is_before.sum(axis=1)
        distances = self.distances(stride.path(starts).T)
        return list(zip(starts.tolist(), distances.tolist(), strict=True))


class Flow:
    def __init__(self, model: Model) -> None:
        batch, self.network = Batch([model]), model.network
        self._data = AsData(equations_of(batch).rate_equations, given_values(batch)[0])
        self.floors = first_floors(batch)[0]
        self._steps_left = min(_MOST_STEPS, _MOST_WORK / (model.n_species + model.n_reactions))

    def _lower_floors(self, counts: Floats) -> None:
        if (is_tiny := (np.abs(counts) < self.floors) & (counts != 0)).any():
            self.floors = np.where(is_tiny, 1e-10 * self.floors, self.floors)
            if self.floors.min() < _LOWEST_FLOOR:
                raise NoCycleError("a count falls too low to follow, and later grows")
            raise FloorsLoweredError

    def strides(self, counts: Floats, tolerance: float, end: float = _FOR_EVER) -> Iterator[Stride]:
        """From time 0. A stride's path can be read until the next one is taken."""
        atol, time = tolerance * self.floors, 0.0
        problem = Problem(lambda _, state: state, None, counts, end, tolerance, atol)
        try:
            # The compiled method reads only the data.
            for stepper in steps("compiled", problem._replace(data=self._data)):
                assert isinstance(stepper, Integrator)
                self._steps_left -= len(stepper.ends)
                if self._steps_left < 0:
                    raise NoCycleError("following the rate equations takes too many steps")
                if stepper.has_alarm:
                    self._lower_floors(stepper.y)
                times, states = np.append(time, stepper.ends), np.vstack([counts, stepper.states])
                yield Stride(times, states, stepper.dense_output())
                time, counts = stepper.t, stepper.y
        except StepError:
            raise NoCycleError("the solver fails, or the counts grow without bound") from None

    def after(self, counts: Floats, tolerance: float, time: float) -> Floats:
        for stride in self.strides(counts, tolerance, time):
            counts = stride.counts[-1]
        return counts

    def _by_rule(self, path: Path, starts: Floats, widths: Floats) -> Floats:
        """By part: the integrals of all that is observed, and then of its size."""
        times = starts[:, None] + widths[:, None] * _NODES
        values = self.network.observe(path(times.ravel()).T).reshape(*times.shape, -1)
        values = np.concatenate([values, np.abs(values)], axis=-1)
        return np.asarray(widths[:, None] * (values * _WEIGHTS[:, None]).sum(axis=1))

    def integrals(self, stride: Stride, tolerance: float) -> Floats:
        """Two rows, as `_by_rule` has them. Steps are halved where an observable is rough."""
        starts, widths, n = stride.times[:-1], np.diff(stride.times), self.network.n_observed
        whole = self._by_rule(stride.path, starts, widths)
        total = whole.sum(axis=0)
        allowed = tolerance * total[n:]
        for _ in range(_MOST_HALVINGS):
            starts, widths = np.append(starts, starts + widths / 2), np.tile(widths / 2, 2)
            halves = self._by_rule(stride.path, starts, widths)
            changes = halves[: len(whole)] + halves[len(whole) :] - whole
            total, is_rough = total + changes.sum(axis=0), np.abs(changes[:, :n]) > allowed
            goes_on = np.tile(is_rough.any(axis=1), 2)
            starts, widths, whole = starts[goes_on], widths[goes_on], halves[goes_on]
            if not 0 < len(starts) <= _MOST_PARTS:
                break
        return np.where(is_rough.any(axis=0), np.nan, total.reshape(2, n))
