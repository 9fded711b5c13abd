"""A study's simulations: one for each distinct process, cut into independent shards."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from mesokin import limits
from mesokin.analyses.choice import extra_of, extras_of, main_of
from mesokin.analyses.contract import Main
from mesokin.analyses.request import Request
from mesokin.analyses.task import Task
from mesokin.errors import StudyError, quoted
from mesokin.estimate.forecast import forecast_for
from mesokin.estimate.goals import Cost, Goal
from mesokin.load import Study
from mesokin.pipeline.planning.volume import check_volume, is_meant
from mesokin.study.points import Point, Sweep, describe
from mesokin.theory.contract import Question
from mesokin.theory.methods import theory_effort

_MOST_SHARDS = 256
_SECONDS_TO_STORE = 4e-4


def _label(sweep: Sweep, point: Point) -> str:
    return quoted(sweep.name)[1:-1] + describe({axis: point.labels[axis] for axis in sweep.axes})


@dataclass(eq=False)
class Simulation:
    sweep: Sweep
    point: Point
    """One of the points that it serves."""
    analysis: Main
    goal: Goal
    cost: Cost
    shards: int = 0
    not_simulated: str = ""
    """Why it has no shards, if so."""
    requests: dict[str, Request] = field(default_factory=dict)
    """By name, the extra analyses of all the sweeps that it serves."""

    @property
    def label(self) -> str:
        return _label(self.sweep, self.point)

    def tasks(self) -> list[Task]:
        point, sweep = self.point, self.sweep
        names = (point.run, point.content, point.streams or point.content)
        common = (*names, point.model, sweep.times, self.goal)
        sharded = {k: v for k, v in self.requests.items() if extra_of(k, sweep.times).is_sharded}
        return [
            Task(*common, shard, self.shards, sweep.max_states, sharded if shard else self.requests)
            for shard in range(self.shards)
        ]

    def extra_seconds(self, name: str) -> float:
        """For one task."""
        extra = extra_of(name, self.sweep.times)
        return extra.seconds(self.requests[name], self.goal, self.cost, self.shards)

    def needs(self) -> tuple[float, float]:
        """Seconds for the theory, the pooling and the storing, and megabytes for a job."""
        model = self.point.model
        theory = theory_effort(Question(model, self.sweep.times, self.sweep.max_states))
        overhead = self.analysis.overhead(model)
        megabytes = 500 + 0.02 * model.n_species + 1e-3 * model.n_reactions
        megabytes += theory.megabytes + overhead.megabytes + 400 * bool(self.requests)
        return _SECONDS_TO_STORE + theory.seconds + overhead.seconds, megabytes


def _check_simulable(point: Point) -> None:
    if float(point.labels["N"] or 0) > limits.SIMULATED_STEPS:
        raise StudyError(
            f"N: at most {limits.SIMULATED_STEPS:,} steps can be simulated: lower it, "
            "or use `mesokin predict`"
        )


def _costs(sweep: Sweep, main: Main) -> Sequence[Cost | None]:
    """For the sweep's own goal. None if a point is refused, which is then found in its turn."""
    try:
        for point in sweep.points:
            _check_simulable(point)
        return main.costs([point.model for point in sweep.points], sweep.goal)
    except StudyError:
        return [None] * len(sweep.points)


def _simulation(
    study: Study, sweep: Sweep, point: Point, main: Main, goal: Goal, cost: Cost | None
) -> Simulation:
    model = point.model
    if cost is None or goal != sweep.goal:
        _check_simulable(point)
        cost = main.cost(model, goal)
    why_not = main.why_not_simulated(model, goal, cost)
    recipe = study.recipes[sweep.name, point.id]
    # Theory may answer where no run can, and such a point then costs no more than was asked.
    is_left_to_theory = is_meant(sweep, cost, recipe) and (
        why_not or goal.max_events < Goal.max_events
    )
    if not is_left_to_theory and (not why_not or forecast_for(model).has_own_scale):
        check_volume(sweep, point, goal, cost, recipe)
    if why_not:
        return Simulation(sweep, point, main, goal, cost, not_simulated=why_not)
    # A point's shards, and so its numbers, must not depend on its batch.
    wanted = math.ceil(min(cost.seconds_alone / study.settings.jobs.shard_seconds, _MOST_SHARDS))
    shards = int(max(1, min(wanted, main.most_shards(model, goal, cost))))
    return Simulation(sweep, point, main, goal, cost, shards)


def simulations(study: Study) -> dict[str, Simulation]:
    """By run. Raises a StudyError for any point that cannot be simulated.

    Points that are one process share a simulation, which gives all that any of them asks for.
    """
    found: dict[str, Simulation] = {}
    for sweep in study.sweeps:
        main, extras = main_of(sweep.times), extras_of(sweep)
        for point, cost in zip(sweep.points, _costs(sweep, main), strict=True):
            known = found.get(point.run)
            goal = known.goal.strictest(sweep.goal) if known else sweep.goal
            try:
                simulation = found[point.run] = _simulation(study, sweep, point, main, goal, cost)
            except StudyError as error:
                place = f"{study.origin}: sweeps.{_label(sweep, point)}"
                raise StudyError(f"{place}: {error}") from None
            requests = simulation.requests = known.requests if known else {}
            for extra in extras:
                request = extra.request(sweep, point)
                requests[extra.name] = request.joined(requests.get(extra.name, request))
    return found
