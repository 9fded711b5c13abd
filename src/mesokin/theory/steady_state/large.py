"""The steady state that a large network's rate equations lead to. No other one is sought."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import sparse

from mesokin.network import Floats, Network
from mesokin.numerics.linear import approximate_inverse
from mesokin.numerics.ode.methods import StepError, steps
from mesokin.numerics.ode.problem import Problem
from mesokin.theory.events import CourseError
from mesokin.theory.large_networks import FULL_WORK, LargeEquations
from mesokin.theory.piecewise import FLOOR
from mesokin.theory.steady_state.drift import NEGLIGIBLE, without_traces
from mesokin.theory.steady_state.regimes import Regime, SteadyState

_FOR_EVER = 1e60
_TOLERANCE = 1e-6  # Of the path. The state at its end is held to `_is_balanced` instead.
_LEAK = 1e-8  # Of the slowest rate. Without it, conserved totals make the Jacobian singular.
_UNSOUGHT = (
    "The network is too large for a search for other stable states, or for species that can die "
    "out: all values hold for the states that the initial one leads to."
)


def _is_balanced(network: Network, counts: Floats) -> bool:
    fluxes = network.fluxes(counts)
    turnover = network.turnover(np.abs(fluxes))
    slack = np.where(counts > NEGLIGIBLE, 0, turnover.max())
    return bool(np.all(np.abs(network.drift(fluxes)) <= 1e-9 * (turnover + slack)))


def _settle(network: Network) -> tuple[Floats, float] | None:
    """The counts once they stay as they are, and about the time that relaxing takes."""
    equations, history = LargeEquations(network, FULL_WORK), [(0.0, network.initial)]
    problem = Problem(
        equations.velocity, equations.jacobian, network.initial, _FOR_EVER,
        _TOLERANCE, _TOLERANCE * FLOOR, first_step=1e-9, spend=equations.spend,
    )  # fmt: skip
    for stepper in steps("iterative BDF", problem):
        if stepper.t < 3 * history[-1][0]:
            continue
        counts = np.maximum(stepper.y, 0)
        is_still = np.allclose(counts, history[-1][1], 1e-7, NEGLIGIBLE)
        is_over = not network.fluxes(without_traces(counts)).any()
        if is_still and is_over and stepper.t > 1 / network.rates.max():
            return None
        if is_still and not is_over and _is_balanced(network, counts):
            away = [time for time, then in history if not np.allclose(then, counts, 0.05, 0.05)]
            lifetime = counts.sum() / network.turnover(network.fluxes(counts)).sum()
            return counts, max([*away, lifetime])
        history.append((stepper.t, counts))
    return None


@dataclass(frozen=True, eq=False)
class _Linearised:
    network: Network
    counts: Floats
    relaxation_time: float

    def solve(self, drifts: Floats) -> Floats:
        return _inverse(self)(drifts)


@lru_cache(maxsize=2)
def _inverse(at: _Linearised) -> Callable[[Floats], Floats]:
    """Its factors are too large to stay with every point of a sweep."""
    leak = sparse.eye_array(at.network.n_species) * (_LEAK / at.relaxation_time)
    jacobian = LargeEquations(at.network, np.inf).jacobian(0, at.counts)
    return approximate_inverse((jacobian - leak).tocsc())


@lru_cache(maxsize=2)
def large_state(network: Network) -> SteadyState:
    found = None
    with warnings.catch_warnings(action="ignore"), suppress(CourseError, StepError):
        found = _settle(network)
    if found is None:
        return SteadyState.missing(network.n_species, Regime.OUT_OF_REACH)
    counts, relaxation_time = found
    return SteadyState(
        counts,
        counts,
        solve=_Linearised(network, counts, relaxation_time).solve,
        slowest_rate=lambda: 1 / relaxation_time,
        remark="" if network.has_one_mode else _UNSOUGHT,
    )
