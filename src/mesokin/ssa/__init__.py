"""Exact stochastic simulation. A compiler is imported only when a kernel first runs."""

from mesokin.ssa.choice import Choice, choose, make_kernel, running_kernel
from mesokin.ssa.contract import Ensemble, Kernel
from mesokin.ssa.fallback import KernelWarning
from mesokin.ssa.streams import new_ensemble

__all__ = [
    "Choice",
    "Ensemble",
    "Kernel",
    "KernelWarning",
    "choose",
    "make_kernel",
    "new_ensemble",
    "running_kernel",
]
