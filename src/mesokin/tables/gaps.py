"""What each row shows of the gap between the true mean and the rate equations'."""

import numpy as np
import pandas as pd

from mesokin.estimate.run import Status
from mesokin.tables.checks import cme_slack, student_bound
from mesokin.tables.scales import is_observable
from mesokin.theory.expansion_error.doubts import MISLEADING

EXACT = ("the closed form", "the master equation")
SIMULATION, EMRE, PAPER = "simulation", "EMRE", "the paper's formula"
IOS, RANGE = "IOS", "theory"
_THEORIES = {"IOS": IOS, "EMRE": EMRE, "range over k1": RANGE}
"""By `best_method`, those that approximate."""
RESOLUTION = 1e-6
"""Solvers agree no better: as a share of the mean, and in molecules."""
LARGEST_PERCENT = 1e5
"""Past this, a percentage says only that its base is almost nothing."""

_SIMULATED = ["conc_ssa", "conc_ssa_se", "conc_ssa_low", "conc_ssa_high", "correction_ssa_percent"]
_CHANCE_OF_NOISE = 1e-3
_FEW_MOLECULES, _SHARE_OF_PEAK = 1e-3, 0.01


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


def is_closed_form(table: pd.DataFrame) -> pd.Series:
    """Where `conc_re` is a formula's, and so is right however small: a pathway's steady state."""
    return table["step"].notna() & table["time"].isna()


def _floored(values: pd.Series, table: pd.DataFrame) -> pd.Series:
    """A species under 0 is a solver's rounding, but an observable may be negative."""
    return values.clip(lower=0).mask(is_observable(table), values)


def _least_base(table: pd.DataFrame, mean: pd.Series) -> pd.Series:
    """The count under which a share says little, as at the foot of a rising curve."""
    if table["time"].isna().all():
        return pd.Series(np.where(is_closed_form(table), 0, _FEW_MOLECULES), table.index)
    size = np.fmax(table["count_re"].abs(), mean.abs())
    peak = size.groupby([table["point"], table["species"]], sort=False)
    return (_SHARE_OF_PEAK * peak.transform("max")).clip(_FEW_MOLECULES, 1)


def _measured(table: pd.DataFrame) -> pd.DataFrame:
    """The best mean whose error is known."""
    omega, error, slack = table["omega"], table["conc_ssa_se"], cme_slack(table)
    half = table["conc_ssa_high"] - table["conc_ssa"]
    noise = error
    if "replicas" in table:
        # Of many rows, the one furthest out would pass its own interval by chance.
        noise = error * student_bound(table["replicas"], _CHANCE_OF_NOISE, int(error.count()))
        # Where each replica gives one count, none of them may have met a state that is this rare.
        one_each = table["time"].notna() | (table["status"] == Status.ABSORBED)
        unseen = -np.log(_CHANCE_OF_NOISE) / (table["replicas"].clip(lower=1) * omega)
        noise = np.maximum(noise, unseen.where(one_each, 0))
    mean = _floored(table["conc_ssa"], table)
    rows = pd.DataFrame({"mean": mean, "half": half, "noise": np.fmax(noise, half)})
    source = np.where(mean.notna(), SIMULATION, "").astype(object)
    sound = ~has_failed(table)
    # A simulation that is sharper than the master equation's own error stays.
    blurred = slack > np.maximum(half, RESOLUTION * (mean.abs() + 1 / omega))
    solved = sound & table["conc_cme"].notna() & ~blurred
    closed = sound & table["conc_exact"].notna()
    for name, known, column, blur in (
        (EXACT[1], solved, "conc_cme", slack),
        (EXACT[0], closed, "conc_exact", 0 * omega),
    ):
        values = {"mean": _floored(table[column], table), "half": 0.0, "noise": blur}
        rows, source[known] = rows.mask(known, pd.DataFrame(values), axis=0), name
    approximate = table["best_method"].isin(list(_THEORIES))
    half = table["conc_best_error"]
    values = {"mean": table["conc_best"], "half": half, "noise": half}
    rows = rows.mask(approximate, pd.DataFrame(values), axis=0)
    source[approximate] = table.loc[approximate, "best_method"].map(_THEORIES)
    return rows.mul(omega, axis=0).assign(source=source)


def _expected(table: pd.DataFrame) -> pd.DataFrame:
    """The best approximation. The paper's time course belongs to other rate equations."""
    paper = table["conc_mqssa"].where(table["time"].isna())
    ends = table[["correction_low_percent", "correction_high_percent"]].to_numpy()
    farthest = np.where(np.abs(ends[:, 0]) > np.abs(ends[:, 1]), ends[:, 0], ends[:, 1])
    over_k1 = table["conc_re"] * (1 + farthest / 100)
    mean = table["conc_emre"].fillna(over_k1).fillna(paper) * table["omega"]
    # An expansion about one state says nothing of a network that has others.
    is_misled = table["note"].str.contains("|".join(MISLEADING))
    applies = ~has_failed(table) & ~has_other_states(table) & ~is_misled
    theory = np.select([table["conc_emre"].notna(), over_k1.notna()], [EMRE, RANGE], PAPER)
    return pd.DataFrame({"expected": mean.where(applies & np.isfinite(mean)), "theory": theory})


def gaps_of(table: pd.DataFrame) -> pd.DataFrame:
    """In molecules, with the index of the table, which is on the working scale.

    `mean` is the best with an error, by `source`; `half` is half its interval; `expected` is the
    mean by `theory`; `base` is the rate equations'. `clear` says that `gap` stands out of its
    `noise`. `size` is the gap as a share of `scale`, which is the base unless that is `slight`.
    """
    table = results_only(table)
    rows = pd.concat([_measured(table), _expected(table)], axis=1)
    rows["base"] = _floored(table["count_re"].where(np.isfinite(table["count_re"])), table)
    least, magnitude = _least_base(table, rows["mean"]), rows["base"].abs()
    rows["slight"], rows["scale"] = magnitude <= least, np.maximum(magnitude, least)
    rows["scale"] = rows["scale"].where(rows["scale"] > 0, _FEW_MOLECULES)
    rows["resolution"] = RESOLUTION * (magnitude + ~is_closed_form(table))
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
    # The correction falls like 1 / V at constant concentrations.
    rows["volume_times_size"] = (table["volume"] * rows["expected_size"]).where(
        errs & applies & table["time"].isna()
    )
    rows["has_critical_volume"] = rows["volume_times_size"].notna() & (rows["theory"] != RANGE)
    return rows


def sizes(gaps: pd.DataFrame) -> pd.Series:
    """For choosing the rows to show: the largest gaps first, and -1 where nothing is known."""
    expected = gaps["expected_size"].where(~gaps["refuted"])
    return gaps["size"].where(gaps["clear"]).fillna(expected).fillna(gaps["size"]).fillna(-1)


def point_verdicts(
    table: pd.DataFrame, gaps: pd.DataFrame, share: float
) -> tuple[pd.Series, pd.Series]:
    """By point `yes`, `no` or `unclear`; and by row, whether its gap is surely within the share."""
    # At time 0 every description has the same counts.
    counts = gaps["base"].notna() & (table["time"] != 0)
    margin = gaps["half"] / gaps["scale"]
    over = counts & gaps["clear"] & (gaps["size"] - margin > share)
    under = counts & (gaps["size"] + margin <= share)
    flags = pd.DataFrame({"over": over, "open": counts & ~under, "counts": counts})
    points = flags.groupby(table["point"], sort=False).any()
    is_clear = points["counts"] & ~points["open"]
    verdicts = np.select([points["over"], is_clear], ["yes", "no"], "unclear")
    return pd.Series(verdicts, points.index), under
