"""Whether a run has forgotten its start, judged from its own data."""

from collections.abc import Sequence
from enum import Enum, auto

import numpy as np
from scipy.special import stdtrit

from mesokin.estimate.steady.checkpoint import Progress
from mesokin.estimate.steady.intervals import Ratio
from mesokin.estimate.steady.points import side_by_side
from mesokin.estimate.thresholds import steady as thresholds
from mesokin.network import Floats
from mesokin.network.moments import Moments


class BurnIn(Enum):
    TOO_SHORT = auto()
    """The first batch has to go as well."""
    UNSURE = auto()
    SETTLED = auto()


def verdict(
    progress: Progress, discarded: int, correlation: float, change: Floats, error: Floats
) -> tuple[BurnIn, float]:
    """From jumps discarded, the correlation time, and the `change` between the batches' means."""
    degrees = progress.ensemble.replicas() - 1
    bound = -stdtrit(degrees, thresholds.FALSE_ALARMS / (2 * len(error)))
    if discarded < thresholds.BURN_IN * correlation or (np.abs(change) > bound * error).any():
        return BurnIn.TOO_SHORT, 0
    needed = thresholds.LEAST_KEPT * correlation
    is_long_enough = sum(progress.schedule.batch_lengths) >= needed
    return BurnIn.SETTLED if is_long_enough else BurnIn.UNSURE, needed


def _has_two_batches(progress: Progress) -> bool:
    first, later = progress.schedule.batch_lengths
    if progress.schedule.burn_in == 0 or later < first / 2:
        return False
    return bool(progress.first_batch[0].min() > 0 and progress.second_batch[0].min() > 0)


def judge(moments: Moments, runs: Sequence[Progress]) -> list[tuple[BurnIn, float]]:
    """For each run, also how many jumps have to follow the burn-in."""
    found = [(BurnIn.TOO_SHORT, 0.0)] * len(runs)
    if not (ready := {place: run for place, run in enumerate(runs) if _has_two_batches(run)}):
        return found
    first_batch = side_by_side([run.first_batch for run in ready.values()])
    second_batch = side_by_side([run.second_batch for run in ready.values()])
    first, later = np.transpose([run.schedule.batch_lengths for run in ready.values()])
    sums, kept = first_batch + second_batch, first + later

    def average(batch: Floats) -> Ratio:
        counts = moments.observed_counts(batch)
        # The total shows a slow filling that no single species of a long chain does.
        return Ratio.of(np.concatenate([counts, counts.sum(axis=0, keepdims=True)]), batch[0])

    whole, replicas = average(sums), sums.shape[-1]
    # Replicas that still differ as much as single states do have not mixed.
    between = replicas * whole.error[:-1] ** 2
    overall = sums[moments.squares].sum(axis=-1) / sums[0].sum(axis=-1) - whole.mean[:-1] ** 2
    varies = overall > 1e-6 * np.abs(whole.mean[:-1])
    shares = np.divide(between, overall, out=np.zeros_like(between), where=varies)
    correlations = kept / 2 * shares.max(axis=0, initial=0)
    # The error of the difference is scaled from the whole run's, which is steadier than its own.
    rounding = np.abs(whole.mean) * (1e-6 + 2 / first)
    errors = whole.error * np.sqrt(kept / first + kept / later) + rounding
    changes = average(first_batch).mean - average(second_batch).mean
    for (place, run), *own in zip(ready.items(), correlations, changes.T, errors.T, strict=True):
        found[place] = verdict(run, run.schedule.burn_in, *own)
    return found
