"""Histograms of many series of values, in a fixed number of bins each.

A series' width is the least power of two at which its range fits, and its bins start at multiples
of that. So a tally depends on its values alone, and not on their order or their shards.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mesokin.network import Floats, Ints
from mesokin.network.reachability import Flags

BINS = 256
_LARGEST, _SMALLEST = 1e150, 1e-150
_DIGITS = 44
"""In bits. No bin is narrower, as a share of the values, since rounding would part equal ones."""
_ROUNDING = 1e-12
_UNSEEN = 2
"""Visits that a bin is allowed beyond those that came, as by Agresti & Coull (1998)."""
_TAIL = 0.02


def bin_of(values: Floats, shifts: Ints) -> Ints:
    return np.floor(np.ldexp(values, -shifts)).astype(np.int64)


def _shifts(low: Floats, high: Floats) -> Ints:
    """The widths' logarithms to the base 2."""
    low, high = np.where(low <= high, [low, high], 0)
    least = np.maximum(np.maximum(-low, high) * 2.0**-_DIGITS, _SMALLEST)
    shifts = np.frexp(np.maximum((high - low) / BINS, least))[1].astype(np.int64) - 1
    while (is_wide := bin_of(high, shifts) - bin_of(low, shifts) >= BINS).any():
        shifts += is_wide
    return shifts


@dataclass
class Tally:
    hits: NDArray[np.int32]
    """By series, group of replicas and slot. The bin of number b is in the slot b mod BINS."""
    ranges: Floats
    """By series: its least and greatest value, a group's samples, and 1 if all are whole."""

    @classmethod
    def empty(cls, series: int, groups: int = 1) -> "Tally":
        ranges = np.tile([np.inf, -np.inf, 0, 1], (series, 1))
        return cls(np.zeros((series, groups, BINS), np.int32), ranges)

    def part(self, series: slice | Ints) -> "Tally":
        """Of a slice it is a view."""
        return Tally(self.hits[series], self.ranges[series])

    def _rebin(self, shifts: Ints) -> None:
        low, old = self.ranges[:, 0], _shifts(self.ranges[:, 0], self.ranges[:, 1])
        for series in np.flatnonzero((shifts > old) & np.isfinite(low)).tolist():
            bins = bin_of(low[series], old[series]) + np.arange(BINS)
            hits = self.hits[series][:, bins % BINS]
            self.hits[series] = 0
            wider = bins >> min(shifts[series] - old[series], 62)
            np.add.at(self.hits[series].T, wider % BINS, hits.T)

    def add(self, values: Floats) -> None:
        """One row a series. The columns take turns among the groups. NaN is in no bin."""
        n_series, groups, _ = self.hits.shape
        is_number = np.abs(values) < _LARGEST
        values = np.where(is_number, values, 0)
        # A sum of counts may miss a whole number by rounding.
        is_whole = np.abs(values - (nearest := np.rint(values))) <= _ROUNDING * np.abs(values)
        values = np.where(is_whole, nearest, values)
        low = np.minimum(values.min(axis=1, initial=np.inf, where=is_number), self.ranges[:, 0])
        high = np.maximum(values.max(axis=1, initial=-np.inf, where=is_number), self.ranges[:, 1])
        self._rebin(shifts := _shifts(low, high))
        places = np.arange(n_series)[:, None] * groups + np.arange(values.shape[1]) % groups
        slots = places * BINS + bin_of(values, shifts[:, None]) % BINS
        np.add.at(self.hits.reshape(-1), slots[is_number], np.int32(1))
        self.ranges[:, 0], self.ranges[:, 1] = low, high
        self.ranges[:, 2] += values.shape[1] // groups
        self.ranges[:, 3] *= is_whole.all(axis=1)

    def in_bins(self, shifts: Ints, first: Ints) -> NDArray[np.int32]:
        """The hits in bins at least as wide, from the `first` on. It uses the tally up."""
        self._rebin(shifts)
        slots = (first[:, None] + np.arange(BINS)) % BINS
        return np.take_along_axis(self.hits, slots[:, None], axis=2)

    def arrays(self) -> dict[str, NDArray[Any]]:
        return {"hits": self.hits.reshape(len(self.hits), -1), "ranges": self.ranges}

    @classmethod
    def restore(cls, arrays: Mapping[str, NDArray[Any]]) -> "Tally":
        hits = arrays["hits"].reshape(len(arrays["hits"]), -1, BINS)
        return cls(hits.copy(), arrays["ranges"].copy())


def _common_bins(ranges: Floats) -> tuple[Ints, Ints, Ints]:
    """From several tallies' ranges: each series' shift, its first bin and its number of bins.

    Whole values get no bin narrower than 1.
    """
    low, high = ranges[:, :, 0].min(axis=0), ranges[:, :, 1].max(axis=0)
    shifts, has_values = _shifts(low, high), low <= high
    shifts = np.where(ranges[:, :, 3].all(axis=0), np.maximum(shifts, 0), shifts)
    first, last = (bin_of(np.where(has_values, end, 0), shifts) for end in (low, high))
    return shifts, first, (last - first + 1) * has_values


class Bins(NamedTuple):
    """All from each series' least count to its greatest."""

    series: Ints
    start: Floats
    width: Floats
    probability: Floats
    error: Floats


def _independent_error(hits: Floats, samples: Floats) -> Floats:
    share = (hits + _UNSEEN) / (samples + 2 * _UNSEEN)
    return np.sqrt(share * (1 - share) / samples)


def _grouped_error(hits: Floats, samples: Floats, spread: Floats) -> Floats:
    """`spread` is the variance of the hits, by the differences between groups of replicas.

    One visit to a rare bin gives several hits. The series' rarest bins show how many.
    """
    rarer = np.minimum(hits, samples - hits)
    order = np.argsort(hits, axis=1, kind="stable")
    ranked, spreads = (np.take_along_axis(each, order, axis=1) for each in (rarer, spread))
    is_tail = np.cumsum(ranked, axis=1) - ranked <= _TAIL * samples
    tail_spread, tail_hits = ((each * is_tail).sum(axis=1) for each in (spreads, ranked))
    of_tail = (tail_spread / np.maximum(tail_hits, 1))[:, None]
    visit = np.maximum(np.maximum(spread / np.maximum(rarer, 1), of_tail), 1)
    return np.sqrt(spread + _UNSEEN * visit**2) / samples


def pool(tallies: Callable[[], Iterable[Tally]], certain: Flags | bool = False) -> Bins:
    """Each bin's probability and its standard error, from the tallies of a point's shards.

    `tallies` is called twice, so that no two shards need be in memory together.
    """
    shifts, first, sizes = _common_bins(np.array([tally.ranges for tally in tallies()]))
    hits, squares, products = np.zeros((3, len(first), BINS))
    samples, sample_squares = np.zeros((2, len(first), 1))
    groups, are_independent = 0, True
    for tally in tallies():
        own, size, each = tally.in_bins(shifts, first), tally.hits.shape[1], tally.ranges[:, 2:3]
        total = own.sum(axis=1, dtype=np.float64)
        hits, products = hits + total, products + total * each
        squares += np.einsum("sgb,sgb->sb", own, own, dtype=np.float64)
        samples, sample_squares = samples + size * each, sample_squares + size * each**2
        groups, are_independent = groups + size, size == 1
    samples = np.maximum(samples, 1)
    shares = hits / samples
    if are_independent:
        errors = _independent_error(hits, samples)
    else:
        spread = np.maximum(squares - 2 * shares * products + shares**2 * sample_squares, 0)
        errors = _grouped_error(hits, samples, spread * groups / (groups - 1))
    errors[certain & (sizes == 1)] = 0
    series, places = np.nonzero(np.arange(BINS) < sizes[:, None])
    widths = np.ldexp(1.0, shifts[series])
    starts = (first[series] + places) * widths
    return Bins(series, starts, widths, shares[series, places], errors[series, places])
