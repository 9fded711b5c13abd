"""Where replicas begin: most near the steady state, and the scouts far from it."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import count
from typing import NamedTuple

import numpy as np

from mesokin.estimate.steady.mixing import UsualStates
from mesokin.estimate.thresholds.steady import GRAIN
from mesokin.network import Floats, Ints, Model, Network
from mesokin.network.conservation import nearest_state
from mesokin.network.reachability import enabled, live, needs, walk_towards
from mesokin.ssa import Ensemble, Kernel
from mesokin.theory.rough_laws import has_step
from mesokin.theory.steady_state import Regime, SteadyState

# Each start takes scouts of its own, so each kind of start is limited.
_MOST_GROUPS, _MOST_RARE_REACTIONS, _MOST_RIVALS, _MOST_OUTLIERS = 12, 16, 6, 4
_TAILS = (-7, -5, 5, 7, 10)
"""In standard deviations from the median."""
_LIGHT = 1e-3
"""The weight of a species that a walk does not steer by."""


def _is_within_reach(network: Network, state: Floats) -> bool:
    """Rounding can give a trap which the reactions never lead to. Only scarce species make one."""
    from_state, from_initial = live(network, np.array([state, network.initial]))
    if not np.array_equal(from_state, from_initial):
        return False
    is_scarce = state < needs(network).max(axis=0)
    weights = np.where(is_scarce, 1, _LIGHT / (1 + state + network.initial) ** 2)
    reached = walk_towards(network, network.initial[None], state[None], weights[None])[0]
    return bool(np.array_equal(reached[is_scarce], state[is_scarce]))


def near_start(model: Model, state: SteadyState) -> Ints | None:
    """A state near the steady one. None where the way from the initial state may matter."""
    if state.solve is None or state.regime == Regime.FRAGILE:
        return None
    near = model.nearest_state(state.centre)
    if model.has_one_mode or model.network.is_large:
        return near
    return near if _is_within_reach(model.network, near.astype(np.float64)) else None


def stagger(kernel: Kernel, ensemble: Ensemble, n_reactions: int, affordable: int) -> int:
    """Give each replica another number of jumps to begin with. Returns the events.

    In lockstep, all replicas of a periodic network would end on the same part of a turn,
    and share an error that their spread does not show.
    """
    unit = next(length for length in count(n_reactions // 8) if math.gcd(length, GRAIN) == 1)
    if affordable < 128 * unit:
        return 0
    counts, replicas, events = ensemble.counts, np.arange(ensemble.replicas()), 0
    for bit in range(6):
        waiting = replicas >> bit & 1 == 0
        before = counts[:, waiting]
        events += kernel.sample(ensemble, unit << bit)[1]
        counts[:, waiting] = before
    return events


class _Walk(NamedTuple):
    origin: Floats
    target: Floats
    weights: Floats


def _to_extremes(network: Network, origin: Floats, high: Floats) -> Iterator[_Walk]:
    """Each group of species at 0, far above, and far above with all the others at 0."""
    changing = np.flatnonzero(network.stoichiometry.any(axis=1))
    even = np.ones(network.n_species)
    yield _Walk(origin, 0 * origin, even)
    yield _Walk(origin, high, even)
    for first in range(min(len(changing), _MOST_GROUPS)):
        group = np.isin(np.arange(network.n_species), changing[first::_MOST_GROUPS])
        weights = np.where(group, 1, _LIGHT)
        yield _Walk(origin, np.where(group, 0, origin), weights)
        yield _Walk(origin, np.where(group, high, origin), weights)
        yield _Walk(origin, np.where(group, high, 0), even)


def _to_tails(network: Network, usual: Floats, middle: Floats, spread: Floats) -> Iterator[_Walk]:
    """Just beyond what a run sees, where a formula may take a branch that no control knows."""
    varying = np.flatnonzero(spread)
    for first in range(min(len(varying), _MOST_GROUPS)):
        group = np.isin(np.arange(network.n_species), varying[first::_MOST_GROUPS])
        for deviations in _TAILS:
            target = np.where(group, np.maximum(np.rint(middle + deviations * spread), 0), usual)
            yield _Walk(usual, target, np.where(group, 1, _LIGHT))


def _to_state(network: Network, usual: Floats, target: Floats) -> _Walk:
    """From the nearest whole state, unless that is a trap which `usual` may never reach."""
    near = nearest_state(replace(network, initial=usual).without_dead_reactions(), target)
    from_near, from_usual = live(network, np.array([near, usual]))
    origin = near.astype(np.float64) if np.array_equal(from_near, from_usual) else usual
    return _Walk(origin, target, 1 + 1e3 / (1 + target))


def _after_firing(network: Network, usual: Floats, reactions: Ints) -> Floats:
    """The states just after each of the reactions, fired as near to `usual` as it can be."""
    required = needs(network)[reactions]
    origins, weights = np.tile(usual, (len(reactions), 1)), np.where(required > 0, 1, _LIGHT)
    ready = walk_towards(network, origins, np.maximum(usual, required), weights)
    fires = enabled(network, ready)[np.arange(len(reactions)), reactions]
    return (ready + network.stoichiometry.T[reactions])[fires]


class FarStarts(NamedTuple):
    states: Floats
    """One row a state."""
    odds: Floats
    """A generous guess at the chance that a run of this length should have come by."""


def far_starts(
    network: Network, state: SteadyState, counts: Ints, visited: UsualStates, events: int
) -> FarStarts:
    """States that reactions lead to from the columns of `counts`, in which another mode may hide.

    They are the drift's other stable states, what follows each rare reaction, the extremes, and
    the states of replicas that lie apart from the rest.
    """
    middle, spread = np.median(counts, axis=1), counts.std(axis=1)
    distances = (((counts.T - middle) / (1 + spread)) ** 2).sum(axis=1)
    usual = counts[:, distances.argmin()].astype(np.float64)
    high = np.rint(2 * counts.max(axis=1) + 8 * spread + 20)

    # The replicas may have left the state that the rate equations lead to.
    stable = [state.centre, *state.rivals[:_MOST_RIVALS], *state.runaways]
    walks = [_to_state(network, usual, target) for target in stable]
    walks += _to_extremes(network, usual, high)
    if network.laws and has_step(network.laws, network.laws.roots()):
        walks += _to_tails(network, usual, middle, spread)
    from_usual, from_initial = live(network, np.array([usual, network.initial]))
    if not np.array_equal(from_usual, from_initial):
        # Other reactions might have been lost on the way here.
        walks += _to_extremes(network, network.initial, high)
    if np.all(network.initial <= high):
        walks.append(_Walk(network.initial, network.initial, np.ones(network.n_species)))
    reached = walk_towards(network, *map(np.array, zip(*walks, strict=True)))
    fired = _after_firing(network, usual, visited.rare[:_MOST_RARE_REACTIONS])
    likely = np.vstack([fired, visited.outliers.T[:_MOST_OUTLIERS]])

    # Tails are taken as Gaussian nearby and exponential far out, as in Bernstein's inequality.
    gaps = np.abs(reached - middle)
    exponents = (gaps**2 / (2 * (1 + spread**2 + gaps))).max(axis=1)
    odds = np.minimum(events * np.exp(-exponents), 1)
    odds[: len(stable)] = 1
    states, odds = np.vstack([likely, reached]), np.append(np.ones(len(likely)), odds)
    by_odds = np.argsort(-odds, kind="stable")
    distinct = by_odds[np.sort(np.unique(states[by_odds], axis=0, return_index=True)[1])]
    return FarStarts(states[distinct], odds[distinct])
