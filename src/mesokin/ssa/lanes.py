"""The direct method (Gillespie 1977) with one replica in each vector lane.

Code is generated for a network's shape. Rates are arguments, so a sweep compiles once.
"""

from functools import cache

import numpy as np

from mesokin.network import Floats, Model, Network, as_network
from mesokin.network.conservation import reduce
from mesokin.network.moments import Moments
from mesokin.ssa.choice import runs_in_single
from mesokin.ssa.contract import Ensemble
from mesokin.ssa.jit import Compiled, aligned_zeros, compile_emitted, vector_bits
from mesokin.ssa.lanes_code import Shape, Terms, emit_evolve, emit_sample

_EXACT_IN_SINGLE = 2**24
# Successive states are so alike that adding up every seventh loses little, and saves a third.
_STRIDE = 7


@cache
def compiled_sample(shape: Shape) -> Compiled:
    real = f"float{shape.bits}[1]"
    arrays = ("int64[2]", "uint64[2]", real, real, "float64[2]")
    return compile_emitted(emit_sample, shape, *arrays, "int64", "int64", "int64")


@cache
def _compiled_evolve(shape: Shape) -> Compiled:
    arrays = ("int64[2]", "uint64[2]", "float64[1]", "float64[1]", "float64[1]")
    return compile_emitted(emit_evolve, shape, *arrays, "int64", "int64")


def _terms(coefficients: Floats) -> Terms:
    return tuple((int(index), int(coefficients[index])) for index in np.flatnonzero(coefficients))


def _shape_of(model: Model) -> Shape:
    network, reduction = as_network(model), reduce(model)
    updates = np.count_nonzero(np.diff(network.stoichiometry, axis=1, prepend=0), axis=1)
    derived = []
    for species in np.setdiff1d(np.arange(network.n_species), reduction.free).tolist():
        link = np.zeros(network.n_species)
        link[reduction.free] = reduction.link[species]
        if np.all(np.isin(link, (-1, 0, 1))) and np.count_nonzero(link) < updates[species]:
            derived.append((species, _terms(link)))
    return Shape(
        reactants=tuple(tuple(s for s in row if s >= 0) for row in network.reactants.tolist()),
        changes=tuple(_terms(column) for column in network.stoichiometry.T),
        derived=tuple(derived),
        observed=tuple(network.observed.tolist()),
        n_species=network.n_species,
        can_stop=not np.any(network.rates[network.orders == 0] > 0),
    )


def _may_have_period(network: Network, prime: int) -> bool:
    """Whether some weighted sum of counts rises by 1, modulo `prime`, at every jump."""
    rows = network.stoichiometry.T[network.rates > 0].astype(np.int64)
    system = np.column_stack([rows, np.ones(len(rows), dtype=np.int64)]) % prime
    for column in range(network.n_species):
        if system[:, column].any():
            pivot = system[system[:, column].argmax()]
            system = (system * pivot[column] - np.outer(system[:, column], pivot)) % prime
    return not system[:, -1].any()


class LaneKernel:
    """`typical` counts, where known, let a steady-state run use twice as many, narrower lanes."""

    width = 64

    def __init__(self, model: Model, typical: Floats | None = None) -> None:
        network = as_network(model)
        self._shape = _shape_of(model)
        self._rates, self._n_moments = network.rates, Moments(network).size
        self._largest_change = int(np.abs(network.changes[:, 2]).max(initial=0))
        self._stride = 1 if _may_have_period(network, _STRIDE) else _STRIDE
        self._single, self._time_unit = False, 1.0
        if typical is not None and runs_in_single(network, typical):
            # A unit in which the total propensity is near 1 keeps every product in range.
            self._single = True
            self._time_unit = 2.0 ** -np.frexp(network.fluxes(typical).sum())[1]

    def shape(self, bits: int) -> Shape:
        """Several vectors in flight hide the latency of a jump, until registers run out."""
        in_flight = 2 if len(self._rates) <= 10 else 1
        return self._shape._replace(bits=bits, width=in_flight * vector_bits() // bits)

    def sample(self, ensemble: Ensemble, steps: int) -> tuple[Floats, int]:
        counts, replicas = ensemble.counts, ensemble.replicas(self.width)
        single = self._single and counts.max() + steps * self._largest_change < _EXACT_IN_SINGLE
        real, shape = (np.float32, self.shape(32)) if single else (np.float64, self.shape(64))
        rates = (self._rates * self._time_unit).astype(real)
        sums = np.zeros((self._n_moments + 1, replicas))
        partial = aligned_zeros(len(sums) * shape.width, real)
        arrays = (counts, ensemble.streams, rates, partial, sums)
        compiled_sample(shape)((*arrays, replicas, steps, self._stride))
        fired = int(sums[-1].sum()) if shape.can_stop else steps * replicas
        return sums[:-1] * (self._time_unit * steps / -(-steps // self._stride)), fired

    def evolve(self, ensemble: Ensemble, remaining: Floats, steps: int) -> int:
        replicas = ensemble.replicas(self.width)
        fired = np.zeros(replicas)
        kernel = _compiled_evolve(self.shape(64))
        kernel((ensemble.counts, ensemble.streams, self._rates, remaining, fired, replicas, steps))
        return int(fired.sum())
