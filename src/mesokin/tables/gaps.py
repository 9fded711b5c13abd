"""What each row shows of the gap between the true mean and the rate equations'."""

import numpy as np
import pandas as pd

from mesokin.estimate.run import Status
from mesokin.tables.checks import student_bound
from mesokin.tables.kinds import FEW_MOLECULES, is_numerical, kind_of
from mesokin.tables.scales import base_of, is_observable
from mesokin.theory.enzymes import binding_range
from mesokin.theory.expansion_error.doubts import MISLEADING

SIMULATION, EMRE, PAPER = "simulation", "EMRE", "the paper's formula"
RANGE = binding_range.IN_WORDS
RESOLUTION = 1e-6
"""Solvers agree no better: as a share of the mean, and in molecules."""
LARGEST_PERCENT = 1e5
"""Past this, a percentage says only that its base is almost nothing."""

_SIMULATED = ["conc_ssa", "conc_ssa_se", "conc_ssa_low", "conc_ssa_high", "correction_ssa_percent"]
_CHANCE_OF_NOISE = 1e-3
"""That a sweep reports a gap which is only noise."""


def has_failed(table: pd.DataFrame) -> pd.Series:
    """The rows of each point with a failed check: one simulator made them all."""
    if "status" not in table:
        return pd.Series(False, table.index)
    return table["point"].isin(table.loc[table["status"] == Status.FAILED_CHECK, "point"])


def has_other_states(table: pd.DataFrame) -> pd.Series:
    """Where the simulation showed that the molecules do not stay near one state."""
    status = table.get("status", pd.Series("", table.index))
    return status.isin([Status.NOT_MIXED, Status.NO_STEADY_STATE])


def results_only(table: pd.DataFrame) -> pd.DataFrame:
    """With the simulated columns empty where there is no interval, or a check failed."""
    simulated = table.reindex(columns=_SIMULATED)
    sound = simulated["conc_ssa_se"].notna() & ~has_failed(table)
    return table.assign(**{name: simulated[name].where(sound) for name in _SIMULATED})


def _not_negative(values: pd.Series, table: pd.DataFrame) -> pd.Series:
    """A species under 0 is a solver's rounding, but an observable may be negative."""
    return values.clip(lower=0).mask(is_observable(table), values)


def _simulated(table: pd.DataFrame, intervals: int) -> pd.DataFrame:
    error, half = table["conc_ssa_se"], table["conc_ssa_high"] - table["conc_ssa"]
    noise = error
    if "replicas" in table:
        # Of many rows, the one furthest out would pass its own interval by chance.
        noise = error * student_bound(table["replicas"], _CHANCE_OF_NOISE, intervals)
        # Where each replica gives one count, none of them may have met a state that is this rare.
        unseen = -np.log(_CHANCE_OF_NOISE) / (table["replicas"].clip(lower=1) * table["omega"])
        noise = np.maximum(noise, unseen.where(kind_of(table).counts_once(table), 0))
    mean = _not_negative(table["conc_ssa"], table)
    return pd.DataFrame({"mean": mean, "half": half, "noise": np.fmax(noise, half)})


def _with_known_error(table: pd.DataFrame, intervals: int) -> pd.DataFrame:
    """The best mean whose error is known."""
    rows, omega = _simulated(table, intervals), table["omega"]
    source = np.where(rows["mean"].notna(), SIMULATION, "").astype(object)
    # A simulation stays if it is sharper than an exact theory's slack.
    sharpness = np.maximum(rows["half"], RESOLUTION * (rows["mean"].abs() + 1 / omega))
    is_sound, is_exact = ~has_failed(table), np.zeros(len(table), dtype=bool)
    for estimate in kind_of(table).estimates():
        if check := estimate.check:
            mean, slack = table[check.column], check.allowance(table).slack
            is_taken = is_sound & ~is_exact & np.isfinite(mean) & ~(slack > sharpness)
            values = {"mean": _not_negative(mean, table), "half": 0.0, "noise": slack}
        else:
            is_taken = (table["best_method"] == estimate.name) & bool(estimate.in_words)
            half = table["conc_best_error"]
            values = {"mean": table["conc_best"], "half": half, "noise": half}
        rows = rows.mask(is_taken, pd.DataFrame(values), axis=0)
        source[is_taken], is_exact[is_taken] = estimate.in_words, estimate.is_exact
    origin = {"source": source, "is_simulated": source == SIMULATION, "is_exact": is_exact}
    return rows.mul(omega, axis=0).assign(**origin)


def _expected(table: pd.DataFrame) -> pd.DataFrame:
    """The size that theory leads one to expect, with or without an error."""
    paper = kind_of(table).paper_mean(table)
    ends = table[["correction_low_percent", "correction_high_percent"]].to_numpy()
    farthest = np.where(np.abs(ends[:, 0]) > np.abs(ends[:, 1]), ends[:, 0], ends[:, 1])
    over_k1 = table["conc_re"] * (1 + farthest / 100)
    mean = table["conc_emre"].fillna(over_k1).fillna(paper) * table["omega"]
    # An expansion about one state says nothing of a network that has others.
    is_misled = table["note"].str.contains("|".join(MISLEADING))
    applies = ~has_failed(table) & ~has_other_states(table) & ~is_misled
    theory = np.select([table["conc_emre"].notna(), over_k1.notna()], [EMRE, RANGE], PAPER)
    return pd.DataFrame({"expected": mean.where(applies & np.isfinite(mean)), "theory": theory})


def gaps_of(table: pd.DataFrame, intervals: int | None = None) -> pd.DataFrame:
    """For each row of a table on the working scale, in molecules:

    - `base` is the rate equations' mean, and `mean` the best with an error, by `source`.
    - `half` is half its interval, and `clear` says that their `gap` stands out of its `noise`.
    - `size` is the gap as a share of `scale`, which is the base unless that is `slight`.
    - `expected` is the mean by `theory`, which may have no error, or be `refuted` or `impossible`.

    `intervals` is the number of simulated ones in the whole sweep, if this is a part of it.
    """
    table, kind = results_only(table), kind_of(table)
    intervals = intervals or int(table["conc_ssa_se"].count())
    rows = pd.concat([_with_known_error(table, intervals), _expected(table)], axis=1)
    base = base_of(table) * table["omega"]
    base = base.where(np.isfinite(base))
    # A law that does not vanish with its reactant can take the rate equations truly below 0.
    rows["base"] = _not_negative(base, table).mask(base < -FEW_MOLECULES, base)
    # At time 0 every description has the same counts.
    rows["is_compared"] = rows["base"].notna() & (table["time"] != 0)
    least, magnitude = kind.least_base(table, rows["mean"]), rows["base"].abs()
    rows["slight"], rows["scale"] = magnitude <= least, np.maximum(magnitude, least)
    rows["scale"] = rows["scale"].where(rows["scale"] > 0, FEW_MOLECULES)
    rows["resolution"] = RESOLUTION * (magnitude + is_numerical(table))
    rows["noise"] = np.maximum(rows["noise"], rows["resolution"].fillna(0))
    rows["gap"] = rows["mean"] - rows["base"]
    rows["clear"] = rows["gap"].abs() > rows["noise"]
    rows["clear"] |= (rows["source"] == RANGE) & (rows["gap"].abs() > rows["resolution"])
    rows["size"] = rows["gap"].abs() / rows["scale"]
    rows["expected_size"] = (rows["expected"] - rows["base"]).abs() / rows["scale"]
    # Within a factor of 2, the theory still has the right idea.
    allowed = np.maximum(rows["gap"].abs(), (rows["expected"] - rows["base"]).abs()) / 2
    rows["impossible"] = (rows["expected"] < -rows["resolution"]) & ~is_observable(table)
    rows["refuted"] = (rows["expected"] - rows["mean"]).abs() > allowed + rows["noise"]
    errs = (rows["expected"] - rows["base"]).abs() > rows["resolution"]
    applies = ~(rows["refuted"] | rows["impossible"] | rows["slight"])
    rows["volume_times_size"] = (kind.volume(table) * rows["expected_size"]).where(errs & applies)
    rows["has_critical_volume"] = rows["volume_times_size"].notna() & (rows["theory"] != RANGE)
    return rows


def sizes(gaps: pd.DataFrame) -> pd.Series:
    """For choosing the rows to show: the largest gaps first, and -1 where nothing is known."""
    expected = gaps["expected_size"].where(~gaps["refuted"])
    return gaps["size"].where(gaps["clear"]).fillna(expected).fillna(gaps["size"]).fillna(-1)
