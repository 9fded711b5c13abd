"""Whether a steady-state kernel makes the right noise, by an identity that holds from any state.

A count's squared jumps add up, in expectation, to the integral of sum_j S_j^2 a_j over the
reactions j. The means know only sum_j S_j a_j, so a kernel can have them right and this wrong.
Copies of the replicas take one jump at a time, and the model supplies the rates.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from mesokin.estimate.thresholds import steady as thresholds
from mesokin.network import Floats, Ints, Model
from mesokin.network.moments import Moments
from mesokin.network.sparse import change_matrix
from mesokin.ssa import Ensemble, Kernel, new_ensemble

_EXCESS, _SQUARES, _VARIANCE = _ROWS = range(3)
_STREAM = (0, 1)
"""Follows the shard in the streams' key. No run's own key is as long."""
_LANES, _MOST_COPIES = 64, 1024
# In numbers that the kernel hands back: at most so many a call, and at least so many in all.
_CALL_SIZE, _LEAST_SIZE = 2**16, 2**16
_LEAST_JUMPS, _MOST_ROUNDS = 512, 200
# Handling one such number costs up to 30 events, so this is a hundredth of the run.
_EVENTS_A_NUMBER = 3000
_SPANS, _LEAST_SPAN_EVENTS, _SPAN_SHARE = 4096, 10**6, 0.03


class _Copies:
    """Replicas that start from the run's states, but for a quarter that start nearly empty.

    In a stiff network the inputs are a tiny share of all jumps, except where nothing else can fire.
    """

    def __init__(self, kernel: Kernel, model: Model, ensemble: Ensemble) -> None:
        self._kernel, self.ensemble, self.network = kernel, ensemble, model.network
        self._moments = Moments(self.network)
        self._emptiest = model.nearest_state(np.zeros(self.network.n_species))

    def move(self, steps: int) -> tuple[Ints, Floats, Floats, int]:
        """The counts before, the kernel's sums, each reaction's expected firings, and events."""
        self.ensemble.counts[:, : self.ensemble.replicas() // 4] = self._emptiest[:, None]
        before = self.ensemble.counts.copy()
        sums, events = self._kernel.sample(self.ensemble, steps)
        return before, sums, self._moments.expected_firings(sums), events


def _totals(excess: Floats, variance: Floats) -> Floats:
    return np.array([excess.sum(axis=1), np.square(excess).sum(axis=1), variance])


def _by_spans(copies: _Copies, first_firings: Floats, events: int) -> Floats:
    """For a pathway's kernel that keeps real time, and so cannot stop at a jump.

    The same integral is the mean square of what a span's change leaves beside the integrated
    drift. A substrate counts with its complex, or fast binding would drown all else.
    """
    n, replicas = len(copies.network.observed), copies.ensemble.replicas()
    pools = sparse.eye_array(n, copies.network.n_species, format="csr")
    pools += sparse.eye_array(n, copies.network.n_species, k=n)
    changes, totals = pools @ change_matrix(copies.network), np.zeros((len(_ROWS), n))
    inputs = first_firings[copies.network.orders == 0].sum() / replicas
    budget = max(_SPAN_SHARE * events, _LEAST_SPAN_EVENTS)
    # A span takes in half a molecule: longer ones blur the jumps, and shorter ones see none.
    steps = max(int(min(0.5 / inputs, budget / replicas)), 1)
    for _ in range(-(-_SPANS // replicas)):
        before, _, firings, fired = copies.move(steps)
        residual = pools @ (copies.ensemble.counts - before) - changes @ firings
        expected = abs(changes) @ firings
        totals += _totals(residual**2 - expected, (expected + 2 * expected**2).sum(axis=1))
        budget -= fired
        if budget <= 0:
            break
    return totals


class NoiseCheck:
    """For any model with the structure of this one."""

    def __init__(self, model: Model) -> None:
        self._squared = change_matrix(model.network)[model.network.observed].power(2)
        self._fourth = self._squared.power(2)

    def _by_jumps(self, copies: _Copies, rounds: int) -> Floats:
        observed = copies.network.observed
        totals = np.zeros((len(_ROWS), len(observed)))
        for _ in range(rounds):
            before, _, firings, _ = copies.move(1)
            jumps = (copies.ensemble.counts[observed] - before[observed]).astype(float)
            excess = jumps**2 - self._squared @ firings
            totals += _totals(excess, self._fourth @ firings.sum(axis=1))
        return totals

    def measure(
        self, kernel: Kernel, model: Model, counts: Ints, run_id: str, shard: int, events: int
    ) -> Floats:
        """By observed species: the summed excess of noise, its summed square, and its variance.

        `counts` has one replica a column and is not changed. `events` is the run's length so far.
        """
        copies = _Copies(kernel, model, new_ensemble(counts.T, _LANES, run_id, shard, *_STREAM))
        _, sums, firings, _ = copies.move(1)
        if not firings.any():
            return np.zeros((len(_ROWS), len(copies.network.observed)))
        size = max(len(sums), len(firings))
        replicas = int(np.clip(_CALL_SIZE // size // _LANES * _LANES, _LANES, _MOST_COPIES))
        copies.ensemble = new_ensemble(counts.T, replicas, run_id, shard, *_STREAM, 0)
        if kernel.method.steps_are_time:
            return _by_spans(copies, firings, events)
        rounds = max(events // _EVENTS_A_NUMBER, _LEAST_SIZE) // (replicas * size)
        rounds = max(min(rounds, _MOST_ROUNDS), -(-_LEAST_JUMPS // replicas))
        return self._by_jumps(copies, rounds)


def scores(model: Model, arrays: Sequence[Floats]) -> Floats:
    """One z for each observed species from all shards' measures. NaN where too little happened."""
    totals = sum(arrays, np.zeros((len(_ROWS), len(model.network.observed))))
    # The excess is skewed. Its own squares tame the upper tail, and the model's variance the lower.
    variance = np.maximum(totals[_SQUARES], totals[_VARIANCE])
    error = np.sqrt(np.where(variance >= thresholds.LEAST_NOISE_VARIANCE, variance, np.nan))
    return np.asarray(totals[_EXCESS] / error, dtype=np.float64)
