from dataclasses import replace

import numpy as np
import pytest
from support import ONE_STEP, assert_same, bound, brute_force_pathway, model_of, study_of

import mesokin
from mesokin.estimate.course import pooling as course_pooling
from mesokin.estimate.course import sampler as course
from mesokin.estimate.forecast import forecast_for
from mesokin.estimate.goals import Goal
from mesokin.estimate.steady import sampler as steady
from mesokin.estimate.steady.intervals import Estimator
from mesokin.estimate.steady.points import Points
from mesokin.estimate.steady.quadratic import QuadraticControls
from mesokin.network import Model
from mesokin.theory.steady_state import SteadyState, steady_state

TIMES = np.linspace(0, 4, 5)


def finish(make, goal, stored=None, reload_every=0):
    run, stretches = make(stored), 0
    while run.advance(goal):
        stretches += 1
        if reload_every and stretches % reload_every == 0:
            run = make(run.snapshot())
    return run.snapshot()


def assert_identical(a, b):
    assert a.numbers == b.numbers
    assert all(np.array_equal(a.arrays[name], b.arrays[name]) for name in a.arrays)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        *(
            {"N": 40, "topology": kind, "eta": 0.3, "volume": 2}
            for kind in ("shared", "chain", {"blocks": 2})
        ),
    ],
)
def test_interruptions_and_a_looser_first_goal_change_nothing(keys):
    model = model_of(**ONE_STEP | keys)
    tight = Goal(relative=0.15 if keys else 3e-4)

    def make(stored):
        return steady.SteadyRun(model, "1", 0, stored)

    direct, loose = finish(make, tight), finish(make, Goal(relative=0.9))
    assert loose.numbers["events"] <= direct.numbers["events"]
    assert_identical(direct, finish(make, tight, loose, reload_every=1))


def test_more_replicas_continue_a_time_course():
    model = model_of(**ONE_STEP)

    def make(stored):
        return course.CourseRun(model, TIMES, "1", 0, stored)

    direct = finish(make, Goal(replicas=2500))
    continued = finish(make, Goal(replicas=2500), finish(make, Goal(replicas=2048)), reload_every=3)
    assert_identical(direct, continued)
    regrown = finish(make, Goal(replicas=2500), finish(make, Goal(replicas=1100)))
    assert np.array_equal(direct.arrays["full"], regrown.arrays["full"])
    assert course_pooling.pool([regrown], Goal(replicas=2500), model, TIMES).replicas == 2500


def test_a_network_unlike_the_papers_agrees_with_its_master_equation():
    keys = {"topology": "chain", "enzyme_copies": {"E0": 1, "E1": 3}, "volume": 3, "eta": 0.3}
    keys |= {"k1": [9, 14], "k_off": [0.1, 6], "k_cat": [70, 30]}
    table, exact = mesokin.simulate(study_of(**keys)), brute_force_pathway(model_of(**keys), 60)
    mean, deviation = (values[:2] / 3 for values in exact.moments(exact.steady()))
    for column in ("conc_ssa", "conc_plain"):
        assert np.all((table[column] - mean).abs() < bound(4, 62) * table[f"{column}_se"])
    assert np.all((table["conc_re"] - mean).abs() > bound(4, 62) * table["conc_ssa_se"])
    assert table["sd_ssa"].to_numpy() == pytest.approx(deviation, rel=0.01)
    half_width = table["conc_ssa_high"] - table["conc_ssa"]
    assert np.all(half_width <= 0.02 * (table["conc_ssa"] - table["conc_re"]).abs())
    assert set(table["status"]) == {"converged"}


@pytest.mark.parametrize(
    ("keys", "least"),
    [
        ({"volume": 200, "enzyme_copies": 100}, 20_000),
        ({"N": 3, "topology": ["a", "b", "a"], "k_cat": [1, 2, 3]}, 500),
        ({"N": 40, "eta": 0.3}, 5),
    ],
)
def test_control_variates_cut_the_variance(keys, least):
    row = mesokin.simulate(study_of(**ONE_STEP | keys, precision={"relative": 0.3})).iloc[0]
    assert (row["conc_plain_se"] / row["conc_ssa_se"]) ** 2 > least


def test_controls_from_a_wrong_theory_cost_precision_and_move_no_mean():
    model = model_of(**ONE_STEP)
    exact = brute_force_pathway(model, 400)
    mean, errors = exact.moments(exact.steady())[0][0], []
    true = model.pathway
    wrong = Model(replace(true, michaelis=3 * true.michaelis, inflow=true.inflow / 2))
    for believed in (model, wrong):
        run = steady.SteadyRun(model, "1", 0)
        state = replace(run.state, solve=steady_state(believed).solve)
        run.kernel.sample(run.ensemble, 50_000)
        points, sums = Points([model], [state]), run.kernel.sample(run.ensemble, 500_000)[0]
        interval = Estimator(points).interval(QuadraticControls.of(points).condense(sums[:, None]))
        assert abs(interval.mean[0, 0] - mean) < bound(2, 61) * interval.error[0, 0]
        errors.append(interval.error[0, 0])
    assert errors[1] > 3 * errors[0]


@pytest.mark.parametrize(
    ("keys", "events", "status"),
    [
        ({}, 1e3, "too short to judge"),
        ({}, 2e7, "out of budget"),
        ({"k1": 1e9, "k_off": 1e9, "k_cat": 1e-9}, 1e7, "too short to judge"),
        ({"volume": 5e9, "enzyme_copies": 2e10}, 1e7, "too short to judge"),
    ],
)
def test_a_run_that_ends_early_says_so(keys, events, status):
    study = study_of(**ONE_STEP | keys, precision={"max_events": events, "relative": 1e-4})
    row = mesokin.simulate(study).iloc[0]
    assert (row["status"], row["converged"]) == (status, False)
    assert events - 64 <= row["events"] <= events
    assert np.isfinite(row["conc_ssa"])
    assert np.isnan(row["conc_ssa_se"]) == (status == "too short to judge")


@pytest.mark.parametrize(
    "keys", [{"N": 3}, {"N": 6}, {"N": 40}, {"N": 40, "topology": {"blocks": 2}}]
)
def test_a_pathway_that_runs_like_clockwork_balances(keys):
    """With no unbinding and one molecule at a time, every turn has the same jumps."""
    keys = ONE_STEP | keys | {"k_off": 0, "k1": 5000, "eta": 1e-4}
    table = mesokin.simulate(study_of(**keys, precision={"max_events": 3e6 + 1111}))
    scores = table[["z_control", "z_flux"]].abs().to_numpy()
    assert scores.max() < bound(scores.size, 61)


def test_a_far_start_lengthens_the_burn_in():
    model, burns = model_of(**ONE_STEP), []
    for start in (16, 20_000):
        run = steady.SteadyRun(model, "1", 0)
        run.ensemble.counts[0] = start
        burns.append(finish(lambda _, run=run: run, Goal(relative=0.1)).numbers["burn"])
    # A saturated enzyme takes 24 jumps to shorten its queue by one molecule.
    assert burns[1] > 20_000 * 24 > 10 * burns[0]


def test_shards_pool_to_the_precision_asked_for():
    sweep = {"network": ONE_STEP, "precision": {"relative": 1e-4}}
    row = mesokin.simulate({"jobs": {"shard_seconds": 0.02}, "sweeps": {"s": sweep}}).iloc[0]
    assert row["replicas"] > 3 * 64
    assert row["converged"]
    assert abs(row["conc_ssa"] - row["conc_cme"]) < bound(1) * row["conc_ssa_se"]


def test_a_time_course_follows_the_master_equation_even_past_saturation():
    keys = ONE_STEP | {"eta": 1.5, "volume": 4, "enzyme_copies": 2}
    table = mesokin.simulate(study_of(**keys, times={"stop": 8, "points": 5}, replicas=40_000))[1:]
    exact = brute_force_pathway(model_of(**keys, times={"stop": 1}), 60)
    mean, deviation = (
        np.array([exact.moments(exact.at(time)) for time in table["time"]])[:, :, 0].T / 4
    )
    assert np.all((table["conc_ssa"] - mean).abs() < bound(4) * table["conc_ssa_se"])
    assert np.any((table["conc_re"] - mean).abs() > bound(4) * table["conc_ssa_se"])
    assert table["sd_ssa"].to_numpy() == pytest.approx(deviation, rel=bound(4) / np.sqrt(40_000))


def test_one_network_in_three_systems_of_units_gives_the_same_counts():
    bare = {
        "volume": 602.214076,
        "K_M": 0.02,
        "k_cat": 5,
        "k1": 1000,
        "k_in": 0.01,
        "enzyme_copies": 2,
    }
    micro = {
        "volume": "1 fL",
        "K_M": "0.02 uM",
        "k_cat": "5 1/s",
        "k1": "1000 1/(uM*s)",
        "k_in": "0.01 uM/s",
    }
    other = {
        "volume": "1 um^3",
        "K_M": "20 nM",
        "k_cat": "300 min-1",
        "k1": "1e9 M^-1 s^-1",
        "k_in": "600 nM/min",
    }
    tables = [
        mesokin.simulate(study_of(**bare | keys, precision={"relative": 0.1}))
        for keys in ({}, micro, other)
    ]
    for table in tables[1:]:
        assert_same(
            *(
                t[["conc_ssa", "conc_emre"]].mul(t["omega"], axis=0).round(9)
                for t in (tables[0], table)
            )
        )


def test_a_species_that_is_absent_for_good_holds_no_run_up():
    pool = "A => ; A; => A; 9; A + N -> C; A*N - 3*C; C => H; C; N = 20"
    sweep = {"network": {"reactions": pool}, "precision": {"max_events": 1e9, "floor": 0.01}}
    table = mesokin.simulate({"master_equation": {"max_states": 0}, "sweeps": {"s": sweep}})
    assert table["events"].max() < 1e8
    assert list(table.set_index("species").loc[["N", "C"], "conc_ssa"]) == pytest.approx([0, 0])


@pytest.mark.filterwarnings("ignore:.*reactions? '")
def test_a_law_that_divides_by_what_has_run_out_has_a_pace():
    model = model_of(reactions="=> Y; 5; Y => ; Y; X => ; X; => Y; (Y/X)/(2 + Y/X); X = 3; Y = 1")
    end = np.where(model.network.initial == 3, 0.0, 5.0)
    assert np.isnan(model.network.fluxes(end)).any()
    assert forecast_for(model).pace(SteadyState(end, end, slowest_rate=lambda: 1.0)).burn_in > 0
