"""The direct method (Gillespie 1977) with one replica in each vector lane.

Code is generated for a network's shape. Rates and the constants of laws are arguments, so a sweep
compiles once.
"""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, Self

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


def _unit_in_single(workload: Workload) -> float:
    """A unit of time in which single precision holds the rates near the typical counts, or else 0.

    With a total propensity near 1, products of three counts stay in range.
    """
    (_, typical, fluxes, roams), network = workload, workload.model.network
    if typical is None or fluxes is None or roams or network.reactants.shape[1] > 3:
        return 0
    if not (_single_suffices(fluxes, typical) and 1e-300 < (total := fluxes.sum()) < math.inf):
        return 0
    unit = 2.0 ** -math.frexp(total)[1]
    return unit if network.rates[network.rates > 0].min() * unit >= LEAST_RATE_IN_SINGLE else 0


class _Precision(NamedTuple):
    shape: "Shape"
    values: NDArray[np.floating]
    """The rates, and then the constants."""
    unit: float
    """Of time, in the rates."""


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
        self._precisions: list[_Precision] = []
        """Double, and then single if that suffices."""

    @cached_property
    def stride(self) -> int:
        return sampling_stride(self._network, self.workload.typical, self._sampling.least_stride)

    def _shape(self, translation: "Translation | None") -> "Shape":
        from mesokin.ssa.codegen.lanes import shape_of

        shape = shape_of(self._network, self._reduction, translation)
        if self._cross is None:
            return shape
        crossed = tuple(self._cross.free.tolist())
        factors = tuple(self._cross.factors.tolist())
        return shape._replace(crossed=crossed, factors=factors)

    @classmethod
    def prepare(cls, kernels: Sequence[Self]) -> None:
        """Their laws are translated together."""
        from mesokin.ssa.codegen.batch_program import translate

        batch = Batch([kernel.workload.model for kernel in kernels])
        units = np.array([_unit_in_single(kernel.workload) for kernel in kernels])
        for points, translation, constants, fits_single in translate(batch, units):
            shape = kernels[points[0]]._shape(translation)
            double, single = (shape.sized(bits, in_real_time=False) for bits in (64, 32))
            for point, own, fits in zip(points.tolist(), constants, fits_single, strict=True):
                kernel, rates, unit = kernels[point], batch.rates[point], float(units[point])
                kernel._precisions = [_Precision(double, np.append(rates, own), 1)]
                # A constant that only an observable uses may overflow here, where it is never read.
                with np.errstate(over="ignore"):
                    values = np.concatenate([rates * unit, own], dtype=np.float32)
                kernel._precisions += [_Precision(single, values, unit)] * bool(fits)

    def precision(self, ensemble: Ensemble, steps: int) -> _Precision:
        """For one call of `sample`."""
        if not self._precisions:
            self.prepare([self])
        is_exact = int(ensemble.counts.max()) + steps * self._largest_change < EXACT_IN_SINGLE
        return self._precisions[-1 if is_exact else 0]

    def sample(self, ensemble: Ensemble, steps: int) -> tuple[Floats, int]:
        from mesokin.ssa.codegen.lanes import compiled_sample

        replicas = ensemble.replicas(self.width)
        shape, rates, unit = self.precision(ensemble, steps)
        constants = self._precisions[0].values[len(shape.reactants) :]
        centre = np.zeros(0) if self._cross is None else self._cross.centre
        rows = self._n_moments + 1
        space = aligned_zeros(rows * replicas + len(centre) * shape.width, np.float64)
        sums, weights = space[: rows * replicas], space[rows * replicas :]
        fault = np.zeros(fault_size(shape.n_species, shape.width))
        of_jumps = (ensemble.counts, ensemble.streams, rates, fault)
        of_sums = (constants, centre, weights, sums, rows)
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
