"""A kernel's stand-in, for when this numba and llvmlite cannot generate its code."""

import warnings
from collections.abc import Callable
from functools import cached_property
from typing import TypeVar

import numpy as np

from mesokin.network import Floats
from mesokin.network.moments import CrossMoments, Moments
from mesokin.ssa.contract import CodegenError, Ensemble, Kernel, Method, Workload
from mesokin.ssa.kernels.interpreter import InterpreterKernel

Outcome = TypeVar("Outcome")
_FAILURES = (CodegenError, ImportError)


class KernelWarning(RuntimeWarning):
    """A run is slower than it should be, and as exact as ever."""


class _WithCrossMoments(InterpreterKernel):
    """It adds up the same rows as the lane kernel, so either can go on with the other's run."""

    def __init__(self, workload: Workload, stride: int) -> None:
        super().__init__(workload)
        assert workload.typical is not None
        self.stride, self._moments = stride, Moments(workload.model.network)
        self._cross = CrossMoments(self._moments, workload.model.reduction().free, workload.typical)

    def sample(self, ensemble: Ensemble, steps: int) -> tuple[Floats, int]:
        cross, size = self._cross, self._moments.size
        sums, events = np.zeros((size + cross.size, ensemble.replicas())), 0
        starts = range(0, steps, self.stride)
        for done in starts:
            offsets = ensemble.counts[cross.free] - cross.centre[:, None]
            visit, fired = super().sample(ensemble, 1)
            sums += np.vstack([visit, *(offsets[:, None] * visit[cross.factors])])
            events += fired + super().sample(ensemble, min(self.stride, steps - done) - 1)[1]
        return sums * (steps / len(starts)), events


class WithFallback:
    """The chosen kernel until its code cannot be generated, and from then on the interpreter.

    Code is generated at any call that needs a new shape, before that call changes anything.
    """

    def __init__(self, method: Method, workload: Workload) -> None:
        self._method, self._workload = method, workload
        self.current: Kernel
        try:
            self.current = method.make(workload)
        except _FAILURES as error:
            self.current = self._stand_in(error, method.sampling(workload).least_stride)
        self.width = self.current.width

    @cached_property
    def stride(self) -> int:
        return self.current.stride

    def _stand_in(self, error: Exception, stride: int) -> Kernel:
        reason = str(error).strip().partition("\n")[0]
        warnings.warn(
            f"The code of the {self._method.name} kernel could not be generated ({reason}). "
            "A plain kernel runs instead. It is exact too, but draws other random numbers and can "
            "be 100 times slower. Install a numba and llvmlite that docs/platforms.md lists.",
            KernelWarning,
            stacklevel=1,
        )
        if self._method.sampling(self._workload).has_cross_moments:
            return _WithCrossMoments(self._workload, stride)
        return InterpreterKernel(self._workload)

    def _call(self, call: Callable[[Kernel], Outcome]) -> Outcome:
        try:
            return call(self.current)
        except _FAILURES as error:
            self.current = self._stand_in(error, self.stride)
        return call(self.current)

    def sample(self, ensemble: Ensemble, steps: int) -> tuple[Floats, int]:
        return self._call(lambda kernel: kernel.sample(ensemble, steps))

    def evolve(self, ensemble: Ensemble, remaining: Floats, steps: int) -> int:
        return self._call(lambda kernel: kernel.evolve(ensemble, remaining, steps))
