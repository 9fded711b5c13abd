"""How far the rate equations err in a sweep, in words."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mesokin.tables.about import About
from mesokin.tables.gaps import EMRE, PAPER, RANGE, SIMULATION, has_failed, point_verdicts
from mesokin.tables.kinds import kind_of
from mesokin.tables.scales import on_working_scale
from mesokin.tables.words import (
    at_most,
    count,
    digits,
    listed,
    measure,
    quantity,
    row_name,
    show,
    with_unit,
)
from mesokin.theory.enzymes.verdict import LARGEST_CORRECTION

# Past these ratios a percentage is hard to read, and then a factor is too.
_MANY_TIMES, _COUNTLESS_TIMES = 3, 1000
_ABOUT_ZERO = 1e-3


def _with_units(gaps: pd.DataFrame, table: pd.DataFrame) -> pd.DataFrame:
    """With the `unit` that each row is told in, and the factor `to_unit` from the working scale."""
    omega = table["omega"]
    return gaps.assign(
        unit=table["conc_unit"].fillna("").where(omega.isna(), "molecules"),
        to_unit=omega.fillna(1) / on_working_scale(table)["omega"],
    )


def _amount(row: pd.Series) -> str:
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


def _over_all_k1(row: pd.Series) -> str:
    low, high = row["correction_low_percent"], row["correction_high_percent"]
    side = "above" if low >= 0 else "below" if high <= 0 else "from"
    ends = sorted([abs(low), abs(high)]) if side != "from" else [low, high]
    amount = " to ".join(dict.fromkeys(f"{digits(end, 2 + (abs(end) >= 10))}%" for end in ends))
    doubt = ", though theory is doubtful there" * bool(pd.isna(row["conc_best"]))
    return f"over every possible k1, its mean is {amount} {side} theirs{doubt}."


def _limit(rows: pd.DataFrame) -> str:
    """A bound on all these gaps: a share, or an amount where a share would say little."""
    upper = np.maximum(rows["gap"].abs() + rows["half"], rows["resolution"])
    upper = upper.where(rows["half"] > 0, np.maximum(upper, rows["noise"]))
    is_amount = rows["slight"] | (upper > _MANY_TIMES * rows["base"].abs())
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


def _as_theory_has_it(gaps: pd.DataFrame) -> pd.DataFrame:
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


@dataclass
class Effect:
    table: pd.DataFrame
    gaps: pd.DataFrame
    """On the working scale."""
    about: About
    share: float

    def __post_init__(self) -> None:
        self.gaps = _with_units(self.gaps, self.table)

    def sentences(self) -> list[str]:
        # At time 0 every description has the same counts.
        gaps = self.gaps[self.gaps["base"].notna() & (self.table["time"] != 0)]
        measured = gaps[gaps["mean"].notna()]
        is_open = gaps["mean"].isna() | ((gaps["source"] == SIMULATION) & ~gaps["clear"])
        expected = _as_theory_has_it(gaps[is_open])
        best = measured if len(measured) else expected
        lines = self._largest(best, len(gaps))
        if len(measured):
            lines += self._beyond(measured, expected)
        if impossible := int(gaps.loc[is_open, "impossible"].sum()):
            lines.append(
                f"EMRE gives a negative mean in {count(impossible, 'row')}: the noise there is "
                "too large for it, and only a simulation or the master equation can tell."
            )
        if not lines and not has_failed(self.table)[gaps.index].all():
            lines.append("Nothing at hand says how far the rate equations err.")
        return self._affected(gaps, measured) + lines

    def _claim(self, rows: pd.DataFrame) -> str:
        gap = rows.loc[rows["size"].idxmax()]
        row, doubt = self.table.loc[rows["size"].idxmax()], ""
        if gap["source"] == EMRE and abs(gap["gap"]) > LARGEST_CORRECTION * abs(gap["base"]):
            doubt = ", though EMRE is doubtful at that size"
        elif gap["source"] == PAPER and row["failed_conditions"]:
            doubt = ", though the formula's conditions are not all met"
        name = row_name(row, [*self.about.axes, *kind_of(self.table).keys], self.about.units)
        if gap["source"] == RANGE:
            return f"err most for {name}: {_over_all_k1(row)}"
        return f"err most for {name}: by {gap['source']}, its mean is {_amount(gap)}{doubt}."

    def _largest(self, rows: pd.DataFrame, total: int) -> list[str]:
        if rows.empty:
            return []
        clear = rows[rows["clear"]]
        if clear.empty:
            some = f" in {len(rows):,} of {total:,} rows" * (len(rows) < total)
            sources = listed(sorted(rows["source"].unique()))
            return [f"By {sources}, the rate equations err{some} by {_limit(rows)}."]
        start = "As far as is known, the" if len(rows) < total else "The"
        lines = [f"{start} rate equations {self._claim(clear)}"]
        lines += self._critical_volume(clear["size"].idxmax())
        # A share of almost nothing and a share of many molecules are no rivals, so both are given.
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
            lines.append(
                f"In {count(len(noisy), 'other row')} the gap is inside its noise: {_limit(noisy)}."
            )
        if len(larger := expected[expected["clear"] & (expected["size"] > largest)]):
            is_simulated = (measured["source"] == SIMULATION).any()
            where = "the simulation cannot tell" if is_simulated else "no estimate has an error"
            lines.append(f"Where {where}, they {self._claim(larger)}")
        return lines

    def _affected(self, gaps: pd.DataFrame, measured: pd.DataFrame) -> list[str]:
        """The answer, which comes first."""
        if gaps.empty:
            return []
        verdicts, under = point_verdicts(self.table, self.gaps, self.share)
        affected, total = verdicts.index[verdicts == "yes"].tolist(), len(verdicts)
        undecided, under = int((verdicts == "unclear").sum()), under[measured.index]
        tiny = (
            measured["clear"]
            & under
            & (measured["gap"].abs() > self.share * measured["base"].abs())
        )
        aside = ", leaving aside species while they are nearly absent" * bool(tiny.any())
        threshold = f"{100 * self.share:g}%"
        if not affected and not undecided:
            every = f" at all {total:,} points" * (total > 1)
            return [f"Not affected: the rate equations err by under {threshold}{every}{aside}."]
        if affected:
            some = f" at {len(affected):,} of {total:,} points" * (total > 1)
            rest = f"; {undecided:,} {'is' if undecided == 1 else 'are'} undecided" * bool(
                undecided
            )
            return [
                f"Affected: the rate equations err by more than {threshold}{some}{aside}{rest}."
            ]
        some = f" at {undecided:,} of {total:,} points" * (total > 1)
        rest = "; at the others they do not" * (undecided < total)
        return [f"Unclear whether the rate equations err by more than {threshold}{some}{rest}."]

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
