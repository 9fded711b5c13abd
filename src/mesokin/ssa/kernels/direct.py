"""The plain direct method (Gillespie 1977): the reference for the tuned kernels.

With propensities a_j that add up to a, wait an exponential time of mean 1 / a, and fire reaction j
with probability a_j / a.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from mesokin.network import Floats, Ints
from mesokin.network.moments import Moments
from mesokin.ssa.contract import Ensemble, Kernel, Method, Workload


def _direct(  # pragma: no cover (compiled)
    counts: Ints, rates: Floats, reactants: Ints, offsets: Ints, changes: Ints, starts: Ints,
    nonlinear: Ints, observed: Ints, sums: Floats, remaining: float, steps: int, seed: int,
) -> tuple[float, int]:  # fmt: skip
    np.random.seed(seed)  # noqa: NPY002  numba's own generator, private to this thread.
    combinations, totals = np.empty(len(rates)), np.empty(len(rates))
    for fired in range(steps):
        total = 0.0
        for j in range(len(rates)):
            combinations[j] = 1.0
            for slot in range(reactants.shape[1]):
                if reactants[j, slot] >= 0:
                    combinations[j] *= counts[reactants[j, slot]] - offsets[j, slot]
            total += rates[j] * combinations[j]
            totals[j] = total
        if total == 0:
            return 0.0, fired
        remaining -= np.random.exponential(1 / total)  # noqa: NPY002
        if remaining <= 0:
            return 0.0, fired
        sums[0] += 1 / total
        for i in range(len(counts)):
            sums[1 + i] += counts[i] / total
        for i in range(len(nonlinear)):
            sums[1 + len(counts) + i] += combinations[nonlinear[i]] / total
        for i in range(len(observed)):
            sums[len(sums) - len(observed) + i] += float(counts[observed[i]]) ** 2 / total
        target = (1 - np.random.random()) * total  # noqa: NPY002
        j = 0
        while totals[j] < target:
            j += 1
        for row in range(starts[j], starts[j + 1]):
            counts[changes[row, 1]] += changes[row, 2]
    return remaining, steps


@cache
def _compiled() -> Callable[..., tuple[float, int]]:
    from mesokin.compiling import compile_function

    arrays = "i8[:], f8[:], i8[:, :], i8[:, :], i8[:, :], i8[:], i8[:], i8[:], f8[:]"
    return compile_function(_direct, f"({arrays}, f8, i8, i8)")


class DirectKernel(Kernel):
    """Shares neither code nor a generator with the tuned kernels."""

    def __init__(self, method: Method, workload: Workload) -> None:
        super().__init__(method, workload)
        network = workload.model.network
        moments = Moments(network)
        starts = np.searchsorted(network.changes[:, 0], np.arange(network.n_reactions + 1))
        self._n_moments = moments.size
        self._tables = (
            network.rates, network.reactants, network.offsets, network.changes, starts,
            moments.nonlinear, network.observed,
        )  # fmt: skip

    def _run(self, ensemble: Ensemble, remaining: Floats, steps: int) -> tuple[Floats, int]:
        sums = np.zeros((self._n_moments, ensemble.replicas()))
        events = 0
        for replica, counts in enumerate(ensemble.counts.T):
            words = np.random.SeedSequence(ensemble.streams[:, replica]).generate_state(5, "u8")
            ensemble.streams[:, replica] = words[:4]
            seed = words[4] >> 32
            remaining[replica], fired = _compiled()(
                counts, *self._tables, sums[:, replica], remaining[replica], steps, seed
            )
            events += fired
        return sums, events

    def sample(self, ensemble: Ensemble, steps: int) -> tuple[Floats, int]:
        return self._run(ensemble, np.full(ensemble.replicas(), np.inf), steps)

    def evolve(self, ensemble: Ensemble, remaining: Floats, steps: int) -> int:
        return self._run(ensemble, remaining, steps)[1]


def _nanoseconds(workload: Workload) -> float:
    return 30 + 10.0 * workload.model.n_reactions


METHOD = Method(name="direct", nanoseconds=_nanoseconds, make=DirectKernel)
