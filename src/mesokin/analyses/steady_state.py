"""The means in the long run. `estimate/steady` has the method."""

import heapq
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from mesokin.analyses.contract import Main, MainRun
from mesokin.analyses.task import Task
from mesokin.errors import StudyError
from mesokin.estimate.goals import Cost, Goal
from mesokin.estimate.run import Result, Snapshot
from mesokin.network import Model
from mesokin.study.points import STEADY_STATE, Point, Sweep
from mesokin.theory.contract import Effort

_SHORT_SECONDS = 10
"""A run that is this short is made even where theory has the answer."""
_MARGIN = 1.2
"""A run is left out only if its estimate passes the budget by this factor."""
_MOST_SPECIES_SOLVED = 200
"""Planning waits for no theory of a larger model."""
_SECONDS_TO_CHECK, _SECONDS_A_SCOUTED_SPECIES, _MOST_SCOUTED = 0.002, 0.0015, 100


def _is_negligible(model: Model, share: float) -> bool:
    """Whether theory, with its error, puts every correction under this share of the mean."""
    from mesokin.theory.methods import theory_of

    if model.n_species > _MOST_SPECIES_SOLVED:
        return False
    levels = theory_of(model, None).levels
    for name in ("ios", "emre"):
        if f"{name}_error" in levels:
            bound = np.abs(levels[name] - levels["re"]) + levels[f"{name}_error"]
            return bool(np.all(bound <= share * np.abs(levels["re"])))
    return False


class SteadyState(Main):
    title, how_to_ask = "steady state", "remove `times`"
    draws_pathways = draws_distributions = True

    def goal(self, precision: Goal, replicas: int | str | None) -> Goal:
        if replicas:
            raise StudyError("belongs to a time course: add `times`, or remove it")
        return precision.as_meant()

    def cost(self, model: Model, goal: Goal) -> Cost:
        return self.costs([model], goal)[0]

    def costs(self, models: Sequence[Model], goal: Goal) -> list[Cost]:
        from mesokin.estimate.forecast import steady_costs

        return steady_costs(models, goal)

    def overhead(self, model: Model) -> Effort:
        """The checks and the pooling, in a batch. Each species adds starts for scouts."""
        scouted = 0 if model.has_one_mode else min(model.n_species, _MOST_SCOUTED)
        return Effort(_SECONDS_TO_CHECK + _SECONDS_A_SCOUTED_SPECIES * scouted)

    def why_not_simulated(self, model: Model, goal: Goal, cost: Cost) -> str:
        """Only the default precision and budget leave a point out."""
        if not goal.negligible:
            return ""
        seconds = 1e-9 * cost.least_events * cost.nanoseconds
        if seconds > _SHORT_SECONDS and _is_negligible(model, goal.negligible):
            why = f"theory puts the correction under {100 * goal.negligible:g}%"
        elif cost.least_events > _MARGIN * goal.max_events:
            why = "a run cannot settle within the default budget"
        else:
            return ""
        hours, events = (float(f"{number:.2g}") for number in (seconds / 3600, cost.least_events))
        budget = float(f"{min(max(3 * events, 3e10), 1e18):.0g}")
        setting = f"precision: {{max_events: {budget:.0e}, floor: {goal.negligible:g}}}"
        return (
            f"Not simulated: {why}. The shortest run would take about {events:.2g} events, or "
            f"{hours:g} core-hours: ask for it with `{setting}`."
        )

    def most_shards(self, model: Model, goal: Goal, cost: Cost) -> float:
        """Each shard repeats the burn-in, so a point that is mostly burn-in stays whole."""
        return cost.events // max(2 * cost.least_events, 1)

    def start(self, task: Task, stored: Snapshot | None) -> MainRun:
        from mesokin.estimate.old_engines.steady import resume

        return resume(task.model, task.streams, task.shard, stored)

    def finish_short(self, tasks: Sequence[Task]) -> Iterator[tuple[int, Snapshot | MainRun]]:
        if len(tasks) < 2:
            return iter(())  # A lone run has checkpoints from its first step.
        from mesokin.estimate.steady.short_runs import finish

        streams = [(task.streams, task.shard) for task in tasks]
        return finish([task.model for task in tasks], streams, tasks[0].own_goal)

    def confirms(self, run: Any, stored: Snapshot) -> bool:
        from mesokin.estimate.old_engines.steady import stands

        return stands(run, stored)

    def pool(self, model: Model, shards: Sequence[Snapshot], goal: Goal) -> Result:
        return self.pool_each([model], [shards], goal)[0]

    def pool_each(
        self, models: Sequence[Model], shards: Sequence[Sequence[Snapshot]], goal: Goal
    ) -> list[Result]:
        from mesokin.estimate.steady.pooling import pool_each

        return pool_each(models, shards, goal)

    def figures(self, sweep: Sweep, cost_of: Callable[[Point], Cost]) -> dict[str, str]:
        """Judged on the sweep's few smallest points, since a figure's name is needed in advance."""
        from mesokin.theory.master_equation import is_likely_to_fit

        smallest = heapq.nsmallest(
            4, sweep.points, key=lambda point: (len(point.names), cost_of(point).largest_count)
        )
        fits = any(is_likely_to_fit(point.model, sweep.max_states) for point in smallest)
        return {"distribution": "distribution"} if fits else {}


BY_KIND = {STEADY_STATE: SteadyState}
