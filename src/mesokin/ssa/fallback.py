"""The interpreter takes over a run whose kernel this numba and llvmlite cannot generate."""

import warnings
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Self, TypeVar

import numpy as np

from mesokin.network import Floats
from mesokin.network.batch import alike
from mesokin.network.moments import CrossMoments, Moments
from mesokin.ssa.contract import CodegenError, Ensemble, Kernel, Method, Workload
from mesokin.ssa.kernels import interpreter

Outcome = TypeVar("Outcome")
_FAILURES = (CodegenError, ImportError)


class KernelWarning(RuntimeWarning):
    """A run is slower than it should be, and as exact as ever."""


class _WithCrossMoments(interpreter.InterpreterKernel):
    """It adds up the same rows as the lane kernel, so either can go on with the other's run."""

    def __init__(self, workload: Workload, stride: int) -> None:
        super().__init__(interpreter.METHOD, workload)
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


class WithFallback(Kernel):
    """The chosen kernel until its code cannot be generated, and from then on the interpreter.

    Code is generated at any call that needs a new shape, before that call changes anything.
    """

    def __init__(self, method: Method, workload: Workload) -> None:
        super().__init__(method, workload)
        try:
            self._current = method.make(method, workload)
        except _FAILURES as error:
            self._fall_back(error, method.sampling(workload).least_stride)
        self.width = self._current.width

    @cached_property
    def stride(self) -> int:
        return self._current.stride

    @classmethod
    def prepare(cls, kernels: Sequence[Self]) -> None:
        chosen = [kernel._current for kernel in kernels]
        for group in alike(map(type, chosen)):
            chosen[group[0]].prepare([chosen[place] for place in group])

    def _fall_back(self, error: Exception, stride: int) -> None:
        reason = str(error).strip().partition("\n")[0]
        warnings.warn(
            f"The code of the {self.method.name} kernel could not be generated ({reason}). "
            "A plain kernel runs instead. It is exact too, but draws other random numbers and can "
            "be 100 times slower. docs/reference/platforms.md lists the versions that work.",
            KernelWarning,
            stacklevel=1,
        )
        if self.method.sampling(self.workload).has_cross_moments:
            self._current = _WithCrossMoments(self.workload, stride)
        else:
            self._current = interpreter.InterpreterKernel(interpreter.METHOD, self.workload)
        self.method = self._current.method

    def _call(self, call: Callable[[Kernel], Outcome]) -> Outcome:
        try:
            return call(self._current)
        except _FAILURES as error:
            self._fall_back(error, self.stride)
        return call(self._current)

    def sample(self, ensemble: Ensemble, steps: int) -> tuple[Floats, int]:
        return self._call(lambda kernel: kernel.sample(ensemble, steps))

    def evolve(self, ensemble: Ensemble, remaining: Floats, steps: int) -> int:
        return self._call(lambda kernel: kernel.evolve(ensemble, remaining, steps))
