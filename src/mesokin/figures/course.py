"""Time courses: the means, and under them their distance from the rate equations."""

import math
from collections.abc import Sequence
from itertools import zip_longest

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure
from matplotlib.patches import Patch

from mesokin.figures.style import (
    COLOURS,
    FAINT,
    LINES,
    NAMES,
    Data,
    Drawing,
    key,
    literal,
    spans_decades,
)
from mesokin.study.points import spread_over
from mesokin.tables.scales import is_observable

_MOST_POINTS, _COLUMNS, _MOST_CHOSEN, _MOST_RUNS = 4, 4, 12, 20
_LONGEST_LABEL = 24


def _species(top: Axes, bottom: Axes, rows: pd.DataFrame, colour: str) -> None:
    time, base = rows["time"], rows["conc_re"]
    if len(rows) == 1:
        # One time makes no line.
        top.plot(time, base, "_", ms=12, color=colour)
        bottom.plot(time, rows["conc_emre"] - base, "_", ms=12, color=colour)
    top.plot(time, base, LINES["re"], color=colour)
    top.plot(time, rows["conc_law"], LINES["law"], color=colour, lw=0.8)
    top.plot(time, rows["conc_ssa"], "o", ms=1.8, color=colour, markevery=1 + len(rows) // 60)
    bottom.plot(time, rows["conc_emre"] - base, LINES["emre"], color=colour)
    # The paper's correction belongs to its own reduced equations.
    bottom.plot(time, rows["conc_mqssa"] - rows["conc_qssa"], LINES["mqssa"], color=colour, lw=0.8)
    top.plot(time, rows["conc_mqssa"], LINES["mqssa"], color=colour, lw=0.8)
    # A band breaks at rows that have no interval, and would not show one that stands alone.
    given = rows["conc_ssa_low"].notna()
    alone = given & ~given.shift(1, fill_value=False) & ~given.shift(-1, fill_value=False)
    bare = rows["conc_ssa"].notna() & ~given
    bottom.plot(time[bare], (rows["conc_ssa"] - base)[bare], "x", ms=2.5, mew=0.5, color=colour)
    for axes, less in ((top, 0), (bottom, base)):
        low, high = rows["conc_ssa_low"] - less, rows["conc_ssa_high"] - less
        axes.fill_between(time, low, high, color=colour, alpha=0.25, lw=0)
        axes.vlines(time[alone], low[alone], high[alone], color=colour, alpha=0.25, lw=2)


def _is_logarithmic(times: pd.Series) -> bool:
    """Whether a linear axis would crowd most of them into its start."""
    return bool(times.median() < times.max() / 5)


def _single_runs(axes: Axes, runs: pd.DataFrame, species: str, scale: float, colour: str) -> None:
    """A run is known at the output times alone, so its line only joins those."""
    runs = runs[(runs["species"] == species) & (runs["replica"] < _MOST_RUNS)]
    if len(runs):
        paths = runs.pivot(index="time", columns="replica", values="count") / scale
        axes.plot(paths.index, paths.to_numpy(), color=colour, lw=0.35, alpha=0.3, zorder=0.5)


def _sizes(table: pd.DataFrame) -> list[pd.Series]:
    """Of each row's gap, and of its mean."""
    mean = table["conc_ssa"].fillna(table["conc_emre"])
    return [values.abs().fillna(0) for values in (mean - table["conc_re"], mean)]


def is_last(table: pd.DataFrame) -> pd.Series:
    return table["time"] == table.groupby("point")["time"].transform("max")


def needed_rows(table: pd.DataFrame, every: Sequence[str]) -> pd.DataFrame:
    """Of a part: the points that may be drawn, all ends, and the rows that choose the species."""
    is_kept = table["point"].isin(spread_over(every, _MOST_POINTS)) | is_last(table)
    for sizes in _sizes(table):
        is_kept[sizes.groupby(table["species"]).idxmax().to_numpy()] = True
    return table[is_kept]


def _shown(data: Data, drawn: pd.DataFrame) -> list[str]:
    """Those under `observe`, or else those whose gaps are the largest shares of their peaks."""
    table = data.table[data.table["species"].isin(drawn["species"])]
    gaps, means = _sizes(table)
    # A share of less than a molecule says little.
    scales = np.fmax(means, 1 / table["omega"])
    gaps, peaks = (each.groupby(table["species"], sort=False).max() for each in (gaps, scales))
    return data.foremost(gaps / peaks, _MOST_CHOSEN if data.is_chosen else _COLUMNS)


def _keys(data: Data, drawn: pd.DataFrame, has_runs: bool) -> list[Artist]:
    handles: list[Artist] = []
    if drawn["conc_ssa"].notna().any():
        handles.append(key(marker="o", ms=1.8, ls="", label="simulated mean"))
    if has_runs:
        handles.append(key(lw=0.35, alpha=0.5, label="single runs"))
    if drawn["conc_ssa_low"].notna().any():
        handles.append(Patch(color="#c4c4c4", label=data.simulation))
    if (drawn["conc_ssa"].notna() & drawn["conc_ssa_low"].isna()).any():
        handles.append(key(marker="x", ms=2.5, mew=0.5, ls="", label="no interval"))
    known = [level for level in NAMES if drawn[f"conc_{level}"].notna().any()]
    return handles + [key(ls=LINES[level], label=NAMES[level]) for level in known]


def drawing(data: Data) -> Drawing:
    """Each species has its own pair of panels, and each point its colour."""
    every = data.table["point"].unique()
    colours = dict(zip(spread_over(every, _MOST_POINTS), COLOURS, strict=False))
    drawn = data.table[data.table["point"].isin(colours)]
    species = _shown(data, drawn)
    drawn = drawn[drawn["species"].isin(species)]
    runs = {point: data.extra("trajectories", point) for point in colours}
    has_runs = any(single is not None and len(single) for single in runs.values())
    bands = math.ceil(len(species) / _COLUMNS)
    columns = math.ceil(len(species) / bands)

    def label(name: str, rows: pd.DataFrame) -> str:
        text = data.value_label(name, rows)
        return text if len(text) <= _LONGEST_LABEL else text.replace(" [", "\n[", 1)

    def paint_species(top: Axes, bottom: Axes, name: str) -> None:
        rows = drawn[drawn["species"] == name]
        for point, own in rows.groupby("point", sort=False):
            _species(top, bottom, own, colour := colours[point])
            if (single := runs[point]) is not None:
                _single_runs(top, single, name, data.scale(own.iloc[0]), colour)
        bottom.axhline(0, color=FAINT, lw=0.5, zorder=0)
        what = "mean " * (not has_runs) + (
            "value" if is_observable(rows).any() else "concentration"
        )
        top.set(title=literal(name, 30), ylabel=label(what, rows))
        bottom.set(xlabel=data.label("time"), ylabel=label("correction", rows))
        bottom.tick_params(labelbottom=True)

    def paint(part: SubFigure) -> None:
        grid = part.subplots(2 * bands, columns, sharex=True, squeeze=False)
        for top, bottom, name in zip_longest(grid[::2].flat, grid[1::2].flat, species):
            if name is None:
                top.remove()
                bottom.remove()
            else:
                paint_species(top, bottom, name)
        if spans_decades(drawn["time"], 50) and _is_logarithmic(drawn["time"]):
            grid[0, 0].set_xscale("log")
        handles = _keys(data, drawn, has_runs)
        for _, row in drawn.drop_duplicates("point").iterrows() if data.axes else ():
            handles.append(key(colours[row["point"]], lw=4, label=f" {data.title(row, data.axes)}"))
        part.legend(handles=handles, loc="outside right center")
        some = f" ({len(colours)} of {len(every):,} points)" * (len(every) > len(colours))
        part.suptitle(literal(drawn["sweep"].iloc[0], 60) + some + data.left_out(species))

    return Drawing(2.4 + 2.5 * columns, 0.7 + 3.7 * bands, paint)
