"""A steady-state run: burn-in, then sampling until the goal or the budget is reached.

The run is judged at a ladder of lengths that depends on neither the goal nor the clock. So it
gives the same numbers however it is interrupted, and a tighter goal just climbs further.
"""

from functools import cached_property

import numpy as np

from mesokin.estimate import ENGINE_VERSION
from mesokin.estimate.goals import Goal
from mesokin.estimate.run import Snapshot, call_length
from mesokin.estimate.steady import noise_check
from mesokin.estimate.steady.burn_in import Burn
from mesokin.estimate.steady.checkpoint import Progress, Schedule
from mesokin.estimate.steady.judge import Judge
from mesokin.estimate.steady.scouts import LANES, Scouts
from mesokin.estimate.steady.starts import far_starts, near_start, stagger
from mesokin.network import Floats, Ints, Model
from mesokin.network.reachability import enabled
from mesokin.ssa import Ensemble, Kernel, new_ensemble, running_kernel
from mesokin.theory.steady_state import Regime, steady_state

_GROWTH, _GROWTH_AFTER_DISCARD = 1.15, 1.5
# Each replica of a model that runs out gives one sample only.
_OUTCOME_REPLICAS = {Regime.ABSORBING: 4096, Regime.EXHAUSTING: 1024}
_SLIDE = 8
"""Relaxation times in which a scout comes home if nothing holds it up."""
_CHECK_OF_OLD_RUN = 2
"""Scouts may make a run of engine 1 so much longer, even past a budget that it spent."""


class SteadyRun:
    def __init__(
        self, model: Model, run_id: str, shard: int, stored: Snapshot | None = None
    ) -> None:
        self.model, self._stream = model, (run_id, shard)
        self.state = steady_state(model, for_sampling=True)
        self._network, self._judge = model.network, Judge(model, self.state)
        self._typical = self.state.centre if self.state.solve else None
        if stored is None or not self._judge.can_continue(stored):
            self.progress = self._begin(near_start(model, self.state))
            return
        self.progress = Progress.restore(stored)
        schedule = self.progress.schedule
        if schedule.engine < ENGINE_VERSION and (schedule.settled or self.progress.is_absorbed):
            schedule.stationary, schedule.settled = True, False

    def _begin(self, near: Ints | None) -> Progress:
        network, pace = self._network, self._judge.forecast.pace(self.state)
        replicas = _OUTCOME_REPLICAS.get(self.state.regime, pace.replicas(self.model))
        start = network.initial.astype(np.int64) if near is None else near
        stride = self.kernel.stride
        schedule = Schedule(stride, 0, 0, from_initial=near is None, engine=ENGINE_VERSION)
        schedule.batch_end = schedule.whole(pace.burn_in)
        schedule.next_check = 2 * schedule.batch_end
        batches = np.zeros((2, self._judge.rows, replicas))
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
        if self._judge.is_hopeless:
            return True
        return self.progress.schedule.settled and self._judge.may_stop(self.progress, goal)

    def confirms(self, stored: Snapshot) -> bool:
        """Whether the finished run of an earlier engine, which this one has checked, stands."""
        return self._judge.confirms(Progress.restore(stored), self.progress)

    def advance(self, goal: Goal) -> bool:
        """Take one short stretch. False if the run is over, and nothing was done."""
        progress, schedule = self.progress, self.progress.schedule
        if self.reached(goal) or self._judge.outlasts_budget(progress, goal):
            return False
        if schedule.stationary and not schedule.settled:
            self._vouch(goal)
            return True
        affordable = self._affordable(goal)
        if affordable < 1:
            return False
        if not schedule.events and self._typical is not None:
            reactions = self._network.n_reactions
            schedule.events = stagger(self.kernel, self.ensemble, reactions, affordable)
            if schedule.events:
                return True
        self._sample_batch(affordable)

        is_spent = self._affordable(goal) < 1
        if schedule.stopped and not schedule.from_initial:
            # Where a replica stops may depend on the way there, which the near start left out.
            self.progress = self._begin(None)
            self.progress.schedule.events = schedule.events
        elif progress.is_absorbed:
            schedule.stationary = True
        elif schedule.steps == schedule.next_check:
            self._check_burn_in()
        elif is_spent:
            schedule.stationary = self._judge.burn_in(progress)[0] == Burn.SETTLED
        return True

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
        is_stopped = ~enabled(self._network, whole.counts.T).any(axis=1)
        width = LANES * -(-int(np.count_nonzero(~is_stopped)) // LANES)
        lanes = np.argsort(is_stopped, kind="stable")[:width]
        part = Ensemble(whole.counts.take(lanes, axis=1), whole.streams.take(lanes, axis=1))
        part_sums, fired = self.kernel.sample(part, steps)
        whole.counts[:, lanes], whole.streams[:, lanes] = part.counts, part.streams
        sums = np.zeros((len(part_sums), whole.replicas()))
        sums[:, lanes] = part_sums
        return sums, fired

    def _sample(self, ensemble: Ensemble, steps: int) -> tuple[Floats, int]:
        sums, fired = self.kernel.sample(ensemble, steps)
        return self._judge.condense(sums), fired

    def _sample_batch(self, affordable: int) -> None:
        progress, schedule, network = self.progress, self.progress.schedule, self._network
        replicas, in_first_batch = self.ensemble.replicas(), schedule.steps < schedule.batch_end
        boundary = schedule.batch_end if in_first_batch else schedule.next_check
        running = replicas - schedule.stopped
        length = schedule.whole(call_length(network.n_species) * 64 / max(running, 64))
        steps = min(boundary - schedule.steps, length, affordable)
        sums, fired = self._sample_running(steps)
        is_undefined, sums = self._judge.undefined(sums), self._judge.condense(sums)
        batch = progress.first_batch if in_first_batch else progress.second_batch
        batch += sums
        if progress.firings is not None:
            firings = self._judge.moments.expected_firings(sums).sum(axis=1)
            progress.firings = progress.firings + firings
        schedule.steps, schedule.events = schedule.steps + steps, schedule.events + fired
        schedule.settled, schedule.stationary, schedule.engine = False, False, ENGINE_VERSION
        progress.last_undefined = np.where(is_undefined, schedule.steps, progress.last_undefined)
        has_inflow = network.rates[(network.orders == 0) & ~network.has_law].any()
        if fired < steps * replicas and not has_inflow:
            is_running = enabled(network, self.ensemble.counts.T).any(axis=1)
            schedule.stopped = int(np.count_nonzero(~is_running))
        if progress.is_absorbed:
            ends = self._judge.moments.of_states(self.ensemble.counts)
            progress.last_undefined = self._judge.undefined(ends) * schedule.steps

    def _check_burn_in(self) -> None:
        schedule, (burn, needed) = self.progress.schedule, self._judge.burn_in(self.progress)
        schedule.stationary, growth = burn == Burn.SETTLED, _GROWTH
        if burn == Burn.TOO_SHORT:
            self.progress.discard_first_batch()
            growth = _GROWTH_AFTER_DISCARD
        schedule.next_check = schedule.whole(
            max(schedule.steps * growth, schedule.burn_in + needed)
        )

    def _vouch(self, goal: Goal) -> None:
        """One step of what follows a burn-in: the scouts, the noise check and the allowance."""
        progress, schedule = self.progress, self.progress.schedule
        if self._judge.needs_scouts and not progress.is_absorbed:
            if self._scout(goal):
                return
            if not self._judge.scouts_agree(progress):
                schedule.stationary = False
                return
        is_new = schedule.engine > 1 and not self._judge.is_by_outcomes(progress)
        if is_new and progress.noise is None:
            start = (self.ensemble.counts, *self._stream, schedule.events)
            progress.noise = noise_check.measure(self.kernel, self.model, *start)
        # The allowance is dear, so only a length at which the run may end gets it, and counts.
        is_spent = self._affordable(goal) < 1
        may_end = is_spent or self._judge.may_stop(progress, goal, with_allowance=False)
        if may_end:
            progress.allowance = self._judge.allowance(progress)
        schedule.settled, schedule.stationary = may_end, False

    def _scout(self, goal: Goal) -> bool:
        """One stretch of the scouts, who go no further than the replicas have. False if none."""
        progress, schedule, network = self.progress, self.progress.schedule, self._network
        if progress.scouts is not None and progress.scouts.joined.all():
            return False
        home = self._judge.home(progress)
        if progress.scouts is None:
            starts = far_starts(network, self.state, self.ensemble.counts, home, schedule.events)
            progress.scouts = Scouts.send(starts, self._judge.rows, *self._stream, schedule.burn_in)
            schedule.was_scouted = True

        budget = goal.max_events
        if schedule.engine == 1:
            budget = max(budget, _CHECK_OF_OLD_RUN * schedule.steps * self.ensemble.replicas())
        affordable = int(budget - schedule.events) // progress.scouts.lanes_out
        # Stretches begin with single jumps, so that a brief excursion is measured too.
        length = min(schedule.scout_steps // 4 + 1, call_length(network.n_species) + 1)
        steps = min(length, schedule.steps - schedule.scout_steps, affordable)
        if steps < 1:
            return False
        late = _SLIDE * self.state.relaxation_time
        schedule.events += progress.scouts.advance(self._sample, steps, home, late)
        schedule.scout_steps += steps
        return True
