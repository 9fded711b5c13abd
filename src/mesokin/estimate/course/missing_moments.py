"""Third and fourth moments for sums that have NaN in their place.

Engine 1 kept none, and they stay unknown in any run that went on from one of its runs.
"""

import numpy as np

from mesokin.estimate.course.sums import COUNT, CUBES, MEAN, SQUARES
from mesokin.estimate.thresholds.course import AMPLE_HITS, ORDINARY_KURTOSIS
from mesokin.network import Floats
from mesokin.network.reachability import Flags


def _hits(sums: Floats) -> tuple[Floats, Floats]:
    """The sums of d and of d^2, with d measured from the whole count nearest the mean."""
    lead = sums[MEAN] - np.rint(sums[MEAN])
    return sums[COUNT] * lead, sums[SQUARES] + sums[COUNT] * lead**2


def _is_sparse(sums: Floats) -> Flags:
    """Whether mean and variance alone suggest that few replicas differ from the rest."""
    count, mean, squares = sums[:CUBES]
    few_hold_any = (squares > 4 * count * mean**2) & ((count * mean) ** 2 < AMPLE_HITS * squares)
    few_differ = _hits(sums)[1] < np.minimum(count / ORDINARY_KURTOSIS, AMPLE_HITS)
    return np.asarray(few_hold_any | few_differ)


def completed(sums: Floats, worst: bool) -> Floats:
    """Sums with their unknown shape filled in: Gaussian, or in a sparse row one of two extremes.

    Whole counts differ by one molecule each, or with `worst` one replica takes all that they leave.
    """
    if not np.isnan(sums).any():
        return sums
    count, _, squares = sums[:CUBES]
    net, gross = _hits(sums)
    outlier = (1 + np.sqrt(1 + 4 * np.maximum(gross - np.abs(net), 0))) / 2 if worst else 1
    ones, sparse = np.maximum(gross - outlier**2, 0), _is_sparse(sums)
    cubes = np.where(sparse, ones + outlier**3, 0)
    fourths = np.where(sparse, ones + outlier**4, 3 * squares**2 / count)
    return np.where(np.isnan(sums), [count, sums[MEAN], squares, cubes, fourths], sums)
