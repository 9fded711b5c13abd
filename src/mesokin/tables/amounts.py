"""The size of a gap from the rate equations, in words: as a percentage, a factor or an amount."""

import numpy as np
import pandas as pd

from mesokin.tables.gaps import SIMULATION
from mesokin.tables.scales import on_working_scale
from mesokin.tables.words import (
    at_most,
    digits,
    measure,
    quantity,
)

# Past these ratios a percentage is hard to read, and then a factor is too.
_MANY_TIMES, _COUNTLESS_TIMES = 3, 1000
_ABOUT_ZERO = 1e-3


def with_units(gaps: pd.DataFrame, table: pd.DataFrame) -> pd.DataFrame:
    """With the `unit` that each row is told in, and the factor `to_unit` from the working scale."""
    omega = table["omega"]
    return gaps.assign(
        unit=table["conc_unit"].fillna("").where(omega.isna(), "molecules"),
        to_unit=omega.fillna(1) / on_working_scale(table)["omega"],
    )


def gap_in_words(row: pd.Series) -> str:
    """What follows "its mean is"."""
    mean, half, base = row["mean"], row["half"], row["base"]
    if row["source"] != SIMULATION:
        # A theory's error can be far smaller than any reader cares for.
        half = max(half, abs(mean - base) / 1000) * (half > 0)
    side = "above" if mean > base else "below"
    factor, theirs = row["to_unit"], digits(base * row["to_unit"])

    def told(value: float) -> str:
        return quantity(measure(value * factor, half * factor), row["unit"])

    if base <= row["resolution"] or mean < 0 or mean > _COUNTLESS_TIMES * base:
        if abs(base) < max(_ABOUT_ZERO * min(abs(mean), 1), 1e-6):
            theirs = "about 0"
        return f"{told(abs(mean - base))} {side} theirs, which is {theirs}"
    counts = f" ({told(mean)} against {theirs})"
    if mean >= _MANY_TIMES * base:
        return f"{measure(mean / base, half / base)} times theirs{counts}"
    percent = measure(100 * abs(mean / base - 1), 100 * half / base, "%")
    return f"{percent} {side} theirs" + counts * bool(row["slight"] or _MANY_TIMES * mean < base)


def range_over_k1(row: pd.Series) -> str:
    low, high = row["correction_low_percent"], row["correction_high_percent"]
    side = "above" if low >= 0 else "below" if high <= 0 else "from"
    ends = sorted([abs(low), abs(high)]) if side != "from" else [low, high]
    amount = " to ".join(dict.fromkeys(f"{digits(end, 2 + (abs(end) >= 10))}%" for end in ends))
    doubt = ", though theory is doubtful there" * bool(pd.isna(row["conc_best"]))
    return f"over every possible k1, its mean is {amount} {side} theirs{doubt}."


def upper_bounds(rows: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """On each gap; and whether it is told as an amount, since a share would say little."""
    upper = np.maximum(rows["gap"].abs() + rows["half"], rows["resolution"])
    upper = upper.where(rows["half"] > 0, np.maximum(upper, rows["noise"]))
    return upper, rows["slight"] | (upper > _MANY_TIMES * rows["base"].abs())


def bound_in_words(rows: pd.DataFrame) -> str:
    """A bound on all these gaps."""
    upper, is_amount = upper_bounds(rows)
    parts = []
    if not is_amount.all():
        share = (upper / rows["base"].abs())[~is_amount].max()
        parts.append(f"under {at_most(float(f'{100 * share:.5g}'))}%")
    if is_amount.any():
        where = " where they give little" * bool(parts)
        bounds = (upper * rows["to_unit"])[is_amount].groupby(rows["unit"], sort=False).max()
        amounts = [
            quantity(at_most(bound), str(unit or "in a row without a unit" * (len(bounds) > 1)))
            for unit, bound in bounds.items()
        ]
        parts.append(f"under {' or '.join(amounts)}{where}")
    return ", or ".join(parts)
