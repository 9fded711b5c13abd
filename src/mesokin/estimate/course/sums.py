"""A time course's running sums: by time and species, central moments up to the fourth.

They pool exactly (the pairwise formulas follow from expanding about the joint mean).
"""

import numpy as np

from mesokin.estimate.run import Snapshot
from mesokin.network import Floats, Ints

COUNT, MEAN, SQUARES, CUBES, FOURTHS = LAYERS = range(5)

_LARGEST_VALUE = 1e70
"""Its fourth power can still be added up."""
_ROUNDING = 2e-14


def of_counts(counts: Ints | Floats) -> Floats:
    """The sums along the last axis of `counts`, stacked on the first."""
    mean = counts.sum(axis=-1, dtype=np.float64) / counts.shape[-1]
    offsets = counts - mean[..., None]
    squares = offsets * offsets
    pairs = ((offsets, offsets), (squares, offsets), (squares, squares))
    powers = [np.einsum("...r,...r->...", *pair) for pair in pairs]
    return np.array([np.full_like(mean, counts.shape[-1]), mean, *powers])


def of_values(values: Floats) -> Floats:
    """For observables. A row with a value that cannot be averaged has NaN for all but its count."""
    is_sound = (np.abs(values) < _LARGEST_VALUE).all(axis=-1, keepdims=True)
    values = np.where(is_sound, values, np.nan)
    # Measured from one of them, equal values have no spread at all.
    sums = of_counts(values - values[..., :1])
    sums[MEAN] += values[..., 0]
    return sums


def of_observed(values: Floats, n_counts: int) -> Floats:
    """For rows of counts and then of observables, with one column a replica."""
    sums = of_counts(values[..., :n_counts, :])
    if values.shape[-2] == n_counts:
        return sums
    return np.concatenate([sums, of_values(values[..., n_counts:, :])], axis=-1)


def without_rounding(sums: Floats) -> Floats:
    """Values that differ by rounding alone, as a conserved total's do, agree."""
    agree = sums[SQUARES] <= sums[COUNT] * (_ROUNDING * sums[MEAN]) ** 2
    return np.concatenate([sums[:SQUARES], np.where(agree, 0, sums[SQUARES:])])


def merge(a: Floats, b: Floats) -> Floats:
    count, gap = a[COUNT] + b[COUNT], b[MEAN] - a[MEAN]
    share = b[COUNT] / np.maximum(count, 1)
    squares = a[SQUARES] + b[SQUARES] + gap**2 * share * a[COUNT]
    cubes, fourths = np.add(_about(a, -gap * share), _about(b, gap * (1 - share)))
    return np.stack([count, a[MEAN] + gap * share, squares, cubes, fourths])


def _about(sums: Floats, lead: Floats) -> tuple[Floats, Floats]:
    """The cubes and fourth powers about a point that lies `lead` under the mean."""
    count, _, squares, cubes, fourths = sums
    square = lead * lead
    return (
        cubes + lead * (3 * squares + count * square),
        fourths + 4 * lead * cubes + square * (6 * squares + count * square),
    )


def as_arrays(name: str, sums: Floats) -> dict[str, Floats]:
    first, shape = (np.concatenate(part, axis=-1) for part in (sums[:CUBES], sums[CUBES:]))
    return {name: first, f"{name}_shape": shape}


def stored(snapshot: Snapshot, name: str) -> Floats:
    first, shape = snapshot.arrays[name], snapshot.arrays[f"{name}_shape"]
    return np.stack([*np.split(first, 3, axis=-1), *np.split(shape, 2, axis=-1)])
