"""Points that share a structure, with their values as matrices."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property
from itertools import groupby

import numpy as np

from mesokin.network.model import Model
from mesokin.network.reactions import Floats, Ints, Network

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

    @cached_property
    def values(self) -> Floats:
        """The variables of the laws once their constants are open."""
        return np.hstack([self.variables, self.constants])

    @cached_property
    def stacked(self) -> Network:
        """For counts by point, state and species."""
        return self.network.with_open_constants().stacked(self.rates[:, None], self.values[:, None])

    def part(self, points: Ints) -> "Batch":
        return Batch([self.models[point] for point in points.tolist()])

    def evaluate(
        self, roots: tuple[int, ...], counts: Floats | Ints, time: Floats | float = 0,
        variables: Floats | None = None,
    ) -> Floats:  # fmt: skip
        """As `Laws.evaluate`, for `counts` by point, state and species."""
        assert self.stacked.laws is not None
        if variables is not None:
            constants = np.repeat(self.constants[:, None], variables.shape[1], axis=1)
            variables = np.concatenate([variables, constants], axis=-1)
        return self.stacked.laws.evaluate(roots, counts, time, variables)

    def propensities(self, counts: Floats | Ints, falling: bool = True) -> Floats:
        """At time 0, for `counts` by point, state and species. Unless `falling`, the fluxes."""
        return self.stacked.propensities(counts) if falling else self.stacked.fluxes(counts)


def alike(keys: Iterable[Hashable]) -> list[Ints]:
    """The places of each distinct key."""
    places = defaultdict(list)
    for place, key in enumerate(keys):
        places[key].append(place)
    return [np.array(group) for group in places.values()]


def _structure(model: Model) -> Hashable:
    """A pathway goes alone, since its reactions are built only if a method needs them."""
    return model.definition.structure() if isinstance(model.definition, Network) else id(model)


def by_structure(models: Sequence[Model]) -> list[list[int]]:
    """The places of the models that form each batch."""
    return [
        group[start : start + _MOST_POINTS].tolist()
        for group in alike(map(_structure, models))
        for start in range(0, len(group), _MOST_POINTS)
    ]


def have_finite_laws(networks: Sequence[Network]) -> list[bool]:
    """Whether each one's laws are all finite at the start."""
    found: list[bool] = []
    for _, same in groupby(networks, Network.structure):
        batch = Batch([*map(Model, same)])
        if not (laws := batch.network.laws) or not laws.rates:
            found += [True] * len(batch)
            continue
        values = batch.evaluate(laws.rates, batch.initial[:, None])[:, 0]
        found += map(all, np.isfinite(values).tolist())
    return found
