"""Which rows of a time course get an interval, and how wide, from the shape of their samples.

With deviations d from the mean, (sum d^2)^2 / sum d^4 replicas carry a row's variance: all its
hits for a rare species, and two or three for jackpots. Too few give no interval. Where the sample
is skewed, its variance rises and falls with its mean, so the interval is widened to hold the score
interval: all m with (m - mean)^2 <= q^2 (se^2 + |m - mean| se g), where g is the mean's skewness.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mesokin.estimate.course import missing_moments
from mesokin.estimate.course.sums import COUNT, CUBES, FOURTHS, MEAN, SQUARES
from mesokin.estimate.thresholds import course as thresholds
from mesokin.network import Floats
from mesokin.network.reachability import Flags

_NO_NUMBER = (
    "No mean: in some replicas the rule is no finite number, as when it divides by a count of 0, "
    "or is too large to average. Give it a value there with `piecewise`."
)


class Verdict(NamedTuple):
    withheld: Flags
    widening: Floats
    """The factor on the half-width, exactly 1 in an ordinary row."""
    notes: NDArray[np.object_]


def rests_on_few(sums: Floats, is_count: Flags | bool = True) -> Flags:
    carriers = sums[SQUARES] ** 2 / sums[FOURTHS]
    small_steps = is_count & (sums[FOURTHS] <= thresholds.SMALL_STEP**2 * sums[SQUARES])
    least = np.where(small_steps, thresholds.LEAST_WITH_SMALL_STEPS, thresholds.LEAST_CARRIERS)
    has_underflowed = (sums[FOURTHS] == 0) & (sums[SQUARES] > 0)
    are_few = carriers < np.minimum(least, sums[COUNT] / thresholds.ORDINARY_KURTOSIS)
    return np.asarray(are_few | has_underflowed)


def _roughly(replicas: float) -> str:
    """Rounded up to 1, 2 or 5 times a power of ten."""
    power = 10 ** int(np.log10(replicas))
    return f"{next(step * power for step in (1, 2, 5, 10) if step * power >= replicas):,}"


@lru_cache(maxsize=256)
def _note(replicas: int, carriers: int, mean_is_zero: bool) -> str:
    if carriers:
        wanted = replicas * thresholds.WANTED_CARRIERS / carriers
        return (
            f"No interval: the spread rests on about {carriers} of {replicas:,} replicas. "
            f"Try `replicas` of {_roughly(wanted)} or more."
        )
    seen = "none of the {:,} replicas has any" if mean_is_zero else "all {:,} replicas agree"
    return (
        f"No interval: {seen.format(replicas)}, though up to {300 / max(replicas, 3):.2g}% of runs "
        f"may differ. Try `replicas` of {_roughly(100 * replicas)} or more."
    )


def judge(sums: Floats, certain: Flags, quantile: Floats, is_count: Flags | bool = True) -> Verdict:
    """`certain` rows need no spread. `quantile` is the half-width in standard errors.

    A row that is no count, but an observable, has no step that is known to be small.
    """
    sampled, agree = sums[COUNT] > 1, sums[SQUARES] == 0
    with np.errstate(divide="ignore", invalid="ignore"):
        sums = missing_moments.completed(sums, worst=True)
        withheld = sampled & np.where(agree, ~certain, rests_on_few(sums, is_count))
        carriers = np.where(sums[FOURTHS] > 0, sums[SQUARES] ** 2 / sums[FOURTHS], 1)
        carriers = np.where(agree, 0, np.maximum(carriers, 1))
        skewness = np.abs(sums[CUBES]) / sums[SQUARES] ** 1.5
    skewed = (skewness**2 * thresholds.AMPLE_HITS > 1) & (
        skewness**2 * sums[COUNT] > thresholds.ORDINARY_SKEWNESS**2
    )
    shift = np.where(skewed, quantile * skewness / 2, 0)

    cases = np.stack([sums[COUNT], np.rint(carriers), sums[MEAN] == 0])[:, withheld].astype(int)
    notes = np.full(withheld.shape, "", dtype=object)
    notes[withheld] = [_note(*case) for case in cases.T.tolist()]
    notes[np.isnan(sums[MEAN])] = _NO_NUMBER
    return Verdict(withheld, shift + np.sqrt(1 + shift**2), notes)
