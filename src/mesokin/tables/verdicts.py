"""Whether each point is affected, by the verdicts of its rows in the table."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mesokin.tables.answers import as_answered, is_for_cycle, is_for_mode
from mesokin.tables.gaps import SIMULATION
from mesokin.tables.parts import Part

PERCENT, HALF, ANSWER = "largest percent", "its half-width", "the answer"
IS_NOISE, BY_CHANCE = "is inside its noise", "rows affected by chance"
HAS_TINY, FOR_MODE, FOR_CYCLE = "has a tiny count", "is for a mode", "is for a cycle"
"""Columns of our own, under names that no axis can have."""


def row_verdicts(part: Part, share: float) -> pd.DataFrame:
    """The table's `affected`, but for counts of almost nothing and for gaps within the noise."""
    table, gaps, in_mode = as_answered(part.table), part.gaps, is_for_mode(part.table)
    mean, half = (table[name] * table["omega"] for name in ("conc_best", "conc_best_error"))
    is_own = in_mode | gaps["mean"].isna()
    size = gaps["size"].mask(is_own, (mean - gaps["base"]).abs() / gaps["scale"])
    margin = gaps["half"].mask(is_own, half) / gaps["scale"]
    # At time 0 every description has the same counts.
    is_no = (table["affected"] == "no") | (table["time"] == 0)
    # Such a row is within the share only since its gap is taken as a share of a larger count.
    is_tiny = ~is_no & gaps["slight"] & (size + margin <= share)
    is_yes = (table["affected"] == "yes") & ~is_no & ~is_tiny
    is_noise = gaps["is_simulated"] & ~gaps["clear"] & ~in_mode
    by_chance = is_yes & is_noise & (table["best_method"] == SIMULATION)
    columns = {
        "over": is_yes & ~by_chance,
        "open": ~is_no & ~is_tiny,
        PERCENT: 100 * size.where(gaps["is_compared"]),
        HALF: 100 * margin,
        IS_NOISE: is_noise,
        BY_CHANCE: by_chance,
        HAS_TINY: is_tiny,
        FOR_MODE: in_mode,
        FOR_CYCLE: is_for_cycle(part.table),
    }
    return pd.DataFrame(columns)


def answers_by(rows: pd.DataFrame, groups: pd.Series) -> pd.Series:
    """For each group of `row_verdicts`: `yes` if any is affected, `no` if none can be."""
    flags = rows[["over", "open"]].groupby(groups, sort=False).any()
    words = np.select([flags["over"], flags["open"]], ["yes", "unclear"], "no")
    return pd.Series(words, flags.index)


def point_verdicts(part: Part, axes: Sequence[str], rows: pd.DataFrame) -> pd.DataFrame:
    """A row a point: its axes, its largest correction, and `yes`, `no` or `unclear`.

    `rows` are its `row_verdicts`. Where no mean has a known error, the correction is NaN.
    """
    rows = rows[~part.gaps["is_helper"]]
    codes = pd.Series(pd.factorize(part.table["point"])[0], part.table.index)[rows.index]
    largest = rows[PERCENT].fillna(-1).groupby(codes, sort=False).idxmax().to_numpy()
    answers = answers_by(rows, codes).to_numpy()
    by_point = rows[[BY_CHANCE, HAS_TINY, FOR_MODE, FOR_CYCLE]].groupby(codes, sort=False).sum()
    by_point[BY_CHANCE] *= answers != "yes"
    # One row that is affected in the long run makes that the point's answer.
    by_point[FOR_MODE] *= ~(rows["over"] & ~rows[FOR_MODE]).groupby(codes, sort=False).any()
    return pd.concat(
        [
            part.table.loc[largest, ["sweep", *axes]].assign(**{ANSWER: answers}),
            rows.loc[largest, [PERCENT, HALF, IS_NOISE]],
            by_point.set_axis(largest),
        ],
        axis=1,
    )
