"""The next order, the best estimate, the range without k1, and points that are not simulated."""

import numpy as np
import pytest
from made_up import outcome, table_of
from support import ONE_STEP, ROOT, command, study_of, write_study
from support import table_of as stored_table

import mesokin
from mesokin import StudyError
from mesokin.estimate.run import Status
from mesokin.tables.findings import sweep_findings
from mesokin.theory.methods import theory_of

STIFF_CHAIN = {"topology": "chain", "N": 3, "volume": 1, "enzyme_copies": 5, "eta": 0.8}
STIFF_CHAIN |= {"k_cat": 1, "K_M": 20}
CELL = ROOT / "config" / "cell" / "study.yaml"
pytestmark = pytest.mark.filterwarnings("ignore:.*are rounded")


def test_the_second_order_has_its_known_coefficient():
    keys = {"k1": 3, "k_off": 0.7, "k_cat": 1.1, "enzyme_total": 1, "eta": 0.6}
    row = mesokin.predict(study_of(**keys, volume=10)).iloc[0]
    assert row["conc_ios"] == pytest.approx(0.9 + 0.710526 / 10 + 0.28338 / 100, abs=2e-7)


@pytest.mark.parametrize("times", [None, {"stop": 1.5, "points": 2}])
def test_what_the_second_order_leaves_falls_like_the_cube_of_the_volume(times):
    def misses(volume):
        reactions = (
            f"=> 2 X; {volume}\n3 X => Y; X * (X - 1) * (X - 2) / {volume**2}\n"
            f"X + Y => ; X * Y / {volume}\nY => ; Y"
        )
        sweep = study_of(reactions=reactions, times=times).sweeps[0]
        levels = theory_of(sweep.points[0].model, sweep.times, 10**5).levels
        mean, sd = (
            levels[a][-1, 0] - levels[b][-1, 0] for a, b in (("ios", "cme"), ("sd_ios", "sd_cme"))
        )
        return np.array([mean, sd * levels["sd_cme"][-1, 0] / volume]) / volume

    assert misses(20) / misses(40) == pytest.approx([8, 8], rel=0.12)


def test_the_stiff_chain_has_its_answer_without_a_simulation():
    row = mesokin.predict(study_of(**STIFF_CHAIN, k1=1001 / 20)).iloc[0]
    assert abs(row["conc_best"] - 83.174) < row["conc_best_error"] < 0.02 * 3.174
    assert (row["best_method"], row["affected"]) == ("IOS", "no")


def test_the_most_accurate_value_is_taken_and_a_refuted_theory_is_not():
    table = table_of(
        outcome(re=100, ios=110, ios_error=1, ssa=110.5, se=0.1),
        outcome(re=100, ios=103, ios_error=0.01, ssa=103.5, se=1),
        outcome(re=100, ios=103, ios_error=0.01, ssa=106, se=1),
        outcome(re=100, ios=103, ios_error=1e-9, cme=104, sd_cme=5, ssa=104, se=1),
        outcome(Status.NOT_MIXED, re=100, ios=103, ios_error=0.01),
        outcome(re=100, ios=103, ios_error=0.01, ssa=103, se=1, z_flux=40),
    )
    methods = ["simulation", "IOS", "simulation", "master equation", "", ""]
    assert list(table["best_method"]) == methods
    assert list(table["affected"]) == ["yes", "no", "unclear", "no", "unclear", "unclear"]
    assert table["conc_best"][4:].isna().all()


def test_a_mode_has_the_narrower_of_theory_and_a_simulation_that_does_not_contradict_it():
    theory = {"re": 100, "mode_theory": 103, "mode_theory_error": 0.5}
    table = table_of(
        outcome(Status.NOT_MIXED, **theory, mode_ssa=103.2, mode_half_width=0.1),
        outcome(Status.NOT_MIXED, **theory, mode_ssa=103.2, mode_half_width=1),
        outcome(Status.NOT_MIXED, **theory, mode_ssa=107, mode_half_width=1),
        outcome(Status.NO_STEADY_STATE, re=100, mode_ssa=105, mode_half_width=1),
        outcome(re=100, ssa=103, se=1),
    )
    assert list(table["conc_mode"].fillna(0)) == [103.2, 103, 107, 105, 0]
    assert list(table["conc_mode_error"][:4]) == pytest.approx([0.1, 0.5, 1, 1], 1e-5)
    assert list(table["affected_mode"]) == ["no", "no", "yes", "unclear", ""]
    assert list(table["affected"][:4]) == ["unclear"] * 4


def test_an_oscillator_is_compared_with_the_average_over_its_cycle():
    table = table_of(outcome(re=np.nan, re_cycle=100, ssa=129, se=1))
    assert table["correction_ssa_percent"][0] == pytest.approx(29)
    assert (table["affected"][0], np.isnan(table["conc_re"][0])) == ("yes", True)
    assert "29.0% ± 2.0% above" in " ".join(sweep_findings(table, [], {}))


@pytest.mark.parametrize(
    "network",
    [
        ONE_STEP | {"volume": 0.3, "enzyme_copies": 2},
        {"reactions": "=> A; 500/(1+(B/150)^3)\n=> B; 500/(1+(A/150)^3)\nA => ; A\nB => ; B\nA=9"},
    ],
    ids=["few molecules", "two modes"],
)
def test_where_no_theory_can_be_trusted_there_is_no_best_estimate(network):
    table = mesokin.predict(study_of(**network))
    assert table["conc_best"].isna().all()
    assert set(table["affected"]) == {"unclear"}


def test_the_range_without_k1_holds_every_k1_and_leads():
    keys = {"volume": 1, "k_cat": [5, 1, 9], "K_M": [4, 30, 9], "enzyme_copies": 12, "eta": 0.6}
    table = mesokin.predict(study_of(**keys, topology=["E", "F", "E"]))
    ratios = np.exp(np.random.default_rng(1).uniform(-9, 9, (40, 3)))
    k1 = (1 + ratios) * keys["k_cat"] / keys["K_M"]
    known = mesokin.predict(study_of(**keys, topology=["E", "F", "E"], grid={"k1": k1.tolist()}))
    found = known["correction_emre_percent"].to_numpy().reshape(-1, 3)
    low, high = (table[f"correction_{end}_percent"].to_numpy() for end in ("low", "high"))
    assert np.all((found > low - 1e-3) & (found < high + 1e-3))
    assert np.all((found.min(axis=0) - low < 0.2 * high) & (found.max(axis=0) > 0.8 * high))
    assert "over every possible k1" in sweep_findings(table, [], {})[1]
    assert known["correction_low_percent"].isna().all()


def test_a_threshold_may_be_a_percentage():
    study = study_of(**ONE_STEP)
    assert mesokin.predict(study, threshold="25%").equals(mesokin.predict(study, threshold=0.25))
    assert mesokin.predict(study, threshold="25 %")["affected"][0] == "no"
    for wrong in ("5", "much", 0, [1]):
        with pytest.raises(StudyError, match="threshold"):
            mesokin.predict(study, threshold=wrong)


@pytest.mark.system
def test_a_cell_is_answered_without_a_simulation(tmp_path):
    dry = command("run", CELL, "--out", tmp_path, "-n")
    assert "1 not simulated" in dry
    assert "core-hours: ask for it with `precision: {max_events:" in dry
    assert "glycolysis:\n  Not affected" in command("run", CELL, "--out", tmp_path)
    table = stored_table(tmp_path, "glycolysis")
    assert set(table["status"]) == {"not simulated"}
    assert table["conc_ssa"].isna().all()
    assert table.equals(mesokin.simulate(CELL))
    assert table["conc_best"].equals(mesokin.predict(CELL)["conc_best"])
    assert "phosphofructokinase" in (tmp_path / "report.html").read_text()


def test_a_hopeless_point_is_started_only_if_the_budget_is_not_the_default():
    keys = STIFF_CHAIN | {"k1": 1e5}
    table = mesokin.simulate(study_of(**keys))
    assert "cannot settle within the default budget" in table["note"][0]
    assert table["events"][0] == 0
    assert mesokin.simulate(study_of(**keys, precision={"max_events": 1e6}))["events"][0] > 0


@pytest.mark.system
def test_a_stored_run_is_used_though_a_new_one_would_not_be_started(tmp_path, monkeypatch):
    from mesokin.analyses.steady_state import SteadyState
    from mesokin.pipeline.planning import plan
    from mesokin.store.layout import Layout

    study = write_study(tmp_path, top={"precision": {}})
    command("run", study, "--out", tmp_path / "out")
    monkeypatch.setattr(SteadyState, "why_not_simulated", lambda *_: "Hopeless.")
    for out, shards in (("out", 1), ("new", 0)):
        made = plan.make_plan(
            mesokin.load_study(study), Layout(tmp_path / out), plan.Slots(1, False)
        )
        assert [each.shards for each in made.simulations.values()] == [shards]
