"""The terms of the system-size expansion, against closed forms."""

import numpy as np
import pytest
from hard_networks import Case

from mesokin.network.batch import Batch
from mesokin.theory.course_expansion import second_order
from mesokin.theory.kinetics import Kinetics
from mesokin.theory.series import steady_series, third_cumulants


def test_bursts_have_their_known_cumulants_and_no_correction():
    """With bursts of b, the n-th cumulant per molecule is the mean of j^(n-1) over j = 1..b."""
    model, counts = Case("0 -> 3 X @ 4; X -> 0 @ 2").model, np.array([6.0])
    series = steady_series(model, counts)
    assert series.covariances[0][0, 0] == pytest.approx(6 * 2)
    third = third_cumulants(Kinetics(Batch([model])), counts[None], series.covariances[0][None])
    assert third[0] == pytest.approx([6 * 14 / 3])
    assert not np.any([*series.shifts, series.covariances[1][0]])


def test_annihilation_has_the_terms_of_its_exact_mean():
    """The mean is x I0(4x) / I1(4x) = x + 1/8 + 3 / (128 x) + ..., and the LNA's variance 3x/4."""
    model, counts = Case("0 -> X @ 200; 2 X -> 0 @ 1").model, np.array([10.0])
    series = steady_series(model, counts)
    assert np.ravel(series.shifts) == pytest.approx([1 / 8, 3 / 1280])
    # In a steady state the mean of X (X - 1) is x^2, which gives the variance.
    assert np.ravel(series.covariances) == pytest.approx([7.5, 1 / 16])
    assert np.ravel(steady_series(model, counts, orders=1).shifts) == pytest.approx([1 / 8, 0])


def test_time_scales_far_apart_give_a_series_if_they_have_their_own_species():
    model = Case("0 <-> X @ 1, 1; 0 <-> Y @ 1e-14, 1e-14").model
    assert steady_series(model, np.ones(2)).covariances[0] == pytest.approx(np.eye(2))
    model = Case("X <-> Y @ 1, 1; 0 <-> Y @ 1e-14, 1e-14").model
    assert steady_series(model, np.ones(2)) is None


def test_a_course_of_conversion_is_binomial():
    times = np.array([0.3, 1.0])
    series = second_order(Batch([Case("A -> B @ 1", "A = 50").model]), times)
    for row, left in enumerate(np.exp(-times)):
        assert series.counts[0, row] == pytest.approx([50 * left, 50 - 50 * left], rel=1e-4)
        covariance = 50 * left * (1 - left) * np.array([[1, -1], [-1, 1]])
        assert series.covariances[0, row, 0] == pytest.approx(covariance, rel=1e-4)
    # The variance peaks between the two times, when half are left.
    assert series.peaks[0, :, 1, 0, 0] == pytest.approx([9.6, 12.5], rel=0.01)


@pytest.mark.parametrize(
    ("reactions", "start"),
    [
        ("0 -> X @ 200; 2 X -> 0 @ 1", ""),
        ("0 -> 2 X @ 30; 2 X + E -> C @ 0.001; C -> E + Y @ 4; X + Y -> 0 @ 0.1; Y -> 0 @ 1",
         "E = 30"),
    ],
)  # fmt: skip
def test_a_course_ends_at_the_steady_terms(reactions, start):
    model = Case(reactions, start).model
    end = second_order(Batch([model]), np.array([200.0]))
    steady = steady_series(model, end.counts[0, 0])
    assert end.shifts[0, 0] == pytest.approx(np.array(steady.shifts), rel=1e-4, abs=1e-7)
    assert end.covariances[0, 0] == pytest.approx(np.array(steady.covariances), rel=1e-4, abs=1e-7)
