"""A network's drift: its zeros, and how fast the counts return to one."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mesokin.network import Floats, Network
from mesokin.network.conservation import Reduction
from mesokin.numerics.roots import Outcome, Rules, System, find_root
from mesokin.theory.rough_laws import exploding

NEGLIGIBLE = 1e-6  # Molecules: a count under this is a trace of a species that has run out.
VAST = 1e30  # Molecules: more than any real system holds.
_STRIDE = 0.2  # The share of a count that a short step may change: a steep law turns within it.


class RunawayError(ArithmeticError):
    """The counts grow without bound."""


def without_traces(counts: Floats) -> Floats:
    return np.where(counts > NEGLIGIBLE, counts, 0)


def has_stopped(network: Network, counts: Floats) -> bool:
    return not network.fluxes(without_traces(counts)).any()


def repeats_a_reactant(network: Network) -> bool:
    """Whether a falling factorial differs from its power. A law has neither."""
    return bool(network.offsets[~network.has_law].any())


def _unless_negative(counts: Floats, _: Floats, moved: Floats) -> Floats | None:
    return None if np.any(moved < -1e-9 * (1 + counts)) else np.maximum(moved, 0)


def _unless_under_a_trace(_counts: Floats, _: Floats, moved: Floats) -> Floats | None:
    return None if np.any(moved < -NEGLIGIBLE) else np.maximum(moved, 0)


def _shortened(counts: Floats, _: Floats, moved: Floats) -> Floats | None:
    move = moved - counts
    stride = np.max(np.abs(move) / (counts + NEGLIGIBLE))
    return counts + move * _STRIDE / max(stride, _STRIDE) if stride < VAST else None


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
    """The rate equations; if `falling`, with n (n - 1) for n^2, as in the propensities."""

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

    def _is_balanced(self, counts: Floats, fluxes: Floats) -> bool:
        matrix = self.network.stoichiometry
        turnover = np.abs(matrix) @ np.abs(fluxes)
        slack = np.where(counts > self.negligible, 0, turnover.max(initial=0))
        # Just above one molecule, n - 1 has few digits left.
        tolerance = (1e-4 if self.falling else 1e-11) * turnover + 1e-11 * slack
        return bool(np.all(np.abs(matrix @ fluxes) <= tolerance))

    def _is_true_zero(self, counts: Floats, fluxes: Floats) -> bool:
        """A fast reaction and its reverse can look balanced far from any zero."""
        if self.network.has_law.any() and exploding(self.network, fluxes):
            raise RunawayError
        if not (np.isfinite(fluxes).all() and self._is_balanced(counts, fluxes)):
            return False
        newton = np.linalg.lstsq(self.jacobian(counts), self._velocity(fluxes), rcond=1e-300)[0]
        return bool(np.all(np.abs(self.reduction.link @ newton) <= 1e-4 * (1 + counts)))

    def is_lost_in_rounding(self, counts: Floats) -> bool:
        """A saturated law can equal its supply to the last digit, with no zero anywhere."""
        turnover = np.abs(self.network.stoichiometry) @ np.abs(self.fluxes(counts))
        free = self.reduction.free
        moved = 1e-3 * (1 + counts)
        response = np.abs(self.network.stoichiometry) @ np.abs(self.network.flux_gradient(counts))
        return bool(np.any((response @ moved)[free] < 1e-15 * turnover[free]))

    def _system(self, is_root: Callable[[Floats, Floats], bool]) -> System:
        """`is_root` takes the counts and their fluxes."""

        def evaluate(counts: Floats) -> tuple[Floats, bool]:
            fluxes = self.fluxes(counts)
            return self._velocity(fluxes), is_root(counts, fluxes)

        return System(evaluate, self.jacobian, self.reduction.link)

    def settle(self, counts: Floats, step: float = 0) -> Floats | None:
        """The zero that the steps lead to, which may be a saddle, or None.

        The first step is by default the fastest time.
        """
        has_laws = bool(self.network.has_law.any())
        rules = Rules(200, _unless_negative, largest=VAST, damps_rebounds=has_laws)
        step = step or self.fastest_time(counts)
        found = find_root(self._system(self._is_balanced), counts, step, rules)
        if found.outcome is not Outcome.OUT_OF_STEPS:
            return found.root
        has_faded = np.abs(self.fluxes(found.state)).sum() * found.step < self.negligible
        return found.state if has_faded else None

    def settle_downhill(self, counts: Floats) -> Floats | None:
        """The same, with steps too short to run up to a saddle. Raises RunawayError."""
        has_laws = bool(self.network.has_law.any())
        rules = Rules(400, _unless_negative, largest=VAST, downhill=True, damps_rebounds=has_laws)
        step = self.fastest_time(counts)
        found = find_root(self._system(self._is_true_zero), counts, step, rules)
        # Mass action is no number only where it overflows.
        overflows = found.outcome is Outcome.NOT_FINITE and not has_laws
        if (found.outcome is Outcome.DIVERGED or overflows) and found.state.max() > VAST**0.5:
            raise RunawayError
        return found.root

    def descend(self, counts: Floats) -> Floats | None:
        """Newton's method with short steps, since whole ones circle the zero of a steep law."""
        rules = Rules(150, _shortened, largest=np.inf)
        return find_root(self._system(self._is_balanced), counts, np.inf, rules).root

    def fade(self, counts: Floats, step: float) -> Floats | None:
        """Where only traces still change. That need be no zero: they may fall like 1 / time."""
        rest = (1e-6, NEGLIGIBLE / 10)
        rules = Rules(300, _unless_under_a_trace, growth=2, cut=4, largest=VAST, rests_within=rest)
        return find_root(self._system(lambda *_: False), counts, step, rules).root
