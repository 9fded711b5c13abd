"""Whether a run has forgotten its start, judged from its own data."""

from enum import Enum, auto

import numpy as np
from scipy.special import stdtrit

from mesokin.estimate.steady.checkpoint import Progress
from mesokin.estimate.steady.intervals import Ratio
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
    if discarded < thresholds.BURN_IN * correlation or np.any(np.abs(change) > bound * error):
        return BurnIn.TOO_SHORT, 0
    needed = thresholds.LEAST_KEPT * correlation
    is_long_enough = sum(progress.schedule.batch_lengths) >= needed
    return BurnIn.SETTLED if is_long_enough else BurnIn.UNSURE, needed


def judge(moments: Moments, progress: Progress) -> tuple[BurnIn, float]:
    """Also returns how many jumps have to follow the burn-in."""
    first_batch, second_batch, sums = progress.first_batch, progress.second_batch, progress.sums
    burn, (first, later) = progress.schedule.burn_in, progress.schedule.batch_lengths
    kept, all_have_run = first + later, np.all(first_batch[0] > 0) and np.all(second_batch[0] > 0)
    if burn == 0 or later < first / 2 or not all_have_run:
        return BurnIn.TOO_SHORT, 0

    def average(batch: Floats) -> Ratio:
        counts = moments.observed_counts(batch)
        # The total shows a slow filling that no single species of a long chain does.
        return Ratio.of(np.vstack([counts, counts.sum(axis=0)]), batch[0])

    whole, replicas = average(sums), sums.shape[1]
    # Replicas that still differ as much as single states do have not mixed.
    between = replicas * whole.error[:-1] ** 2
    overall = sums[moments.squares].sum(axis=1) / sums[0].sum() - whole.mean[:-1] ** 2
    varies = overall > 1e-6 * np.abs(whole.mean[:-1])
    correlation = kept / 2 * (between[varies] / overall[varies]).max(initial=0)
    # The error of the difference is scaled from the whole run's, which is steadier than its own.
    rounding = np.abs(whole.mean) * (1e-6 + 2 / first)
    error = whole.error * np.sqrt(kept / first + kept / later) + rounding
    change = average(first_batch).mean - average(second_batch).mean
    return verdict(progress, burn, correlation, change, error)
