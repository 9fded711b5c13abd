"""Distributions of counts: simulated, by the master equation, and the LNA's Gaussian."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure

from mesokin.figures.style import (
    EMRE,
    SIMULATION,
    Data,
    Drawing,
    labelled,
    literal,
    panel_grid,
    panels,
    say,
)
from mesokin.store.headers import Distribution
from mesokin.study.points import spread_over
from mesokin.tables.scales import PER_MOLECULE, base_of
from mesokin.tables.words import show, with_unit

_MOST_PANELS, _MOST_CHOSEN, _MOST_MARKED = 6, 18, 48
_SHARES = ("probability", "probability_se")
_VISIBLE = 0.003


class _Panel(NamedTuple):
    row: pd.Series
    exact: Distribution | None
    bins: pd.DataFrame | None


def _candidates(data: Data) -> Iterator[_Panel]:
    """At the last time, each species that has a distribution at one of a few points."""
    table, has_bins = data.table, "histograms" in data.extras
    last = [table["time"].max()]  # NaN in a steady state, which `isin` matches and `==` does not
    table = table[table["time"].isin(last)]
    points = spread_over(table["point"].unique()) if has_bins else list(data.distributions)
    for point in points:
        rows = table[table["point"] == point]
        exact = dict(zip(rows["species"], data.distributions.get(point, ()), strict=False))
        bins = data.extra("histograms", point)
        by_species = [] if bins is None else bins[bins["time"].isin(last)].groupby("species")
        simulated = dict(list(by_species))
        for _, row in rows[rows["species"].isin([*exact, *simulated])].iterrows():
            yield _Panel(row, exact.get(row["species"]), simulated.get(row["species"]))


def _panels(data: Data) -> list[_Panel]:
    """The same species at every point: those under `observe`, or else the most affected."""
    if not (found := list(_candidates(data))):
        return []
    rows = pd.DataFrame([panel.row for panel in found]).reset_index(drop=True)
    sizes = (rows["conc_cme"].fillna(rows["conc_ssa"]) / base_of(rows) - 1).abs().fillna(0)
    by_species, points = sizes.groupby(rows["species"], sort=False), rows["point"].nunique()
    room = _MOST_PANELS // points if "histograms" in data.extras else 1
    # One that all the points have comes before any that only some have.
    ranks = by_species.size() + by_species.max().rank(pct=True) / 2
    species = data.foremost(ranks, _MOST_CHOSEN // points if data.is_chosen else room)
    return [panel for panel in found if panel.row["species"] in species]


def _likely(edges: pd.Series, heights: pd.Series) -> list[float]:
    shown = np.flatnonzero(np.asarray(heights) > _VISIBLE * max(heights))
    return [np.asarray(edges)[shown[0]], np.asarray(edges)[shown[-1] + 1]]


def _simulated(axes: Axes, bins: pd.DataFrame, unit: float) -> list[float]:
    """As the probability of a stretch of one `unit`. Returns the range to show."""
    width = bins["width"].iloc[0]
    edges = np.append(bins["count"], bins["count"].iloc[-1] + width) - unit / 2
    heights, errors = (bins[name].to_numpy() * unit / width for name in _SHARES)
    ends = _likely(edges, heights)
    is_dense = ends[1] - ends[0] > _MOST_MARKED * width
    # The error bars of many empty bins would run together into a band.
    drawn = (heights > 0) | (not is_dense)
    axes.errorbar(
        (edges[:-1] + width / 2)[drawn], heights[drawn], errors[drawn],
        fmt="o", color=SIMULATION, capsize=0, zorder=3,
        ms=1 if is_dense else 2.2, elinewidth=0.3 if is_dense else 0.6,
        label="simulation, ± 1 standard error",
    )  # fmt: skip
    return ends


def _spacing(bins: pd.DataFrame | None) -> float:
    """In bins, between the likely values: 2 where molecules come in pairs."""
    if bins is None:
        return 1
    shares = bins["probability"].to_numpy()
    gaps = np.diff(np.flatnonzero(shares > shares.max() / 4))
    return float(np.median(gaps)) if len(gaps) else 1


def _paint(axes: Axes, data: Data, panel: _Panel) -> None:
    row, ends, scale, unit = panel.row, [], data.scale(panel.row), 1.0
    is_count = not data.is_observable(row)
    if panel.exact:
        least, shares = panel.exact
        edges = least - 0.5 + np.arange(len(shares) + 1)
        axes.stairs(shares, edges, fill=True, color="#9db8cc", label="master equation")
        ends += _likely(edges, shares)
    if panel.bins is not None:
        unit = 1 if is_count else panel.bins["width"].iloc[0]
        ends += _simulated(axes, panel.bins, unit)
    if row["sd_lna"] * scale > unit / 10:
        mean, deviation = row["conc_re"] * scale, row["sd_lna"] * scale
        ends += [mean - 3 * deviation, mean + 3 * deviation]
        x = np.linspace(min(ends), max(ends), 300)
        height = unit * _spacing(panel.bins) / (deviation * np.sqrt(2 * np.pi))
        gaussian = height * np.exp(-0.5 * ((x - mean) / deviation) ** 2)
        axes.plot(x, gaussian, color=EMRE, label="linear noise approximation")
    name = f"molecules of {literal(row['species'], 20)}"
    if not is_count:
        # An earlier release gave an observable the species' unit.
        is_known = pd.notna(row.get(PER_MOLECULE))
        name = labelled(row["species"], show(row["conc_unit"]) * is_known, 20)
    axes.set(xlim=(min(ends), max(ends)), ylim=(0, None), xlabel=name)
    axes.set_title(data.title(row, data.axes))
    axes.locator_params(nbins=4)
    axes.locator_params("x", integer=is_count)
    axes.set_ylabel("probability" if axes.get_subplotspec().is_first_col() else "")  # type: ignore[union-attr]


def drawing(data: Data) -> Drawing:
    shown, time = _panels(data), data.table["time"].max()
    count, species = max(len(shown), 1), {panel.row["species"] for panel in shown}
    # With several points and several species, each point has a row.
    width = len(species) if 1 < len(species) < count and len(species) <= _MOST_PANELS else 3

    def paint(part: SubFigure) -> None:
        all_axes = panels(part, count, width)
        what = "values" if any(data.is_observable(panel.row) for panel in shown) else "counts"
        when = f"{what} at time {with_unit(time, data.units.get('time'))}"
        subject = when if data.row_keys else f"steady-state {what}"
        left_out = data.left_out(species) if data.is_chosen and shown else ""
        part.suptitle(f"{literal(data.table['sweep'].iloc[0])}: {subject}{left_out}")
        if not shown:
            all_axes[0].set_axis_off()
            why = "No point's master equation fits\nmaster_equation.max_states."
            no_bins = "No histogram to show:\nthe table's status and note say why."
            return say(all_axes[0], no_bins if "histograms" in data.extras else why)
        legend: dict[str, Artist] = {}
        for axes, panel in zip(all_axes, shown, strict=True):
            _paint(axes, data, panel)
            legend |= dict(zip(*axes.get_legend_handles_labels()[::-1], strict=True))
        keys = (legend.values(), legend)
        part.legend(*map(list, keys), loc="outside lower center", ncols=min(count, 3))
        return None

    rows, columns = panel_grid(count, width)
    return Drawing(1.1 + 2.1 * columns, 0.9 + 1.8 * rows + 0.3 * (count == 1), paint)
