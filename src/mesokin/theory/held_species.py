"""The rate equations with one species held at a count, while the others settle around it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mesokin.network import Floats, Ints
from mesokin.network.conservation import Reduction
from mesokin.network.reachability import Flags
from mesokin.numerics.linear import solve_side_by_side
from mesokin.numerics.roots import Rules, Step, find_root
from mesokin.theory.kinetics import Kinetics, products, sum_of

MOST_SPECIES = 300
"""Each iteration solves a dense system for each problem."""
_MOST_ITERATIONS = 12
_NEAR, _NEAREST = 1e-2, 1e-7
"""After a step of Newton's under such a share of each count, about its square is left."""
_ROUNDING = 1e-10
_LONG = 1e15
"""In reaction events."""


def one_more_molecule(reduction: Reduction, sizes: Floats) -> Floats:
    """How all counts move when one species gains a molecule: (row of `sizes`, species, count).

    Its partners in a conserved total give way in proportion to their `sizes`, which are positive.
    """
    link = reduction.link
    metrics = np.ascontiguousarray(link.T / sizes[:, None, :]) @ link
    metrics[np.linalg.slogdet(metrics)[0] == 0] = np.nan  # A singular one spoils no other.
    covariances = link @ np.linalg.solve(metrics, link.T[None])
    return covariances / np.maximum(np.diagonal(covariances, axis1=1, axis2=2), 1e-300)[..., None]


@dataclass(frozen=True)
class Held:
    """Many such problems, along the last axis. Each is solved as if it were alone."""

    kinetics: Kinetics
    species: Ints
    start: Floats
    """All counts, before the species is held."""
    directions: Floats
    """In the free counts: the species rises by 1, and partners in a total give way by size."""
    duration: Floats
    """How long the others have to settle, as one implicit Euler step. The drift that they have at
    the start is taken away, so that they move only in answer to the held species."""

    @classmethod
    def at(
        cls, kinetics: Kinetics, counts: Floats, durations: Floats, states: Ints, species: Ints
    ) -> "Held":
        """One problem for each pair of a state and a species."""
        reduction = kinetics.structure.reduction
        distinct, places = np.unique(states, return_inverse=True)
        moves = one_more_molecule(reduction, counts.T[distinct] + 1e-6)
        directions = moves[places, species].T.take(reduction.free, 0)
        start = counts.take(states, -1)
        return cls(kinetics.of(states), species, start, directions, durations[states])

    def of(self, problems: Ints) -> "Held":
        arrays = self.start, self.directions, self.duration
        kept = (array.take(problems, -1) for array in arrays)
        held = Held(self.kinetics.of(problems), self.species[problems], *kept)
        # What each step reads is cheaper to pick than to find again.
        for name in vars(self).keys() & {"links", "_own_drifts", "_pulls"}:
            vars(held)[name] = vars(self)[name].take(problems, -1)
        return held

    def own(self, by_species: Floats) -> Floats:
        """Each problem's value for its held species."""
        return by_species.ravel()[self._places]

    @cached_property
    def _places(self) -> Ints:
        return self.species * len(self.species) + np.arange(len(self.species))

    @cached_property
    def changes(self) -> Floats:
        """Of the held species, by reaction."""
        return self.kinetics.structure.network.stoichiometry.T.take(self.species, -1)

    @cached_property
    def links(self) -> Floats:
        """How the held count moves with each free one."""
        return self.kinetics.structure.reduction.link.T.take(self.species, -1)

    @cached_property
    def moves(self) -> Floats:
        """The `directions`, in all counts."""
        return self.kinetics.structure.to_all @ self.directions

    @cached_property
    def fluxes(self) -> Floats:
        """At the start."""
        return self.kinetics.fluxes(self.start)

    @cached_property
    def _own_drifts(self) -> Floats:
        return self.kinetics.structure.to_drifts @ self.fluxes * np.isfinite(self.duration)

    @cached_property
    def _pulls(self) -> Floats:
        """The rates at which the free counts are drawn back to the start."""
        counts = self.start[self.kinetics.structure.reduction.free]
        # A gain is taken away in proportion to the count, which so stays positive.
        gains = np.maximum(self._own_drifts, 0) / (counts + _ROUNDING)
        return np.where(np.isfinite(self.duration), 1 / self.duration + gains, 0)

    def _systems(self, jacobians: Floats) -> Floats:
        """Newton's, in the free counts and the drift that holding takes away. The sides are 0."""
        n = len(jacobians)
        systems = np.empty((n + 1, n + 2, len(self.species)))
        systems[:n, :n], systems[:n, n], systems[n, :n] = jacobians, -self.directions, self.links
        systems[n, n] = systems[:, -1] = 0
        systems.reshape((n + 1) * (n + 2), -1)[:: n + 3][:n] -= self._pulls
        return systems

    @cached_property
    def jacobians(self) -> Floats:
        """At the start, of the free species."""
        return self.kinetics.jacobians(self.start)

    @cached_property
    def _response(self) -> Floats:
        """Of the free counts at the start, to one more molecule of the species."""
        systems = self._systems(self.jacobians)
        systems[-1, -1] = 1
        return solve_side_by_side(systems)[:-1]

    def slopes(self) -> Floats:
        """At the start: that of the species' drift by its count."""
        return sum_of(self.links * products(self.jacobians, self._response))

    def noise(self) -> Floats:
        """In that drift: a variance in unit time, with the others' and less what they buffer."""
        systems = self._systems(self.jacobians)
        systems[:, :-1], systems[-1, -1] = systems[:, :-1].swapaxes(0, 1).copy(), -1
        shares = solve_side_by_side(systems)[:-1]
        jumps = self.kinetics.structure.to_drifts.T @ shares
        inertia = np.maximum(sum_of(shares * self._response), 1)
        return sum_of(jumps**2 * self.fluxes) / inertia

    def along(self, levels: Floats) -> tuple[Floats, Flags]:
        """All counts, with the species at each row of `levels` in turn: (species, level, problem).

        Also where the others found a balance. On the way up, the counts are NaN without one.
        """
        path = self._follow(self.start, levels)
        is_balanced = np.isfinite(path[0])
        short = np.flatnonzero(is_balanced[0] & ~is_balanced[-1] & (levels[-1] == 0))
        if len(short):
            path[..., short] = self.of(short)._down_to_zero(path[..., short], levels[:, short])
        return path, is_balanced

    def _down_to_zero(self, path: Floats, levels: Floats) -> Floats:
        """Where what the species consumes would pile up, the others stay as they last were.

        At 0 they have a long time to settle, if they can.
        """
        rows, problems = np.nonzero(np.isnan(path[0]))
        last = np.isfinite(path[0]).sum(axis=0)[problems] - 1
        path[:, rows, problems] = path[:, last, problems]
        path[self.species[problems], rows, problems] = levels[rows, problems]
        patient = replace(self, duration=np.minimum(self.duration, _LONG / sum_of(self.fluxes)))
        counts = patient._follow(path[:, -1], levels[-1:])[:, 0]
        path[:, -1] = np.where(np.isnan(counts), path[:, -1], counts)
        return path

    def _tolerances(self) -> Floats:
        """For Newton's last step. With fast binding, the drift is a small difference of large
        fluxes, which what is left must not swamp."""
        turnovers = sum_of(np.abs(self.changes * self.fluxes))
        with np.errstate(all="ignore"):
            net_shares = np.abs(self.slopes()) * (self.own(self.start) + 1) / turnovers
        return np.fmin(net_shares / 10, _NEAR).clip(min=_NEAREST)

    def _follow(self, counts: Floats, levels: Floats) -> Floats:
        """NaN from where a problem fails."""
        (n_levels, n), path = levels.shape, np.full((len(counts), levels.size), np.nan)
        places, tries = np.arange(n), np.zeros(n, np.int64)
        ladder = _Ladder(self, levels.ravel(), path, n, places, tries, self._tolerances())
        rules = Rules(n_levels * _MOST_ITERATIONS, _any_step, largest=np.inf)
        find_root(ladder, counts, np.full(n, np.inf), rules)
        return path.reshape(len(path), n_levels, n)

    def step(self, counts: Floats, levels: Floats, near: Floats) -> Step:
        """One of Newton's. It tells if the new counts have settled. They are NaN if none will."""
        kinetics, structure = self.kinetics, self.kinetics.structure
        systems = self._systems(kinetics.jacobians(counts))
        drifts = structure.to_drifts @ kinetics.fluxes(counts) - self._own_drifts
        systems[:-1, -1] = (counts - self.start)[structure.reduction.free] * self._pulls - drifts
        systems[-1, -1] = levels - self.own(counts)
        moves = structure.to_all @ solve_side_by_side(systems)[:-1]
        slack, moved = _ROUNDING * (1 + self.start), counts + moves
        shares = np.isfinite(moves).all(axis=0).astype(np.float64)
        if (is_under := moved < -slack).any():
            # A step that would take a count below 0 goes most of the way there.
            shares *= np.where(is_under, -0.9 * counts / moves, 1).min(axis=0)
            moved = counts + shares * moves
        counts = np.maximum(moved, 0)
        is_near = np.all(np.abs(moves) <= near * counts + slack, axis=0) & (shares > 0.5)
        counts[:, ~(shares >= 1e-3)] = np.nan
        return Step(drifts, is_near, counts)


def _any_step(_: Floats, step: Step) -> tuple[Floats, Flags]:
    return step.moved, np.ones(len(step.is_root), dtype=bool)


class _Ladder(NamedTuple):
    """The root finder's system. Each problem goes on to its next level as soon as it has settled,
    since waiting for the others would take twice as long."""

    held: Held
    levels: Floats
    path: Floats
    """Both have the levels of all problems in one row, in which they lie `stride` apart."""
    stride: int
    places: Ints
    tries: Ints
    tolerances: Floats

    def of(self, searches: Ints) -> "_Ladder":
        own = self.places[searches], self.tries[searches], self.tolerances[searches]
        return _Ladder(self.held.of(searches), self.levels, self.path, self.stride, *own)

    def step(self, states: Floats, lengths: Floats) -> Step:
        # Rounding may keep a problem from its own tolerance.
        near = np.where(self.tries < _MOST_ITERATIONS // 2, self.tolerances, _NEAR)
        drifts, is_near, counts, _ = self.held.step(states, self.levels[self.places], near)
        settled = np.flatnonzero(is_near)
        self.path[:, self.places[settled]] = counts.take(settled, -1)
        self.places[settled] += self.stride
        self.tries[:] = (self.tries + 1) * ~is_near
        counts[:, self.tries >= _MOST_ITERATIONS] = np.nan
        return Step(drifts, self.places >= len(self.levels), counts)
