"""The columns and rows of a table that are worth a reader's time."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import pandas as pd

from mesokin.tables.findings import show, varied

# Each column's heading, and the kind of unit that it takes.
_HEADINGS = {
    "species": ("species", ""),
    "time": ("time", "time"),
    "conc_re": ("rate equations", "conc"),
    "count_re": ("molecules", ""),
    "conc_mqssa": ("paper", "conc"),
    "conc_emre": ("EMRE", "conc"),
    "conc_cme": ("master equation", "conc"),
    "conc_ssa": ("simulation", "conc"),
    "conc_ssa_se": ("standard error", "conc"),
    "correction_mqssa_percent": ("paper %", ""),
    "correction_emre_percent": ("EMRE %", ""),
    "correction_ssa_percent": ("simulation %", ""),
    "critical_volume": ("critical volume", "volume"),
    "verdict": ("paper's formula", ""),
    "events": ("events", ""),
    "status": ("status", ""),
}


class Excerpt(NamedTuple):
    headings: list[str]
    rows: list[list[str]]
    omitted: int


def excerpt(
    table: pd.DataFrame,
    axes: Sequence[str],
    units: Mapping[str, str],
    columns: Sequence[str],
    most: int,
) -> Excerpt:
    """Empty columns are left out. Of too many rows, those with the largest corrections stay."""
    names = [
        *varied(table, axes),
        *(name for name in columns if table[name].replace("", None).notna().any()),
    ]
    size = table.filter(like="correction_").abs().max(axis=1).fillna(0)
    kept = table.loc[size.nlargest(most).index.sort_values(), names]
    headings = []
    for name in names:
        heading, kind = _HEADINGS.get(name, (show(name), name))
        headings.append(f"{heading} [{units[kind]}]" if units.get(kind) else heading)
    rows = [[show(value) for value in row] for row in kept.itertuples(index=False)]
    return Excerpt(headings, rows, len(table) - len(kept))
