"""The ways out of a mode: whether a replica has taken one, and how much they blur its mean."""

from functools import cached_property

import numpy as np

from mesokin.estimate.steady.intervals import Ratio
from mesokin.estimate.steady.judge import Judge
from mesokin.estimate.steady.points import Points, finite
from mesokin.estimate.thresholds import steady as thresholds
from mesokin.network import Floats, Ints
from mesokin.network.reachability import Flags
from mesokin.theory.steady_state import Regime

_SHARES = np.append(np.geomspace(1e-8, 1 / 32, 64, endpoint=False), np.linspace(1 / 32, 1, 32))
"""Of the way to another state, at which a ridge is sought."""


class Exits:
    """A replica leaves by losing a reaction for good, or by crossing a ridge to another state."""

    def __init__(self, judge: Judge) -> None:
        self._judge, self._network, self._state = judge, judge.network, judge.state

    @cached_property
    @np.errstate(all="ignore")
    def ridges(self) -> Floats:
        """On the line to each other state, the first counts that the rate equations take away."""
        from mesokin.theory.steady_state.drift import Drift, is_known
        from mesokin.theory.steady_state.rivals import with_rivals

        state, found = self._state, np.zeros((0, self._network.n_species))
        if not is_known(state.counts):  # A cycle could cross any plane.
            return found
        drift = Drift.of_networks([self._network])
        drift = drift.interpolated() if state.is_interpolated else drift
        if state.regime == Regime.FRAGILE:  # The search stops at an extinction.
            (state,) = with_rivals(drift, [state])
        home, drift = state.counts[:, None], drift.of(np.zeros(len(_SHARES), np.int64))
        for other in (*state.rivals, *state.runaways):
            line = state.centre[:, None] + _SHARES * (other - state.centre)[:, None]
            ends, runs_away = drift.settle_downhill(line)
            is_away = runs_away | (np.abs(ends - home) > 1e-3 * (1 + home)).any(axis=0)
            # A state that only whole molecules have is left halfway, in Poisson deviations.
            halfway = (np.sqrt(state.centre) + np.sqrt(other)) ** 2 / 4
            found = np.vstack([found, line[:, is_away.argmax()] if is_away.any() else halfway])
        return found

    @cached_property
    @np.errstate(all="ignore")
    def _normals(self) -> Floats:
        """Of a plane through each ridge, scaled so that the way there from the centre is 1."""
        ways = self.ridges - self._state.centre
        if not len(ways):
            return ways
        points = Points([self._judge.model], [self._state])
        link = points.reduction.link
        variances = np.fmax((link @ points.covariances[0] * link).sum(axis=1), 0) + 1
        return finite(ways / variances / (ways**2 / variances).sum(axis=1, keepdims=True))

    @property
    def share_seen(self) -> float:
        """Of those that reach a ridge, half fall back, and mostly before the next look."""
        return 0.5 if len(self.ridges) else 1

    def are_beyond(self, counts: Floats | Ints) -> Flags:
        """For each column, whether it is past a ridge."""
        ways = counts - self._state.centre[:, None]
        return np.asarray((np.einsum("ps,sr->pr", self._normals, ways) > 1).any(axis=0))

    def have_left(self, counts: Floats | Ints) -> Flags:
        return self.are_beyond(counts) | self._judge.have_lost_reactions(counts)

    @cached_property
    def _doors(self) -> Floats:
        """The ridges, and the centre without each species that can die out."""
        centre = self._state.centre
        is_gone = np.eye(len(centre), dtype=bool)[list(self._state.mortal)]
        return np.array([*self.ridges, *np.where(is_gone, 0, centre)] or [centre])

    def _spread(self, sums: Floats) -> tuple[Floats, Floats]:
        """Of all that is observed: the variance of single states, and that of the average."""
        moments = self._judge.moments
        plain = Ratio.of(moments.observed_counts(sums), sums[0])
        variance = sums[moments.squares].sum(axis=1) / sums[0].sum() - plain.mean**2
        return np.where(variance > 1e-6 * np.abs(plain.mean), variance, 0), plain.error**2

    def relaxation_time(self, sums: Floats) -> float:
        """Theory's, as far as the replicas' own correlation time bears it out."""
        if not sums[0].any():
            return 0.0
        variance, of_average = self._spread(sums)
        shares = of_average / np.where(variance > 0, variance, np.inf)
        measured = shares.max() * sums[0].sum() / 2
        return float(np.clip(self._state.relaxation_time, measured, 10 * measured))

    def blur(self, sums: Floats, counts: Ints, exits: int) -> Floats:
        """For all that is observed, the most by which exits may have moved its mean.

        On its way out a replica is far from the mean for about a relaxation time. Whether that time
        counts depends on where the mode's edge is drawn and when the replica was looked at, and the
        controls' mean is off by as much. Exits that did not come count by a generous guess at
        their odds, which are those of the species that has the farthest to go.
        """
        centre, observe = self._state.centre, self._network.observe
        relaxations = sums[0].sum() / max(self.relaxation_time(sums), 1e-300)
        fano = np.maximum(counts.var(axis=1) / (counts.mean(axis=1) + 1), 1)
        barriers = (4 * (np.sqrt(self._doors) - np.sqrt(centre)) ** 2 / fano).max(axis=1)
        odds = np.minimum(relaxations * np.exp(-barriers / thresholds.FLATTEST_BARRIER), 1)
        if exits:
            odds[barriers.argmin()] = 1
        with np.errstate(all="ignore"):
            distances = finite(np.abs(observe(self._doors) - observe(centre)))
        usual = thresholds.UNSEEN_DISTANCE * np.sqrt(self._spread(sums)[0])
        size = (odds[:, None] * np.maximum(distances, usual)).max(axis=0)
        visits = (exits + thresholds.UNSEEN_VISITS) / self.share_seen
        return np.asarray(visits * thresholds.LONG_VISIT * size / relaxations)
