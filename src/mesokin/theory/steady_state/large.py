"""The steady state that a large network's rate equations lead to. No other one is sought."""

from collections.abc import Callable
from functools import cache, lru_cache

import numpy as np
from scipy import sparse

from mesokin.network import Floats, Network
from mesokin.numerics.ode.iterative_bdf import approximate_inverse
from mesokin.theory.large_networks import FULL_WORK, LargeEquations
from mesokin.theory.steady_state.drift import NEGLIGIBLE
from mesokin.theory.steady_state.regimes import Regime, SteadyState

_FOR_EVER = 1e60
_LEAK = 1e-8
"""Of the slowest rate. It stands in for the conserved totals, which are never found."""
_UNSOUGHT = (
    "The network is too large for a search for other stable states, or for species that can die "
    "out: all values hold for the states that the initial one leads to."
)


def _is_balanced(network: Network, counts: Floats) -> bool:
    fluxes = network.fluxes(counts)
    turnover = network.turnover(np.abs(fluxes))
    slack = np.where(counts > NEGLIGIBLE, 0, turnover.max())
    return bool(np.all(np.abs(network.drift(fluxes)) <= 1e-9 * (turnover + slack)))


def _settle(network: Network, equations: LargeEquations) -> tuple[Floats, float] | None:
    """The counts once they stay as they are, and about the time that relaxing takes."""
    looks = [(0.0, network.initial)]
    for solver in equations.steps(_FOR_EVER, 1e-6):
        if solver.t < 3 * looks[-1][0]:
            continue
        counts = np.maximum(solver.y, 0)
        is_still = np.allclose(counts, looks[-1][1], 1e-7, NEGLIGIBLE)
        has_stopped = not network.fluxes(np.where(counts > NEGLIGIBLE, counts, 0)).any()
        if is_still and has_stopped and solver.t > 1 / network.rates.max():
            return None
        if is_still and not has_stopped and _is_balanced(network, counts):
            away = [time for time, then in looks if not np.allclose(then, counts, 0.05, 0.05)]
            lifetime = counts.sum() / network.turnover(network.fluxes(counts)).sum()
            return counts, max([*away, lifetime])
        looks.append((solver.t, counts))
    return None


@lru_cache(maxsize=2)
def large_state(network: Network) -> SteadyState:
    equations = LargeEquations(network, FULL_WORK)
    if (found := _settle(network, equations)) is None:
        nowhere = np.full(network.n_species, np.nan)
        return SteadyState(nowhere, nowhere, Regime.OUT_OF_REACH)
    counts, relaxation_time = found

    @cache
    def inverse() -> Callable[[Floats], Floats]:
        leak = sparse.eye_array(network.n_species) * (_LEAK / relaxation_time)
        return approximate_inverse((equations.jacobian(0, counts) - leak).tocsc())

    return SteadyState(
        counts,
        counts,
        solve=lambda drifts: inverse()(drifts),
        slowest_rate=lambda: 1 / relaxation_time,
        remark="" if network.has_one_mode else _UNSOUGHT,
    )
