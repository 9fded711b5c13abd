"""A network's drift: its zeros, and how fast the counts return to one.

As in `kinetics.py`, many states lie along the last axis. One that is NaN stands for none.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from mesokin.network import Floats, Ints, Model, Network
from mesokin.network.batch import Batch, by_structure
from mesokin.network.reachability import Flags
from mesokin.numerics.linear import solve_with_signs
from mesokin.numerics.roots import Outcome, Result, Rules, Step, find_root
from mesokin.theory.kinetics import Kinetics, Structure, by_state, in_parts, sum_of
from mesokin.theory.rough_laws import Interpolated, exploding

NEGLIGIBLE = 1e-6  # Molecules: a count under this is a trace of a species that has run out.
VAST = 1e30  # Molecules: more than any real system holds.
_STRIDE = 0.2  # The share of a count that a short step may change: a steep law turns within it.
_MOST_STATES, _MOST_ENTRIES = 2**13, 2**21
"""That are solved together, and the entries of their Jacobians."""

Found = TypeVar("Found")


def without_traces(counts: Floats) -> Floats:
    return np.where(counts > NEGLIGIBLE, counts, 0)


def is_known(counts: Floats) -> Flags:
    return np.asarray(np.isfinite(counts).all(axis=0))


def repeats_a_reactant(network: Network) -> bool:
    """Whether a falling factorial differs from its power. A law has neither."""
    return bool(network.offsets[~network.has_law].any())


def _unless_negative(counts: Floats, step: Step) -> tuple[Floats, Any]:
    return np.maximum(step.moved, 0), ~(step.moved < -1e-9 * (1 + counts)).any(axis=0)


def _unless_under_a_trace(_: Floats, step: Step) -> tuple[Floats, Any]:
    return np.maximum(step.moved, 0), ~(step.moved < -NEGLIGIBLE).any(axis=0)


def _shortened(counts: Floats, step: Step) -> tuple[Floats, Any]:
    moves = step.moved - counts
    strides = np.max(np.abs(moves) / (counts + NEGLIGIBLE), axis=0)
    return counts + moves * _STRIDE / np.maximum(strides, _STRIDE), strides < VAST


def _are_singular(matrices: Floats) -> Flags:
    """Of a stack, whatever the units of their rows and columns."""
    for axis in (1, 2) * 20:
        matrices = matrices / np.abs(matrices).sum(axis=axis, keepdims=True)
    return np.asarray(~(np.linalg.cond(np.nan_to_num(matrices)) <= 1e12))


def _hidden_rates(jacobians: Floats) -> Floats:
    """Rounding hides the slow modes beside the fast ones, but they lead in the inverse."""
    rates, is_regular = np.zeros(len(jacobians)), ~_are_singular(jacobians)
    times = -np.linalg.eigvals(np.linalg.inv(jacobians[is_regular])).astype(complex)
    is_slow = np.abs(times) > 1e-8 * np.abs(times).max(axis=1, keepdims=True)
    slow = 1 / np.where(is_slow, times, 1)
    do_decay = (slow.real > 1e-9 * np.abs(slow)).all(axis=1)
    rates[is_regular] = np.where(is_slow, slow.real, np.inf).min(axis=1) * do_decay
    return rates


@dataclass(frozen=True, eq=False)
class Drift:
    """The rate equations; if `falling`, with n (n - 1) for n^2, as in the propensities."""

    kinetics: Kinetics
    falling: bool = False
    negligible: float = NEGLIGIBLE
    """A count under this need not be in balance."""

    @classmethod
    def of_networks(cls, networks: Sequence[Network]) -> "Drift":
        """Of one structure."""
        return cls(Kinetics(Batch([*map(Model, networks)])))

    def __len__(self) -> int:
        return len(self.kinetics)

    @property
    def structure(self) -> Structure:
        return self.kinetics.structure

    @property
    def network(self) -> Network:
        """One that stands for the structure."""
        return self.kinetics.model.network

    @property
    def networks(self) -> list[Network]:
        return [model.network for model in self.kinetics.batch.models]

    @property
    def has_laws(self) -> bool:
        return bool(self.network.has_law.any())

    def of(self, states: Ints) -> "Drift":
        return Drift(self.kinetics.of(states), self.falling, self.negligible)

    def interpolated(self) -> "Drift":
        smoothed = Drift.of_networks([*map(Interpolated.of, self.networks)])
        return replace(self, kinetics=smoothed.kinetics)

    def where(
        self, is_chosen: Flags, find: Callable[..., Sequence[Found]], *given: Any
    ) -> dict[int, Found]:
        """By state: what `find` gives for the chosen ones, from their drift, arrays and lists."""
        if not len(chosen := np.flatnonzero(is_chosen)):
            return {}
        places = chosen.tolist()
        own = ([v[p] for p in places] if isinstance(v, list) else v[..., chosen] for v in given)
        return dict(zip(places, find(self.of(chosen), *own), strict=True))

    def others(self, states: Iterable[int]) -> Flags:
        return ~np.isin(np.arange(len(self)), [*states])

    def fluxes(self, counts: Floats) -> Floats:
        return self.kinetics.fluxes(counts, self.falling)

    def jacobians(self, counts: Floats) -> Floats:
        """A stack of them, in the free counts."""
        return by_state(self.kinetics.jacobians(counts, self.falling))

    def has_stopped(self, counts: Floats) -> Flags:
        return is_known(counts) & ~self.kinetics.fluxes(without_traces(counts)).any(axis=0)

    def decay_rates(self, counts: Floats) -> Floats:
        """That of the slowest mode, or 0 if it cannot be told from a mode that does not decay."""
        jacobians, found = self.jacobians(counts), np.zeros(len(self))
        if not jacobians.size:
            return found
        known = np.flatnonzero(is_known(counts) & np.isfinite(jacobians).all(axis=(1, 2)))
        rates = -np.linalg.eigvals(jacobians[known]).real
        least, rounding = rates.min(axis=1), 1e-14 * rates.max(axis=1)
        found[known] = np.where(least > np.abs(rounding), least, 0)
        if len(unclear := known[np.abs(least) <= rounding]):
            found[unclear] = _hidden_rates(jacobians[unclear])
        return found

    def fastest_times(self, counts: Floats) -> Floats:
        entries = self.structure.to_entries @ self.kinetics.slopes(counts + 1)
        fastest, largest = np.abs(entries).max(axis=0, initial=0), self.kinetics.rates.max(axis=0)
        return 1 / np.where(fastest, fastest, np.where(largest, largest, 1))

    def is_balanced(self, counts: Floats, fluxes: Floats) -> Flags:
        turnover = self.structure.to_turnovers @ np.abs(fluxes)
        slack = np.where(counts > self.negligible, 0, turnover.max(axis=0, initial=0))
        # Just above one molecule, n - 1 has few digits left.
        tolerance = (1e-4 if self.falling else 1e-11) * turnover + 1e-11 * slack
        return np.asarray((np.abs(self.structure.to_changes @ fluxes) <= tolerance).all(axis=0))

    def is_lost_in_rounding(self, counts: Floats) -> Flags:
        """A saturated law can equal its supply to the last digit, with no zero anywhere."""
        structure = self.structure
        turnover = structure.to_turnovers @ np.abs(self.fluxes(counts))
        moved = 1e-3 * (1 + counts[structure.slope_species])
        response = structure.to_responses @ (np.abs(self.kinetics.slopes(counts)) * moved)
        return np.asarray((response < 1e-15 * turnover)[structure.reduction.free].any(axis=0))

    def _find(
        self, counts: Floats, lengths: Floats, rules: Rules, downhill: bool = False
    ) -> Result:
        size, parts = min(_MOST_STATES, _MOST_ENTRIES // len(counts) ** 2), []
        for part in in_parts(np.arange(len(self)), size) if len(self) else [np.arange(0)]:
            search = _Search(self.of(part), downhill, seeks_zero=not rules.rests_within)
            parts.append(find_root(search, counts.take(part, -1), lengths[part], rules))
        found = Result(*(np.concatenate(each, axis=-1) for each in zip(*parts, strict=True)))
        # Where the terms within a law cancel, rounding hides that the fluxes are in balance.
        if self.has_laws and len(left := np.flatnonzero(found.outcomes == Outcome.OUT_OF_STEPS)):
            ends = found.states[:, left]
            is_zero = self.of(left).is_sharp(np.where(ends > self.negligible, ends, 0))
            found.outcomes[left[is_zero]] = Outcome.FOUND
        return found

    def settle(self, counts: Floats, lengths: Floats | None = None) -> Floats:
        """The zero that the steps lead to, which may be a saddle.

        The first step is by default the fastest time.
        """
        rules = Rules(200, _unless_negative, largest=VAST, damps_rebounds=self.has_laws)
        lengths = self.fastest_times(counts) if lengths is None else lengths
        found = self._find(counts, lengths, rules)
        has_faded = sum_of(np.abs(self.fluxes(found.states))) * found.lengths < self.negligible
        has_faded &= found.outcomes == Outcome.OUT_OF_STEPS
        return np.where(has_faded, found.states, found.roots)

    def settle_downhill(self, counts: Floats) -> tuple[Floats, Flags]:
        """The same, with steps too short to run up to a saddle; and where the counts run away."""
        rules = Rules(400, _unless_negative, largest=VAST, damps_rebounds=self.has_laws)
        found = self._find(counts, self.fastest_times(counts), rules, downhill=True)
        is_vast = found.states.max(axis=0) > VAST**0.5
        overflows = found.outcomes == Outcome.NOT_FINITE
        # Mass action is no number only where it overflows.
        explodes = exploding(self.network, self.fluxes(found.states).T)
        overflows &= explodes if self.has_laws else is_vast
        return found.roots, overflows | (is_vast & (found.outcomes == Outcome.DIVERGED))

    def creep(self, counts: Floats) -> Floats:
        """By steps that grow so slowly that they keep near the path."""
        rules = Rules(1500, _unless_negative, growth=1.2, cut=2, largest=VAST)
        return self._find(counts, self.fastest_times(counts), rules, downhill=True).roots

    @np.errstate(all="ignore")
    def settle_under(self, counts: Floats, largest: float) -> Result:
        """By the same steps, but a search that passes `largest` ends, and tells where it was."""
        rules = Rules(400, _unless_negative, largest=largest)
        return self._find(counts, self.fastest_times(counts), rules, downhill=True)

    def is_sharp(self, counts: Floats) -> Flags:
        """Whether one more of Newton's steps would leave these zeros as they are."""
        moved = _Search(self).step(counts, np.full(len(self), np.inf)).moved
        return np.asarray((np.abs(moved - counts) <= 1e-10 * counts).all(axis=0))

    def descend(self, counts: Floats) -> Floats:
        """Newton's method with short steps, since whole ones circle the zero of a steep law."""
        rules = Rules(150, _shortened, largest=np.inf)
        return self._find(counts, np.full(len(self), np.inf), rules).roots

    def fade(self, counts: Floats, lengths: Floats) -> Floats:
        """Where only traces still change. That need be no zero: they may fall like 1 / time."""
        rest = (1e-6, NEGLIGIBLE / 10)
        rules = Rules(300, _unless_under_a_trace, growth=2, cut=4, largest=VAST, rests_within=rest)
        return self._find(counts, lengths, rules).roots


def drifts_of(networks: Sequence[Network]) -> Iterator[tuple[Ints, Drift]]:
    """For each batch among any networks: its places, and its drift."""
    for places in by_structure([*map(Model, networks)]):
        size = _MOST_ENTRIES // 8 // max(networks[places[0]].n_species, 1) ** 2
        for part in in_parts(np.array(places), size):
            yield part, Drift.of_networks([networks[place] for place in part.tolist()])


class _Search(NamedTuple):
    """The root finder's system."""

    drift: Drift
    downhill: bool = False
    seeks_zero: bool = True

    def of(self, searches: Ints) -> "_Search":
        return self._replace(drift=self.drift.of(searches))

    def _solve(self, jacobians: Floats, velocity: Floats, lengths: Floats) -> tuple[Floats, Floats]:
        """The moves of all counts, and the signs of the determinants."""
        n = len(jacobians)
        systems = np.empty((n, n + 1, len(lengths)))
        systems[:, :n], systems[:, n] = -jacobians, velocity
        systems.reshape(n * (n + 1), len(lengths))[:: n + 2] += 1 / lengths
        changes, signs = solve_with_signs(systems)
        return self.drift.structure.to_all @ changes, signs

    def _is_near_zero(self, counts: Floats, jacobians: Floats, velocity: Floats) -> Flags:
        """A fast reaction and its reverse can look balanced far from any zero."""
        moves, _ = self._solve(jacobians, velocity, np.full(counts.shape[1], np.inf))
        is_singular = ~is_known(moves) & is_known(velocity) & np.isfinite(jacobians).all((0, 1))
        for state in np.flatnonzero(is_singular):
            changes = np.linalg.lstsq(jacobians[..., state], velocity[:, state], rcond=1e-300)[0]
            moves[:, state] = self.drift.structure.to_all @ changes
        return np.asarray((np.abs(moves) <= 1e-4 * (1 + counts)).all(axis=0))

    def step(self, states: Floats, lengths: Floats) -> Step:
        drift, fluxes = self.drift, self.drift.fluxes(states)
        velocity = drift.structure.to_drifts @ fluxes
        jacobians = drift.kinetics.jacobians(states, drift.falling)
        is_root = drift.is_balanced(states, fluxes) & self.seeks_zero
        moves, signs = self._solve(jacobians, velocity, lengths)
        if not self.downhill:
            return Step(velocity, is_root, states + moves)
        if len(near := np.flatnonzero(is_root)):
            arrays = (each.take(near, -1) for each in (states, jacobians, velocity))
            is_root[near] = self._is_near_zero(*arrays)
        if drift.has_laws:
            velocity[:, exploding(drift.network, fluxes.T)] = np.inf
        return Step(velocity, is_root, states + moves, signs < 0)
