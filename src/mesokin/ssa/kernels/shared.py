"""A kernel for many steps on one enzyme, whose cost a jump does not depend on N.

Like `molecules`, it thins draws (Lewis and Shedler 1979) from a list of molecules with the bound
ones first. With one enzyme the total rate depends only on how many are bound and free, so replicas
choose their jumps in vector lanes, and only the list is touched lane by lane.
"""

import math

import numpy as np

from mesokin.network import Floats, Pathway
from mesokin.ssa.contract import Ensemble, Kernel, Method, Workload
from mesokin.ssa.integrals import STEP_WORDS_WITHOUT_COMPLEX, SUBSTRATE, step_moments
from mesokin.ssa.kernels.long_pathways import (
    RateBounds,
    draws_a_reaction,
    has_one_enzyme,
    is_worth_listing,
)
from mesokin.ssa.memory import aligned_zeros


class SharedKernel(Kernel):
    def __init__(self, method: Method, workload: Workload) -> None:
        from mesokin.ssa.codegen.shared import BIND, CATALYSE, RELEASE, SHARES

        super().__init__(method, workload)
        pathway = workload.model.pathway
        bounds = RateBounds.of(pathway)
        self._n_steps = pathway.n_steps
        self._copies = pathway.copies[0]
        self._constants = np.array([*bounds, self._copies], dtype=np.float64)
        self._shares = np.zeros((self._n_steps, SHARES))
        self._shares[:, RELEASE] = pathway.release / bounds.release
        self._shares[:, BIND] = pathway.k_on / bounds.binding
        self._shares[:, CATALYSE] = pathway.k_cat / bounds.release
        self._alike = bool(np.all(self._shares == self._shares[0]))

    def _run(
        self, ensemble: Ensemble, clock: Floats | float, steps: int, timed: bool
    ) -> tuple[Floats, Floats]:
        """The replicas' running values, and the records' fields by step and replica."""
        from mesokin.ssa.codegen import shared as code

        n, counts = self._n_steps, ensemble.counts
        replicas = ensemble.replicas(self.width)
        substrates, complexes = counts[:n], counts[n:-1]
        running = np.zeros((len(code.ROWS), replicas))
        running[code.BOUND] = complexes.sum(axis=0)
        running[code.ALL] = counts[:-1].sum(axis=0)
        running[code.CLOCK] = clock

        # A jump adds at most one molecule. Pages that stay unused cost nothing.
        most_molecules = int(running[code.ALL].max()) + steps
        capacity = (most_molecules + 17) | 16
        lists = np.empty((replicas, capacity), dtype=np.int32)
        step_of_row = np.tile(np.arange(n), 2)
        bound_first = np.vstack([complexes, substrates])
        for molecules, column in zip(lists, bound_first.T, strict=True):
            molecules[: column.sum()] = np.repeat(step_of_row, column)
        records = np.zeros((replicas, n + 1, STEP_WORDS_WITHOUT_COMPLEX))
        records[:, :n, SUBSTRATE] = substrates.T

        arrays = (ensemble.streams, running, lists, records, self._shares, self._constants)
        scratch = aligned_zeros(code.SCRATCH_WORDS, np.int64)
        kernel = code.compiled(code.Shape(timed, self._alike))
        kernel((*arrays, scratch, replicas, steps, n, capacity))

        fields = records[:, :n].T
        substrates[:] = fields[SUBSTRATE]
        for replica, bound in enumerate(running[code.BOUND].astype(int)):
            complexes[:, replica] = np.bincount(lists[replica, :bound], minlength=n)
        counts[-1] = self._copies - running[code.BOUND]
        return running, fields

    def sample(self, ensemble: Ensemble, steps: int) -> tuple[Floats, int]:
        from mesokin.ssa.codegen.shared import CLOCK, FIRED, FREE_TIME

        running, fields = self._run(ensemble, 0.0, steps, timed=False)
        time, free_time = running[CLOCK], running[FREE_TIME]
        complexes = ensemble.counts[self._n_steps : -1]
        moments = step_moments(fields, fields[SUBSTRATE], complexes, time, free_time)
        return np.vstack([time, *moments]), int(running[FIRED].sum())

    def evolve(self, ensemble: Ensemble, remaining: Floats, steps: int) -> int:
        from mesokin.ssa.codegen.shared import CLOCK, FIRED

        running, _ = self._run(ensemble, remaining, steps, timed=True)
        remaining[:] = running[CLOCK]
        return int(running[FIRED].sum())


def _nanoseconds(workload: Workload) -> float:
    if workload.typical is None or workload.fluxes is None or not is_worth_listing(workload):
        return math.inf
    draws = draws_a_reaction(workload.model.pathway, workload.typical, workload.fluxes)
    steps_are_alike = draws < 1 + 1e-9
    return 6.5 if steps_are_alike else 9 * draws


METHOD = Method(
    name="shared",
    needs=Pathway,
    takes=has_one_enzyme,
    width=8,
    nanoseconds=_nanoseconds,
    make=SharedKernel,
)
