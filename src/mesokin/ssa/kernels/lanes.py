"""The direct method (Gillespie 1977) with one replica in each vector lane.

Code is generated for a network's shape. Rates and the constants of laws are arguments, so a sweep
compiles once.
"""

import math
from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from mesokin.network import Floats, Model
from mesokin.network.batch import Batch
from mesokin.network.laws import Laws
from mesokin.network.moments import CrossMoments, Moments
from mesokin.numerics.formulas import LEAVES, needed
from mesokin.ssa.contract import Ensemble, Ensembles, Kernel, Method, Sampling, Workload
from mesokin.ssa.kernels.clocked import ClockedKernel
from mesokin.ssa.kernels.lane_courses import WIDTH, LaneCourses, fault_size, law_error
from mesokin.ssa.kernels.lane_legs import EXACT_IN_SINGLE, LEAST_RATE_IN_SINGLE, LaneLegs
from mesokin.ssa.memory import aligned_zeros
from mesokin.ssa.stride import sampling_stride
from mesokin.ssa.timing import Timing

if TYPE_CHECKING:
    from mesokin.ssa.codegen.lanes import Shape
    from mesokin.ssa.codegen.program import Translation

_MOST_REACTIONS = 1000
_MOST_NODES = 10_000
"""Past these, compiling takes minutes."""
_MOST_CROSSED_SPECIES = 64
"""Cross moments cost the square of this, and a pathway has two such species a step."""

# In a steady state, single precision moves a reaction's probability by about 2^-24.
_LEAST_SHARE_IN_SINGLE = 2.0**-12
_LEAST_MEAN_IN_SINGLE = 2.0**-20
_LARGEST_MEAN_IN_SINGLE = 2.0**14

_NANOSECONDS_OF_OPERATION = {
    **dict.fromkeys(LEAVES, 0.0),
    **dict.fromkeys(("add", "subtract", "multiply"), 0.05),
    **dict.fromkeys(("divide", "less", "less_equal", "equal", "choose", "floor"), 0.2),
    **dict.fromkeys(("exp", "log", "power"), 2.0),
}
_NANOSECONDS_OF_LIBRARY_CALL = 15.0


def _single_suffices(fluxes: Floats, typical: Floats) -> bool:
    """Whether a steady state with these fluxes and counts may use single precision."""
    is_moderate = typical.min() > _LEAST_MEAN_IN_SINGLE and typical.max() < _LARGEST_MEAN_IN_SINGLE
    fluxes = fluxes[fluxes > 0]
    none_is_rare = fluxes.size > 0 and fluxes.min() > _LEAST_SHARE_IN_SINGLE * fluxes.sum()
    return bool(is_moderate and none_is_rare)


def _takes(model: Model) -> bool:
    nodes = len(model.laws.formulas.graph) if model.laws else 0
    if model.n_reactions > _MOST_REACTIONS or nodes > _MOST_NODES:
        return False
    return not (model.laws and model.needs_clock) or Timing(model.laws).fits_lanes


def _nanoseconds_of_nodes(laws: Laws, nodes: Iterable[int], **special: float) -> float:
    costs, graph = _NANOSECONDS_OF_OPERATION | special, laws.formulas.graph
    return sum(costs.get(graph[node].operation, _NANOSECONDS_OF_LIBRARY_CALL) for node in nodes)


def _nanoseconds_of_laws(laws: Laws, needs_clock: bool) -> float:
    nodes = needed(laws.formulas.graph, laws.rates)
    if not needs_clock:
        return _nanoseconds_of_nodes(laws, nodes)
    timing = Timing(laws)
    timed, of_counts = (
        each.intersection(nodes) for each in (timing.reads_time, timing.reads_counts)
    )
    of_triggers = timing.reads_counts.intersection(
        needed(laws.formulas.graph, timing.count_triggers)
    )
    # What reads both is computed for its bound too.
    in_laws = _nanoseconds_of_nodes(laws, [*of_counts, *of_counts & timed, *of_triggers])
    return in_laws + _nanoseconds_of_nodes(laws, timed - of_counts, sin=2.0, cos=2.0, tanh=2.0)


def _nanoseconds(workload: Workload) -> float:
    reactions = workload.model.n_reactions
    in_single = 0.1 * reactions + 0.0018 * reactions**2
    if workload.model.laws:
        in_single += _nanoseconds_of_laws(workload.model.laws, workload.model.needs_clock)
    if workload.typical is None or workload.fluxes is None:
        return 1.4 * in_single
    return in_single if _single_suffices(workload.fluxes, workload.typical) else 2 * in_single


def _sampling(workload: Workload) -> Sampling:
    """Successive states are alike, so the stride keeps the adding to about a tenth of the time."""
    model = workload.model
    species = model.most_free_species
    if workload.typical is None or species > _MOST_CROSSED_SPECIES or model.is_linear:
        return Sampling(least_stride=7)
    return Sampling(least_stride=10 + 4 * species, has_cross_moments=True)


class LaneKernel(Kernel):
    """`typical` counts of a steady state allow single precision, and centre its `CrossMoments`."""

    def __init__(self, method: Method, workload: Workload) -> None:
        super().__init__(method, workload)
        self._sampling = _sampling(workload)
        self._network = network = workload.model.network
        self._reduction = workload.model.reduction()
        self._largest_change = int(np.abs(network.changes[:, 2]).max(initial=1))
        moments = Moments(network)
        self._n_moments = moments.size
        self._cross = None
        if workload.typical is not None and self._sampling.has_cross_moments:
            self._cross = CrossMoments(moments, self._reduction.free, workload.typical)
            self._n_moments += self._cross.size

    @cached_property
    def stride(self) -> int:
        return sampling_stride(self._network, self.workload.typical, self._sampling.least_stride)

    @cached_property
    def _translation(self) -> "Translation | None":
        from mesokin.ssa.codegen.program import Translation

        return Translation(self._network) if self._network.laws else None

    @cached_property
    def _constants(self) -> Floats:
        return self._translation.constants if self._translation else np.zeros(0)

    @cached_property
    def _shape(self) -> "Shape":
        from mesokin.ssa.codegen.lanes import shape_of

        shape = shape_of(self._network, self._reduction, self._translation)
        if self._cross is None:
            return shape
        crossed = tuple(self._cross.free.tolist())
        factors = tuple(self._cross.factors.tolist())
        return shape._replace(crossed=crossed, factors=factors)

    def shape(self, bits: int, in_real_time: bool = False) -> "Shape":
        return self._shape.sized(bits, in_real_time)

    @cached_property
    def _typical_in_single(self) -> Floats | None:
        """The typical counts, if a steady state may be sampled in single precision."""
        typical = self.workload.typical
        if typical is None or self.workload.roams:
            return None
        return typical if _single_suffices(self._network.fluxes(typical), typical) else None

    def _precision(
        self, ensemble: Ensemble, steps: int, typical: Floats | None
    ) -> tuple["Shape", NDArray[np.floating], float]:
        """The shape for one call, its rates and constants, and the unit of time of the rates.

        It is in single precision if that holds all numbers near the `typical` counts.
        """
        network = self._network
        in_double = self.shape(64), np.concatenate([network.rates, self._constants]), 1.0
        largest_count = ensemble.counts.max() + steps * self._largest_change
        highest_order = network.reactants.shape[1]
        if typical is None or largest_count >= EXACT_IN_SINGLE or highest_order > 3:
            return in_double
        total = network.fluxes(typical).sum()
        if not 1e-300 < total < math.inf:
            return in_double
        # A unit in which the total propensity is near 1 keeps products of three counts in range.
        unit = 2.0 ** -math.frexp(total)[1]
        rates = network.rates * unit
        if rates[network.rates > 0].min() < LEAST_RATE_IN_SINGLE:
            return in_double
        if self._translation and not self._translation.fits_single(unit):
            return in_double
        # A constant that only an observable uses may overflow here, where it is never read.
        with np.errstate(over="ignore"):
            return self.shape(32), np.concatenate([rates, self._constants], dtype=np.float32), unit

    def sample(self, ensemble: Ensemble, steps: int) -> tuple[Floats, int]:
        from mesokin.ssa.codegen.lanes import compiled_sample

        replicas = ensemble.replicas(self.width)
        shape, rates, unit = self._precision(ensemble, steps, self._typical_in_single)
        centre = np.zeros(0) if self._cross is None else self._cross.centre
        weights = aligned_zeros(len(centre) * shape.width, np.float64)
        rows = self._n_moments + 1
        sums = aligned_zeros(rows * replicas, np.float64)
        fault = np.zeros(fault_size(shape.n_species, shape.width))
        of_jumps = (ensemble.counts, ensemble.streams, rates, fault)
        of_sums = (self._constants, centre, weights, sums, rows)
        compiled_sample(shape)((*of_jumps, *of_sums, replicas, steps, self.stride))
        if fault[0]:
            raise law_error(self._network, fault)

        by_vector = sums.reshape(-1, rows, shape.width)
        by_row = by_vector.transpose(1, 0, 2).reshape(rows, replicas)
        moments, jumps = by_row[:-1], by_row[-1]
        fired = int(jumps.sum()) if shape.can_stop else steps * replicas
        samples = (steps + self.stride - 1) // self.stride
        return moments * (unit * steps / samples), fired

    @cached_property
    def _courses(self) -> LaneCourses:
        return LaneCourses(Batch([self.workload.model]))

    def evolve(self, ensemble: Ensemble, remaining: Floats, steps: int) -> int:
        alone = Ensembles(np.zeros(1, np.int64), ensemble.counts[None], ensemble.streams[None])
        (fired,) = self._courses.evolve(alone, remaining[None], np.array([steps], np.int64))
        if self._courses.errors:
            raise self._courses.errors.pop(0)
        return int(fired)


def _make(method: Method, workload: Workload) -> Kernel:
    model = workload.model
    if not (model.laws and model.needs_clock):
        return LaneKernel(method, workload)
    timing = Timing(model.laws)
    return ClockedKernel(method, workload, timing, LaneLegs(model, timing))


METHOD = Method(
    name="lanes",
    takes_laws=True,
    takes_clock=True,
    takes=_takes,
    width=WIDTH,
    nanoseconds=_nanoseconds,
    sampling=_sampling,
    make=_make,
    make_for_batch=LaneCourses,
)
