"""The scale on which rows are judged, and the counts and units that a reader is given."""

from collections.abc import Mapping

import pandas as pd

PER_MOLECULE = "conc_per_molecule"
"""The column that only observables fill."""


def on_working_scale(table: pd.DataFrame) -> pd.DataFrame:
    """With `omega` and `count_re` such that one molecule moves an observable by about 1.

    Tolerances are in molecules, and so can judge a row that is no count.
    """
    if PER_MOLECULE not in table or table[PER_MOLECULE].isna().all():
        return table
    omega = (1 / table[PER_MOLECULE]).fillna(table["omega"])
    return table.assign(omega=omega, count_re=table["conc_re"] * omega)


def base_of(table: pd.DataFrame) -> pd.Series:
    """What means are compared with: `conc_re`, or the rate equations' average over their cycle."""
    if "conc_re_cycle" not in table:  # As in a table of an earlier release.
        return table["conc_re"]
    return table["conc_re"].fillna(table["conc_re_cycle"])


def is_observable(table: pd.DataFrame) -> pd.Series:
    """All false in a table of an earlier release."""
    return table.reindex(columns=[PER_MOLECULE])[PER_MOLECULE].notna()


def shared_unit(table: pd.DataFrame, units: Mapping[str, str]) -> str | None:
    """Of all these rows' values, or None if they have several."""
    if "conc_unit" not in table or table.empty:
        return units.get("conc", "")
    first, *others = table["conc_unit"].fillna("").unique()
    return None if others else str(first)
