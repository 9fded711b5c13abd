"""What becomes of the probability that leaves a box of states, judged by the rate equations.

An edge that holds little probability may only be the near side of a barrier. So the drift is
followed from states on the edge, and from states up to 1e12 times as far out. This is a search
and no proof: it finds the far modes and the runaway growth whose basins hold one of its starts.
"""

from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from mesokin.network import Floats, Network
from mesokin.network.conservation import Reduction
from mesokin.numerics.roots import euler_matrix
from mesokin.theory.master_equation.solution import Mask, NoSolutionError
from mesokin.theory.master_equation.state_space import StateSpace, readings_of
from mesokin.theory.rough_laws import Interpolated, exploding, is_rough

_STRETCHES = (1, 2, 8, 100, 1e4, 1e6, 1e9, 1e12)
_NEAR = 2
_ENDLESS = 1e40
_STRIDE = 0.4
"""The most that a step may change a count, as a share of it."""
_MOST_STEPS = 1500


class Paths(NamedTuple):
    """One row a start."""

    ends: Floats
    peaks: Floats
    is_drift_lost: Mask
    """Stopped where the drift was lost in the rounding of far larger fluxes."""


def _linearise(network: Network, counts: Floats) -> tuple[Floats, Floats]:
    """The fluxes at each row of counts, and their derivatives by each count."""
    if isinstance(network, Interpolated):
        return network.linearised(counts)
    fluxes, slopes = network.fluxes(counts), network.flux_gradient(counts)
    # No molecule follows a law to where it is negative.
    return np.maximum(fluxes, 0), slopes * (fluxes[..., None] >= 0)


def follow(network: Network, reduction: Reduction, starts: Floats, duration: float) -> Paths:
    """Rough paths of the rate equations, all at once, by linearly implicit Euler steps."""
    if is_rough(network):
        network = Interpolated.of(network)
    matrix, link = network.stoichiometry[reduction.free], reduction.link
    counts, peaks = starts.astype(float), starts.astype(float)
    remaining, is_drift_lost = np.full(len(starts), duration), np.zeros(len(starts), dtype=bool)
    speeds = np.fmin(np.abs(network.fluxes(counts + 1)), 1e250)
    turnover = speeds @ np.abs(network.stoichiometry).T / (counts + 1)
    steps, live = 0.1 / np.maximum(turnover.max(axis=1), 1e-100), np.arange(len(starts))
    with np.errstate(all="ignore"):
        for _ in range(_MOST_STEPS):
            if not len(live):
                break
            here, step = counts[live], np.minimum(steps[live], remaining[live])
            fluxes, slopes = _linearise(network, here)
            system = euler_matrix(matrix @ slopes @ link, step)
            sign, size = np.linalg.slogdet(system)
            singular = ~np.isfinite(size)
            system[singular] = np.eye(len(matrix))
            inverse = link @ np.linalg.inv(system)
            move = np.einsum("psf,pf->ps", inverse, fluxes @ matrix.T)
            rounding = np.einsum("psf,pf->ps", np.abs(inverse), 2e-16 * fluxes @ np.abs(matrix).T)
            stride = (np.abs(move) / (here + 1)).max(axis=1) / _STRIDE
            # A step longer than a growing mode's time would run backwards along it.
            good = (stride <= 1) & (sign > 0) & np.all(here + move >= -1e-9, axis=1)
            is_drift_lost[live] = singular | np.any(rounding > 0.01 * (here + 1), axis=1)
            good &= ~is_drift_lost[live]
            counts[live[good]] = np.maximum(here + move, 0)[good]
            remaining[live[good]] -= step[good]
            peaks[live] = np.maximum(peaks[live], counts[live])
            steps[live] = step * np.where(good, np.minimum(0.5 / stride, 3), 0.4)
            # At rest, a step is Newton's: its length no longer matters, and it moves nothing.
            newton = np.abs(inverse).max(axis=(1, 2)) < 1e-3 * step
            resting = (stride < 1e-6) & ((newton & np.all(move <= 1e-6 * here, 1)) | (step > 1e60))
            if network.laws:
                counts[live[exploding(network, fluxes)]] = _ENDLESS
            ended = (remaining[live] <= 0) | (counts[live].max(axis=1) >= _ENDLESS)
            live = live[~(resting | ended | is_drift_lost[live])]
    return Paths(counts, peaks, is_drift_lost)


class Outlook(NamedTuple):
    """Where the paths from beyond the edge lead."""

    runs_away: bool
    ends: Floats
    peaks: Floats
    """Each species' highest count on the paths that start near the edge, and then each
    observable's largest size at their starts, peaks and ends."""

    def require_bounded(self) -> None:
        if self.runs_away:
            raise NoSolutionError("beyond some count, the reactions make molecules without limit")


def _starts(space: StateSpace) -> tuple[Floats, Floats, Mask]:
    """States on the edge, moved out across one, two or all sides: counts, stretch and species."""
    reduction = space.reduction
    sides, n_free = np.flatnonzero(space.leaks.any(axis=1)), len(reduction.free)
    groups = {*combinations(sides, 1), *combinations(sides, 2), tuple(sides[sides >= n_free])}
    rows = []
    for group in sorted(groups - {()}):
        edge = space.states[space.leaks[list(group)].any(axis=0)]
        picks = np.unique([*edge.argmin(axis=0), *edge.argmax(axis=0), len(edge) // 2])
        down, up = np.isin(np.arange(2 * n_free), group).reshape(2, -1)
        bases, free = edge[picks], edge[picks][:, reduction.free]
        for stretch in _STRETCHES:
            goal = np.where(up, (space.box.high + 1) * stretch, free)
            goal = np.where(down, np.floor(space.box.low / stretch), goal)
            moves = (goal - free) @ reduction.link.T
            # Conserved totals end the move where a species runs out.
            room = np.divide(bases, -moves, out=np.ones(moves.shape), where=moves < 0)
            counts = np.maximum(bases + np.minimum(room.min(axis=1), 1)[:, None] * moves, 0)
            rows += [np.concatenate([row, [stretch], up]) for row in counts]
    table: Floats = np.unique(rows, axis=0)
    return table[:, : -n_free - 1], table[:, -n_free - 1], table[:, -n_free:] > 0


def look(space: StateSpace, duration: float = np.inf, whole: StateSpace | None = None) -> Outlook:
    """`whole` is given if the space is a part, and reactions that fire in the rest count too."""
    network, reduction = space.network, space.reduction
    largest = np.abs(space.values).max(axis=0) + 0.0
    if not space.escapes.any():
        return Outlook(False, np.zeros((0, network.n_species)), largest)
    # Only what fires in the space counts: as a power, 2 X has a flux even if there is only one X.
    # Every law stays, since it may begin to fire beyond the edge.
    fires = (network.propensities((whole or space).states.max(axis=0)) > 0) | network.has_law
    network = replace(network, rates=network.rates * fires)
    starts, stretches, stretched = _starts(space)
    paths, near = follow(network, reduction, starts, duration), stretches <= _NEAR
    # A catalyst on its way back from 1e12 can drive another species to any height meanwhile.
    returning = np.any(stretched & (paths.ends < starts)[:, reduction.free], axis=1)
    visited = np.rint(np.vstack([starts[near], paths.peaks[near], paths.ends[near]]))
    readings = np.nan_to_num(np.abs(readings_of(network, visited)))
    peaks = np.append(paths.peaks[near].max(axis=0), readings.max(axis=0))
    is_endless = paths.ends.max(axis=1) >= _ENDLESS
    runs_away = bool(np.any(is_endless & (~returning | (stretches == 1))))
    ends = paths.ends[~is_endless & ~paths.is_drift_lost]
    return Outlook(runs_away, ends, np.maximum(peaks, largest))
