"""What the `molecules` and `tree` kernels share. Their code builds on `codegen.records`."""

from abc import abstractmethod

import numpy as np

from mesokin.network import Floats
from mesokin.network.moments import Moments
from mesokin.ssa.contract import Ensemble, Kernel, Method, Workload
from mesokin.ssa.memory import aligned_zeros

WIDTH = 2
"""More replicas at once are faster at N = 100, but push each other out of the cache at 10,000."""


class PathwayKernel(Kernel):
    def __init__(self, method: Method, workload: Workload) -> None:
        super().__init__(method, workload)
        self.pathway = workload.model.pathway
        self._n_moments = Moments(workload.model.network).size

    @abstractmethod
    def _run(self, ensemble: Ensemble, results: Floats, steps: int, timed: bool) -> None: ...

    def _most_molecules(self, ensemble: Ensemble, steps: int) -> int:
        """A bound for the whole call, since a jump adds at most one molecule."""
        return ensemble.most_molecules(self.pathway.n_steps) + steps

    def _arguments(
        self, ensemble: Ensemble, results: Floats, steps: int, words: int
    ) -> tuple[object, ...]:
        """Those that `records.PARAMETERS` lists, for replicas of so many `words` each."""
        from mesokin.ssa.codegen.records import Sizes

        # An odd number of cache lines keeps the replicas out of each other's cache sets.
        cache_lines = ((words + 7) // 8) | 1
        footprint = 8 * cache_lines
        pathway = self.pathway
        replicas = ensemble.replicas(self.width)
        sizes = Sizes(replicas, steps, pathway.n_steps, len(pathway.copies), footprint)
        scratch = aligned_zeros(self.width * footprint, np.int64)
        return (ensemble.counts, ensemble.streams, results, scratch, *sizes)

    def sample(self, ensemble: Ensemble, steps: int) -> tuple[Floats, int]:
        results = np.zeros((self._n_moments + 1, ensemble.replicas()))
        self._run(ensemble, results, steps, timed=False)
        return results[:-1], int(results[-1].sum())

    def evolve(self, ensemble: Ensemble, remaining: Floats, steps: int) -> int:
        results = np.stack([remaining, np.zeros_like(remaining)])
        self._run(ensemble, results, steps, timed=True)
        remaining[:] = results[0]
        return int(results[-1].sum())
