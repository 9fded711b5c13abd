"""The control variates of time courses, and courses that run to their precision."""

from dataclasses import replace

import numpy as np
import pytest
from support import bound, brute_force_pathway, model_of, study_of

import mesokin
from mesokin.estimate.course.pooling import pool
from mesokin.estimate.course.sampler import CourseRun
from mesokin.estimate.goals import Goal
from mesokin.network import Model
from mesokin.ssa import make_kernel

STEP = {"volume": 50, "k1": 4, "k_off": 0.6, "k_cat": 0.5, "enzyme_copies": 20, "eta": 0.7}
TIMES = np.array([0, 1.5, 3, 6.0])
SWITCH = "=> A; 50 / (1 + (B / 15)^3)\n=> B; 50 / (1 + (A / 15)^3)\nA => ; A\nB => ; B"


def finish(run, goal):
    while run.advance(goal):
        pass
    return run.snapshot()


def result_of(model, goal, kernel_model=None, times=TIMES):
    run = CourseRun(model, times, "1", 0)
    if kernel_model:
        run.kernel = make_kernel(kernel_model)
    return pool([finish(run, goal)], goal, model, times)


def test_controlled_means_are_the_master_equations_and_far_sharper():
    model, goal = model_of(**STEP), Goal(replicas=4000)
    exact = brute_force_pathway(model, 110)
    means, deviations = np.array([exact.moments(exact.at(time)) for time in TIMES[1:]])[..., 0].T
    result = result_of(model, goal)
    counts = {name: values[1:, 0] for name, values in result.counts.items()}
    assert np.abs((counts["ssa"] - means) / counts["ssa_se"]).max() < bound(6)
    assert np.abs((counts["plain"] - means) / counts["plain_se"]).max() < bound(6)
    assert np.all((counts["plain_se"] / counts["ssa_se"]) ** 2 > 50)
    assert counts["sd_ssa"] == pytest.approx(deviations, rel=bound(3) / np.sqrt(4000))
    assert np.abs(result.scores["z_control"][1:]).max() < bound(3)

    # The controls know the model's rates, so a wrong one shows here and not in the mean.
    broken = Model(replace(model.pathway, k_cat=model.pathway.k_cat * 1.3))
    assert np.abs(result_of(model, goal, broken).scores["z_control"][1:]).max() > bound(3)


def test_a_switch_gets_the_bare_mean():
    model, times = model_of(reactions=SWITCH, times={"stop": 1}), np.linspace(0, 30, 11)
    counts = result_of(model, Goal(replicas=1000), times=times).counts
    assert np.array_equal(counts["ssa"], counts["plain"])
    assert np.array_equal(counts["ssa_se"], counts["plain_se"])


def test_pushed_replicas_show_an_extinction_that_no_replica_met():
    """One run in 6,000 dies out, and is then 35 molecules from the others."""

    def largest_miss(birth):
        reactions = f"=> X; {birth}\nX => ; X + X * X / 36\nX = 36"
        model = model_of(reactions=reactions, times={"stop": 1})
        run = CourseRun(model, np.array([0, 5, 10.0]), "1", 0)
        return finish(run, Goal(replicas=512)).arrays["misses"][-1, 0]

    assert largest_miss("2 * X") > 35 / 2 > largest_miss("72")


def test_a_run_that_is_stored_at_every_stop_gives_the_same_bits():
    model, goal = model_of(**STEP), Goal(replicas=300)
    whole, run = finish(CourseRun(model, TIMES, "1", 0), goal), CourseRun(model, TIMES, "1", 0)
    while run.advance(goal):
        run = CourseRun(model, TIMES, "1", 0, run.snapshot())
    assert whole.arrays["controlled_tail"].any()
    assert whole.numbers == run.snapshot().numbers
    for name, values in run.snapshot().arrays.items():
        assert np.array_equal(values, whole.arrays[name], equal_nan=True), name


def test_ten_replicas_pay_for_ten():
    model = model_of(**STEP)
    few, many = (result_of(model, Goal(replicas=n)).events / n for n in (10, 200))
    assert few == pytest.approx(many, rel=0.2)


def test_replicas_auto_runs_to_the_precision_or_says_that_it_did_not():
    def table(**precision):
        times = {"stop": 6, "points": 3}
        study = study_of(**STEP, times=times, replicas="auto", precision=precision)
        return mesokin.simulate(study).query("time > 0")

    loose, tight, spent = (
        table(relative=0.1),
        table(relative=0.002),
        table(relative=1e-5, max_events=1e6),
    )
    assert loose["replicas"].max() < tight["replicas"].min()
    correction = (tight["conc_ssa"] - tight["conc_re"]).abs()
    assert np.all(tight["conc_ssa_high"] - tight["conc_ssa"] <= 0.002 * correction)
    assert {*loose["status"], *tight["status"]} == {"converged"}
    assert set(spent["status"]) == {"out of budget"}


def test_a_fixed_run_does_not_serve_an_open_goal():
    fixed, open_goal = Goal(replicas=10**6), Goal(replicas=256, is_open=True)
    assert not fixed.covers(open_goal, reached=True)
    assert open_goal.covers(replace(open_goal, relative=0.5), reached=True)
    assert not open_goal.covers(replace(open_goal, relative=0.001), reached=True)


def test_a_block_that_was_begun_along_another_path_begins_again(monkeypatch):
    model, goal = model_of(**STEP), Goal(replicas=2000)
    whole = result_of(model, goal).counts["ssa"]
    run = CourseRun(model, TIMES, "1", 0)
    path = run._path
    run._path = lambda at: 1.001 * path(at)
    while run._is_pilot or run.snapshot().numbers["time"] < 2:
        assert run.advance(goal)

    def resumed():
        later = CourseRun(model, TIMES, "1", 0, run.snapshot())
        return pool([finish(later, goal)], goal, model, TIMES).counts["ssa"]

    assert resumed() == pytest.approx(whole, rel=1e-12)
    monkeypatch.setattr("mesokin.estimate.course.block.Block.can_continue", lambda *_: True)
    assert resumed() != pytest.approx(whole, rel=1e-5)
