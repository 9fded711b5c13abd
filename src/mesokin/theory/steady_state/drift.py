"""Zeros of a network's drift, by implicit Euler steps that lengthen into Newton's method."""

from dataclasses import dataclass

import numpy as np

from mesokin.network import Floats, Network
from mesokin.network.conservation import Reduction
from mesokin.theory.rough_laws import exploding

NEGLIGIBLE = 1e-6
"""Molecules."""
_VAST = 1e30
_MOST_REBOUNDS = 12


class RunawayError(ArithmeticError):
    """The counts grow without bound."""


def without_traces(counts: Floats) -> Floats:
    return np.where(counts > NEGLIGIBLE, counts, 0)


def has_stopped(network: Network, counts: Floats) -> bool:
    return not network.fluxes(without_traces(counts)).any()


def repeats_a_reactant(network: Network) -> bool:
    """Whether a falling factorial differs from its power. A law has neither."""
    return bool(network.offsets[~network.has_law].any())


def _rebounds(before: Floats, counts: Floats, moved: Floats) -> bool:
    """Whether a step undoes the last one, as across the steep part of a law."""
    scale = 1 + np.maximum(before, counts)
    last, this = (counts - before) / scale, (moved - counts) / scale
    return bool(last @ last > 1e-12 and last @ this < -0.8 * (last @ last))


def _is_singular(matrix: Floats) -> bool:
    """Whatever the units of its rows and columns."""
    for axis in (0, 1) * 20:
        sizes = np.abs(matrix).sum(axis=axis, keepdims=True)
        if not sizes.all():
            return True
        matrix = matrix / sizes
    return bool(np.linalg.cond(matrix) > 1e12)


@dataclass(frozen=True, eq=False)
class Drift:
    """The rate equations; if `falling`, with n (n - 1) for n^2, as the molecules feel them."""

    network: Network
    reduction: Reduction
    falling: bool = False
    negligible: float = NEGLIGIBLE
    """A count under this need not be in balance."""

    def fluxes(self, counts: Floats) -> Floats:
        network = self.network
        if not self.falling:
            return network.fluxes(counts)
        if network.has_law.any():
            return np.where(network.has_law, network.fluxes(counts), network.propensities(counts))
        return network.propensities(counts)

    def jacobian(self, counts: Floats) -> Floats:
        """In the free counts."""
        gradient = self.network.flux_gradient(counts, self.falling)
        return self.network.stoichiometry[self.reduction.free] @ gradient @ self.reduction.link

    def decay_rate(self, counts: Floats) -> float:
        """That of the slowest mode, or 0 if it cannot be told from a mode that does not decay."""
        jacobian = self.reduction.restrict(self.network.jacobian(counts, self.falling))
        rates = -np.linalg.eigvals(jacobian).real
        if not rates.size or rates.min() < -1e-14 * rates.max():
            return 0.0
        if rates.min() > 1e-14 * rates.max():
            return float(rates.min())
        # Rounding hides the slow modes beside the fast ones, but they lead in the inverse.
        if _is_singular(jacobian):
            return 0.0
        times = -np.linalg.eigvals(np.linalg.inv(jacobian))
        slow = 1 / times[np.abs(times) > 1e-8 * np.abs(times).max()]
        return float(slow.real.min()) if np.all(slow.real > 1e-9 * np.abs(slow)) else 0.0

    def fastest_time(self, counts: Floats) -> float:
        fastest = np.abs(self.network.jacobian(counts + 1)).max(initial=0)
        return float(1 / (fastest or self.network.rates.max() or 1))

    def _velocity(self, fluxes: Floats) -> Floats:
        return self.network.stoichiometry[self.reduction.free] @ fluxes

    def _step(self, counts: Floats, fluxes: Floats, step: float) -> tuple[Floats, Floats]:
        """The counts after one implicit Euler step, NaN if there is none, and its matrix."""
        system = np.eye(len(self.reduction.free)) / step - self.jacobian(counts)
        try:
            move = np.linalg.solve(system, self._velocity(fluxes))
        except np.linalg.LinAlgError:
            return np.nan * counts, system
        return counts + self.reduction.link @ move, system

    def _is_balanced(self, counts: Floats, fluxes: Floats) -> bool:
        matrix = self.network.stoichiometry
        turnover = np.abs(matrix) @ np.abs(fluxes)
        slack = np.where(counts > self.negligible, 0, turnover.max(initial=0))
        # Just above one molecule, n - 1 has few digits left.
        tolerance = (1e-4 if self.falling else 1e-11) * turnover + 1e-11 * slack
        return bool(np.all(np.abs(matrix @ fluxes) <= tolerance))

    def _is_near_zero(self, counts: Floats) -> bool:
        """A fast reaction and its reverse can look balanced far from any zero."""
        velocity = self._velocity(self.fluxes(counts))
        newton = np.linalg.lstsq(self.jacobian(counts), velocity, rcond=1e-300)[0]
        return bool(np.all(np.abs(self.reduction.link @ newton) <= 1e-4 * (1 + counts)))

    def is_lost_in_rounding(self, counts: Floats) -> bool:
        """A saturated law can equal its supply to the last digit, with no zero anywhere."""
        turnover = np.abs(self.network.stoichiometry) @ np.abs(self.fluxes(counts))
        free = self.reduction.free
        moved = 1e-3 * (1 + counts)
        response = np.abs(self.network.stoichiometry) @ np.abs(self.network.flux_gradient(counts))
        return bool(np.any((response @ moved)[free] < 1e-15 * turnover[free]))

    def settle(self, counts: Floats, step: float = 0, downhill: bool = False) -> Floats | None:
        """The zero that the steps lead to, or None. The first step is by default the fastest time.

        Long steps can run uphill to a saddle. With `downhill` they are kept too short for that,
        and unbounded growth raises `RunawayError`.
        """
        step = step or self.fastest_time(counts)
        has_laws, before, rebounds = self.network.has_law.any(), counts, 0
        for _ in range(400 if downhill else 200):
            fluxes = self.fluxes(counts)
            if has_laws:
                if downhill and exploding(self.network, fluxes):
                    raise RunawayError
                if not np.isfinite(fluxes).all() or rebounds > _MOST_REBOUNDS:
                    return None
            if self._is_balanced(counts, fluxes) and (not downhill or self._is_near_zero(counts)):
                return counts
            moved, system = self._step(counts, fluxes, step)
            is_uphill = downhill and np.linalg.slogdet(system)[0] < 0
            if not is_uphill and not np.all(np.abs(moved) < _VAST):
                if downhill and counts.max() > _VAST**0.5:
                    raise RunawayError
                return None
            if is_uphill or np.any(moved < -1e-9 * (1 + counts)):
                step /= 8
            elif has_laws and _rebounds(before, counts, moved):
                time_taken = np.abs(moved - counts).max() / np.abs(self._velocity(fluxes)).max()
                step, rebounds = min(step, time_taken) / 4, rebounds + 1
            else:
                before, counts, step = counts, np.maximum(moved, 0), step * 3
        has_faded = np.abs(self.fluxes(counts)).sum() * step < self.negligible
        return counts if has_faded and not downhill else None

    def descend(self, counts: Floats) -> Floats | None:
        """Newton's method with short steps, since whole ones circle the zero of a steep law."""
        for _ in range(150):
            fluxes = self.fluxes(counts)
            if not np.isfinite(fluxes).all():
                return None
            if self._is_balanced(counts, fluxes):
                return counts
            move = self._step(counts, fluxes, np.inf)[0] - counts
            stride = np.max(np.abs(move) / (counts + NEGLIGIBLE))
            if not stride < _VAST:
                return None
            counts = counts + move * 0.2 / max(stride, 0.2)
        return None

    def fade(self, counts: Floats, step: float) -> Floats | None:
        """Where only traces still change. That need be no zero: they may fall like 1 / time."""
        for _ in range(300):
            moved, _ = self._step(counts, self.fluxes(counts), step)
            if not np.all(np.abs(moved) < _VAST):
                return None
            if np.any(moved < -NEGLIGIBLE):
                step /= 4
            elif np.allclose(moved, counts, rtol=1e-6, atol=NEGLIGIBLE / 10):
                return np.maximum(moved, 0)
            else:
                counts, step = np.maximum(moved, 0), step * 2
        return None
