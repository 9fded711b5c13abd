"""Simulating a sweep in this process, with no files."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

from mesokin.estimate.run import Result, Snapshot, Status
from mesokin.pipeline import failures, sampling
from mesokin.pipeline.planning.tasks import Simulation
from mesokin.study.points import Point, Sweep
from mesokin.theory.contract import Theory
from mesokin.theory.methods import theories_of

_MOST_POINTS, _MOST_COUNTS = 256, 2**22
"""Of the points whose runs are in memory together."""
_LEAST_ROWS = 1024
"""The numbers that a run keeps for each species, whatever its output times."""


def _results(sweep: Sweep, simulations: Sequence[Simulation]) -> list[Result | str]:
    """Each one's result, or the note of the shard that failed."""
    tasks = [simulation.tasks() for simulation in simulations]
    every = [task for own in tasks for task in own]
    short = {every[place]: run for place, run in sampling.finish_short(every)}
    found: list[Result | str] = [
        Result(Status.NOT_SIMULATED, note=simulation.not_simulated) for simulation in simulations
    ]
    shards: dict[int, list[Snapshot]] = {}
    for place, own in enumerate(tasks):
        for task in own:
            try:
                shards.setdefault(place, []).append(sampling.finish(task, short.get(task)))
            except Exception as error:
                if failures.is_fatal(error):
                    raise
                found[place] = failures.failure_note(task.name, error)
                del shards[place]
                break
    # A run that also serves a stricter sweep is judged by this one's goal.
    firsts = {place: tasks[place][0] for place in shards}
    firsts |= {p: replace(t, goal=sweep.goal) for p, t in firsts.items() if t.goal != sweep.goal}
    pooled = sampling.pool_each([(firsts[place], own) for place, own in shards.items()])
    for (place, task), result in zip(firsts.items(), pooled, strict=True):
        found[place] = (
            failures.failure_note(task.name, result) if isinstance(result, Exception) else result
        )
    return found


def _outcomes(
    sweep: Sweep, points: Sequence[Point], planned: Mapping[str, Simulation]
) -> Iterator[tuple[Theory, Result]]:
    results = _results(sweep, [planned[point.run] for point in points])
    models = [p.model for p, r in zip(points, results, strict=True) if isinstance(r, Result)]
    solve = partial(theories_of, times=sweep.times, max_states=sweep.max_states)
    theories = iter(sampling.each_or_error(solve, models))
    for point, result in zip(points, results, strict=True):
        if isinstance(result, str):
            yield failures.failed(result)
        elif isinstance(theory := next(theories), Exception):
            yield failures.failed(failures.failure_note(f"{point.run}-0", theory))
        else:
            yield theory, result


def outcomes(sweep: Sweep, planned: Mapping[str, Simulation]) -> Iterator[tuple[Theory, Result]]:
    """For each of its points. One that fails stops no other."""
    species = max(point.model.n_species for point in sweep.points)
    size = min(
        _MOST_COUNTS // (max(species, 1) * max(sweep.n_times, _LEAST_ROWS)) + 1, _MOST_POINTS
    )
    for start in range(0, len(sweep.points), size):
        yield from _outcomes(sweep, sweep.points[start : start + size], planned)
