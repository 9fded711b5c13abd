"""Steady-state means and standard errors from independent replicas, with control variates."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from mesokin.network import Floats, Model, Pathway, as_network
from mesokin.network.conservation import Reduction, reduce
from mesokin.network.moments import Moments
from mesokin.ssa.choice import runs_in_single
from mesokin.theory.rate_equations import Regime, SteadyState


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
    residuals: Floats
    """Each replica's deviation from `mean`, which carries the correlations between species."""

    def half_width(self, confidence: float) -> Floats:
        return self.error * float(stdtrit(self.degrees, (1 + confidence) / 2))


class Estimator:
    def __init__(self, model: Model, state: SteadyState) -> None:
        self.model, self.state, self.moments = model, state, Moments(as_network(model))
        network = self.moments.network
        single = state.regime != Regime.UNSTABLE and runs_in_single(network, state.counts)
        self._resolution = 2.0**-22 if single else 2.0**-40
        """No standard error is reported below this share of its mean: there rounding rules."""

    def _conserving(self, sums: Floats) -> Floats:
        """Sums that keep the conserved totals exactly, which rounding in a kernel does not.

        A pathway's estimate reads only free species, so it needs no mending.
        """
        if isinstance(self.model, Pathway):
            return sums
        reduction, mended = self._reduction, sums.copy()
        totals = reduction.expand(np.zeros(len(reduction.free)))[:, None]
        mended[self.moments.counts] = totals * sums[0] + reduction.link @ sums[reduction.free + 1]
        return mended

    @cached_property
    def _reduction(self) -> Reduction:
        return reduce(self.model)

    def _drifts(self, sums: Floats) -> Floats:
        """Each species' integrated net flux, whose expectation in a steady state is exactly 0."""
        return self.moments.network.drift(self.moments.expected_firings(sums))

    def _regress(self, plain: Ratio, control: Ratio) -> Ratio:
        """The mean where the control is 0, on a line through the replicas.

        A fitted slope biases that mean when replicas are skewed, so it is jackknifed.
        """
        x, n = control.residuals, control.residuals.shape[1]
        spread = (x**2).sum(axis=1, keepdims=True)
        varies = spread > (self._resolution * plain.mean[:, None]) ** 2
        spread, offset = np.where(varies, spread, np.inf), control.mean[:, None]
        slope = np.where(varies, (plain.residuals * x).sum(axis=1, keepdims=True) / spread, 1)
        leverage = np.minimum(1 / n + x**2 / spread, 0.99)
        influence = (1 / n - offset * x / spread) * (plain.residuals - slope * x) / (1 - leverage)
        bias = (n - 1) * influence.mean(axis=1, keepdims=True)
        return Ratio(plain.mean + (bias - slope * offset)[:, 0], (n - 1) * influence - bias)

    def estimate(self, sums: Floats, controlled: bool = True) -> Estimate:
        """Each species' control is its row of the inverse Jacobian times the net fluxes."""
        moments, times = self.moments, sums[0]
        level = moments.observed_counts(sums).sum(axis=1) / times.sum()
        variance = sums[moments.squares].sum(axis=1) / times.sum() - level**2
        sums = self._conserving(sums)
        plain = Ratio.of(moments.observed_counts(sums), times)
        best, error = plain, plain.error
        if controlled and self.state.solve is not None:
            controls = self.state.solve(self._drifts(sums))[moments.network.observed]
            best = self._regress(plain, Ratio.of(controls, times))
            error = np.hypot(best.error, self._resolution * best.mean)
        deviation, degrees = np.sqrt(np.maximum(variance, 0)), sums.shape[1] - 2
        return Estimate(
            best.mean, error, degrees, plain.mean, plain.error, deviation, best.residuals
        )

    def identities(self, sums: Floats, steps: int) -> tuple[Floats, Floats]:
        """Two z-scores of exact zeros for each observed species: its control, and a flux balance.

        In a pathway the balance is that each step passes on what enters the pathway.
        """
        assert self.state.solve is not None
        moments, network, times = self.moments, self.moments.network, sums[0]
        drifts, firings = self._drifts(sums), moments.expected_firings(sums)
        if isinstance(self.model, Pathway):
            balance, scale = firings[3::3] - firings[0], firings[3::3]
        else:
            balance = drifts[network.observed]
            scale = (np.abs(network.stoichiometry) @ firings)[network.observed]
        control = self.state.solve(drifts)[network.observed]
        # Replicas of a chain with no choices agree exactly, but for rounding and the run's ends.
        blur = 8 * self._resolution + 2 / steps
        scores = []
        for zero, size in ((control, moments.observed_counts(sums)), (balance, scale)):
            ratio = Ratio.of(zero, times)
            error = np.hypot(ratio.error, blur * size.sum(axis=1) / times.sum())
            scores.append(ratio.mean / np.where(error > 0, error, np.inf))
        return scores[0], scores[1]
