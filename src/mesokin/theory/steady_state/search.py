"""Steady states of any network, and whether a mean around them makes sense."""

from dataclasses import replace

import numpy as np

from mesokin.network import Floats, Ints, Network
from mesokin.network.conservation import reduce
from mesokin.network.laws import Laws
from mesokin.network.reachability import largest_counts
from mesokin.numerics.builder import Builder
from mesokin.numerics.ode.methods import last_state
from mesokin.numerics.ode.problem import Problem
from mesokin.theory.rough_laws import Interpolated, is_rough
from mesokin.theory.steady_state.drift import (
    NEGLIGIBLE,
    VAST,
    Drift,
    RunawayError,
    has_stopped,
    repeats_a_reactant,
    without_traces,
)
from mesokin.theory.steady_state.extinction import can_die_out, keeps_a_molecule
from mesokin.theory.steady_state.large import large_state
from mesokin.theory.steady_state.regimes import Regime, SteadyState
from mesokin.theory.steady_state.rivals import with_rivals
from mesokin.theory.steady_state.skeleton import skeleton
from mesokin.theory.velocity import Velocity

_MOST_DECADES = 40  # Of time, from that of the fastest reaction: more than any model spans.
_MODERATE = 1e5  # Molecules: many, and yet rounding leaves no trace of them that counts.
_ON_A_SADDLE = (
    "The initial state leads to an unstable balance, as in a symmetric switch: conc_re is where "
    "the rate equations go after a nudge."
)
_NO_NUMBER = "A law is no number in the initial state."


def _drift_of(network: Network) -> Drift:
    return Drift(network, reduce(network))


def _nearest_zero(drift: Drift, counts: Floats, step: float) -> Floats | None:
    """Species that fade too slowly for the solver are taken as gone, if no other zero is near."""
    if (zero := drift.settle(counts, step)) is not None:
        return zero
    if drift.network.has_law.any() and (zero := drift.descend(counts)) is not None:
        return zero
    if (faded := drift.fade(counts, step / 100)) is None:
        return None
    remaining = what_remains(drift.network, faded)
    return _drift_of(remaining).settle(remaining.initial) if remaining.rates.any() else faded


def _problem_of(network: Network) -> Problem:
    """The rate equations from the initial state, with the span of time still to be set."""
    of_laws = Velocity(network) if network.has_law.any() else None

    def jacobian(_: float, counts: Floats) -> Floats:
        return network.stoichiometry @ network.flux_gradient(counts)

    def velocity(_: float, counts: Floats) -> Floats:
        if of_laws and network.laws:
            return of_laws(0, counts, network.laws.variables)
        return network.stoichiometry @ network.fluxes(counts)

    # Laws need less precision here, since `descend` can find their zero from afar.
    rtol, most_steps = (1e-6, 4000) if of_laws else (1e-8, 10_000)
    return Problem(velocity, jacobian, network.initial, 0, rtol, 1e-10, most_steps=most_steps)


def _follow(drift: Drift, start: Floats | None = None) -> Floats | None:
    """Where the rate equations lead from the initial state, a decade of time after another.

    If they keep moving within bounds, the result is the zero that they move around.
    """
    network = drift.network
    counts = network.initial if start is None else start
    problem, span = _problem_of(network), drift.fastest_time(counts)
    for _ in range(_MOST_DECADES):
        end, has_failed = last_state("odeint", problem._replace(start=counts, end=span))
        if not np.all(np.abs(end) < VAST):
            return None
        if network.has_law.any() and end.min() < -1e-3 - 1e-5 * counts.max():
            return None
        if has_failed:
            is_bounded = end.max() < 1e4 * (1 + counts.max()) and counts.max() < 1e15
            return _nearest_zero(drift, counts, span) if is_bounded else None
        before, counts = counts, np.maximum(end, 0)
        if has_stopped(network, counts):
            return counts
        if np.allclose(counts, before, rtol=1e-3, atol=NEGLIGIBLE):
            settled = drift.settle(counts, span)
            if settled is not None and np.allclose(settled, counts, rtol=0.01, atol=NEGLIGIBLE):
                return settled
        span *= 10
    return None


def _shrunk(laws: Laws, shrink: float) -> Laws:
    """Each law f(x) becomes f(shrink x) / shrink."""
    builder = Builder()
    scaled = builder.copy_in(laws.formulas, laws.rates, scale=shrink)
    rates = tuple(builder.apply("divide", rate, builder.constant(shrink)) for rate in scaled)
    return replace(laws, rates=rates, observables=(), events=()).finished(builder)


def _follow_in_smaller_volume(drift: Drift) -> Floats | None:
    """At equal concentrations. With vast counts, rounding keeps a species from running out."""
    network = drift.network
    inflow = np.nan_to_num(network.fluxes(network.initial))[network.orders == 0].max(initial=0)
    shrink = max(network.initial.max(), inflow * drift.fastest_time(network.initial)) / _MODERATE
    if shrink < 100:
        return None
    rates = network.rates * shrink ** np.where(network.has_law, 0, network.orders - 1.0)
    laws = network.laws and _shrunk(network.laws, shrink)
    smaller = replace(network, rates=rates, initial=network.initial / shrink, laws=laws)
    counts = _follow(_drift_of(smaller))
    return None if counts is None else shrink * without_traces(counts)


def _off_the_saddle(drift: Drift, counts: Floats) -> SteadyState | None:
    """A symmetric switch stays on its ridge for ever, which no molecules would."""
    speeds, modes = np.linalg.eig(drift.jacobian(counts))
    if not speeds.size or speeds.real.max() <= 0:
        return None
    direction = drift.reduction.link @ modes[:, speeds.real.argmax()].real
    nudge = 1e-2 * direction / np.max(np.abs(direction) / (counts + NEGLIGIBLE))
    state = _around(drift, _follow(drift, np.maximum(counts + nudge, 0)))
    return None if state.regime == Regime.UNSTABLE else replace(state, remark=_ON_A_SADDLE)


def _from_initial(drift: Drift) -> SteadyState:
    counts = _follow(drift)
    state = _around(drift, counts)
    if state.regime == Regime.UNSTABLE and counts is not None and drift.network.has_law.any():
        state = _off_the_saddle(drift, counts) or state
    if state.regime in (Regime.UNSTABLE, Regime.OSCILLATING):
        smaller = _around(drift, _follow_in_smaller_volume(drift))
        return state if smaller.regime == Regime.UNSTABLE else smaller
    return state


def _as_written_or_interpolated(drift: Drift) -> tuple[Drift, SteadyState]:
    """The state from the initial one, and its drift. Rough laws may have one only if smoothed."""
    network = drift.network
    if network.laws and not np.isfinite(network.propensities(network.initial)).all():
        return drift, replace(SteadyState.missing(network.n_species), remark=_NO_NUMBER)
    state = _from_initial(drift)
    if state.regime != Regime.UNSTABLE or not is_rough(network):
        return drift, state
    smoothed = replace(drift, network=Interpolated.of(network))
    state = _around(smoothed, _follow(smoothed))
    return smoothed, replace(state, is_interpolated=state.regime != Regime.UNSTABLE)


def _linearised(drift: Drift, counts: Floats, rate: float) -> SteadyState:
    reduction, free = drift.reduction, drift.reduction.free
    jacobian = reduction.restrict(drift.network.jacobian(counts, drift.falling))
    inverse = reduction.link @ np.linalg.inv(jacobian)
    return SteadyState(counts, counts, Regime.REGULAR, lambda f: inverse @ f[free], lambda: rate)


def what_remains(network: Network, counts: Floats) -> Network:
    """The reactions that go on from `counts`, once the traces of species in it are gone."""
    counts = without_traces(counts)
    if network.has_law.any():
        mass_action, origins = skeleton(network)
        remaining = replace(mass_action, initial=counts).without_dead_reactions()
        is_live = np.isin(np.arange(network.n_reactions), origins[remaining.rates > 0])
        network = replace(network, rates=network.rates * (is_live | (network.fluxes(counts) > 0)))
    return replace(network, initial=counts).without_dead_reactions()


def _kept_alive(drift: Drift, counts: Floats) -> SteadyState | None:
    """A steady state far under one molecule, of species whose last one can never be lost."""
    traces = counts <= NEGLIGIBLE
    if not keeps_a_molecule(drift.network, traces):
        return None
    start = np.where(traces, np.maximum(counts, 1e-9), counts)
    settled = replace(drift, negligible=0).settle(start)
    if settled is None or drift.fluxes(settled).max() < 1e-60:
        return None
    rate = drift.decay_rate(settled)
    return _linearised(drift, settled, rate) if rate else None


def _around(drift: Drift, counts: Floats | None) -> SteadyState:
    network = drift.network
    if counts is None:
        return SteadyState.missing(network.n_species)
    if has_stopped(network, counts):
        if state := _kept_alive(drift, counts):
            return state
        return SteadyState(without_traces(counts), without_traces(counts), Regime.ABSORBING)
    if rate := drift.decay_rate(counts):
        if network.has_law.any() and drift.is_lost_in_rounding(counts):
            return SteadyState.missing(network.n_species)
        return _linearised(drift, counts, rate)

    # Reactions that have run out leave totals behind which nothing changes any more.
    remaining = what_remains(network, counts)
    has_fewer = np.count_nonzero(remaining.rates) < np.count_nonzero(network.rates)
    if has_fewer and (rate := _drift_of(remaining).decay_rate(counts)):
        counts = np.where(remaining.stoichiometry.any(axis=1), counts, remaining.initial)
        return SteadyState(counts, counts, Regime.EXHAUSTING, slowest_rate=lambda: rate)

    speeds = np.linalg.eigvals(drift.jacobian(counts))
    if not speeds.size:
        return SteadyState.missing(network.n_species)
    slowest, turns = np.abs(speeds).min(), (speeds.real > 0) & (speeds.imag != 0)
    is_saddle = np.count_nonzero(speeds.real > 0) % 2 and not turns.any()
    if slowest > 1e-14 * np.abs(speeds).max() and not is_saddle and not network.has_one_mode:
        state = _linearised(drift, counts, float(slowest))
        return replace(state, counts=np.full(network.n_species, np.nan), regime=Regime.OSCILLATING)
    return SteadyState.missing(network.n_species)


def around(network: Network, counts: Floats) -> SteadyState:
    """The kind of state that a known zero is."""
    return _around(_drift_of(network), counts)


def quick_search(network: Network) -> SteadyState:
    """Some steady state, without asking whether it is the only one: enough to plan a run."""
    if network.is_large:
        return large_state(network)
    drift = _drift_of(network)
    state = _around(drift, drift.settle(network.initial))
    if state.regime in (Regime.REGULAR, Regime.ABSORBING):
        return state
    return _as_written_or_interpolated(drift)[1]


def _can_only_fail_to_start(drift: Drift, counts: Floats) -> bool:
    """Whether species that are safe once they are there may be lost on the way, by chance."""
    remaining, present = what_remains(drift.network, counts), counts > NEGLIGIBLE
    if np.count_nonzero(remaining.rates) == np.count_nonzero(drift.network.rates):
        return False
    if not can_die_out(drift.network, drift.reduction, present, counts):
        return False
    return not can_die_out(remaining, reduce(remaining), present, counts)


def search(network: Network) -> SteadyState:
    """The state that the initial one leads to, with its regime and any other stable states."""
    if network.is_large:
        return large_state(network)
    drift, state = _as_written_or_interpolated(_drift_of(network))
    if state.regime in (Regime.ABSORBING, Regime.UNSTABLE):
        return state
    if state.regime == Regime.REGULAR and _can_only_fail_to_start(drift, state.centre):
        state = replace(state, regime=Regime.EXHAUSTING, solve=None)
    if state.regime == Regime.EXHAUSTING:
        drift = _drift_of(what_remains(drift.network, state.centre))

    if can_die_out(drift.network, drift.reduction, state.centre > NEGLIGIBLE, state.centre):
        # Once a predator has died out, its prey may grow for ever.
        may_escape = state.regime == Regime.OSCILLATING and np.isinf(largest_counts(network)).any()
        if may_escape:
            return SteadyState.missing(network.n_species)
        return replace(state, regime=Regime.FRAGILE)
    return with_rivals(drift, state)


def recentred(network: Network, state: SteadyState) -> SteadyState:
    """The state, linearised where the molecules are if the rate equations put them far lower.

    With `2 X -> X` their zero can lie far under one molecule, though the last is never taken.
    """
    if state.solve is None or network.is_large:
        return state
    if not repeats_a_reactant(network) or state.centre.min() > 1:
        return state
    if state.is_interpolated:
        network = Interpolated.of(network)
    drift = replace(_drift_of(network), falling=True)
    try:
        settled = drift.settle_downhill(state.centre + 1e-3 * (network.initial - state.centre))
    except RunawayError:
        return state
    if settled is None or not np.any((settled > 4 * state.centre) & (settled >= 1)):
        return state
    if np.any(settled > state.centre + network.offsets.max() + 1):
        return state
    if not (rate := drift.decay_rate(settled)):
        return state
    nearer = _linearised(drift, settled, rate)
    return replace(state, centre=settled, solve=nearer.solve, slowest_rate=lambda: rate)


def lasting_species(network: Network) -> Ints:
    """All species but the products that only pile up, which have no steady state."""
    inert = ~np.isin(np.arange(network.n_species), network.reactants[network.rates > 0])
    if network.laws:
        inert[network.laws.species_read()] = False
    if not inert[network.changes[:, 1]].any() or inert.all():
        return np.arange(network.n_species)
    active = network.keeping(np.flatnonzero(~inert))
    state = quick_search(active)
    if state.regime in (Regime.ABSORBING, Regime.UNSTABLE, Regime.OUT_OF_REACH):
        return np.arange(network.n_species)
    fluxes = active.fluxes(without_traces(state.centre))
    return np.flatnonzero(~inert | (network.drift(fluxes) == 0))
