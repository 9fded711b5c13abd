"""The chance that positive feedback holds the molecules far from the state of an expansion.

A nearly absorbing state or a second mode has a weight that is smaller than every power of 1/V, so
no term of the series shows it. Each species in turn is moved away from its count, with the others
in balance. Its gains and losses along the way are a birth-death chain, whose weights are known.
What counts is the weight where the drift that leads back has weakened.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mesokin.network import Floats, Ints, Model, Network
from mesokin.numerics.linear import solve_each
from mesokin.theory.held_species import MOST_SPECIES, Held

_OF_BARRIER = 0.7
"""A path that moves several species at once can be easier than the one that is tried."""
_OF_WAIT = 0.3
"""Likewise, of the reactions that are expected while a species waits for slower ones."""
_OF_SHIFT = 2.0
"""A safety factor."""
_FOR_EVER = 1e100
_DEVIATIONS = np.array([0.5, 1, 1.5, 2, 3, 4, 5, 6, 8, 10, 13, 16])
_MOST_HELD = 32
_LEAST_NOISE = 1 / 400
"""A variance over its squared count, under which a species in a large network is not held."""
_EXCURSION = 20
"""How long a species stays away from its mean, at most, in its own correlation times."""


class Escape(NamedTuple):
    """One row for each state that was asked about."""

    chance: Floats
    shift: Floats
    """What it may add to each mean that is observed, either way."""
    gathered: Floats
    """By species: the part of that which took the time to build up."""
    species: Ints
    """The one that is likeliest to be far away, or -1 if the network is too large to tell."""


def _levels(counts: Floats, deviations: Floats) -> Floats:
    """Rows of counts that lead away: first all those down to 0, then all those upwards."""
    counts, deviations = counts[:, None], deviations[:, None]
    steps = np.arange(1, len(_DEVIATIONS) + 1)
    near = counts - np.minimum(deviations * _DEVIATIONS, counts * steps / 16)
    least = np.minimum(near[:, -1:] / 32, 1)
    down = [near, near[:, -1:] * np.array([0.8, 0.6, 0.4, 0.25, 0.12, 0.06]), least, 0 * least]
    stride = np.maximum(deviations, 0.5)
    up = [counts + stride * _DEVIATIONS, counts + stride * 16 * 2.0 ** np.arange(1, 9)]
    return np.vstack([np.hstack([counts, *down]), np.hstack([counts, *up])])


class _Chain:
    """By row and level after the first: a held species' gains and losses, on its way out."""

    def __init__(self, held: Held, levels: Floats) -> None:
        path, is_balanced = held.along(levels)
        self.path, self.is_balanced = path, is_balanced[:, 1:]
        # What rises once the held species is gone does so only in the course of the stay.
        at_once = np.where(levels[..., None] == 0, np.minimum(path, np.roll(path, 1, axis=1)), path)
        changes = held.network.stoichiometry[held.species][:, None, :]
        flows = held.network.fluxes(at_once) * changes
        gains, losses = (np.maximum(sign * flows, 0).sum(axis=2) for sign in (1, -1))
        self.turnover = (gains + losses)[:, :1]
        self.distances = np.abs(levels[:, 1:] - levels[:, :1])
        widths = np.where(levels[:, 1:] == 0, 1, np.abs(np.diff(levels, axis=1)))
        self.stays = widths / np.maximum(gains, losses)[:, 1:]

        away = np.sign(levels[:, -1:] - levels[:, :1])
        restoring = (losses - gains) * away
        strongest = np.fmax.accumulate(restoring, axis=1)
        self.weakening = np.where(strongest > 0, np.clip(1 - restoring / strongest, 0, 1), 0)[:, 1:]
        along = (held.directions() @ held.reduction.link.T)[:, None, :]
        unsettled = held.start[:, None, :] + (levels - levels[:, :1])[..., None] * along
        flows = held.network.fluxes(unsettled.clip(min=0)) * changes
        self.relief = (-flows.sum(axis=2) * away - restoring).clip(min=0)[:, 1:]
        is_stuck = (restoring < 0) | (levels == 0)
        self.is_beyond = (restoring[:, :1] > 0) & is_stuck[:, 1:] & (self.weakening > 0.9)

        ratios = (losses[:, 1:] + losses[:, :-1]) / (gains[:, 1:] + gains[:, :-1])
        strides = np.diff(np.where(away < 0, np.maximum(levels, 0.5), levels), axis=1)
        climbs = np.log(np.clip(ratios, 1e-300, 1e300)) * strides
        heights = np.cumsum(np.where(climbs > 0, _OF_BARRIER * climbs, climbs), axis=1)
        self.heights = heights - np.minimum(np.fmin.accumulate(heights, axis=1), 0)

    def at_rest(
        self, slopes: Floats, variances: Floats, durations: Floats, lags: Floats
    ) -> tuple[Floats, Floats]:
        """After many tries: the probabilities where the drift has weakened, and how often each
        level is reached."""
        # The others add noise or take it away, so the barrier is scaled to the LNA's variance.
        scale = self.turnover / 2 / -slopes / variances
        density = 1 / np.sqrt(np.maximum(2 * np.pi * variances, 1))
        # Where they run away, they push back at least as the LNA has it.
        least = np.where(self.is_balanced, 0, _OF_BARRIER * self.distances**2 / (2 * variances))
        # Until slow feedback is felt, every reaction that would lead back must fail to fire.
        heights = np.maximum(scale * self.heights, least) + _OF_WAIT * lags * self.relief
        crossings = self.turnover / 2 * density * np.exp(-heights)
        # No more can be there than has passed the narrowest place in the time.
        arrivals = np.minimum.accumulate(crossings, axis=1)
        weights = crossings * self.stays / np.minimum(scale, 1)
        weights = np.fmin(weights, arrivals * np.minimum(durations, _FOR_EVER))
        return weights.clip(max=1) * self.weakening**2, arrivals

    def while_moving(self, noise: Floats, variances: Floats) -> Floats:
        """The chance of passing, at one try, to where the drift no longer leads back."""
        heights = self.turnover / noise * self.heights
        # What has spread so far has less of the way to go.
        heights = 1 / (1 / heights + 2 * variances / self.distances**2)
        is_beyond = self.is_beyond
        first = is_beyond.argmax(axis=1)[:, None]
        chance = np.exp(-np.take_along_axis(heights, first, axis=1))
        last = np.where(is_beyond, self.distances, 0).argmax(axis=1)[:, None]
        return np.where(is_beyond & (np.arange(is_beyond.shape[1]) == last), chance, 0)


def _noisiest(model: Model, counts: Floats, variances: Floats) -> tuple[Ints, Ints]:
    """Pairs of a state and a species."""
    noise = np.where((variances > 1e-12) & (counts > 0), variances / counts**2, 0)
    if model.n_species > _MOST_HELD:
        noise[noise < np.maximum(np.sort(noise, axis=1)[:, [-_MOST_HELD]], _LEAST_NOISE)] = 0
    rows, species = np.nonzero(noise)
    return rows, species


def _lags(held: Held, slopes: Floats, covariances: Floats) -> Floats:
    """How long the feedback takes, if it is mostly through slower species. Otherwise 0.

    `covariances` are those of each held species with all.
    """
    network, free, link = held.network, held.reduction.free, held.reduction.link
    jacobians = network.stoichiometry[free] @ network.flux_gradient(held.start) @ link
    decays = np.eye(len(free)) / held.duration[:, None, None] - jacobians
    summed = (link[held.species] * solve_each(decays, covariances[:, free])).sum(axis=1)
    noise = (network.stoichiometry[held.species] ** 2 * network.fluxes(held.start)).sum(axis=1)
    own = covariances[np.arange(len(slopes)), held.species]
    times = np.fmax(summed / own, 2 * own / noise)
    at_once, soon = (
        replace(held, duration=np.minimum(factor * times, held.duration)).linearised()[0]
        for factor in (1e-6, _EXCURSION)
    )
    feedback, share = slopes - at_once, ((soon - at_once) / (slopes - at_once)).clip(min=1e-9)
    is_slow = (feedback > 1e-3 * -slopes) & (share < 0.3)
    return np.where(is_slow, _EXCURSION * times * (1 / share - 1), 0)


def _all_gone(network: Network, start: Floats, members: Ints, each_gone: Floats) -> Floats:
    """The counts without any of the members, from those that the loss of each alone leads to."""
    follows = np.any(each_gone < 0.99 * start, axis=0)
    counts = np.where(follows, 0, each_gone.max(axis=0))
    follows[members] = False
    gains = np.maximum(network.stoichiometry, 0)
    lifetimes = start / (gains @ network.fluxes(start))
    # What followed them down may have a supply of its own.
    for _ in range(8):
        counts[follows] = np.nan_to_num(gains @ network.fluxes(counts) * lifetimes)[follows]
    return counts


def _die_together(held: Held, rows: Ints, arrivals: Floats, weights: Floats, path: Floats) -> None:
    """Populations that refill each other, as in two patches, are stuck only once all are empty.

    That happens no more often than the hardest of them empties, whose last level so changes.
    """
    each_gone, network = path[:, -1].copy(), held.network
    for row in np.unique(rows[arrivals > 0]):
        members = np.flatnonzero((rows == row) & (arrivals > 0))
        members = members[np.argsort(-arrivals[members])]
        for number, last in enumerate(members[1:], 2):
            species = held.species[members[:number]]
            counts = _all_gone(network, held.start[last], species, each_gone[members[:number]])
            refill = (np.maximum(network.stoichiometry[species], 0) @ network.fluxes(counts)).sum()
            weight = min(arrivals[last] * min(1 / refill, held.duration[last], _FOR_EVER), 1)
            if refill < 1e-2 * (network.turnover(network.fluxes(held.start[last])))[species].min():
                weights[last, -1], path[last, -1] = max(weights[last, -1], weight), counts


def _weights(held: Held, rows: Ints, covariances: Floats) -> tuple[Floats, Floats]:
    """By held species and level, down and then up: the weights, and the counts that they have."""
    own = np.arange(len(held.species)), held.species
    counts, variances = held.start[own], covariances[own]
    slopes, noise = held.linearised()
    drifts = (held.network.fluxes(held.start) @ held.network.stoichiometry.T)[own]
    is_slow = np.isinf(held.duration) | (np.abs(drifts) * held.duration < counts)
    is_at_rest = is_slow & (-slopes * held.duration > 1)
    lags = _lags(held, slopes, covariances)
    is_moving = ~is_at_rest & np.isfinite(held.duration)

    both = np.tile(own[0], 2)
    levels = _levels(counts, np.sqrt(variances))
    chain = _Chain(held.of(both), levels)
    path, column = chain.path, both[:, None]
    at_rest, arrivals = chain.at_rest(
        slopes[column], variances[column], held.duration[column], lags[column]
    )
    moving = chain.while_moving(noise[column], variances[column])
    weights = np.select([is_at_rest[column], is_moving[column]], [at_rest, moving])
    weights, n = np.nan_to_num(weights), len(rows)
    turnovers = held.network.turnover(held.network.fluxes(held.start).T).T
    path[:n, -1] = np.minimum(path[:n, -1], path[:n, -2] + turnovers * chain.stays[:n, -1:])
    multiplies = is_at_rest & (lags == 0) & (chain.weakening[:n, -1] > 0)
    _die_together(held, rows, np.where(multiplies, arrivals[:n, -1], 0), weights, path[:n])
    return weights, path


def escape(model: Model, counts: Floats, covariances: Floats, durations: Floats) -> Escape:
    """From each row of counts, with the LNA's covariance, within a time that may be infinite."""
    n = len(counts)
    found = Escape(np.zeros(n), np.zeros((n, model.n_observed)), 0.0 * counts, np.full(n, -1))
    if model.has_one_mode:
        return found
    with np.errstate(all="ignore"):
        rows, species = _noisiest(model, counts, np.diagonal(covariances, axis1=1, axis2=2))
        if not len(rows) or model.n_species > MOST_SPECIES:
            return found._replace(chance=found.chance + bool(len(rows)))
        held = Held(model.network, model.reduction(), species, counts[rows], durations[rows])
        weights, path = _weights(held, rows, covariances[rows, species])
        observed = model.network.observe(path)
        gaps = np.nan_to_num(np.abs(observed[:, 1:] - observed[:, :1]), posinf=1e300)
        is_moved = np.tile(np.abs(held.directions() @ held.reduction.link.T) > 1e-9, (2, 1))
        gathered = np.nan_to_num(np.abs(path[:, 1:] - path[:, :1]) * ~is_moved[:, None])
    rows, species, chances = np.tile(rows, 2), np.tile(species, 2), weights.sum(axis=1)
    np.maximum.at(found.chance, rows, chances)
    for sums, sizes in ((found.shift, gaps), (found.gathered, gathered)):
        np.maximum.at(sums, rows, _OF_SHIFT * np.einsum("bl,blo->bo", weights, sizes))
    is_worst = chances == found.chance[rows]
    found.species[rows[is_worst]] = species[is_worst]
    return found
