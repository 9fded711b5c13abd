"""A kernel for chains, in which each step has an enzyme of its own and so none feeds back.

One step at a time is taken through a whole span of real time, in vector lanes, and the times at
which it finishes molecules become the next step's arrivals. A jump touches one step's two counts,
so it costs the same at any N and any rates.
"""

import math

import numpy as np

from mesokin.network import Floats, Pathway
from mesokin.ssa.contract import Ensemble, Kernel, Method, Workload
from mesokin.ssa.kernels.long_pathways import has_an_enzyme_a_step, is_worth_listing
from mesokin.ssa.memory import aligned_zeros


class ChainKernel(Kernel):
    def __init__(self, method: Method, workload: Workload) -> None:
        super().__init__(method, workload)
        self._pathway = pathway = workload.model.pathway
        assert pathway.k_off is not None, "only a pathway with k1 is simulated"
        columns = (pathway.k_on, pathway.k_off, pathway.release, pathway.copies)
        self._table = np.column_stack(columns)

    def _jump_time(self, molecules: float = np.inf) -> float:
        """The mean time between reactions, with no more than so many molecules at any step."""
        pathway = self._pathway
        most_busy = np.minimum(molecules / pathway.michaelis, 1)
        busy = np.minimum(pathway.step_saturation, most_busy)
        bindings = busy * pathway.copies * pathway.release
        return float(1 / (pathway.inflow + 2 * bindings.sum()))

    def _run(self, ensemble: Ensemble, horizons: Floats, integrates: bool) -> Floats:
        """The reactions fired, and if it `integrates` the rows of `Moments` after the time."""
        from mesokin.ssa.codegen.chain import Shape, compiled
        from mesokin.ssa.codegen.jit import vector_bits

        n, inflow = self._pathway.n_steps, self._pathway.inflow
        replicas = ensemble.replicas(self.width)
        shape = Shape(vector_bits() // 64, integrates)
        # A Poisson count passes this with a chance under 1e-30.
        expected = inflow * horizons.max()
        most_entries = int(expected + 12 * np.sqrt(expected) + 50)
        list_size = (most_entries + ensemble.most_molecules(n) + 2) * shape.width
        lists = aligned_zeros(2 * list_size, np.float64)
        scratch = aligned_zeros(2 * shape.width, np.int64)
        n_integrals = 5 * n if integrates else 0
        results = np.zeros((1 + n_integrals, replicas))
        arrays = (self._table, ensemble.counts, ensemble.streams, horizons, results, lists, scratch)
        compiled(shape)((*arrays, inflow, replicas, n, most_entries, list_size))
        return results

    def sample(self, ensemble: Ensemble, steps: int) -> tuple[Floats, int]:
        horizons = np.full(ensemble.replicas(), steps * self._jump_time())
        results = self._run(ensemble, horizons, integrates=True)
        fired = int(results[0].sum())
        results[0] = horizons
        return results, fired

    def evolve(self, ensemble: Ensemble, remaining: Floats, steps: int) -> int:
        pathway = self._pathway
        molecules = ensemble.most_molecules(pathway.n_steps) + pathway.inflow * remaining.max()
        horizons = np.minimum(remaining, steps * self._jump_time(molecules))
        fired = int(self._run(ensemble, horizons, integrates=False).sum())
        remaining -= horizons
        return fired


def _nanoseconds(workload: Workload) -> float:
    return 6 if is_worth_listing(workload) else math.inf


METHOD = Method(
    name="chain",
    needs=Pathway,
    takes=has_an_enzyme_a_step,
    width=8,
    steps_are_time=True,
    nanoseconds=_nanoseconds,
    make=ChainKernel,
)
