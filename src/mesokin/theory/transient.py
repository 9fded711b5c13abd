"""Time courses of the rate equations, of the system-size expansion and of the paper's theory."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.integrate import BDF

from mesokin.network import Floats, Model, Network, Pathway, as_network
from mesokin.network.conservation import reduce
from mesokin.theory.mqssa import transient_derivative
from mesokin.theory.system_size import Expansion, diffusion, excess_flux

MOST_FREE_SPECIES = 40
"""The expansion follows a covariance for each pair of free species."""
MOST_REDUCED_STEPS = 1000

_MOST_DENSE = 200
_MOST_SOLVER_STEPS = 30_000


def _integrate(
    derivative: Callable[[Floats], Floats], start: Floats, times: Floats,
    jacobian: Callable[[Floats], Any] | None = None,  tolerance: float = 1e-9,
) -> Floats:  # fmt: skip
    """One row a time; NaN from where the solution blows up or the solver gives up."""
    path, done = np.full((len(times), len(start)), np.nan), np.searchsorted(times, 0, "right")
    path[:done] = start
    options = {"jac": lambda _, y: jacobian(y)} if jacobian else {}
    with warnings.catch_warnings(action="ignore"):
        solver = BDF(
            lambda _, y: derivative(y), 0, start, times[-1], rtol=tolerance, atol=1e-10, **options
        )
        for _ in range(_MOST_SOLVER_STEPS):
            if solver.status != "running" or solver.step() or not np.all(np.abs(solver.y) < 1e60):
                break
            if (reached := np.searchsorted(times, solver.t, "right")) > done:
                path[done:reached], done = solver.dense_output()(times[done:reached]).T, reached
    return path


def _sparse_jacobian(network: Network, counts: Floats) -> sparse.csc_array:
    factors, (reaction, species, amount) = network.factors(counts), network.changes.T
    others = [np.delete(factors, slot, axis=1).prod(axis=1) for slot in range(factors.shape[1])]
    rows, slots = np.nonzero(network.reactants >= 0)
    slopes = network.rates[rows] * np.array(others)[slots, rows]
    shape = (network.n_reactions, network.n_species)
    gradient = sparse.csc_array((slopes, (rows, network.reactants[rows, slots])), shape)
    return sparse.csc_array((amount, (species, reaction)), shape[::-1]) @ gradient


def rate_equations(network: Network, times: Floats, tolerance: float = 1e-9) -> Floats:
    dense = network.n_species <= _MOST_DENSE
    path = _integrate(
        lambda counts: network.drift(network.fluxes(counts)),
        network.initial,
        times,
        network.jacobian if dense else lambda counts: _sparse_jacobian(network, counts),
        tolerance,
    )
    return np.maximum(path, 0)


def expansion(model: Model, times: Floats) -> Expansion | None:
    """EMRE means and LNA deviations from a sharp initial state; None for too many species."""
    network = as_network(model)
    if network.n_species > 2 * MOST_FREE_SPECIES:
        return None
    reduction = reduce(model)
    free, link, n = reduction.free, reduction.link, len(reduction.free)
    if not 0 < n <= MOST_FREE_SPECIES:
        return None
    matrix = network.stoichiometry[free]

    def derivative(state: Floats) -> Floats:
        counts, shift, covariance = reduction.expand(state[:n]), state[n : 2 * n], state[2 * n :]
        jacobian, covariance = (
            matrix @ network.flux_gradient(counts) @ link,
            covariance.reshape(n, n),
        )
        excess = excess_flux(network, counts, link @ covariance @ link.T)
        spread = (
            jacobian @ covariance + covariance @ jacobian.T + diffusion(network, reduction, counts)
        )
        drift = matrix @ network.fluxes(counts)
        return np.concatenate([drift, jacobian @ shift + matrix @ excess, spread.ravel()])

    def diagonal_blocks(state: Floats) -> Any:
        """The system is block triangular, so Newton's method converges on these alone."""
        jacobian = matrix @ network.flux_gradient(reduction.expand(state[:n])) @ link
        return sparse.block_diag([jacobian, jacobian, sparse.kronsum(jacobian, jacobian)], "csc")

    start = np.concatenate([network.initial[free], np.zeros(n + n * n)])
    # Finite differences give the whole Jacobian, at a cost that soon outgrows its worth.
    path = _integrate(derivative, start, times, diagonal_blocks if n > 12 else None, 1e-8)
    variance = np.einsum("si,tij,sj->ts", link, path[:, 2 * n :].reshape(-1, n, n), link)
    mean = reduction.expand(path[:, :n] + path[:, n : 2 * n])
    return Expansion(mean, np.sqrt(np.maximum(variance, 0)))


def mqssa(pathway: Pathway, times: Floats) -> tuple[Floats, Floats] | None:
    """The Briggs-Haldane substrate counts, and the same with the paper's correction."""
    if pathway.n_steps > MOST_REDUCED_STEPS:
        return None
    start = np.zeros(2 * pathway.n_steps)
    path = _integrate(lambda state: transient_derivative(pathway, state), start, times)
    reduced, correction = np.hsplit(path, 2)
    return reduced, reduced + correction
