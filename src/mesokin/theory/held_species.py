"""The rate equations with one species held at a count, while the others settle around it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mesokin.network import Floats, Ints, Network
from mesokin.network.conservation import Reduction
from mesokin.network.reachability import Flags
from mesokin.numerics.linear import solve_each

MOST_SPECIES = 300
"""Each iteration solves a dense system for each problem."""
_MOST_ITERATIONS = 12
_ROUNDING = 1e-10
_LONG = 1e15
"""In reaction events."""


def one_more_molecule(reduction: Reduction, sizes: Floats) -> Floats:
    """How all counts move when one species gains a molecule: (row of `sizes`, species, count).

    Its partners in a conserved total give way in proportion to their `sizes`, which are positive.
    """
    link = reduction.link
    metrics = link.T / sizes[:, None, :] @ link
    metrics[np.linalg.slogdet(metrics)[0] == 0] = np.nan  # A singular one spoils no other.
    covariances = link @ np.linalg.solve(metrics, link.T[None])
    return covariances / np.maximum(np.diagonal(covariances, axis1=1, axis2=2), 1e-300)[..., None]


@dataclass(frozen=True)
class Held:
    """Many such problems, one a row: each has its own held species, start and duration."""

    network: Network
    reduction: Reduction
    species: Ints
    start: Floats
    """All counts, before the species is held."""
    duration: Floats
    """How long the others have to settle, as one implicit Euler step. The drift that they have at
    the start is taken away, so that they move only in answer to the held species."""

    def directions(self) -> Floats:
        """In the free counts: the species rises by 1, and partners in a total give way by size."""
        starts, rows = np.unique(self.start, axis=0, return_inverse=True)
        moves = one_more_molecule(self.reduction, starts + 1e-6)
        return moves[rows.ravel(), self.species][:, self.reduction.free]

    def _matrices(self, counts: Floats, directions: Floats) -> Floats:
        """Newton's, in the free counts and the drift that holding takes away."""
        free, link = self.reduction.free, self.reduction.link
        n = len(free)
        matrices = np.zeros((len(counts), n + 1, n + 1))
        jacobians = self.network.stoichiometry[free] @ self.network.flux_gradient(counts) @ link
        matrices[:, :n, :n] = jacobians - np.eye(n) * self._pulls[:, None]
        matrices[:, :n, n], matrices[:, n, :n] = -directions, link[self.species]
        return matrices

    def of(self, rows: Ints) -> "Held":
        kept = {name: getattr(self, name)[rows] for name in ("species", "start", "duration")}
        return replace(self, **kept)

    @cached_property
    def _pulls(self) -> Floats:
        """The rates at which the free counts are drawn back to the start."""
        free = self.reduction.free
        drifts = self.network.fluxes(self.start) @ self.network.stoichiometry[free].T
        # A gain is taken away in proportion to the count, which so stays positive.
        gains = np.maximum(drifts, 0) / (self.start[:, free] + _ROUNDING)
        duration = self.duration[:, None]
        return np.where(np.isfinite(duration), 1 / duration + gains, 0)

    def linearised(self) -> tuple[Floats, Floats]:
        """At the start: the slope of the species' drift by its count, and the noise in that drift.

        The latter is a variance in unit time, with that of the others, and less what they buffer.
        """
        matrices = self._matrices(self.start, self.directions())
        last = np.broadcast_to(np.eye(matrices.shape[1])[-1], matrices.shape[:2])
        response, shares = (
            solve_each(matrices, last),
            solve_each(matrices.swapaxes(1, 2), -last)[:, :-1],
        )
        jumps = shares @ self.network.stoichiometry[self.reduction.free]
        inertia = np.maximum((shares * response[:, :-1]).sum(axis=1), 1)
        noise = (jumps**2 * self.network.fluxes(self.start)).sum(axis=1) / inertia
        gradients = self.network.flux_gradient(self.start) @ self.reduction.link
        of_fluxes = np.einsum("brf,bf->br", gradients, response[:, :-1])
        return (self.network.stoichiometry[self.species] * of_fluxes).sum(axis=1), noise

    def along(self, levels: Floats) -> tuple[Floats, Flags]:
        """All counts, with the species at each column of `levels` in turn: (row, level, species).

        Also where the others found a balance. On the way up, the counts are NaN without one.
        """
        path = np.full((*levels.shape, self.network.n_species), np.nan)
        rows, counts, directions = np.arange(len(levels)), self.start, self.directions()
        for column in range(levels.shape[1]):
            counts, balanced = self.of(rows)._settle(counts, levels[rows, column], directions[rows])
            rows, counts = rows[balanced], counts[balanced]
            path[rows, column] = counts
        is_balanced = np.isfinite(path[..., 0])
        rows = np.flatnonzero(is_balanced[:, 0] & ~is_balanced[:, -1] & (levels[:, -1] == 0))
        path[rows] = self.of(rows)._down_to_zero(path[rows], levels[rows])
        return path, is_balanced

    def _down_to_zero(self, path: Floats, levels: Floats) -> Floats:
        """Where what the species consumes would pile up, the others stay as they last were.

        At 0 they have a long time to settle, if they can.
        """
        rows, columns = np.nonzero(np.isnan(path[..., 0]))
        path[rows, columns] = path[rows, np.isfinite(path[..., 0]).sum(axis=1)[rows] - 1]
        path[rows, columns, self.species[rows]] = levels[rows, columns]
        ages = _LONG / self.network.fluxes(self.start).sum(axis=1)
        patient = replace(self, duration=np.minimum(self.duration, ages))
        counts, balanced = patient._settle(path[:, -1], levels[:, -1], self.directions())
        path[balanced, -1] = counts[balanced]
        return path

    def _settle(self, counts: Floats, levels: Floats, directions: Floats) -> tuple[Floats, Ints]:
        free, link = self.reduction.free, self.reduction.link
        changes, rows = self.network.stoichiometry[free].T, np.arange(len(counts))
        own_drifts = self.network.fluxes(self.start) @ changes * np.isfinite(self.duration)[:, None]
        for _ in range(_MOST_ITERATIONS):
            drifts = self.network.fluxes(counts) @ changes - own_drifts
            drifts -= (counts - self.start)[:, free] * self._pulls
            sides = np.column_stack([-drifts, levels - counts[rows, self.species]])
            moves = solve_each(self._matrices(counts, directions), sides)[:, :-1] @ link.T
            is_lost = ~np.isfinite(moves).all(axis=1)
            moves[is_lost] = 0
            slack = _ROUNDING * (1 + self.start)
            # A step that would take a count below 0 goes most of the way there.
            shares = np.where(counts + moves < -slack, -0.9 * counts / moves, 1).min(axis=1)
            counts = np.maximum(counts + shares[:, None] * moves, 0)
            is_near = np.all(np.abs(moves) <= 1e-2 * counts + slack, axis=1) & (shares > 0.5)
            if np.all(is_near | is_lost | (shares < 1e-3)):
                break
        return counts, np.flatnonzero(is_near & ~is_lost)
