"""The headline follows from the table, and other findings stand apart from it."""

import numpy as np
import pytest
from made_up import outcome, table_of
from support import study_of

import mesokin
from mesokin.estimate.run import Status
from mesokin.tables.excerpt import excerpt
from mesokin.tables.findings import sweep_findings

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
POISSON = "=> A; 4\nA => ; A\n"
IN_MODE = {"re": 50, "mode_ssa": 49, "mode_half_width": 0.1}


def predicted(master_equation=False, **keys):
    table = mesokin.predict(study_of(**keys), master_equation=master_equation)
    return sweep_findings(table, [], {})


def made_up(*outcomes, **keys):
    return sweep_findings(table_of(*outcomes, **keys), ["volume"], {})


@pytest.mark.parametrize("times", [None, [1]])
def test_a_first_order_model_is_not_affected(times):
    assert predicted(reactions="=> A; 1\nA => ; A", times=times) == [
        "Not affected: the rate equations err by under 5%.",
        "The rate equations give the exact mean.",
    ]


def test_helpers_decide_only_if_observe_names_nothing_else():
    model = {"reactions": POISSON + "u := A^2; w := 2 * A", "master_equation": True}
    for observe in (None, ["A", "u", "w"]):
        answer, *others = predicted(**model, observe=observe)
        assert answer.startswith("Not affected")
        assert "u is affected and w is not affected. Among them, the" in " ".join(others)
    assert predicted(**model, observe=["u"])[0].startswith("Affected")


def test_a_species_with_a_rule_and_a_group_are_no_helpers(tmp_path):
    study = study_of(reactions=POISSON + "species Q; Q := A^2; u := A^2")
    assert study.sweeps[0].helpers == ["u"]
    (tmp_path / "m.net").write_text(
        "begin species\n1 A() 0\nend species\nbegin reactions\n1 0 1 3\n2 1 0 1\nend reactions\n"
        "begin groups\n1 all 1\nend groups\n"
    )
    assert study_of(model=tmp_path / "m.net", volume=1).sweeps[0].helpers == []


@pytest.mark.parametrize(
    ("run", "why", "step"),
    [
        (outcome(re=100, ssa=105, se=1), "both sides of the threshold", "`precision.relative`"),
        (outcome(Status.BUDGET, re=100, ssa=105, se=1), "both sides", "`precision.max_events`"),
        (outcome(Status.TOO_SHORT, re=100, ssa=105), "burn-in", "`precision.max_events`"),
        (outcome(Status.NOT_MIXED, re=100), "did not mix", "`times`"),
        (outcome(Status.NOT_SIMULATED, "Too dear.", re=100), "Too dear.", "`precision`"),
        (outcome(re=np.nan, ssa=5, se=1), "no mean to compare with", "`times`"),
        (outcome(re=100, ssa=100, se=1, z_flux=40), "failed a check", "validation.csv"),
    ],
)
def test_an_unclear_headline_names_the_species_the_cause_and_a_step(run, why, step):
    answer = made_up(run)[0]
    assert answer.startswith("Unclear whether the rate equations err by more than 5% for X: ")
    assert step in answer.partition(why)[2]


def test_a_headline_quotes_the_doubt_of_theory_and_no_note_repeats_it():
    answer, *others = predicted(reactions=POISSON + "u := (A - 4)^4", observe=["u"])
    assert "for u: theory gives no estimate: " in answer
    assert answer.endswith("simulate it with `mesokin run`.")
    assert "no estimate:" not in " ".join(others)
    assert "paper" not in " ".join(others)


def test_a_mode_and_a_cycle_are_answered_and_named():
    lasting = outcome(Status.NO_STEADY_STATE, **IN_MODE)
    lasting[1].scores["mode_lifetime"] = 3.4e6
    answer, largest, lifetime, *_ = made_up(lasting)
    assert answer.startswith("Not affected while it stays in this state")
    assert largest.endswith("by simulation, its mean is 2.00% ± 0.20% below theirs.")
    assert "3,400,000" in lifetime
    (row,) = excerpt(table_of(lasting), [], {}, ["affected", "conc_best", "best_method"], 9).rows
    assert row == ["no", "49", "simulation, while it stays in this state"]

    cycle = outcome(re=np.nan, re_cycle=100, ssa=129, se=0.1)
    assert made_up(cycle)[0].startswith("Affected on average over the rate equations' cycle")
    assert "At 1 point the answer holds while it stays" in made_up(cycle, lasting)[0]
    answer, _, mode, *_ = made_up(outcome(Status.ABSORBED, ssa=0, se=0, **IN_MODE))
    assert answer.startswith("Affected: ")
    assert answer.endswith("in the state that it starts in, it is not affected.")
    assert mode.startswith("While it stays in this state, the rate equations err most")


def test_like_sentences_are_said_once_and_a_list_in_one_note_stays_whole():
    note = "{{{}}} stayed at {}. A state has 1. A state has 2."
    runs = [outcome(note=note.format(n % 2, n), re=5, ssa=5, se=0.01) for n in range(8)]
    assert made_up(*runs, species="XY")[2:] == [
        "At volume = 1, and alike at 7 more points: X stayed at 0. A state has 1. A state has 2."
    ]


def test_more_precision_is_not_advised_where_reactions_ran_out():
    wide = {"re": 10, "ssa": 10, "se": 1}
    assert "`precision.relative`" in made_up(outcome(**wide))[0]
    assert "many `replicas`" in made_up(outcome(**wide, status=Status.ABSORBED))[0]


def test_no_simulation_is_advised_where_nothing_is_simulated():
    words = " ".join(predicted(reactions="X => 2 X; 0.01*X; X = 5"))
    assert "Add `times: {stop:" in words
    assert "simulate it" not in words


def test_a_next_step_is_said_once():
    short = outcome(re=10, status=Status.TOO_SHORT, note="Too short. Raise precision.max_events.")
    lines = made_up(short, outcome(re=10, cme=20))
    assert " ".join(lines).count("precision.max_events") == 1
