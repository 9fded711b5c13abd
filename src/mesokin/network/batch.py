"""Points that share a structure, with their values as matrices."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from functools import cached_property
from itertools import groupby

import numpy as np

from mesokin.network.model import Model
from mesokin.network.reactions import Floats, Network
from mesokin.numerics.formulas import Formulas

_MOST_POINTS = 256
"""Enough to make Python's share small, and few enough for their arrays to stay small too."""


class Batch:
    """Each matrix has one row for each of `models`, which differ in nothing else."""

    def __init__(self, models: Sequence[Model]) -> None:
        self.models = models

    def __len__(self) -> int:
        return len(self.models)

    @property
    def network(self) -> Network:
        """The first point's, which stands for the structure."""
        return self.models[0].network

    @cached_property
    def rates(self) -> Floats:
        return np.array([model.network.rates for model in self.models])

    @cached_property
    def initial(self) -> Floats:
        return np.array([model.network.initial for model in self.models])

    @cached_property
    def constants(self) -> Floats:
        return np.array([m.laws.formulas.constants if m.laws else () for m in self.models])

    @cached_property
    def variables(self) -> Floats:
        """At time 0."""
        return np.array([m.laws.variables if m.laws else () for m in self.models])


def _structure(model: Model) -> Hashable:
    """A pathway goes alone, since its reactions are built only if a method needs them."""
    return model.definition.structure() if isinstance(model.definition, Network) else id(model)


def by_structure(models: Sequence[Model]) -> list[list[int]]:
    """The places of the models that form each batch."""
    places = defaultdict(list)
    for place, model in enumerate(models):
        places[_structure(model)].append(place)
    return [
        group[start : start + _MOST_POINTS]
        for group in places.values()
        for start in range(0, len(group), _MOST_POINTS)
    ]


def have_sound_laws(networks: Sequence[Network]) -> list[bool]:
    """Whether each one's laws are all finite at the start, and none is negative."""
    found: list[bool] = []
    for _, same in groupby(networks, Network.structure):
        batch = Batch([*map(Model, same)])
        if not (laws := batch.network.laws) or not laws.rates:
            found += [True] * len(batch)
            continue
        formulas = Formulas(laws.formulas.graph, batch.constants)
        values = formulas.evaluate(laws.rates, batch.initial, batch.variables, 0)
        found += map(all, ((values >= 0) & (values < np.inf)).tolist())
    return found
