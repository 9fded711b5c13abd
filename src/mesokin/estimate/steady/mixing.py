"""The states that a run's replicas move among, and whether another replica has come to them."""

from collections import Counter

import numpy as np

from mesokin.estimate.thresholds import steady as thresholds
from mesokin.network import Floats, Ints, Network
from mesokin.network.lattice import Lattice
from mesokin.network.reachability import Flags


def _largest_cluster(counts: Ints) -> Flags:
    """The replicas that are left when the fewer are dropped at each wide gap in a count."""
    # On this scale a Poisson count has a deviation of 1.
    levels, members = 2 * np.sqrt(counts), np.ones(counts.shape[1], dtype=bool)
    while members.sum() > thresholds.LEAST_CLUSTER:
        ranked = np.sort(levels[:, members], axis=1)
        wide = thresholds.WIDE_GAP_SHARE * np.ptp(ranked, axis=1, keepdims=True)
        shares = np.diff(ranked, axis=1) / np.maximum(wide, thresholds.WIDE_GAP)
        species, place = np.unravel_index(shares.argmax(), shares.shape)
        if shares[species, place] < 1:
            break
        is_below = levels[species] <= ranked[species, place]
        members &= is_below if 2 * (place + 1) > members.sum() else ~is_below
    return members


class UsualStates:
    """`counts` and the expected `firings` of each reaction have one column a replica."""

    def __init__(self, network: Network, counts: Ints, firings: Floats) -> None:
        changes = network.stoichiometry.T
        is_often = np.median(firings, axis=1) >= thresholds.COMMON_FIRINGS
        self.rare = np.flatnonzero(~is_often & (network.rates > 0))
        self.slow = self.rare
        """The rare reactions that change a total, or a parity, which all common ones keep."""
        if len(self.rare):
            self._common = Lattice(changes[is_often])
            self.slow = self.rare[~self._common.holds(changes[self.rare])]
            self._totals = Counter(self._common.remainders(counts.T)).most_common(1)[0][0]
            self.rare = np.append(self.slow, np.setdiff1d(self.rare, self.slow))

        members = _largest_cluster(counts)
        self.outliers = counts[:, ~members]
        """Replicas that may be in another mode. A scout that meets them has not joined."""
        counts = counts[:, members]
        # The extreme replicas may be on an excursion themselves, so the range is set without them.
        levels = np.sort(np.log(counts + 0.5), axis=1)
        low, high = levels[:, 1], levels[:, -2]
        self._low, self._high = low - (high - low) / 4, high + (high - low) / 4

        self._scale = 1 / np.maximum(counts.std(axis=1), 1)
        self._states = counts.T * self._scale
        gaps = self._gaps(counts.T)
        np.fill_diagonal(gaps, np.inf)
        self._usual_gap = np.quantile(gaps.min(axis=1), 0.9)

    def _gaps(self, states: Ints) -> Floats:
        return np.array([np.abs(self._states - x).max(axis=1) for x in states * self._scale])

    def shares_totals(self, states: Ints) -> Flags:
        if not len(self.slow):
            return np.ones(len(states), dtype=bool)
        return np.array([label == self._totals for label in self._common.remainders(states)])

    def holds(self, states: Ints) -> Flags:
        """For each row: in the replicas' range, as near to one as they are to each other, and
        with the same slow totals."""
        levels = np.log(states + 0.5)
        inside = np.all((levels >= self._low) & (levels <= self._high), axis=1)
        if inside.any():
            near = self._gaps(states[inside]).min(axis=1) <= self._usual_gap * (1 + 1e-9)
            inside[inside] = near & self.shares_totals(states[inside])
        return inside
