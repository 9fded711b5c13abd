"""Replicas that start far away, and must all join the others before the run is believed.

Replicas that start together can agree and all be in one mode (Gelman & Rubin, Stat. Sci. 7:457,
1992). A scout's way back also measures what one excursion to its start would add to the mean.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mesokin.estimate.steady.mixing import UsualStates
from mesokin.estimate.steady.starts import FarStarts
from mesokin.network import Floats, Ints
from mesokin.network.reachability import Flags
from mesokin.ssa import Ensemble, new_ensemble

LANES = 64
_LEAST_FOR_EACH_START = 4
_STREAMS = 2**31
"""Sets the scouts' streams apart from every block's."""

Sampler = Callable[[Ensemble, int], tuple[Floats, int]]


def lanes_for(is_done: Flags) -> Ints:
    """The replicas that are not done, and enough of the others to fill whole sets of lanes."""
    return np.argsort(is_done, kind="stable")[: LANES * -(-np.count_nonzero(~is_done) // LANES)]


@dataclass
class Scouts:
    """Scout i begins at start i, modulo the number of starts."""

    starts: FarStarts
    ensemble: Ensemble
    joined: Flags
    elapsed: Floats
    excursions: Floats
    """One column a start: the mean sums of its scouts, until they joined."""
    longest: Floats
    """One column a start: the sums of one jump, where its scouts stayed longest."""

    @classmethod
    def send(cls, starts: FarStarts, rows: int, run_id: str, shard: int, burn_in: int) -> "Scouts":
        lanes = LANES * -(-_LEAST_FOR_EACH_START * len(starts.states) // LANES)
        states = starts.states.astype(np.int64)
        ensemble = new_ensemble(states, lanes, run_id, shard, _STREAMS, burn_in)
        joined, elapsed = np.zeros(lanes, dtype=bool), np.zeros(lanes)
        return cls(starts, ensemble, joined, elapsed, *np.zeros((2, rows, len(states))))

    def visits(self, stride: int) -> Floats:
        """Sums that a visit could add to a run, in which one sampled state stands for `stride`."""
        return np.hstack([self.excursions, stride * self.longest])

    @property
    def origins(self) -> Ints:
        return np.arange(len(self.joined)) % len(self.starts.states)

    def advance(self, sample: Sampler, steps: int, usual: UsualStates, late: float) -> int:
        """Returns the events. A start counts by its odds, but a scout that is still out at the
        time `late` counts in full: it has found a mode."""
        lanes = lanes_for(self.joined)
        with self.ensemble.subset(lanes) as moving:
            sums, fired = sample(moving, steps)

        is_out = ~self.joined[lanes]
        origins = self.origins[lanes[is_out]]
        self.elapsed[lanes] += sums[0]
        is_late = self.elapsed[lanes[is_out]] > late
        sums = sums[:, is_out] * np.where(is_late, 1, self.starts.odds[origins])
        np.add.at(self.excursions.T, origins, (sums / np.bincount(self.origins)[origins]).T)
        for lane in np.flatnonzero(sums[0] / steps > self.longest[0, origins]):
            if sums[0, lane] / steps > self.longest[0, origins[lane]]:
                self.longest[:, origins[lane]] = sums[:, lane] / steps
        self.joined[lanes[is_out]] = usual.holds(moving.counts.T[is_out])
        return fired

    def arrays(self) -> dict[str, NDArray[Any]]:
        return self.ensemble.arrays("scout_") | {
            "scout_starts": self.starts.states,
            "scout_odds": self.starts.odds[:, None],
            "scout_joined": self.joined[:, None].astype(np.int64),
            "scout_times": self.elapsed[:, None],
            "scout_sums": self.excursions.T,
            "scout_longest": self.longest.T,
        }

    @classmethod
    def restore(cls, arrays: Mapping[str, NDArray[Any]]) -> "Scouts":
        starts = FarStarts(arrays["scout_starts"], arrays["scout_odds"][:, 0])
        sums = (arrays[name].T.copy() for name in ("scout_sums", "scout_longest"))
        joined, elapsed = arrays["scout_joined"][:, 0] > 0, arrays["scout_times"][:, 0].copy()
        return cls(starts, Ensemble.restore(arrays, "scout_"), joined, elapsed, *sums)
