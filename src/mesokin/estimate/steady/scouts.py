"""Replicas that start far away, and must all join the others before the run is believed.

Replicas that start together can agree and all be in one mode (Gelman & Rubin, Stat. Sci. 7:457,
1992). A scout's way back also measures what one excursion to its start would add to the mean.
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mesokin.estimate.steady.mixing import UsualStates, are_usual
from mesokin.estimate.steady.starts import FarStarts
from mesokin.network import Floats, Ints
from mesokin.network.reachability import Flags
from mesokin.ssa import Ensemble, new_ensemble

LANES = 64
_LEAST_FOR_EACH_START = 4
_STREAMS = 2**31
"""Sets the scouts' streams apart from every block's."""


def n_lanes(is_done: Flags) -> int:
    """Whole sets of lanes, for the replicas that are not done."""
    return LANES * -(-(len(is_done) - int(np.count_nonzero(is_done))) // LANES)


def lanes_for(is_done: Flags) -> Ints:
    """Those replicas, and enough of the others to fill the sets."""
    return np.argsort(is_done, kind="stable")[: n_lanes(is_done)]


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
        """Sums that a visit could add to a run, in which one sampled state stands for `stride`.

        Zeros make their number the same for as many scouts.
        """
        visits = np.zeros((len(self.longest), 2, len(self.joined) // _LEAST_FOR_EACH_START))
        visits[..., : self.longest.shape[1]] = np.stack([self.excursions, stride * self.longest], 1)
        return visits.reshape(len(visits), -1)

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


def _record(
    scouts: Sequence[Scouts], owners: Ints, lanes: Ints, sums: Floats, steps: Ints, is_late: Flags
) -> None:
    """Add the `sums` of each scout that was out, a column each, to those of its start."""
    n_starts, n_scouts = np.array([len(each.starts.odds) for each in scouts]), len(scouts[0].joined)
    ends, own = np.cumsum(n_starts), n_starts[owners]
    starts = (ends - n_starts)[owners] + lanes % own
    odds = np.concatenate([each.starts.odds for each in scouts])
    excursions = np.ascontiguousarray(np.concatenate([s.excursions for s in scouts], axis=1))
    longest = np.concatenate([each.longest for each in scouts], axis=1)

    sums = sums * np.where(is_late, 1, odds[starts])
    sharing = n_scouts // own + (lanes % own < n_scouts % own)
    places = np.add.outer(np.arange(len(sums)) * ends[-1], starts)
    np.add.at(excursions.reshape(-1), places.ravel(), (sums / sharing).ravel())
    durations = sums[0] / steps[owners]
    longer = np.flatnonzero(durations > longest[0, starts])
    longer = longer[np.argsort(-durations[longer], kind="stable")]
    changed, first = np.unique(starts[longer], return_index=True)
    longest[:, changed] = sums[:, longer[first]] / steps[owners[longer[first]]]
    for each, start, end in zip(scouts, (ends - n_starts).tolist(), ends.tolist(), strict=True):
        each.excursions, each.longest = excursions[:, start:end], longest[:, start:end]


def advance(
    scouts: Sequence[Scouts], sample: Callable[[list[Ensemble]], Floats], steps: Ints,
    usual: Sequence[UsualStates], late: Floats,
) -> None:  # fmt: skip
    """The scouts of runs that have as many of them, and as many lanes on the move.

    `sample` takes each run's `steps`. A start counts by its odds, but a scout that is still out at
    the time `late` counts in full: it has found a mode.
    """
    joined, elapsed = np.array([s.joined for s in scouts]), np.array([s.elapsed for s in scouts])
    if (moving := n_lanes(joined[0])) == joined.shape[1]:
        lanes = np.broadcast_to(np.arange(moving), joined.shape)
        sums = sample([each.ensemble for each in scouts])
    else:
        lanes = np.array([lanes_for(own) for own in joined])
        with ExitStack() as stack:
            parts = (each.ensemble.subset(own) for each, own in zip(scouts, lanes, strict=True))
            sums = sample([*map(stack.enter_context, parts)])
    rows = np.arange(len(scouts))[:, None]
    elapsed[rows, lanes] += sums[0]
    owners, places = np.nonzero(~joined[rows, lanes])
    out = lanes[owners, places]
    is_late = elapsed[owners, out] > late[owners]
    _record(scouts, owners, out, sums[:, owners, places], steps, is_late)
    states = np.array([each.ensemble.counts for each in scouts])[owners, :, out]
    joined[owners, out] = are_usual(states, owners, usual)
    for each, *own in zip(scouts, joined, elapsed, strict=True):
        each.joined, each.elapsed = own
