"""The steady state that the initial one leads to, with second tries where none is found."""

from dataclasses import replace

import numpy as np

from mesokin.network import Floats, Network
from mesokin.network.laws import Laws
from mesokin.numerics.builder import Builder
from mesokin.theory.rough_laws import are_rough
from mesokin.theory.steady_state.drift import (
    NEGLIGIBLE,
    Drift,
    drifts_of,
    is_known,
)
from mesokin.theory.steady_state.kinds import around
from mesokin.theory.steady_state.paths import follow
from mesokin.theory.steady_state.regimes import Regime, States, SteadyState, are, updated

_MODERATE = 1e5  # Molecules: many, and yet rounding leaves no trace of them that counts.
_UNEVEN, _STIFFEST = 1e10, 1e16  # Ratios of initial counts, and of time scales.
_ON_A_SADDLE = (
    "The initial state leads to an unstable balance, as in a symmetric switch: conc_re is where "
    "the rate equations go after a nudge."
)
_NO_NUMBER = "A law is no number in the initial state."


def _if_found(changes: dict[int, SteadyState]) -> dict[int, SteadyState]:
    return {point: state for point, state in changes.items() if state.regime != Regime.UNSTABLE}


def _shrunk(laws: Laws, shrink: float) -> Laws:
    """Each law f(x) becomes f(shrink x) / shrink."""
    builder = Builder()
    scaled = builder.copy_in(laws.formulas, laws.rates, scale=shrink)
    rates = tuple(builder.apply("divide", rate, builder.constant(shrink)) for rate in scaled)
    return replace(laws, rates=rates, observables=(), events=()).finished(builder)


def _smaller(network: Network, shrink: float) -> Network:
    rates = network.rates * shrink ** np.where(network.has_law, 0, network.orders - 1.0)
    laws = network.laws and _shrunk(network.laws, shrink)
    return replace(network, rates=rates, initial=network.initial / shrink, laws=laws)


def _in_smaller_volume(drift: Drift) -> States:
    """At equal concentrations. With vast counts, rounding keeps a species from running out."""
    initial, networks = drift.kinetics.initial, drift.networks
    inflows = np.nan_to_num(drift.fluxes(initial))[drift.network.orders == 0].max(axis=0, initial=0)
    shrinks = np.fmax(initial.max(axis=0), inflows * drift.fastest_times(initial)) / _MODERATE
    vast, ends = np.flatnonzero(shrinks >= 100), np.full(initial.shape, np.nan)
    for places, smaller in drifts_of([_smaller(networks[point], shrinks[point]) for point in vast]):
        counts, points = follow(smaller, smaller.kinetics.initial), vast[places]
        ends[:, points] = shrinks[points] * np.where(counts <= NEGLIGIBLE, 0, counts)
    return around(drift, ends)


def _off_the_saddle(drift: Drift, counts: Floats) -> States:
    """A symmetric switch stays on its ridge for ever, which no molecules would."""
    speeds, modes = np.linalg.eig(drift.jacobians(counts))
    ends = np.full(counts.shape, np.nan)
    if len(growing := np.flatnonzero((speeds.real > 0).any(axis=1))):
        fastest, counts = speeds.real.argmax(axis=1)[growing], counts[:, growing]
        directions = drift.structure.to_all @ modes[growing, :, fastest].real.T
        nudges = 1e-2 * directions / np.max(np.abs(directions) / (counts + NEGLIGIBLE), axis=0)
        ends[:, growing] = follow(drift.of(growing), np.maximum(counts + nudges, 0))
    return [replace(state, remark=_ON_A_SADDLE) for state in around(drift, ends)]


def _too_stiff_to_follow(drift: Drift) -> list[Floats]:
    """The stable states that the solver would lose in rounding, and NaN for any other."""
    initial = drift.kinetics.initial
    counts = drift.creep(initial)
    ratios = drift.decay_rates(counts) * drift.fastest_times(initial)
    return [*np.where((ratios > 0) & (ratios < 1 / _STIFFEST), counts, np.nan).T]


def _ends(drift: Drift) -> Floats:
    """One copy of an enzyme that serves a litre is faster than any solver of paths can bear."""
    initial = drift.kinetics.initial
    least, ends = np.where(initial > 0, initial, np.inf).min(axis=0), np.nan * initial
    is_uneven = initial.max(axis=0) > _UNEVEN * least
    for point, counts in drift.where(is_uneven, _too_stiff_to_follow).items():
        ends[:, point] = counts
    if len(others := np.flatnonzero(~is_known(ends))):
        ends[:, others] = follow(drift.of(others), initial[:, others])
    return ends


def _as_written(drift: Drift) -> States:
    counts = _ends(drift)
    states = around(drift, counts)
    may_be_saddle = are(states, Regime.UNSTABLE) & is_known(counts) & drift.has_laws
    states = updated(states, _if_found(drift.where(may_be_saddle, _off_the_saddle, counts)))
    is_restless = are(states, Regime.UNSTABLE, Regime.OSCILLATING)
    return updated(states, _if_found(drift.where(is_restless, _in_smaller_volume)))


def _interpolated(drift: Drift) -> States:
    smoothed = drift.interpolated()
    states = around(smoothed, follow(smoothed, smoothed.kinetics.initial))
    return [replace(state, is_interpolated=True) for state in states]


def from_initial(drift: Drift) -> States:
    """The state that the initial one leads to. Rough laws may have one only if smoothed."""
    can_start = is_known(drift.kinetics.stacked.propensities(drift.kinetics.initial.T).T)
    can_start |= not drift.network.laws
    missing = replace(SteadyState.missing(drift.network.n_species), remark=_NO_NUMBER)
    states = updated([missing] * len(drift), drift.where(can_start, _as_written))
    if (lacks_one := are(states, Regime.UNSTABLE) & can_start).any():
        lacks_one &= are_rough(drift.kinetics.batch)
    return updated(states, _if_found(drift.where(lacks_one, _interpolated)))
