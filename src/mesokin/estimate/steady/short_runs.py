"""New steady-state runs of many points, taken to their goal together.

Each takes the steps that `SteadyRun` would, and ends in the same snapshot. One that turns out long
or runs out of budget goes on alone, so the clock changes no number.
"""

import time
from collections.abc import Iterator, Sequence

from mesokin.estimate.goals import Goal
from mesokin.estimate.run import Snapshot
from mesokin.estimate.steady import sampler
from mesokin.estimate.steady.checkpoint import Phase
from mesokin.estimate.steady.judge import Judges, judges_of
from mesokin.estimate.steady.points import in_batches
from mesokin.estimate.steady.sampler import SteadyRun
from mesokin.estimate.steady.shard import Shard
from mesokin.estimate.steady.starts import near_starts
from mesokin.network import Model
from mesokin.network.batch import alike

_MOST_EVENTS = 1e8
"""Past these, a run's own overhead is a small part of its cost."""
_LEAST_SECONDS, _SECONDS_A_RUN = 2, 0.05
"""For runs that go together, which have no checkpoints."""


def _finish(runs: sampler.Runs, goal: Goal) -> Iterator[tuple[Shard, Snapshot | SteadyRun]]:
    runs[0].kernel.prepare([run.kernel for run in runs])
    deadline = time.monotonic() + _LEAST_SECONDS + _SECONDS_A_RUN * len(runs)
    while runs:
        done, has_time, going = sampler.reached(runs, goal), time.monotonic() < deadline, []
        for run in runs:
            if run in done:
                yield run, run.snapshot()
            elif has_time and run.events < _MOST_EVENTS and run.can_go_on(goal):
                going.append(run)
            else:
                yield run, SteadyRun(run.model, *run.stream, run.snapshot())
        # The checks cost least for each when many runs come to them at once.
        sampling = [run for run in going if run.progress.schedule.phase != Phase.CHECKING]
        sampler.step(sampling or going, goal)
        runs = going


def finish(
    models: Sequence[Model], streams: Sequence[tuple[str, int]], goal: Goal
) -> Iterator[tuple[int, Snapshot | SteadyRun]]:
    """By place: the last snapshot of a run that has reached the goal, or else the run so far."""
    for places in (each for each in in_batches(models) if len(each) > 1):
        judges = judges_of([models[place] for place in places])
        for group in alike((judge.likeness, judge.has_mode) for judge in judges):
            if judges[group[0]].has_mode:  # Its replicas are looked at after each short call.
                continue
            own = Judges([judges[point] for point in group])
            starts = zip(own.each, places[group].tolist(), near_starts(own.points), strict=True)
            runs = {Shard(judge, streams[place], start): place for judge, place, start in starts}
            for together in sampler.grouped([*runs], lambda run: run.ensemble.replicas()):
                yield from ((runs[run], end) for run, end in _finish(together, goal))
