"""A time course's histograms and trajectories, each from replicas of its own."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from mesokin.analyses.request import Wish
from mesokin.estimate.course import sums as course_sums
from mesokin.estimate.course.block import Block
from mesokin.estimate.extras.tally import Tally
from mesokin.estimate.goals import Goal
from mesokin.estimate.run import Snapshot, block_size
from mesokin.network import Floats, Model
from mesokin.network.laws import as_written
from mesokin.ssa import Kernel, running_kernel

_FEWEST_TRACED, _MOST_WITH_AUTO = 4, 2**17


class _Watch(ABC):
    """Blocks of replicas, whose values are recorded at each output time."""

    _STREAM: ClassVar[tuple[int, int]]

    def __init__(
        self, model: Model, times: Floats, run_id: str, shard: int, run: Snapshot, wish: Wish,
        stored: Snapshot | None = None,
    ) -> None:  # fmt: skip
        self._model, self._times = model, as_written(times) if model.laws else times
        self._key, self._stamp, self._rows = (run_id, shard), wish.stamp(run), list(wish.rows)
        self._replicas = self._prepare(run, wish, stored)
        self._done = stored.numbers["done"] if stored else 0
        """The replicas of the finished blocks."""
        self.events = stored.numbers["events"] if stored else 0
        self._block: Block | None = None
        if stored and "counts" in stored.arrays:
            self._block = self._new_block(len(stored.arrays["counts"]))
            self._block.restore(stored.arrays, stored.numbers["time"], 0)

    @abstractmethod
    def _prepare(self, run: Snapshot, wish: Wish, stored: Snapshot | None) -> int:
        """Make or restore the record. Returns the replicas that are wanted."""

    @abstractmethod
    def _block_size(self) -> int: ...

    @abstractmethod
    def _record(self, time: int, values: Floats) -> None: ...

    @abstractmethod
    def _arrays(self) -> dict[str, NDArray[Any]]: ...

    def _most(self, goal: Goal) -> int:
        return self._replicas

    @cached_property
    def _kernel(self) -> Kernel:
        return running_kernel(self._model)

    def _new_block(self, lanes: int) -> Block:
        key = (*self._key, *self._STREAM, self._done)
        return Block(self._model.network, self._times, None, self._block_size(), lanes, *key)

    def advance(self, goal: Goal) -> bool:
        if self._done >= min(self._replicas, self._most(goal)) or self.events >= goal.max_events:
            return False
        width = self._kernel.width
        block = self._block = self._block or self._new_block(
            width * -(-self._block_size() // width)
        )
        self.events += block.evolve(self._kernel, goal.max_events - self.events)
        if block.stop():
            self._record(block.time - 1, block.values[self._rows])
        if block.time == len(self._times):
            self._done, self._block = self._done + block.replicas, None
        return True

    def snapshot(self) -> Snapshot:
        block = self._block
        numbers = {"done": self._done, "events": self.events, "time": block.time if block else 0}
        arrays = self._stamp.arrays | self._arrays() | (block.arrays() if block else {})
        return Snapshot(self._stamp.numbers | numbers, arrays)


class CourseHistograms(_Watch):
    """Of as many replicas as the run has. The series are by time, and then by row."""

    _STREAM = (0, 5)

    def _prepare(self, run: Snapshot, wish: Wish, stored: Snapshot | None) -> int:
        series = len(self._times) * len(wish.rows)
        self._tally = Tally.restore(stored.arrays) if stored else Tally.empty(series)
        parts = (course_sums.stored(run, name)[course_sums.COUNT] for name in ("full", "tail"))
        return int(np.add(*parts).max())

    def _most(self, goal: Goal) -> int:
        return _MOST_WITH_AUTO if goal.is_open else self._replicas

    def _block_size(self) -> int:
        return min(block_size(self._model.n_species), self._replicas - self._done)

    def _record(self, time: int, values: Floats) -> None:
        self._tally.part(slice(time * len(values), (time + 1) * len(values))).add(values)

    def _arrays(self) -> dict[str, NDArray[Any]]:
        return self._tally.arrays()


class Trajectories(_Watch):
    """The blocks do not depend on the number that is asked for, so more keep the earlier ones."""

    _STREAM = (0, 6)

    def _prepare(self, run: Snapshot, wish: Wish, stored: Snapshot | None) -> int:
        self._values = np.full((wish.replicas, len(self._times), len(wish.rows)), np.nan)
        self._reached = np.zeros((wish.replicas, 1), dtype=np.int64)
        if stored:
            self._values = stored.arrays["values"].reshape(self._values.shape).copy()
            self._reached = stored.arrays["reached"].copy()
        return wish.replicas

    def _block_size(self) -> int:
        return min(max(self._done, _FEWEST_TRACED), block_size(self._model.n_species))

    def _record(self, time: int, values: Floats) -> None:
        replicas = slice(self._done, self._done + values.shape[1])
        self._values[replicas, time] = values.T[: self._replicas - self._done]
        self._reached[replicas] = time + 1

    def _arrays(self) -> dict[str, NDArray[Any]]:
        return {"values": self._values.reshape(len(self._values), -1), "reached": self._reached}
