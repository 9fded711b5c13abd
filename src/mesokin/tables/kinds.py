"""All that differs between the rows of a steady state and those of a time course."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mesokin.estimate.run import Status
from mesokin.tables import steady_findings
from mesokin.theory.contract import Estimate
from mesokin.theory.methods import course_estimates, steady_estimates

FEW_MOLECULES = 1e-3
"""A percentage of fewer says nothing."""
_SHARE_OF_PEAK = 0.01
"""Nor does one of less than this share of a curve's peak."""

ByRow = Callable[[pd.DataFrame], pd.Series]


@dataclass(frozen=True, kw_only=True)
class Kind:
    estimates: Callable[[], list[Estimate]]
    solver_error: float
    """Of an expansion: as a share of its mean, and in molecules."""
    keys: tuple[str, ...]
    """The columns that tell a species' rows at one point apart."""
    counts_once: ByRow
    """Where each replica gives one count, and no average over time."""
    is_balanced: ByRow
    """Where the simulation's balances have to hold."""
    least_base: Callable[[pd.DataFrame, pd.Series], pd.Series]
    """From the mean counts: the count of which gaps are shares, if the rate equations' is less."""
    paper_mean: ByRow
    """Where it can be compared with `conc_re`."""
    volume: ByRow
    """Where corrections fall like 1 / V at constant concentrations."""
    status_words: Mapping[str, str]
    """For the statuses that mean something else in each kind."""
    to_narrow: str
    to_narrow_absorbed: str
    """What makes the interval of a finished run narrower, and of one whose reactions ran out."""
    without_mean: str
    """What to try where the rate equations give none."""
    to_keep: Callable[..., tuple[pd.DataFrame, pd.DataFrame]]
    """What the next two need of a part's table and gaps, given the sweep's axes."""
    without_base: steady_findings.Sentences
    """Findings for the points at which the rate equations give no mean."""
    on_theories: steady_findings.Sentences
    """Findings on how well each theory does."""


def is_numerical(table: pd.DataFrame) -> pd.Series:
    """Where `conc_re` is a solver's. A pathway's steady state has a formula, with no rounding."""
    return table["step"].isna() | table["time"].notna()


def _least_in_course(table: pd.DataFrame, mean: pd.Series) -> pd.Series:
    size = np.fmax(table["count_re"].abs(), mean.abs())
    peak = size.groupby([table["point"], table["species"]], sort=False).transform("max")
    return (_SHARE_OF_PEAK * peak).clip(FEW_MOLECULES, 1)


_STEADY = Kind(
    estimates=steady_estimates,
    solver_error=1e-9,
    keys=(),
    counts_once=lambda table: table["status"] == Status.ABSORBED,
    # Only a run with an interval is known to have settled.
    is_balanced=lambda table: table.filter(["conc_ssa_se", "mode_lifetime"]).notna().any(axis=1),
    least_base=lambda table, _: FEW_MOLECULES * is_numerical(table),
    paper_mean=lambda table: table["conc_mqssa"],
    volume=lambda table: table["volume"],
    status_words={
        Status.BUDGET: "ran out of events before reaching the precision",
        Status.ABSORBED: "ended with some or all reactions run out for good (absorbed)",
    },
    to_narrow="Lower `precision.relative`, and any `floor` that is set",
    to_narrow_absorbed=(
        "More events do not help: add `times` and many `replicas`, or leave it out by `observe`"
    ),
    without_mean="Add `times`, for a time course from its start",
    to_keep=steady_findings.to_keep,
    without_base=steady_findings.without_base,
    on_theories=steady_findings.on_theories,
)
_COURSE = Kind(
    estimates=course_estimates,
    solver_error=1e-6,
    keys=("time",),
    counts_once=lambda table: pd.Series(True, table.index),
    is_balanced=lambda table: pd.Series(True, table.index),
    least_base=_least_in_course,
    # The paper's course corrects the Briggs-Haldane equations, and not the full ones.
    paper_mean=lambda table: pd.Series(np.nan, table.index),
    volume=lambda table: pd.Series(np.nan, table.index),
    status_words={
        Status.BUDGET: "ran out of events before all replicas were done",
        Status.ABSORBED: "had replicas in which the reactions ran out (absorbed)",
    },
    to_narrow="Raise `replicas`",
    to_narrow_absorbed="Raise `replicas`",
    without_mean="End `times` before that time",
    to_keep=lambda *_: (pd.DataFrame(), pd.DataFrame()),
    without_base=lambda *_: [],
    on_theories=lambda *_: [],
)


def kind_of(table: pd.DataFrame) -> Kind:
    """Of one sweep's rows."""
    return _COURSE if table["time"].notna().any() else _STEADY
