"""Exact stochastic simulation. numba is imported only when a kernel is made."""

from mesokin.network import Floats, Model, Pathway, as_network
from mesokin.ssa.choice import Name, choose
from mesokin.ssa.contract import Ensemble, Kernel
from mesokin.ssa.streams import new_ensemble


def make_kernel(model: Model, typical: Floats | None = None, name: Name | None = None) -> Kernel:
    """The kernel called `name`, or the cheapest one for a run near the `typical` counts."""
    from mesokin.ssa import direct, lanes, molecules, shared, tree

    network = as_network(model)
    name = name or choose(model, typical, None if typical is None else network.fluxes(typical)).name
    if name == "lanes":
        return lanes.LaneKernel(model, typical)
    if name == "direct":
        return direct.DirectKernel(network)
    if not isinstance(model, Pathway):
        raise ValueError(f"the {name} kernel takes only enzyme pathways")
    if name == "shared":
        return shared.SharedKernel(model)
    return molecules.MoleculeKernel(model) if name == "molecules" else tree.TreeKernel(model)


__all__ = ["Ensemble", "Kernel", "make_kernel", "new_ensemble"]
