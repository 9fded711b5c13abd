import re

import numpy as np
import pytest
from hard_networks import Case
from made_up import outcome, table_of
from support import ONE_STEP, study_of

import mesokin
from mesokin.estimate.run import Status
from mesokin.tables.about import about_sweep
from mesokin.tables.excerpt import excerpt, excerpt_of, shortlist
from mesokin.tables.findings import Survey, sweep_findings
from mesokin.tables.parts import Parts
from mesokin.tables.validation import count_outcomes, validate, what_was_checked
from mesokin.tables.words import at_most, with_error

SHOWN = [
    "species", "status", "note", "conc_re", "conc_ssa", "conc_ssa_se", "correction_ssa_percent",
    "correction_emre_percent", "correction_cme_percent", "critical_volume",
]  # fmt: skip


def findings(table, axes=()):
    return " ".join(sweep_findings(table, axes, {}))


def test_the_most_affected_point_is_named():
    table = mesokin.predict(study_of(**ONE_STEP, grid={"volume": [20, 2000]}))
    answer, most, volume, *_ = sweep_findings(table, ["volume"], {})
    assert answer == "Affected: the rate equations err by more than 5% at 1 of 2 points."
    assert re.search(r"for A0 at volume = 20: by IOS, its mean is 18\.\d+% ± 0\.\d+% above", most)
    assert volume.endswith("above 5% in any volume under 72.7.")


def test_noise_in_a_time_course_is_no_finding():
    means = 10 + np.random.default_rng(1).normal(0, 0.1, (200, 1))
    words = findings(table_of(outcome(re=10, emre=10.01, ssa=means, se=0.1), times=range(1, 201)))
    assert "5%. By simulation, the rate equations err by under 4." in words
    assert "by EMRE, its mean is 0.1% above" in words


def test_k1_is_asked_for_only_when_it_is_missing():
    network = {"volume": 20, "K_M": 1, "k_cat": 1, "enzyme_copies": 3, "eta": 0.5}
    assert "needs k1" in findings(mesokin.predict(study_of(**network)))
    assert "needs k1" not in findings(mesokin.predict(study_of(**network, k1=5, N=2000)))


@pytest.mark.filterwarnings("ignore:.*read as macroscopic")
def test_a_count_under_one_molecule_is_not_left_out(tmp_path):
    sweep = Case("2 X -> 0 @ 0.4", "X = 9", time=20).sweep(tmp_path, replicas=200)
    for states, source in ((0, "simulation"), (1000, "the master equation")):
        study = {"master_equation": {"max_states": states}, "sweeps": {"s": sweep}}
        words = findings(mesokin.simulate(study))
        assert f"by {source}, its mean is 16.1" in words
        assert "times theirs (1" in words


@pytest.mark.parametrize("base", [0, 1e-307, 1e-12, 1e-5])
def test_the_gap_is_in_molecules_where_the_rate_equations_give_about_0(base):
    table = table_of(outcome(re=base, emre=0.74))
    assert "0.74 molecules above theirs, which is about 0" in findings(table)
    assert "volume" not in findings(table)
    assert not table["correction_emre_percent"][0] > 1e8


def test_a_share_of_almost_nothing_hides_no_other_gap():
    words = findings(table_of(outcome(re=[0, 100], cme=[0.5, 130]), species="XY"))
    assert "0.5 molecules above" in words
    assert "for Y: by the master equation, its mean is 30% above" in words


def test_no_mean_is_below_by_more_than_all_of_it():
    words = findings(table_of(outcome(re=0.02, emre=-0.19)))
    assert "EMRE gives a negative mean in 1 row" in words
    assert "below" not in words


def test_a_correction_inside_its_noise_is_a_bound():
    table = table_of(outcome(Status.BUDGET, re=5, emre=5, ssa=5.0003, se=0.0007))
    assert findings(table).startswith("Not affected")
    assert "By simulation, the rate equations err by under 0.034%. 1 p" in findings(table)


def test_replicas_that_met_no_molecule_show_no_gap():
    table = table_of(outcome(replicas=1000, re=1e-4, ssa=0, se=0), times=[1])
    assert findings(table).endswith(
        "By simulation, the rate equations err by under 0.007 molecules."
    )


def test_emre_is_judged_by_its_own_size():
    network = {"k1": 200, "k_cat": 1, "K_M": 0.01, "enzyme_copies": 20, "eta": 0.1, "volume": 1}
    table = mesokin.predict(study_of(**network))
    assert (table["emre_doubtful"][0], table["verdict"][0]) == (False, "fails")
    assert "doubtful" not in findings(table)
    assert "doubtful" in findings(table_of(outcome(re=1, emre=1.3)))


def test_values_and_errors_have_like_units_and_digits():
    assert "13.000% ± 0.043% above" in findings(table_of(outcome(re=100, ssa=113, se=0.0215)))
    assert with_error(1234.5, 250) == ("1,230", "250")
    assert with_error(3.0303e-7, 6e-11) == ("3.03030e-07", "0.00060e-07")
    assert with_error(5, 1e-11) == ("5.000000", "0.000001")
    assert [at_most(value) for value in (0.0341, 0.034, 991)] == ["0.035", "0.034", "1,000"]


def test_a_row_that_is_no_result_gives_no_finding():
    stuck = outcome(Status.NOT_MIXED, "{0} stayed high.", re=100, emre=140, ssa=900)
    wrong = outcome(re=100, emre=150, cme=160, ssa=700, se=1)
    words = findings(table_of(stuck, wrong, outcome(re=100, ssa=110, se=0.1)), ["volume"])
    assert "for X at volume = 3: by simulation, its mean is 10.00% ± 0.20% above" in words
    assert "at 1 of 3 points; 2 are undecided" in words
    assert "1 point failed a check" in words
    assert "master_equation.max_states" in words
    assert "At volume = 1: X stayed high." in words
    assert "cannot tell" not in words


def test_the_master_equation_answers_for_a_run_that_did_not_mix():
    words = findings(table_of(outcome(Status.NOT_MIXED, re=150, emre=149, cme=135, ssa=147)))
    assert "by the master equation, its mean is 10% below" in words
    assert "use conc_cme" in words


def test_no_critical_volume_is_given_by_a_theory_that_misses():
    assert "any volume under 4" in findings(table_of(outcome(re=10, emre=12, cme=12.5)))
    assert "any volume" not in findings(table_of(outcome(re=10, emre=10.1, cme=25)))


def test_a_mean_without_rate_equations_is_given_itself():
    table = table_of(outcome(re=np.nan, ssa=[10, 24.224], se=0.015), species="XY")
    assert "the mean is 10.000 ± 0.030 for X and 24.224 ± 0.030 for Y" in findings(table)


def test_a_note_on_one_row_names_it():
    note = np.array([["", ""], ["", "Few replicas."]], dtype=object)
    run = outcome(note=note, re=5, ssa=5, se=[[1, 1], [1, np.nan]])
    words = findings(table_of(run, times=[1, 2], species="XY"))
    assert words.endswith("1 of 4 rows has no interval. For Y at time = 2: Few replicas.")


def test_an_excerpt_keeps_and_explains_rows_without_an_interval():
    sound = [outcome(re=100, ssa=110 + index, se=0.1) for index in range(9)]
    table = table_of(outcome(Status.NOT_MIXED, "Stuck.", re=100, ssa=100.5), *sound)
    shown = excerpt(table, ["volume"], {}, SHOWN, 4)
    assert shown.rows[0] == ["1", "X", "not mixed", "1", "100", "(100.5)", "", ""]
    assert shown.rows[-1][3:] == ["", "100", "118.00", "0.10", "18.00 ± 0.20"]
    assert (shown.notes, shown.omitted) == (["Stuck."], 6)


def random_outcome(generator, shape):
    def sometimes(values, chance=0.3):
        return np.where(generator.random(shape) < chance, np.nan, values)

    base = generator.choice([0, 1e-320, 1e-307, 1e-9, 1e-4, 0.06, 1, 30, 1e12], shape)
    base = sometimes(base, generator.choice([0, 0, 0, 1]))
    shift = generator.choice([0, 1e-8, 1e-3, 0.1, -0.9, 20], shape)
    truth = np.nan_to_num(base).round(12) * (1 + shift) + generator.choice([0, 0, 1e-3, 1], shape)
    error = truth * generator.choice([0, 1e-11, 1e-3, 0.5], shape)
    counts = {"re": base, "ssa": truth + error * generator.normal(size=shape)}
    status = generator.choice(list(Status)[:-2] + [Status.CONVERGED] * 3)
    if status in (Status.CONVERGED, Status.BUDGET, Status.ABSORBED):
        counts |= {"se": sometimes(error, 0.1), "z_flux": generator.choice([0, 1, 1, 1, 1, 40])}
    if generator.random() < 0.6:
        counts["emre"] = truth * generator.choice([1, 1.1, -10, 1e7], shape)
    if generator.random() < 0.4:
        counts |= {"cme": truth, "sd_cme": error, "cme_error": generator.choice([0, 1e-11, 1e-3])}
    return outcome(Status(status), generator.choice(["", "See {0}."]), **counts)


@pytest.mark.parametrize("times", [None, [0, 1, 2]])
def test_a_table_in_parts_gives_the_findings_of_the_whole(times):
    generator, shape = np.random.default_rng(3), (len(times or [0]), 2)
    outcomes = [random_outcome(generator, shape) for _ in range(12)]
    table = table_of(*outcomes, times=times, species="XY")
    parts = Parts(
        lambda _: (rows for _, rows in table.groupby(table["volume"] > 5)), about_sweep(table)
    )
    survey, shortlists = Survey(parts.about), []
    for part in parts:
        survey.add(part)
        shortlists.append(shortlist(part, 8))
    assert len(shortlists) == 2
    assert survey.findings() == sweep_findings(table, ["volume"], {})
    assert excerpt_of(parts, shortlists, SHOWN, 8) == excerpt(table, ["volume"], {}, SHOWN, 8)


@pytest.mark.system
def test_any_table_is_put_into_sound_words():
    generator = np.random.default_rng(7)
    for _ in range(20):
        times = [None, None, [0, 1, 2]][generator.integers(3)]
        species = "XY"[generator.integers(2) :]
        shape = (len(times or [0]), len(species))
        outcomes = [random_outcome(generator, shape) for _ in range(generator.integers(1, 4))]
        table = table_of(*outcomes, times=times, species=species)
        rows = validate(table)
        assert rows["passed"].tolist() == (table["status"] != "failed check").tolist()
        cells = " ".join(map(" ".join, excerpt(table, ["volume"], {}, SHOWN, 9).rows))
        words = " ".join([findings(table, ["volume"]), *what_was_checked(count_outcomes(rows))])
        assert not re.search(r"\b(nan|inf|None)\b|e[+-]\d{3}", f"{words} {cells}"), (words, cells)
        assert not re.search(r"(?<![\d.,])\b1 (points|rows|molecules)|e\+\d+%| -\d", words), words
        below = re.findall(r"is ([\d.,]+)%(?: ± \S+)? below", words)
        assert all(float(percent) <= 100 for percent in below), words


def test_rate_equations_below_0_are_quoted_as_they_are():
    words = findings(table_of(outcome(re=-26, cme=2)))
    assert "28 molecules above theirs, which is -26" in words
