"""Walks by real reactions towards a target, whatever the rates."""

from functools import reduce

import numpy as np

from mesokin.network import Floats, Ints, Network
from mesokin.network.reachability import enabled, needs

_STEPS, _HALVINGS = 120, 64
_GREEDY, _SIDEWAYS = 0.6, 0.97
"""Shares of the steps that take a helpful reaction if there is one, and at least a harmless one."""
_SHORT_AXIS = 8


def _along_last(operation: np.ufunc, values: Floats) -> Floats:
    """numpy's own reduction is slow along a short last axis."""
    if values.shape[-1] < _SHORT_AXIS:
        return reduce(operation, (values[..., place] for place in range(values.shape[-1])))
    return np.asarray(operation.reduce(np.ascontiguousarray(values), axis=-1))


def _while_enabled(
    network: Network, states: Floats, change: Floats, firings: Floats, places: Ints
) -> Floats:
    """A law may fall to 0 on the way, and then a part of the step has to do."""
    for _ in range(_HALVINGS):
        before_last = states + change * np.maximum(firings - 1, 0)[..., None]
        is_blocked = ~enabled(network, before_last).take(places) & (firings > 0)
        if not is_blocked.any():
            break
        firings = np.where(is_blocked, firings // 2, firings)
    return firings


def walk_towards(network: Network, starts: Floats, targets: Floats, weights: Floats) -> Floats:
    """For each row, a state near the target that real reactions lead to from the start.

    Species count by their `weights`. Those of weight 1 steer the walk, and lighter ones may be
    used on the way. A step fires one reaction many times over, so large counts take few steps.
    An axis before the rows is for points, which all draw the same random numbers.
    """
    generator, rows = np.random.default_rng(0), starts.shape[-2]
    changes, required = network.stoichiometry.T, needs(network)
    steering = weights >= 1
    is_sideways = steering @ np.abs(changes.T) == 0
    curvature = weights @ (changes**2).T
    curvature[curvature == 0] = np.inf
    first_places = np.arange(0, curvature.size, len(changes)).reshape(starts.shape[:-1])
    states, best = starts.astype(np.float64), starts.astype(np.float64)
    gaps = targets - states
    least = _along_last(np.add, weights * gaps**2)

    for _ in range(_STEPS):
        if not least.any():
            break
        ideal = (weights * gaps) @ changes.T / curvature
        helps, possible = ideal > 0.5, enabled(network, states)
        mood = np.repeat(generator.random((rows, 1)), len(changes), axis=1)
        rank = generator.random(mood.shape) + 2 * (helps & (mood < _GREEDY))
        rank += (helps | is_sideways) & (mood < _SIDEWAYS)
        chosen = np.where(possible, rank, -1).argmax(axis=-1)
        places = first_places + chosen

        change, spare = changes.take(chosen, axis=0), states - required.take(chosen, axis=0)
        repeats = np.where(change < 0, np.floor(spare / np.maximum(-change, 1)), np.inf)
        distance = np.maximum(_along_last(np.maximum, np.abs(gaps * steering)), 1)
        detour = np.where(is_sideways.take(places), distance ** generator.random(rows), 1)
        wanted = np.rint(np.where(helps.take(places), ideal.take(places), detour))
        firings = np.minimum(wanted, _along_last(np.minimum, repeats) + 1) * possible.take(places)
        if network.has_law.any():
            firings = _while_enabled(network, states, change, firings, places)
        states += change * firings[..., None]

        gaps = targets - states
        misfit = _along_last(np.add, weights * gaps**2)
        is_better = misfit < least
        best[is_better], least[is_better] = states[is_better], misfit[is_better]
    return best
