import numpy as np
import pytest
from made_up import outcome, table_of

from mesokin.estimate.run import Status
from mesokin.tables.validation import count_outcomes, validate, what_was_checked


def checked(table):
    return " ".join(what_was_checked(count_outcomes(validate(table))))


@pytest.mark.parametrize(
    ("keys", "name"),
    [
        ({"cme": 6}, "master equation"),
        ({"z_flux": -9}, "flux balance"),
        ({"z_noise": np.inf}, "noise balance"),
        ({"z_control": 9}, "plain average"),
    ],
)
def test_a_row_that_fails_says_so_in_its_table_and_in_the_validation(keys, name):
    table = table_of(outcome(ssa=5, se=0.01, note="Old.", **keys), outcome(ssa=5, se=0.01))
    assert table["status"].tolist() == ["failed check", "converged"]
    assert table["checked_by"].tolist() == [name, ""]
    assert table["note"][0] == f"The simulation disagrees with the {name}. Old."
    rows = validate(table)
    assert rows["passed"].tolist() == rows["converged"].tolist() == [False, True]
    assert name in rows["finding"][0]
    assert "1 failed" in checked(table)


def test_a_part_is_judged_by_the_scores_of_its_whole_sweep():
    close = table_of(outcome(ssa=5, se=0.01, z_flux=5.2))
    assert close["status"][0] == "failed check"
    assert [validate(close, tests)["passed"][0] for tests in (1, 3000)] == [False, True]


@pytest.mark.parametrize("status", [Status.NOT_MIXED, Status.TOO_SHORT])
def test_a_row_without_an_interval_never_fails(status):
    table = table_of(outcome(status, ssa=146.7, cme=135.5, sd_cme=1, z_flux=30))
    assert (table["status"][0], table["checked_by"][0]) == (status, "")
    assert checked(table) == "Not checked: 1 row without an interval."


def test_a_rare_row_of_a_time_course_never_fails():
    rare = outcome(replicas=10_000, ssa=0.01, se=np.nan, cme=0.08, sd_cme=0.1)
    assert table_of(rare, times=[1])["status"][0] == "converged"


def test_what_a_time_course_lost_excuses_a_gap():
    def status(lost):
        run = outcome(replicas=10**6, ssa=100, se=0.001, cme=99.5, sd_cme=1, cme_error=lost)
        return table_of(run, times=[1, 2])[["status", "checked_by"]].to_numpy().tolist()

    assert status(np.array([[1e-12], [1e-3]])) == [
        ["failed check", "master equation"],
        ["converged", "master equation"],
    ]
    assert status(0.99)[0] == ["converged", ""]


def test_a_mean_that_is_sharper_than_the_master_equation_passes():
    table = table_of(*(outcome(ssa=5, se=5e-11, cme=5 * (1 + off)) for off in (9e-7, 1e-5)))
    assert table["status"].tolist() == ["converged", "failed check"]


@pytest.mark.parametrize(
    ("ssa", "cme", "sd", "status"),
    [
        (1, 1, 0, "absorbed"),
        (0, 0, 0, "absorbed"),
        (1, 1.0002, 0.02, "absorbed"),
        (0, 1, 0, "failed check"),
        (1, 0.5, 0.5, "failed check"),
    ],
)
def test_replicas_that_all_agree_are_still_checked(ssa, cme, sd, status):
    table = table_of(outcome(Status.ABSORBED, replicas=4096, ssa=ssa, se=0, cme=cme, sd_cme=sd))
    assert (table["status"][0], table["checked_by"][0]) == (status, "master equation")
    assert validate(table)["passed"][0] == (status == "absorbed")


def test_rare_counts_and_jackpots_do_not_fail_by_chance():
    generator, replicas, rows = np.random.default_rng(1), 1000, 20_000
    chance, size = 10 ** generator.uniform(-6, -1, rows), 10 ** generator.integers(0, 4, rows)
    share = generator.binomial(replicas, chance) / replicas
    run = outcome(
        replicas=replicas,
        ssa=size * share,
        se=size * np.sqrt(share * (1 - share) / (replicas - 1)),
        cme=size * chance,
        sd_cme=size * np.sqrt(chance * (1 - chance)),
    )
    assert table_of(run, times=[1], species=map(str, range(rows)))["converged"].all()


def test_the_summary_says_what_was_checked_and_what_was_not():
    exact = outcome(ssa=5, se=0.01, cme=5, z_flux=1)
    balanced, idle = outcome(ssa=5, se=0.01, z_flux=1), outcome(ssa=5, se=0, z_flux=0)
    assert checked(table_of(exact)) == (
        "Checked 1 simulated row against the master equation and the flux balance: it passed."
    )
    assert "No exact mean could check it" in checked(table_of(balanced))
    words = checked(table_of(exact, balanced, idle))
    assert "2 simulated rows against the master equation (1 row) and the flux balance" in words
    assert "No exact mean could check 1 of them" in words
    assert "Not checked: 1 row that no check had the power to test." in words
