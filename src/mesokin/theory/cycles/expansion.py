"""The first order of the system-size expansion about a cycle: the shift of each long-run mean.

The equations are in docs/methods/theories.md. Arrays are by time, over one period.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mesokin.network import Floats, Model
from mesokin.network.batch import Batch
from mesokin.theory.cycles import periodic
from mesokin.theory.cycles.grid import grid
from mesokin.theory.kinetics import Kinetics, by_state
from mesokin.theory.orbits.shooting import Cycle
from mesokin.theory.polynomials import Cumulants, Polynomials

_FIRST_GRID, _FINEST_GRID = 256, 8192
_MOST_WORK, _MOST_DENSE_WORK = 2e5, 1.2e8
"""Steps of a grid: times the species and reactions, and times the cube of the free species. Either
takes a few seconds."""
_SLOWEST = 0.999
"""The largest Floquet multiplier, but for that along the cycle."""
TOO_WEAK = "the cycle attracts too weakly, so noise carries the counts off it"


class NoExpansionError(ArithmeticError):
    """With why, as a clause."""


class CycleSeries(NamedTuple):
    """Of all species, in molecules. Rows are those of a table."""

    kinetics: Kinetics
    """With a state for each time."""
    times: Floats
    counts: Floats
    velocities: Floats
    covariances: Floats
    """Across the cycle."""
    responses: Floats
    """By reaction and row: what one more firing adds to the row's integral over time."""
    jitter: Floats
    """By reaction: the rate at which it adds to the variance of the phase, which is a time."""
    terms: Floats
    """Of the shift, by source and row. Sources are reactions, the row's formula, and the phase."""
    slip: float
    """As in `periodic.Responses`."""

    @property
    def weights(self) -> Floats:
        return periodic.average_weights(self.times)

    @property
    def variances(self) -> Floats:
        return np.asarray(np.diagonal(self.covariances, 0, 1, 2).clip(min=0))

    @property
    def shifts(self) -> Floats:
        return np.asarray(self.weights @ self.terms.sum(axis=1))


def _series(model: Model, times: Floats, counts: Floats) -> CycleSeries:
    kinetics = Kinetics(Batch([model])).of(np.zeros(len(times), int))
    network, reduction = kinetics.stacked, kinetics.structure.reduction
    # In units of a Poisson deviation, a scarce species is not lost in the rounding of the rest.
    units = np.sqrt(1 + counts.mean(axis=0))[reduction.free]
    link, changes = reduction.link * units, network.stoichiometry[reduction.free].T / units
    fluxes = network.fluxes(counts)
    jacobians = by_state(kinetics.jacobians(counts.T)) * units / units[:, None]
    slopes = link.T @ by_state(kinetics.observed_slopes(counts.T)).mT
    slopes, velocities = np.where(np.isfinite(slopes), slopes, 0), fluxes @ changes
    if not np.isfinite(jacobians).all():
        raise NoExpansionError("a law has no slope at some counts on the cycle")

    phase, integrals, monodromy, slip = periodic.responses(times, jacobians, velocities, slopes)
    sections = periodic.sections(times, jacobians, velocities)
    monodromy = sections.across[0] @ monodromy @ sections.across[0]
    if not (np.isfinite(monodromy).all() and np.abs(np.linalg.eigvals(monodromy)).max() < _SLOWEST):
        raise NoExpansionError(TOO_WEAK)
    diffusions = (changes.T * fluxes[:, None]) @ changes
    covariances = periodic.covariances(times, sections, diffusions, monodromy)
    spread = link @ covariances @ link.T

    known, responses = Cumulants(0 * counts, spread), changes @ integrals
    excess = Polynomials.of_reactions(network, counts, 2).first_excess(known)[0]
    bends = np.zeros((len(times), 1, model.n_observed))
    if (laws := network.laws) and laws.observables:
        own = Polynomials.of_formulas(laws, laws.observables, counts, 2)
        bends[:, 0, len(model.observed) :] = own.first_excess(known)[0]
    jitter, normals = fluxes * (phase @ changes.T) ** 2, sections.normals[:, None]
    with_phase = normals @ diffusions
    moved = sections.haste[:, None] @ covariances + with_phase
    moved -= with_phase @ normals.mT * velocities[:, None] / 2
    of_phase = -moved @ (jacobians.mT @ integrals + slopes)
    terms = np.hstack([responses * excess[..., None], bends, of_phase])
    return CycleSeries(
        kinetics, times, counts, velocities @ link.T, spread, responses, jitter, terms, slip
    )


def refined_series(model: Model, cycle: Cycle) -> Iterator[CycleSeries]:
    """On ever finer grids, of which there are at least two."""
    finest = min(_FINEST_GRID, _MOST_WORK / (model.n_species + model.n_reactions))
    finest = min(finest, _MOST_DENSE_WORK / len(model.reduction().free) ** 3)
    if finest < 2 * _FIRST_GRID:
        raise NoExpansionError("the network is too large for the expansion about a cycle")
    n_steps = 2 ** int(np.log2(finest))
    times, counts = grid(model, cycle, n_steps)
    for stride in 2 ** np.arange(int(np.log2(n_steps // _FIRST_GRID)), -1, -1):
        yield _series(model, times[::stride], counts[::stride])
