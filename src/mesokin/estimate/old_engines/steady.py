"""Steady-state runs of earlier engines."""

import numpy as np

from mesokin.estimate import ENGINE_VERSION, OLDEST_TRUSTED_ENGINE
from mesokin.estimate.goals import Goal
from mesokin.estimate.run import Snapshot
from mesokin.estimate.steady import outcomes
from mesokin.estimate.steady.checkpoint import Phase, Progress
from mesokin.estimate.steady.judge import Judges
from mesokin.estimate.steady.sampler import SteadyRun
from mesokin.network import Ints, Model, Network
from mesokin.theory.steady_state import Regime

_SCOUTED_LENGTH = 2
"""Scouts may make a run of engine 1 so many times as long, even past a budget that it spent."""
_TOLERATED_GROWTH = 1.25
"""A stored run stands unless its error has to grow by more."""


class _Engine1Run(SteadyRun):
    """Engine 1 had no scouts and no noise check. Once it samples again, it is like any other."""

    def needs_noise_check(self) -> bool:
        return self.progress.schedule.engine > 1 and super().needs_noise_check()

    def _scout_budget(self, goal: Goal) -> float:
        schedule = self.progress.schedule
        if schedule.engine > 1:
            return goal.max_events
        return max(goal.max_events, _SCOUTED_LENGTH * schedule.steps * self.ensemble.replicas())

    def can_continue(self) -> bool:
        """Engine 1 may have taken the model for another kind, or started it elsewhere."""
        regime, schedule = self.state.regime, self.progress.schedule
        was_by_outcomes = self.ensemble.replicas() > 64
        if (
            was_by_outcomes != (regime == Regime.ABSORBING)
            or regime in (Regime.FRAGILE, Regime.EXHAUSTING)
            or len(self.progress.first_batch) != self.judge.rows
        ):
            return False
        if was_by_outcomes:
            return not _may_hide_an_outcome(self.model.network, self.ensemble.counts)
        return schedule.events > 0 and not schedule.stopped


def _may_hide_an_outcome(network: Network, ends: Ints) -> bool:
    """Judged from the last counts alone, since engine 1 did not count its firings."""
    can_vary = network.stoichiometry.any(axis=1) & ~outcomes.bound_to_vanish(network)
    is_suspect = can_vary & outcomes.nearly_unanimous(ends)
    return outcomes.has_competition(network) and bool(is_suspect.any())


def _had_interval(progress: Progress) -> bool:
    return progress.schedule.settled or progress.is_absorbed


def resume(model: Model, run_id: str, shard: int, stored: Snapshot | None) -> SteadyRun:
    """As `SteadyRun`, from a snapshot of any engine. An untrusted interval is checked again."""
    engine = stored.numbers["engine"] if stored else ENGINE_VERSION
    run = (_Engine1Run if engine == 1 else SteadyRun)(model, run_id, shard, stored)
    if isinstance(run, _Engine1Run) and not run.can_continue():
        return SteadyRun(model, run_id, shard)
    if engine < OLDEST_TRUSTED_ENGINE and _had_interval(run.progress):
        run.progress.schedule.phase = Phase.CHECKING
    return run


def stands(run: SteadyRun, stored: Snapshot) -> bool:
    """Whether an earlier engine's finished run is used as it is, now that `run` has ended."""
    old, checked = Progress.restore(stored), run.progress
    if old.schedule.steps != checked.schedule.steps:
        return False
    if not (_had_interval(old) and checked.schedule.settled):
        return _had_interval(old) == checked.schedule.settled
    judges = Judges([run.judge])
    before, after = (judges.estimate([[progress]]).error for progress in (old, checked))
    return bool(np.all(after <= _TOLERATED_GROWTH * before))
