"""The kernel for the time courses of a batch."""

from collections.abc import Sequence

import numpy as np

from mesokin.errors import StudyError
from mesokin.network import Floats, Ints
from mesokin.network.batch import Batch, alike
from mesokin.ssa.choice import Choice, choose, running_kernel
from mesokin.ssa.contract import BatchKernel, Ensembles, Kernel, Method


class OneByOne(BatchKernel):
    """Any kernels of one width, with a call for each point."""

    def __init__(self, kernels: Sequence[Kernel]) -> None:
        super().__init__(kernels[0].width)
        self._kernels = kernels

    def evolve(self, ensembles: Ensembles, remaining: Floats, steps: Ints) -> Floats:
        events = np.zeros(len(steps))
        for row in steps.nonzero()[0].tolist():
            point, call = int(ensembles.points[row]), (remaining[row], int(steps[row]))
            try:
                events[row] = self._kernels[point].evolve(ensembles.each[row], *call)
            except StudyError as error:
                self.errors[point], events[row] = error, np.inf
        return events


def choose_each(batch: Batch) -> list[Choice]:
    """As `choose` for a time course, which reads no values but the initial counts."""
    if len(batch) == 1:
        return [choose(batch.models[0])]  # A pathway need not build its reactions.
    found: dict[int, Choice] = {}
    for points in alike(row.tobytes() for row in batch.initial):
        found |= dict.fromkeys(points.tolist(), choose(batch.models[points[0]]))
    return [found[point] for point in range(len(batch))]


def batch_kernel(batch: Batch, method: Method) -> BatchKernel:
    """`method` must be the choice at every point."""
    if method.make_for_batch and not batch.network.needs_clock:
        return method.make_for_batch(batch)
    return OneByOne([running_kernel(model) for model in batch.models])
