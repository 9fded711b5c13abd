"""The panels of Thomas, Straube & Grima (2010)."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from mesokin.figures.style import (
    COLUMN_INCHES,
    EMRE,
    FAINT,
    LINES,
    NAMES,
    PAPER,
    Data,
    Drawing,
    has_names,
    literal,
    measured,
)

_RELATIVE_ERROR = r"relative error  $(\rho - [A])\,/\,\rho$"
_LEVELS = ("mqssa", "emre", "ssa", "ssa_low", "ssa_high")
_COLOURS = {"mqssa": PAPER, "emre": EMRE}


def _one_axes(
    width: float = COLUMN_INCHES, height: float = 2.8
) -> Callable[[Callable[[Axes, Data], None]], Callable[[Data], Drawing]]:
    """Make a kind of figure, of this size in inches, from a function that fills one axes."""

    def kind(plot: Callable[[Axes, Data], None]) -> Callable[[Data], Drawing]:
        return lambda data: Drawing(width, height, lambda part: plot(part.subplots(), data))

    return kind


def _relative_errors(table: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame({level: 1 - table["conc_re"] / table[f"conc_{level}"] for level in _LEVELS})


def _reduced(table: pd.DataFrame, base: pd.Series | float) -> pd.DataFrame:
    return pd.DataFrame(
        {level: (table[f"conc_{level}"] - base) / table["step_K_M"] for level in _LEVELS}
    )


def _labels(data: Data, y: pd.DataFrame) -> dict[str, str | None]:
    """None for what is not there to be drawn, which keeps it out of the legend."""
    names = NAMES | {"ssa": data.simulation}
    return {level: names[level] if y[level].notna().any() else None for level in _LEVELS[:3]}


def _curves(axes: Axes, data: Data, x: pd.Series, y: pd.DataFrame) -> None:
    labels = _labels(data, y)
    for level, colour in _COLOURS.items():
        axes.plot(x, y[level], LINES[level], color=colour, label=labels[level])
    measured(axes, x, y["ssa"], y["ssa_low"], y["ssa_high"], label=labels["ssa"])


def _symbols(axes: Axes, data: Data, y: pd.DataFrame, size: float = 7) -> None:
    x = data.table["step"]
    labels = _labels(data, y)
    axes.plot(x, y["mqssa"], "o", color=PAPER, mfc="none", ms=size, label=labels["mqssa"])
    axes.plot(x, y["emre"], "_", color=EMRE, ms=1.6 * size, mew=1.1, label=labels["emre"])
    measured(axes, x, y["ssa"], y["ssa_low"], y["ssa_high"], label=labels["ssa"], ms=0.4 * size)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    if has_names(data.table) and size > 5:
        names = data.table.drop_duplicates("step").iloc[:: 1 + x.nunique() // 20]
        texts = [literal(name, 14) for name in names["species"]]
        axes.set_xticks(names["step"], texts, rotation=45, ha="right", rotation_mode="anchor")
    axes.margins(x=0.08)


@_one_axes()
def volume(axes: Axes, data: Data) -> None:
    table = data.table[data.table["step"] == 0].sort_values("volume")
    _curves(axes, data, table["volume"], _relative_errors(table))
    axes.set(
        xscale="log",
        yscale="log",
        xlabel=data.label("volume $V$", "volume").replace("\\", ""),
        ylabel=_RELATIVE_ERROR,
    )
    density = (table["step_copies"] / table["volume"]).to_numpy()
    if np.allclose(density, density[0], rtol=0.02):
        top = axes.secondary_xaxis(
            "top", functions=(lambda v: v * density[0], lambda n: n / density[0])
        )
        top.set_xlabel("enzyme copies")
    axes.legend(loc="lower left")


@_one_axes()
def size(axes: Axes, data: Data) -> None:
    table = data.table
    sums = _reduced(table, table["conc_re"]).groupby(table["point"]).sum(min_count=1)
    points = table.drop_duplicates("point").set_index("point").sort_values("N")
    # The species' errors are correlated, so the sum has an error of its own.
    half = (
        points["reduced_total_se"]
        * (points["conc_ssa_high"] - points["conc_ssa"])
        / points["conc_ssa_se"]
    )
    sums = sums.loc[points.index].assign(ssa_low=sums["ssa"] - half, ssa_high=sums["ssa"] + half)
    _curves(axes, data, points["N"], sums)
    axes.set(
        xscale="log", xlabel="number of steps $N$", ylabel=r"$\Sigma_i\,(\rho_i - [A_i])\,/\,K_M$"
    )
    axes.set_ylim(0, 1.25 * axes.get_ylim()[1])
    axes.legend(loc="lower right")


@_one_axes()
def saturation(axes: Axes, data: Data) -> None:
    table = data.table.sort_values(["eta", "step"])
    errors = _relative_errors(table)
    for _, rows in errors[table["step"] > 0].groupby(table["step"]):
        ends = (rows[level] for level in _LEVELS[2:])
        measured(axes, table["eta"][rows.index], *ends, color="#aaaaaa", ms=2, zorder=1)
    _curves(axes, data, table["eta"][table["step"] == 0], errors[table["step"] == 0])
    if errors.loc[table["step"] > 0, "ssa"].notna().any():
        axes.plot([], [], "o", color="#aaaaaa", ms=2, label="simulation, later substrates")
    axes.set(
        xlabel=r"saturation $\eta$",
        ylabel=f"{_RELATIVE_ERROR} of $A_0$",
        xlim=(0, 1),
        ylim=(0, None),
    )
    axes.legend(loc="upper left")


def _inset(axes: Axes, data: Data, bounds: tuple[float, float, float, float]) -> Axes:
    inset = axes.inset_axes(bounds)
    _symbols(inset, data, _relative_errors(data.table), size=4.5)
    inset.set_title("relative error", fontsize=6.5, pad=2)
    inset.tick_params(labelsize=6, length=2, pad=1.5)
    inset.set_ylim(0, 1.15 * inset.get_ylim()[1])
    return inset


@_one_axes(height=3.1)
def species(axes: Axes, data: Data) -> None:
    shifts = _reduced(data.table, data.table["conc_re"])
    _symbols(axes, data, shifts)
    rises = shifts["mqssa"].iloc[-1] > shifts["mqssa"].iloc[0]
    axes.set(
        xlabel="substrate $i$",
        ylabel=r"$(\rho_i - [A_i])\,/\,K_M^i$",
        ylim=(0, 1.4 * axes.get_ylim()[1]),
    )
    _inset(axes, data, (0.14 if rises else 0.56, 0.36, 0.41, 0.32))
    axes.legend(loc="upper left" if rises else "upper right")


@_one_axes(width=COLUMN_INCHES + 0.3, height=3.1)
def queue(axes: Axes, data: Data) -> None:
    """Like `species`, with the concentrations themselves on the right-hand axis."""
    table = data.table
    _symbols(axes, data, _reduced(table, 0))
    level = table["conc_re"] / table["step_K_M"]
    axes.plot(
        table["step"], level, LINES["re"], color=FAINT, label=r"rate equations, $[A_i]\,/\,K_M^i$"
    )
    low, high = level.min(), axes.get_ylim()[1]
    axes.set(
        xlabel="substrate $i$",
        ylabel=r"$\rho_i\,/\,K_M^i$",
        ylim=(low - 0.05 * (high - low), high + 0.9 * (high - low)),
    )
    if np.allclose(level, low):
        right = axes.secondary_yaxis("right", functions=(lambda y: y - low, lambda y: y + low))
        right.set_ylabel(r"$(\rho_i - [A_i])\,/\,K_M^i$")
    _inset(axes, data, (0.15, 0.41, 0.38, 0.24))
    axes.legend(loc="upper left")
