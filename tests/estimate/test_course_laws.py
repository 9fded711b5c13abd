"""Time courses with laws, events and observables."""

from dataclasses import replace

import numpy as np
import pytest
from law_networks import network_of
from support import bound

from mesokin.estimate.course import flux_check
from mesokin.estimate.course.certain_rows import certain_rows
from mesokin.estimate.course.pooling import pool
from mesokin.estimate.course.sampler import CourseRun
from mesokin.estimate.forecast import forecast_for
from mesokin.estimate.goals import Goal
from mesokin.estimate.run import Status
from mesokin.network import Model
from mesokin.ssa import make_kernel
from mesokin.store.runs import load_snapshot, save_snapshot

TIMES = np.arange(5.0)
IMMIGRATION = [({"X": 1}, 10), ({"X": -1}, 1)]
SWAP = [({"A": -1, "B": 1}, 1), ({"A": 1, "B": -1}, 2)]


def started(model, times, stored=None):
    """One kernel serves all these models, which spares compiling one for each."""
    run = CourseRun(model, times, "1", 0, stored)
    run.kernel = make_kernel(model, name="interpreter")
    return run


def result_of(network, times=TIMES, replicas=2500):
    model, goal = Model(network), Goal(replicas=replicas)
    run = started(model, times)
    while run.advance(goal):
        pass
    return pool([run.snapshot()], goal, model, times)


def agrees(result, row, expected):
    """At the times after 0."""
    scores = (result.counts["ssa"][1:, row] - expected) / result.counts["ssa_se"][1:, row]
    return np.abs(scores).max() < bound(len(scores))


def test_an_observable_is_the_mean_of_its_rule():
    result = result_of(network_of({"X": 0}, IMMIGRATION, ["X ** 2", "t / 7 - X", "exp(t) / 10"]))
    mean = 10 * (1 - np.exp(-TIMES[1:]))
    assert agrees(result, 1, mean**2 + mean)
    assert not agrees(result, 1, mean**2)
    assert agrees(result, 2, TIMES[1:] / 7 - mean)
    assert result.counts["ssa"][:, 3] == pytest.approx(np.exp(TIMES) / 10, rel=1e-15)
    assert not result.counts["half_width"][:, 3].any()
    assert not result.counts["half_width"][0].any()


def test_an_observable_that_is_no_number_or_rests_on_few_replicas_says_so():
    rules = ["1 / X", "1e-3 * (21 < X)", "0.1 + (99 < X)", "exp(2 * X)"]
    result = result_of(network_of({"X": 0}, IMMIGRATION, rules), np.array([0, 0.5, 9]))
    assert np.isnan(result.counts["ssa"][1, 1])
    assert "no finite number" in result.note[1, 1]
    assert np.isnan(result.counts["half_width"][2, 2:]).all()
    assert all(note.startswith("No interval") for note in result.note[2, 2:])
    assert "all 2,500 replicas agree" in result.note[2, 3]


def test_a_conserved_total_is_certain_and_may_be_all_that_is_observed():
    rules = ["0.1 * A + B / 10", "1 / (A + B)", "A - B"]
    network = network_of({"A": 37, "B": 0}, SWAP, rules)
    result = result_of(replace(network, observed=np.zeros(0, int)))
    assert result.counts["ssa"][:, :2] == pytest.approx(np.tile([3.7, 1 / 37], (5, 1)))
    assert (result.counts["half_width"][1:] > 0).tolist() == [[False, False, True]] * 4
    assert not any(result.note.ravel())
    assert np.nanmax(np.abs(result.scores["z_flux"])) < bound(3)


@pytest.mark.parametrize(
    ("reactions", "events", "certain"),
    [
        ([], [], "A B total v"),
        (SWAP, [], "total v"),
        (SWAP, [("2 <= t", {"A": 0})], "v"),
        (SWAP, [("A < 1", {"v": 1})], "total"),
        (SWAP, [("2 <= t", {"v": "A"})], "total"),
        (SWAP, [("2 <= t", {"v": 1}, {"delay": "B"})], "total"),
        ([], [("2 <= t", {"A": 3, "v": 1})], "A B total v"),
        ([], [("2 <= t", {"A": n}, {"priority": 1}) for n in (1, 2)], "B v"),
        ([({"A": 1}, 1)], [("v == 1", {"B": 1}), ("A == 50", {"v": 1})], ""),
        # It has run out, unless its law is slower than mass action, or an event brings it back.
        ([({"A": -1, "B": 1}, 1)], [], "A B total v"),
        ([({"A": -1, "B": 1}, "1e-9 * A * exp(0 - t) + A * (t < 1)")], [], "total v"),
        ([({"A": -1, "B": 1}, 1)], [("99 <= t", {"A": 5})], "v"),
        ([({"A": -1}, 1), ({"B": -1}, 1), ({"A": -1, "B": 1}, "A")], [], "A v"),
        ([({"A": -1}, 1)], [("A == 0", {"B": "t"})], "A v"),
    ],
)
def test_only_what_chance_cannot_reach_is_certain(reactions, events, certain):
    network = network_of({"A": 5, "B": 0}, reactions, ["A + B", "v"], events, {"v": 0})
    (flags,) = certain_rows(network, np.array([100.0]))
    assert " ".join(np.array(["A", "B", "total", "v"])[flags]) == certain


def test_an_event_breaks_the_bound_on_a_count_and_the_certainty_of_time_0():
    rare = [({"A": -1, "B": 1}, 1e-9)]
    for events, is_bounded in (([], True), ([("B == 1", {"A": 1e9})], False)):
        result = result_of(network_of({"A": 1, "B": 0}, rare, events=events), replicas=64)
        assert np.isfinite(result.counts["half_width"][-1, 0]) == is_bounded
    tied = [("0 <= t", {"A": n}, {"priority": 1, "initial_value": False}) for n in (1, 2)]
    assert not certain_rows(network_of({"A": 0}, events=tied), TIMES).any()


def test_the_clock_runs_on_to_an_event_that_switches_a_rate_on():
    network = network_of({"X": 0}, [({"X": 1}, "k")], ["k"], [("0.9 <= t", {"k": 5})], {"k": 0})
    result = result_of(network, 0.3 * TIMES)
    assert result.status == Status.CONVERGED
    assert result.counts["ssa"][:, 1].tolist() == [0, 0, 0, 5, 5]
    assert abs(result.counts["ssa"][-1, 0] - 1.5) < bound(1) * np.sqrt(1.5 / 2500)
    assert np.isnan(result.scores["z_flux"]).all()
    assert forecast_for(Model(network)).course_size(100)[0] == pytest.approx(495.5, rel=0.01)


def test_a_checkpoint_carries_the_memory(tmp_path):
    reactions = [({"X": 1}, "k * (1 + sin(t))"), ({"X": -1}, 1)]
    events = [("9 < X", {"k": "k + 1"}, {"delay": 1.5})]
    model = Model(network_of({"X": 0}, reactions, ["k"], events, {"k": 9}))
    straight, broken, goal = started(model, TIMES), started(model, TIMES), Goal(replicas=64)
    while straight.advance(goal):
        assert broken.advance(goal)
        save_snapshot(tmp_path / "run", broken.snapshot(), {})
        broken = started(model, TIMES, load_snapshot(tmp_path / "run").snapshot)
    assert broken.snapshot().numbers == straight.snapshot().numbers
    assert np.array_equal(broken.snapshot().arrays["tail"], straight.snapshot().arrays["tail"])


def flux_score(stated, simulated=None, seed=1):
    models = [
        Model(network_of({"X": 0}, [({"X": 1}, law), ({"X": -1}, "30 * X / (20 + X)")]))
        for law in (stated, simulated or stated)
    ]
    kernel = make_kernel(models[1], name="interpreter")
    return flux_check.measure(kernel, models[0], 10, 10_000, f"{seed:x}", 0)[0]


@pytest.mark.parametrize(
    ("law", "wrong"),
    [
        ("10 * (1 + sin(t))", "10 * (1 + cos(t))"),
        ("20 / (1 + (X / 9) ** 2)", "24 / (1 + (X / 9) ** 2)"),
    ],
)
def test_the_flux_balance_checks_laws_and_time(law, wrong):
    assert abs(flux_score(law)) < bound(1) < 5 < abs(flux_score(law, wrong))


@pytest.mark.parametrize(
    "law", ["5 + 1e8 * (t - floor(t) < 1e-7)", "5 + 1e7 * ((0 < X) & (X < 40))"]
)
def test_what_is_too_brief_to_be_sampled_fails_no_right_kernel(law):
    assert not abs(flux_score(law)) > bound(1)
