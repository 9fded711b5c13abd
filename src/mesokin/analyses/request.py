"""What is asked of one run beyond its means."""

import json
from typing import NamedTuple

import numpy as np

from mesokin.estimate.run import Snapshot


class Wish(NamedTuple):
    rows: tuple[int, ...]
    """Places among all that the model observes, in order."""
    replicas: int = 0
    """Of trajectories."""

    def covers(self, other: "Wish") -> bool:
        return self.replicas >= other.replicas and set(self.rows) >= set(other.rows)

    def joined(self, other: "Wish") -> "Wish":
        return Wish(tuple(sorted({*self.rows, *other.rows})), max(self.replicas, other.replicas))

    @property
    def text(self) -> str:
        return json.dumps(self._asdict())

    @classmethod
    def from_text(cls, text: str) -> "Wish":
        fields = json.loads(text)
        return cls(tuple(fields["rows"]), fields["replicas"])

    def stamp(self, run: Snapshot) -> Snapshot:
        """The part of a stored extra that says what it is for."""
        numbers = {"wished_replicas": self.replicas, "run_events": run.numbers["events"]}
        return Snapshot(numbers, {"rows": np.array([self.rows], dtype=np.int64)})

    @classmethod
    def of(cls, stored: Snapshot) -> "Wish":
        return cls(tuple(stored.arrays["rows"][0].tolist()), stored.numbers["wished_replicas"])

    def is_served_by(self, stored: Snapshot, run: Snapshot) -> bool:
        """An extra follows its run, so one of a run that has gone on since is out of date."""
        is_current = stored.numbers["run_events"] == run.numbers["events"]
        return is_current and Wish.of(stored).covers(self)
