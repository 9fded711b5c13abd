"""A sweep's answer in one line, from its `point_verdicts`."""

from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from mesokin.tables.about import About
from mesokin.tables.answers import IN_MODE, as_answered
from mesokin.tables.kinds import kind_of
from mesokin.tables.parts import Part
from mesokin.tables.undecided import reason
from mesokin.tables.verdicts import ANSWER, BY_CHANCE, FOR_CYCLE, FOR_MODE, HAS_TINY
from mesokin.tables.words import count, going_on, row_name, show, some_of

FIRST_MODE = f"{IN_MODE}, the one that it starts in"
_SCOPES = {FOR_MODE: FIRST_MODE, FOR_CYCLE: "on average over the rate equations' cycle"}
_BY_CHANCE = "Its gap does not stand out of the noise of the whole sweep. "


class Undecided(NamedTuple):
    """Of one part's rows that leave a point without a verdict."""

    species: list[str]
    first: str
    why: str
    """The name of the first such row, and its `reason`."""


def undecided(part: Part, rows: pd.DataFrame, about: About) -> list[Undecided]:
    """`rows` are its `row_verdicts`. Empty if it has no such row."""
    rows = rows[~part.gaps["is_helper"]]
    points = part.table.loc[rows.index, "point"]
    places = rows.index[rows["open"] & ~points.isin(points[rows["over"]])]
    if places.empty:
        return []
    row = as_answered(part.table.loc[places[:1]])
    why = reason(row)
    if rows.loc[places[0], BY_CHANCE]:
        why = _BY_CHANCE + why.partition(". ")[2]
    name = row_name(row.iloc[0], [*about.axes, *kind_of(row).keys], about.units)
    return [Undecided([*part.table.loc[places, "species"].unique()], name, why)]


def _unclear(claim: str, where: str, parts: Sequence[Undecided]) -> str:
    species = some_of([*dict.fromkeys(name for part in parts for name in part.species)])
    _, first, why = parts[0]
    joint = ": " if (species, where) == (first, "") else f"{where}. For {first}, "
    return f"Unclear whether {claim} for {species}{joint}{show(going_on(why))}"


def _scopes(points: pd.DataFrame) -> tuple[str, str]:
    """What the answer holds for: a clause where that is so at all points, and else sentences."""
    numbers = {words: int((points[column] > 0).sum()) for column, words in _SCOPES.items()}
    clause = ", and ".join(words for words, number in numbers.items() if number == len(points))
    sentences = "".join(
        f" At {count(number, 'point')} the answer holds {words}."
        for words, number in numbers.items()
        if 0 < number < len(points)
    )
    return f" {clause}" * bool(clause), sentences


def headline(points: pd.DataFrame, open_rows: Sequence[Undecided], share: float) -> str:
    total, affected = len(points), int((points[ANSWER] == "yes").sum())
    unclear, threshold = int((points[ANSWER] == "unclear").sum()), f"{100 * share:g}%"
    claim = f"the rate equations err by more than {threshold}"
    aside = ", leaving aside species while they are nearly absent" * bool(points[HAS_TINY].any())
    scope, others = _scopes(points)
    if affected:
        some = f" at {affected:,} of {total:,} points" * (total > 1)
        rest = f"; {unclear:,} {'is' if unclear == 1 else 'are'} undecided" * bool(unclear)
        return f"Affected{scope}: {claim}{some}{aside}{rest}.{others}"
    if unclear:
        some = f" at {unclear:,} of {total:,} points" * (total > 1)
        rest = "; at the others they do not" * (unclear < total)
        return _unclear(claim, f"{some}{',' * bool(scope)}{scope}{rest}", open_rows) + others
    every = f" at all {total:,} points" * (total > 1)
    return (
        f"Not affected{scope}: the rate equations err by under {threshold}{every}{aside}.{others}"
    )


def not_counted(points: pd.DataFrame) -> list[str]:
    """Why a row may be affected in the table, and its point not in the headline."""
    if not (rows := int(points[BY_CHANCE].sum())):
        return []
    return [
        f"The table has `affected: yes` in {count(rows, 'row')} of undecided points. That column "
        "takes each interval alone, and among many some miss by chance. A point counts as affected "
        "only by a gap that stands out of the whole sweep's noise, which a longer run would lower."
    ]
