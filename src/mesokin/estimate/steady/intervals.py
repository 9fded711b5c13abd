"""Steady-state means and standard errors from independent replicas, with control variates."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from mesokin.estimate.forecast import forecast_for
from mesokin.estimate.goals import Goal
from mesokin.estimate.thresholds import steady as thresholds
from mesokin.network import Floats, Model
from mesokin.network.moments import Moments
from mesokin.network.reachability import Flags
from mesokin.network.sparse import changes_or_sketch
from mesokin.theory.steady_state import SteadyState

_RESOLUTION = 2.0**-36
"""No standard error is reported below this share of its mean: there rounding rules."""
_SINGLE_PRECISION = 2.0**-19
"""What single-precision holding times can do to a plain average."""


class Ratio(NamedTuple):
    """A time average: integrals and times are pooled over the replicas before dividing."""

    mean: Floats
    residuals: Floats
    """Each replica's linearised deviation from the mean."""

    @classmethod
    def of(cls, integrals: Floats, times: Floats) -> "Ratio":
        mean = integrals.sum(axis=1) / times.sum()
        return cls(mean, (integrals - mean[:, None] * times) / times.mean())

    @property
    def error(self) -> Floats:
        replicas = self.residuals.shape[1]
        return np.asarray(np.sqrt((self.residuals**2).sum(axis=1) / (replicas * (replicas - 1))))


class Estimate(NamedTuple):
    """Counts of the observed species."""

    mean: Floats
    error: Floats
    degrees: int
    plain: Floats
    plain_error: Floats
    deviation: Floats
    deviation_error: Floats
    residuals: Floats
    """Each replica's deviation from `mean`, which carries the correlations between species."""
    unseen: Floats
    """The part of `error` that allows for states which no sample met."""

    def half_width(self, confidence: float) -> Floats:
        return self.error * float(stdtrit(self.degrees, (1 + confidence) / 2))

    def is_precise(self, goal: Goal, rate_equations: Floats) -> Flags:
        allowed = goal.half_width(self.mean, rate_equations)
        # Rounding leaves a trace of a species that is never there.
        return self.half_width(goal.confidence) <= allowed + 1e-12

    def is_negligible(self, goal: Goal, rate_equations: Floats) -> Flags:
        """A run asks this at every check, so twice the half-width must fit: one would by luck."""
        most = np.abs(self.mean - rate_equations) + 2 * self.half_width(goal.confidence)
        return most < goal.negligible * np.abs(self.mean)

    def meets(self, goal: Goal, rate_equations: Floats) -> bool:
        is_enough = self.is_precise(goal, rate_equations) | self.is_negligible(goal, rate_equations)
        return bool(is_enough.all())


def _regress(target: Ratio, controls: Sequence[Ratio], negligible: Floats) -> tuple[Ratio, Floats]:
    """The mean where every control is 0, on a plane through the replicas; and the plane's slopes.

    Fitted slopes bias that mean when replicas are skewed, so it is jackknifed.
    """
    left, (species, n) = target.residuals, target.residuals.shape
    leverage, weight = np.full((2, species, n), 1 / n)
    means = np.reshape([control.mean for control in controls], (-1, species)).T
    slopes = np.zeros_like(means)
    # Each control in turn is freed of the earlier ones, and `mix` says what it is then made of.
    waiting = list(zip(np.eye(len(controls)), (c.residuals for c in controls), strict=True))

    def along(values: Floats, dual: Floats) -> Floats:
        return np.asarray((values * dual).sum(axis=1, keepdims=True))

    while waiting:
        (mix, x), *waiting = waiting
        spread = along(x, x)
        dual = x / np.where(spread > n * negligible[:, None] ** 2, spread, np.inf)
        slope = along(left, dual)
        slopes, left = slopes + slope * mix, left - slope * x
        leverage, weight = leverage + x * dual, weight - along(means, mix) * dual
        waiting = [(m - along(v, dual) * mix, v - along(v, dual) * x) for m, v in waiting]
    influence = weight * left / (1 - np.minimum(leverage, 0.99))
    bias = (n - 1) * influence.mean(axis=1, keepdims=True)
    mean = target.mean + (bias - along(slopes, means))[:, 0]
    return Ratio(mean, (n - 1) * influence - bias), slopes


def _deviation_error(variance: Ratio, unseen: Floats, mean: Floats, is_rounded: bool) -> Floats:
    """`unseen` is the part of the variance's error that allows for states which no sample met."""
    level = np.maximum(variance.mean, 0)
    rounding = _RESOLUTION * (level + mean**2) * is_rounded
    # Where replicas are skewed, a variance that came out low has too low an error as well.
    norms = np.maximum(np.linalg.norm(variance.residuals, axis=1), 1e-300)
    scaled = variance.residuals / norms[:, None]
    widened = variance.error * (1 + np.abs((scaled**3).sum(axis=1)) / 2)
    error = np.sqrt(widened**2 + unseen**2 + rounding**2)
    # The slope of the square root would be infinite at 0.
    return error / np.maximum(np.sqrt(level + error) + np.sqrt(level), 1e-300)


class Estimator:
    """Takes sums of `Moments`, followed by any `QuadraticControls`."""

    def __init__(self, model: Model, state: SteadyState) -> None:
        self.state, self.moments = state, Moments(model.network)
        self._forecast = forecast_for(model)

    def _observed(self, changes: Floats) -> Floats:
        return self.moments.network.observe_changes(self.state.centre, changes)

    def _controls(self, sums: Floats) -> tuple[list[Floats], list[Floats]]:
        """Those that follow each mean's noise, and each variance's.

        The linear one is the species' row of the inverse Jacobian times the integrated net fluxes,
        whose expectation in a steady state is exactly 0.
        """
        if self.state.solve is None:
            return [], []
        drifts = self.moments.network.drift(self.moments.expected_firings(sums))
        linear = self._observed(self.state.solve(drifts))
        quadratic = sums[self.moments.size :].reshape(-1, *linear.shape)
        return [linear, *quadratic[:1]], [*quadratic[1:]]

    def _mean(self, sums: Floats, of_mean: list[Floats]) -> tuple[Ratio, Floats]:
        """With the weight that it gives each control. One that does not vary keeps theory's 1."""
        counts, times = self.moments.observed_counts(sums), sums[0]
        controls = [Ratio.of(control, times) for control in of_mean]
        # A species that was never there has no counts to measure its control's rounding by.
        sizes = [np.abs(counts.sum(axis=1)) / times.sum(), *(np.abs(c.mean) for c in controls)]
        negligible = _RESOLUTION * np.max(sizes, axis=0)
        best, slopes = _regress(Ratio.of(counts - sum(of_mean), times), controls, negligible)
        return best, 1 + slopes

    def _squares(self, sums: Floats, mean: Floats) -> tuple[Floats, list[Floats]]:
        """The squared distance from `mean` less theory's control, and the controls to fit."""
        of_mean, of_variance = self._controls(sums)
        counts, centre = self.moments.observed_counts(sums), mean[:, None]
        squares = sums[self.moments.squares] - centre * (2 * counts - centre * sums[0])
        return squares - sum(of_variance), [*of_mean, *of_variance]

    def _variance(self, sums: Floats, mean: Floats) -> tuple[Ratio, Floats]:
        """With the slopes of its controls."""
        (target, controls), times = self._squares(sums, mean), sums[0]
        plain = Ratio.of(self.moments.observed_counts(sums), times)
        fitted = [Ratio.of(control, times) for control in controls]
        return _regress(Ratio.of(target, times), fitted, _RESOLUTION * np.abs(plain.mean))

    def largest_effect_on_variance(self, sums: Floats, visits: Floats) -> Floats:
        """As `largest_effect`. Controls can be exact for a mean, and not for its variance."""
        mean = self._mean(sums, self._controls(sums)[0])[0].mean
        variance, slopes = self._variance(sums, mean)
        target, controls = self._squares(visits, mean)
        excess = target - variance.mean[:, None] * visits[0]
        return np.asarray(np.abs(excess - np.einsum("sc,csv->sv", slopes, controls)).max(axis=1))

    def largest_effect(self, sums: Floats, visits: Floats) -> Floats:
        """The most that one of `visits`, which are sums too, adds to each species' integral."""
        best, weights = self._mean(sums, self._controls(sums)[0])
        excess = self.moments.observed_counts(visits) - best.mean[:, None] * visits[0]
        excess -= np.einsum("sc,csv->sv", weights, self._controls(visits)[0])
        return np.asarray(np.abs(excess).max(axis=1))

    def estimate(
        self, sums: Floats, allowance: Floats | float = 0, of_variance: Floats | float = 0
    ) -> Estimate:
        """The errors allow for a few samples that did not come.

        Each would add `allowance` to the count's integral, or `of_variance` to its square's.
        """
        times, counts = sums[0], self.moments.observed_counts(sums)
        plain, of_mean = Ratio.of(counts, times), self._controls(sums)[0]
        best = self._mean(sums, of_mean)[0]
        unseen = thresholds.UNSEEN_VISITS * (allowance / times.sum()) ** 2
        error = np.sqrt(best.error**2 + unseen + (_RESOLUTION * best.mean * bool(of_mean)) ** 2)

        variance = self._variance(sums, best.mean)[0]
        deviation = np.sqrt(np.maximum(variance.mean, 0))
        allowed, degrees = np.sqrt(unseen) * np.ones_like(error), len(times) - 1 - len(of_mean)
        with np.errstate(invalid="ignore"):
            # A visit that moves the mean moves the variance by that times its distance.
            distance = thresholds.UNSEEN_DISTANCE * deviation + 1
            of_square = np.maximum(allowance * distance, of_variance)
            of_square = np.sqrt(thresholds.UNSEEN_VISITS) * of_square / times.sum()
            spread = (deviation, _deviation_error(variance, of_square, best.mean, bool(of_mean)))
        return Estimate(
            best.mean, error, degrees, plain.mean, plain.error, *spread, best.residuals, allowed
        )

    def _rare_firings(self, firings: Floats, stride: int) -> tuple[Floats, Floats]:
        """What chance in the reactions that were seldom sampled can add to the two identities.

        The replicas' spread does not show it.
        """
        network, expected = self.moments.network, firings.sum(axis=1)
        is_rare = (expected < thresholds.OFTEN_SAMPLED * stride) & (network.rates > 0)
        if not self._forecast.has_side_reactions or self.state.solve is None or not is_rare.any():
            return np.zeros(network.n_observed), np.zeros(len(network.observed))
        changes = changes_or_sketch(network, is_rare * np.sqrt(stride * (expected + stride)))
        of_control = np.linalg.norm(self._observed(self.state.solve(changes)), axis=1)
        return of_control, np.linalg.norm(changes[network.observed], axis=1)

    def identities(self, sums: Floats, stride: int, unseen: Floats) -> tuple[Floats, ...]:
        """Two z-scores of exact zeros, by observed species: its control, and a flux balance.

        Last, what the plain average may lack of reactions and states that were seldom sampled.
        """
        moments, times = self.moments, sums[0]
        firings = moments.expected_firings(sums)
        balance, scale = self._forecast.flux_balance(firings)

        def score(zero: Floats, size: Floats, least_error: Floats) -> Floats:
            ratio, level = Ratio.of(zero, times), np.abs(size.sum(axis=1)) / times.sum()
            error = np.maximum(np.hypot(ratio.error, _SINGLE_PRECISION * level), least_error)
            return ratio.mean / np.where(error > 0, error, np.inf)

        of_control, of_balance = self._rare_firings(firings, stride)
        of_plain, of_balance = np.hypot(of_control / times.sum(), unseen), of_balance / times.sum()
        controls = self._controls(sums)[0]
        # What a rare reaction does to the quadratic control has no such bound.
        control = np.sum(controls[:1] if of_balance.any() else controls, axis=0)
        z_control = score(control, moments.observed_counts(sums), of_plain)
        return z_control, score(balance, scale, of_balance), of_plain
