"""How far the simulation lies from each theory, and the results of its checks."""

from collections import Counter
from typing import NamedTuple

import numpy as np
import pandas as pd

from mesokin.tables.checks import (
    check_names,
    checked_by,
    disagreements,
    exact_check_names,
    run_checks,
)
from mesokin.tables.scales import base_of, on_working_scale
from mesokin.tables.words import count, listed

_THEORIES = ("re", "mqssa", "emre", "cme", "exact")
_KEPT = [
    "sweep", "point", "species", "step", "time", "converged", "conc_ssa", "conc_ssa_se",
    "z_flux", "z_control", "z_noise",
]  # fmt: skip


def validate(table: pd.DataFrame, tests: int | None = None) -> pd.DataFrame:
    """Each row's distances, in standard errors and percent of the correction, and its verdict.

    Each sweep is judged alone, as it was for its own table, so that the two agree. `tests`
    are the scores that it had then, with those of any rows that are not in this table.
    """
    table = on_working_scale(table).reset_index(drop=True)
    rows, checks = table.reindex(columns=_KEPT), run_checks(table, tests)
    error = table["conc_ssa_se"]
    mean = table["conc_ssa"].where(error.notna())
    correction = mean - base_of(table)
    for theory in _THEORIES:
        gap = mean - table[f"conc_{theory}"]
        rows[f"z_{theory}"] = gap / error.where(error > 0)
        if theory != "re":
            rows[f"percent_{theory}"] = -100 * gap / correction.where(correction != 0)
    # These allow for the theory's own error too.
    for score in exact_check_names():
        rows[score] = checks.scores[score]
    rows["bound"], rows["passed"] = checks.bound, ~checks.failed.any(axis=1)
    misses = rows["z_mqssa"].abs() > checks.bound
    finding = np.where(misses, "the paper's formula misses the simulation", "")
    finding = np.where(error.isna(), "not judged: there is no interval", finding)
    rows["finding"] = pd.array(finding, dtype="str")
    wrong = disagreements(checks)
    rows.loc[wrong.index, "finding"] = "FAILED: the simulation disagrees with " + wrong
    return rows.assign(checked_by=checked_by(checks), status=table["status"])


class Outcome(NamedTuple):
    checked_by: str
    has_interval: bool
    passed: bool


def count_outcomes(rows: pd.DataFrame) -> Counter[Outcome]:
    """How many of the rows of `validate` had each."""
    sizes = rows.groupby(["checked_by", rows["conc_ssa_se"].notna(), "passed"]).size()
    return Counter({Outcome(*key): int(size) for key, size in sizes.items()})


def what_was_checked(counts: Counter[Outcome]) -> list[str]:
    def rows_with(*names: str) -> int:
        return sum(n for each, n in counts.items() if any(s in each.checked_by for s in names))

    uses = {name: rows_with(name) for name in check_names().values()}
    lines = []
    if total := sum(n for each, n in counts.items() if each.checked_by):
        failed = sum(n for each, n in counts.items() if not each.passed)
        checks = listed(
            f"the {name}" + f" ({count(number, 'row')})" * (number < total)
            for name, number in uses.items()
            if number
        )
        outcome = f"{failed:,} failed" if failed else "it passed" if total == 1 else "all passed"
        lines.append(f"Checked {count(total, 'simulated row')} against {checks}: {outcome}.")
        if (exact := rows_with(*exact_check_names().values())) < total:
            which = f"{total - exact:,} of them" if exact else "it" if total == 1 else "them"
            lines.append(
                f"No exact mean could check {which}. The other checks test the simulator, "
                "but cannot show a state that it never reached."
            )
    reasons = {
        "without an interval": counts[Outcome("", False, True)],
        "that no check had the power to test": counts[Outcome("", True, True)],
    }
    if left := [f"{count(number, 'row')} {why}" for why, number in reasons.items() if number]:
        lines.append(f"Not checked: {listed(left)}.")
    return lines
