"""What a sweep found, in plain words."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from mesokin.tables.rows import CRITICAL_SHARE

_SOURCES = {"ssa": "simulation", "emre": "EMRE", "mqssa": "the paper's formula"}


def show(value: Any) -> str:
    """A table cell for a reader."""
    if pd.isna(value):
        return ""
    if isinstance(value, float):
        return f"{value:,.0f}" if 1e4 <= abs(value) < 1e7 else f"{value:.4g}"
    if pd.api.types.is_bool(value):
        return "yes" if value else "no"
    return "".join(letter if letter.isprintable() else "?" for letter in str(value))


def varied(table: pd.DataFrame, axes: Sequence[str]) -> list[str]:
    return [axis for axis in axes if table[axis].nunique() > 1]


def _with_unit(value: Any, unit: str | None) -> str:
    return f"{show(value)} {unit}" if unit and not isinstance(value, str) else show(value)


def place(row: Any, axes: Sequence[str], units: Mapping[str, str]) -> str:
    return ", ".join(f"{show(axis)} = {_with_unit(row[axis], units.get(axis))}" for axis in axes)


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _effect(
    table: pd.DataFrame, axes: list[str], units: Mapping[str, str], share: float
) -> list[str]:
    """The largest correction, from the best description at hand."""
    usable = table
    if table["time"].notna().any():
        # Among many times, the largest share would be noise, or a count near 0.
        usable = table[table["count_re"] >= 1].copy()
        if "conc_ssa" in usable:
            noise = (usable["conc_ssa"] - usable["conc_re"]).abs() < 4 * usable["conc_ssa_se"]
            usable.loc[noise, "correction_ssa_percent"] = float("nan")
    for level in _SOURCES:
        needed = [name := f"correction_{level}_percent", *["conc_ssa_se"] * (level == "ssa")]
        if name in usable and len(known := usable.dropna(subset=needed)):
            break
    else:
        has_intervals = "conc_ssa" in table and table["conc_ssa_se"].notna().any()
        return ["The simulation shows no clear gap to the rate equations."] * bool(has_intervals)
    source = _SOURCES[level]
    row = known.loc[known[name].abs().idxmax()]
    where = place(row, [*axes, *["time"] * pd.notna(row["time"])], units)
    size = f"{abs(row[name]):.3g}%"
    if level == "ssa":
        size += f" (± {100 * (row['conc_ssa_high'] - row['conc_ssa']) / row['conc_re']:.2g})"
    if abs(row[name]) < 1e-4:
        return [f"By {source}, the rate equations give the right means."]
    lines = [
        "The rate equations err most for "
        f"{show(row['species'])}{f' at {where}' if where else ''}: by {source}, "
        f"its mean is {size} {'above' if row[name] > 0 else 'below'} theirs."
    ]
    points, affected = (
        known["point"].nunique(),
        known.loc[known[name].abs() > 100 * share, "point"].nunique(),
    )
    if points > 1:
        lines.append(
            f"They err by more than {100 * share:g}% at {affected:,} of {_count(points, 'point')}."
        )
    if pd.notna(row["critical_volume"]):
        volume = _with_unit(float(f"{row['critical_volume']:.3g}"), units.get("volume"))
        lines.append(
            "At these concentrations, "
            f"theory puts that error above {100 * share:g}% in any volume under {volume}."
        )
    return lines


def _theories(table: pd.DataFrame) -> list[str]:
    lines = []
    if "conc_ssa" in table and table["time"].isna().all():
        correction = table["conc_ssa"] - table["conc_re"]
        clear = correction.abs() > 10 * table["conc_ssa_se"]
        for level, name in (("mqssa", "The paper's formula"), ("emre", "EMRE")):
            miss = (100 * (table[f"conc_{level}"] - table["conc_ssa"]) / correction)[clear].abs()
            if miss.notna().any():
                size = f"up to {miss.max():.0f}%" if miss.max() >= 1 else "under 1%"
                lines.append(f"{name} misses the simulated correction by {size}.")
    judged = table[table["verdict"] != ""]
    if len(judged) and judged["mqssa_gap_percent"].notna().any():
        counts = judged["verdict"].value_counts()
        verdicts = ", ".join(
            f"{word} for {counts[word]:,}"
            for word in ("holds", "fails", "unknown")
            if word in counts
        )
        lines.append(
            f"Verdict on the paper's formula, over {_count(len(judged), 'row')}: {verdicts}."
        )
    elif len(judged):
        why = "" if (judged["note"] != "").any() else ", which needs k1,"
        lines.append(f"Without EMRE{why} there is no verdict on the paper's formula.")
    unmet = judged.loc[judged["verdict"] != "holds", "failed_conditions"].unique()
    if reasons := dict.fromkeys(reason for text in unmet for reason in text.split("; ") if reason):
        lines.append(f"Its unmet conditions: {'; '.join(reasons)}.")
    if doubtful := int(table["emre_doubtful"].sum()):
        lines.append(
            f"In {_count(doubtful, 'row')} the correction is so large that EMRE is doubtful too."
        )
    return lines


def _shortfalls(table: pd.DataFrame) -> list[str]:
    points = table.drop_duplicates("point")
    lines = [note for note in points["note"].unique() if note][:5]
    mends = {
        "out of budget": (
            "ran out of events before reaching the precision: raise precision.max_events"
        ),
        "too short to judge": (
            "did not get past the burn-in, and so no interval is given: raise precision.max_events"
        ),
        "absorbed": "reached an absorbing state",
        "failed": "failed: see logs/, then run again",
    }
    counts = Counter(points.get("status", ()))
    return lines + [
        f"{_count(counts[status], 'point')} {mend}."
        for status, mend in mends.items()
        if status in counts
    ]


def sweep_findings(
    table: pd.DataFrame,
    axes: Sequence[str],
    units: Mapping[str, str],
    share: float = CRITICAL_SHARE,
) -> list[str]:
    return [
        *_effect(table, varied(table, axes), units, share),
        *_theories(table),
        *_shortfalls(table),
    ]
