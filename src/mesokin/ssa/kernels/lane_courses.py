"""The lane kernel in real time, for all points of a batch in one call."""

from typing import TYPE_CHECKING

import numpy as np

from mesokin.network import Floats, Ints, Network
from mesokin.network.batch import Batch
from mesokin.network.laws import LawError
from mesokin.ssa.contract import BatchKernel, Ensemble, Ensembles
from mesokin.ssa.kernels.lane_legs import EXACT_IN_SINGLE, LEAST_RATE_IN_SINGLE

if TYPE_CHECKING:
    from mesokin.ssa.codegen.lanes import Shape

WIDTH = 32
"""The most replicas that any processor takes in one step."""


def fault_size(n_species: int, width: int) -> int:
    return 1 + (1 + n_species) * width


def law_error(network: Network, fault: Floats) -> LawError:
    """From what `Combinations.check` has reported."""
    assert network.laws is not None
    rows = fault[1:].reshape(1 + network.n_species, -1)
    counts = rows[1:, rows[0].argmax()]
    values = network.combinations(counts)[network.has_law]
    worst = np.where(np.isfinite(values), values, -np.inf).argmin()
    return LawError(network.laws, network.laws.reactions[worst], counts, values[worst])


def _units_in_single(batch: Batch) -> Floats:
    """By point: a unit of time in which single precision holds the rates, or else 0.

    With a total propensity near 1 and no count under 1, no rate is over 1. That keeps products of
    three counts in range in any later state.
    """
    with np.errstate(all="ignore"):
        fluxes = batch.propensities(np.maximum(batch.initial, 1)[:, None], falling=False)
        total = np.ascontiguousarray(fluxes[:, 0]).sum(axis=1)
        units = np.ldexp(1.0, -np.frexp(total)[1])
        least = batch.rates.min(axis=1, where=batch.rates > 0, initial=np.inf) * units
    fits = (total > 1e-300) & (total < np.inf) & (least >= LEAST_RATE_IN_SINGLE)
    return np.where(fits & (batch.network.reactants.shape[1] <= 3), units, 0)


class LaneCourses(BatchKernel):
    """Values decide a point's precision, and may decide its code. A call is made for each kind."""

    def __init__(self, batch: Batch) -> None:
        from mesokin.ssa.codegen.batch_program import translate
        from mesokin.ssa.codegen.lanes import shape_of

        super().__init__(WIDTH)
        self._batch, network, reduction = batch, batch.network, batch.models[0].reduction()
        self._largest_change = int(np.abs(network.changes[:, 2]).max(initial=1))
        self._units = _units_in_single(batch)
        groups = list(translate(batch, self._units))
        constants = np.zeros((len(batch), max(group.constants.shape[1] for group in groups)))
        kinds = np.zeros(len(batch), dtype=np.int64)
        shapes: dict[Shape, int] = {}
        for points, translation, own, fits_single in groups:
            shape = shape_of(batch.models[points[0]].network, reduction, translation)
            kinds[points] = shapes.setdefault(shape, len(shapes))
            constants[points, : own.shape[1]] = own
            self._units[points] *= fits_single
        self._shapes = [each.sized(bits, in_real_time=True) for each in shapes for bits in (64, 32)]
        self._in_double = 2 * kinds
        """By point, its place in `_shapes`. The one in single precision is the next."""
        scaled = np.hstack([batch.rates * self._units[:, None], constants])
        # A constant that only an observable uses may overflow here, where it is never read.
        with np.errstate(over="ignore"):
            self._values = {64: np.hstack([batch.rates, constants]), 32: scaled.astype(np.float32)}
        self._faults = np.zeros((len(batch), fault_size(network.n_species, WIDTH)))

    def evolve(self, ensembles: Ensembles, remaining: Floats, steps: Ints) -> Floats:
        from mesokin.ssa.codegen.lanes import compiled_evolve

        points, counts, streams = ensembles.points, ensembles.counts, ensembles.streams
        replicas = Ensemble(counts[0], streams[0]).replicas(self.width)
        # A derived count passes through sums of several others, which must be exact too.
        reach = counts.max(axis=(1, 2)) + steps * float(self._largest_change)
        units = self._units[points]
        is_single = (units > 0) & (reach * self._shapes[0].most_summands < EXACT_IN_SINGLE)
        units = np.where(is_single, units, 1)[:, None]
        clocks, fired = remaining / units, np.zeros(remaining.shape)
        kinds, faults = self._in_double[points] + is_single, self._faults[: len(points)]
        for kind in set(kinds[steps > 0].tolist()):
            shape = self._shapes[kind]
            values = self._values[shape.bits][points]
            arrays = counts, streams, values, faults, clocks, fired, steps * (kinds == kind)
            sizes = len(points), replicas, values.shape[1], faults.shape[1]
            compiled_evolve(shape)((*arrays, *sizes))
        np.multiply(clocks, units, out=remaining)
        events = fired.sum(axis=1)
        for row in faults[:, 0].nonzero()[0]:
            network, shape = self._batch.models[points[row]].network, self._shapes[kinds[row]]
            fault = faults[row, : fault_size(shape.n_species, shape.width)]
            self.errors[int(points[row])] = law_error(network, fault)
            events[row], faults[row] = np.inf, 0
        return np.asarray(events)
