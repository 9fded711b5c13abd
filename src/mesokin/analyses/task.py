"""One shard of a point's simulation, with all that a job needs to run its analyses."""

from dataclasses import dataclass

from mesokin.analyses.request import Request
from mesokin.estimate.goals import Goal
from mesokin.network import Floats, Model
from mesokin.network.model import ModelRecord
from mesokin.store.headers import TaskRecord
from mesokin.study.points import output_times, times_of_record, times_record


@dataclass(frozen=True, eq=False)
class Task:
    run: str
    content: str
    streams: str
    """The key of its random streams: its content, unless it takes another point's."""
    model: Model
    times: Floats | None
    goal: Goal
    """Of all shards together."""
    shard: int
    shards: int
    max_states: int
    requests: dict[str, Request]
    """By name, the extras that follow its run."""

    @property
    def name(self) -> str:
        return f"{self.run}-{self.shard}"

    @property
    def times_key(self) -> bytes:
        """Equal for tasks with the same times."""
        return output_times(self.times).tobytes()

    @property
    def own_goal(self) -> Goal:
        return self.goal.share(self.shard, self.shards)

    def to_json(self, model: ModelRecord | None = None) -> TaskRecord:
        record = TaskRecord(
            run=self.run,
            content=self.content,
            model=model or self.model.to_json(),
            times=times_record(self.times),
            goal=self.goal.to_json(),
            shard=self.shard,
            shards=self.shards,
            max_states=self.max_states,
            wishes={name: request.to_json() for name, request in self.requests.items()},
        )
        if self.streams != self.content:
            record["streams"] = self.streams
        return record

    @classmethod
    def from_json(cls, record: TaskRecord) -> "Task":
        return cls(
            run=record["run"],
            content=record["content"],
            streams=record.get("streams", record["content"]),
            model=Model.from_json(record["model"]),
            times=times_of_record(record["times"]),
            goal=Goal(**record["goal"]),
            shard=record["shard"],
            shards=record["shards"],
            max_states=record["max_states"],
            requests={k: Request.from_json(*v) for k, v in record.get("wishes", {}).items()},
        )
