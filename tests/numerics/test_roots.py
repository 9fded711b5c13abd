"""The root finder, on velocities whose zeros are known."""

import numpy as np
import pytest

from mesokin.numerics.roots import Outcome, Rules, System, euler_matrix, find_root


def unless_negative(_state, _velocity, moved):
    return moved if np.all(moved >= 0) else None


PLAIN = Rules(100, unless_negative, largest=1e30)


def search(velocity, slope, start, step, **rules):
    """In one unknown."""
    system = System(
        lambda x: (velocity(x), abs(velocity(x)[0]) < 1e-12), lambda x: slope(x)[None], np.eye(1)
    )
    return find_root(system, np.array([start], float), step, PLAIN._replace(**rules))


def test_an_infinite_step_is_newtons():
    found = search(lambda x: 2 - x**2, lambda x: -2 * x, 1, np.inf, most_steps=2)
    assert (found.outcome, found.root) == (Outcome.OUT_OF_STEPS, None)
    assert found.state == pytest.approx([17 / 12])


def test_a_refused_step_is_tried_again_shorter():
    """Newton's first step from 100 leads below 0."""
    equation = (lambda x: 1 - np.sqrt(x), lambda x: -0.5 / np.sqrt(x))
    assert search(*equation, 100, 1e6, most_steps=1)[1:] == (100, 1e6 / 8)
    assert search(*equation, 100, 1e6).root == pytest.approx([1])


@pytest.mark.parametrize(("start", "end"), [(1.9, 1), (2.1, 3)])
def test_long_steps_find_the_saddle_unless_they_keep_downhill(start, end):
    cubic = -np.poly1d([1, 2, 3], r=True)
    assert search(cubic, cubic.deriv(), start, 1e6).root == pytest.approx([2])
    assert search(cubic, cubic.deriv(), start, 1e6, downhill=True).root == pytest.approx([end])


def test_damping_ends_the_rebounds_across_a_steep_velocity():
    equation = lambda x: np.clip(50 - x, -1, 1), lambda x: -1.0 * (abs(50 - x) < 1)
    assert search(*equation, 45, 10, growth=1).outcome is Outcome.OUT_OF_STEPS
    assert search(*equation, 45, 10, damps_rebounds=True).root == pytest.approx([50])


def test_each_failure_has_its_outcome():
    jump = search(lambda x: np.sign(np.pi - x), np.zeros_like, 3, 1, damps_rebounds=True)
    assert jump.outcome is Outcome.REBOUNDS
    assert search(np.ones_like, np.zeros_like, 1, 1).outcome is Outcome.DIVERGED
    assert search(np.ones_like, np.zeros_like, 1, np.inf).outcome is Outcome.DIVERGED
    assert search(lambda x: np.nan * x, np.zeros_like, 1, 1).outcome is Outcome.NOT_FINITE


def test_a_search_may_rest_short_of_a_double_zero():
    found = search(lambda x: -(x**2), lambda x: -2 * x, 1, 1, rests_within=(0, 1e-3))
    assert 1e-4 < found.root[0] < 2e-3


def test_the_link_keeps_a_total():
    system = System(
        lambda x: (x[1:] - 3 * x[:1], abs(x[1] - 3 * x[0]) < 1e-12),
        lambda _: np.array([[-4.0]]),
        np.array([[1.0], [-1]]),
    )
    assert find_root(system, np.array([8.0, 0]), 0.1, PLAIN).root == pytest.approx([2, 6])


def test_each_of_a_batch_has_its_own_step():
    assert euler_matrix(-np.ones((2, 1, 1)), np.array([0.5, np.inf])).ravel().tolist() == [3, 1]
