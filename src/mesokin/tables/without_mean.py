"""The rows that are plainly affected, though no mean of theirs is sharp enough to show it.

Showing that a gap is over the threshold takes far less than measuring it. Neither an expansion
without an error nor a run that has not settled is trusted alone, so both must show the gap.
"""

import numpy as np
import pandas as pd

from mesokin.tables.gaps import RESOLUTION, has_failed

MARGIN = 2
"""Thresholds that each order of the expansion must exceed."""
WORKING = [
    "conc_unsettled", "conc_unsettled_half_width", "dies_out",
    "conc_mode_unsettled", "conc_mode_unsettled_half_width",
]  # fmt: skip
_BY_EXPANSION = (
    "No sharp mean is known, but the expansion and the run so far both put the gap well "
    "over the threshold."
)
_BY_EXTINCTION = "No sharp mean is known, but many replicas have lost the last molecule."
GROUNDS = (_BY_EXPANSION, _BY_EXTINCTION)
"""The note of such a row has one of these."""


def side_by_expansion(base: pd.Series, emre: pd.Series, ios: pd.Series, share: float) -> pd.Series:
    """1 or -1 where both orders lie far above or below the rate equations, and else 0."""
    sides = [
        np.sign(mean - base).where((mean - base).abs() > MARGIN * share * base.abs(), 0)
        for mean in (emre, ios.fillna(emre))
    ]
    return sides[0].where(sides[0] == sides[1], 0)


def _run_agrees(table: pd.DataFrame, prefix: str, share: float) -> pd.Series:
    base = table["conc_re"]
    side = side_by_expansion(base, table[f"{prefix}_emre"], table[f"{prefix}_ios"], share)
    gap = side * (table[f"{prefix}_unsettled"] - base)
    return gap - table[f"{prefix}_unsettled_half_width"] > share * base.abs()


def add_verdicts(table: pd.DataFrame, share: float) -> None:
    """To rows that have their other answers, with a note on what the verdict rests on."""
    if table[WORKING].isna().all(axis=None):
        return
    is_compared = (table["conc_re"].abs() * table["omega"] > RESOLUTION) & ~has_failed(table)
    in_long_run = _run_agrees(table, "conc", share) & table["has_modes"].isna()
    for verdict, is_shown, words in (
        ("affected", in_long_run, _BY_EXPANSION),
        ("affected", (table["dies_out"] == 1) & (share < 1), _BY_EXTINCTION),
        ("affected_mode", _run_agrees(table, "conc_mode", share), _BY_EXPANSION),
    ):
        if (rows := is_shown & is_compared & (table[verdict] == "unclear")).any():
            table.loc[rows, verdict] = "yes"
            table.loc[rows, "note"] = f"{words} " + table.loc[rows, "note"]
