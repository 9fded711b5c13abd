"""Time courses of the rate equations, of the system-size expansion and of the paper's theory."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.integrate import BDF, LSODA

from mesokin.network import Floats, Model, Network, Pathway, as_network
from mesokin.network.conservation import reduce
from mesokin.theory.mqssa import transient_derivative
from mesokin.theory.system_size import Expansion, diffusion, excess_flux, reactant_pairs

MOST_FREE_SPECIES = 30
"""The expansion follows a covariance for each pair of free species."""
MOST_REDUCED_STEPS = 1000

_MOST_DENSE = 500


def _follow(solver: Any, times: Floats, most_steps: int) -> Floats:
    path, done = np.full((len(times), solver.n), np.nan), np.searchsorted(times, 0, "right")
    path[:done] = solver.y
    for _ in range(most_steps):
        if solver.status != "running" or solver.step() or not np.all(np.abs(solver.y) < 1e60):
            break
        if (reached := np.searchsorted(times, solver.t, "right")) > done:
            path[done:reached], done = solver.dense_output()(times[done:reached]).T, reached
    return path


def _integrate(
    derivative: Callable[[Floats], Floats],
    start: Floats,
    times: Floats,
    jacobian: Callable[[Floats], Any] | None = None,
    tolerance: float = 1e-9,
) -> Floats:
    """One row a time; NaN from where the solution blows up or both solvers give up.

    Near a steady state LSODA can stay with its explicit method if a system is mildly stiff, and
    rounding can stall BDF's Newton test if it is very stiff. So each backs the other up.
    """
    options: dict[str, Any] = {"rtol": tolerance, "atol": tolerance / 10}
    if jacobian:
        options["jac"] = lambda _, y: jacobian(y)
    attempts = [(LSODA, 2500), (BDF, 20_000)]
    if jacobian and sparse.issparse(jacobian(start)):
        del attempts[0]
    paths = []
    with warnings.catch_warnings(action="ignore"):
        for method, most_steps in attempts:
            solver = method(lambda _, y: derivative(y), 0, start, times[-1], **options)
            paths.append(_follow(solver, times, most_steps))
            if solver.status == "finished":
                break
    return max(paths, key=lambda path: np.isfinite(path).sum())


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
        tolerance if dense else max(tolerance, 1e-7),
    )
    return np.maximum(path, 0)


def expansion(model: Model, times: Floats) -> Expansion | None:
    """EMRE means and LNA deviations from a sharp initial state; None for too many species."""
    network = as_network(model)
    if network.n_species > 3 * MOST_FREE_SPECIES:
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

    def full_jacobian(state: Floats) -> Floats:
        """The equations are linear in all but the counts, which alone need finite differences."""
        counts, base = reduction.expand(state[:n]), derivative(state)
        jacobian = matrix @ network.flux_gradient(counts) @ link
        slopes = sparse.block_diag(
            [jacobian, jacobian, sparse.kronsum(jacobian, jacobian)]
        ).toarray()
        for first, second, weight in reactant_pairs(network, counts):
            products = link[first, :, None] * link[second, None, :]
            slopes[n : 2 * n, 2 * n :] += (matrix * weight) @ products.reshape(-1, n * n)
        for column, step in enumerate(1e-7 * (1 + np.abs(state[:n]))):
            moved = state + step * np.eye(1, len(state), column)[0]
            slopes[n:, column] = (derivative(moved) - base)[n:] / step
        return slopes

    start = np.concatenate([network.initial[free], np.zeros(n + n * n)])
    path = _integrate(derivative, start, times, full_jacobian, 1e-8)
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
