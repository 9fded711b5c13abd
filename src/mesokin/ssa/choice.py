"""Which kernel suits a run, by what each says of itself."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from mesokin.network import Floats, Model, Network
from mesokin.ssa.contract import Kernel, Method, Workload
from mesokin.ssa.fallback import WithFallback
from mesokin.ssa.kernels import KERNELS


class Choice(NamedTuple):
    """All that a cost estimate needs to know of the simulation."""

    kernel: Method
    nanoseconds: float
    least_stride: int
    has_cross_moments: bool


def kernels_taking(model: Model) -> Iterator[Method]:
    for kernel in model.methods(KERNELS):
        if kernel.takes(model):
            yield kernel


def choose(model: Model, typical: Floats | None = None, fluxes: Floats | None = None) -> Choice:
    """The cheapest kernel. `typical` counts and their `fluxes` are known for a steady state."""
    return _cheapest(Workload(model, typical, fluxes))


def _cheapest(workload: Workload) -> Choice:
    best = None
    lowest, lowest_name = math.inf, ""
    offered = list(kernels_taking(workload.model))
    has_own = any(kernel.needs is not Network for kernel in offered)
    for kernel in offered:
        if kernel.least_nanoseconds > lowest or (kernel.gives_way and has_own):
            continue
        nanoseconds = kernel.nanoseconds(workload)
        sampling = kernel.sampling(workload)
        # The variance that cross moments remove outweighs any other kernel's speed.
        if sampling.has_cross_moments:
            return Choice(kernel, nanoseconds, *sampling)
        # Names break ties, so that the order of the list does not.
        if (nanoseconds, kernel.name) < (lowest, lowest_name):
            best = Choice(kernel, nanoseconds, *sampling)
            lowest, lowest_name = nanoseconds, kernel.name
    assert best is not None, "one of the reference kernels takes any model"
    return best


def _workload(model: Model, typical: Floats | None, roams: bool) -> Workload:
    fluxes = None if typical is None else model.network.fluxes(typical)
    return Workload(model, typical, fluxes, roams)


def running_kernel(model: Model, typical: Floats | None = None, roams: bool = False) -> Kernel:
    """For a user's run: the cheapest kernel, or a plain one if its code cannot be generated."""
    workload = _workload(model, typical, roams)
    return WithFallback(_cheapest(workload).kernel, workload)


def make_kernel(
    model: Model, typical: Floats | None = None, name: str | None = None, roams: bool = False
) -> Kernel:
    """The kernel called `name`, or the cheapest one for a run near the `typical` counts.

    A run that `roams` may also stay far from them.
    """
    workload = _workload(model, typical, roams)
    if name is None:
        return _cheapest(workload).kernel.make(workload)
    offered = {kernel.name: kernel for kernel in kernels_taking(model)}
    if name not in offered:
        raise ValueError(f"no {name} kernel takes this model: use one of {', '.join(offered)}")
    return offered[name].make(workload)
