"""The rate equations of first-order models are right to 1e-7 of the value plus a molecule."""

from math import asin, atan, exp, expm1, pi, sqrt

import numpy as np
import pytest
from law_networks import network_of
from scipy.linalg import expm
from support import model_of

from mesokin.network import Model, Network
from mesokin.network.batch import Batch
from mesokin.theory import rate_equations
from mesokin.theory.methods import theory_of
from mesokin.theory.rate_equations import follow
from mesokin.theory.stepping import Discontinuities

MAKE, LOSE = {"X": 1}, {"X": -1}
PULSE = "exp(0 - ((t - {}) / {}) ** 2)"
SHARE_ON = 0.5 - asin(0.9999) / pi
"""Of the time, with sin(2 pi t) > 0.9999."""


def exactly(value):
    return pytest.approx(value, rel=1e-7, abs=1e-7)


def last(network, stop):
    course = follow(network, np.array([0.0, stop]))
    assert not course.notes
    return course.observed[-1]


def of_driver(network, times):
    return rate_equations._solve(Batch([Model(network)]), np.array(times), 1e-9).of_driver[0]


def breeding(supply):
    return Network.from_reactions([(supply, [], {0: 1}), (1, [0], {0: 1})], [0])


@pytest.mark.parametrize(("supply", "stop"), [(1e-9, 30), (1e-40, 100), (1, 120)])
def test_a_tiny_count_grows_as_it_should(supply, stop):
    as_law = network_of({"X": 0}, [(MAKE, f"{supply} + X")])
    for network in (breeding(supply), as_law):
        assert last(network, stop) == exactly([supply * expm1(stop)])


def test_a_tiny_count_that_grows_through_a_fast_cycle_beside_a_large_one():
    rates = np.array([[-1e4, 1e4 + 2], [1e4, -1e4]])
    reactions = [(1e4, [0], {0: -1, 1: 1}), (1e4, [1], {0: 1, 1: -1}), (2, [1], {0: 1})]
    network = Network.from_reactions([*reactions, (0.01, [2], {2: -1})], [1e-30, 0, 1e9])
    assert last(network, 80) == exactly([*expm(80 * rates)[:, 0] * 1e-30, 1e9 * exp(-0.8)])


def test_a_tiny_count_grows_in_a_large_network(monkeypatch):
    monkeypatch.setattr("mesokin.theory.tiny_counts._MOST_DENSE", 10)
    monkeypatch.setattr(rate_equations, "_MOST_DENSE", 10)
    n = 20
    ring = [(3, [i], {i: -1, (i + 1) % n: 1}) for i in range(n)]
    births = [(1, [i], {i: 1}) for i in range(n)]
    network = Network.from_reactions([(1e-12, [], {0: 1}), *ring, *births], np.zeros(n))
    assert last(network, 32).sum() == pytest.approx(1e-12 * expm1(32), rel=1e-4)


def test_an_epidemic_comes_back_from_almost_nothing():
    """While the infected are few, S rises as t, and their logarithm is t^2/2 - 12 t."""
    reactions = [(1, [], {0: 1}), (1, [0, 1], {1: 1}), (12, [1], {1: -1})]
    assert last(Network.from_reactions(reactions, [0, 5]), 24) == pytest.approx([24, 5], rel=1e-6)


def fading_and_back(turn):
    reactions, events = [(LOSE, "k * X"), (MAKE, "(1 - k) * X")], [(f"{turn} < t", {"k": 0})]
    return network_of({"X": 100}, reactions, events=events, variables={"k": 1})


@pytest.mark.parametrize(
    ("network", "stop", "expected"),
    [
        (fading_and_back(70), 140, 100),
        (network_of({"X": 9}, [(LOSE, "30 * sin(t) * X")]), 2 * pi, 9),
        (network_of({"X": 1}, [(LOSE, 1)], events=[("60 < t", {"X": "1e28 * X"})]), 61,
         1e28 * exp(-61)),
        (network_of({"X": 1}, [(LOSE, 1), (MAKE, "1e5 * X * " + PULSE.format(60.3, 4e-4))]), 61,
         exp(40 * sqrt(pi) - 61)),
        (network_of({"X": 1e12}, [(LOSE, "X * (1 + 0 * t)")]), 27, 1e12 * exp(-27)),
        (network_of({"X": 1}, [(LOSE, 1)], ["1e18 * X"]), 40, 1e18 * exp(-40)),
        (network_of({"X": 1, "Y": 0}, [(LOSE, 1)], events=[("X < 1e-20", {"Y": "t"})]), 60,
         np.log(1e20)),
    ],
)  # fmt: skip
def test_a_count_that_has_faded_comes_to_matter(network, stop, expected):
    assert last(network, stop)[-1] == exactly(expected)


def test_a_count_under_the_lowest_floor_is_given_until_it_may_have_grown(monkeypatch):
    monkeypatch.setattr("mesokin.theory.tiny_counts._LOWEST", 1e-12)
    course = follow(fading_and_back(70), np.array([70.0, 80, 140]))
    assert course.counts[:2, 0] == exactly([0, 0])
    assert np.isnan(course.counts[2, 0])
    assert "falls too low to follow" in course.notes[0]


@pytest.mark.parametrize(
    ("law", "expected"),
    [
        ("1e7 * " + PULSE.format(3.3217, 1e-6), 10 * sqrt(pi)),
        ("t + 10 * " + PULSE.format(31.7, 1e-3), 1250 + 0.01 * sqrt(pi)),
        ("1e4 * (tanh((t - 3) / 1e-6) - tanh((t - 3.0001) / 1e-6))", 2),
        ("Y * 1e4 / (1 + exp((3 - t) / 1e-6)) / (1 + exp((t - 3.0001) / 1e-6))", 1),
        ("1e-6 / (1e-12 + (t - 3) * (t - 3))", atan(47e6) + atan(3e6)),
        ("1e8 * t * exp(0 - t / 1e-4)", 1),
        ("1e3 * " + PULSE.format("10 * floor(t / 10) - 4", 1e-3), 5 * sqrt(pi)),
        ("1e4 * " + PULSE.format("7 * Y", 1e-4), sqrt(pi)),
        ("0.999 * t < t", 50),
        ("choose(t < 0, sin(1e9 * t), 1)", 50),
    ],
)
def test_a_narrow_pulse_is_found(law, expected):
    assert last(network_of({"X": 0, "Y": 1}, [(MAKE, law)]), 50)[0] == exactly(expected)


@pytest.mark.parametrize("width", [1e-9, 1e-18])
def test_a_pulse_that_time_has_too_few_digits_for_is_named(width):
    network = network_of({"X": 0}, [(MAKE, f"1 + {1 / width} * " + PULSE.format(3.3, width))])
    course = follow(network, np.array([3.29, 5]))
    assert course.counts[0] == exactly([3.29])
    assert np.isnan(course.counts[1, 0])
    assert "a pulse at time 3.3 is too narrow" in course.notes[0]


@pytest.mark.parametrize("stop", [200, pytest.param(5000, marks=pytest.mark.long)])
def test_many_pulses_are_all_found(stop):
    is_on = f"(0.9999 < sin({2 * pi} * t))"
    reactions = [(MAKE, f"100 * {is_on}"), ({"Y": 1}, f"Y * {is_on}"), ({"Y": -1}, 0.004)]
    network = network_of({"X": 0, "Y": 10, "Z": 0}, reactions, events=[(is_on, {"Z": "Z + 1"})])
    expected = [100 * stop * SHARE_ON, 10 * exp(stop * (SHARE_ON - 0.004)), stop]
    assert last(network, stop) == exactly(expected)


def test_a_law_that_becomes_no_number_after_many_pulses_ends_the_course():
    law = "(0.5 < sin(20 * t)) + log(1 + (5 - t) ** 0.5)"
    solution = of_driver(network_of({"X": 0}, [(MAKE, law)]), [4.9, 6])
    assert np.isnan(solution.states[:, 0]).tolist() == [False, True]
    assert "not finite" in solution.failure or "no number" in solution.failure
    assert solution.n_steps < 2000


def test_a_net_law_at_equilibrium_is_followed_through_many_stops(monkeypatch):
    monkeypatch.setattr("mesokin.theory.stepping._MOST_STOPS", 500)
    net = "100 * (A - 0.3 * B) * (1 + t)"
    reactions = [
        ({"A": -1, "B": 1}, f"choose({net} < 0, 0, {net})"),
        ({"A": 1, "B": -1}, f"choose({net} < 0, 0 - {net}, 0)"),
        ({"C": 1}, "floor(t) < 25"),
        ({"A": 1}, "1e-9"),
    ]
    network = network_of({"A": 100, "B": 0, "C": 0}, reactions)
    assert last(network, 40) == exactly([30 / 1.3, 100 / 1.3, 25])


def test_the_sign_of_a_net_law_does_not_stop_the_solver():
    text = "A -> B; sin(A - B) * (1 + time); A = 1; B = 0"
    network = model_of(reactions=text, times=[0, 1]).network
    assert network.n_reactions == 2
    assert not Discontinuities(network.laws).of_counts.nodes
    gap = 2 * atan(np.tan(0.5) * exp(-3))
    assert last(network, 1) == pytest.approx([(1 + gap) / 2, (1 - gap) / 2], rel=1e-6)


def test_pulses_follow_a_variable_that_events_set():
    events = [("due + 0.3 < t", {"due": "due + 1"}), ("0.5 < " + PULSE.format(2.2, 1e-5), {"Y": 1})]
    reactions = [(MAKE, "1e4 * " + PULSE.format("due", 1e-4))]
    network = network_of({"X": 0, "Y": 0}, reactions, events=events, variables={"due": 0.5})
    assert last(network, 4) == exactly([4 * sqrt(pi), 1])


def test_the_expansion_sees_pulses_and_tiny_counts_too():
    reactions = [(MAKE, "1 + 1e5 * " + PULSE.format(3.3217, 1e-4)), (LOSE, 0.1)]
    mean = -10 * expm1(-0.5) + 10 * sqrt(pi) * exp(-0.1 * (5 - 3.3217))
    cases = [
        (network_of({"X": 0}, reactions), 5, mean, mean),
        (breeding(1e-9), 30, 1e-9 * expm1(30), 1e-9 * exp(30) * expm1(30)),
    ]
    for network, stop, mean, variance in cases:
        levels = theory_of(Model(network), np.array([0.0, stop])).levels
        assert levels["re"][-1] == exactly([mean])
        assert levels["emre"][-1] == pytest.approx([mean], rel=1e-6)
        assert levels["sd_lna"][-1] ** 2 == pytest.approx([variance], rel=1e-5)


@pytest.mark.parametrize(
    ("network", "reason"),
    [
        (network_of({"X": 0}, [(MAKE, 1)], variables={"k": 0}, events=[
            ("(1 < t) & (k == 0)", {"k": 1}, {"delay": 1e-12}),
            ("k == 1", {"k": 0}, {"delay": 1e-12})]), "follow each other within 1e-12"),
        (network_of({"X": 0}, [(MAKE, "(1 < t) & (0 < sin(1e9 * t))")]), "follow each other"),
        (network_of({"X": 0}, [(MAKE, 1), (LOSE, "k * X")], variables={"k": 0}, events=[
            ("1 < X", {"k": 5}), ("X < 1", {"k": 0})]), "follow each other"),
        (Network.from_reactions([(0.2, [0, 0], {0: 1})], [5]), "after time 1: they grow without"),
        (Network.from_reactions([(100, [0], {0: 1})], [5]), "they grow without bound"),
    ],
)  # fmt: skip
def test_an_empty_row_has_its_reason(network, reason, monkeypatch):
    monkeypatch.setattr("mesokin.theory.stepping._PACE_EVERY", 50)
    course = follow(network, np.array([0.5, 5]))
    assert np.isnan(course.counts[:, 0]).tolist() == [False, True]
    assert reason in course.notes[0]


def test_a_time_that_rounding_keeps_out_of_reach_is_given_up_at_rest():
    steps = [(16, [], {0: 1}), (0.25, [0, 1], {0: -1, 1: -1, 2: 1}), (2.1, [2], {1: 1, 2: -1})]
    network = Network.from_reactions([*steps, (0.5, [2], {0: 1, 1: 1, 2: -1})], [0, 10, 0])
    solution = of_driver(network, [1e6, 1e60])
    assert solution.states[0, 2] == pytest.approx(16 / 2.1)
    assert solution.n_steps < 2500
    assert "at rest" in solution.failure or solution.states[1] == exactly(solution.states[0])
