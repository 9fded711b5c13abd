"""Whether each point is affected, and a sweep's answer in one sentence."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mesokin.tables.parts import Part
from mesokin.tables.words import count

PERCENT, HALF, ANSWER = "largest percent", "its half-width", "the answer"
IS_NOISE, _BY_CHANCE = "is inside its noise", "rows affected by chance"
_IS_COMPARED, _HAS_TINY = "is compared", "has a tiny count"
"""Columns of our own, under names that no axis can have."""


def point_verdicts(part: Part, axes: Sequence[str], share: float) -> pd.DataFrame:
    """A row a point: its axes, its largest correction, and `yes`, `no` or `unclear`.

    Where no mean has a known error, the correction is NaN.
    """
    _, table, gaps = part
    counts, margin = gaps["is_compared"], gaps["half"] / gaps["scale"]
    over = counts & gaps["clear"] & (gaps["size"] - margin > share)
    under = counts & (gaps["size"] + margin <= share)
    # Such a row is within the share only since its gap is taken as a share of a larger count.
    is_tiny = gaps["clear"] & under & (gaps["gap"].abs() > share * gaps["base"].abs())
    flags = pd.DataFrame({"over": over, "open": counts & ~under, "counts": counts, "tiny": is_tiny})
    codes, size = pd.factorize(table["point"])[0], gaps["size"].where(counts)
    points, rows = flags.groupby(codes).any(), size.fillna(-1).groupby(codes).idxmax().to_numpy()
    is_noise = gaps["is_simulated"] & ~gaps["clear"]
    by_chance = (is_noise & (table["affected"] == "yes")).groupby(codes).sum()
    is_clear = points["counts"] & ~points["open"]
    columns = {
        PERCENT: 100 * size[rows],
        HALF: 100 * margin[rows],
        ANSWER: np.select([points["over"], is_clear], ["yes", "no"], "unclear"),
        IS_NOISE: is_noise[rows],
        _BY_CHANCE: by_chance.where(~points["over"], 0).to_numpy(),
        _IS_COMPARED: points["counts"].to_numpy(),
        _HAS_TINY: points["tiny"].to_numpy(),
    }
    return table.loc[rows, ["sweep", *axes]].assign(**columns)


def not_counted(points: pd.DataFrame) -> list[str]:
    """Why a row may be affected in the table, and its point not in the headline."""
    if not (rows := int(points[_BY_CHANCE].sum())):
        return []
    return [
        f"The table has `affected: yes` in {count(rows, 'row')} of undecided points. That column "
        "takes each interval alone, and among many some miss by chance. A point counts as affected "
        "only by a gap that stands out of the whole sweep's noise, which a longer run would lower."
    ]


def headline(points: pd.DataFrame, share: float) -> list[str]:
    """Empty if the rate equations give nothing to compare with."""
    if not points[_IS_COMPARED].any():
        return []
    total, affected = len(points), int((points[ANSWER] == "yes").sum())
    undecided, threshold = int((points[ANSWER] == "unclear").sum()), f"{100 * share:g}%"
    aside = ", leaving aside species while they are nearly absent" * bool(points[_HAS_TINY].any())
    if not affected and not undecided:
        every = f" at all {total:,} points" * (total > 1)
        return [f"Not affected: the rate equations err by under {threshold}{every}{aside}."]
    if affected:
        some = f" at {affected:,} of {total:,} points" * (total > 1)
        rest = f"; {undecided:,} {'is' if undecided == 1 else 'are'} undecided" * bool(undecided)
        return [f"Affected: the rate equations err by more than {threshold}{some}{aside}{rest}."]
    some = f" at {undecided:,} of {total:,} points" * (total > 1)
    rest = "; at the others they do not" * (undecided < total)
    return [f"Unclear whether the rate equations err by more than {threshold}{some}{rest}."]
