"""A point of a sweep, and the names that follow from its content."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import compress
from typing import NamedTuple, TypedDict, TypeVar, cast

import numpy as np

from mesokin.errors import quoted
from mesokin.estimate import ENGINE_VERSION
from mesokin.estimate.goals import Goal
from mesokin.network import Floats, Model
from mesokin.network.model import ModelRecord

Item = TypeVar("Item")
Labels = dict[str, float | str | None]
"""A point's columns in a table."""

CASE = "case"
HISTOGRAMS, TRAJECTORIES = EXTRAS = ("histograms", "trajectories")
"""What a sweep may ask for beyond its table."""


class RowUnits(NamedTuple):
    """What a table says of a model's rows, beside their values. Each list has one entry a row."""

    names: Sequence[str]
    """Of the units."""
    molecules: Sequence[float | None]
    """In one of its unit, if the row is a count."""
    compartments: Sequence[str] = ()
    """What its critical volume is told for, if the model has several."""
    shares: Sequence[float] = ()
    """Of `volume`, that each of those makes up."""


PointRecord = tuple[
    str, str, ModelRecord, Labels, Sequence[str] | None, float | list[float], Sequence[str],
    RowUnits | None,
]  # fmt: skip
"""A point's fields in order, without the names that a large sweep would repeat."""


class GoalRecord(TypedDict):
    """The fields of a `Goal`."""

    relative: float
    floor: float
    confidence: float
    max_events: float
    replicas: int
    negligible: float
    is_open: bool


class DesignRecord(TypedDict):
    """The fields of a `Sweep` that have defaults."""

    of_cases: Mapping[str, str]
    sampled: Mapping[str, str]
    shows_start: bool
    observe: list[str] | None
    histograms: bool
    trajectories: int


class SweepRecord(TypedDict):
    """A `Sweep` in JSON."""

    name: str
    points: list[PointRecord]
    axes: list[str]
    goal: GoalRecord
    times: list[float] | None
    time_scale: float
    units: dict[str, str]
    max_states: int
    design: DesignRecord


def goal_record(goal: Goal) -> GoalRecord:
    return cast(GoalRecord, vars(goal))


def digest(*parts: object) -> str:
    """128 bits that depend on the values alone, on any machine."""
    hasher = hashlib.sha256()
    for part in parts:
        is_array = isinstance(part, np.ndarray)
        data = np.asarray(part, "<f8").tobytes() if is_array else repr(part).encode()
        hasher.update(len(data).to_bytes(8, "little") + data)
    return hasher.hexdigest()[:32]


def content_id(model: Model, times: Floats | None, seed: int) -> str:
    """Of the stochastic process and the seed. It keys the random streams."""
    values = model.identity()
    return digest(seed, times, *(np.asarray(v) if isinstance(v, float) else v for v in values))


def run_stem(content: str, engine: int) -> str:
    """The name of the run that this version of the engine makes for a process."""
    return f"{content[:20]}-e{engine}"


def engine_of(run: str) -> int:
    return int(run.rpartition("-e")[2])


def shard_names(content: str, shard: int) -> dict[int, str]:
    """By engine, newest first, the name that each gives one shard of a process."""
    return {e: f"{run_stem(content, e)}-{shard}" for e in range(ENGINE_VERSION, 0, -1)}


def spread_over(items: Sequence[Item], most: int = 6) -> list[Item]:
    """A few for a figure, from the first to the last."""
    places = np.linspace(0, len(items) - 1, min(len(items), most)).round()
    return [items[int(place)] for place in places]


def describe(labels: Mapping[str, object]) -> str:
    """A point's place in its grid, for a message."""
    parts = [
        f"{key} = {v:.6g}" if isinstance(v, float) else f"{key} = {quoted(v)}"
        for key, v in labels.items()
        if v is not None
    ]
    return f" (at {', '.join(parts)})" if parts else ""


@dataclass(frozen=True, eq=False)
class Point:
    id: str
    content: str
    """Shared by all points that are the same process in molecule counts."""
    model: Model
    labels: Labels
    species: Sequence[str] | None
    """The names of the observed species; None for A0, A1, ..."""
    omega: float | Floats
    """A run's value for 1 in the table, for all rows or for each: of a species, in molecules."""
    enzymes: Sequence[str] = ()
    """The names of a pathway's enzymes, if it is small enough to be drawn."""
    units: RowUnits | None = None
    """None for a pathway, whose rows are all in the sweep's unit."""

    def run_of(self, engine: int) -> str:
        return run_stem(self.content, engine)

    @property
    def run(self) -> str:
        return self.run_of(ENGINE_VERSION)

    @property
    def names(self) -> Sequence[str]:
        if self.species is None:
            return [f"A{index}" for index in range(len(self.model.observed))]
        return self.species

    def to_json(self) -> PointRecord:
        omega = np.asarray(self.omega).tolist()
        model = self.model.to_json()
        rows = self.species, omega, self.enzymes, self.units
        return self.id, self.content, model, self.labels, *rows

    @classmethod
    def from_json(cls, record: PointRecord) -> "Point":
        # An earlier release's ends before the units.
        point_id, process, model, labels, species, omega, enzymes, units = (*record, None)[:8]
        built, rows = Model.from_json(model), RowUnits(*units) if units else None
        return cls(point_id, process, built, labels, species, np.asarray(omega), enzymes, rows)


@dataclass(eq=False)
class Sweep:
    name: str
    points: list[Point]
    axes: list[str]
    """The columns that tell the points apart: the case, the grid's and the sample's."""
    goal: Goal
    times: Floats | None
    """In the models' own unit of time."""
    time_scale: float
    """The table's unit of time in the models'."""
    units: dict[str, str]
    """By column, and for `conc`. Empty for bare numbers."""
    max_states: int
    of_cases: Mapping[str, str] = field(default_factory=dict)
    """The columns that the cases set, each with its type."""
    sampled: Mapping[str, str] = field(default_factory=dict)
    """The sample's columns, each with `log` or `linear`."""
    shows_start: bool = True
    """False if time 0, with which `times` always begins, was not asked for."""
    observe: list[str] | None = None
    histograms: bool = False
    trajectories: int = 0

    @property
    def extras(self) -> list[str]:
        return list(compress(EXTRAS, (self.histograms, self.trajectories)))

    @property
    def n_times(self) -> int:
        """Those that are simulated. A steady state counts as one."""
        return 1 if self.times is None else len(self.times)

    @property
    def table_times(self) -> Floats:
        """Of a time course, in the table's unit."""
        assert self.times is not None
        return np.array([float(f"{time:.11g}") for time in self.times / self.time_scale])

    def observables(self) -> list[str]:
        """Those that are reported."""
        names = (
            name for p in self.points if p.species for name in p.species[len(p.model.observed) :]
        )
        return [name for name in dict.fromkeys(names) if name in (self.observe or [name])]

    def reported(self, point: Point) -> list[int]:
        """Places among the point's names."""
        wanted = set(point.names if self.observe is None else self.observe)
        return [place for place, name in enumerate(point.names) if name in wanted]

    def to_json(self) -> SweepRecord:
        design = {name: getattr(self, name) for name in DesignRecord.__annotations__}
        return SweepRecord(
            name=self.name,
            points=[point.to_json() for point in self.points],
            axes=self.axes,
            goal=goal_record(self.goal),
            times=None if self.times is None else self.times.tolist(),
            time_scale=self.time_scale,
            units=self.units,
            max_states=self.max_states,
            design=cast(DesignRecord, design),
        )

    @classmethod
    def from_json(cls, record: SweepRecord) -> "Sweep":
        return cls(
            name=record["name"],
            points=[Point.from_json(point) for point in record["points"]],
            axes=record["axes"],
            goal=Goal(**record["goal"]),
            times=None if record["times"] is None else np.array(record["times"]),
            time_scale=record["time_scale"],
            units=record["units"],
            max_states=record["max_states"],
            **record["design"],
        )
