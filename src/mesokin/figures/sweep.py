"""Any sweep: a steady state's correction against its axes, or else a time course."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import SubFigure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from mesokin.figures import course, sample
from mesokin.figures.style import (
    COLOURS,
    LINES,
    MODE,
    NAMES,
    Data,
    Drawing,
    LineStyle,
    has_names,
    is_number,
    key,
    literal,
    measured,
    name_ticks,
    panel_grid,
    panels,
    say,
    scale_x,
    spans_decades,
)
from mesokin.study.points import CASE
from mesokin.tables.about import about_sweep
from mesokin.tables.gaps import (
    LARGEST_PERCENT,
    RESOLUTION,
    gaps_of,
    has_failed,
    sizes,
)
from mesokin.tables.kinds import is_numerical
from mesokin.tables.scales import base_of, is_observable, shared_unit
from mesokin.tables.words import some_of

_CORRECTION = "mean above the rate equations [%]"
_MOST_PANELS, _MOST_TICKS, _MOST_NAMES, _MOST_MARKERS = 12, 8, 24, 200
# A column of our own, under a name that no axis can have.
_SIZE = "gap size"
_ENDS = ("", "_low", "_high")
_RESULTS = ["ssa", "best", "mode"]
_MARKERS = {"mqssa": "o", "emre": "_", "re": "_"}
_EXACT: LineStyle = {"ls": "", "marker": "s", "mfc": "none", "ms": 6.5, "mew": 0.7}
_BEST = {"fmt": "D", "mfc": "white", "ms": 3.5}
_MODE = {"fmt": "^", "mfc": "white", "ms": 4.5}
_ABSENT: LineStyle = {"ls": "", "marker": "x", "ms": 4.5, "clip_on": False, "in_layout": False}


def _worst_rows(table: pd.DataFrame) -> pd.DataFrame:
    is_helper = table["species"].isin(about_sweep(table).helpers)
    return table.loc[
        table[_SIZE].mask(is_helper, -np.inf).groupby(table["point"], sort=False).idxmax()
    ]


def _worst_species(data: Data, most: int) -> list[str]:
    return data.foremost(data.table.groupby("species", sort=False)[_SIZE].max(), most)


def _one_row_a_point(data: Data) -> tuple[pd.DataFrame, str]:
    """With the words for them. Means, unlike shares, compare only within one species."""
    table = data.table
    if _has_percents(rows := _worst_rows(table)):
        names = [literal(name, 16) for name in table["species"].unique()]
        among = f" of {some_of(names)}" if data.is_chosen and len(names) > 1 else " species"
        return rows, f"the most affected{among}{data.not_counted()}"
    species = _worst_species(data, 1)
    return table[table["species"].isin(species)], literal(species[0]) + data.left_out(species)


def _has_percents(table: pd.DataFrame) -> bool:
    """False if some mean has no rate equations to be a share of."""
    means = table["conc_ssa"].fillna(table["conc_cme"])
    base = table["conc_re"].where((table["count_re"].abs() > RESOLUTION) | ~is_numerical(table))
    return bool(((100 * means / base).abs() < LARGEST_PERCENT)[means.notna()].all())


def _values(table: pd.DataFrame, in_percent: bool) -> pd.DataFrame:
    """What is drawn, for each level: corrections, or else the means themselves."""
    levels = ["cme", "ssa", "ssa_low", "ssa_high", *(["mqssa", "emre"] if in_percent else ["re"])]
    values = pd.DataFrame({level: table[f"conc_{level}"] for level in levels})
    # Where nothing exact was found, the best theory stands in, with its error.
    best = table["conc_best"].where(table["conc_ssa"].isna() & table["conc_cme"].isna())
    mode = table.reindex(columns=["conc_mode", "conc_mode_error"])
    for end, sign in zip(_ENDS, (0, -1, 1), strict=True):
        values[f"best{end}"] = best + sign * table["conc_best_error"]
        values[f"mode{end}"] = mode["conc_mode"] + sign * mode["conc_mode_error"]
    if not in_percent:
        return values
    base = table["conc_re"].where(table["conc_re"] != 0)
    values = 100 * values.sub(base, axis=0).div(base.abs(), axis=0)
    least = np.where(is_observable(table), -LARGEST_PERCENT, -100)
    # A theory that has broken down would flatten all else.
    for level in ("mqssa", "emre"):
        values[level] = values[level].where(values[level].between(least, LARGEST_PERCENT))
    return values.mask(values.abs() < 1e-7, 0.0)


def _levels(values: pd.Series) -> list[object]:
    return sorted(values.unique()) if is_number(values) else list(values.unique())


def _series(axes: Axes, where: pd.Series, values: pd.DataFrame, named: bool, colour: str) -> None:
    for level in values.columns.intersection(list(LINES)):
        axes.plot(where, values[level], color=colour, **_theory_style(level, named))
        # A value with no neighbour makes no line.
        is_alone = values[level].notna() & values[level].shift().isna()
        if not named and (is_alone := is_alone & values[level].shift(-1).isna()).any():
            alone = where[is_alone], values.loc[is_alone, level]
            axes.plot(*alone, color=colour, **_theory_style(level, True))
    few = values.iloc[:: 1 + len(values) // _MOST_MARKERS]
    axes.plot(where[few.index], few["cme"], color=colour, **_EXACT)
    for level, style in (("ssa", {}), ("best", _BEST), ("mode", _MODE)):
        found = few[few[level].notna()]
        ends = (found[f"{level}{end}"] for end in _ENDS)
        measured(axes, where[found.index], *ends, color=colour, **style)
    absent = few.index[few[_RESULTS].isna().all(axis=1)]
    # On the axis itself, where they stand for no value.
    foot = axes.get_xaxis_transform()
    axes.plot(where[absent], np.zeros(len(absent)), color=colour, transform=foot, **_ABSENT)


def _theory_style(level: str, named: bool) -> LineStyle:
    symbol: LineStyle = {"ls": "", "marker": _MARKERS[level], "mfc": "none", "ms": 9}
    return symbol if named else {"ls": LINES[level]}


def _keys(data: Data, values: pd.DataFrame, named: bool) -> list[Line2D]:
    known = values.notna().any()
    handles = [key(label=NAMES[n], **_theory_style(n, named)) for n in LINES if known.get(n)]
    if known["cme"]:
        handles.append(key(label="master equation", **_EXACT))
    if known["ssa"]:
        handles.append(key(label=data.simulation, marker="o", ls=""))
    if known["best"]:
        handles.append(key(label="best theory, with its error", marker="D", mfc="white", ls=""))
    if known["mode"]:
        handles.append(key(label=MODE, marker="^", mfc="white", ls=""))
    if values[_RESULTS].isna().all(axis=1).any():
        handles.append(key(label="no result", **_ABSENT))
    return handles


def _lines(axes: Axes, data: Data, table: pd.DataFrame, x: str, series: str | None) -> None:
    """Theory as lines and simulation as points, with one colour for each value of `series`."""
    named, levels = not is_number(table[x]), _levels(table[x])
    in_percent = _has_percents(table)
    values = _values(table, in_percent)
    groups = list(table.groupby(series, sort=is_number(table[series]))) if series else [("", table)]
    # Under one name, the series stand side by side.
    shifts = 0.12 * (np.arange(len(COLOURS)) - (min(len(groups), len(COLOURS)) - 1) / 2)
    for (_, rows), colour, shift in zip(groups, COLOURS, shifts, strict=False):
        rows = rows if named else rows.sort_values(x)
        where = (
            rows[x].map({level: i + shift for i, level in enumerate(levels)}) if named else rows[x]
        )
        _series(axes, where, values.loc[rows.index], named, colour)
    drawn_rows = [index for _, rows in groups[: len(COLOURS)] for index in rows.index]
    handles = _keys(data, values.loc[drawn_rows], named)
    shown = table.loc[drawn_rows]
    # Means, unlike shares, have units.
    naming = partial(literal, most=24) if in_percent else partial(data.species_label, rows=shown)
    handles += [
        key(color=c, lw=4, label=f" {naming(name) if series == 'species' else literal(name, 24)}")
        for (name, _), c in zip(groups, COLOURS, strict=False)
        if series
    ]
    title = data.label(series) if series and series not in ("species", CASE) else None
    axes.legend(
        handles=handles, loc="upper left", bbox_to_anchor=(1.01, 1), title=title, alignment="left"
    )
    label = _CORRECTION if in_percent else data.value_label("mean", shown)
    axes.set(xlabel=data.label(x), ylabel=label)
    if named:
        if x == "species" and not in_percent and shared_unit(shown, data.units) is None:
            units = dict(zip(shown["species"], shown["conc_unit"].fillna(""), strict=True))
            levels = [f"{name} [{units[name]}]" if units[name] else name for name in levels]
        name_ticks(axes.xaxis, levels, most=_MOST_NAMES)
        axes.set_xlim(-0.5, len(levels) - 0.5)
    elif x == "step" or (x == "N" and not spans_decades(table[x], 9.5)):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    else:
        scale_x(axes, table[x], 9.5)
    drawn = values.filter(regex="^[a-z]+$").stack().dropna()
    if drawn.empty:
        say(axes, "no mean to show:\nthe table's status and note say why")
        axes.set_yticks([])
    elif spans_decades(drawn):
        axes.set_yscale("log")
    else:
        axes.axhline(0, color="#bbbbbb", lw=0.5, zorder=0)


def _one_panel(data: Data, part: SubFigure) -> None:
    table, axes = data.table, part.subplots()
    axes.set_title(literal(table["sweep"].iloc[0], 60))
    if not data.axes:
        if len(table) > _MOST_TICKS and not has_names(table):
            return _lines(axes, data, table, "step", None)
        if len(table) > _MOST_NAMES:
            axes.set_title(f"{axes.get_title()}: the {_MOST_NAMES} most affected of {len(table):,}")
        kept = table.loc[table[_SIZE].nlargest(_MOST_NAMES).index.sort_values()]
        return _lines(axes, data, kept, "species", None)
    worst = _worst_species(data, len(COLOURS))
    if table["species"].nunique() > len(COLOURS) and data.axes == ["N"]:
        axes.set_title(f"{axes.get_title()}: the most affected species")
        return _lines(axes, data, _worst_rows(table), "N", None)
    axes.set_title(axes.get_title() + data.left_out(worst))
    return _lines(axes, data, table[table["species"].isin(worst)], data.axes[0], "species")


def _write_cells(axes: Axes, cells: NDArray[np.float64], norm: Normalize) -> None:
    for (i, j), value in np.ndenumerate(cells):
        text = "x" if np.isnan(value) else literal(float(f"{value:.2g}"))
        shade = "white" if value > 0 and norm(value) < 0.55 else "black"
        axes.text(j + 0.5, i + 0.5, text, ha="center", va="center", fontsize=6.5, color=shade)


def _heat_maps(data: Data, x: str, y: str, others: list[str], part: SubFigure) -> None:
    table, subject = _one_row_a_point(data)
    in_percent = _has_percents(table)
    levels = _values(table, in_percent)
    values = levels["ssa"].fillna(levels["best"])
    if (values.isna() & levels["mode"].notna()).any():
        subject += f"\nwhere the long run is unknown, {MODE}"
    values = values.fillna(levels["mode"]).abs()
    by = "" if levels[["best", "mode"]].notna().any(axis=None) else "simulated "
    norm = (
        LogNorm(values.min(), values.max())
        if spans_decades(values)
        else Normalize(0, np.fmax(values.max(), 1e-6))
    )
    groups = list(table.groupby(others, sort=False)) if others else [((), table)]
    columns, rows = _levels(table[x]), _levels(table[y])
    all_axes = panels(part, min(len(groups), _MOST_PANELS), sharey=True)
    for axes, (_, group) in zip(all_axes, groups, strict=False):
        largest = values[group.index].groupby([group[y], group[x]]).max()
        cells = largest.unstack().reindex(index=rows, columns=columns).to_numpy(float)
        mesh = axes.pcolormesh(cells, norm=norm, cmap="viridis", rasterized=cells.size > 400)
        if len(columns) <= 7 and len(rows) <= 10:
            _write_cells(axes, cells, norm)
        name_ticks(axes.xaxis, columns, 0.5)
        name_ticks(axes.yaxis, rows, 0.5)
        axes.set(xlabel=data.label(x), title=data.title(group.iloc[0], others), facecolor="#dddddd")
        axes.set_ylabel(data.label(y) if axes.get_subplotspec().is_first_col() else "")  # type: ignore[union-attr]
    error = f"{by}error of the rate equations [%]"
    label = error if in_percent else data.value_label(f"{by}mean", table)
    part.colorbar(mesh, ax=all_axes, label=label, aspect=25)
    left_out = f" (the first {_MOST_PANELS} of {len(groups):,} panels)" * (
        len(groups) > _MOST_PANELS
    )
    grey = "\ngrey: no result" if values.isna().any() else ""
    part.suptitle(f"{literal(table['sweep'].iloc[0])}: {subject}{left_out}{grey}")


def drawing(data: Data) -> Drawing:
    sampled = {a: scale for a, scale in about_sweep(data.table).sampled.items() if a in data.axes}
    if sampled:
        return sample.drawing(data, sampled)
    if data.row_keys:
        return course.drawing(data)
    gaps = gaps_of(data.table)
    table = data.table.assign(**{_SIZE: sizes(gaps)})
    table = table.assign(conc_re=(base := base_of(table)), count_re=base * table["omega"])
    # Where a check failed, it may be the master equation that is wrong.
    table["conc_cme"] = table["conc_cme"].mask(has_failed(table))
    # Alone in a network that did not mix, EMRE would be taken for the answer.
    stands = gaps["expected"].notna() | table["conc_cme"].notna()
    table["conc_emre"] = table["conc_emre"].where(stands)
    data = data._replace(table=table)
    if len(data.axes) < 2:
        return Drawing(5.4, 3, partial(_one_panel, data))
    x, y, *others = sorted(data.axes, key=lambda axis: -table[axis].nunique())
    if x == CASE and not others and table[CASE].nunique() <= len(COLOURS):
        x, y = y, x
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
        _lines(right.subplots(), data, _one_row_a_point(data)[0], x, y)

    return Drawing(8.6, 3.1, paint)
