"""States just beyond those that a run has seen.

Where molecules are so few that a run sees only a handful of counts, the controls can fit them all
exactly. The replicas then agree, and the whole error lies in states that no sample has met.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mesokin.estimate.steady.points import Points
from mesokin.estimate.thresholds import steady as thresholds
from mesokin.network import Floats, Ints, Network
from mesokin.network.reachability import Flags, reads
from mesokin.theory.held_species import one_more_molecule

_WALKS, _JUMPS, _MOST_STATES = 2, 10, 128
_STEPS = np.unique(np.rint(np.geomspace(1, 4096, 25)))
_GAPS = np.diff(_STEPS, prepend=0)
_NEGLIGIBLE = 1e-18
_STATES_AT_ONCE = 256


def _walks(points: Points, starts: Floats) -> tuple[Floats, Floats]:
    """By point, jump and walk: states, and each jump's true odds. Any possible one is as likely."""
    generator, states, odds = np.random.default_rng(0), [starts], []
    changes = points.network.stoichiometry.T
    for _ in range(_JUMPS):
        rates = points.propensities(states[-1])
        chosen = ((rates > 0) * generator.random(rates.shape[1:])).argmax(axis=-1)
        total = rates.sum(axis=-1)
        states.append(states[-1] + changes.take(chosen, axis=0) * (total > 0)[..., None])
        own = np.take_along_axis(rates, chosen[..., None], axis=-1)[..., 0]
        odds.append(own / np.where(total > 0, total, np.inf))
    return np.stack(states[1:], axis=1), np.stack(odds, axis=1)


def rare_states(points: Points, counts: Ints, events: Ints, strides: Ints) -> tuple[Floats, Floats]:
    """States that so many events reach about once from `counts`, which are states too.

    With each comes the number of jumps that it would stand for: one sample's, or with stiff rates
    a whole excursion's, which lasts a relaxation time.
    """
    states, odds = _walks(points, np.tile(counts, (1, _WALKS, 1)).astype(float))
    pace = np.quantile(points.propensities(counts).sum(axis=-1), 0.25, axis=1)
    excursion, lengths = np.maximum(pace * points.relaxation_times, 1)[:, None], events[:, None]

    def chances(of_jumps: Floats) -> Floats:
        return np.cumprod(of_jumps, axis=1, dtype=np.float64).reshape(len(points), -1)

    visits = lengths * chances(odds)
    excursions = lengths / excursion * chances(np.minimum(odds * excursion[..., None], 1))
    # Excursions that come often are in the replicas' spread already.
    unseen = np.minimum(10 * excursions, 1) * np.exp(-excursions / 10)
    jumps = np.maximum(strides[:, None] * np.minimum(visits, 1), excursion * unseen)

    from_once = np.abs(np.log(np.array([visits, excursions]) + 1e-300)).min(axis=0)
    states = np.ascontiguousarray(states).reshape(*jumps.shape, -1)
    keys = (states * np.sqrt(np.arange(states.shape[-1]) + np.pi)).sum(axis=-1)
    kept = np.zeros((len(points), _MOST_STATES), dtype=np.int64)
    for point, order in enumerate(np.argsort(from_once, stable=True)):
        distinct = order[np.sort(np.unique(keys[point, order], return_index=True)[1])]
        kept[point] = np.resize(distinct, _MOST_STATES)
    rows = np.arange(len(points))[:, None]
    return states[rows, kept], jumps[rows, kept]


def have_few_values(network: Network, counts: Ints) -> Flags:
    """By point and species, from each point's states."""
    low, high = np.quantile(counts, [0.25, 0.75], axis=1)
    return np.asarray((high - low <= thresholds.FEW_VALUES) & network.stoichiometry.any(axis=1))


class _Visits(NamedTuple):
    """By point and state."""

    moves: Floats
    """From the usual state."""
    shares: Floats
    """Of all time."""
    durations: Floats


class RareCounts:
    """Each of some `species` with few usual values is moved away from its usual count, by steps.

    The share of time at each step comes from a birth-death process, in which the other species
    keep their means. `counts` are the runs' last states, and `sums` are theirs too.
    """

    def __init__(self, points: Points, species: list[int], counts: Ints, sums: Floats) -> None:
        self._points, self._species, self._times = points, species, sums[0].sum(axis=-1)[:, None]
        averages = sums.sum(axis=-1, keepdims=True) / self._times
        self._means = averages[points.moments.counts, :, 0].T
        self._fluxes = points.firings(averages).transpose(1, 2, 0)
        low, middle, high = np.quantile(counts, [0.25, 0.5, 0.75], axis=1, keepdims=True)
        distances = np.square((counts - middle) / (1 + high - low), order="C").sum(axis=-1)
        self._usual = counts[np.arange(len(points)), distances.argmin(axis=1)].astype(np.float64)
        self._directions = one_more_molecule(points.reduction, self._usual + 1e-3)
        """Row i adds a molecule of species i. Conserved totals take it from what is plentiful."""

    def _moves(self, species: int, steps: Floats) -> Floats:
        reduction = self._points.reduction
        free = steps[:, None] * self._directions[:, species, None][..., reduction.free]
        return np.rint(free, order="C") @ reduction.link.T

    def _birth_and_death(self, species: int, sign: int) -> _Visits:
        points, usual = self._points, self._usual[:, species, None]
        changes = sign * points.network.stoichiometry[species]
        away, back = np.maximum(changes, 0), np.maximum(-changes, 0)

        def with_count(steps: Floats) -> Floats:
            shifts = usual + sign * steps - self._means[:, species, None]
            moves = shifts[..., None] * self._directions[:, species, None]
            return np.maximum(self._means[:, None] + moves, 0)

        out = points.propensities(with_count(_STEPS - _GAPS), falling=False)
        # At their means, rare species under a steep law give far less than the run measured.
        out = np.ascontiguousarray(np.where(out > 0, np.maximum(out, self._fluxes), 0)) @ away
        home = np.maximum(np.nan_to_num(points.propensities(with_count(_STEPS))), 0) @ back
        falls = np.nan_to_num(np.minimum(out / home, thresholds.SLOWEST_FALL))
        shares = _GAPS * np.cumprod(falls**_GAPS, axis=1) * (usual + sign >= 0)
        durations = np.minimum(_GAPS / home, points.relaxation_times[:, None])
        return _Visits(self._moves(species, sign * _STEPS), shares, durations)

    def _meetings(self, rises: dict[int, _Visits]) -> Iterator[_Visits]:
        """One more of each such species that a reaction or an observable reads, all at once."""
        network = self._points.network
        groups = [np.flatnonzero(row).tolist() for row in reads(network)]
        if laws := network.laws:
            groups += map(laws.formulas.reads, laws.observables)
        for group in sorted({tuple(s for s in group if s in rises) for group in groups}):
            if len(group) > 1:
                each = [[field[:, :1] for field in rises[species]] for species in group]
                moves, shares, durations = map(np.array, zip(*each, strict=True))
                yield _Visits(moves.sum(axis=0), shares.prod(axis=0), durations.min(axis=0))

    def _bursts(self) -> Iterator[_Visits]:
        """Geometric ones, with the size and the duration that the linear noise gives them."""
        points, link = self._points, self._points.reduction.link
        variances, integrals = (
            (link @ matrices * link).sum(axis=-1, keepdims=True)
            for matrices in (points.covariances, -points.inverses @ points.covariances)
        )
        for species in self._species:
            mean, variance = points.centres[:, species, None], variances[:, species]
            size = variance / mean
            shares = _GAPS * mean / size**2 * (1 - 1 / size) ** (_STEPS - 1)
            shares = np.where((mean > 0) & (mean < variance), shares, 0)
            durations = integrals[:, species] / variance * _GAPS / _STEPS
            yield _Visits(self._moves(species, _STEPS), shares, durations)

    def visits(self, strides: Ints, with_bursts: bool) -> Iterator[tuple[Floats, Floats]]:
        """A few states at a time, after the usual one; and the time that each may be owed.

        That is one visit's, or one sample's, or less if the run should not have come by at all.
        """
        with np.errstate(all="ignore"):
            rises = {species: self._birth_and_death(species, 1) for species in self._species}
            found = [*rises.values(), *self._meetings(rises)]
            found += [self._birth_and_death(species, -1) for species in self._species]
            found += self._bursts() if with_bursts else []
        moves, shares, durations = (np.concatenate(f, axis=1) for f in zip(*found, strict=True))
        # With the nearest first, the last parts seldom have a likely state.
        steps = np.concatenate([np.arange(each.shares.shape[1]) for each in found])
        order, usual = np.argsort(steps, stable=True), self._usual[:, None]
        for part in np.split(order, range(_STATES_AT_ONCE, len(order), _STATES_AT_ONCE)):
            if not (is_likely := shares[:, part] > _NEGLIGIBLE).any():
                continue
            states = usual + moves[:, part]
            with np.errstate(all="ignore"):
                sample = strides[:, None] / self._points.propensities(states).sum(axis=-1)
                expected = thresholds.SHARE_MARGIN * self._times * shares[:, part]
            times = np.minimum(expected, np.fmax(durations[:, part], sample))
            is_owed = is_likely & (states >= 0).all(axis=-1) & (sample > 0) & np.isfinite(sample)
            states = np.concatenate([usual, np.where(is_owed[..., None], states, usual)], axis=1)
            yield states, np.where(is_owed, times, 0)
