"""What a network adds to the ODE driver, against closed forms."""

import numpy as np
import pytest
from hard_networks import Case
from law_networks import network_of

from mesokin.theory import large_networks, stepping
from mesokin.theory.rate_equations import follow


def test_a_law_that_switches_on_a_count_is_followed_through_its_switch():
    """X rises at 1 up to 2, and from there at 3."""
    network = network_of({"X": 0}, [({"X": 1}, "1 + 2 * (2 < X)")])
    assert follow(network, np.array([1.0, 3])).counts[:, 0] == pytest.approx([1, 5])


def test_too_many_stops_end_a_course_with_the_earlier_rows_kept(monkeypatch):
    monkeypatch.setattr(stepping, "_MOST_STOPS", 5)
    events = [("due <= t", {"X": "X + 1", "due": "due + 1"})]
    network = network_of({"X": 0}, [({"X": 1}, 1)], events=events, variables={"due": 1})
    course = follow(network, np.array([2.5, 50]))
    assert course.counts[:, 0] == pytest.approx([4.5, np.nan], nan_ok=True)
    assert "over 5 times" in course.notes[0]


def test_the_way_for_large_networks_meets_the_closed_form_or_says_why_not(monkeypatch):
    network, times = Case("2 A -> 0 @ 0.05", "A = 10").network, np.array([1.0, 4])
    assert large_networks.solve(network, times, 1e-9).states[:, 0] == pytest.approx([5, 2], 1e-4)
    monkeypatch.setattr(large_networks, "FULL_WORK", 1e6)
    assert "take too long" in large_networks.solve(network, times, 1e-9).failure


def test_a_long_rest_before_a_smooth_law_of_time_takes_few_stops(monkeypatch):
    monkeypatch.setattr(stepping, "_MOST_STOPS", 50)
    wave = "10 * (1 + sin(7 * (t - 1e7))) * (1e7 <= t)"
    network = network_of({"X": 0}, [({"X": 1}, wave), ({"X": -1}, "X")])
    exact = 10 * (1 - np.exp(-1) + (np.sin(7) - 7 * np.cos(7) + 7 * np.exp(-1)) / 50)
    assert follow(network, np.array([1e7 + 1])).counts[0, 0] == pytest.approx(exact, rel=1e-6)
