"""A steady-state run: burn-in, then sampling until the goal or the budget is reached.

The run is judged at a ladder of lengths that depends on neither the goal nor the clock. So it
gives the same numbers however it is interrupted, and a tighter goal just climbs further.

    STARTING -> SAMPLING -> CHECKING -> SETTLED

A run goes back to sampling from a check that fails or finds it short of its goal.

Runs of alike points take their steps together, and each ends as it would alone.
"""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from copy import deepcopy
from dataclasses import replace
from functools import partial
from itertools import compress

import numpy as np

from mesokin.estimate.goals import Goal
from mesokin.estimate.run import Snapshot, call_length
from mesokin.estimate.steady import allowance, scouts
from mesokin.estimate.steady.checkpoint import Phase, Progress, Stay, mode_of, with_mode
from mesokin.estimate.steady.judge import Judges, judges_of
from mesokin.estimate.steady.mode_run import ModeShard
from mesokin.estimate.steady.noise_check import NoiseCheck
from mesokin.estimate.steady.points import side_by_side
from mesokin.estimate.steady.shard import Shard
from mesokin.estimate.steady.starts import far_starts, near_starts
from mesokin.estimate.thresholds import steady as thresholds
from mesokin.network import Floats, Model
from mesokin.network.batch import alike
from mesokin.ssa import Ensemble
from mesokin.theory.steady_state import Regime

Runs = Sequence[Shard]
"""Their judges have one `likeness`, and they have as many replicas."""


def _judges(runs: Runs) -> Judges:
    return Judges([run.judge for run in runs])


def _progress(runs: Runs) -> list[Progress]:
    return [run.progress for run in runs]


def _in(runs: Runs, *phases: Phase) -> Runs:
    return [run for run in runs if run.progress.schedule.phase in phases]


def grouped(runs: Runs, key: Callable[[Shard], Hashable]) -> Iterator[Runs]:
    return ([runs[place] for place in group.tolist()] for group in alike(map(key, runs)))


def _sample(runs: Runs, goal: Goal) -> None:
    """One kernel call each, and the test of the burn-in where it is due."""
    judges, steps = _judges(runs), [run.next_steps(goal) for run in runs]
    each, fired = zip(*(run.sample(own) for run, own in zip(runs, steps, strict=True)), strict=True)
    sums = side_by_side(each)
    is_undefined, sums = judges.first.undefined(sums), judges.condense(sums)
    for point, run in enumerate(runs):
        run.add(steps[point], fired[point], sums[:, point], is_undefined[:, point])
    if due := [run for run in runs if run.awaits_verdict(goal)]:
        for run, verdict in zip(due, _judges(due).burn_in(_progress(due)), strict=True):
            run.take_verdict(*verdict)


def _send_scouts(runs: Runs) -> None:
    usual = [run.judge.usual_states(run.progress) for run in runs]
    counts, events = np.array([run.ensemble.counts for run in runs]), [run.events for run in runs]
    each = far_starts(_judges(runs).points, counts, usual, events)
    for run, starts in zip(runs, each, strict=True):
        run.send_scouts(starts)


def _sample_scouts(runs: Runs, steps: Sequence[int], ensembles: Iterable[Ensemble]) -> Floats:
    each = []
    for run, ensemble, own_steps in zip(runs, ensembles, steps, strict=True):
        sums, fired = run.kernel.sample(ensemble, own_steps)
        run.progress.schedule.events += fired
        run.progress.schedule.scout_steps += own_steps
        each.append(sums)
    return _judges(runs).condense(side_by_side(each))


def _move_scouts(runs: Runs, steps: Sequence[int]) -> None:
    out = [run.progress.scouts for run in runs if run.progress.scouts]
    usual = [run.judge.usual_states(run.progress) for run in runs]
    late = thresholds.RETURN_TIME * np.array([run.state.relaxation_time for run in runs])
    scouts.advance(out, partial(_sample_scouts, runs, steps), np.array(steps), usual, late)


def _scout(runs: Runs, goal: Goal) -> Runs:
    """For about as many jumps as one long call has. Returns those whose scouts have more to do."""
    if new := [run for run in runs if run.progress.scouts is None]:
        _send_scouts(new)
    taken = 0
    while calls := {run: call for run in runs if (call := run.next_scouting(goal))[-1]}:
        runs = [*calls]
        if taken >= call_length(runs[0].model.n_species):
            return runs
        for group in grouped(runs, lambda run: calls[run][:-1]):
            _move_scouts(group, [calls[run][-1] for run in group])
        taken += max(call[-1] for call in calls.values())
    return []


def _check(runs: Runs, goal: Goal) -> None:
    """The scouts go on. Once they agree, the noise check and the allowance follow."""
    waiting = set(_scout([run for run in runs if run.needs_scouts()], goal))
    runs = [run for run in runs if run not in waiting]
    for run in runs:
        run.progress.schedule.phase = Phase.SAMPLING
    runs = [run for run in runs if not run.needs_scouts() or run.judge.scouts_agree(run.progress)]
    if not runs:
        return
    if unchecked := [run for run in runs if run.needs_noise_check()]:
        check = NoiseCheck(unchecked[0].model)
        for run in unchecked:
            start = (run.ensemble.counts, *run.stream, run.events)
            run.progress.noise = check.measure(run.kernel, run.model, *start)
    # The allowance is costly, so it is computed only at a length at which a run may end.
    may_stop = _judges(runs).may_stop(_progress(runs), goal, with_allowance=False)
    ending = list(compress(runs, may_stop | [run.has_to_end(goal) for run in runs]))
    for group in grouped(ending, lambda run: run.judge.is_by_outcomes(run.progress)):
        sizes = allowance.of_means(_judges(group), _progress(group))
        for run, own in zip(group, sizes.T, strict=True):
            run.progress.allowance, run.progress.schedule.phase = own.copy(), Phase.SETTLED


def reached(runs: Runs, goal: Goal) -> set[Shard]:
    """Those that need go no further."""
    found = {run for run in runs if run.judge.is_hopeless}
    if settled := [run for run in _in(runs, Phase.SETTLED) if run not in found]:
        found.update(compress(settled, _judges(settled).may_stop(_progress(settled), goal)))
    return found


def step(runs: Runs, goal: Goal) -> None:
    """A short one, of runs that can go on and are short of the goal."""
    checking, sampling = _in(runs, Phase.CHECKING), _in(runs, Phase.SAMPLING, Phase.SETTLED)
    # A run that is not staggered samples at once.
    sampling = [*sampling, *(run for run in _in(runs, Phase.STARTING) if not run.stagger(goal))]
    if sampling:
        _sample(sampling, goal)
    if checking:
        _check(checking, goal)


class SteadyRun(Shard):
    """One that goes alone. A `stored` run of an earlier engine goes through `old_engines`.

    If its replicas could leave their first mode, it also has some that are kept there. They are the
    same ones until the first leaves, or until they settle and scouts could vouch for the long run.
    """

    def __init__(
        self, model: Model, run_id: str, shard: int, stored: Snapshot | None = None
    ) -> None:
        judges = Judges(judges_of([model]))
        start = stored or near_starts(judges.points)[0]
        super().__init__(judges.first, (run_id, shard), start)
        mode = mode_of(stored) if stored else (start, Stay())
        self.mode = ModeShard(self, *mode) if mode and self.judge.has_mode else None

    def snapshot(self) -> Snapshot:
        own, mode = super().snapshot(), self.mode
        return with_mode(own, mode.snapshot(), mode.stay) if mode else own

    def reached(self, goal: Goal) -> bool:
        return bool(reached([self], goal)) and (self.mode is None or self.mode.is_done(goal))

    def _goal_of(self, mode: ModeShard, goal: Goal) -> Goal:
        """Once they have parted, the long run keeps half of the events that were left."""
        left, spent = goal.max_events - self.events, self.progress.schedule.events_for_mode
        if not mode.stay.is_shared:
            left = min(left, (goal.max_events - (mode.events - spent)) / 2 - spent)
        return replace(goal, max_events=mode.events + left)

    def _is_turn_of(self, mode: ModeShard, goal: Goal) -> bool:
        if not mode.can_go_on(self._goal_of(mode, goal)):
            return False
        if not mode.is_done(goal):
            return True
        if mode.stay.is_shared:
            return self.can_go_on(goal)
        # Each further event shows that the mode lasts longer.
        return not mode.stay.exits and mode.events < thresholds.LIFETIME_SHARE * self.events

    def _step_in(self, mode: ModeShard, goal: Goal) -> None:
        before, stay = mode.events, mode.stay
        step([mode], self._goal_of(mode, goal))
        # After an exit the long run takes this step again, and restarts nobody.
        stay.is_shared &= not stay.all_exits
        if not stay.is_shared:
            self.progress.schedule.events += mode.events - before
            self.progress.schedule.events_for_mode += mode.events - before
            return
        self.progress = deepcopy(mode.progress)
        if self.state.regime == Regime.FRAGILE:  # Its long run settles only after the extinction.
            self.progress.schedule.phase, self.progress.scouts = Phase.SAMPLING, None
            self.progress.schedule.scout_steps, self.progress.noise = 0, None
        else:
            stay.is_shared = self.progress.schedule.phase != Phase.CHECKING

    def advance(self, goal: Goal) -> bool:
        """Take one short step. False if the run is over, and nothing was done."""
        if self.mode and self._is_turn_of(self.mode, goal):
            self._step_in(self.mode, goal)
            return True
        if not self.can_go_on(goal) or reached([self], goal):
            return False
        step([self], goal)
        return True
