"""One time course's result from its shards: means, intervals, and whether they suffice."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from mesokin.estimate.course import flux_check, rare_rows
from mesokin.estimate.course import sums as course_sums
from mesokin.estimate.course.certain_rows import assigned_species, certain_rows
from mesokin.estimate.course.sums import COUNT, CUBES, FOURTHS, MEAN, SQUARES, merge
from mesokin.estimate.goals import Goal
from mesokin.estimate.run import Result, Snapshot, Status
from mesokin.estimate.thresholds import course as thresholds
from mesokin.network import Floats, Model, Network
from mesokin.network.reachability import Flags, largest_counts
from mesokin.theory import rate_equations

_MOST_BOUNDED_SPECIES = 100
_SHORT = (
    "This row kept the run going. Where a correction is about 0, as at an early time, raise "
    "precision.floor or give a number of `replicas`."
)


def _certain(snapshots: Sequence[Snapshot], model: Model, times: Floats) -> Flags:
    """From a shard that has stored them, which saves finding them again."""
    for snapshot in snapshots:
        if "certain" in snapshot.arrays:
            return np.asarray(snapshot.arrays["certain"] > 0)
    return certain_rows(model.network, times)


def _bound_unanimous_rows(
    network: Network, counts: dict[str, Floats], verdict: rare_rows.Verdict, replicas: Floats,
    confidence: float,
) -> None:  # fmt: skip
    """Where all replicas agree on a bounded count, the few runs that may differ cannot go far."""
    unanimous = verdict.withheld & (counts["sd_ssa"] == 0)
    if not unanimous.any() or network.n_species > _MOST_BOUNDED_SPECIES or network.is_large:
        return
    if assigned_species(network).any():
        return
    most, mean = np.full(network.n_observed, np.inf), counts["ssa"]
    most[: len(network.observed)] = largest_counts(network)[network.observed]
    half_width = np.maximum(mean, most - mean) * (1 - (1 - confidence) ** (1 / replicas))
    bounded = unanimous & np.isfinite(half_width)
    counts["half_width"][bounded] = half_width[bounded]
    counts["ssa_se"][bounded] = counts["plain_se"][bounded] = half_width[bounded] / 2
    verdict.notes[bounded] = "All replicas agree. The interval allows for rare runs that do not."


def _use_controls(
    counts: dict[str, Floats], sums: Floats, misses: Floats, is_count: Flags, confidence: float
) -> Floats:
    """In each row that has an interval and gets a narrower one. Returns the controls' z-scores."""
    with np.errstate(all="ignore"):
        count = np.where(sums[COUNT] > 1, sums[COUNT], np.nan)
        quantile = stdtrit(count - 1, (1 + confidence) / 2)
        verdict = rare_rows.judge(sums, np.zeros((1, 1), dtype=bool), quantile, False)
        # The controls can fit all that the replicas met. One more may differ by far more.
        outlier = np.fmax(2 * np.sqrt(sums[FOURTHS] / sums[SQUARES]), np.maximum(misses, 1))
        variance = sums[SQUARES] / (count - 1) + thresholds.UNSEEN_REPLICAS * outlier**2 / count
        error = np.sqrt(variance / count)
        half_width = error * quantile * verdict.widening
        is_used = ~verdict.withheld & (half_width < thresholds.NARROWER * counts["half_width"])
        scores = (counts["plain"] - sums[MEAN]) * quantile / (counts["half_width"] + half_width)
    mean = np.where(is_count, np.maximum(sums[MEAN], 0), sums[MEAN])
    for name, values in (("ssa", mean), ("ssa_se", error), ("half_width", half_width)):
        counts[name] = np.where(is_used, values, counts[name])
    return np.where(is_used, scores, np.nan)


def _deviation_error(sums: Floats, deviation: Floats) -> Floats:
    """From the fourth moment. A tail that was hardly sampled gets a few more of its outliers."""
    count, squares, fourths = sums[COUNT], sums[SQUARES], sums[FOURTHS]
    with np.errstate(all="ignore"):
        spread = fourths / count - (squares / count) ** 2 * (count - 3) / (count - 1)
        unseen = thresholds.UNSEEN_REPLICAS * (fourths / squares) ** 2 / count
        error = np.sqrt((spread + unseen) * count) / (count - 1) / (2 * deviation)
        # Squares are skewed, about as much as the kurtosis, so a low variance has too low an error.
        error *= 1 + np.sqrt(count) * fourths / squares**2 / 3
    return np.where(deviation == 0, 0, error)


def estimate(
    bare: Floats, controlled: Floats, misses: Floats, certain: Flags, confidence: float,
    model: Model,
) -> tuple[dict[str, Floats], Floats, NDArray[np.object_]]:  # fmt: skip
    """From two kinds of sums: the columns in molecules, the controls' z-scores, and the notes."""
    is_count = np.arange(bare.shape[-1]) < len(model.observed)
    bare = np.where(is_count, bare, course_sums.without_rounding(bare))
    count, mean, squares = np.where(bare[COUNT] > 1, bare[:CUBES], np.nan)
    deviation = np.sqrt(squares / (count - 1))
    quantile = stdtrit(count - 1, (1 + confidence) / 2)
    verdict = rare_rows.judge(bare, certain, quantile, is_count)
    error = np.where(verdict.withheld, np.nan, deviation / np.sqrt(count))
    counts = {"ssa": mean, "plain": mean, "ssa_se": error, "plain_se": error, "sd_ssa": deviation}
    counts["half_width"] = error * quantile * verdict.widening
    counts["sd_ssa_se"] = np.where(verdict.withheld, np.nan, _deviation_error(bare, deviation))
    scores = _use_controls(counts, controlled, misses, is_count, confidence)
    _bound_unanimous_rows(model.network, counts, verdict, count, confidence)
    return counts, scores, verdict.notes


def is_short(counts: dict[str, Floats], goal: Goal, reference: Floats) -> Flags:
    """The rows whose interval is too wide. `reference` is the rate equations' course."""
    mean, half_width = counts["ssa"], counts["half_width"]
    allowed = goal.half_width(mean, reference)
    is_done = half_width <= allowed
    if goal.negligible:
        # A correction starts at 0 and may pass through it, so by default its largest size counts.
        sure = np.fmax(np.abs(mean - reference) - 2 * half_width, 0)
        is_done |= half_width <= goal.relative * sure.max(axis=0)
        most = np.abs(mean - reference) + 2 * half_width
        is_done |= most < goal.negligible * np.fmax.reduce(np.abs(mean))
    return ~(is_done | np.isnan(half_width))


def reference_course(model: Model, times: Floats) -> Floats:
    return rate_equations.follow(model.network, times).observed


def _total(snapshots: Sequence[Snapshot], *names: str) -> Floats:
    total = np.zeros_like(course_sums.stored(snapshots[0], "full"))
    for snapshot in snapshots:
        for name in names:
            if name in snapshot.arrays:
                total = merge(total, course_sums.stored(snapshot, name))
    return total


def pool(snapshots: Sequence[Snapshot], goal: Goal, model: Model, times: Floats) -> Result:
    """Times that no replica reached are NaN."""
    bare = _total(snapshots, "full", "tail")
    controlled = _total(snapshots, "controlled_full", "controlled_tail")
    certain, replicas = _certain(snapshots, model, times), int(bare[COUNT].min())
    misses = np.max([each.arrays.get("misses", np.zeros(bare.shape[1:])) for each in snapshots], 0)
    counts, z_control, notes = estimate(bare, controlled, misses, certain, goal.confidence, model)
    by_shard = np.array([snapshot.arrays["z_flux"] for snapshot in snapshots])
    z_flux = np.where(np.isnan(counts["ssa"]), np.nan, flux_check.worst(by_shard))
    converged = replicas >= goal.replicas
    if converged and goal.is_open:
        is_wide = is_short(counts, goal, reference_course(model, times))
        converged, notes[is_wide] = not is_wide.any(), _SHORT
    status = Status.CONVERGED if converged else Status.BUDGET
    if converged and any(snapshot.numbers["stopped"] for snapshot in snapshots):
        status = Status.ABSORBED
    events = sum(snapshot.numbers["events"] for snapshot in snapshots)
    scores = {"z_flux": z_flux, "z_control": z_control}
    return Result(status, events, replicas, converged, counts, scores, notes)
