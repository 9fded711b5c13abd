"""Rejection (Thanh, Zunino & Priami 2017), for large networks with any laws of the counts.

Each count has a range, and each reaction a bound on its propensity in those ranges. A reaction is
drawn by its bound, from a table of equal slots, and fires with probability propensity / bound. A
jump touches its own species alone, however many reactions use them.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from mesokin.network import Floats
from mesokin.network.laws import LawError
from mesokin.network.moments import Moments
from mesokin.numerics.formulas import needed
from mesokin.ssa.contract import Ensemble, Kernel, Method, Sampling, Workload

_LEAST_NANOSECONDS = 12
_LARGEST_SAMPLED_WHOLE = 32
"""Species and reactions."""


def _sampling(workload: Workload) -> Sampling:
    """Adding a state costs at most as much as the jumps between two, and less where few react."""
    size = workload.model.n_species + workload.model.n_reactions
    return Sampling(least_stride=1 if size <= _LARGEST_SAMPLED_WHOLE else size // 8)


class RejectionKernel(Kernel):
    def __init__(self, method: Method, workload: Workload) -> None:
        from mesokin.ssa.codegen.rejection import layout

        super().__init__(method, workload)
        self._network = network = workload.model.network
        self._reactions = layout.reactions_of(network)
        self._table = layout.table_of(network, self._reactions)
        self._runs: dict[bool, Callable[..., int]] = {}

    def _compiled(self, samples: bool) -> Callable[..., int]:
        from mesokin.ssa.codegen.rejection import layout, loop

        if samples not in self._runs:
            arrays = (self._reactions, layout.tape_of(self._network, samples), self._table)
            self._runs[samples] = partial(loop.compiled_run(*arrays, samples), *arrays)
        return self._runs[samples]

    def _run(self, ensemble: Ensemble, remaining: Floats, sums: Floats | None, steps: int) -> int:
        from mesokin.ssa.codegen.interpreter.program import HaltError
        from mesokin.ssa.codegen.rejection.layout import FAULTY_REACTION, FAULTY_VALUE

        if (len(ensemble.counts), ensemble.replicas()) != (self._network.n_species, len(remaining)):
            raise ValueError("each replica needs all its counts, and its remaining time")
        state = (ensemble.counts, ensemble.streams, remaining, sums)
        try:
            return self._compiled(sums is not None)(*state, int(steps), self.stride)
        except HaltError:
            assert self._network.laws is not None
            reaction, value = self._table.levels[[FAULTY_REACTION, FAULTY_VALUE]]
            raise LawError(self._network.laws, int(reaction), self._table.counts, value) from None

    def sample(self, ensemble: Ensemble, steps: int) -> tuple[Floats, int]:
        sums = np.zeros((ensemble.replicas(), Moments(self._network).size))
        fired = self._run(ensemble, np.ones(len(sums)), sums, steps)
        return np.ascontiguousarray(sums.T), fired

    def evolve(self, ensemble: Ensemble, remaining: Floats, steps: int) -> int:
        return self._run(ensemble, remaining, None, steps)


def _nanoseconds(workload: Workload) -> float:
    """Scarce species leave their ranges often, and each draw of a law interprets it."""
    network = workload.model.network
    molecules = workload.molecules or network.initial.sum()
    nanoseconds = _LEAST_NANOSECONDS + 100 / (3 + molecules / network.n_species)
    if (laws := network.laws) and laws.rates:
        nanoseconds += 30 + 3 * len(needed(laws.formulas.graph, laws.rates)) / len(laws.rates)
    return nanoseconds


METHOD = Method(
    name="rejection",
    takes_laws=True,
    nanoseconds=_nanoseconds,
    least_nanoseconds=_LEAST_NANOSECONDS,
    gives_way=True,
    sampling=_sampling,
    make=RejectionKernel,
)
