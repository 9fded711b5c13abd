"""Replicas that are kept in the mode which the initial state leads to.

They take the steps of any run, in short calls. One that has left the mode loses that call's sums,
and goes on from another's state (Fleming-Viot). So they sample the quasi-stationary distribution.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from mesokin.estimate.goals import Goal
from mesokin.estimate.run import Snapshot
from mesokin.estimate.steady.burn_in import BurnIn
from mesokin.estimate.steady.checkpoint import Progress, Stay
from mesokin.estimate.steady.exits import Exits
from mesokin.estimate.steady.intervals import Estimator
from mesokin.estimate.steady.judge import Judge, Judges, sums_of
from mesokin.estimate.steady.shard import Shard
from mesokin.estimate.steady.starts import FarStarts
from mesokin.estimate.thresholds import steady as thresholds
from mesokin.network import Floats, Ints
from mesokin.network.reachability import Flags


class ModeJudge(Judge):
    """It waits for no extinction."""

    @cached_property
    def exits(self) -> Exits:
        return Exits(self)

    def has_yet_to_die_out(self, progress: Progress) -> bool:
        return False

    def outlasts_budget(self, progress: Progress, goal: Goal) -> bool:
        return False


class ModeMean:
    """Of some shards, for all that is observed. Its half-width is the `noise` plus the `blur`."""

    def __init__(
        self, judge: ModeJudge, shards: Sequence[Progress], exits: int, goal: Goal
    ) -> None:
        sums, counts = sums_of([shards]), np.hstack([each.ensemble.counts for each in shards])
        allowance = np.max([each.allowance for each in shards], axis=0)[:, None]
        self.interval = Estimator(Judges([judge]).points).interval(sums, allowance)
        self.mean = self.interval.mean[:, 0]
        self.noise = self.interval.half_width(goal.confidence)[:, 0]
        self.blur = judge.exits.blur(sums[:, 0], counts, exits)

        error = self.interval.error[:, 0] / np.maximum(self.noise, 1e-300) * self.blur
        whole = replace(self.interval, error=self.interval.error + error[:, None])
        asked = (goal, judge.reference[:, None])
        self.is_precise: Flags = (whole.is_precise(*asked) | whole.is_negligible(*asked))[:, 0]
        are_many = exits >= thresholds.MANY_EXITS
        self.is_blurred: Flags = ~self.is_precise & are_many & (self.blur > self.noise)
        """Where more events would not help: exits come as often in a longer run."""


class ModeShard(Shard):
    judge: ModeJudge

    def __init__(self, beside: Shard, start: Snapshot | Ints | None, stay: Stay) -> None:
        self.kernel, self.stay = beside.kernel, stay
        super().__init__(ModeJudge(beside.model, beside.state), beside.stream, start)
        self._done: tuple[int, Goal, bool] | None = None

    @cached_property
    def _between_looks(self) -> int:
        jumps = thresholds.LOOK_EVERY * self.judge.forecast.pace(self.state).relaxation
        return self.progress.schedule.whole(max(jumps, 1))

    def next_steps(self, goal: Goal) -> int:
        """Too few to leave and come back. From an extinction there is no way back."""
        schedule, steps = self.progress.schedule, self._between_looks
        if not len(self.judge.exits.ridges):
            steps = max(steps, schedule.whole(schedule.steps / (8 + 8 * self.stay.all_exits)))
        return min(steps, super().next_steps(goal))

    def sample(self, steps: int) -> tuple[Floats, int]:
        sums, fired = super().sample(steps)
        exits, counts, schedule = self.judge.exits, self.ensemble.counts, self.progress.schedule
        # In a state with fewer molecules, a few jumps take so long that they rule the average.
        averages = sums[self.judge.moments.counts] / np.where(sums[0] > 0, sums[0], np.nan)
        has_left = exits.have_left(counts) | exits.are_beyond(averages) | (sums[0] == 0)
        if n_left := int(np.count_nonzero(has_left)):
            self.stay.add(n_left, schedule.steps < schedule.batch_end)
            others = np.roll(counts.T[~has_left], self.stay.all_exits, axis=0)
            if not len(others):
                others = self.model.nearest_state(self.state.centre)[None]
            counts[:, has_left] = np.resize(others, (n_left, len(counts))).T
            sums[:, has_left] = 0
        return sums, fired

    def count_stopped(self) -> None:
        """None stays so."""

    def take_verdict(self, verdict: BurnIn, needed: float) -> None:
        progress, stay, burn_in = self.progress, self.stay, self.progress.schedule.burn_in
        # The first batch may hold the way from the initial state.
        if stay.second_exits >= thresholds.MANY_EXITS:
            least = thresholds.LEAST_LIFETIME * self.judge.exits.relaxation_time(progress.sums)
            stay.is_brief = bool(progress.second_batch[0].sum() <= least * stay.second_exits)
        if not stay.is_brief:
            super().take_verdict(verdict, needed)
        if progress.schedule.burn_in != burn_in:
            stay.first_exits, stay.second_exits = stay.second_exits, 0

    def send_scouts(self, starts: FarStarts) -> None:
        """Only from states of the mode that the run may have come by, and from a replica's."""
        is_kept = (starts.odds == 1) & ~self.judge.exits.have_left(starts.states.T)
        states = np.vstack([starts.states[is_kept], self.ensemble.counts[:, 0]])
        super().send_scouts(FarStarts(states, np.ones(len(states))))

    def next_scouting(self, goal: Goal) -> tuple[int, int, int]:
        """Nobody waits for a scout that has left the mode."""
        if scouts := self.progress.scouts:
            scouts.joined = scouts.joined | self.judge.exits.have_left(scouts.ensemble.counts)
        return super().next_scouting(goal)

    def can_go_on(self, goal: Goal) -> bool:
        return not self.stay.is_brief and super().can_go_on(goal)

    def _mean(self, goal: Goal) -> ModeMean:
        return ModeMean(self.judge, [self.progress], self.stay.exits, goal)

    def has_to_end(self, goal: Goal) -> bool:
        mean = self._mean(goal)
        return super().has_to_end(goal) or bool((mean.is_precise | mean.is_blurred).all())

    def is_done(self, goal: Goal) -> bool:
        """Whether more events would add nothing that the goal asks for."""
        schedule = self.progress.schedule
        if not schedule.settled:
            return self.stay.is_brief
        if self._done is None or self._done[:2] != (schedule.steps, goal):
            mean = self._mean(goal)
            self._done = schedule.steps, goal, bool((mean.is_precise | mean.is_blurred).all())
        return self._done[2]
