"""What a network is. Everything here is in molecule counts, with no units and no names."""

from mesokin.network.pathway import Pathway
from mesokin.network.reactions import Floats, Ints, Network

Model = Network | Pathway


def as_network(model: Model) -> Network:
    """The mass-action reactions of either kind of model."""
    return model.network if isinstance(model, Pathway) else model


__all__ = ["Floats", "Ints", "Model", "Network", "Pathway", "as_network"]
