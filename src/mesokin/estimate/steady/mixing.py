"""The states that a run's replicas move among, and whether another replica has come to them."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from mesokin.estimate.thresholds import steady as thresholds
from mesokin.network import Floats, Ints, Network
from mesokin.network.lattice import Lattice
from mesokin.network.reachability import Flags

_GAPS_AT_ONCE = 2**16


def _largest_cluster(counts: Ints) -> Flags:
    """The replicas that are left when the fewer are dropped at each wide gap in a count."""
    # On this scale a Poisson count has a deviation of 1.
    levels, members = 2 * np.sqrt(counts), np.ones(counts.shape[1], dtype=bool)
    while (size := np.count_nonzero(members)) > thresholds.LEAST_CLUSTER:
        ranked = np.sort(levels[:, members], axis=1)
        wide = thresholds.WIDE_GAP_SHARE * (ranked[:, -1:] - ranked[:, :1])
        shares = (ranked[:, 1:] - ranked[:, :-1]) / np.maximum(wide, thresholds.WIDE_GAP)
        species, place = divmod(shares.argmax(), size - 1)
        if shares[species, place] < 1:
            break
        is_below = levels[species] <= ranked[species, place]
        members &= is_below if 2 * (place + 1) > size else ~is_below
    return members


def _quantile(values: Floats, share: float) -> Floats:
    """Along the last axis, in a tenth of the time that numpy's own takes for a few values."""
    ranked, (below, part) = np.sort(values), divmod(share * (values.shape[-1] - 1), 1)
    return ranked[..., int(below)] * (1 - part) + ranked[..., int(below) + 1] * part


def _gaps(states: Floats, others: Floats, owners: Ints) -> Floats:
    """From each row of `states` to each of its owner's `others`, by owner, species and replica."""
    size = max(_GAPS_AT_ONCE // others[0].size, 1)
    parts = (slice(start, start + size) for start in range(0, len(states), size))
    return np.concatenate(
        [np.abs(others[owners[part]] - states[part, :, None]).max(axis=1) for part in parts]
    )


class UsualStates:
    """`counts` and the expected `firings` of each reaction have one column a replica."""

    def __init__(self, network: Network, counts: Ints, firings: Floats) -> None:
        is_often = _quantile(firings, 0.5) >= thresholds.COMMON_FIRINGS
        self.rare = np.flatnonzero(~is_often & (network.rates > 0))
        self.slow = self.rare
        """The rare reactions that change a total, or a parity, which all common ones keep."""
        if len(self.rare):
            changes = network.stoichiometry.T
            self._common = Lattice(changes[is_often])
            self.slow = self.rare[~self._common.holds(changes[self.rare])]
            self._totals = Counter(self._common.remainders(counts.T)).most_common(1)[0][0]
            self.rare = np.append(self.slow, np.setdiff1d(self.rare, self.slow))

        is_member = _largest_cluster(counts)
        self.outliers, members = counts[:, ~is_member], counts[:, is_member]
        """The first may be in another mode. A scout that meets them has not joined."""
        # The extreme replicas may be on an excursion themselves, so the range is set without them.
        levels = np.sort(np.log(members + 0.5), axis=1)
        low, high = levels[:, 1], levels[:, -2]
        self.range = np.array([low - (high - low) / 4, high + (high - low) / 4])
        """Of the counts' logarithms."""

        self.scale = 1 / np.maximum(members.std(axis=1), 1)
        self.scaled = np.where(is_member, counts * self.scale[:, None], np.inf)
        owners = np.zeros(members.shape[1], dtype=np.int64)
        gaps = _gaps(members.T * self.scale, self.scaled[None], owners)
        gaps[np.arange(len(gaps)), is_member] = np.inf
        self.gap = float(_quantile(gaps.min(axis=1), 0.9)) * (1 + 1e-9)
        """On that scale, the most that is usual between a replica and the nearest other."""

    def shares_totals(self, states: Ints) -> Flags:
        if not len(self.slow):
            return np.ones(len(states), dtype=bool)
        return np.array([label == self._totals for label in self._common.remainders(states)])


def are_usual(states: Ints, owners: Ints, usual: Sequence[UsualStates]) -> Flags:
    """For each row, by its owner's replicas: in their range, as near to one as they are to each
    other, and with the same slow totals."""
    levels, ranges = np.log(states + 0.5), np.array([each.range for each in usual])[owners]
    found = ((levels >= ranges[:, 0]) & (levels <= ranges[:, 1])).all(axis=1)
    if found.any():
        fields = ((each.scale, each.scaled, each.gap) for each in usual)
        (scales, scaled, most), own = map(np.array, zip(*fields, strict=True)), owners[found]
        found[found] = _gaps(states[found] * scales[own], scaled, own).min(axis=1) <= most[own]
    for owner, each in enumerate(usual):
        if len(each.slow) and (rows := found & (owners == owner)).any():
            found[rows] = each.shares_totals(states[rows])
    return np.asarray(found)
