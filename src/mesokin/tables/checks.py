"""The checks of each simulated mean, and the status and note of a row that fails one."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from mesokin.estimate.run import Status
from mesokin.tables.kinds import kind_of
from mesokin.tables.stack import texts
from mesokin.tables.words import listed
from mesokin.theory.contract import Check
from mesokin.theory.methods import course_estimates, steady_estimates

_BALANCES = {"z_flux": "flux balance", "z_noise": "noise balance", "z_control": "plain average"}
"""The scores that a run gives of itself, and their names in `checked_by`."""
_LEAST_BOUND = 5
_CHANCE_OF_FAILING = 1e-4
"""For each sweep. It is this small since replicas' means are only nearly Gaussian."""


class Checks(NamedTuple):
    """The frames have a column for each of `check_names`."""

    scores: pd.DataFrame
    bound: pd.Series
    is_tested: pd.DataFrame
    """Whether the check had the power to fail the row."""
    failed: pd.DataFrame


def exact_check_names() -> dict[str, str]:
    """By score, the names of the theories that simulations are tested against."""
    every = (*steady_estimates(), *course_estimates())
    return {each.check.score: each.name for each in every if each.check}


def check_names() -> dict[str, str]:
    return exact_check_names() | _BALANCES


def student_bound(replicas: pd.Series, chance: float, tests: int) -> pd.Series:
    """The |z| that any of so many right means passes only with this chance."""
    if replicas.isna().all():  # A prediction then does without scipy, which is slow to import.
        return replicas.astype(float)
    from scipy.special import stdtrit

    tail = chance / (2 * max(tests, 1))
    bounds = {n: -stdtrit(max(n - 2, 1), tail) for n in replicas.dropna().unique()}
    return replicas.map(bounds).astype(float)


def _against(table: pd.DataFrame, check: Check) -> tuple[pd.Series, pd.Series]:
    """The score, and whether a mean that is wrong by half its size would show in it."""
    exact, allowance = table[check.column], check.allowance(table)
    error, slack = table["conc_ssa_se"], allowance.slack
    # Where each replica gives one count, the true spread is known too. The larger error is taken:
    # a rare large count widens the sample's if it came, and only the true one if it did not.
    counts_once = kind_of(table).counts_once(table) | (error == 0)
    expected = allowance.deviation / np.sqrt(table["replicas"].clip(lower=1))
    error = np.maximum(error, expected.where(counts_once).fillna(0))
    error = np.hypot(error, allowance.standard_error)
    gap = table["conc_ssa"] - exact
    score = np.sign(gap) * (gap.abs() - slack).clip(lower=0) / error.where(error > 0)
    one_molecule = (table["conc_ssa_se"] == 0) / (table["omega"] * table["replicas"])
    size = np.fmax(np.fmax(exact.abs(), table["conc_ssa"].abs()), one_molecule)
    return score, _LEAST_BOUND * error + slack < size / 2


def run_checks(table: pd.DataFrame, tests: int | None = None) -> Checks:
    """Of one sweep. A row without an interval claims no mean, so no exact mean can fail it."""
    kind, scores = kind_of(table), table.reindex(columns=list(check_names())).astype(float)
    scores.loc[~kind.is_balanced(table)] = np.nan
    # A score of exactly 0 is that of a species to which nothing happened.
    is_tested = scores.notna() & (scores != 0)
    for estimate in kind.estimates():
        if check := estimate.check:
            scores[check.score], is_tested[check.score] = _against(table, check)
    bound = student_bound(table["replicas"], _CHANCE_OF_FAILING, tests or int(scores.count().sum()))
    bound = np.fmax(_LEAST_BOUND, bound)
    failed = scores.abs().gt(bound, axis=0)
    return Checks(scores, bound, (is_tested & scores.notna()) | failed, failed)


def _names(flags: pd.DataFrame) -> tuple[pd.Series, dict[int, list[str]]]:
    """A code for each row's set of checks, and each code's names: rows are many, sets few."""
    names = list(check_names().values())
    codes = pd.Series(flags.to_numpy(int) @ (1 << np.arange(len(names))), flags.index)
    return codes, {c: [n for i, n in enumerate(names) if c >> i & 1] for c in codes.unique()}


def checked_by(checks: Checks) -> pd.Series:
    codes, names = _names(checks.is_tested)
    words = ["; ".join(names.get(code, ())) for code in range(max(names, default=0) + 1)]
    return texts(words, codes.to_numpy()).set_axis(codes.index)


def disagreements(checks: Checks) -> pd.Series:
    """For each row that failed, what it disagrees with."""
    codes, names = _names(checks.failed[checks.failed.any(axis=1)])
    words = {code: listed(f"the {name}" for name in parts) for code, parts in names.items()}
    return codes.map(words).astype("str")


def count_scores(table: pd.DataFrame) -> int:
    return int(run_checks(table).scores.count().sum())


def mark_checks(table: pd.DataFrame, tests: int | None = None) -> None:
    """Fill `checked_by`, and give the rows that fail their status and note.

    `tests` are the scores of the whole sweep, if this is a part of it.
    """
    checks = run_checks(table, tests)
    table["checked_by"] = checked_by(checks)
    if len(wrong := disagreements(checks)):
        notes = "The simulation disagrees with " + wrong + ". " + table.loc[wrong.index, "note"]
        table.loc[wrong.index, "note"] = notes.str.rstrip()
        table.loc[wrong.index, "status"] = Status.FAILED_CHECK.value
        table.loc[wrong.index, "converged"] = False
