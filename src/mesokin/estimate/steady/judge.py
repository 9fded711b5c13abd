"""What a steady-state run's data show: whether it is settled, and how far it can be trusted."""

from collections.abc import Hashable, Sequence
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
from mesokin.estimate.steady.points import Points, finite, likeness, side_by_side
from mesokin.estimate.steady.quadratic import QuadraticControls
from mesokin.estimate.thresholds import steady as thresholds
from mesokin.network import Floats, Ints, Model
from mesokin.network.moments import Moments
from mesokin.network.reachability import Flags, live
from mesokin.ssa import choose
from mesokin.theory.cycles import cycle_means
from mesokin.theory.steady_state import Regime, SteadyState, steady_states

Shards = Sequence[Progress]
"""The runs of one point."""
_FIRST_WITH_CYCLES = _FIRST_WITH_LINEAR_PART = 4  # Of the engine's versions.


class Judge:
    """The tests that a run and the pooling of its shards apply. It takes no samples."""

    def __init__(self, model: Model, state: SteadyState) -> None:
        self.model, self.state, self.network = model, state, model.network
        self.forecast = forecast_for(model)
        self.moments = Moments(self.network)
        reference = np.where(np.isnan(state.counts), state.centre, state.counts)
        self.reference = self.at_zero = finite(self.network.observe(reference))
        """What the correction, and so the precision, is measured from."""
        if state.oscillates:
            means = cycle_means(model)
            self.reference = np.where(np.isnan(means), self.at_zero, means)

        self.takes_outcomes = state.regime in (Regime.ABSORBING, Regime.EXHAUSTING)
        """Whether reactions run out, so that `outcomes` judges the run."""
        has_other_modes = bool(state.rivals or state.runaways)
        self.is_hopeless = has_other_modes if self.takes_outcomes else state.solve is None
        """Whether theory already shows that no run can give a steady-state mean."""
        self.has_mode = (has_other_modes or state.regime == Regime.FRAGILE) and not self.is_hopeless
        """Whether replicas are also kept in the first mode, which they could leave."""
        may_hide_modes = not (model.has_one_mode or self.takes_outcomes)
        self.needs_scouts = self.forecast.can_scout and may_hide_modes
        typical = None if state.solve is None else state.centre
        self.is_quadratic = choose(model, typical).has_cross_moments
        self.rows = self.moments.size + 2 * model.n_observed * self.is_quadratic
        self.quadratic: QuadraticControls | None = None
        self.has_linear_part = True
        self._usual: tuple[int, UsualStates] | None = None

    def take_controls_of(self, engine: int) -> None:
        """The sums that an engine stored can be weighed only against its own controls."""
        if (has_linear_part := engine >= _FIRST_WITH_LINEAR_PART) != self.has_linear_part:
            self.has_linear_part, self.quadratic = has_linear_part, None

    @cached_property
    def likeness(self) -> Hashable:
        """Equal for those that can be `Judges` together."""
        kind: type = type(self.forecast)
        return likeness(self.model, self.state), kind, self.is_quadratic, self.takes_outcomes

    def undefined(self, sums: Floats) -> Flags:
        """Of a kernel's sums, the observables that are no finite number."""
        return np.asarray(~np.isfinite(sums[self.moments.squares]).all(axis=-1))

    def have_lost_reactions(self, counts: Floats | Ints) -> Flags:
        """For each replica, whether a reaction that runs in the steady state never will again."""
        return np.asarray(~live(self.network, counts.T)[:, self._lasting].all(axis=1))

    @cached_property
    def _lasting(self) -> Flags:
        from mesokin.theory.steady_state.search import what_remains

        remaining = what_remains(self.network, self.state.centre).rates > 0
        return remaining & live(self.network, self.network.initial[None])[0]

    def has_yet_to_die_out(self, progress: Progress) -> bool:
        is_fragile = self.state.regime == Regime.FRAGILE
        return is_fragile and not self.have_lost_reactions(progress.ensemble.counts).all()

    def outlasts_budget(self, progress: Progress, goal: Goal) -> bool:
        """Whether an extinction that must come is too slow to wait for."""
        if self.state.regime != Regime.FRAGILE:
            return False
        events = progress.schedule.events - progress.schedule.events_for_mode
        is_tried = events >= thresholds.EXTINCTION_TRIAL * goal.max_events
        return is_tried and not self.have_lost_reactions(progress.ensemble.counts).any()

    def burn_in_after_exhaustion(self, progress: Progress) -> tuple[BurnIn, float]:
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
        longest = max(scouts.excursions[0].max(), schedule.stride * scouts.longest[0].max())
        return bool(longest < thresholds.LONGEST_EXCURSION * times.sum())

    def is_by_outcomes(self, progress: Progress) -> bool:
        return self.takes_outcomes or progress.is_absorbed


class Judges:
    """The tests that are quicker for many points at once. All have one `likeness`."""

    def __init__(self, judges: Sequence[Judge]) -> None:
        self.each, self.first = judges, judges[0]
        self.points = Points([judge.model for judge in judges], [judge.state for judge in judges])

    def part(self, points: Ints) -> "Judges":
        return self if len(points) == len(self.each) else Judges([self.each[p] for p in points])

    @cached_property
    def quadratic(self) -> QuadraticControls:
        """Each judge keeps its own, so that they are found once."""
        if any(judge.quadratic is None for judge in self.each):
            with_linear_part = np.array([judge.has_linear_part for judge in self.each])
            controls = QuadraticControls.of(self.points, with_linear_part)
            for point, judge in enumerate(self.each):
                judge.quadratic = controls.at(point)
        return QuadraticControls.joined([judge.quadratic for judge in self.each if judge.quadratic])

    @cached_property
    def references(self) -> Floats:
        return np.transpose([judge.reference for judge in self.each])

    def references_of(self, shards: Sequence[Shards]) -> Floats:
        """Those that these runs aimed by. Earlier engines took the zero inside an oscillation."""
        is_early = [own[0].schedule.engine < _FIRST_WITH_CYCLES for own in shards]
        return np.where(is_early, np.transpose([j.at_zero for j in self.each]), self.references)

    def condense(self, sums: Floats) -> Floats:
        """The kernels' sums, as the `rows` that a run keeps."""
        if self.first.network.laws:
            sums = finite(sums)
        return self.quadratic.condense(sums) if self.first.is_quadratic else sums

    def burn_in(self, runs: Sequence[Progress]) -> list[tuple[BurnIn, float]]:
        """For each, also how many jumps have to be kept."""
        pairs = list(zip(self.each, runs, strict=True))
        if self.first.takes_outcomes:
            return [judge.burn_in_after_exhaustion(run) for judge, run in pairs]
        verdicts = burn_in.judge(self.first.moments, runs)
        for point, (judge, run) in enumerate(pairs):
            if run.schedule.stopped or judge.has_yet_to_die_out(run):
                verdicts[point] = BurnIn.TOO_SHORT, 0
        return verdicts

    def estimate(self, shards: Sequence[Shards], of_variance: Floats | float = 0) -> Estimate:
        """All points have as many replicas, and all or none are judged by their outcomes."""
        allowance = np.transpose([np.max([s.allowance for s in own], axis=0) for own in shards])
        if not self.first.is_by_outcomes(shards[0][0]):
            return Estimator(self.points).estimate(sums_of(shards), allowance, of_variance)
        states = [replace(state, solve=None) for state in self.points.states]
        pairs = zip(self.each, shards, strict=True)
        sums = [np.hstack([outcomes.samples(j.moments, s) for s in own]) for j, own in pairs]
        estimator = Estimator(Points(self.points.models, states))
        return estimator.estimate(side_by_side(sums), allowance, of_variance)

    def may_stop(self, runs: Sequence[Progress], goal: Goal, with_allowance: bool = True) -> Flags:
        """More events do not narrow the spread between outcomes."""
        found = np.array([self.first.is_by_outcomes(run) for run in runs])
        if len(others := np.flatnonzero(~found)):
            judges, runs = self.part(others), [runs[point] for point in others.tolist()]
            allowance = np.transpose([run.allowance for run in runs]) if with_allowance else 0
            sums = side_by_side([run.sums for run in runs])
            interval = Estimator(judges.points).interval(sums, allowance)
            found[others] = interval.meets(goal, judges.references)
        return found


def sums_of(shards: Sequence[Shards]) -> Floats:
    return side_by_side([np.concatenate([s.sums for s in own], axis=1) for own in shards])


def judges_of(models: Sequence[Model]) -> list[Judge]:
    """Theory finds all their steady states at once."""
    return list(map(Judge, models, steady_states(models, for_sampling=True)))
