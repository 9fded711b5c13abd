"""What a verdict on enzyme laws is about, and what complexes do to a mean apart from any noise."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mesokin.study.points import LEFT, LUMPED, UNPACKED
from mesokin.tables.about import About
from mesokin.tables.amounts import gap_in_words, with_units
from mesokin.tables.gaps import RESOLUTION
from mesokin.tables.kinds import FEW_MOLECULES, kind_of
from mesokin.tables.parts import Part
from mesokin.tables.words import at_most, count, row_name, some_of

_HELD = (
    "Apart from noise, complexes hold molecules, as they would in any volume at these "
    "concentrations of enzyme. That moves the rate equations from the published ones (conc_law) by"
)


def _laws_of(reactions: Sequence[str]) -> str:
    return f"law{'s' * (len(reactions) > 1)} of {some_of(reactions)}"


def subject(about: About) -> list[str]:
    """What follows the headline."""
    lumped, unpacked, left = (about.laws.get(each, ()) for each in (LUMPED, UNPACKED, LEFT))
    if lumped:
        return [
            f"That is about the lumped enzyme {_laws_of(lumped)} as written. A real enzyme's "
            "noise differs: add `unpack: true` to the sweep, which turns such laws into steps."
        ]
    rest = f"takes the {_laws_of(left)} as written" if left else ""
    if unpacked:
        return [
            f"That is what noise adds with the {_laws_of(unpacked)} unpacked into steps: the mean "
            "against the steps' own rate equations." + f" It {rest}." * bool(rest)
        ]
    return [f"No law could be unpacked, so that {rest}."] * bool(rest)


def _gaps(part: Part) -> pd.DataFrame:
    """As `gaps_of`, of the steps' rate equations from the published model's."""
    table = part.table
    mean, base = (table[name] * table["omega"] for name in ("conc_re", "conc_law"))
    least = np.maximum(kind_of(table).least_base(table, base), FEW_MOLECULES)
    size = (mean - base).abs() / np.maximum(base.abs(), least)
    own = {"mean": mean, "base": base, "size": size, "slight": base.abs() <= least}
    gaps = part.gaps.assign(**own, half=0.0, source="", resolution=RESOLUTION * (base.abs() + 1))
    return with_units(gaps, part.given)[size.notna() & ~gaps["is_helper"]]


class Complexes:
    def __init__(self, about: About) -> None:
        self._about, self._sizes = about, list[pd.Series]()
        self._largest, self._words = -1.0, ""

    def add(self, part: Part) -> None:
        if not self._about.laws.get(UNPACKED) or (gaps := _gaps(part)).empty:
            return
        self._sizes.append(gaps["size"].groupby(part.table["point"], sort=False).max())
        gap = gaps.loc[index := gaps["size"].idxmax()]
        if gap["size"] > self._largest:
            keys = [*self._about.axes, *kind_of(part.table).keys]
            name = row_name(part.table.loc[index], keys, self._about.units)
            self._largest, self._words = gap["size"], f"{name} is {gap_in_words(gap)}"

    def sentences(self) -> list[str]:
        if not self._sizes:
            return []
        share = self._about.threshold
        if self._largest < share / 100:
            bound = at_most(100 * max(self._largest, RESOLUTION))
            return [f"{_HELD} under {bound}%."]
        sizes = pd.concat(self._sizes)
        over = int((sizes > share).sum())
        where = f" at {over:,} of {count(len(sizes), 'point')}" * (over > 0 and len(sizes) > 1)
        amount = f"{'more than' if over else 'under'} {100 * share:g}%{where}"
        return [f"{_HELD} {amount}. The largest gap: {self._words}."]
