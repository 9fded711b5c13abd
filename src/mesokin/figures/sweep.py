"""Any steady-state sweep: its correction against its axes."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import SubFigure
from matplotlib.ticker import MaxNLocator

from mesokin.figures.style import (
    COLOURS,
    LINES,
    NAMES,
    Data,
    Drawing,
    key,
    literal,
    measured,
    panel_grid,
    panels,
    say,
)

_CORRECTION = "mean above the rate equations [%]"
_MOST_PANELS, _MOST_TICKS, _MOST_MARKERS = 12, 8, 200


def _sizes(table: pd.DataFrame) -> pd.Series:
    """How large each row's correction is, by the best description at hand."""
    trusted = table["correction_ssa_percent"].where(table["conc_ssa_se"].notna())
    return (
        trusted.fillna(table["correction_emre_percent"])
        .fillna(table["correction_mqssa_percent"])
        .abs()
        .fillna(-1)
    )


def _worst_rows(table: pd.DataFrame) -> pd.DataFrame:
    return table.loc[_sizes(table).groupby(table["point"], sort=False).idxmax()]


def _is_number(values: pd.Series) -> bool:
    return pd.api.types.is_numeric_dtype(values)


def _levels(values: pd.Series) -> list[object]:
    return sorted(values.unique()) if _is_number(values) else list(values.unique())


def _spans_decades(values: pd.Series, factor: float = 30) -> bool:
    return bool(values.min() > 0 and values.max() > factor * values.min())


def _ticks(axis: Any, levels: list[object], offset: float = 0) -> None:
    shown = range(0, len(levels), -(-len(levels) // _MOST_TICKS))
    texts = [
        literal(float(f"{v:.3g}") if isinstance(v, float) else v, 18) for v in levels[:: shown.step]
    ]
    crowded = axis.axis_name == "x" and sum(map(len, texts)) > 26
    slant = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
    axis.set_ticks([index + offset for index in shown], texts, **slant)


def _lines(axes: Axes, data: Data, table: pd.DataFrame, x: str, series: str | None) -> None:
    """Theory as lines and simulation as points, with one colour for each value of `series`."""
    named, levels = not _is_number(table[x]), _levels(table[x])
    groups = (
        list(table.groupby(series, sort=_is_number(table[series]))) if series else [("", table)]
    )
    handles = []
    for (name, rows), colour in zip(groups, COLOURS, strict=False):
        rows = rows if named else rows.sort_values(x)
        where = rows[x].map({level: i for i, level in enumerate(levels)}) if named else rows[x]
        for level, marker in (("mqssa", "o"), ("emre", "_")):
            style = (
                {"ls": "", "marker": marker, "mfc": "none", "ms": 8}
                if named
                else {"ls": LINES[level]}
            )
            axes.plot(where, rows[f"correction_{level}_percent"], color=colour, **style)
            if name == groups[0][0] and table[f"conc_{level}"].notna().any():
                handles.append(key(label=NAMES[level], **style))
        rows = rows[rows["conc_ssa_se"].notna()].iloc[:: 1 + len(rows) // _MOST_MARKERS]
        ends = (
            100 * (rows[f"conc_ssa{end}"] / rows["conc_re"] - 1) for end in ("", "_low", "_high")
        )
        measured(axes, where[rows.index], *ends, color=colour)
    handles.append(key(label=data.simulation, marker="o", ls=""))
    handles += [
        key(color=c, lw=4, label=f" {literal(name, 24)}")
        for (name, _), c in zip(groups, COLOURS, strict=False)
        if series
    ]
    title = data.label(series) if series and series != "species" else None
    axes.legend(
        handles=handles, loc="upper left", bbox_to_anchor=(1.01, 1), title=title, alignment="left"
    )
    axes.set(xlabel=data.label(x), ylabel=_CORRECTION)
    if named:
        _ticks(axes.xaxis, levels)
        axes.set_xlim(-0.5, len(levels) - 0.5)
    elif _spans_decades(table[x], 9.5) and x != "step":
        axes.set_xscale("log")
    elif x in ("N", "step"):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    percents = table.filter(like="correction_").stack().dropna()
    if percents.empty:
        say(axes, "no steady-state mean")
    elif _spans_decades(percents):
        axes.set_yscale("log")
    else:
        axes.axhline(0, color="#bbbbbb", lw=0.5, zorder=0)


def _one_panel(data: Data, part: SubFigure) -> None:
    table, axes = data.table, part.subplots()
    axes.set_title(literal(table["sweep"].iloc[0], 60))
    if not data.axes:
        many = len(table) > _MOST_TICKS and table["step"].notna().all()
        kept = table if many else table.loc[_sizes(table).nlargest(_MOST_TICKS).index.sort_values()]
        return _lines(axes, data, kept, "step" if many else "species", None)
    worst = _sizes(table).groupby(table["species"], sort=False).max().nlargest(len(COLOURS)).index
    if table["species"].nunique() > len(COLOURS) and data.axes == ["N"]:
        axes.set_title(f"{axes.get_title()}: the most affected species")
        return _lines(axes, data, _worst_rows(table), "N", None)
    return _lines(axes, data, table[table["species"].isin(worst)], data.axes[0], "species")


def _heat_maps(data: Data, x: str, y: str, others: list[str], part: SubFigure) -> None:
    table = _worst_rows(data.table)
    values = table["correction_ssa_percent"].where(table["conc_ssa_se"].notna()).abs()
    norm = (
        LogNorm(values.min(), values.max())
        if _spans_decades(values)
        else Normalize(0, np.fmax(values.max(), 1e-6))
    )
    groups = list(table.groupby(others, sort=False)) if others else [((), table)]
    columns, rows = _levels(table[x]), _levels(table[y])
    all_axes = panels(part, min(len(groups), _MOST_PANELS), sharey=True)
    for axes, (_, group) in zip(all_axes, groups, strict=False):
        cells = (
            values[group.index]
            .groupby([group[y], group[x]])
            .max()
            .unstack()
            .reindex(index=rows, columns=columns)
        )
        mesh = axes.pcolormesh(
            cells.to_numpy(float), norm=norm, cmap="viridis", rasterized=cells.size > 400
        )
        if len(columns) <= 7 and len(rows) <= 10:
            for (i, j), value in np.ndenumerate(cells.to_numpy(float)):
                shade = "white" if value > 0 and norm(value) < 0.55 else "black"
                axes.text(
                    j + 0.5,
                    i + 0.5,
                    literal(float(f"{value:.2g}")),
                    ha="center",
                    va="center",
                    fontsize=6.5,
                    color=shade,
                )
        _ticks(axes.xaxis, columns, 0.5)
        _ticks(axes.yaxis, rows, 0.5)
        axes.set(xlabel=data.label(x), title=data.title(group.iloc[0], others), facecolor="#dddddd")
        axes.set_ylabel(data.label(y) if axes.get_subplotspec().is_first_col() else "")  # type: ignore[union-attr]
    part.colorbar(mesh, ax=all_axes, label="simulated error of the rate equations [%]", aspect=25)
    left_out = f" (the first {_MOST_PANELS} of {len(groups):,} panels)" * (
        len(groups) > _MOST_PANELS
    )
    part.suptitle(f"{literal(table['sweep'].iloc[0])}: the most affected species{left_out}")


def drawing(data: Data) -> Drawing:
    if len(data.axes) < 2:
        return Drawing(5.4, 3, partial(_one_panel, data))
    table = data.table
    x, y, *others = sorted(data.axes, key=lambda axis: -table[axis].nunique())
    heat_maps = partial(_heat_maps, data, x, y, others)
    if others or table[y].nunique() > len(COLOURS):
        rows, columns = panel_grid(
            min(len(table.drop_duplicates(others)), _MOST_PANELS) if others else 1
        )
        return Drawing(1.6 + 2.2 * columns + 0.8 * (columns == 1), 0.7 + 2.2 * rows, heat_maps)

    def paint(part: SubFigure) -> None:
        left, right = part.subfigures(1, 2, width_ratios=(4, 4.6), squeeze=False)[0]
        heat_maps(left)
        right.suptitle("beside the theories")
        _lines(right.subplots(), data, _worst_rows(table), x, y)

    return Drawing(8.6, 3.1, paint)
