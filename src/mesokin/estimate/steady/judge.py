"""What a steady-state run's data show: whether it is settled, and how far it can be trusted."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from mesokin.estimate.forecast import forecast_for
from mesokin.estimate.goals import Goal
from mesokin.estimate.steady import burn_in, outcomes
from mesokin.estimate.steady.burn_in import BurnIn
from mesokin.estimate.steady.checkpoint import Progress
from mesokin.estimate.steady.intervals import Estimate, Estimator
from mesokin.estimate.steady.mixing import UsualStates
from mesokin.estimate.steady.outcomes import finite
from mesokin.estimate.steady.quadratic import QuadraticControls
from mesokin.estimate.steady.rare_counts import RareCounts, rare_states
from mesokin.estimate.thresholds import steady as thresholds
from mesokin.network import Floats, Model
from mesokin.network.reachability import Flags, live
from mesokin.network.sparse import changes_or_sketch
from mesokin.ssa import choose
from mesokin.theory.steady_state import Regime, SteadyState


class Judge:
    """The tests that a run and the pooling of its shards apply. It takes no samples."""

    def __init__(self, model: Model, state: SteadyState) -> None:
        self.model, self.state, self.network = model, state, model.network
        self.forecast = forecast_for(model)
        self.estimator = Estimator(model, state)
        self.moments = self.estimator.moments
        reference = np.where(np.isnan(state.counts), state.centre, state.counts)
        self.reference = finite(self.network.observe(reference))
        """What the correction, and so the precision, is measured from."""

        self.takes_outcomes = state.regime in (Regime.ABSORBING, Regime.EXHAUSTING)
        """Whether reactions run out, so that `outcomes` judges the run."""
        has_other_modes = bool(state.rivals or state.runaways)
        self.is_hopeless = has_other_modes if self.takes_outcomes else state.solve is None
        """Whether theory already shows that no run can give a steady-state mean."""
        may_hide_modes = not (model.has_one_mode or self.takes_outcomes)
        self.needs_scouts = self.forecast.can_scout and may_hide_modes
        typical = None if state.solve is None else state.centre
        self._is_quadratic = choose(model, typical).has_cross_moments
        self.rows = self.moments.size + 2 * model.n_observed * self._is_quadratic
        self._usual: tuple[int, UsualStates] | None = None

    @cached_property
    def _quadratic(self) -> QuadraticControls:
        return QuadraticControls(self.model, self.state)

    def condense(self, sums: Floats) -> Floats:
        """A kernel's sums, as the `rows` that a run keeps."""
        if self.network.laws:
            sums = finite(sums)
        return self._quadratic.condense(sums) if self._is_quadratic else sums

    def undefined(self, sums: Floats) -> Flags:
        """Of a kernel's sums, the observables that are no finite number."""
        return np.asarray(~np.isfinite(sums[self.moments.squares]).all(axis=1))

    def _has_lost_reactions(self, progress: Progress) -> Flags:
        """For each replica, whether a reaction that runs in the steady state never will again."""
        possible = live(self.network, progress.ensemble.counts.T)
        return np.asarray(~possible[:, self._lasting].all(axis=1))

    @cached_property
    def _lasting(self) -> Flags:
        from mesokin.theory.steady_state.search import what_remains

        remaining = what_remains(self.network, self.state.centre).rates > 0
        return remaining & live(self.network, self.network.initial[None])[0]

    def has_yet_to_die_out(self, progress: Progress) -> bool:
        return self.state.regime == Regime.FRAGILE and not self._has_lost_reactions(progress).all()

    def outlasts_budget(self, progress: Progress, goal: Goal) -> bool:
        """Whether an extinction that must come is too slow to wait for."""
        if self.state.regime != Regime.FRAGILE:
            return False
        is_tried = progress.schedule.events >= thresholds.EXTINCTION_TRIAL * goal.max_events
        return is_tried and not self._has_lost_reactions(progress).any()

    def burn_in(self, progress: Progress) -> tuple[BurnIn, float]:
        """Also returns how many jumps have to be kept."""
        if self.takes_outcomes:
            return self._burn_in_after_exhaustion(progress)
        if progress.schedule.stopped or self.has_yet_to_die_out(progress):
            return BurnIn.TOO_SHORT, 0
        return burn_in.judge(self.moments, progress)

    def _burn_in_after_exhaustion(self, progress: Progress) -> tuple[BurnIn, float]:
        schedule = progress.schedule
        if not schedule.exhausted_at:
            possible = live(self.network, progress.ensemble.counts.T)
            schedule.exhausted_at = 0 if possible[:, ~self._lasting].any() else schedule.steps
        since = schedule.burn_in - (schedule.exhausted_at or schedule.steps)
        if since < self.forecast.pace(self.state).burn_in:
            return BurnIn.TOO_SHORT, 0
        return outcomes.judge(self.moments, progress)

    def usual_states(self, progress: Progress) -> UsualStates:
        if self._usual is None or self._usual[0] != progress.schedule.steps:
            firings = self.moments.expected_firings(progress.sums)
            usual = UsualStates(self.network, progress.ensemble.counts, firings)
            self._usual = progress.schedule.steps, usual
        return self._usual[1]

    def scouts_agree(self, progress: Progress) -> bool:
        scouts = progress.scouts
        if scouts is None or not scouts.joined.all():
            return False
        schedule, times = progress.schedule, progress.sums[0]
        if times.std() > thresholds.UNEVEN_TIMES * times.mean():
            return False
        brief = max(schedule.burn_in, schedule.steps / thresholds.LEAST_RETURNS)
        if schedule.scout_steps > brief and self.usual_states(progress).outliers.size:
            return False
        longest = scouts.visits(schedule.stride)[0].max()
        return bool(longest < thresholds.LONGEST_EXCURSION * times.sum())

    def is_by_outcomes(self, progress: Progress) -> bool:
        return self.takes_outcomes or progress.is_absorbed

    def _sums_of(self, states: Floats) -> Floats:
        """The sums of each column of `states`, held for unit time."""
        with np.errstate(all="ignore"):
            if not self._is_quadratic:
                return self.moments.of_states(states)
            sums = self._quadratic.of_states(states)
            return sums / sums[0]

    def _rare_counts(self, shards: list[Progress], with_bursts: bool) -> Iterator[Floats]:
        """What visits to them would add to the sums, in place of the usual state."""
        if not self.forecast.probes_counts:
            return
        counts, sums = zip(*((shard.ensemble.counts, shard.sums) for shard in shards), strict=True)
        rare = RareCounts(self.model, self.state, np.hstack(counts), np.hstack(sums))
        for states, times in rare.visits(shards[0].schedule.stride, with_bursts):
            changes = self._sums_of(states) - self._sums_of(rare.usual[:, None])
            yield finite(times * changes)

    def _small_changes(self, sums: Floats) -> Floats:
        """What small changes of all counts add, which a sparse solver's controls nearly cancel."""
        centre, network = self.state.centre[:, None], self.network
        moved = centre + changes_or_sketch(network, np.ones(network.n_reactions))
        duration = self.forecast.meeting_size(self.state, self.moments, sums).max()
        return duration * (self._sums_of(moved) - self._sums_of(centre))

    def allowance(self, progress: Progress) -> Floats:
        """For each observed species, the most that one visit which no sample met could add."""
        if self.is_by_outcomes(progress):
            return outcomes.outcome_allowance(self.moments, progress)
        sums, schedule = progress.sums, progress.schedule
        visits, sizes = [], [np.zeros(len(self.reference))]
        if self._is_quadratic:
            run = (schedule.events, schedule.stride, self.state.relaxation_time)
            states, jumps = rare_states(self.network, progress.ensemble.counts, *run)
            visits.append(finite(jumps * self._quadratic.of_states(states)))
        if progress.scouts is not None:
            visits.append(progress.scouts.visits(schedule.stride))
        if self.network.is_large and self.model.is_linear:
            visits.append(self._small_changes(sums))
        if visits:
            sizes.append(self.estimator.largest_effect(sums, np.hstack(visits)))
        if not self.model.is_linear:
            rare = self._rare_counts([progress], with_bursts=False)
            sizes += [self.estimator.largest_effect(sums, each) for each in rare]
            if not (self._is_quadratic and self.needs_scouts):
                sizes.append(self.forecast.meeting_size(self.state, self.moments, sums))
        return thresholds.LONG_VISIT * np.max(sizes, axis=0)

    def variance_allowance(self, shards: list[Progress]) -> Floats:
        """The same for each squared distance from the mean. No goal needs it, so none is stored."""
        if self.is_by_outcomes(shards[0]):
            return np.max([shard.allowance for shard in shards], axis=0) ** 2
        sums = np.hstack([shard.sums for shard in shards])
        rare = self._rare_counts(shards, with_bursts=True)
        sizes = [self.estimator.largest_effect_on_variance(sums, each) for each in rare]
        if not self.forecast.probes_counts:
            # Beyond a line through the counts 0 and 1, a second molecule adds 2 to the square.
            sizes.append(2 * self.forecast.meeting_size(self.state, self.moments, sums))
        return thresholds.LONG_VISIT * np.max([np.zeros(len(self.reference)), *sizes], axis=0)

    def estimate(
        self, shards: list[Progress], with_allowance: bool = True, of_variance: Floats | float = 0
    ) -> Estimate:
        allowance = np.max([shard.allowance for shard in shards], axis=0) if with_allowance else 0
        estimator, sums = self.estimator, [shard.sums for shard in shards]
        if self.is_by_outcomes(shards[0]):
            estimator = Estimator(self.model, replace(self.state, solve=None))
            sums = [outcomes.samples(self.moments, shard) for shard in shards]
        return estimator.estimate(np.hstack(sums), allowance, of_variance)

    def may_stop(self, progress: Progress, goal: Goal, with_allowance: bool = True) -> bool:
        """More events do not narrow the spread between outcomes."""
        if self.is_by_outcomes(progress):
            return True
        return self.estimate([progress], with_allowance).meets(goal, self.reference)
