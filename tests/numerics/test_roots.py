"""The root finder, on velocities whose zeros are known."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pytest

from mesokin.numerics.roots import Outcome, Rules, Step, euler_matrix, find_root


class Scalar(NamedTuple):
    """In one unknown."""

    velocity: Callable
    slope: Callable
    downhill: bool

    def of(self, _):
        return self

    def step(self, states, lengths):
        velocity, matrix = self.velocity(states), 1 / lengths - self.slope(states[0])
        is_root = np.abs(velocity[0]) < 1e-12
        return Step(velocity, is_root, states + velocity / matrix, self.downhill & (matrix < 0))


PLAIN = Rules(100, lambda _, step: (step.moved, step.moved[0] >= 0), largest=1e30)


def search(velocity, slope, starts, length, downhill=False, **rules):
    starts, system = np.array(starts, float, ndmin=2), Scalar(velocity, slope, downhill)
    return find_root(system, starts, np.full(starts.size, float(length)), PLAIN._replace(**rules))


def test_an_infinite_step_is_newtons():
    found = search(lambda x: 2 - x**2, lambda x: -2 * x, 1, np.inf, most_steps=2)
    assert found.outcomes == Outcome.OUT_OF_STEPS
    assert np.isnan(found.roots)
    assert found.states[0] == pytest.approx([17 / 12])


def test_a_refused_step_is_tried_again_shorter():
    """Newton's first step from 100 leads below 0."""
    equation = (lambda x: 1 - np.sqrt(x), lambda x: -0.5 / np.sqrt(x))
    assert search(*equation, 100, 1e6, most_steps=1)[1:] == (100, 1e6 / 8)
    assert search(*equation, 100, 1e6).roots[0] == pytest.approx([1])


@pytest.mark.parametrize(("start", "end"), [(1.9, 1), (2.1, 3)])
def test_long_steps_find_the_saddle_unless_they_keep_downhill(start, end):
    cubic = -np.poly1d([1, 2, 3], r=True)
    assert search(cubic, cubic.deriv(), start, 1e6).roots[0] == pytest.approx([2])
    assert search(cubic, cubic.deriv(), start, 1e6, downhill=True).roots[0] == pytest.approx([end])


def test_damping_ends_the_rebounds_across_a_steep_velocity():
    equation = lambda x: np.clip(50 - x, -1, 1), lambda x: -1.0 * (abs(50 - x) < 1)
    assert search(*equation, 45, 10, growth=1).outcomes == Outcome.OUT_OF_STEPS
    assert search(*equation, 45, 10, damps_rebounds=True).roots[0] == pytest.approx([50])


def test_each_failure_has_its_outcome():
    jump = search(lambda x: np.sign(np.pi - x), np.zeros_like, 3, 1, damps_rebounds=True)
    assert jump.outcomes == Outcome.REBOUNDS
    assert search(np.ones_like, np.zeros_like, 1, 1).outcomes == Outcome.DIVERGED
    assert search(np.ones_like, np.zeros_like, 1, np.inf).outcomes == Outcome.DIVERGED
    assert search(lambda x: np.nan * x, np.zeros_like, 1, 1).outcomes == Outcome.NOT_FINITE


def test_a_search_may_rest_short_of_a_double_zero():
    found = search(lambda x: -(x**2), lambda x: -2 * x, 1, 1, rests_within=(0, 1e-3))
    assert 1e-4 < found.roots[0, 0] < 2e-3


def test_searches_that_end_at_different_steps_do_not_bear_on_each_other():
    cubic, starts = -np.poly1d([1, 2, 3], r=True), [0, 1, 1.9, 2.1, 50, np.nan]
    together = search(cubic, cubic.deriv(), starts, 0.1, True).roots[0]
    assert together == pytest.approx([1, 1, 1, 3, 3, np.nan], nan_ok=True)
    alone = [search(cubic, cubic.deriv(), start, 0.1, True).roots[0, 0] for start in starts]
    np.testing.assert_equal(together, alone)


def test_each_of_a_batch_has_its_own_step():
    assert euler_matrix(-np.ones((2, 1, 1)), np.array([0.5, np.inf])).ravel().tolist() == [3, 1]
