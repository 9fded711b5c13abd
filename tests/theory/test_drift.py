"""Zeros of a network's drift, against closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from hard_networks import Case
from law_networks import network_of

from mesokin.network import Model
from mesokin.theory.steady_state import steady_state
from mesokin.theory.steady_state.drift import Drift

CUBIC = Case("0 <-> X @ 6, 11; 2 X <-> 3 X @ 6, 1").network
"""Its drift is -(x - 1) (x - 2) (x - 3)."""


pytestmark = pytest.mark.usefixtures("without_float_warnings")


@pytest.fixture
def without_float_warnings():
    """As in the search."""
    with np.errstate(all="ignore"):
        yield


def drift_of(network, n_states=1):
    return Drift.of_networks([network] * n_states)


def test_binding_settles_at_its_equilibrium_and_keeps_its_totals():
    drift = drift_of(Case("A + B <-> C @ 1, 3", "A = 5; B = 4").network)
    counts = drift.settle(drift.kinetics.initial)
    assert counts[:, 0] == pytest.approx([3, 2, 2])
    assert drift.decay_rates(counts) == pytest.approx([3 + 2 + 3])


def test_steps_downhill_leave_a_saddle():
    drift = drift_of(CUBIC, 2)
    assert drift.decay_rates(np.array([[2.0, 3]])) == pytest.approx([0, 2])
    assert drift.settle_downhill(np.array([[1.9, 2.1]]))[0][0] == pytest.approx([1, 3])


def test_falling_factorials_move_the_zero():
    drift, start = drift_of(Case("0 -> X @ 12; 2 X -> 0 @ 1").network), np.array([[5.0]])
    assert drift.settle(start)[0] == pytest.approx([6**0.5])
    assert replace(drift, falling=True).settle(start)[0] == pytest.approx([3], rel=1e-3)


def test_growth_without_bound_is_told_from_a_failed_search():
    start = np.ones((1, 1))
    assert drift_of(Case("0 -> X @ 1; 2 X -> 3 X @ 1").network).settle_downhill(start)[1]
    no_number = drift_of(network_of({"X": 1}, [({"X": 1}, "log(X - 5)"), ({"X": -1}, 1)]))
    zero, runs_away = no_number.settle_downhill(start)
    assert np.isnan([zero, no_number.descend(start)]).all()
    assert not runs_away


def test_short_newton_steps_find_the_zero_of_a_steep_law():
    network = network_of({"X": 1}, [({"X": 1}, "20 / (1 + (X / 10) ** 40)"), ({"X": -1}, 1)])
    assert drift_of(network).descend(np.ones((1, 1)))[0] == pytest.approx([10])


def test_a_count_that_falls_like_one_over_time_fades_to_a_trace():
    drift = drift_of(Case("2 A -> B @ 1", "A = 10").network)
    faded = drift.fade(drift.kinetics.initial, np.array([0.01]))
    assert faded[:, 0] == pytest.approx([0, 5], abs=1e-6)


def test_a_run_is_linearised_where_the_last_molecule_stays():
    """The rate equations give 0.001. With x (x - 1) for x^2, the zero is at 1.001."""
    state = steady_state(Case("X <-> 2 X @ 1e-3, 1", "X = 3").model, for_sampling=True)
    assert state.counts == pytest.approx([1e-3])
    assert state.centre == pytest.approx([1.001])


def test_a_law_that_is_no_number_at_the_start_is_named():
    state = steady_state(Model(network_of({"X": 0}, [({"X": 1}, "1 / X"), ({"X": -1}, 1)])))
    assert state.regime == "unstable"
    assert "no number" in state.remark


def test_a_slow_mode_is_told_from_none_beside_a_far_faster_one():
    slow = Case("0 <-> X @ 1, 1e8; 0 <-> Y @ 1, 1e-9").network
    assert drift_of(slow).decay_rates(np.ones((2, 1))) == pytest.approx([1e-9])
    none = Case("0 <-> X @ 1, 1e8; 0 -> Y @ 1").network
    assert drift_of(none).decay_rates(np.ones((2, 1))) == 0
