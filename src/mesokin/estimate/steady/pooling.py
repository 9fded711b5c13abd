"""One steady-state result from a point's shards."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mesokin.estimate.goals import Goal
from mesokin.estimate.run import Result, Snapshot, Status
from mesokin.estimate.steady import noise_check
from mesokin.estimate.steady.checkpoint import Progress
from mesokin.estimate.steady.doubts import why_no_interval
from mesokin.estimate.steady.intervals import Estimate, Ratio
from mesokin.estimate.steady.judge import Judge
from mesokin.network import Model
from mesokin.theory.steady_state import Regime, steady_state


def _without_interval(judge: Judge, shards: list[Progress], result: Result) -> Result:
    unsettled = [shard for shard in shards if not shard.schedule.settled]
    doubted = next(iter(unsettled or [s for s in shards if not s.is_absorbed]), shards[0])
    result.status, result.note = why_no_interval(judge, doubted)
    sums = np.hstack([shard.sums for shard in shards])
    if result.status == Status.TOO_SHORT and judge.state.regime == Regime.REGULAR and sums[0].any():
        # The start may still show, by an unknown amount.
        plain = Ratio.of(judge.moments.observed_counts(sums), sums[0]).mean
        plain[np.any([shard.undefined for shard in shards], axis=0)] = np.nan
        result.counts["ssa"] = result.counts["plain"] = plain[None]
    return result


def _notes(judge: Judge, estimate: Estimate, goal: Goal) -> NDArray[Any]:
    """For the rows that are short of the precision."""
    is_short = ~estimate.is_precise(goal, judge.reference)
    notes = np.full(len(is_short), "", dtype=object)
    notes[is_short & (estimate.unseen > estimate.error / np.sqrt(2))] = (
        "Most of this interval allows for rare states that the run met seldom or never."
    )
    notes[np.isinf(estimate.error)] = (
        "No interval: a reaction that hardly fired can lead to any number of this species. "
        "Solve the master equation, or follow a time course (`times`) with more `replicas`."
    )
    if np.isfinite(judge.state.counts).all():
        notes[is_short & estimate.is_negligible(goal, judge.reference)] = (
            f"The correction is under {100 * goal.negligible:g}% of the mean, so the run did not "
            "measure it further. Any other `precision` has it go on."
        )
    return notes[None]


def pool(model: Model, snapshots: Sequence[Snapshot], goal: Goal) -> Result:
    judge = Judge(model, steady_state(model, for_sampling=True))
    shards = [Progress.restore(snapshot) for snapshot in snapshots]
    events = sum(shard.schedule.events for shard in shards)
    replicas = sum(shard.ensemble.replicas() for shard in shards) if events else 0
    result = Result(Status.TOO_SHORT, events, replicas)
    kinds = {judge.is_by_outcomes(shard) for shard in shards}
    if judge.is_hopeless or len(kinds) > 1 or not all(s.schedule.settled for s in shards):
        return _without_interval(judge, shards, result)

    estimate = judge.estimate(shards, of_variance=judge.variance_allowance(shards))
    result.replicas = estimate.residuals.shape[1]
    result.converged = estimate.meets(goal, judge.reference)
    result.status = Status.CONVERGED if result.converged else Status.BUDGET
    result.note = notes = _notes(judge, estimate, goal)
    is_species = np.arange(model.n_observed) < len(model.observed)
    columns = {
        "ssa": np.where(is_species, np.maximum(estimate.mean, 0), estimate.mean),
        "ssa_se": estimate.error,
        "half_width": estimate.half_width(goal.confidence),
        "plain": estimate.plain,
        "plain_se": estimate.plain_error,
        "sd_ssa": estimate.deviation,
        "sd_ssa_se": estimate.deviation_error,
    }
    is_unbounded = np.isinf(estimate.error)
    for name in ("ssa_se", "half_width", "plain_se", "sd_ssa_se"):
        columns[name] = np.where(is_unbounded, np.nan, columns[name])
    is_undefined = np.any([shard.undefined for shard in shards], axis=0)
    notes[0, is_undefined] = "It is no finite number in some states that the run met."
    for name, values in columns.items():
        result.counts[name] = np.where(is_undefined, np.nan, values)[None]
    if judge.is_by_outcomes(shards[0]):
        result.status = Status.ABSORBED
        return result

    sums, stride = np.hstack([shard.sums for shard in shards]), shards[0].schedule.stride
    control, flux, least_error = judge.estimator.identities(sums, stride, estimate.unseen)
    result.counts["plain_se"] = np.maximum(result.counts["plain_se"], least_error)
    noise = noise_check.scores(model, [s.noise for s in shards if s.noise is not None])
    # The balances are of species alone.
    for_observables = np.full(np.count_nonzero(~is_species), np.nan)
    result.scores = {
        "z_control": np.where(is_undefined, np.nan, control)[None],
        "z_flux": np.append(flux, for_observables)[None],
        "z_noise": np.append(noise, for_observables)[None],
    }
    if (divisors := judge.forecast.total_divisors()) is not None:
        total = (estimate.residuals / divisors[:, None]).sum(axis=0)
        unseen = (estimate.unseen / divisors).sum()
        error = max(total.std(ddof=1) / np.sqrt(len(total)), unseen)
        result.scores["reduced_total_se"] = np.full((1, len(divisors)), error)
    return result
