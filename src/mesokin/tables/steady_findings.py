"""The findings that only a steady state has."""

from collections.abc import Callable, Sequence

import pandas as pd

from mesokin.tables.about import About
from mesokin.tables.words import at_most, count, digits, listed, measure, place, quantity, show
from mesokin.theory.enzymes.verdict import LARGEST_CORRECTION

Sentences = Callable[[pd.DataFrame, pd.DataFrame, About], list[str]]
"""From a sweep's table on the working scale and its gaps, as far as `to_keep` keeps them."""

_MOST_MEANS = 3
_WELL_KNOWN = 0.2
"""A theory is judged only by corrections that are known to this share."""
_COLUMNS = [
    "point", "species", "omega", "conc_unit", "conc_mqssa", "conc_emre", "verdict",
    "failed_conditions", "emre_doubtful", "status",
]  # fmt: skip
_GAPS = ["base", "mean", "half", "noise", "gap", "clear", "source", "is_simulated", "is_exact"]


def to_keep(
    table: pd.DataFrame, gaps: pd.DataFrame, axes: Sequence[str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Copies, since a view would keep all the other columns alive."""
    return table[table.columns.intersection([*_COLUMNS, *axes])].copy(), gaps[_GAPS].copy()


def without_base(table: pd.DataFrame, gaps: pd.DataFrame, about: About) -> list[str]:
    """Where the rate equations have no answer, the means themselves."""
    points = table.loc[gaps["base"].isna() & gaps["mean"].notna(), "point"]
    if points.empty:
        return []
    first = points.index[points == points.iloc[0]]
    shown, means = first[:_MOST_MEANS], []
    for index, row in table.loc[shown].iterrows():
        mean, half = gaps.loc[index, ["mean", "half"]] / row["omega"]
        value = quantity(measure(mean, half), show(row["conc_unit"]))
        means.append(f"{value} for {show(row['species'])}")
    where = "By"
    if about.axes:
        some = f"{points.nunique():,} of {count(table['point'].nunique(), 'point')}"
        first_place = place(table.loc[shown[0]], about.axes, about.units)
        where = f"The rate equations give no steady mean at {some}. At {first_place}, by"
    more = f"; the table has {len(first) - len(shown):,} more" * (len(first) > len(shown))
    sources = listed(sorted(set(gaps.loc[shown, "source"])))
    return [f"{where} {sources}, the mean is {listed(means)}{more}."]


def _miss(name: str, theory: pd.Series, gaps: pd.DataFrame) -> list[str]:
    """How far a theory, whose means are given in molecules, misses the true corrections."""
    is_known = (gaps["is_simulated"] | gaps["is_exact"]) & gaps["clear"]
    rows = gaps[is_known & (gaps["half"] < _WELL_KNOWN * gaps["gap"].abs()) & theory.notna()]
    if rows.empty:
        return []
    miss, correction = (theory[rows.index] - rows["mean"]).abs(), rows["gap"].abs()
    truth = "simulated" if rows["is_simulated"].any() else "exact"
    clear = (miss / correction)[miss > rows["noise"]]
    if not clear.max() >= 0.01:
        limit = max(100 * ((miss + rows["half"]) / correction).max(), 1)
        return [f"{name} misses the {truth} correction by under {at_most(limit)}%."]
    size = f"{100 * clear.max():.0f}%"
    if clear.max() > 3:
        size = f"{digits(clear.max(), 2)} times its size"
    if clear.max() > 1000:
        return [f"{name} misses the {truth} correction by over 1,000 times its size."]
    return [f"{name} misses the {truth} correction by {'up to ' * (len(rows) > 1)}{size}."]


def _verdicts(table: pd.DataFrame, has_k1: bool) -> list[str]:
    lines, judged = [], table[table["verdict"] != ""]
    counts = judged["verdict"].value_counts()
    if len(counts) == 1 and "unknown" in counts and judged["conc_emre"].isna().all():
        # With k1 a note says why there is no EMRE, and so does the status of a simulated point.
        why = "" if has_k1 or "status" in table else ", which needs k1,"
        lines.append(f"Without EMRE{why} there is no verdict on the paper's formula.")
    elif len(judged):
        verdicts = ", ".join(
            word if len(judged) == 1 else f"{word} for {counts[word]:,}"
            for word in ("holds", "fails", "unknown")
            if word in counts
        )
        over = f", over {count(len(judged), 'row')}" * (len(judged) > 1)
        lines.append(f"Verdict on the paper's formula{over}: {verdicts}.")
    unmet = judged.loc[judged["verdict"] != "holds", "failed_conditions"].unique()
    if reasons := dict.fromkeys(reason for text in unmet for reason in text.split("; ") if reason):
        lines.append(f"Its unmet condition{'s' * (len(reasons) > 1)}: {'; '.join(reasons)}.")
    return lines


def on_theories(table: pd.DataFrame, gaps: pd.DataFrame, about: About) -> list[str]:
    """How well the paper's formula and EMRE do."""
    lines = [
        *_miss("The paper's formula", table["conc_mqssa"] * table["omega"], gaps),
        *_miss("EMRE", table["conc_emre"] * table["omega"], gaps),
        *_verdicts(table, about.has_k1),
    ]
    if (doubtful := int(table["emre_doubtful"].sum())) and len(table) > 1:
        lines.append(
            f"EMRE is doubtful in {count(doubtful, 'row')}, "
            f"where its own correction is over {LARGEST_CORRECTION:.0%}."
        )
    return lines
