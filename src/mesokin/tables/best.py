"""The one answer of each row: the most accurate mean at hand, and whether its gap matters."""

import numpy as np
import pandas as pd

from mesokin.tables.checks import cme_slack
from mesokin.tables.gaps import RESOLUTION, has_failed, has_other_states, is_closed_form
from mesokin.tables.words import with_species_named

INPUTS = [
    "conc_half_width", "conc_emre_error", "conc_ios_error", "conc_range_error", "conc_low",
    "conc_high", "re_exact_within", "doubts",
]  # fmt: skip
"""Columns that lead to the answer, and are in no table."""
_ROUNDING = 1e-9
_OF_STEADY_SOLVER = 2e-7
_NEXT_STEP = "For an estimate, simulate it."

Candidates = dict[str, tuple[pd.Series, pd.Series]]
"""By method: its means, and the half-widths that hold the truth."""


def _exact(table: pd.DataFrame) -> Candidates:
    omega, solved, base = table["omega"], table["conc_cme"], table["conc_re"]
    accuracy = np.where(table["time"].isna(), _OF_STEADY_SOLVER, RESOLUTION)
    return {
        "closed form": (table["conc_exact"], _ROUNDING * table["conc_exact"]),
        "rate equations": (base, table["re_exact_within"] * (base.abs() + 1 / omega)),
        "master equation": (solved, accuracy * solved.abs() + 1e-8 / omega + cme_slack(table)),
    }


def _approximate(table: pd.DataFrame) -> Candidates:
    low, high, omega = table["conc_low"], table["conc_high"], table["omega"]
    found = {
        "IOS": (table["conc_ios"], table["conc_ios_error"]),
        "EMRE": (table["conc_emre"], table["conc_emre_error"].where(table["conc_ios"].isna())),
        "range over k1": ((low + high) / 2, (high - low) / 2 + table["conc_range_error"]),
    }
    accuracy = np.where(table["time"].isna(), _ROUNDING, RESOLUTION)
    return {
        method: (mean, error + accuracy * (mean.abs() + ~is_closed_form(table) / omega))
        for method, (mean, error) in found.items()
    }


def _why_none(doubts: str, note: str, names: list[str], is_simulated: bool) -> str:
    """A row's note, with why it has no estimate and what to try."""
    doubts = with_species_named(doubts, names)
    why = f"Theory gives no estimate: {doubts}." if doubts else ""
    if not (why or note):
        why = "No theory with a known error takes this model."
    # A run that gave no interval says itself what it would take.
    return " ".join(filter(None, [note, why, _NEXT_STEP * (not is_simulated)]))


def _explain(table: pd.DataFrame) -> None:
    lacks = table["conc_best"].isna()
    rows = table.loc[lacks, ["point", "doubts", "note"]].fillna("").astype(str)
    rows["is_simulated"] = table["status"].notna() & (table["status"] != "")
    named = rows.loc[rows["doubts"].str.contains("{", regex=False), "point"]
    species = table.loc[table["point"].isin(named), ["point", "species"]].drop_duplicates()
    names = species.groupby("point")["species"].agg(list).to_dict()
    codes, kinds = pd.MultiIndex.from_frame(rows).factorize()
    notes = [
        _why_none(doubts, note, names.get(point, []), ran) for point, doubts, note, ran in kinds
    ]
    table.loc[lacks, "note"] = np.array(notes, dtype=object)[codes]


def add_answer(table: pd.DataFrame, share: float) -> None:
    """`share` is the error of the rate equations that counts."""
    best, least = np.full(len(table), np.nan), np.full(len(table), np.inf)
    methods = np.full(len(table), "", dtype=object)

    def offer(candidates: Candidates, allowed: pd.Series) -> None:
        for method, (mean, error) in candidates.items():
            wins = (allowed & np.isfinite(mean) & (error < least)).to_numpy()
            best[wins], least[wins], methods[wins] = mean[wins], error[wins], method

    sound = ~has_failed(table)
    offer(_exact(table), sound)
    # An expansion about one state says nothing of a network that has others.
    is_open = sound & np.isnan(best) & ~has_other_states(table)
    simulated, half_width = table["conc_ssa"], table["conc_half_width"]
    offer({"simulation": (simulated, half_width)}, sound)
    for method, (mean, error) in _approximate(table).items():
        is_refuted = (mean - simulated).abs() > error + half_width
        is_signed = (table["conc_re"] < 0) | table["conc_per_molecule"].notna()
        is_possible = is_signed | (mean + error >= 0)
        mean = mean.where(is_signed, mean.clip(lower=0))
        offer({method: (mean, error)}, is_open & is_possible & ~is_refuted)

    least[np.isnan(best)] = np.nan
    base = table["conc_re"]
    gap, allowed = (best - base).abs(), share * base.abs()
    # What a solver leaves of a count that is 0 is no base for a share.
    allowed = np.maximum(allowed, 3 * RESOLUTION * ~is_closed_form(table) / table["omega"])
    verdicts = np.select([gap - least > allowed, gap + least <= allowed], ["yes", "no"], "unclear")
    table["conc_best"], table["conc_best_error"] = best, least
    table["best_method"], table["affected"] = (pd.array(t, "str") for t in (methods, verdicts))
    if np.isnan(best).any():
        _explain(table)
