"""The files of a simulate job: the stored rows and checkpoints that it reads, and when it saves."""

import time
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from mesokin.analyses.contract import Run
from mesokin.analyses.task import Task
from mesokin.estimate.goals import Goal
from mesokin.pipeline.records import SimulateOrder
from mesokin.pipeline.stopper import Stopper
from mesokin.store.bundle_writer import BundleWriter
from mesokin.store.bundles import Arrays, Place, Reader
from mesokin.store.files import DamagedFileError
from mesokin.store.headers import CheckpointHeader
from mesokin.store.layout import Layout
from mesokin.store.runs import Saved, load_snapshot, save_snapshot


class JobStorage:
    def __init__(self, layout: Layout, job: str, order: SimulateOrder) -> None:
        self.layout, self.order, self.stopper = layout, order, Stopper()
        self.writer, self._reader = BundleWriter(layout, job, order["seed"]), Reader(layout.runs)
        self._saved_at = time.monotonic()
        self._outdated: list[Path] = []

    def stored(
        self, task: Task, kind: str, at_hand: Mapping[str, Place]
    ) -> Iterator[tuple[Place, Arrays, Any]]:
        """The rows that an earlier try of this job left, and the one that the plan knows of."""
        places = self.writer.earlier.get((task.run, task.shard, kind), [])
        for place in [*places, *([Place(*at_hand[kind])] if kind in at_hand else [])]:
            try:
                yield place, *self._reader.read(place)
            except (DamagedFileError, FileNotFoundError) as error:
                print(f"{error}: it is made again")

    def checkpoint(self, name: str, generation: int) -> Saved | None:
        """None also for one from before a forced run began again."""
        try:
            saved = load_snapshot(self.layout.checkpoint(name))
        except FileNotFoundError:
            return None
        except DamagedFileError as error:
            print(f"{error}, and is made again")
            return None
        return saved if saved.generation >= generation else None

    def report(self, *words: object) -> None:
        """For the progress bar: a task's name and its events so far, or its name when done."""
        with self.layout.progress.open("a") as progress:
            progress.write(" ".join(map(str, words)) + "\n")

    def is_due(self) -> bool:
        is_late = time.monotonic() - self._saved_at >= self.order["checkpoint_seconds"]
        return is_late or self.writer.is_full or self.stopper.is_due()

    def outdate(self, name: str) -> None:
        """A checkpoint goes only when what replaces it is on disk."""
        if (path := self.layout.checkpoint(name)).exists():
            self._outdated.append(path)

    def save(self) -> None:
        self.writer.save()
        while self._outdated:
            self._outdated.pop().unlink(missing_ok=True)
        self._saved_at = time.monotonic()

    def finish(
        self, name: str, run: Run, goal: Goal, header: CheckpointHeader,
        report: Callable[[int], None] = lambda _: None,
    ) -> bool:  # fmt: skip
        """Take the run to its goal, saving on the way. False if it was there."""
        began = reported_at = time.monotonic()
        has_moved = False
        while run.advance(goal):
            has_moved = True
            # Ever more seldom, so that a long run on a cluster writes few lines.
            if time.monotonic() - reported_at > max(1, (reported_at - began) / 20):
                report(run.events)
                reported_at = time.monotonic()
            if self.is_due():
                save_snapshot(self.layout.checkpoint(name), run.snapshot(), header)
                self.save()
                self.stopper.check()
        return has_moved
