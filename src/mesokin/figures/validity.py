"""Each theory's error against the simulation, along every axis of a grid."""

import numpy as np
from matplotlib.figure import SubFigure

from mesokin.figures.style import (
    EMRE,
    FAINT,
    NAMES,
    PAPER,
    Data,
    Drawing,
    literal,
    panel_grid,
    panels,
)

_COLUMNS = 3


def drawing(data: Data) -> Drawing:
    table = data.table[data.table["converged"]]
    names = data.axes or ["volume"]
    correction = table["conc_ssa"] - table["conc_re"]

    def paint(part: SubFigure) -> None:
        all_axes = panels(part, len(names), _COLUMNS, sharey=True)
        for level, colour, side in (("mqssa", PAPER, -0.15), ("emre", EMRE, 0.15)):
            errors = 100 * (table[f"conc_{level}"] - table["conc_ssa"]) / correction
            for axes, name in zip(all_axes, names, strict=True):
                groups = errors.groupby(table[name])
                x = np.arange(groups.ngroups)
                axes.vlines(x + side, groups.min(), groups.max(), color=colour, lw=0.7)
                quartiles = groups.quantile(0.25), groups.quantile(0.75)
                axes.vlines(x + side, *quartiles, color=colour, lw=5, label=NAMES[level])
                axes.plot(x + side, groups.median(), "_", color="black", ms=8, mew=0.6)
                axes.set_xticks(x, [literal(value, 14) for value in groups.groups])
                axes.set(xlabel=data.label(name), xlim=(-0.6, groups.ngroups - 0.4))
        for axes in all_axes:
            axes.axhspan(-10, 10, color="#eeeeee", zorder=0)
            axes.axhline(0, color=FAINT, lw=0.5, zorder=0)
        part.supylabel("theory less simulation [% of the correction]", fontsize=8)
        title = "range, middle half and median over all other axes and substrates; the band is ±10%"
        handles, labels = all_axes[0].get_legend_handles_labels()
        part.legend(handles, labels, loc="outside upper center", ncols=2, title=title)

    rows, columns = panel_grid(len(names), _COLUMNS)
    return Drawing(max(5.5, 1 + 2.1 * columns), 0.8 + 2.1 * rows, paint)
