"""The rows that a figure needs. Those of a large sample or time course are few of its table's."""

from collections.abc import Iterator

import pandas as pd

from mesokin.figures import course
from mesokin.tables.about import described
from mesokin.tables.gaps import results_only
from mesokin.tables.kinds import kind_of
from mesokin.tables.parts import Parts
from mesokin.tables.scales import on_working_scale
from mesokin.tables.verdicts import point_verdicts, row_verdicts

_OF_FEW_COURSES = ("sweep", "means", "course", "distribution")


def _rows(kind: str, parts: Parts) -> Iterator[pd.DataFrame]:
    axes = parts.about.axes
    if kind == "sweep" and parts.about.sampled.keys() & axes:
        for part in parts:
            yield point_verdicts(part, axes, row_verdicts(part, parts.about.threshold))
        return
    for given in parts.tables():
        table = results_only(on_working_scale(given))
        if kind_of(table).keys and kind == "means" and axes:
            yield table[course.is_last(table)]
        elif kind_of(table).keys and kind in _OF_FEW_COURSES:
            yield course.needed_rows(table, parts.points)
        else:
            yield table


def rows_to_draw(kind: str, parts: Parts) -> pd.DataFrame:
    """On the working scale, and with only the simulated means that are results."""
    table = pd.concat(_rows(kind, parts))
    return described(table, {table["sweep"].iloc[0]: parts.about})
