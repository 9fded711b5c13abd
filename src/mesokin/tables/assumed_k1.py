"""What a simulation without k1 assumed, beside the range over every k1."""

import numpy as np
import pandas as pd

from mesokin.study.sources import K_OFF_RATIO
from mesokin.tables.about import About
from mesokin.tables.amounts import range_over_k1
from mesokin.tables.parts import Part
from mesokin.tables.words import count, row_name


class AssumedK1:
    def __init__(self, about: About) -> None:
        self._about = about
        self._widest: list[tuple[float, pd.Series]] = []
        self._spanning = 0

    def add(self, part: Part) -> None:
        if not {"status", "correction_low_percent"} <= {*part.table}:
            return
        rows = part.table[part.table["correction_low_percent"].notna()]
        low, high = rows["correction_low_percent"], rows["correction_high_percent"]
        least, most = np.maximum(low, -high) / 100, np.maximum(-low, high) / 100
        self._spanning += int(
            ((least <= self._about.threshold) & (self._about.threshold < most)).sum()
        )
        self._widest += [(most.max(), rows.loc[most.idxmax()])] if len(rows) else []

    def sentences(self) -> list[str]:
        if not self._widest:
            return []
        _, row = max(self._widest, key=lambda pair: pair[0])
        name = row_name(row, self._about.axes, self._about.units)
        assumed = (
            f"k1 is not given, and the simulation assumes k_off = {K_OFF_RATIO} k_cat. "
            f"By theory, the rate equations can err most for {name}: {range_over_k1(row)}"
        )
        spanning = (
            f"In {count(self._spanning, 'row')} the range over k1 spans the threshold, so the "
            "verdict there holds only for the assumed k_off. To settle it, add `k1`."
        )
        return [assumed, spanning] if self._spanning else [assumed]
