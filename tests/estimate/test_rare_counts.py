"""An error does not collapse where the controls fit every count that a run met."""

import numpy as np
import pytest
from support import bound, model_of

from mesokin.estimate.goals import Goal
from mesokin.estimate.steady import allowance, pooling
from mesokin.estimate.steady.intervals import Estimator
from mesokin.estimate.steady.judge import Judges
from mesokin.estimate.steady.rare_counts import RareCounts
from mesokin.estimate.steady.sampler import SteadyRun
from mesokin.network import Network

BUSY = "=> A; 100\nA => ; A\n"
GOAL = Goal(max_events=3e7).as_meant()
# The last species' mean and variance.
RARE = {
    "saturated": ("=> X; 0.001\nX => ; X/(1 + X)", 0.002 / 0.999, 0.002 / 0.999**2),
    "first order": ("=> X; 0.001\nX => ; X", 0.001, 0.001),
    "never met": ("=> X; 1e-8\nX => ; X", 1e-8, 1e-8),
    "bursts": ("=> 20 X; 1e-6\nX => ; X", 2e-5, 2e-5 * 21 / 2),
    "bursty gene": ("=> M; 1e-6\nM => ; M\nM => M + X; 40*M\nX => ; X", 4e-5, 4e-5 * 21),
}


def finished(model):
    run = SteadyRun(model, "1", 0)
    while run.advance(GOAL):
        pass
    return run


def scores(run, mean, variance):
    counts = pooling.pool(run.model, [run.snapshot()], GOAL).counts
    exact = {"ssa": mean, "sd_ssa": np.sqrt(variance)}
    return [np.abs(counts[name][0] - exact[name]) / counts[f"{name}_se"][0] for name in exact]


@pytest.mark.parametrize("name", RARE)
def test_a_rare_species_has_true_errors(name, monkeypatch):
    reactions, *exact = RARE[name]
    run = finished(model_of(reactions=BUSY + reactions))
    assert max(each[-1] for each in scores(run, *exact)) < bound(2 * len(RARE), 61)
    monkeypatch.setattr(RareCounts, "visits", lambda *_: [])
    assert scores(run, *exact)[1][-1] > 1000


def test_a_mean_needs_no_scout_to_reach_the_next_count(monkeypatch):
    """A scout's walk may never get to a species that is far from every supply."""
    model = model_of(reactions=BUSY + "=> X; 0.001\nX => ; X/(1 + X^2/30)^0.5")
    weights = np.cumprod([1, *(0.001 * np.sqrt(1 + n**2 / 30) / n for n in range(1, 9))])
    mean = np.arange(9) @ weights / weights.sum()
    monkeypatch.setattr("mesokin.estimate.forecast.network.NetworkForecast.can_scout", False)
    monkeypatch.setattr(
        "mesokin.estimate.forecast.network.NetworkForecast.meeting_size", lambda *_: [0, 0]
    )
    assert scores(finished(model), mean, 1)[0][-1] < bound(1, 61)
    monkeypatch.setattr(RareCounts, "visits", lambda *_: [])
    assert scores(finished(model), mean, 1)[0][-1] > 1000


def test_common_counts_pay_nothing(monkeypatch):
    model = model_of(reactions="=> A; 3.5\nA + E => C; A*E/2\nC => A + E; C\nC => E; C\nE = 5")
    run = finished(model)
    judges, shards = Judges([run.judge]), [[run.progress]]
    bare = Estimator(judges.points).estimate(run.progress.sums[:, None])
    full = judges.estimate(shards, allowance.of_variances(judges, shards))
    assert np.all(full.deviation_error < 1.1 * bare.deviation_error)
    monkeypatch.setattr(RareCounts, "visits", lambda *_: [])
    assert finished(model).events == run.events


def test_a_large_first_order_network_has_true_errors(monkeypatch):
    monkeypatch.setattr(Network, "is_large", True)
    means = np.geomspace(0.5, 1e-6, 150)
    lines = (f"=> X{i}; {mean!r}\nX{i} => ; X{i}" for i, mean in enumerate(means.tolist()))
    run = finished(model_of(reactions="\n".join(lines)))
    assert np.max(scores(run, means, means)) < bound(2 * len(means), 61)
