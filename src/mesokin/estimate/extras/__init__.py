"""Simulations that follow a point's main run, and leave its means alone."""

from abc import ABC, abstractmethod
from typing import Any

from numpy.typing import NDArray

from mesokin.network import Floats


class Recorder(ABC):
    """What `course.Replicas` gives its values to."""

    def block_size(self, done: int, wanted: int) -> int:
        """The most replicas that the next block should have."""
        return wanted - done

    @abstractmethod
    def record(self, first: int, time: int, values: Floats) -> None:
        """`values` are by row and replica, from replica `first` on, at the time of this index."""

    @abstractmethod
    def arrays(self) -> dict[str, NDArray[Any]]:
        """What it has recorded, in two-dimensional arrays for a snapshot."""
