"""The means themselves against an axis, as in a dose-response curve. Each species has a panel."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure
from matplotlib.lines import Line2D

from mesokin.figures import course
from mesokin.figures.style import (
    COLOURS,
    LINES,
    MODE,
    NAMES,
    Data,
    Drawing,
    LineStyle,
    is_number,
    key,
    literal,
    measured,
    name_ticks,
    panel_grid,
    panels,
    say,
    scale_x,
)
from mesokin.study.points import spread_over
from mesokin.tables.about import about_sweep
from mesokin.tables.answers import as_answered, is_for_mode
from mesokin.tables.gaps import SIMULATION
from mesokin.tables.words import with_unit

_MOST_SPECIES, _MOST_CHOSEN, _MOST_MARKERS = 6, 12, 200
# Columns of our own, under names that no axis can have.
_SOURCE, _PLACE = "source of the mean", "place on the axis"
_BASES = {"re": "_", "law": "+"}
"""The levels of rate equations, each with its marker where it makes no curve."""
_MARKERS: dict[str, tuple[str, str | None]] = {
    "simulation, with its interval": ("o", None),
    "best theory, with its error": ("D", "white"),
    MODE: ("^", "white"),
}


def _answered(table: pd.DataFrame) -> pd.DataFrame:
    simulated, theory, mode = _MARKERS
    source = pd.Series(theory, table.index).mask(table["best_method"] == SIMULATION, simulated)
    return as_answered(table).assign(**{_SOURCE: source.mask(is_for_mode(table), mode)})


def _species(data: Data, table: pd.DataFrame) -> list[str]:
    """Those that change most."""
    means = table["conc_best"].fillna(table["conc_re"]).groupby(table["species"], sort=False)
    low, high = means.min(), means.max()
    changes = (high - low) / (high.abs() + low.abs())
    return data.foremost(changes, _MOST_CHOSEN if data.is_chosen else _MOST_SPECIES)


def _base_style(is_curve: bool, level: str) -> LineStyle:
    return {"ls": LINES[level]} if is_curve else {"ls": "", "marker": _BASES[level], "ms": 9}


def _series(axes: Axes, rows: pd.DataFrame, colour: str, is_curve: bool, size: float) -> None:
    rows = rows.sort_values(_PLACE)
    few = rows.iloc[:: 1 + len(rows) // _MOST_MARKERS]
    bases = rows if is_curve else few
    for level in (level for level in _BASES if rows[f"conc_{level}"].count()):
        style = _base_style(is_curve, level)
        axes.plot(bases[_PLACE], bases[f"conc_{level}"], color=colour, **style)
    for source, own in few[few["conc_best"].notna()].groupby(_SOURCE):
        mean, error = own["conc_best"], own["conc_best_error"]
        marker, fill = _MARKERS[str(source)]
        ends = mean - error, mean + error
        measured(axes, own[_PLACE], mean, *ends, color=colour, fmt=marker, mfc=fill, ms=size)


def _keys(table: pd.DataFrame, is_curve: bool) -> list[Line2D]:
    sources = set(table.loc[table["conc_best"].notna(), _SOURCE])
    levels = [level for level in _BASES if table[f"conc_{level}"].count()]
    return [key(label=NAMES[level], **_base_style(is_curve, level)) for level in levels] + [
        key(label=label, marker=marker, mfc=fill, ls="")
        for label, (marker, fill) in _MARKERS.items()
        if label in sources
    ]


def drawing(data: Data) -> Drawing:
    """A time course shows its last time or, if it has no axis, its curves."""
    if data.row_keys and not data.axes:
        return course.drawing(data)
    table, sampled = _answered(data.table), about_sweep(data.table).sampled
    by_detail = sorted(data.axes, key=lambda a: (not is_number(table[a]), -table[a].nunique()))
    x, *others = by_detail or ["sweep"]
    others = [axis for axis in others if axis not in sampled]
    levels = [] if is_number(table[x]) else list(table[x].unique())
    table[_PLACE] = table[x].map({v: i for i, v in enumerate(levels)}) if levels else table[x]
    is_curve = not levels and len(sampled.keys() & data.axes) < 2
    species = _species(data, table)
    table = table[table["species"].isin(species)]
    every = [rows for _, rows in table.groupby(others, sort=False)] if others else [table]
    series = list(zip(spread_over(every, len(COLOURS)), COLOURS, strict=False))

    def paint(part: SubFigure) -> None:
        for axes, name in zip(panels(part, len(species)), species, strict=True):
            for place, (rows, colour) in enumerate(series):
                # A later curve's markers are smaller, so that curves that agree all show.
                size = 2.5 + 2.5 * 0.5**place if others else 3.5
                _series(axes, rows[rows["species"] == name], colour, is_curve, size)
            own = table[table["species"] == name]
            axes.set(title=literal(name, 30), ylabel=data.value_label("mean", own))
            axes.set_xlabel(data.label(x) if data.axes else "")
            if levels:
                name_ticks(axes.xaxis, levels if data.axes else [""])
                axes.set_xlim(-0.5, len(levels) - 0.5)
            else:
                scale_x(axes, own[x], 30)
            if own["conc_best"].isna().all():
                say(axes, "no estimate:\nthe table's note says why")
        handles = _keys(table, is_curve)
        for rows, colour in series if others else ():
            handles.append(key(colour, lw=4, label=f" {data.title(rows.iloc[0], others)}"))
        part.legend(handles=handles, loc="outside right center")
        time = with_unit(table["time"].max(), data.units.get("time"))
        when = f" at time {time}" * bool(data.row_keys)
        some = f" ({len(series)} of {len(every):,} curves)" * (len(series) < len(every))
        name = literal(table["sweep"].iloc[0], 60)
        part.suptitle(f"{name}: means{when}{some}{data.left_out(species)}")

    rows, columns = panel_grid(len(species))
    return Drawing(2.4 + 2.5 * columns, 0.6 + 2.1 * rows, paint)
