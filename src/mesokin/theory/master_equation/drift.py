"""Rough paths of the rate equations, by linearly implicit Euler steps.

All starts of all networks go at once, along the last axis. No path's bits depend on another's.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mesokin.network import Floats, Model, Network
from mesokin.network.batch import Batch
from mesokin.theory.kinetics import Kinetics, products
from mesokin.theory.master_equation.solution import Mask
from mesokin.theory.rough_laws import Interpolated, exploding, is_rough

ENDLESS = 1e40
_STRIDE = 0.4
"""The most that a step may change a count, as a share of it."""
_MOST_STEPS = 1500


class Starts(NamedTuple):
    network: Network
    counts: Floats
    """One row a start."""
    duration: float


class Paths(NamedTuple):
    """One row a start."""

    ends: Floats
    peaks: Floats
    is_drift_lost: Mask
    """Stopped where the drift was lost in the rounding of far larger fluxes."""


def _inverted(matrices: Floats) -> tuple[Floats, Mask]:
    """The inverses, by Gauss and Jordan, and whether each determinant is positive."""
    n = len(matrices)
    rows = np.concatenate([matrices, np.broadcast_to(np.eye(n)[..., None], matrices.shape)], axis=1)
    is_positive = np.ones(matrices.shape[-1], dtype=bool)
    for k in range(n):
        for other in range(k + 1, n):
            if (is_larger := np.abs(rows[other, k]) > np.abs(rows[k, k])).any():
                rows[[k, other]] = np.where(is_larger, rows[[other, k]], rows[[k, other]])
                is_positive ^= is_larger
        is_positive ^= rows[k, k] < 0
        pivot_row = rows[k, k + 1 :] / rows[k, k]
        rows[:, k + 1 :] -= rows[:, k, None] * pivot_row
        rows[k, k + 1 :] = pivot_row
    return rows[:, n:], is_positive


def _linearise(kinetics: Kinetics, rough: Interpolated | None, counts: Floats) -> list[Floats]:
    """The fluxes, and the Jacobians of the free species."""
    structure, reduction = kinetics.structure, kinetics.structure.reduction
    if rough is not None:
        fluxes, slopes = rough.linearised(counts.T)
        jacobians = rough.stoichiometry[reduction.free] @ slopes @ reduction.link
        return [fluxes.T, jacobians.transpose(1, 2, 0)]
    fluxes, n_free = kinetics.fluxes(counts), len(reduction.free)
    # No molecule follows a law to where it is negative.
    slopes = kinetics.slopes(counts) * (fluxes >= 0)[structure.network.slope_places[0]]
    return [np.maximum(fluxes, 0), (structure.to_jacobian @ slopes).reshape(n_free, n_free, -1)]


def _follow(group: Sequence[Starts], rough: Interpolated | None) -> list[Paths]:
    sizes, network = [len(starts.counts) for starts in group], group[0].network
    kinetics = Kinetics(Batch([Model(starts.network) for starts in group]))
    kinetics, structure = kinetics.of(np.repeat(np.arange(len(group)), sizes)), kinetics.structure
    free, to_all, to_drifts = structure.reduction.free, structure.to_all, structure.to_drifts
    to_turnovers, identity = abs(to_drifts), np.eye(len(free))[..., None]
    counts = np.vstack([starts.counts for starts in group], dtype=float).T.copy()
    remaining = np.repeat([float(starts.duration) for starts in group], sizes)
    found = Paths(counts.T.copy(), counts.T.copy(), np.zeros(len(remaining), dtype=bool))
    peaks, live = counts, np.arange(len(remaining))

    speeds = np.fmin(np.abs(_linearise(kinetics, rough, counts + 1)[0]), 1e250)
    step = 0.1 / np.maximum((structure.to_turnovers @ speeds / (counts + 1)).max(axis=0), 1e-100)
    for number in range(1, _MOST_STEPS + 1):
        step, scale = np.minimum(step, remaining), counts + 1
        fluxes, jacobians = _linearise(kinetics, rough, counts)
        inverse, is_positive = _inverted(identity / step - jacobians)
        inverse = (to_all @ inverse.reshape(len(free), -1)).reshape(len(counts), len(free), -1)
        move, gains = products(inverse, to_drifts @ fluxes), np.abs(inverse)
        rounding = 2e-16 * products(gains, to_turnovers @ fluxes)
        stride, moved = (np.abs(move) / scale).max(axis=0) / _STRIDE, counts + move
        largest_gain = gains.max(axis=(0, 1))
        is_lost = ~(largest_gain < np.inf) | np.any(rounding > 0.01 * scale, axis=0)
        # A step longer than a growing mode's time would run backwards along it.
        good = (stride <= 1) & is_positive & (moved.min(axis=0) >= -1e-9) & ~is_lost
        # At rest, a step is Newton's: its length no longer matters, and it moves nothing.
        is_newton = (largest_gain < 1e-3 * step) & np.all(move <= 1e-6 * counts, axis=0)
        is_resting = (stride < 1e-6) & (is_newton | (step > 1e60))
        counts = np.where(good, np.maximum(moved, 0), counts)
        remaining, peaks = remaining - good * step, np.maximum(peaks, counts)
        step = step * np.where(good, np.minimum(0.5 / stride, 3), 0.4)
        if network.laws:
            counts[:, exploding(network, fluxes.T)] = ENDLESS
        is_over = is_resting | is_lost | (remaining <= 0) | (counts.max(axis=0) >= ENDLESS)
        if len(over := np.flatnonzero(is_over | (number == _MOST_STEPS))):
            for whole, part in zip(found, (counts, peaks, is_lost), strict=True):
                whole[live[over]] = part[..., over].T
            if len(over) == len(live):
                break
            kept = np.flatnonzero(~is_over)
            kinetics, counts, peaks = kinetics.of(kept), counts.take(kept, 1), peaks.take(kept, 1)
            live, remaining, step = live[kept], remaining[kept], step[kept]
    return [*map(Paths, *(np.split(whole, np.cumsum(sizes)[:-1]) for whole in found))]


def follow(all_starts: Sequence[Starts]) -> list[Paths]:
    """For networks of one structure. One with rough laws goes alone."""
    found = [Paths(s.counts, s.counts, np.zeros(0, dtype=bool)) for s in all_starts]
    smooth = []
    with np.errstate(all="ignore"):
        for place, starts in enumerate(all_starts):
            if len(starts.counts) and is_rough(starts.network):
                (found[place],) = _follow([starts], Interpolated.of(starts.network))
            elif len(starts.counts):
                smooth.append(place)
        together = _follow([all_starts[place] for place in smooth], None) if smooth else []
    for place, paths in zip(smooth, together, strict=True):
        found[place] = paths
    return found
