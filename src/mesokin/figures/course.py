"""Time courses: the means, and under them their distance from the rate equations."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure
from matplotlib.patches import Patch
from numpy.typing import NDArray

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

_MOST_POINTS, _MOST_COLUMNS, _MOST_SPECIES, _MOST_RUNS = 4, 6, 4, 20


def _species(top: Axes, bottom: Axes, rows: pd.DataFrame, colour: str) -> None:
    time, base = rows["time"], rows["conc_re"]
    if len(rows) == 1:
        # One time makes no line.
        top.plot(time, base, "_", ms=12, color=colour)
        bottom.plot(time, rows["conc_emre"] - base, "_", ms=12, color=colour)
    top.plot(time, base, LINES["re"], color=colour)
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


def needed_rows(table: pd.DataFrame, every: Sequence[str]) -> pd.DataFrame:
    """Of a part: the points that may be drawn, all ends, and the rows that choose the species."""
    points = [point for most in range(_MOST_POINTS) for point in spread_over(every, most + 1)]
    is_kept = table["point"].isin(points) | (
        table["time"] == table.groupby("point")["time"].transform("max")
    )
    for sizes in _sizes(table):
        is_kept[sizes.groupby(table["species"]).idxmax().to_numpy()] = True
    return table[is_kept]


def _shown(table: pd.DataFrame) -> pd.Index:
    """The species with the largest gaps. Those in several units are compared as shares."""
    gaps, peaks = (sizes.groupby(table["species"], sort=False).max() for sizes in _sizes(table))
    if table["conc_unit"].nunique(dropna=False) > 1:
        gaps = (gaps / peaks).fillna(0)
    return gaps.index[gaps.index.isin(gaps.nlargest(_MOST_SPECIES).index)]


def drawing(data: Data) -> Drawing:
    table, every = data.table, data.table["point"].unique()
    colours = dict(zip(_shown(table), COLOURS, strict=False))
    drawn = table[table["species"].isin(colours)]
    # Only values in one unit share an axis.
    groups = [rows for _, rows in drawn.groupby(drawn["conc_unit"].fillna(""), sort=False)]
    points = spread_over(every, min(_MOST_POINTS, max(_MOST_COLUMNS // len(groups), 1)))
    drawn = drawn[drawn["point"].isin(points)]
    runs = {point: data.extra("trajectories", point) for point in points}
    has_runs = any(single is not None and len(single) for single in runs.values())

    def paint_group(grid: NDArray[np.object_], group: pd.DataFrame) -> None:
        for (top, bottom), point in zip(grid.T, points, strict=True):
            for name, own in group[group["point"] == point].groupby("species", sort=False):
                _species(top, bottom, own, colour := colours[name])
                if (single := runs[point]) is not None:
                    _single_runs(top, single, str(name), data.scale(own.iloc[0]), colour)
            bottom.axhline(0, color=FAINT, lw=0.5, zorder=0)
            top.set_title(data.title(table[table["point"] == point].iloc[0], data.axes))
            bottom.set_xlabel(data.label("time"))
        what = "value" if is_observable(group).any() else "concentration"
        grid[0, 0].set_ylabel(data.value_label("mean " * (not has_runs) + what, group))
        grid[1, 0].set_ylabel(data.value_label("correction", group))

    def paint(part: SubFigure) -> None:
        grid = part.subplots(2, len(groups) * len(points), sharex=True, squeeze=False)
        for columns, group in zip(np.hsplit(grid, len(groups)), groups, strict=True):
            paint_group(columns, group)
        if spans_decades(drawn["time"], 50) and _is_logarithmic(drawn["time"]):
            grid[0, 0].set_xscale("log")
        handles: list[Artist] = []
        if drawn["conc_ssa"].notna().any():
            handles.append(key(marker="o", ms=1.8, ls="", label="simulated mean"))
        if has_runs:
            handles.append(key(lw=0.35, alpha=0.5, label="single runs"))
        if drawn["conc_ssa_low"].notna().any():
            handles.append(Patch(color="#c4c4c4", label=data.simulation))
        if (drawn["conc_ssa"].notna() & drawn["conc_ssa_low"].isna()).any():
            handles.append(key(marker="x", ms=2.5, mew=0.5, ls="", label="no interval"))
        handles += [
            key(ls=LINES[level], label=NAMES[level])
            for level in NAMES
            if drawn[f"conc_{level}"].notna().any()
        ]
        handles += [
            key(color=colour, lw=4, label=f" {data.species_label(name, drawn)}")
            for name, colour in colours.items()
        ]
        grid[0, -1].legend(handles=handles, loc="upper left", bbox_to_anchor=(1.01, 1))
        some = f" ({len(points)} of {len(every):,} points)" * (len(every) > len(points))
        part.suptitle(literal(table["sweep"].iloc[0], 60) + some)

    return Drawing(2.6 + 2.4 * len(groups) * len(points), 4.4, paint)
