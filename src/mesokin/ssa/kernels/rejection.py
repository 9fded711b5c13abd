"""Rejection (Thanh, Zunino & Priami 2017), for large networks with any laws.

Each count has a range, and each reaction a bound on its propensity in those ranges. A reaction is
drawn by its bound, from a table of equal slots, and fires with probability propensity / bound. A
jump touches its own species alone, however many reactions use them.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from mesokin.network import Floats, Model, Network
from mesokin.network.laws import LawError
from mesokin.network.moments import Moments
from mesokin.numerics.formulas import needed
from mesokin.ssa.contract import Ensemble, Kernel, Method, Sampling, Workload
from mesokin.ssa.kernels.clocked import ClockedKernel
from mesokin.ssa.legs import Legs
from mesokin.ssa.timing import Inputs, Timing

_LEAST_NANOSECONDS = 12
_LARGEST_SAMPLED_WHOLE = 32
"""Species and reactions."""
_NO_LEGS = Legs.empty(0, Inputs((), ()), 0)


def _sampling(workload: Workload) -> Sampling:
    """Adding a state costs at most as much as the jumps between two, and less where few react."""
    size = workload.model.n_species + workload.model.n_reactions
    return Sampling(least_stride=1 if size <= _LARGEST_SAMPLED_WHOLE else size // 8)


class _Tables:
    """`others` are the formulas that a run needs besides the laws."""

    def __init__(self, network: Network, others: Sequence[int], samples: bool) -> None:
        from mesokin.ssa.codegen.rejection import layout, loop

        self._network, reactions = network, layout.reactions_of(network)
        self._table = layout.table_of(network, reactions)
        self._arrays = (reactions, layout.tape_of(network, others), self._table)
        self._compiled = loop.compiled_run(*self._arrays, _NO_LEGS, samples)

    def run(
        self, ensemble: Ensemble, remaining: Floats, steps: int, legs: Legs = _NO_LEGS,
        sums: Floats | None = None, stride: int = 1,
    ) -> int:  # fmt: skip
        from mesokin.ssa.codegen.interpreter.program import HaltError
        from mesokin.ssa.codegen.rejection.layout import FAULTY_REACTION, FAULTY_VALUE

        if (len(ensemble.counts), ensemble.replicas()) != (self._network.n_species, len(remaining)):
            raise ValueError("each replica needs all its counts, and its remaining time")
        state = (ensemble.counts, ensemble.streams, remaining, legs, sums)
        try:
            return self._compiled(*self._arrays, *state, int(steps), stride)
        except HaltError:
            assert self._network.laws is not None
            reaction, value = self._table.levels[[FAULTY_REACTION, FAULTY_VALUE]]
            number = int(self._arrays[0].numbers[int(reaction)])
            raise LawError(self._network.laws, number, self._table.counts, value) from None


class RejectionKernel(Kernel):
    @cached_property
    def _to_sample(self) -> _Tables:
        network = self.workload.model.network
        return _Tables(network, network.laws.observables if network.laws else (), samples=True)

    @cached_property
    def _to_evolve(self) -> _Tables:
        return _Tables(self.workload.model.network, (), samples=False)

    def sample(self, ensemble: Ensemble, steps: int) -> tuple[Floats, int]:
        sums = np.zeros((ensemble.replicas(), Moments(self.workload.model.network).size))
        remaining = np.ones(len(sums))
        fired = self._to_sample.run(ensemble, remaining, steps, sums=sums, stride=self.stride)
        return np.ascontiguousarray(sums.T), fired

    def evolve(self, ensemble: Ensemble, remaining: Floats, steps: int) -> int:
        return self._to_evolve.run(ensemble, remaining, steps)


class _RejectionLegs:
    # A draw that needs its time costs as much as twenty that do not.
    spare_share = 0.03

    def __init__(self, network: Network, timing: Timing) -> None:
        self.inputs = timing.leaves()
        self._tables = _Tables(network, timing.count_triggers, samples=False)

    def run(self, ensemble: Ensemble, legs: Legs, steps: int) -> int:
        return self._tables.run(ensemble, legs.left, steps, legs)


def _takes(model: Model) -> bool:
    return not (model.laws and model.needs_clock) or Timing(model.laws).has_legs


def _make(method: Method, workload: Workload) -> Kernel:
    model = workload.model
    if not (model.laws and model.needs_clock):
        return RejectionKernel(method, workload)
    timing = Timing(model.laws)
    return ClockedKernel(method, workload, timing, _RejectionLegs(model.network, timing))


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
    takes_clock=True,
    takes=_takes,
    nanoseconds=_nanoseconds,
    least_nanoseconds=_LEAST_NANOSECONDS,
    gives_way=True,
    sampling=_sampling,
    make=_make,
)
