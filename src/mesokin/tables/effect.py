"""Where in a sweep the rate equations err most, and by how much, in words."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from mesokin.tables.about import About
from mesokin.tables.amounts import (
    bound_in_words,
    gap_in_words,
    range_over_k1,
    upper_bounds,
    with_units,
)
from mesokin.tables.gaps import EMRE, PAPER, RANGE, SIMULATION
from mesokin.tables.kinds import kind_of
from mesokin.tables.parts import Part, n_rows, standing_for
from mesokin.tables.words import count, listed, row_name, show, with_unit
from mesokin.theory.enzymes.verdict import LARGEST_CORRECTION


def _by_expected_means(gaps: pd.DataFrame) -> pd.DataFrame:
    """The rows with a plausible `expected` mean, as if that were their `mean`."""
    rows = gaps[gaps["expected_size"].notna() & ~gaps["impossible"] & ~gaps["refuted"]]
    gap = rows["expected"] - rows["base"]
    return rows.assign(
        mean=rows["expected"].mask(rows["expected"].between(-rows["resolution"], 0), 0),
        source=rows["theory"],
        half=0.0,
        noise=rows["resolution"],
        gap=gap,
        size=rows["expected_size"],
        clear=gap.abs() > rows["resolution"],
    )


def _leading(rows: pd.DataFrame) -> pd.DataFrame:
    """Those that a sentence may quote, or take its bound from."""
    upper, is_amount = upper_bounds(rows)
    kinds = [rows["source"], rows["unit"], rows["clear"], rows["slight"], is_amount]
    bounds = (upper / rows["base"].abs(), upper * rows["to_unit"])
    reach = rows["size"] + rows["half"] / rows["scale"]
    return standing_for(rows, kinds, [rows["size"], reach, *bounds])


class Leaders(NamedTuple):
    """All that the sentences need of one part."""

    measured: pd.DataFrame
    expected: pd.DataFrame
    """The leading gaps: by means with an error, and by theory where those leave them open."""
    table: pd.DataFrame
    gaps: pd.DataFrame
    """The rows of both."""
    compared: int
    exact: int
    impossible: int
    """Numbers of rows."""


def leaders(part: Part, rows: pd.Series) -> Leaders:
    """Among these of its rows."""
    rows = rows & part.gaps["is_compared"]
    # Where the rate equations are exact, no gap is left to describe.
    is_exact = rows & (part.table["best_method"] == "rate equations")
    gaps = with_units(part.gaps, part.given)[rows & ~is_exact]
    is_open = gaps["mean"].isna() | ((gaps["source"] == SIMULATION) & ~gaps["clear"])
    measured = _leading(gaps[gaps["mean"].notna()])
    expected = _leading(_by_expected_means(gaps[is_open]))
    kept = measured.index.union(expected.index)
    counts = len(gaps), int(is_exact.sum()), int((gaps["impossible"] & is_open).sum())
    return Leaders(measured, expected, part.given.loc[kept], gaps.loc[kept], *counts)


class Effect:
    def __init__(self, parts: Sequence[Leaders], about: About) -> None:
        self._parts, self.about, self.share = parts, about, about.threshold
        self.table = pd.concat(part.table for part in parts)
        self.gaps = pd.concat(part.gaps for part in parts)

    def sentences(self) -> list[str]:
        measured = pd.concat(part.measured for part in self._parts)
        expected = pd.concat(part.expected for part in self._parts)
        best = measured if len(measured) else expected
        lines = self._largest(best, compared := sum(part.compared for part in self._parts))
        if len(measured):
            lines += self._beyond(measured, expected)
        if impossible := sum(part.impossible for part in self._parts):
            lines.append(
                f"EMRE gives a negative mean in {count(impossible, 'row')}: the noise there is "
                "too large for it, and only a simulation or the master equation can tell."
            )
        if exact := sum(part.exact for part in self._parts):
            some = f" in {exact:,} of {exact + compared:,} rows" * bool(compared)
            lines.append(f"The rate equations give the exact mean{some}.")
        return lines

    def _claim(self, rows: pd.DataFrame) -> str:
        """What follows "the rate equations", about the largest gap of these rows."""
        gap = rows.loc[rows["size"].idxmax()]
        row, doubt = self.table.loc[rows["size"].idxmax()], ""
        if gap["source"] == EMRE and abs(gap["gap"]) > LARGEST_CORRECTION * abs(gap["base"]):
            doubt = ", though EMRE is doubtful at that size"
        elif gap["source"] == PAPER and row["failed_conditions"]:
            doubt = ", though the formula's conditions are not all met"
        name = row_name(row, [*self.about.axes, *kind_of(self.table).keys], self.about.units)
        # A mode's mean is "by theory" too.
        if gap["source"] == RANGE and pd.notna(row["correction_low_percent"]):
            return f"err most for {name}: {range_over_k1(row)}"
        return f"err most for {name}: by {gap['source']}, its mean is {gap_in_words(gap)}{doubt}."

    def _largest(self, rows: pd.DataFrame, total: int) -> list[str]:
        if rows.empty:
            return []
        clear, known = rows[rows["clear"]], n_rows(rows)
        if clear.empty:
            some = f" in {known:,} of {total:,} rows" * (known < total)
            sources = listed(sorted(rows["source"].unique()))
            return [f"By {sources}, the rate equations err{some} by {bound_in_words(rows)}."]
        start = "As far as is known, the" if known < total else "The"
        lines = [f"{start} rate equations {self._claim(clear)}"]
        lines += self._critical_volume(clear["size"].idxmax())
        # Shares of almost nothing and of many molecules cannot be compared, so both are given.
        slight = clear.loc[clear["size"].idxmax(), "slight"]
        others = clear[clear["slight"] != slight]
        if slight and len(others):
            lines.append(f"Where they give more, they {self._claim(others)}")
        elif others["size"].max() > self.share:
            lines.append(f"Where they give almost nothing, they {self._claim(others)}")
        return lines

    def _beyond(self, measured: pd.DataFrame, expected: pd.DataFrame) -> list[str]:
        """What may exceed the largest gap that stands out of its noise."""
        lines, noisy = [], measured[~measured["clear"]]
        largest = np.nan_to_num(measured.loc[measured["clear"], "size"].max())
        if largest and (noisy["size"] + noisy["half"] / noisy["scale"]).max() > largest:
            others = count(n_rows(noisy), "other row")
            lines.append(f"In {others} the gap is inside its noise: {bound_in_words(noisy)}.")
        if len(larger := expected[expected["clear"] & (expected["size"] > largest)]):
            is_simulated = (measured["source"] == SIMULATION).any()
            where = "the simulation cannot tell" if is_simulated else "no estimate has an error"
            lines.append(f"Where {where}, they {self._claim(larger)}")
        return lines

    def _critical_volume(self, index: Hashable) -> list[str]:
        row, gap = self.table.loc[index], self.gaps.loc[index]
        unmet = gap["theory"] == PAPER and row["failed_conditions"] and row["verdict"] != "holds"
        if unmet or not np.isfinite(gap["volume_times_size"]):
            return []
        volume = gap["volume_times_size"] / self.share
        verb = "can be" if gap["theory"] == RANGE else "is"
        by = "" if gap["theory"] == RANGE else f"and by {gap['theory']}, "
        return [
            f"At these concentrations {by}that error {verb} above {100 * self.share:g}% "
            f"in any volume {self._volume_under(volume, row)}."
        ]

    def _volume_under(self, volume: float, row: pd.Series) -> str:
        """In a model of several compartments, it says which."""

        def under(size: float) -> str:
            return f"under {with_unit(float(f'{size:.3g}'), self.about.units.get('volume'))}"

        if not (home := show(row.get("critical_compartment"))):
            return under(volume)
        part = row["critical_compartment_volume"] / row["critical_volume"]
        if not part < 1 - 1e-9:
            return f"of {home} {under(volume)}"
        whole = f"a `volume`, of all compartments together, {under(volume)}"
        return f"of {home} {under(volume * part)}, which is {whole}"
