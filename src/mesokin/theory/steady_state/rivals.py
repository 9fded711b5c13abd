"""Other stable states of the drift, sought from the corners of ever larger regions.

All starts of all points go at once. A *list* of states is by species, place in the list and point,
with NaN in the places that a point does not fill.
"""

from dataclasses import replace

import numpy as np

from mesokin.network import Floats
from mesokin.network.batch import alike
from mesokin.network.reachability import Flags
from mesokin.numerics.simplex import cheapest
from mesokin.theory.kinetics import sum_of
from mesokin.theory.rough_laws import are_rough
from mesokin.theory.steady_state.drift import Drift, is_known, repeats_a_reactant
from mesokin.theory.steady_state.regimes import Regime, States, centres_of

_REACHES = (1, 10, 100, 1e4, 1e8)  # The regions' sizes, in multiples of the largest count.
_LARGEST_COUNT = 1e15  # Beyond it, one molecule is lost in rounding.
_VAST_FLUX = 1e20  # Its counts can pass the root finder's limit on their way to a zero.
_INNER_STARTS = 16  # Each costs a search, so there are only about as many as corners.


def _is_among(counts: Floats, known: Floats) -> Flags:
    """Whether each state is in a list. Both may have more axes, ahead of the point's."""
    is_near = np.abs(counts[:, None] - known) <= 1e-3 * (1 + known)
    return np.asarray(is_near.all(axis=0).any(axis=0))


def _packed(states: Floats) -> Floats:
    """A list without its gaps."""
    is_filled = is_known(states)
    order = np.argsort(~is_filled, axis=0, kind="stable")[: is_filled.sum(axis=0).max()]
    return np.take_along_axis(states, order[None], axis=1)


def _in_broken_totals(drift: Drift, corners: Floats) -> Flags:
    """The corners are rounded on the scale of the largest count, which can swamp a small total."""
    reduction = drift.structure.reduction
    link, free = reduction.link, corners[reduction.free]
    expected = reduction.floors(drift.kinetics.initial)[:, None] + np.tensordot(link, free, 1)
    scales = 1 + corners + np.tensordot(np.abs(link), free, 1)
    is_broken = np.abs(corners - expected) > 1e-5 * scales
    is_broken[reduction.free] = np.tensordot(np.abs(link.T), is_broken, 1) > 1e-9
    return np.asarray(is_broken)


def _corners(drift: Drift, found: Floats) -> Floats:
    reduction, initial = drift.structure.reduction, drift.kinetics.initial
    generator, size, directions = np.random.default_rng(0), len(reduction.free), []
    for _ in _REACHES:
        three = np.vstack([np.ones(size), generator.normal(size=(2, size))])
        directions += [*-three, *three]
    reaches = np.repeat(_REACHES, 6)[:, None]
    highest = reaches * np.maximum(np.maximum(found, initial).max(axis=0), 1)
    places, points = np.nonzero((reaches <= 100) | (highest <= _LARGEST_COUNT))
    floors = reduction.floors(initial)[:, points]
    bound = np.delete(range(len(found)), reduction.free)
    costs = np.array(directions)[places]
    free = cheapest(costs, reduction.link[bound], floors[bound].T, highest[places, points])
    corners = np.full((len(found), *highest.shape), np.nan)
    corners[:, places, points] = floors + drift.structure.to_all @ free.T
    corners = np.maximum(0.999 * corners + 0.001 * found[:, None], 0)
    corners = np.where(_in_broken_totals(drift, corners), found[:, None], corners)
    for place in range(1, len(reaches)):
        corners[:, place, _is_among(corners[:, place], corners[:, :place])] = np.nan
    return _packed(corners)


def _inner_starts(corners: Floats, found: Floats) -> Floats:
    """Between the state and its corners, at all scales: laws can have many stable states."""
    starts = np.empty((len(found), _INNER_STARTS, found.shape[1]))
    ends = np.hstack([found[:, None], corners])
    n_ends = is_known(ends).sum(axis=0)
    for points in alike(n_ends.tolist()):
        own = ends[:, : n_ends[points[0]], points].swapaxes(0, 1)
        sizes = np.maximum(own.max(axis=1) / np.maximum(found[:, points].max(axis=0), 1), 1)
        drawn = np.random.default_rng(0).dirichlet(np.full(len(own), 0.2), _INNER_STARTS)
        shares = drawn.T[..., None] / (sizes * np.sqrt(sizes))[:, None]
        starts[..., points] = sum_of(own[:, :, None] * shares[:, None]) / sum_of(shares)
    return starts


def _only_overflows(drift: Drift, starts: Floats) -> Flags:
    """A steep law gives vast counts downstream, though nothing feeds on them."""
    jacobians = drift.jacobians(starts)
    is_vast = drift.fluxes(starts).max(axis=0) > _VAST_FLUX
    is_vast &= np.isfinite(jacobians).all(axis=(1, 2))
    is_vast[is_vast] = np.linalg.eigvals(jacobians[is_vast]).real.max(axis=1) < 0
    return np.asarray(is_vast)


def _new_states(drift: Drift, starts: Floats, known: Floats) -> tuple[Floats, Floats]:
    """Two lists: the stable states that are not `known`, and the starts that run away."""
    (places, points), every = np.nonzero(is_known(starts)), np.arange(len(drift))
    settled, runaways, stable = np.full((3, *starts.shape), np.nan)
    ends, runs_away = drift.of(points).settle_downhill(starts[:, places, points])
    settled[:, places, points] = ends
    if runs_away.any():
        places, points = places[runs_away], points[runs_away]
        own = starts[:, places, points]
        runaways[:, places, points] = np.where(_only_overflows(drift.of(points), own), np.nan, own)
    is_new = is_known(settled) & ~_is_among(settled, known[:, :, None])
    while is_new.any():
        first = is_new.argmax(axis=0)
        counts = np.where(is_new[first, every], settled[:, first, every], np.nan)
        is_stable, is_new[first, every] = drift.decay_rates(counts) > 0, False
        stable[:, first[is_stable], is_stable] = counts[:, is_stable]
        is_new &= ~(_is_among(settled, counts[:, None, None]) & is_stable)
    return _packed(stable), runaways


def _discrete_states(drift: Drift, starts: Floats, known: Floats) -> tuple[Floats, Floats]:
    """Some are stable only with falling factorials, and with laws as they are at whole counts."""
    shape = (len(starts), starts.shape[1] + known.shape[1], len(drift))
    is_rough = are_rough(drift.kinetics.batch)
    found, runaways = np.full((2, *shape), np.nan)
    for points in alike(is_rough.tolist()):
        falling = replace(drift.of(points), falling=True)
        if is_rough[points[0]]:
            falling = falling.interpolated()
        elif not repeats_a_reactant(drift.network):
            continue
        # Each state of the rate equations only moves by a molecule or so, and is not a new one.
        moved, first = _new_states(falling, known[..., points], known[:, :0, points])
        new, later = _new_states(falling, starts[..., points], moved)
        found[:, : new.shape[1], points], runaways[..., points] = new, np.hstack([first, later])
    return found, runaways


def _by_point(states: Floats, most: int | None = None) -> list[tuple[Floats, ...]]:
    rows = _packed(states)[:, :most].T.copy()
    sizes = is_known(rows.T).sum(axis=0).tolist()
    return [tuple(own[:size]) for own, size in zip(rows, sizes, strict=True)]


def with_rivals(drift: Drift, states: States) -> States:
    """With the other stable states, and the nearest corner from which the counts run away."""
    found = centres_of(states)
    starts = _corners(drift, found)
    if drift.has_laws:
        starts = np.hstack([starts, _inner_starts(starts, found)])
    stable, runaways = _new_states(drift, starts, found[:, None])
    discrete, more = _discrete_states(drift, starts, np.hstack([found[:, None], stable]))
    lists = map(_by_point, (stable, discrete, np.hstack([runaways, more])), (None, None, 1))
    changed = []
    for state, others, of_molecules, runaway in zip(states, *lists, strict=True):
        regime = Regime.MULTISTABLE if others and state.regime == Regime.REGULAR else state.regime
        rivals = others + of_molecules
        changed.append(replace(state, regime=regime, rivals=rivals, runaways=runaway))
    return changed
