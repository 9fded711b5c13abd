"""Other stable states of the drift, sought from the corners of ever larger regions."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.optimize import linprog

from mesokin.network import Floats
from mesokin.theory.rough_laws import Interpolated, is_rough
from mesokin.theory.steady_state.drift import Drift, RunawayError, repeats_a_reactant
from mesokin.theory.steady_state.regimes import Regime, SteadyState

_REACHES = (1, 10, 100, 1e4, 1e8)  # The regions' sizes, in multiples of the largest count.
_LARGEST_COUNT = 1e15  # Beyond it, one molecule is lost in rounding.
_VAST_FLUX = 1e20  # Its counts can pass the root finder's limit on their way to a zero.
_INNER_STARTS = 16  # Each costs a search, so there are only about as many as corners.


def _is_among(counts: Floats, known: list[Floats]) -> bool:
    return any(np.all(np.abs(counts - other) <= 1e-3 * (1 + other)) for other in known)


def _corners(drift: Drift, found: Floats) -> Iterator[Floats]:
    generator, reduction = np.random.default_rng(0), drift.reduction
    scale, size = max(found.max(), drift.network.initial.max(), 1), len(reduction.free)
    floor, seen = reduction.expand(np.zeros(size)) / scale, list[Floats]()
    for reach in _REACHES:
        if reach > 100 and reach * scale > _LARGEST_COUNT:
            return
        directions = np.vstack([np.ones(size), generator.normal(size=(2, size))])
        for direction in (*-directions, *directions):
            if size == len(found):
                corner = np.where(direction < 0, reach, 0)
            elif (best := linprog(direction, -reduction.link, floor, bounds=(0, reach))).success:
                corner = best.x
            else:
                continue
            counts = np.maximum(0.999 * reduction.expand(corner * scale) + 0.001 * found, 0)
            if not _is_among(counts, seen):
                seen.append(counts)
                yield counts


def _inner_starts(corners: list[Floats], found: Floats) -> list[Floats]:
    """Between the state and its corners, at all scales: laws can have many stable states."""
    generator = np.random.default_rng(0)
    points = np.array([found, *corners])
    sizes = np.maximum(points.max(axis=1) / max(found.max(), 1), 1)
    shares = generator.dirichlet(np.full(len(points), 0.2), _INNER_STARTS) / sizes**1.5
    return list(shares @ points / shares.sum(axis=1, keepdims=True))


def _only_overflows(drift: Drift, start: Floats) -> bool:
    """A steep law gives vast counts downstream, though nothing feeds on them."""
    jacobian = drift.jacobian(start)
    is_vast = drift.fluxes(start).max() > _VAST_FLUX and np.isfinite(jacobian).all()
    return bool(is_vast and np.linalg.eigvals(jacobian).real.max() < 0)


def _new_states(
    drift: Drift, starts: list[Floats], known: list[Floats], runaways: list[Floats]
) -> list[Floats]:
    found: list[Floats] = []
    for start in starts:
        try:
            settled = drift.settle_downhill(start)
        except RunawayError:
            runaways += [start] * (not _only_overflows(drift, start))
            continue
        if settled is not None and not _is_among(settled, known + found):
            found += [settled] * (drift.decay_rate(settled) > 0)
    return found


def with_rivals(drift: Drift, state: SteadyState) -> SteadyState:
    """With the other stable states, and the nearest corner from which the counts run away."""
    network, found = drift.network, state.centre
    if network.has_one_mode:
        return state
    corners, runaways = list(_corners(drift, found)), list[Floats]()
    if network.has_law.any():
        corners += _inner_starts(corners, found)
    stable = _new_states(drift, corners, [found], runaways)
    # Some are stable only with falling factorials, and with laws as they are at whole counts.
    discrete = []
    smoothed = Interpolated.of(network) if is_rough(network) else network
    if repeats_a_reactant(network) or smoothed is not network:
        falling = replace(drift, network=smoothed, falling=True)
        # Each state of the rate equations only moves by a molecule or so, and is not a new one.
        moved = _new_states(falling, [found, *stable], [], runaways)
        discrete = _new_states(falling, corners, moved, runaways)
    regime = Regime.MULTISTABLE if stable and state.regime == Regime.REGULAR else state.regime
    return replace(state, regime=regime, rivals=(*stable, *discrete), runaways=tuple(runaways[:1]))
