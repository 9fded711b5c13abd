"""A time course: blocks of replicas, each simulated in real time from the initial state."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cached_property

import numpy as np
from scipy.special import stdtrit

from mesokin.estimate.goals import Goal
from mesokin.estimate.run import Result, Snapshot, Status, call_length
from mesokin.network import Floats, Model, as_network
from mesokin.ssa import Ensemble, Kernel, make_kernel, new_ensemble

_LANES = 64


def _merge(a: Floats, b: Floats) -> Floats:
    """Pool two (count, mean, summed squared deviation) triples, stacked on the first axis."""
    count, gap = a[0] + b[0], b[1] - a[1]
    share = b[0] / np.maximum(count, 1)
    return np.stack([count, a[1] + gap * share, a[2] + b[2] + gap**2 * share * a[0]])


@dataclass
class _Marks:
    blocks: int = 0
    """Full blocks that are done."""
    tail: int = 0
    """Replicas in the latest block, which is kept apart until it is both full and done."""
    time: int = 0
    """The next time at which that block is to be sampled."""
    events: int = 0
    stopped: int = 0


class CourseRun:
    def __init__(
        self, model: Model, times: Floats, run_id: str, shard: int, stored: Snapshot | None = None
    ) -> None:
        self.model, self._network, self._stream = model, as_network(model), (run_id, shard)
        self._gaps = np.diff(times, prepend=0)
        self._block = 2048 if self._network.n_species <= 64 else _LANES
        self._marks = _Marks(**stored.numbers) if stored else _Marks()
        self._full, self._tail = np.zeros((2, 3, len(times), len(self._network.observed)))
        self._begin(0)
        if stored:
            self._full, self._tail = (_triples(stored, name).copy() for name in ("full", "tail"))
            if "counts" in stored.arrays:
                counts, streams, remaining = (
                    stored.arrays[name].T.copy() for name in ("counts", "streams", "remaining")
                )
                self._ensemble, self._remaining = Ensemble(counts, streams), remaining[0]

    @cached_property
    def kernel(self) -> Kernel:
        return make_kernel(self.model)

    def _begin(self, replicas: int) -> None:
        lanes, start = -(-replicas // _LANES) * _LANES, self._network.initial.astype(np.int64)
        self._ensemble = new_ensemble(start, lanes, *self._stream, self._marks.blocks)
        self._remaining = np.full(lanes, self._gaps[0])

    def _is_midway(self) -> bool:
        return self._marks.tail > 0 and self._marks.time < len(self._gaps)

    def snapshot(self) -> Snapshot:
        arrays = {"full": np.hstack([*self._full]), "tail": np.hstack([*self._tail])}
        if self._is_midway():
            arrays["counts"], arrays["streams"] = self._ensemble.counts.T, self._ensemble.streams.T
            arrays["remaining"] = self._remaining[:, None]
        return Snapshot(asdict(self._marks), arrays)

    def reached(self, goal: Goal) -> bool:
        marks = self._marks
        return not self._is_midway() and marks.blocks * self._block + marks.tail >= goal.replicas

    def advance(self, goal: Goal) -> bool:
        """Take one short stretch. False if the run is over, and nothing was done."""
        marks = self._marks
        if self.reached(goal) or marks.events >= goal.max_events:
            return False
        wanted = min(self._block, goal.replicas - marks.blocks * self._block)
        if marks.tail < wanted:
            # A short last block is made again in full, so that more replicas repeat no stream.
            marks.tail, marks.time, self._tail = wanted, 0, np.zeros_like(self._tail)
            self._begin(wanted)
        lanes = len(self._remaining)
        steps = call_length(self._network.n_species) * _LANES // lanes
        steps = min(steps, int(goal.max_events - marks.events) // lanes + 1)
        marks.events += self.kernel.evolve(self._ensemble, self._remaining, steps)
        if not self._remaining.any():
            self._sample()
        return True

    def _sample(self) -> None:
        marks = self._marks
        counts = self._ensemble.counts[self._network.observed, : marks.tail]
        mean = counts.sum(axis=1, dtype=np.float64) / marks.tail
        offsets = counts - mean[:, None]
        self._tail[0, marks.time] = marks.tail
        self._tail[1:, marks.time] = mean, np.einsum("sr,sr->s", offsets, offsets)
        marks.time += 1
        if marks.time < len(self._gaps):
            self._remaining[:] = self._gaps[marks.time]
            return
        totals = self._network.propensities(self._ensemble.counts.T[: marks.tail]).sum(axis=1)
        marks.stopped = int(np.count_nonzero(totals == 0))
        if marks.tail == self._block:
            self._full, self._tail = _merge(self._full, self._tail), np.zeros_like(self._tail)
            marks.blocks, marks.tail = marks.blocks + 1, 0


def _triples(snapshot: Snapshot, name: str) -> Floats:
    return np.stack(np.hsplit(snapshot.arrays[name], 3))


def pool(snapshots: Sequence[Snapshot], goal: Goal) -> Result:
    """One result from a point's shards. Times that no replica reached are NaN."""
    total = np.zeros_like(_triples(snapshots[0], "full"))
    for snapshot in snapshots:
        total = _merge(_merge(total, _triples(snapshot, "full")), _triples(snapshot, "tail"))
    replicas = int(total[0].min())
    count, mean, squares = np.where(total[0] > 1, total, np.nan)
    deviation = np.sqrt(squares / (count - 1))
    error = deviation / np.sqrt(count)
    counts = {"ssa": mean, "plain": mean, "ssa_se": error, "plain_se": error, "sd_ssa": deviation}
    counts["half_width"] = error * stdtrit(count - 1, (1 + goal.confidence) / 2)
    converged = replicas >= goal.replicas
    status = Status.CONVERGED if converged else Status.BUDGET
    if converged and any(snapshot.numbers["stopped"] for snapshot in snapshots):
        status = Status.ABSORBED
    events = sum(snapshot.numbers["events"] for snapshot in snapshots)
    return Result(status, events, replicas, converged, counts)
