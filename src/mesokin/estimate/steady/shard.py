"""One shard of a point in a steady state: its replicas, and what it does with their samples."""

from functools import cached_property

import numpy as np

from mesokin.estimate import ENGINE_VERSION
from mesokin.estimate.goals import Goal
from mesokin.estimate.run import Snapshot, call_length
from mesokin.estimate.steady.burn_in import BurnIn
from mesokin.estimate.steady.checkpoint import Phase, Progress, Schedule
from mesokin.estimate.steady.judge import Judge
from mesokin.estimate.steady.scouts import LANES, Scouts, lanes_for, n_lanes
from mesokin.estimate.steady.starts import FarStarts, stagger
from mesokin.estimate.thresholds import steady as thresholds
from mesokin.network import Floats, Ints
from mesokin.network.reachability import Flags, enabled
from mesokin.ssa import Ensemble, Kernel, new_ensemble, running_kernel
from mesokin.theory.steady_state import Regime

_OUTCOME_REPLICAS = {
    Regime.ABSORBING: thresholds.ABSORBING_REPLICAS,
    Regime.EXHAUSTING: thresholds.EXHAUSTING_REPLICAS,
}


class Shard:
    """`start` is a stored run, a state near the steady one, or None for the initial state."""

    def __init__(
        self, judge: Judge, stream: tuple[str, int], start: Snapshot | Ints | None
    ) -> None:
        self.judge, self.stream = judge, stream
        self.model, self.state, self._network = judge.model, judge.state, judge.network
        self._typical = self.state.centre if self.state.solve else None
        if isinstance(start, Snapshot):
            self.progress = Progress.restore(start)
        else:
            self.progress = self._new_progress(start)
        judge.take_controls_of(self.progress.schedule.engine)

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
        ensemble = new_ensemble(start, replicas, *self.stream)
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

    def affordable(self, goal: Goal) -> int:
        """Jumps of each replica. A few that go on alone cost as much as a full set of lanes."""
        schedule = self.progress.schedule
        spent = max(schedule.events, LANES * schedule.steps if schedule.stopped else 0)
        return int(goal.max_events - spent) // self.ensemble.replicas()

    def can_go_on(self, goal: Goal) -> bool:
        if self.judge.is_hopeless or self.judge.outlasts_budget(self.progress, goal):
            return False
        # A run that has spent its budget still needs the checks to give an interval.
        return self.progress.schedule.phase == Phase.CHECKING or self.affordable(goal) >= 1

    def has_to_end(self, goal: Goal) -> bool:
        """Even if it is short of the goal."""
        return self.affordable(goal) < 1

    def stagger(self, goal: Goal) -> bool:
        """False where that is not done."""
        schedule, reactions = self.progress.schedule, self._network.n_reactions
        if self._typical is not None:
            schedule.events = stagger(self.kernel, self.ensemble, reactions, self.affordable(goal))
        schedule.phase = Phase.SAMPLING
        return schedule.events > 0

    def next_steps(self, goal: Goal) -> int:
        """Of the next kernel call, which ends no later than its batch."""
        schedule = self.progress.schedule
        in_first_batch = schedule.steps < schedule.batch_end
        boundary = schedule.batch_end if in_first_batch else schedule.next_check
        running = self.ensemble.replicas() - schedule.stopped
        length = schedule.whole(call_length(self._network.n_species) * 64 / max(running, 64))
        return min(boundary - schedule.steps, length, self.affordable(goal))

    def sample(self, steps: int) -> tuple[Floats, int]:
        """The kernel's sums for all replicas, at the cost of those that have not stopped."""
        self.judge.take_controls_of(ENGINE_VERSION)
        whole = self.ensemble
        if not self.progress.schedule.stopped or whole.replicas() <= LANES:
            return self.kernel.sample(whole, steps)
        lanes = lanes_for(np.asarray(~enabled(self._network, whole.counts.T).any(axis=1)))
        with whole.subset(lanes) as part:
            part_sums, fired = self.kernel.sample(part, steps)
        sums = np.zeros((len(part_sums), whole.replicas()))
        sums[:, lanes] = part_sums
        return sums, fired

    def add(self, steps: int, fired: int, sums: Floats, is_undefined: Flags) -> None:
        """What a call of `sample` gave, with its sums condensed."""
        progress, schedule = self.progress, self.progress.schedule
        in_first_batch = schedule.steps < schedule.batch_end
        batch = progress.first_batch if in_first_batch else progress.second_batch
        batch += sums
        if progress.firings is not None:
            firings = self.judge.moments.expected_firings(sums).sum(axis=1)
            progress.firings = progress.firings + firings
        schedule.steps, schedule.events = schedule.steps + steps, schedule.events + fired
        schedule.engine, schedule.phase = ENGINE_VERSION, Phase.SAMPLING
        progress.last_undefined = np.where(is_undefined, schedule.steps, progress.last_undefined)
        if fired < steps * self.ensemble.replicas():
            self.count_stopped()
        if schedule.stopped and not schedule.from_initial:
            # Where a replica stops may depend on the way there, which the near start left out.
            self.progress = self._new_progress(None)
            self.progress.schedule.events = schedule.events
            self.progress.schedule.events_for_mode = schedule.events_for_mode
            self.progress.schedule.phase = Phase.SAMPLING if schedule.events else Phase.STARTING
        elif progress.is_absorbed:
            ends = self.judge.moments.of_states(self.ensemble.counts)
            progress.last_undefined = self.judge.undefined(ends) * schedule.steps
            schedule.phase = Phase.CHECKING

    def count_stopped(self) -> None:
        network = self._network
        if not network.rates[(network.orders == 0) & ~network.has_law].any():
            is_running = enabled(network, self.ensemble.counts.T).any(axis=1)
            self.progress.schedule.stopped = int(np.count_nonzero(~is_running))

    def awaits_verdict(self, goal: Goal) -> bool:
        """On its burn-in, after `add`."""
        schedule = self.progress.schedule
        if schedule.phase != Phase.SAMPLING or not schedule.steps:
            return False
        return schedule.steps == schedule.next_check or self.affordable(goal) < 1

    def take_verdict(self, verdict: BurnIn, needed: float) -> None:
        """`needed` jumps have to follow the burn-in."""
        schedule, growth = self.progress.schedule, thresholds.GROWTH
        if schedule.steps == schedule.next_check:
            if verdict == BurnIn.TOO_SHORT:
                self.progress.discard_first_batch()
                growth = thresholds.GROWTH_AFTER_DISCARD
            length = max(schedule.steps * growth, schedule.burn_in + needed)
            schedule.next_check = schedule.whole(length)
        if verdict == BurnIn.SETTLED:
            schedule.phase = Phase.CHECKING

    def needs_scouts(self) -> bool:
        return self.judge.needs_scouts and not self.progress.is_absorbed

    def needs_noise_check(self) -> bool:
        return self.progress.noise is None and not self.judge.is_by_outcomes(self.progress)

    def send_scouts(self, starts: FarStarts) -> None:
        schedule = self.progress.schedule
        self.progress.scouts = Scouts.send(starts, self.judge.rows, *self.stream, schedule.burn_in)
        schedule.was_scouted = True

    def _scout_budget(self, goal: Goal) -> float:
        """The run's events at which the scouts have to stop."""
        return goal.max_events

    def next_scouting(self, goal: Goal) -> tuple[int, int, int]:
        """The number of scouts, and the lanes and the steps of their next call.

        It has no steps if all have joined, or have gone as far as the replicas or the budget.
        """
        scouts, schedule = self.progress.scouts, self.progress.schedule
        if scouts is None or not (lanes := n_lanes(scouts.joined)):
            return 0, 0, 0
        affordable = int(self._scout_budget(goal) - schedule.events) // lanes
        # Calls begin with single jumps, so that a brief excursion is measured too.
        length = min(schedule.scout_steps // 4 + 1, call_length(self._network.n_species) + 1)
        steps = min(length, schedule.steps - schedule.scout_steps, affordable)
        return len(scouts.joined), lanes, max(steps, 0)
