"""A theory is a file and a line in `METHODS`: the tables learn all that they need from it."""

from dataclasses import replace

import numpy as np
import pytest
from made_up import outcome, table_of
from support import study_of

import mesokin
from mesokin.tables.findings import sweep_findings
from mesokin.tables.validation import count_outcomes, validate, what_was_checked
from mesokin.theory import methods
from mesokin.theory.contract import Allowance, Check, Estimate, Method, Part, one_by_one

DIMERS = "=> X; 20\n2 X => ; 0.1*X^2"


def half_more(relative_error, **traits):
    """What would be the theory's file. Its means are 1.5 times the rate equations'."""

    def solve(question, theory, times=None):
        theory.levels["guess"] = 1.5 * theory.levels["re"]
        theory.levels["guess_error"] = relative_error * theory.levels["guess"]

    estimate = Estimate(
        name="guess",
        in_words="a guess",
        offer=lambda table: (table["conc_guess"], table["conc_guess_error"]),
    )
    part = Part(one_by_one(solve), replace(estimate, **traits))
    return Method(
        columns=("conc_guess", "correction_guess_percent"),
        working_columns=("conc_guess_error",),
        steady=part,
        course=part,
    )


@pytest.fixture
def add_to_list(monkeypatch):
    return lambda method: monkeypatch.setattr(methods, "METHODS", (*methods.METHODS, method))


@pytest.mark.parametrize("times", [None, [1]], ids=["steady state", "time course"])
def test_a_theory_with_the_least_error_becomes_the_best_estimate(add_to_list, times):
    add_to_list(half_more(1e-12))
    table = mesokin.predict(study_of(reactions=DIMERS, times=times))
    row = table.iloc[-1]
    assert (row["best_method"], row["affected"]) == ("guess", "yes")
    assert row["conc_best"] == row["conc_guess"] == pytest.approx(1.5 * row["conc_re"])
    assert 1e-12 < row["conc_best_error"] / row["conc_best"] < 2e-6
    assert row["correction_guess_percent"] == pytest.approx(50)
    assert "conc_guess_error" not in table
    assert "by a guess, its mean is 50.0" in " ".join(sweep_findings(table, [], {}))


@pytest.mark.parametrize("times", [None, [1]], ids=["steady state", "time course"])
def test_a_breakdown_at_one_point_leaves_the_others_their_answers(add_to_list, times):
    def solve(question, theory, times=None):
        if question.model.network.rates.max() == 30:
            np.linalg.inv(np.zeros((2, 2)))

    part = Part(one_by_one(solve))
    add_to_list(Method(columns=(), steady=part, course=part))
    reactions = DIMERS.replace("20", "k")
    study = mesokin.build_network(reactions=reactions, times=times, grid={"k": [20, 30, 40]})
    rows = mesokin.predict(study).groupby("k").tail(1)
    assert rows["affected"].tolist() == ["no", "unclear", "no"]
    assert rows["note"].str.contains("broke down").tolist() == [False, True, False]


def test_a_theory_with_a_larger_error_only_adds_its_columns(add_to_list):
    add_to_list(half_more(0.1))
    row = mesokin.predict(study_of(reactions=DIMERS)).iloc[0]
    assert (row["best_method"], row["affected"]) == ("IOS", "no")
    assert row["conc_guess"] == pytest.approx(15)


def test_an_expansion_gives_way_to_a_simulation_that_contradicts_it(add_to_list):
    add_to_list(half_more(1e-6))
    points = [outcome(re=10, guess=15, guess_error=1e-5, ssa=mean, se=0.1) for mean in (15.1, 12)]
    assert table_of(*points)["best_method"].tolist() == ["guess", "simulation"]


def test_simulations_are_checked_against_a_theory_that_asks_for_it(add_to_list):
    check = Check("guess", lambda table: Allowance(1e-9 * table["conc_guess"]))
    add_to_list(half_more(1e-6, is_exact=True, check=check))
    points = [outcome(re=10, guess=15, guess_error=1e-5, ssa=mean, se=0.1) for mean in (15.1, 12)]
    table = table_of(*points)
    assert table["status"].tolist() == ["converged", "failed check"]
    assert table["note"][1].startswith("The simulation disagrees with the guess.")
    rows = validate(table)
    assert rows["z_guess"].tolist() == pytest.approx([1, -30])
    assert what_was_checked(count_outcomes(rows)) == [
        "Checked 2 simulated rows against the guess: 1 failed."
    ]
