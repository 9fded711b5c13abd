"""The chance that positive feedback holds the molecules far from the state of an expansion.

A nearly absorbing state or a second mode has a weight that is smaller than every power of 1/V, so
no term of the series shows it. Each species in turn is moved away from its count, with the others
in balance. Its gains and losses along the way are a birth-death chain, whose weights are known.
What counts is the weight where the drift that leads back has weakened.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mesokin.network import Floats, Ints
from mesokin.network.reachability import Flags
from mesokin.numerics.linear import solve_side_by_side
from mesokin.theory.held_species import MOST_SPECIES, Held
from mesokin.theory.kinetics import Kinetics, sum_of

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
    """Each state that was asked about has one place on the last axis."""

    chance: Floats
    shift: Floats
    """What it may add to each mean that is observed, either way."""
    gathered: Floats
    """By species: the part of that which took the time to build up."""
    species: Ints
    """The one that is likeliest to be far away, or -1 if the network is too large to tell."""


def _levels(counts: Floats, deviations: Floats, is_up: Flags) -> Floats:
    """Columns of counts that lead away: upwards, or else down to 0."""
    multiples, steps = _DEVIATIONS[:, None], np.arange(1, len(_DEVIATIONS) + 1)[:, None]
    near = counts - np.minimum(deviations * multiples, counts * steps / 16)
    least = np.minimum(near[-1] / 32, 1)
    down = [near, np.outer([0.8, 0.6, 0.4, 0.25, 0.12, 0.06], near[-1]), least, 0 * least]
    up = np.vstack([multiples, 16 * 2.0 ** steps[:8]]) * np.maximum(deviations, 0.5)
    return np.vstack([counts, np.where(is_up, counts + up, np.vstack(down))])


def _running(choose: np.ufunc, rows: Floats) -> Floats:
    """As `choose.accumulate`, which is slow over a short first axis."""
    found = rows.copy()
    for row in range(1, len(rows)):
        choose(found[row - 1], rows[row], out=found[row])
    return found


def _gains_and_losses(changes: Floats, fluxes: Floats) -> tuple[Floats, Floats]:
    gains, losses = np.zeros((2, *fluxes.shape[1:]))
    for change, flux in zip(changes, fluxes, strict=True):
        flow = change * flux
        gains += np.maximum(flow, 0)
        losses -= np.minimum(flow, 0)
    return gains, losses


class _Chains:
    """By level after the first, and by problem: a held species' gains and losses on its way out."""

    def __init__(self, held: Held, levels: Floats, path: Floats, is_balanced: Flags) -> None:
        self.held, self.levels, self.path, self._is_balanced = held, levels, path, is_balanced
        self.is_down = levels[-1] == 0
        # What rises once the held species is gone does so only in the course of the stay.
        at_once = path.copy()
        np.minimum(path[:, -1], path[:, -2], out=at_once[:, -1], where=self.is_down)
        self._gains, self._losses = _gains_and_losses(held.changes, held.kinetics.fluxes(at_once))
        self._turnover = self._gains[0] + self._losses[0]
        self._away = np.where(self.is_down, -1.0, 1.0)
        self._restoring = restoring = (self._losses - self._gains) * self._away
        strongest = _running(np.fmax, restoring)
        self.weakening = np.where(strongest > 0, np.clip(1 - restoring / strongest, 0, 1), 0)[1:]
        is_stuck = (restoring < 0) | (levels == 0)
        self.is_beyond = (restoring[0] > 0) & is_stuck[1:] & (self.weakening > 0.9)

    @classmethod
    def leading(cls, held: Held, variances: Floats, is_up: Flags) -> "_Chains":
        levels = _levels(held.own(held.start), np.sqrt(variances), is_up)
        return cls(held, levels, *held.along(levels))

    def of(self, problems: Ints) -> "_Chains":
        levels, path = self.levels.take(problems, -1), self.path.take(problems, -1)
        return _Chains(self.held.of(problems), levels, path, self._is_balanced.take(problems, -1))

    def _distances(self) -> Floats:
        return np.abs(self.levels[1:] - self.levels[0])

    def _stays(self) -> Floats:
        widths = np.where(self.levels[1:] == 0, 1, np.abs(np.diff(self.levels, axis=0)))
        return widths / np.maximum(self._gains, self._losses)[1:]

    def _heights(self) -> Floats:
        gains, losses, levels = self._gains, self._losses, self.levels
        ratios = (losses[1:] + losses[:-1]) / (gains[1:] + gains[:-1])
        strides = np.diff(np.where(self.is_down, np.maximum(levels, 0.5), levels), axis=0)
        climbs = np.log(np.clip(ratios, 1e-300, 1e300)) * strides
        heights = _running(np.add, np.where(climbs > 0, _OF_BARRIER * climbs, climbs))
        return heights - np.minimum(_running(np.fmin, heights), 0)

    def _relief(self) -> Floats:
        """How much more strongly the drift leads back before the others have settled."""
        held, offsets = self.held, self.levels[1:] - self.levels[0]
        unsettled = held.start[:, None] + offsets * held.moves[:, None]
        drifts = sum_of(held.kinetics.fluxes(unsettled.clip(min=0)) * held.changes[:, None])
        return (-drifts * self._away - self._restoring[1:]).clip(min=0)

    def limit_last_counts(self) -> None:
        """While the held species is gone, no other gains more than its turnover in that time."""
        turnovers = self.held.kinetics.structure.to_turnovers @ self.held.fluxes
        most = self.path[:, -2] + turnovers / np.maximum(self._gains[-1], self._losses[-1])
        np.minimum(self.path[:, -1], most, out=self.path[:, -1], where=self.is_down)

    def at_rest(self, slopes: Floats, variances: Floats, lags: Floats) -> tuple[Floats, Floats]:
        """After many tries: the probabilities where the drift has weakened, and how often each
        level is reached."""
        # The others add noise or take it away, so the barrier is scaled to the LNA's variance.
        scale = self._turnover / 2 / -slopes / variances
        density = 1 / np.sqrt(np.maximum(2 * np.pi * variances, 1))
        # Where they run away, they push back at least as the LNA has it.
        least = _OF_BARRIER * self._distances() ** 2 / (2 * variances)
        heights = np.maximum(scale * self._heights(), np.where(self._is_balanced[1:], 0, least))
        # Until slow feedback is felt, every reaction that would lead back must fail to fire.
        heights += _OF_WAIT * lags * self._relief()
        crossings = self._turnover / 2 * density * np.exp(-heights)
        # No more can be there than has passed the narrowest place in the time.
        arrivals = _running(np.minimum, crossings)
        weights = crossings * self._stays() / np.minimum(scale, 1)
        weights = np.fmin(weights, arrivals * np.minimum(self.held.duration, _FOR_EVER))
        return np.nan_to_num(weights.clip(max=1) * self.weakening**2), arrivals

    def while_moving(self, variances: Floats) -> Floats:
        """The chance of passing, at one try, to where the drift no longer leads back.

        Each problem must have such a level.
        """
        heights, distances = self._turnover / self.held.noise() * self._heights(), self._distances()
        first, problems = self.is_beyond.argmax(axis=0), np.arange(len(variances))
        # What has spread so far has less of the way to go.
        height = 1 / (1 / heights + 2 * variances / distances**2)[first, problems]
        last, weights = (distances * self.is_beyond).argmax(axis=0), np.zeros(heights.shape)
        weights[last, problems] = np.nan_to_num(np.exp(-height))
        return weights


def _is_noisy(counts: Floats, variances: Floats) -> Flags:
    """By species and state: whether it is to be held."""
    noise = np.where((variances > 1e-12) & (counts > 0), variances / counts**2, 0)
    if len(counts) > _MOST_HELD:
        noise[noise < np.maximum(np.sort(noise, axis=0)[-_MOST_HELD], _LEAST_NOISE)] = 0
    return np.asarray(noise != 0)


def _lags(held: Held, slopes: Floats, covariances: Floats) -> Floats:
    """How long the feedback takes, if it is mostly through slower species. Otherwise 0.

    `covariances` are those of each held species with all.
    """
    free, own = held.kinetics.structure.reduction.free, held.own(covariances)
    decays = np.eye(len(free))[..., None] / held.duration - held.jacobians
    summed = sum_of(held.links * solve_side_by_side(np.hstack([decays, covariances[free, None]])))
    times = np.fmax(summed / own, 2 * own / sum_of(held.changes**2 * held.fluxes))
    at_once, soon = (
        replace(held, duration=np.minimum(factor * times, held.duration)).slopes()
        for factor in (1e-6, _EXCURSION)
    )
    feedback, share = slopes - at_once, ((soon - at_once) / (slopes - at_once)).clip(min=1e-9)
    is_slow = (feedback > 1e-3 * -slopes) & (share < 0.3)
    return np.where(is_slow, _EXCURSION * times * (1 / share - 1), 0)


def _all_gone(held: Held, is_member: Flags, lowest: Floats, highest: Floats) -> Floats:
    """The counts without any of the members, from the range that the loss of each alone gives."""
    follows, to_gains = lowest < 0.99 * held.start, held.kinetics.structure.to_gains
    counts, lifetimes = np.where(follows, 0, highest), held.start / (to_gains @ held.fluxes)
    # What followed them down may have a supply of its own.
    for _ in range(8):
        supplied = np.nan_to_num(to_gains @ held.kinetics.fluxes(counts) * lifetimes)
        counts = np.where(follows & ~is_member, supplied, counts)
    return counts


def _in_emptied_totals(held: Held, counts: Floats) -> Flags:
    """By species: whether it is in a conserved total, such as an enzyme's, that these lack."""
    is_gone = (counts == 0).T[..., None]
    links = held.kinetics.structure.reduction.link * is_gone
    lost = held.start.T[..., None] * is_gone
    # The part of the loss that no reactions could bring about.
    unreachable = (lost - links @ np.linalg.pinv(links, 1e-9) @ lost)[..., 0].T
    return np.asarray(np.abs(unreachable) > 1e-9 * held.start.max(axis=0))


def _die_together(chains: _Chains, states: Ints, arrivals: Floats, weights: Floats) -> None:
    """Populations that refill each other, as in two patches, are stuck only once all are empty.

    That happens no more often than the hardest of them empties, whose last level so changes.
    """
    members = np.flatnonzero(arrivals > 0)
    members = members[np.lexsort((-arrivals[members], states[members]))]
    ranks = np.arange(len(members)) - np.searchsorted(states[members], states[members])
    if not ranks.any():
        return
    # Each stands for itself and those of its state that empty more easily.
    held, structure = chains.held.of(members), chains.held.kinetics.structure
    lowest, highest = chains.path[:, -1, members], chains.path[:, -1, members]
    is_member = np.arange(len(lowest))[:, None] == held.species
    for rank in range(1, ranks.max() + 1):
        later = np.flatnonzero(ranks == rank)
        for choose, values in ((np.fmin, lowest), (np.maximum, highest), (np.maximum, is_member)):
            values[:, later] = choose(values[:, later], values[:, later - 1])
    counts = _all_gone(held, is_member, lowest, highest)
    refills = sum_of(structure.to_gains @ held.kinetics.fluxes(counts) * is_member)
    turnovers = np.where(is_member, structure.to_turnovers @ held.fluxes, np.inf).min(axis=0)
    stays = np.minimum(1 / refills, np.minimum(held.duration, _FOR_EVER))
    is_stuck = (ranks > 0) & (refills < 1e-2 * turnovers)
    if len(suspects := np.flatnonzero(is_stuck)):
        # The states of an enzyme refill each other too, but are never all empty.
        is_kept = _in_emptied_totals(held.of(suspects), counts[:, suspects])
        is_stuck[suspects] = (is_member[:, suspects] & ~is_kept).any(axis=0)
    stuck, weight = members[is_stuck], np.minimum(arrivals[members] * stays, 1)[is_stuck]
    weights[-1, stuck] = np.maximum(weights[-1, stuck], weight)
    chains.path[:, -1, stuck] = counts[:, is_stuck]


def _weighed(
    held: Held, states: Ints, covariances: Floats, is_steady: bool
) -> Iterator[tuple[Ints, _Chains, Floats]]:
    """Chains that may have weight: their states, themselves, and their weights by level."""
    slopes, variances = held.slopes(), held.own(covariances)
    gains, losses = _gains_and_losses(held.changes, held.fluxes)
    is_slow = np.abs(gains - losses) * held.duration < held.own(held.start)
    is_at_rest = (is_slow | np.isinf(held.duration)) & (-slopes * held.duration > 1)

    if is_steady:
        is_at_rest = slopes < 0

    if len(resting := np.flatnonzero(is_at_rest)):
        lags = np.tile(_lags(held.of(resting), slopes[resting], covariances[:, resting]), 2)
        both, is_up = np.tile(resting, 2), np.repeat([False, True], len(resting))
        chains = _Chains.leading(held.of(both), variances[both], is_up)
        weights, arrivals = chains.at_rest(slopes[both], variances[both], lags)
        chains.limit_last_counts()
        multiplies = ~is_up & (lags == 0) & (chains.weakening[-1] > 0)
        _die_together(chains, states[both], np.where(multiplies, arrivals[-1], 0), weights)
        yield states[both], chains, weights

    # A moving species escapes only against its drift, and upwards only if something makes it.
    network = held.kinetics.structure.network
    is_up = (losses > gains) & ((held.changes > 0).any(axis=0) | network.has_law.any())
    is_moving = ~is_at_rest & np.isfinite(held.duration) & (not is_steady)
    if len(moving := np.flatnonzero(is_moving & (is_up | (gains > losses)))):
        chains = _Chains.leading(held.of(moving), variances[moving], is_up[moving])
        if len(beyond := np.flatnonzero(chains.is_beyond.any(axis=0))):
            chains = chains.of(beyond)
            chains.limit_last_counts()
            yield states[moving[beyond]], chains, chains.while_moving(variances[moving[beyond]])


def _keep_worst(found: Escape, batches: list[tuple[Ints, _Chains, Floats]]) -> None:
    """Of each state's chains. Among equal chances, the last species on the way up is named."""
    n_species, chances = len(found.gathered), [sum_of(weights) for *_, weights in batches]
    for (states, chains, weights), chance in zip(batches, chances, strict=True):
        np.maximum.at(found.chance, states, chance)
        # Most levels have no weight.
        levels, problems = np.nonzero(weights)
        held = chains.held.of(problems)
        start, far = chains.path[:, 0, problems], chains.path[:, levels + 1, problems]
        gaps = np.abs(held.kinetics.observe(far) - held.kinetics.observe(start))
        gathered = np.nan_to_num(np.abs(far - start) * ~(np.abs(held.moves) > 1e-9))
        sizes = *np.nan_to_num(gaps, posinf=1e300), *gathered
        for largest, size in zip((*found.shift, *found.gathered), sizes, strict=True):
            sums = np.bincount(problems, weights[levels, problems] * size, len(states))
            np.maximum.at(largest, states, _OF_SHIFT * sums)
    for (states, chains, _), chance in zip(batches, chances, strict=True):
        turns = chains.held.species + n_species * ~chains.is_down
        np.maximum.at(found.species, states, np.where(chance == found.chance[states], turns, -1))
    found.species[found.species >= n_species] -= n_species


def escape(
    kinetics: Kinetics, counts: Floats, covariances: Floats, durations: Floats,
    is_steady: bool = False,
) -> Escape:  # fmt: skip
    """From each state, with the LNA's covariance, within a time that may be infinite.

    With `is_steady`, no species is taken to be moving, however short the time.
    """
    model, n = kinetics.model, len(durations)
    shifts = np.zeros((model.n_observed, n))
    found = Escape(np.zeros(n), shifts, np.zeros(counts.shape), np.full(n, -1))
    if model.has_one_mode:
        return found
    with np.errstate(all="ignore"):
        is_noisy = _is_noisy(counts, np.diagonal(covariances).T)
        if model.n_species > MOST_SPECIES:
            return found._replace(chance=found.chance + is_noisy.any(axis=0))
        for part in kinetics.parts(np.flatnonzero(is_noisy.any(axis=0))):
            species, places = np.nonzero(is_noisy[:, part])
            states = part[places]
            held = Held.at(kinetics, counts, durations, states, species)
            _keep_worst(
                found, [*_weighed(held, states, covariances[species, :, states].T, is_steady)]
            )
    return found
