"""What a model is. Everything here is in molecule counts, with no units and no names."""

from mesokin.network.model import Model
from mesokin.network.pathway import Pathway
from mesokin.network.reactions import Floats, Ints, Network
from mesokin.network.scheme import Scheme
from mesokin.network.unknown_binding import UnknownBinding

__all__ = ["Floats", "Ints", "Model", "Network", "Pathway", "Scheme", "UnknownBinding"]
