"""The long-run distribution on one box of states, and how far each side makes it doubtful.

Each closed class that the start reaches has its own distribution, and is weighted by the chance
of ending in it.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.special import logsumexp

from mesokin.network import Floats, Ints
from mesokin.theory.master_equation import balance, beyond, elimination
from mesokin.theory.master_equation.elimination import log
from mesokin.theory.master_equation.solution import Mask, NoSolutionError, TooLargeError
from mesokin.theory.master_equation.state_space import StateSpace, reached
from mesokin.theory.rough_laws import has_step

_MOST_MISPLACED = 1e-9
"""The probability that the jumps across one side could move from one mode to another."""
_MOST_SHARE = 1e-7
"""Of a mean or a variance, the share that may lie beyond one side."""
_WIDE_BAND = 320
"""Beyond this, as with three free species, iteration is far quicker than elimination."""


class LongRun(NamedTuple):
    """Doubts are logarithms, one a side, of how many times over a tolerance is exceeded."""

    space: StateSpace
    """The states of the closed classes."""
    probabilities: Floats
    edge_masses: Floats
    doubts: Floats
    spread_doubts: Floats
    """For each species' variance, which a heavy tail can spoil where it spares the mean.
    Then for each observable, of its mean and its variance together."""
    has_mean: Mask
    """By species and then observable."""


def without_dead_ends(space: StateSpace) -> StateSpace:
    """Near the edge are states whose only way back lies outside. They must not pass for traps."""
    outer = space.box.overshoot(space.states[:, space.reduction.free]) > -space.box.lengths / 4
    inner = ~np.any(outer & space.leaks.any(axis=1), axis=1)
    sealed = space.closed & ~np.isin(space.classes, space.classes[space.escapes > 0])
    inner[space.start] = True
    return space.cut_to(reached(space.jumps.T, inner | sealed))


def _log_slowest(jumps: sparse.csr_array, weights: Floats) -> float:
    """The log of the longest stay in any mode: its probability over the flux that leads out.

    That flux is the narrowest on the widest path to the likeliest state.
    """
    edges = jumps.tocoo()
    fluxes = np.maximum(weights[edges.row] + log(edges.data), -1e300)
    # Ranks order the jumps as well as fluxes do, and are positive.
    order = np.argsort(-fluxes)
    ranks = sparse.csr_array((np.argsort(order) + 1.0, edges.coords), shape=jumps.shape)
    tree = csgraph.minimum_spanning_tree(ranks)
    tree, root = (tree + tree.T).tocsr(), int(weights.argmax())
    parents = csgraph.breadth_first_order(tree, root)[1]
    parents[root] = root
    narrowest = np.asarray(tree[np.arange(len(parents)), parents], dtype=np.int64)
    while np.any(parents != root):
        narrowest, parents = np.maximum(narrowest, narrowest[parents]), parents[parents]
    return float((weights - fluxes[order][np.maximum(narrowest - 1, 0)]).max())


def _log_weights(part: StateSpace, centre: Floats) -> tuple[Floats, float, Mask]:
    """The logs of a closed class's probabilities, and of the longest stay in any of its modes.

    Last, the observables for which the probabilities are too rough.
    """
    affordable = elimination.is_affordable(part.jumps)
    if not affordable or elimination.bandwidth(part.jumps) > _WIDE_BAND:
        likely = int(np.abs(part.states - centre).sum(axis=1).argmin())
        try:
            probabilities, wait, is_inaccurate = balance.solve_checked(part, likely)
            if not affordable or not is_inaccurate.any():
                return log(probabilities), float(np.log(wait)), is_inaccurate
        except NoSolutionError:
            if not affordable:
                raise
    weights = elimination.log_stationary(part.jumps)
    return weights, _log_slowest(part.jumps, weights), np.zeros_like(part.undefined)


def _absorption(space: StateSpace) -> tuple[Floats, Floats]:
    """The log chances of first entering each closed state, and of leaving by each side before."""
    passing = np.flatnonzero(~space.closed)
    part, into = space.part(passing), space.jumps[passing][:, np.flatnonzero(space.closed)].tocoo()
    if not elimination.is_affordable(part.jumps):
        raise TooLargeError("it has too many states on the way to its several ends")
    entries = (passing == space.start).astype(float)
    times = elimination.log_occupation(part.jumps, entries, into.sum(axis=1) + part.escapes)
    entered = np.full(into.shape[1], -np.inf)
    np.logaddexp.at(entered, into.col, times[into.row] + log(into.data))
    if abs(np.logaddexp(logsumexp(entered), logsumexp(times + log(part.escapes)))) > 1e-8:
        raise NoSolutionError(elimination.TOO_RARE)
    return entered, logsumexp(log(part.leaks) + times, axis=1)


def _shares(on_edges: Floats, whole: Floats, lengths: Ints) -> Floats:
    """The doubt of each side and species. A power-law tail is as long again as the box."""
    shares = np.divide(on_edges, whole, out=np.zeros_like(on_edges), where=whole > 0)
    return log(shares * lengths[:, None] / _MOST_SHARE)


def far_ends(outlook: beyond.Outlook, space: StateSpace) -> Floats:
    """The ends of the paths that do not come back across the sides that leak."""
    overshoot = space.box.overshoot(outlook.ends[:, space.reduction.free])
    return outlook.ends[np.any((overshoot >= 0) & space.leaks.any(axis=1), axis=1)]


def _steps_beyond(ends: StateSpace, on_edges: Floats, sizes: Floats) -> Floats:
    """The doubt of each side and observable. One with a step may rise only beyond the edge."""
    laws, first = ends.network.laws, ends.network.n_species
    has_steps = [has_step(laws, [node]) for node in laws.observables] if laws else []
    if not any(has_steps):
        return np.full((len(on_edges), len(has_steps)), -np.inf)
    peaks = beyond.look(ends).peaks[first:] * has_steps
    carried = np.outer(on_edges.sum(axis=1), peaks)
    return _shares(carried, np.maximum(sizes[first:], 1e-30 * peaks), ends.box.lengths)


def solve(space: StateSpace, centre: Floats) -> LongRun:
    """`centre` is a guess at the mean, which only the iterative solver needs."""
    ends = space.part(np.flatnonzero(space.closed))
    labels = space.classes[space.closed]
    order = np.argsort(labels, kind="stable")
    classes = np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)

    entered, lost = np.zeros(len(labels)), np.full(len(space.leaks), -np.inf)
    peaks, unknown = np.zeros(ends.values.shape[1]), ends.undefined.copy()
    if not space.closed.all():
        passing = space.part(np.flatnonzero(~space.closed))
        outlook = beyond.look(passing, whole=space)
        outlook.require_bounded()
        # With one end, and a drift that brings everything back, the way there does not matter.
        if len(classes) > 1 or len(far_ends(outlook, passing)):
            (entered, lost), peaks = _absorption(space), outlook.peaks
    entered -= max(logsumexp(entered), -1e300)

    weights, misplaced = entered.copy(), lost
    for members in classes:
        if len(members) > 1:
            part, chance = ends.part(members), logsumexp(entered[members])
            within, slowest, is_inaccurate = _log_weights(part, centre)
            unknown |= is_inaccurate
            moved = logsumexp(log(part.leaks) + within, axis=1) + slowest
            weights[members], misplaced = chance + within, np.logaddexp(misplaced, chance + moved)
        elif ends.escapes[state := members[0]]:
            # A state by itself would lose all its probability across any side that it leaks by.
            moved = np.where(ends.leaks[:, state] > 0, entered[state], -np.inf)
            misplaced = np.logaddexp(misplaced, moved)

    probabilities = np.exp(weights)
    counts, on_edges = ends.values.astype(float), np.where(ends.leaks > 0, probabilities, 0)
    mean = probabilities @ counts
    squares, lengths = (counts - mean) ** 2, space.box.lengths
    carried = np.outer(np.exp(lost) / lengths, peaks)
    sizes = probabilities @ np.abs(counts)
    of_means = _shares(on_edges @ np.abs(counts) + carried, sizes, lengths)
    of_spreads = _shares(on_edges @ squares + carried * peaks, probabilities @ squares, lengths)
    observables = slice(space.network.n_species, None)
    of_steps = _steps_beyond(ends, on_edges, sizes)
    of_means[:, observables] = np.maximum(of_means[:, observables], of_steps)
    of_spreads[:, observables] = np.maximum(of_spreads, of_means)[:, observables]
    of_spreads[:, unknown] = -np.inf
    of_species = of_means[:, : observables.start].max(axis=1)
    masses = on_edges.sum(axis=1) + np.exp(lost)
    doubts = np.maximum(misplaced - np.log(_MOST_MISPLACED), of_species)
    has_mean = ~unknown & (of_means.max(axis=0) <= 0)
    return LongRun(ends, probabilities, masses, doubts, of_spreads, has_mean)
