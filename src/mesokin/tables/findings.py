"""What a sweep found, in plain words. Each sentence follows from the sweep's table."""

from collections.abc import Mapping, Sequence

import pandas as pd

from mesokin.tables.about import about_sweep, distinct_points
from mesokin.tables.effect import Effect
from mesokin.tables.gaps import EXACT, SIMULATION, gaps_of
from mesokin.tables.rows import CRITICAL_SHARE
from mesokin.tables.sample import sample_findings
from mesokin.tables.scales import on_working_scale
from mesokin.tables.shortfalls import notes, shortfalls
from mesokin.tables.words import at_most, count, digits, varied
from mesokin.theory.enzymes.verdict import LARGEST_CORRECTION

# A theory is judged only by corrections that are known to this share.
_WELL_KNOWN = 0.2


def _miss(name: str, theory: pd.Series, gaps: pd.DataFrame) -> list[str]:
    """`theory` is its mean in molecules."""
    is_known = gaps["source"].isin([SIMULATION, *EXACT]) & gaps["clear"]
    rows = gaps[is_known & (gaps["half"] < _WELL_KNOWN * gaps["gap"].abs()) & theory.notna()]
    if rows.empty:
        return []
    miss, correction = (theory[rows.index] - rows["mean"]).abs(), rows["gap"].abs()
    truth = "simulated" if (rows["source"] == SIMULATION).any() else "exact"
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


def _verdicts(table: pd.DataFrame) -> list[str]:
    lines, judged = [], table[table["verdict"] != ""]
    counts = judged["verdict"].value_counts()
    if len(counts) == 1 and "unknown" in counts and judged["conc_emre"].isna().all():
        # With k1, a note says why EMRE is out of reach.
        is_for_k1 = (
            judged["note"].str.contains(r"^$|\bk1\b") | judged["correction_low_percent"].notna()
        )
        lacks_k1 = "status" not in table and is_for_k1.all()
        why = ", which needs k1," if lacks_k1 else ""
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


def _theories(table: pd.DataFrame, gaps: pd.DataFrame) -> list[str]:
    if table["time"].notna().any():
        return []
    lines = [
        *_miss("The paper's formula", table["conc_mqssa"] * table["omega"], gaps),
        *_miss("EMRE", table["conc_emre"] * table["omega"], gaps),
        *_verdicts(table),
    ]
    if (doubtful := int(table["emre_doubtful"].sum())) and len(table) > 1:
        lines.append(
            f"EMRE is doubtful in {count(doubtful, 'row')}, "
            f"where its own correction is over {LARGEST_CORRECTION:.0%}."
        )
    return lines


def sweep_findings(
    table: pd.DataFrame,
    axes: Sequence[str],
    units: Mapping[str, str],
    share: float = CRITICAL_SHARE,
) -> list[str]:
    about, given = about_sweep(table), distinct_points(table).reset_index(drop=True)
    table = on_working_scale(given)
    axes, gaps = varied(table, axes), gaps_of(table)
    effect = Effect(given, gaps, axes, units, share).sentences()
    return [
        *effect[:1],
        *["Only the species under `observe` are looked at."] * about.is_partial,
        *sample_findings(table, gaps, axes, about.sampled, units, share),
        *effect[1:],
        *_theories(table, gaps),
        *shortfalls(table),
        *notes(table, axes, units),
    ]
