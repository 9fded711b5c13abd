"""A steady-state run: burn-in, then sampling until the goal or the budget is reached.

The run is judged at a ladder of lengths that depends on neither the goal nor the clock. So it
gives the same numbers however it is interrupted, and a tighter goal just climbs further.

    STARTING -> SAMPLING -> CHECKING -> SETTLED

A run goes back to sampling from a check that fails or finds it short of its goal.
"""

from functools import cached_property

import numpy as np

from mesokin.estimate import ENGINE_VERSION
from mesokin.estimate.goals import Goal
from mesokin.estimate.run import Snapshot, call_length
from mesokin.estimate.steady import noise_check
from mesokin.estimate.steady.burn_in import BurnIn
from mesokin.estimate.steady.checkpoint import Phase, Progress, Schedule
from mesokin.estimate.steady.judge import Judge
from mesokin.estimate.steady.scouts import LANES, Scouts, lanes_for
from mesokin.estimate.steady.starts import far_starts, near_start, stagger
from mesokin.estimate.thresholds import steady as thresholds
from mesokin.network import Floats, Ints, Model
from mesokin.network.reachability import enabled
from mesokin.ssa import Ensemble, Kernel, new_ensemble, running_kernel
from mesokin.theory.steady_state import Regime, steady_state

_OUTCOME_REPLICAS = {
    Regime.ABSORBING: thresholds.ABSORBING_REPLICAS,
    Regime.EXHAUSTING: thresholds.EXHAUSTING_REPLICAS,
}


class SteadyRun:
    """One shard of a point. A `stored` run of an earlier engine goes through `old_engines`."""

    def __init__(
        self, model: Model, run_id: str, shard: int, stored: Snapshot | None = None
    ) -> None:
        self.model, self._stream = model, (run_id, shard)
        self.state = steady_state(model, for_sampling=True)
        self._network, self.judge = model.network, Judge(model, self.state)
        self._typical = self.state.centre if self.state.solve else None
        if stored is None:
            self.progress = self._new_progress(near_start(model, self.state))
        else:
            self.progress = Progress.restore(stored)

    def _new_progress(self, near: Ints | None) -> Progress:
        """With all replicas at `near`, or else in the initial state."""
        network, pace = self._network, self.judge.forecast.pace(self.state)
        replicas = _OUTCOME_REPLICAS.get(self.state.regime, pace.replicas(self.model))
        start = network.initial.astype(np.int64) if near is None else near
        schedule = Schedule(self.kernel.stride, from_initial=near is None)
        schedule.batch_end = schedule.whole(pace.burn_in)
        schedule.next_check = 2 * schedule.batch_end
        batches = np.zeros((2, self.judge.rows, replicas))
        firings = np.zeros(network.n_reactions) if near is None else None
        ensemble = new_ensemble(start, replicas, *self._stream)
        allowance, never = np.zeros(network.n_observed), np.zeros(network.n_observed, np.int64)
        return Progress(schedule, ensemble, batches[0], batches[1], allowance, never, firings)

    @property
    def ensemble(self) -> Ensemble:
        return self.progress.ensemble

    @property
    def events(self) -> int:
        return self.progress.schedule.events

    @cached_property
    def kernel(self) -> Kernel:
        return running_kernel(self.model, self._typical, roams=self.state.regime != Regime.REGULAR)

    def snapshot(self) -> Snapshot:
        return self.progress.snapshot()

    def reached(self, goal: Goal) -> bool:
        if self.judge.is_hopeless:
            return True
        return self.progress.schedule.settled and self.judge.may_stop(self.progress, goal)

    def advance(self, goal: Goal) -> bool:
        """Take one short step. False if the run is over, and nothing was done."""
        phase = self.progress.schedule.phase
        if self.reached(goal) or self.judge.outlasts_budget(self.progress, goal):
            return False
        # A run that has spent its budget still needs the checks to give an interval.
        if phase != Phase.CHECKING and self._affordable(goal) < 1:
            return False
        match phase:
            case Phase.STARTING:
                phase = self._start(goal)
            case Phase.SAMPLING | Phase.SETTLED:
                phase = self._sample(goal)
            case Phase.CHECKING:
                phase = self._check(goal)
        self.progress.schedule.phase = phase
        return True

    def _start(self, goal: Goal) -> Phase:
        """Stagger the replicas. Where that is not done, the first step samples at once."""
        schedule, reactions = self.progress.schedule, self._network.n_reactions
        if self._typical is not None:
            schedule.events = stagger(self.kernel, self.ensemble, reactions, self._affordable(goal))
        return Phase.SAMPLING if schedule.events else self._sample(goal)

    def _sample(self, goal: Goal) -> Phase:
        """One kernel call, and the test of the burn-in if it is due."""
        progress, schedule = self.progress, self.progress.schedule
        self._extend_batch(self._affordable(goal))
        if schedule.stopped and not schedule.from_initial:
            # Where a replica stops may depend on the way there, which the near start left out.
            self.progress = self._new_progress(None)
            self.progress.schedule.events = schedule.events
            return Phase.SAMPLING if schedule.events else Phase.STARTING
        if progress.is_absorbed:
            return Phase.CHECKING
        is_due = schedule.steps == schedule.next_check
        if not is_due and self._affordable(goal) >= 1:
            return Phase.SAMPLING
        verdict, needed = self.judge.burn_in(progress)
        if is_due:
            self._plan_next_check(verdict, needed)
        return Phase.CHECKING if verdict == BurnIn.SETTLED else Phase.SAMPLING

    def _check(self, goal: Goal) -> Phase:
        """One step of the scouts. Once they agree, the noise check and the allowance."""
        progress, judge = self.progress, self.judge
        if judge.needs_scouts and not progress.is_absorbed:
            if self._advance_scouts(goal):
                return Phase.CHECKING
            if not judge.scouts_agree(progress):
                return Phase.SAMPLING
        if self._needs_noise_check():
            start = (self.ensemble.counts, *self._stream, self.events)
            progress.noise = noise_check.measure(self.kernel, self.model, *start)
        # The allowance is costly, so it is computed only at a length at which the run may end.
        if self._affordable(goal) >= 1 and not judge.may_stop(progress, goal, with_allowance=False):
            return Phase.SAMPLING
        progress.allowance = judge.allowance(progress)
        return Phase.SETTLED

    def _affordable(self, goal: Goal) -> int:
        """Jumps of each replica. A few that go on alone cost as much as a full set of lanes."""
        schedule = self.progress.schedule
        spent = max(schedule.events, LANES * schedule.steps if schedule.stopped else 0)
        return int(goal.max_events - spent) // self.ensemble.replicas()

    def _sample_running(self, steps: int) -> tuple[Floats, int]:
        """The kernel's sums for all replicas, at the cost of those that have not stopped."""
        whole = self.ensemble
        if not self.progress.schedule.stopped or whole.replicas() <= LANES:
            return self.kernel.sample(whole, steps)
        lanes = lanes_for(np.asarray(~enabled(self._network, whole.counts.T).any(axis=1)))
        with whole.subset(lanes) as part:
            part_sums, fired = self.kernel.sample(part, steps)
        sums = np.zeros((len(part_sums), whole.replicas()))
        sums[:, lanes] = part_sums
        return sums, fired

    def _sample_scouts(self, ensemble: Ensemble, steps: int) -> tuple[Floats, int]:
        sums, fired = self.kernel.sample(ensemble, steps)
        return self.judge.condense(sums), fired

    def _extend_batch(self, affordable: int) -> None:
        progress, schedule, network = self.progress, self.progress.schedule, self._network
        replicas, in_first_batch = self.ensemble.replicas(), schedule.steps < schedule.batch_end
        boundary = schedule.batch_end if in_first_batch else schedule.next_check
        running = replicas - schedule.stopped
        length = schedule.whole(call_length(network.n_species) * 64 / max(running, 64))
        steps = min(boundary - schedule.steps, length, affordable)
        sums, fired = self._sample_running(steps)
        is_undefined, sums = self.judge.undefined(sums), self.judge.condense(sums)
        batch = progress.first_batch if in_first_batch else progress.second_batch
        batch += sums
        if progress.firings is not None:
            firings = self.judge.moments.expected_firings(sums).sum(axis=1)
            progress.firings = progress.firings + firings
        schedule.steps, schedule.events = schedule.steps + steps, schedule.events + fired
        schedule.engine = ENGINE_VERSION
        progress.last_undefined = np.where(is_undefined, schedule.steps, progress.last_undefined)
        has_inflow = network.rates[(network.orders == 0) & ~network.has_law].any()
        if fired < steps * replicas and not has_inflow:
            is_running = enabled(network, self.ensemble.counts.T).any(axis=1)
            schedule.stopped = int(np.count_nonzero(~is_running))
        if progress.is_absorbed:
            ends = self.judge.moments.of_states(self.ensemble.counts)
            progress.last_undefined = self.judge.undefined(ends) * schedule.steps

    def _plan_next_check(self, verdict: BurnIn, needed: float) -> None:
        """`needed` jumps have to follow the burn-in."""
        schedule, growth = self.progress.schedule, thresholds.GROWTH
        if verdict == BurnIn.TOO_SHORT:
            self.progress.discard_first_batch()
            growth = thresholds.GROWTH_AFTER_DISCARD
        length = max(schedule.steps * growth, schedule.burn_in + needed)
        schedule.next_check = schedule.whole(length)

    def _needs_noise_check(self) -> bool:
        return self.progress.noise is None and not self.judge.is_by_outcomes(self.progress)

    def _scout_budget(self, goal: Goal) -> float:
        """The run's events at which the scouts have to stop."""
        return goal.max_events

    def _advance_scouts(self, goal: Goal) -> bool:
        """False if all have joined, or have gone as far as the replicas or the budget."""
        progress, schedule, network = self.progress, self.progress.schedule, self._network
        if progress.scouts is not None and progress.scouts.joined.all():
            return False
        usual = self.judge.usual_states(progress)
        if progress.scouts is None:
            starts = far_starts(network, self.state, self.ensemble.counts, usual, self.events)
            progress.scouts = Scouts.send(starts, self.judge.rows, *self._stream, schedule.burn_in)
            schedule.was_scouted = True

        lanes = len(lanes_for(progress.scouts.joined))
        affordable = int(self._scout_budget(goal) - schedule.events) // lanes
        # Calls begin with single jumps, so that a brief excursion is measured too.
        length = min(schedule.scout_steps // 4 + 1, call_length(network.n_species) + 1)
        steps = min(length, schedule.steps - schedule.scout_steps, affordable)
        if steps < 1:
            return False
        late = thresholds.RETURN_TIME * self.state.relaxation_time
        schedule.events += progress.scouts.advance(self._sample_scouts, steps, usual, late)
        schedule.scout_steps += steps
        return True
