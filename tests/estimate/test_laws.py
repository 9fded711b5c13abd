"""Steady states with laws and observables, from typed text to the table."""

import numpy as np
import pytest
from support import bound, study_of

import mesokin

SATURATED = "=> S; 2\nS => ; 4 * S / (5 + S)\n"


def simulate(reactions, **keys):
    study = study_of(reactions=reactions, precision={"max_events": 2e7}, **keys)
    study.sweeps[0].max_states = 0
    return mesokin.simulate(study).set_index("species")


def test_a_saturated_law_and_its_observables_have_true_intervals():
    rules = "square := S^2\ntiny := 1e-20 * S\nbelow := 4 - S\ninverse := 1 / S"
    table = simulate(SATURATED + rules)
    # The count is negative binomial, with mean 6 and variance 12.
    exact = {"S": 6, "square": 48, "tiny": 6e-20, "below": -2}
    rows = table.loc[list(exact)]
    scores = (rows["conc_ssa"] - list(exact.values())) / rows["conc_ssa_se"]
    assert scores.abs().max() < bound(4, 61)
    assert np.all((rows["conc_ssa"] - rows["conc_re"]).abs() > bound(4, 61) * rows["conc_ssa_se"])
    assert rows["correction_ssa_percent"]["tiny"] == pytest.approx(20, abs=1)
    assert np.all(rows["conc_plain_se"] > 3 * rows["conc_ssa_se"])
    assert set(rows["status"]) == {"converged"}
    assert np.isnan(table["conc_ssa"]["inverse"])
    assert "no finite number" in table["note"]["inverse"]


def test_a_toggle_switch_that_never_flips_gets_no_mean():
    table = simulate(
        "=> A; 200 / (1 + (B / 20)^3)\n=> B; 200 / (1 + (A / 20)^3)\nA => ; A\nB => ; B\nA = 50"
    )
    assert set(table["status"]) == {"not mixed"}
    assert table["conc_ssa"].isna().all()


def test_a_branch_that_the_replicas_never_take_is_allowed_for():
    row = simulate("=> X; piecewise(57.188, X < 97.4, 68.645)\nX => ; X\nX = 18").loc["X"]
    counts = np.arange(300)
    weights = np.cumprod(np.append(1, np.where(counts < 97.4, 57.188, 68.645)[:-1] / counts[1:]))
    assert abs(row["conc_ssa"] - counts @ weights / weights.sum()) < bound(1) * row["conc_ssa_se"]


def test_a_flat_law_leaves_an_observable_its_interval():
    table = simulate("=> X; piecewise(0.4, X < 2.5, 0)\nX => ; 1\nshare := X / (2 + X)")
    counts = np.arange(4)
    exact = (counts / (2 + counts)) @ 0.4**counts / (0.4**counts).sum()
    assert abs(table["conc_ssa"]["share"] - exact) < bound(1, 61) * table["conc_ssa_se"]["share"]


def test_a_law_that_starts_negative_is_named():
    study = study_of(reactions="back: X => ; (X - 2) / (1 + X)", times={"stop": 1})
    assert any("'back': a law of an irreversible reaction" in warning for warning in study.warnings)


def test_an_observable_of_what_only_accumulates_is_left_out_and_named():
    text = "=> S; 2\nS => P; S\nall := S + P\ndoubled := 2 * S"
    assert any("observable 'all'" in warning for warning in study_of(reactions=text).warnings)
    assert simulate(text)["conc_ssa"].to_dict() == pytest.approx({"S": 2, "doubled": 4})
