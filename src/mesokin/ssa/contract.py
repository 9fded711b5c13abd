"""What every kernel does."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from mesokin.network import Floats, Ints

Streams = NDArray[np.uint64]


@dataclass
class Ensemble:
    """Independent replicas, one a column. Kernels advance both arrays in place."""

    counts: Ints
    streams: Streams

    def replicas(self, width: int = 1) -> int:
        """The number of replicas, checked: emitted code reads whole vectors with no bounds."""
        replicas = int(self.counts.shape[1])
        if replicas % width or self.streams.shape != (4, replicas):
            raise ValueError(
                f"this kernel needs a multiple of {width} replicas, with a stream each"
            )
        return replicas

    def most_molecules(self, n_steps: int) -> int:
        """The most substrate, free or bound, in any replica of a pathway."""
        return int(self.counts[: 2 * n_steps].sum(axis=0).max())


class Kernel(Protocol):
    """An exact simulator of one network, for ensembles of a multiple of `width` replicas."""

    width: int

    def sample(self, ensemble: Ensemble, steps: int) -> tuple[Floats, int]:
        """Take about `steps` jumps in each replica, weighting each state by its holding time.

        Returns each replica's `Moments`, then any `CrossMoments`, and the number of reactions
        fired. A replica in which nothing can happen stays as it is and adds nothing.
        """
        ...

    def evolve(self, ensemble: Ensemble, remaining: Floats, steps: int) -> int:
        """Advance in real time until `remaining` is used up or about `steps` jumps are taken.

        Lowers `remaining` in place, to 0 for replicas that got there, and returns the number of
        reactions fired.
        """
        ...
