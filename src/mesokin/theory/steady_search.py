"""Steady states of any mass-action network, and whether a mean around them makes sense."""

import warnings
from dataclasses import replace

import numpy as np
from scipy.integrate import odeint
from scipy.optimize import Bounds, LinearConstraint, linprog, milp

from mesokin.network import Floats, Ints, Network
from mesokin.network.conservation import Reduction, reduce
from mesokin.theory.rate_equations import Regime, SteadyState

_STARTS = 16
_NEGLIGIBLE = 1e-6
"""Molecules."""


def _is_balanced(network: Network, counts: Floats) -> bool:
    fluxes = network.fluxes(counts)
    turnover = np.abs(network.stoichiometry) @ fluxes
    present = counts > _NEGLIGIBLE
    tolerance = 1e-11 * turnover + 1e-11 * np.where(present, 0, turnover.max(initial=0))
    return bool(np.all(np.abs(network.stoichiometry @ fluxes) <= tolerance))


def _settle(network: Network, reduction: Reduction, counts: Floats, step: float) -> Floats | None:
    """Implicit Euler steps that lengthen until they are Newton's method."""
    matrix, free, link = network.stoichiometry, reduction.free, reduction.link
    for _ in range(200):
        if _is_balanced(network, counts):
            return counts
        jacobian = matrix[free] @ network.flux_gradient(counts) @ link
        drift = matrix[free] @ network.fluxes(counts)
        try:
            moved = counts + link @ np.linalg.solve(np.eye(len(free)) / step - jacobian, drift)
        except np.linalg.LinAlgError:
            return None
        if not np.all(np.abs(moved) < 1e30):
            return None
        if np.any(moved < -1e-9 * (1 + counts)):
            step /= 8
        else:
            counts, step = np.maximum(moved, 0), step * 3
    return counts if network.fluxes(counts).sum() * step < _NEGLIGIBLE else None


def _fastest_time(network: Network, counts: Floats) -> float:
    fastest = np.abs(network.jacobian(counts + 1)).max(initial=0)
    return float(1 / (fastest or network.rates.max() or 1))


def _decay_rate(network: Network, reduction: Reduction, counts: Floats) -> float:
    """That of the slowest mode, or 0 if it cannot be told from a mode that does not decay."""
    rates = -np.linalg.eigvals(reduction.restrict(network.jacobian(counts))).real
    return float(rates.min()) if rates.size and rates.min() > 1e-14 * rates.max() else 0.0


def _has_stopped(network: Network, counts: Floats) -> bool:
    return not network.fluxes(np.where(counts > _NEGLIGIBLE, counts, 0)).any()


def _follow(network: Network, reduction: Reduction) -> Floats | None:
    """Where the rate equations lead from the initial state, a decade of time after another."""
    counts, span = network.initial, _fastest_time(network, network.initial)
    for _ in range(40):
        with warnings.catch_warnings(action="ignore"):
            path, report = odeint(
                lambda x, _: network.stoichiometry @ network.fluxes(x), counts, [0, span],
                Dfun=lambda x, _: network.stoichiometry @ network.flux_gradient(x),
                rtol=1e-8, atol=1e-10, mxstep=10_000, full_output=True,
            )  # fmt: skip
        if "successful" not in report["message"] or not np.all(np.abs(path[-1]) < 1e30):
            return None
        before, counts = counts, np.maximum(path[-1], 0)
        if _has_stopped(network, counts):
            return counts
        if np.allclose(counts, before, rtol=1e-3, atol=_NEGLIGIBLE):
            settled = _settle(network, reduction, counts, span)
            if settled is not None and np.allclose(settled, counts, rtol=0.01, atol=_NEGLIGIBLE):
                return settled
        span *= 10
    return None


def _rivals(network: Network, reduction: Reduction, found: Floats) -> list[Floats]:
    """Other stable states, sought from near the corners of the reachable region."""
    generator, rivals = np.random.default_rng(0), [found]
    scale = max(found.max(), network.initial.max(), 1)
    link, floor = reduction.link, reduction.expand(np.zeros(len(reduction.free))) / scale
    for start in range(_STARTS):
        direction, reach = generator.normal(size=link.shape[1]), 10.0 ** (start % 4)
        corner = linprog(direction, A_ub=-link, b_ub=floor, bounds=(0, reach))
        if not corner.success:
            continue
        counts = np.maximum(0.999 * reduction.expand(corner.x * scale) + 0.001 * found, 0)
        settled = _settle(network, reduction, counts, _fastest_time(network, counts))
        if settled is None or any(np.allclose(settled, x, rtol=1e-3, atol=1e-3) for x in rivals):
            continue
        if _decay_rate(network, reduction, settled) > 0:
            rivals.append(settled)
    return rivals[1:]


def _can_die_out(network: Network, reduction: Reduction, counts: Floats) -> bool:
    """Whether the totals allow a set of species to empty that nothing outside it refills."""
    n, scale = network.n_species, max(counts.max(), 1)
    refills = np.zeros((0, n))
    for reaction, species, _ in network.changes[network.changes[:, 2] > 0]:
        row = np.zeros(n)
        row[[s for s in network.reactants[reaction] if s >= 0]] = 1
        if not row[species]:
            row[species] = -1
            refills = np.vstack([refills, row])
    # The unknowns are whether each species is present. Totals are checked set by set.
    rules = [LinearConstraint(refills, ub=(refills > 0).sum(axis=1) - 1)] if len(refills) else []
    matters = (counts > _NEGLIGIBLE) & np.any(network.stoichiometry, axis=1)
    rules.append(LinearConstraint(matters.astype(float), ub=matters.sum() - 1))
    floor = reduction.expand(np.zeros(len(reduction.free)))
    for _ in range(200):
        best = milp(-np.ones(n), constraints=rules, integrality=np.ones(n), bounds=Bounds(0, 1))
        if not best.success:
            return False
        empty = best.x < 0.5
        least = linprog(reduction.link[empty].sum(axis=0), A_ub=-reduction.link, b_ub=floor / scale)
        if least.success and least.fun * scale + floor[empty].sum() < 0.5:
            return True
        rules.append(LinearConstraint(empty.astype(float), lb=1))
    return False


def _around(network: Network, reduction: Reduction, counts: Floats | None) -> SteadyState:
    if counts is not None and _has_stopped(network, counts):
        return SteadyState(np.where(counts > _NEGLIGIBLE, counts, 0), Regime.ABSORBING)
    if counts is None or not (rate := _decay_rate(network, reduction, counts)):
        return SteadyState(np.full(network.n_species, np.nan), Regime.UNSTABLE)
    inverse = reduction.link @ np.linalg.inv(reduction.restrict(network.jacobian(counts)))
    return SteadyState(counts, Regime.REGULAR, lambda f: inverse @ f[reduction.free], 1 / rate)


def quick_search(network: Network) -> SteadyState:
    """Some steady state, without asking whether it is the only one: enough to plan a run."""
    reduction = reduce(network)
    counts = _settle(network, reduction, network.initial, _fastest_time(network, network.initial))
    state = _around(network, reduction, counts)
    if state.regime == Regime.UNSTABLE:
        return _around(network, reduction, _follow(network, reduction))
    return state


def search(network: Network) -> SteadyState:
    reduction = reduce(network)
    state = _around(network, reduction, _follow(network, reduction))
    if state.regime != Regime.REGULAR:
        return state
    if _can_die_out(network, reduction, state.counts):
        return replace(state, regime=Regime.FRAGILE)
    if rivals := _rivals(network, reduction, state.counts):
        return replace(state, regime=Regime.MULTISTABLE, rivals=tuple(rivals))
    return state


def lasting_species(network: Network) -> Ints:
    """All species but the products that only pile up, which have no steady state."""
    inert = ~np.isin(np.arange(network.n_species), network.reactants[network.rates > 0])
    if not np.any(network.stoichiometry[inert]) or inert.all():
        return np.arange(network.n_species)
    active = network.keeping(np.flatnonzero(~inert))
    state = quick_search(active)
    if state.regime != Regime.REGULAR:
        return np.arange(network.n_species)
    fluxes = active.fluxes(np.where(state.counts > _NEGLIGIBLE, state.counts, 0))
    return np.flatnonzero(~inert | (network.stoichiometry @ fluxes == 0))
