"""`conc_law`, and the words and columns that keep complexes apart from noise."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from support import assert_same, command, study_of, table_of, write_study

import mesokin
from mesokin.api import sweep_predictions
from mesokin.report.mechanisms import mechanisms
from mesokin.report.page import render
from mesokin.store.layout import Layout
from mesokin.study.points import Sweep
from mesokin.tables import published
from mesokin.tables.about import about_sweep
from mesokin.tables.answers import short_table
from mesokin.tables.findings import sweep_findings

OPEN = "=> S; 1; use: S => ; V * S / (10 + S); V = 5"
CYCLE = "on: W => Wp; 4 * W / (2 + W); off: Wp => W; 8 * Wp / (2 + Wp); W = 20"
NET = """begin species
 1 S() 0
 2 E() 5
 3 $Outside() 1
end species
begin reactions
 1 3 1,3 1
 2 1,2 2 {law} 1 10
end reactions
"""
COPIES = "enzyme_copies[*]"


def predicted(reactions, unpack=True, **keys):
    return mesokin.predict(study_of(reactions=reactions, unpack=unpack, **keys))


def findings(table):
    about = about_sweep(table)
    return sweep_findings(table, about.axes, about.units)


@pytest.fixture(scope="module")
def cycle():
    return predicted(CYCLE, grid={COPIES: [1, 8]})


def test_each_point_of_a_batch_has_its_own_published_steady_state():
    table = predicted(OPEN, grid={"V": [2, 5, 11], "volume": [1, 3]})
    assert table["conc_law"].to_numpy() == pytest.approx(10 / (table["V"] - 1), rel=1e-9)
    # Nothing is conserved, so complexes take nothing from the free substrate.
    assert table["conc_re"].to_numpy() == pytest.approx(table["conc_law"], rel=1e-7)
    assert any(line.endswith("(conc_law) by under 0.0001%.") for line in findings(table))


def test_it_is_the_conc_re_of_the_same_sweep_without_unpack(cycle):
    lumped = predicted(CYCLE, unpack=None)
    assert lumped["conc_law"].isna().all()
    for _, rows in cycle.groupby(COPIES):
        assert rows["conc_law"].to_numpy() == pytest.approx(lumped["conc_re"], rel=1e-12)
    totals = cycle.groupby(COPIES)[["conc_law", "conc_re"]].sum()
    assert totals["conc_law"].tolist() == pytest.approx([20, 20])
    assert 20 > totals["conc_re"][1] > totals["conc_re"][8]


def test_a_time_course_follows_the_law_in_the_tables_units():
    text = "unit time_unit = 60 second; S => P; 3 * E * S / (2 + S); E => ; E / 4; S = 9; E = 1"
    table = predicted(
        text, units={"concentration": "mM"}, volume="1e-5 fL", times=["30 s", "2 min"]
    )
    molecules = 6.02214076
    start = np.round([9 * molecules, molecules]) / molecules
    exact = solve_ivp(
        lambda _, x: [-3 * x[1] * x[0] / (2 + x[0]), -x[1] / 4], (0, 2), start, t_eval=[0.5, 2],
        rtol=1e-10, atol=1e-12,
    ).y  # fmt: skip
    for name, values in zip("SE", exact, strict=True):
        rows = table[table["species"] == name]
        assert rows["conc_law"].to_numpy() == pytest.approx(1000 * values, rel=1e-6)


def test_two_published_models_that_unpack_to_one_process_keep_their_own_rows(tmp_path):
    """BioNetGen's `MM` counts the bound substrate too, and `Sat` does not."""
    paths = [tmp_path / f"{law}.net" for law in ("Sat", "MM")]
    for path in paths:
        path.write_text(NET.format(law=path.stem))
    (sweep,) = study_of(grid={"model": [*map(str, paths)]}, unpack=True).sweeps
    first, second = sweep.points
    assert first.run == second.run
    stored = Sweep.from_json(json.loads(json.dumps(sweep.to_json())))
    table = sweep_predictions(stored, False)
    assert table["conc_re"].tolist() == pytest.approx([2.5, 2.5])
    assert table["conc_law"].tolist() == pytest.approx([2.5, 2.5 + 1])


@pytest.mark.parametrize(
    ("reactions", "why"),
    [
        (OPEN.replace("V = 5", "V = 0.5"), "reach no stable steady state"),
        pytest.param(
            "=> X; 50; X => ; X; X => Y; 3 * X; 2 X + Y => 3 X; X^2 * Y / 2500; X = 40; Y = 90\n"
            + OPEN,
            "oscillate",
            marks=pytest.mark.long,
        ),
    ],
)
def test_without_a_steady_state_the_cell_is_empty_and_the_note_says_why(reactions, why):
    (point,) = study_of(reactions=reactions, unpack=True).sweeps[0].points
    (theory,) = published.with_published([point], [published.Theory()], None)
    assert np.isnan(theory.levels["law"]).all()
    assert theory.notes == [f"conc_law is empty: the published model's rate equations {why}."]


def test_a_row_that_only_the_steps_have_is_empty_and_says_so():
    table = predicted(OPEN, observe=["S", "use_enzyme_S"]).set_index("species")
    assert table["conc_law"].isna().to_dict() == {"S": False, "use_enzyme_S": True}
    assert "the published model has no such row" in table["note"]["use_enzyme_S"]


def test_a_published_model_that_defeats_its_solver_costs_no_other_its_value(monkeypatch):
    solve = published.theories_of

    def failing(models, *arguments, **options):
        if any(3 in model.laws.formulas.constants for model in models):
            raise FloatingPointError("overflow")
        return solve(models, *arguments, **options)

    monkeypatch.setattr(published, "theories_of", failing)
    table = predicted(OPEN, grid={"V": [3, 5]})
    assert table["conc_law"].tolist() == pytest.approx([np.nan, 2.5], nan_ok=True)
    assert "could not be solved (overflow)" in table["note"][0]


def test_the_summary_and_the_answers_keep_complexes_apart_from_noise(cycle):
    lines, answers = findings(cycle), short_table(cycle, about_sweep(cycle))
    assert "what noise adds with the laws of on and off unpacked" in lines[1]
    held = 100 * (cycle["conc_re"] / cycle["conc_law"] - 1)
    noise = 100 * (cycle["conc_best"] / cycle["conc_re"] - 1)
    assert answers["complexes_percent"].to_numpy() == pytest.approx(held)
    assert answers["correction_percent"].to_numpy() == pytest.approx(noise, nan_ok=True)
    (line,) = (line for line in lines if line.startswith("Apart from noise"))
    over = (held.abs() > 5).groupby(cycle[COPIES]).any().sum()
    assert f"more than 5% at {over} of 2 points" in line
    assert f"W at {COPIES} = 8 is {-held.min():.3g}% below" in line


def test_the_mean_of_a_mode_by_theory_is_not_taken_for_a_range_over_k1():
    table = predicted("X => 2 X; 2 * X; X => ; X; 2 X => X; 0.02 * X^2; X = 50", unpack=None)
    assert any("for X: by theory, its mean is 2.1" in line for line in findings(table))


def test_a_verdict_on_a_lumped_law_says_so_and_names_the_key():
    table = predicted(OPEN, unpack=None)
    assert "lumped enzyme law of use as written" in findings(table)[1]
    answers = short_table(table, about_sweep(table))
    assert "`unpack: true`" in findings(table)[1]
    assert "`unpack: true`" in answers["note"][0]
    assert "as_published" not in answers


@pytest.mark.parametrize(
    ("law", "is_lumped"),
    [
        ("5 / (1 + 10 / S)", True),
        ("5 * S * (10 + S)^-1", True),
        ("S * I / (2 * S + 3 * I + S * I)", True),
        ("S * I / (S + I)", False),
        ("S / (1 + I^2)", False),
        ("S^1.5", False),
        ("S", False),
    ],
)
def test_only_a_law_that_saturates_in_a_reactant_is_called_lumped(law, is_lumped):
    text = f"=> S; 1; => I; 1; I => ; I; use: S => ; {law}; S = 1; I = 1"
    (sweep,) = study_of(reactions=text, times=[1]).sweeps
    assert sweep.laws == ({"lumped": ["use"]} if is_lumped else {})


def test_laws_that_are_left_are_named_and_the_key_is_not_proposed_again():
    left = "=> X; 1; odd: X => ; X^1.5"
    alone, beside = predicted(left), predicted(f"{left}; {OPEN}")
    assert alone["conc_law"].isna().all()
    assert (
        findings(alone)[1] == "No law could be unpacked, so that takes the law of odd as written."
    )
    assert findings(beside)[1].endswith("It takes the law of odd as written.")


def test_the_report_lists_each_mechanism_and_each_law_that_is_left(tmp_path):
    text = (
        "unit time_unit = 60 second; => S; 1; P => ; P; => X; 1; odd: X => ; X^1.5\n"
        "use: S -> P; (6 * S / 4 - P / 2) / (1 + S / 4 + P / 2)"
    )
    keys = {"volume": "1 fL", "k_off_ratio[use]": 10, "grid": {COPIES: [2, 4]}, "times": ["1 s"]}
    (sweep,) = study_of(reactions=text, units={"concentration": "uM"}, unpack=True, **keys).sweeps
    listed = mechanisms(sweep)
    ((enzyme,),) = (each["enzymes"] for each in listed["listings"])
    k_cat = 6 * 602.214076 / 2 / 60
    assert (enzyme["reactions"], enzyme["copies"], listed["rate_unit"]) == ("use", "2", "1/s")
    states = {holds: rest for _, holds, *rest in enzyme["states"]}
    assert states["S"] == ["4 uM", f"{10 * k_cat:.4g}", f"{k_cat:.4g} (use)"]
    assert states["P"][::2] == ["2 uM", f"{k_cat / 6:.4g} (use backwards)"]

    enzyme["mechanism"] += " <b>"
    empty = {"headings": [], "rows": [], "omitted": 0, "notes": []}
    own = {"name": "s", "table": "s", "points": 2, "events": 0, "findings": []}
    origin = {"seed": 1, "engine_version": 1, "packages": {"mesokin": "1"}, "cpu": ""}
    sweeps = [own | {"excerpt": empty, "unfinished": empty}]
    found = {"sweeps": sweeps, "checks": [], "problems": [], "provenance": origin}
    page = render(Layout(tmp_path), found, {}, [], "", {"s": json.loads(json.dumps(listed))})
    for words in (
        "<td>4 uM</td>",
        "reversible",
        "&lt;b&gt;",
        "<li>odd: it has &#39;X&#39; in a power",
    ):
        assert words in page
    assert mechanisms(study_of(reactions=OPEN).sweeps[0]) is None


@pytest.mark.long
def test_run_and_simulate_give_the_conc_law_of_predict(tmp_path):
    network = {"reactions": CYCLE, "k_off_ratio[*]": 2}
    steady = {"network": network, "unpack": True, "grid": {COPIES: [1, 8]}}
    course = steady | {"times": [0.5, 2], "replicas": 200}
    sweeps = {"s": steady, "course": course, "lumped": {"network": {"reactions": CYCLE}}}
    path = write_study(tmp_path, top={"sweeps": sweeps})
    summary = command("run", path, "--out", tmp_path / "out", "--cores", 1)
    assert summary.count("Apart from noise") == 2
    assert summary.count("lumped enzyme laws of on and off") == 1
    columns, study = ["point", "species", "conc_law"], mesokin.load_study(path)
    stored = pd.concat(table_of(tmp_path / "out", name) for name in sweeps)
    assert_same(stored[columns], mesokin.predict(study)[columns])
    assert_same(stored[columns], mesokin.simulate(study)[columns])
    answers = pd.read_csv(tmp_path / "out" / "answers.csv")
    assert answers["as_published"].tolist() == pytest.approx(
        stored["conc_law"].tolist(), nan_ok=True
    )
    assert ">binds Wp</td>" in (tmp_path / "out" / "report.html").read_text()
