"""A study's simulations: one for each distinct process, cut into independent shards."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from mesokin import limits
from mesokin.analyses.request import Wish
from mesokin.analyses.steady_state import why_not_simulated
from mesokin.errors import StudyError, quoted
from mesokin.estimate.cost import estimate_cost
from mesokin.estimate.forecast import Cost, forecast_for
from mesokin.estimate.goals import LEAST_CONTROLLED, Goal
from mesokin.estimate.run import block_size
from mesokin.network import Floats, Model
from mesokin.network.model import ModelRecord
from mesokin.pipeline.planning.volume import check_volume
from mesokin.store.headers import TaskRecord
from mesokin.study.points import HISTOGRAMS, TRAJECTORIES, Point, Sweep, describe, goal_record
from mesokin.theory.contract import Question
from mesokin.theory.methods import theory_effort

if TYPE_CHECKING:
    from mesokin.load import Study

_MOST_SHARDS, _LANES = 256, 16


@dataclass(frozen=True, eq=False)
class Task:
    """One shard of a simulation."""

    run: str
    content: str
    model: Model
    times: Floats | None
    goal: Goal
    """Of all shards together."""
    shard: int
    shards: int
    max_states: int
    wishes: dict[str, Wish] = field(default_factory=dict)
    """By kind, the extras that follow its run."""

    @property
    def name(self) -> str:
        return f"{self.run}-{self.shard}"

    @property
    def own_goal(self) -> Goal:
        return self.goal.share(self.shard, self.shards)

    def to_json(self, model: ModelRecord | None = None) -> TaskRecord:
        return TaskRecord(
            run=self.run,
            content=self.content,
            model=model or self.model.to_json(),
            times=None if self.times is None else self.times.tolist(),
            goal=goal_record(self.goal),
            shard=self.shard,
            shards=self.shards,
            max_states=self.max_states,
            wishes=dict(self.wishes),
        )

    @classmethod
    def from_json(cls, record: TaskRecord) -> "Task":
        return cls(
            run=record["run"],
            content=record["content"],
            model=Model.from_json(record["model"]),
            times=None if record["times"] is None else np.array(record["times"]),
            goal=Goal(**record["goal"]),
            shard=record["shard"],
            shards=record["shards"],
            max_states=record["max_states"],
            wishes={k: Wish(tuple(rows), n) for k, (rows, n) in record.get("wishes", {}).items()},
        )


@dataclass(eq=False)
class Simulation:
    sweep: Sweep
    point: Point
    """The first of the points that it serves."""
    goal: Goal
    cost: Cost
    shards: int = 1
    not_simulated: str = ""
    """Why it has no shards, if so."""
    wishes: dict[str, Wish] = field(default_factory=dict)

    @property
    def label(self) -> str:
        place = {axis: self.point.labels[axis] for axis in self.sweep.axes}
        return quoted(self.sweep.name)[1:-1] + describe(place)

    def tasks(self) -> list[Task]:
        point, sweep = self.point, self.sweep
        common = (point.run, point.content, point.model, sweep.times, self.goal)
        shared = {kind: wish for kind, wish in self.wishes.items() if kind != TRAJECTORIES}
        return [
            Task(*common, shard, self.shards, sweep.max_states, shared if shard else self.wishes)
            for shard in range(self.shards)
        ]

    def extra_seconds(self, kind: str) -> float:
        """For one task."""
        if kind == TRAJECTORIES:
            replicas = max(self.wishes[kind].replicas, _LANES)
            return 0.02 + self.cost.seconds * replicas / max(self.goal.likely_replicas, _LANES)
        return 0.1 + self.cost.seconds / self.shards

    def needs(self) -> tuple[float, float]:
        """Seconds for the theory, and megabytes for a job."""
        model, times = self.point.model, self.sweep.times
        theory = theory_effort(Question(model, times, self.sweep.max_states))
        seconds = 0.01 + theory.seconds
        megabytes = 500 + 0.02 * model.n_species + 1e-3 * model.n_reactions + theory.megabytes
        megabytes += 400 * bool(self.wishes)
        if times is not None:
            return seconds + 0.3, megabytes + 6e-4 * model.n_observed * len(times)
        return seconds, megabytes


def _check_simulable(sweep: Sweep, point: Point) -> None:
    if not point.model.has_rates:
        from mesokin.study.pathways import least_k1

        least = least_k1(
            [(p.model.enzyme_steps, float(p.omega)) for p in sweep.points],
            bool(sweep.units),
        )
        value, _, unit = least.partition(" ")
        ends = f"{least}, {float(value) * 100:.4g} {unit}".strip()
        raise StudyError(
            "k1: a simulation needs the binding rate k1, "
            f"and the least value that works is {least}. "
            "If you do not know it, sweep it: put  k1: "
            f"{{log: [{ends}], points: 3}}  under `grid`. "
            "`mesokin predict` works without it, and gives the range over every k1"
        )
    if float(point.labels["N"] or 0) > limits.SIMULATED_STEPS:
        raise StudyError(
            f"N: at most {limits.SIMULATED_STEPS:,} steps can be simulated: lower it, "
            "or use `mesokin predict`"
        )


def _shards(simulation: Simulation, shard_seconds: float) -> int:
    cost, goal = simulation.cost, simulation.goal
    if simulation.not_simulated:
        return 0
    if goal.replicas:
        # A small network's shard should have replicas enough for vectors and for controls.
        has_controls = block_size(simulation.point.model.n_species) >= LEAST_CONTROLLED
        most: float = goal.likely_replicas // (LEAST_CONTROLLED if has_controls else 2)
    else:
        # Each shard repeats the burn-in, so a point that is mostly burn-in stays whole.
        most = cost.events // max(2 * cost.least_events, 1)
    wanted = math.ceil(min(cost.seconds / shard_seconds, _MOST_SHARDS))
    return int(max(1, min(wanted, most)))


def _wishes(sweep: Sweep, point: Point, known: Simulation | None) -> dict[str, Wish]:
    """With those of the other sweeps that have this process."""
    wishes = dict(known.wishes) if known else {}
    for kind in sweep.extras:
        wish = Wish(tuple(sweep.reported(point)), sweep.trajectories * (kind != HISTOGRAMS))
        wishes[kind] = wish.joined(wishes.get(kind, wish))
    return wishes


def simulations(study: "Study") -> dict[str, Simulation]:
    """By run. Raises a StudyError for any point that cannot be simulated."""
    found: dict[str, Simulation] = {}
    for sweep in study.sweeps:
        for point in sweep.points:
            known = found.get(point.run)
            goal = known.goal.strictest(sweep.goal) if known else sweep.goal
            simulation = Simulation(sweep, point, goal, Cost(0, 0, 0, 0))
            simulation.wishes = _wishes(sweep, point, known)
            try:
                _check_simulable(sweep, point)
                simulation.cost = estimate_cost(point.model, sweep.times, goal)
                simulation.not_simulated = why_not_simulated(point.model, goal, simulation.cost)
                if forecast_for(point.model).has_own_scale or not simulation.not_simulated:
                    rebuild = study.recipes[sweep.name, point.id].at_volume
                    check_volume(sweep, point, goal, simulation.cost, rebuild)
            except StudyError as error:
                raise StudyError(f"{study.origin}: sweeps.{simulation.label}: {error}") from None
            simulation.shards = _shards(simulation, study.settings.jobs.shard_seconds)
            found[point.run] = simulation
    return found
