"""Which kernel suits a run, by the traits that each declares."""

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


def kernels_taking(model: Model) -> list[Method]:
    return [
        kernel
        for kernel in model.methods(KERNELS)
        if (kernel.takes_laws or model.laws is None)
        and (kernel.takes_clock or not model.needs_clock)
        and kernel.takes(model)
    ]


def choose(model: Model, typical: Floats | None = None, fluxes: Floats | None = None) -> Choice:
    """The cheapest kernel. `typical` counts and their `fluxes` are known for a steady state."""
    workload, offered = Workload(model, typical, fluxes), kernels_taking(model)
    has_own = any(kernel.needs is not Network for kernel in offered)
    choices: list[Choice] = []
    for kernel in offered:
        is_beaten = any(other.nanoseconds < kernel.least_nanoseconds for other in choices)
        if is_beaten or (kernel.gives_way and has_own):
            continue
        choices.append(Choice(kernel, kernel.nanoseconds(workload), *kernel.sampling(workload)))
        # The variance that cross moments remove outweighs any other kernel's speed.
        if choices[-1].has_cross_moments:
            return choices[-1]
    # Names break ties, so that the order of the list does not.
    return min(choices, key=lambda choice: (choice.nanoseconds, choice.kernel.name))


def _workload(model: Model, typical: Floats | None, roams: bool) -> Workload:
    fluxes = None if typical is None else model.network.fluxes(typical)
    return Workload(model, typical, fluxes, roams)


def running_kernel(model: Model, typical: Floats | None = None, roams: bool = False) -> Kernel:
    """As `make_kernel`, but the interpreter takes over if the code cannot be generated."""
    workload = _workload(model, typical, roams)
    return WithFallback(choose(model, typical, workload.fluxes).kernel, workload)


def make_kernel(
    model: Model, typical: Floats | None = None, name: str | None = None, roams: bool = False
) -> Kernel:
    """The kernel called `name`, or the cheapest one for a run near the `typical` counts.

    A run that `roams` may also stay far from them.
    """
    workload = _workload(model, typical, roams)
    name = name or choose(model, typical, workload.fluxes).kernel.name
    offered = {kernel.name: kernel for kernel in kernels_taking(model)}
    if name not in offered:
        raise ValueError(f"no {name} kernel takes this model: use one of {', '.join(offered)}")
    return offered[name].make(offered[name], workload)
