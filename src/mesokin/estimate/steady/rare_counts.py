"""States just beyond those that a run has seen.

Where molecules are so few that a run sees only a handful of counts, the controls can fit them all
exactly. The replicas then agree, and the whole error lies in states that no sample has met.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mesokin.estimate.thresholds import steady as thresholds
from mesokin.network import Floats, Ints, Model, Network
from mesokin.network.moments import Moments
from mesokin.network.reachability import reads
from mesokin.theory.held_species import one_more_molecule
from mesokin.theory.steady_state import SteadyState
from mesokin.theory.system_size import diffusion

_WALKS, _JUMPS, _MOST_STATES = 2, 10, 128
_STEPS = np.unique(np.rint(np.geomspace(1, 4096, 25)))
_GAPS = np.diff(_STEPS, prepend=0)
_NEGLIGIBLE = 1e-18
_STATES_AT_ONCE = 256


def _walks(network: Network, starts: Floats) -> tuple[Floats, Floats]:
    """By jump and walk: states, and the true odds of each jump. Any possible one is as likely."""
    generator, states, odds = np.random.default_rng(0), [starts], []
    for _ in range(_JUMPS):
        rates = network.propensities(states[-1])
        chosen, total = ((rates > 0) * generator.random(rates.shape)).argmax(axis=1), rates.sum(1)
        states.append(states[-1] + network.stoichiometry.T[chosen] * (total > 0)[:, None])
        odds.append(rates[np.arange(len(rates)), chosen] / np.where(total > 0, total, np.inf))
    return np.array(states[1:]), np.array(odds)


def rare_states(
    network: Network, counts: Ints, events: int, stride: int, relaxation_time: float
) -> tuple[Floats, Floats]:
    """States, as columns, that so many events reach about once from the columns of `counts`.

    With each comes the number of jumps that it would stand for: one sample's, or with stiff rates
    a whole excursion's, which lasts a relaxation time.
    """
    starts = np.tile(counts.T, (_WALKS, 1)).astype(float)
    states, odds = _walks(network, starts)
    pace = np.quantile(network.propensities(counts.T).sum(axis=1), 0.25)
    excursion = max(pace * relaxation_time, 1)
    visits = events * np.cumprod(odds, axis=0).ravel()
    excursions = events / excursion * np.cumprod(np.minimum(odds * excursion, 1), axis=0).ravel()
    # Excursions that come often are in the replicas' spread already.
    unseen = np.minimum(10 * excursions, 1) * np.exp(-excursions / 10)
    jumps = np.maximum(stride * np.minimum(visits, 1), excursion * unseen)

    from_once = np.abs(np.log(np.array([visits, excursions]) + 1e-300)).min(axis=0)
    order = np.argsort(from_once, stable=True)
    states = states.reshape(len(order), -1)
    keys = (states[order] * np.sqrt(np.arange(network.n_species) + np.pi)).sum(axis=1)
    kept = order[np.sort(np.unique(keys, return_index=True)[1])[:_MOST_STATES]]
    return states[kept].T, jumps[kept]


class _Visits(NamedTuple):
    """One row for each state."""

    moves: Floats
    """From the usual state."""
    shares: Floats
    """Of all time."""
    durations: Floats


class RareCounts:
    """Each species with few usual values is moved away from its usual count, step by step.

    The share of time at each step comes from a birth-death process, in which the other species
    keep their means. `counts` and `sums` are a run's, with one column a replica.
    """

    def __init__(self, model: Model, state: SteadyState, counts: Ints, sums: Floats) -> None:
        self._network, self._reduction, self._state = model.network, model.reduction(), state
        moments, self._time = Moments(self._network), sums[0].sum()
        averages = sums.sum(axis=1, keepdims=True) / self._time
        self._means = averages[moments.counts, 0]
        self._fluxes = moments.expected_firings(averages)[:, 0]
        low, middle, high = np.quantile(counts, [0.25, 0.5, 0.75], axis=1)
        distances = (((counts.T - middle) / (1 + high - low)) ** 2).sum(axis=1)
        self.usual = counts[:, distances.argmin()].astype(np.float64)
        can_change = self._network.stoichiometry.any(axis=1)
        self._species = np.flatnonzero((high - low <= thresholds.FEW_VALUES) & can_change).tolist()

    @cached_property
    def _directions(self) -> Floats:
        """Row i adds a molecule of species i. Conserved totals take it from what is plentiful."""
        return np.asarray(one_more_molecule(self._reduction, self.usual[None] + 1e-3)[0])

    def _moves(self, species: int, steps: Floats) -> Floats:
        free = np.outer(steps, self._directions[species, self._reduction.free])
        return np.rint(free) @ self._reduction.link.T

    def _birth_and_death(self, species: int, sign: int) -> _Visits:
        network, changes = self._network, sign * self._network.stoichiometry[species]
        away, back = np.maximum(changes, 0), np.maximum(-changes, 0)

        def with_count(steps: Floats) -> Floats:
            shift = self.usual[species] + sign * steps - self._means[species]
            return np.maximum(self._means + np.outer(shift, self._directions[species]), 0)

        out = network.fluxes(with_count(_STEPS - _GAPS))
        # At their means, rare species under a steep law give far less than the run measured.
        out = np.where(out > 0, np.maximum(out, self._fluxes), 0) @ away
        home = np.maximum(np.nan_to_num(network.propensities(with_count(_STEPS))), 0) @ back
        falls = np.nan_to_num(np.minimum(out / home, thresholds.SLOWEST_FALL))
        shares = _GAPS * np.cumprod(falls**_GAPS)
        durations = np.minimum(_GAPS / home, self._state.relaxation_time)
        return _Visits(self._moves(species, sign * _STEPS), shares, durations)

    def _meetings(self, rises: dict[int, _Visits]) -> Iterator[_Visits]:
        """One more of each such species that a reaction or an observable reads, all at once."""
        network = self._network
        groups = [np.flatnonzero(row).tolist() for row in reads(network)]
        if laws := network.laws:
            groups += map(laws.formulas.reads, laws.observables)
        for group in sorted({tuple(s for s in group if s in rises) for group in groups}):
            if len(group) > 1:
                each = [[field[:1] for field in rises[species]] for species in group]
                moves, shares, durations = map(np.array, zip(*each, strict=True))
                yield _Visits(moves.sum(axis=0), shares.prod(axis=0), durations.min(axis=0))

    def _bursts(self) -> Iterator[_Visits]:
        """Geometric ones, with the size and the duration that the linear noise gives them."""
        from mesokin.numerics.lyapunov import solve_lyapunov  # Most pooling needs no scipy.linalg.

        network, reduction, centre = self._network, self._reduction, self._state.centre
        link = reduction.link
        jacobian = reduction.restrict(network.jacobian(centre))
        noise = solve_lyapunov(jacobian, diffusion(network, reduction, centre)[None])
        if noise is None:
            return
        variances, integrals = (
            (link @ matrix * link).sum(axis=1)
            for matrix in (noise[0], np.linalg.solve(-jacobian, noise[0]))
        )
        for species in self._species:
            if 0 < centre[species] < variances[species]:
                size = variances[species] / centre[species]
                shares = _GAPS * centre[species] / size**2 * (1 - 1 / size) ** (_STEPS - 1)
                durations = integrals[species] / variances[species] * _GAPS / _STEPS
                yield _Visits(self._moves(species, _STEPS), shares, durations)

    def visits(self, stride: int, with_bursts: bool) -> Iterator[tuple[Floats, Floats]]:
        """States as columns, a few at a time, and the time that each may be owed.

        That is one visit's, or one sample's, or less if the run should not have come by at all.
        """
        if not self._species:
            return
        with np.errstate(all="ignore"):
            rises = {species: self._birth_and_death(species, 1) for species in self._species}
            found = [*rises.values(), *self._meetings(rises)]
            found += [self._birth_and_death(s, -1) for s in self._species if self.usual[s]]
            found += self._bursts() if with_bursts else []
        likely = ([field[each.shares > _NEGLIGIBLE] for field in each] for each in found)
        moves, shares, durations = map(np.concatenate, zip(*likely, strict=True))
        for first in range(0, len(moves), _STATES_AT_ONCE):
            part = slice(first, first + _STATES_AT_ONCE)
            states = self.usual + moves[part]
            with np.errstate(all="ignore"):
                sample = stride / self._network.propensities(states).sum(axis=1)
            expected = thresholds.SHARE_MARGIN * self._time * shares[part]
            times = np.minimum(expected, np.fmax(durations[part], sample))
            is_possible = (states >= 0).all(axis=1) & (sample > 0) & np.isfinite(sample)
            if is_possible.any():
                yield states[is_possible].T, times[is_possible]
