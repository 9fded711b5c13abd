"""The terms of the system-size expansion, against closed forms."""

import numpy as np
import pytest
from hard_networks import Case

from mesokin.theory.series import course_series, steady_series, third_cumulants


def test_bursts_have_their_known_cumulants_and_no_correction():
    """With bursts of b, the n-th cumulant per molecule is the mean of j^(n-1) over j = 1..b."""
    model, counts = Case("0 -> 3 X @ 4; X -> 0 @ 2").model, np.array([6.0])
    series = steady_series(model, counts)
    assert series.covariances[0][0, 0] == pytest.approx(6 * 2)
    assert third_cumulants(model, counts, series.covariances[0]) == pytest.approx([6 * 14 / 3])
    assert not np.any([*series.shifts, series.covariances[1][0]])


def test_annihilation_has_the_terms_of_its_exact_mean():
    """The mean is x I0(4x) / I1(4x) = x + 1/8 + 3 / (128 x) + ..., and the LNA's variance 3x/4."""
    model, counts = Case("0 -> X @ 200; 2 X -> 0 @ 1").model, np.array([10.0])
    series = steady_series(model, counts)
    assert np.ravel(series.shifts) == pytest.approx([1 / 8, 3 / 1280])
    # In a steady state the mean of X (X - 1) is x^2, which gives the variance.
    assert np.ravel(series.covariances) == pytest.approx([7.5, 1 / 16])
    assert np.ravel(steady_series(model, counts, orders=1).shifts) == pytest.approx([1 / 8, 0])


def test_time_scales_too_far_apart_give_no_series():
    model = Case("0 <-> X @ 1, 1; 0 <-> Y @ 1e-14, 1e-14").model
    assert steady_series(model, np.ones(2)) is None


def test_a_course_of_conversion_is_binomial():
    times = np.array([0.3, 1.0])
    rows, by_step = course_series(Case("A -> B @ 1", "A = 50").model, times)
    assert max(by_step) == 1
    for left, series in zip(np.exp(-times), rows, strict=True):
        assert series.counts == pytest.approx([50 * left, 50 - 50 * left], rel=1e-3)
        covariance = 50 * left * (1 - left) * np.array([[1, -1], [-1, 1]])
        assert series.covariances[0] == pytest.approx(covariance, rel=1e-3)


def test_a_course_ends_at_the_steady_terms():
    (end,), _ = course_series(Case("0 -> X @ 200; 2 X -> 0 @ 1").model, np.array([2.0]))
    assert np.ravel(end.shifts) == pytest.approx([1 / 8, 3 / 1280], rel=1e-3)
    assert np.ravel(end.covariances) == pytest.approx([7.5, 1 / 16], rel=1e-3)
