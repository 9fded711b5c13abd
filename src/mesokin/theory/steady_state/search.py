"""Steady states of any network, and whether a mean around them makes sense."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from mesokin.network import Floats, Ints, Model, Network
from mesokin.network.batch import Batch, alike
from mesokin.network.laws import Laws
from mesokin.network.reachability import Flags, largest_counts
from mesokin.numerics.builder import Builder
from mesokin.theory.rough_laws import are_rough
from mesokin.theory.steady_state.drift import (
    NEGLIGIBLE,
    Drift,
    drifts_of,
    is_known,
    repeats_a_reactant,
    without_traces,
)
from mesokin.theory.steady_state.extinction import can_die_out, remains
from mesokin.theory.steady_state.kinds import around, linearised
from mesokin.theory.steady_state.large import large_state
from mesokin.theory.steady_state.paths import follow
from mesokin.theory.steady_state.regimes import Regime, SteadyState
from mesokin.theory.steady_state.rivals import with_rivals
from mesokin.theory.steady_state.uniqueness import has_one_state

States = list[SteadyState]

_MODERATE = 1e5  # Molecules: many, and yet rounding leaves no trace of them that counts.
_ON_A_SADDLE = (
    "The initial state leads to an unstable balance, as in a symmetric switch: conc_re is where "
    "the rate equations go after a nudge."
)
_NO_NUMBER = "A law is no number in the initial state."


def _are(states: States, *regimes: Regime) -> Flags:
    return np.array([state.regime in regimes for state in states], dtype=bool)


def _centres(states: States) -> Floats:
    return np.array([state.centre for state in states]).T


def _updated(states: States, changes: dict[int, SteadyState]) -> States:
    return [changes.get(point, state) for point, state in enumerate(states)]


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
        ends[:, points] = np.where(
            is_known(counts), shrinks[points] * without_traces(counts), np.nan
        )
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


def _as_written(drift: Drift) -> States:
    counts = follow(drift, drift.kinetics.initial)
    states = around(drift, counts)
    may_be_saddle = _are(states, Regime.UNSTABLE) & is_known(counts) & drift.has_laws
    states = _updated(states, _if_found(drift.where(may_be_saddle, _off_the_saddle, counts)))
    is_restless = _are(states, Regime.UNSTABLE, Regime.OSCILLATING)
    return _updated(states, _if_found(drift.where(is_restless, _in_smaller_volume)))


def _interpolated(drift: Drift) -> States:
    smoothed = drift.interpolated()
    states = around(smoothed, follow(smoothed, smoothed.kinetics.initial))
    return [replace(state, is_interpolated=True) for state in states]


def _from_initial(drift: Drift) -> States:
    """The state that the initial one leads to. Rough laws may have one only if smoothed."""
    can_start = is_known(drift.kinetics.stacked.propensities(drift.kinetics.initial.T).T)
    can_start |= not drift.network.laws
    missing = replace(SteadyState.missing(drift.network.n_species), remark=_NO_NUMBER)
    states = _updated([missing] * len(drift), drift.where(can_start, _as_written))
    if (lacks_one := _are(states, Regime.UNSTABLE) & can_start).any():
        lacks_one &= are_rough(drift.kinetics.batch)
    return _updated(states, _if_found(drift.where(lacks_one, _interpolated)))


def _among_others(drift: Drift, states: States) -> States:
    """With what else could become of the molecules."""
    is_fragile = can_die_out(drift, _centres(states))
    # Once a predator has died out, its prey may grow for ever.
    may_escape = is_fragile & _are(states, Regime.OSCILLATING)
    for same in alike(map(bytes, drift.kinetics.rates.T[may_escape] > 0)):
        points = np.flatnonzero(may_escape)[same]
        is_unbounded = np.isinf(largest_counts(drift.networks[points[0]])).any()
        missing = SteadyState.missing(drift.network.n_species)
        states = _updated(states, dict.fromkeys(points.tolist() * bool(is_unbounded), missing))
    fragile = np.flatnonzero(is_fragile & ~_are(states, Regime.UNSTABLE)).tolist()
    changes = {point: replace(states[point], regime=Regime.FRAGILE) for point in fragile}
    may_have_rivals = ~is_fragile & (not drift.network.has_one_mode)
    return _updated(states, changes | drift.where(may_have_rivals, with_rivals, states))


def _with_what_remains(drift: Drift, states: States) -> States:
    """Where reactions run out, the others decide what else can happen."""
    centres, is_whole = _centres(states), np.ones(len(drift), dtype=bool)
    for points, left in remains(drift, centres):
        # Species that are safe once they are there may be lost on the way, by chance.
        may_fail = _are(states, Regime.REGULAR)[points] & can_die_out(
            drift.of(points), centres[:, points]
        )
        if may_fail.any():
            may_fail &= ~can_die_out(left, centres[:, points])
        failing = {
            p: replace(states[p], regime=Regime.EXHAUSTING, solve=None) for p in points[may_fail]
        }
        states = _updated(states, failing)
        own = [states[point] for point in points]
        found = left.where(_are(states, Regime.EXHAUSTING)[points], _among_others, own)
        states = _updated(states, {points[place]: state for place, state in found.items()})
        is_whole[points[list(found)]] = False
    return _updated(states, drift.where(is_whole, _among_others, states))


def _as_found(
    drift: Drift, states: States, is_chosen: Flags, find: Callable[..., States]
) -> States:
    """What `find` makes of the chosen states, each with the drift whose zero it is."""
    is_smoothed = np.array([state.is_interpolated for state in states])
    changes = drift.where(is_chosen & ~is_smoothed, find, states)
    changes |= drift.where(
        is_chosen & is_smoothed, lambda own, some: find(own.interpolated(), some), states
    )
    return _updated(states, changes)


def _by_search(drift: Drift) -> States:
    states = _from_initial(drift)
    goes_on = ~_are(states, Regime.ABSORBING, Regime.UNSTABLE)
    return _as_found(drift, states, goes_on, _with_what_remains)


def _by_proof(drift: Drift) -> list[SteadyState | None]:
    """Where all paths lead to one zero, none need be followed. None if there is more to tell."""
    counts = drift.settle(drift.kinetics.initial)
    is_plain = drift.is_sharp(counts) & (counts > NEGLIGIBLE).all(axis=0)
    states = drift.where(is_plain & ~can_die_out(drift, counts), around, counts)
    found = map(states.get, range(len(drift)))
    return [state if state and state.regime == Regime.REGULAR else None for state in found]


def _search(drift: Drift) -> States:
    proven = {
        p: state for p, state in drift.where(has_one_state(drift), _by_proof).items() if state
    }
    found = proven | drift.where(~np.isin(np.arange(len(drift)), list(proven)), _by_search)
    return [found[point] for point in range(len(drift))]


def _rough(drift: Drift) -> States:
    states = around(drift, drift.settle(drift.kinetics.initial))
    return _updated(
        states, drift.where(~_are(states, Regime.REGULAR, Regime.ABSORBING), _from_initial)
    )


@np.errstate(all="ignore")
def _in_batches(networks: Sequence[Network], find: Callable[[Drift], States]) -> States:
    found = {place: large_state(each) for place, each in enumerate(networks) if each.is_large}
    small = [place for place in range(len(networks)) if place not in found]
    for places, drift in drifts_of([networks[place] for place in small]):
        found.update(zip((small[place] for place in places), find(drift), strict=True))
    return [found[place] for place in range(len(networks))]


def search(networks: Sequence[Network]) -> States:
    """The state that the initial one leads to, with its regime and any other stable states."""
    return _in_batches(networks, _search)


def rough_search(networks: Sequence[Network]) -> States:
    """Some steady state of each, without asking whether it is the only one."""
    return _in_batches(networks, _rough)


@np.errstate(all="ignore")
def state_at(network: Network, counts: Floats) -> SteadyState:
    """The kind of state that a known zero is."""
    return around(Drift.of_networks([network]), counts[:, None])[0]


@np.errstate(all="ignore")
def what_remains(network: Network, counts: Floats) -> Network:
    """The reactions that go on from `counts`, once the traces of species in it are gone."""
    left = remains(Drift.of_networks([network]), counts[:, None])
    return next((drift.network for _, drift in left), network)


def _recentred(drift: Drift, states: States) -> States:
    drift, centres = replace(drift, falling=True), _centres(states)
    settled, _ = drift.settle_downhill(centres + 1e-3 * (drift.kinetics.initial - centres))
    is_higher = ((settled > 4 * centres) & (settled >= 1)).any(axis=0)
    is_near = (settled <= centres + drift.network.offsets.max() + 1).all(axis=0)
    rates = drift.decay_rates(settled) * (is_higher & is_near)
    changes = {
        point: replace(
            states[point], centre=new.centre, solve=new.solve, slowest_rate=new.slowest_rate
        )
        for point, new in drift.where(rates > 0, linearised, settled, rates).items()
    }
    return _updated(states, changes)


@np.errstate(all="ignore")
def recentred(networks: Sequence[Network], states: States) -> States:
    """The states, linearised where the molecules are if the rate equations put them far lower.

    With `2 X -> X` their zero can lie far under one molecule, though the last is never taken.
    """
    changes: dict[int, SteadyState] = {}
    scarce = [
        place
        for place, (network, state) in enumerate(zip(networks, states, strict=True))
        if state.solve and not network.is_large and state.centre.min() <= 1
    ]
    for places, drift in drifts_of([networks[place] for place in scarce]):
        own, is_chosen = (
            [scarce[place] for place in places],
            np.full(len(drift), repeats_a_reactant(drift.network)),
        )
        found = _as_found(drift, [states[place] for place in own], is_chosen, _recentred)
        changes.update(zip(own, found, strict=True))
    return _updated(states, changes)


def _inert(network: Network) -> Flags:
    """By species: whether it is a product that nothing uses or reads, beside others that are."""
    inert = ~np.isin(np.arange(network.n_species), network.reactants[network.rates > 0])
    if network.laws:
        inert[network.laws.species_read()] = False
    return inert & (inert[network.changes[:, 1]].any() and not inert.all())


def lasting_species(networks: Sequence[Network]) -> list[Ints]:
    """Of each: all species but the products that only pile up, which have no steady state."""
    found: dict[int, Ints] = {}
    for same in alike((each.structure(), bytes(each.rates > 0)) for each in networks):
        first = networks[same[0]]
        found |= dict.fromkeys(same.tolist(), np.arange(first.n_species))
        if not (inert := _inert(first)).any():
            continue
        active = [networks[place].keeping(np.flatnonzero(~inert)) for place in same]
        states = rough_search(active)
        ending = _are(states, Regime.ABSORBING, Regime.UNSTABLE, Regime.OUT_OF_REACH)
        fluxes = Batch([*map(Model, active)]).propensities(
            without_traces(_centres(states)).T[:, None], falling=False
        )
        is_lasting = ~inert | (first.drift(fluxes[:, 0].T).T == 0) | ending[:, None]
        found.update(zip(same.tolist(), map(np.flatnonzero, is_lasting), strict=True))
    return [found[place] for place in range(len(networks))]
