"""What the search learns from a cycle, where the zero inside it does not tell enough."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from mesokin.network import Floats, Model, Network
from mesokin.network.reachability import Flags
from mesokin.theory.orbits.flow import NoCycleError
from mesokin.theory.orbits.shooting import Cycle, find_cycle
from mesokin.theory.steady_state.drift import Drift, is_known

_NEUTRAL = 1e-6
"""Of a mode's frequency. A slower growth is taken for none."""


def _cycles(drift: Drift, starts: Floats) -> dict[int, Cycle]:
    """By point, for those whose start leads to one. Interpolated laws are not followed."""
    found = {}
    for point, network in enumerate(drift.networks if type(drift.network) is Network else ()):
        with suppress(NoCycleError):
            found[point] = find_cycle(Model(replace(network, initial=starts[:, point])))
    return found


def zeros_in_cycles(drift: Drift, starts: Floats) -> Floats:
    """An unstable one, sought from all around the cycle that each start leads to. Or else NaN."""
    found = np.full(starts.shape, np.nan)
    for point, cycle in _cycles(drift, starts).items():
        own = drift.of(np.full(len(cycle.states), point))
        zeros = own.descend(cycle.states.T.clip(min=0))
        if (is_unstable := is_known(zeros) & (own.decay_rates(zeros) == 0)).any():
            found[:, point] = zeros[:, is_unstable.argmax()]
    return found


def have_limit_cycle(drift: Drift, zeros: Floats) -> Flags:
    """Not where the swings grow for ever, or each start has a cycle of its own."""
    speeds, found = np.linalg.eigvals(drift.jacobians(zeros)), np.zeros(len(drift), dtype=bool)
    if len(points := np.flatnonzero((speeds.real > _NEUTRAL * np.abs(speeds)).any(axis=1))):
        repelled = drift.of(points)
        found[points[[*_cycles(repelled, repelled.kinetics.initial)]]] = True
    return found
