"""Histograms, trajectories and the deviation's error, against exact distributions."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from support import bound, brute_force_pathway, study_of

from mesokin.analyses.choice import extra_of
from mesokin.estimate.extras.tally import BINS, Tally, pool
from mesokin.estimate.steady import shard
from mesokin.network import Model
from mesokin.pipeline import sampling
from mesokin.pipeline.planning.tasks import simulations
from mesokin.ssa import make_kernel
from mesokin.ssa.choice import kernels_taking

STEP = {"volume": 3, "k1": 5, "k_off": 0.5, "k_cat": 0.5, "enzyme_copies": 2, "eta": 0.6}
QUICK = {"precision": {"relative": 0.3}, "histograms": True}
VALUES = st.integers(-300, 10**4) | st.integers(0, 10**12) | st.sampled_from([0.3, -1e-7, 1e30])
ARRIVALS = "=> X; 6\nX => ; X"


def planned(**keys):
    study = study_of(**keys)
    (simulation,) = simulations(study).values()
    (task,) = simulation.tasks()
    return study.sweeps[0], task, sampling.finish(task)


def finished(task, kind, run, is_restarted=False):
    extra = sampling.ExtraRun(task, kind, run)
    while extra.advance(task.goal):
        if is_restarted:
            extra = sampling.ExtraRun(task, kind, run, extra.snapshot())
    return extra.snapshot()


def rows_of(kind, sweep, task, run):
    stored = finished(task, kind, run)
    rows = extra_of(kind, sweep.times).rows(sweep, sweep.points[0], lambda: [stored])
    assert rows.is_complete
    return pd.DataFrame(rows.columns)


def histogram(sweep, task, run):
    return rows_of("histograms", sweep, task, run)


def scores(rows, below):
    """`below` is the exact probability of a count up to its argument."""
    exact = below(rows["count"] + rows["width"] - 1) - below(rows["count"] - 1)
    return ((rows["probability"] - exact) / rows["probability_se"]).to_numpy()


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.lists(VALUES, min_size=2, max_size=30))
def test_a_tally_is_the_same_however_its_values_came(values):
    whole, singly, shards = Tally.empty(1), Tally.empty(1), [Tally.empty(1), Tally.empty(1)]
    whole.add(np.array([values], dtype=float))
    for place, value in enumerate(values):
        for tally in (singly, shards[place % 2]):
            tally.add(np.array([[value]], dtype=float))
    assert np.array_equal(whole.hits, singly.hits)
    bins = pool(lambda: shards)
    assert len(bins.start) <= BINS
    assert (
        bins.width[0] == 1
        or len(bins.start) > BINS // 2
        or np.ptp(values) < 1e-9 * bins.start[0] ** 2
    )
    values = np.array(values, dtype=float)
    inside = (bins.start[:, None] <= values) & (values < (bins.start + bins.width)[:, None])
    assert bins.probability == pytest.approx(inside.mean(axis=1))


@pytest.fixture(scope="module")
def step():
    sweep, task, run = planned(**STEP, **QUICK)
    exact = brute_force_pathway(task.model, 90)
    shares = np.bincount(exact.states[:, 0].astype(int), exact.steady())
    return sweep, task, run, stats.rv_discrete(values=(np.arange(len(shares)), shares))


def with_kernel(monkeypatch, model, name=None):
    def made(_, typical, roams):
        return make_kernel(model, typical, name)

    monkeypatch.setattr(shard, "running_kernel", made)


def test_every_kernel_gives_the_master_equations_histogram(step, monkeypatch):
    sweep, task, run, exact = step
    names, every = [kernel.name for kernel in kernels_taking(task.model)], []
    for name in names:
        with_kernel(monkeypatch, task.model, name)
        rows = histogram(sweep, task, run)
        assert rows["probability"].sum() == pytest.approx(1)
        every += [*scores(rows[rows["count"] < 10], exact.cdf)]
    assert len(names) >= 5
    assert np.abs(every).max() < bound(len(every), 63)

    with_kernel(monkeypatch, Model(replace(task.model.pathway, inflow=0.66)))
    assert np.abs(scores(histogram(sweep, task, run), exact.cdf)).max() > bound(len(every), 63)


@pytest.mark.parametrize("times", [None, [0.5]])
def test_the_errors_of_bins_and_deviations_are_the_true_ones(times):
    exact, seeds = stats.poisson(6 * (-np.expm1(-0.5) if times else 1)), 24
    of_bins, of_deviations = [], []
    for seed in range(seeds):
        keys = {"times": times, "replicas": times and 250, "seed": seed}
        sweep, task, run = planned(reactions=ARRIVALS, **QUICK, **keys)
        rows = histogram(sweep, task, run)
        of_bins += [*scores(rows[rows["count"].between(1, 4)], exact.cdf)]
        counts = sampling.pool(task.model, sweep.times, [run], sweep.goal).counts
        of_deviations.append((counts["sd_ssa"] - exact.std())[-1, 0] / counts["sd_ssa_se"][-1, 0])
    assert np.abs([*of_bins, *of_deviations]).max() < bound(5 * seeds, 63)
    # A run's bins count as two independent scores. Errors off by a factor of 2 would fail.
    least, most = stats.chi2.ppf([1e-4, 1 - 1e-4], 2 * seeds) / (2 * seeds)
    assert least < np.mean(np.square(of_bins)) < most


@pytest.mark.parametrize("more", [{}, {"times": [30], "replicas": 250}])
def test_the_deviations_error_is_as_large_as_its_scatter(more):
    keys, seeds = {"volume": 60, "enzyme_copies": 30, "precision": {"floor": 0.5}}, 30
    rows = []
    for seed in range(seeds):
        sweep, task, run = planned(**STEP | keys, **more, seed=seed)
        counts = sampling.pool(task.model, sweep.times, [run], sweep.goal).counts
        rows.append([counts[name][-1, 0] for name in ("sd_ssa", "sd_ssa_se")])
    deviations, errors = np.transpose(rows)
    least, most = stats.chi2.ppf([1e-4, 1 - 1e-4], seeds - 1) / (seeds - 1)
    assert least < deviations.var(ddof=1) / np.mean(errors**2) < most


def test_wide_counts_share_bins_and_observables_have_some():
    reactions = "=> X; 40000\nX => ; X\ntwice := 2 * X"
    rows = histogram(*planned(reactions=reactions, **QUICK, times=[1], replicas=200))
    exact, by_name = stats.poisson(-40000 * np.expm1(-1)), dict(list(rows.groupby("species")))
    assert set(by_name["X"]["width"]) <= {4, 8}
    assert np.abs(scores(by_name["X"], exact.cdf)).max() < bound(BINS)
    assert list(by_name["twice"]["count"]) == list(2 * by_name["X"]["count"])


def test_an_observable_has_its_own_values_whatever_its_slope_at_the_start():
    rules = "half := X / 2\nswitch := 1 / (1 + exp(-3 * (X - 20)))"
    keys = {"times": [9], "replicas": 2000, "trajectories": 3}
    sweep, task, run = planned(reactions=f"=> X; 20\nX => ; X\n{rules}", **QUICK, **keys)
    rows = dict(list(histogram(sweep, task, run).groupby("species")))
    assert list(rows["half"]["count"]) == list(rows["X"]["count"] / 2)
    switch, counts = rows["switch"], rows["X"]
    assert switch["probability"].sum() == pytest.approx(1)
    mean = counts["probability"] @ (1 / (1 + np.exp(-3 * (counts["count"] - 20))))
    assert 0 <= mean - switch["probability"] @ switch["count"] <= switch["width"].iloc[0] < 0.01
    runs = rows_of("trajectories", sweep, task, run)
    by_name = runs.pivot(index="replica", columns="species", values="count")
    assert list(2 * by_name["half"]) == list(by_name["X"])


def test_trajectories_are_runs_of_the_process_and_more_keep_the_first():
    def counts(number):
        keys = {"times": [0, 1, 1.2], "replicas": 2, "trajectories": number}
        sweep, task, run = planned(reactions="X => ; X\nX = 30", **keys)
        rows = rows_of("trajectories", sweep, task, run)
        return rows.pivot(index="replica", columns="time", values="count").to_numpy()

    many = counts(600)
    assert np.array_equal(counts(5), many[:5])
    assert np.all(many[:, 0] == 30)
    assert np.all(np.diff(many) <= 0)
    for column, time in ((1, 1), (2, 0.2)):
        before, after = many[:, column - 1].sum(), many[:, column].sum()
        assert stats.binomtest(int(after), int(before), np.exp(-time)).pvalue > 1e-4


@pytest.mark.parametrize(
    ("kind", "keys"),
    [
        ("histograms", {}),
        ("histograms", {"times": [1, 2], "replicas": 2100}),
        ("trajectories", {"times": [1, 2], "replicas": 2, "trajectories": 11}),
    ],
)
def test_an_extra_that_is_stored_at_every_step_gives_the_same_bits(kind, keys, monkeypatch):
    monkeypatch.setattr("mesokin.estimate.extras.steady._MOST_LOOKS", 10)
    _, task, run = planned(**STEP, **QUICK, **keys)
    whole, restarted = (finished(task, kind, run, flag) for flag in (False, True))
    assert whole.numbers == restarted.numbers
    assert whole.arrays.keys() == restarted.arrays.keys()
    for name, values in whole.arrays.items():
        assert np.array_equal(values, restarted.arrays[name]), name
