"""Points of one structure with their steady states, for the arithmetic that they do together.

States are by point, state and species. Sums are by row, point and replica. No point's bits may
depend on the others. So arrays are contiguous before they are summed, and a matrix product has the
points on an axis of their own, and sizes that are the same in any batch.
"""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mesokin.network import Floats, Ints, Model, Network
from mesokin.network.batch import Batch, alike
from mesokin.network.conservation import Reduction
from mesokin.network.moments import Moments
from mesokin.theory.steady_state import SteadyState

_MOST_POINTS, _MOST_ENTRIES = 256, 2**14
"""That go together: points, and the entries of all their stoichiometric matrices."""


def in_batches(models: Sequence[Model]) -> Iterator[Ints]:
    """The places of models of one size, a few at a time."""
    for group in alike((model.n_species, model.n_reactions) for model in models):
        entries = max(models[group[0]].n_species * models[group[0]].n_reactions, 1)
        size = min(max(_MOST_ENTRIES // entries, 1), _MOST_POINTS)
        yield from np.split(group, range(size, len(group), size))


def likeness(model: Model, state: SteadyState) -> Hashable:
    """Equal for those that can be `Points` together."""
    network = model.network
    variables = network.laws.variables.tobytes() if network.laws else None
    can_fire = (network.rates > 0).tobytes()
    return network.structure(), can_fire, variables, state.solve is None


def finite(sums: Floats) -> Floats:
    """An observable may be no number. The run has noted that, and its row stays empty."""
    return np.where(np.isfinite(sums), sums, 0)


def side_by_side(sums: Sequence[Floats]) -> Floats:
    """Each point's rows and replicas, as one array. A lone one, which may be vast, is no copy."""
    if len(sums) == 1:
        return np.ascontiguousarray(sums[0])[:, None]
    return np.ascontiguousarray(np.concatenate(sums, axis=1)).reshape(len(sums[0]), len(sums), -1)


class Points(Batch):
    def __init__(self, models: Sequence[Model], states: Sequence[SteadyState]) -> None:
        super().__init__(models)
        self.states = states

    def part(self, points: Ints) -> "Points":
        if len(points) == len(self):
            return self
        return Points(super().part(points).models, [self.states[p] for p in points.tolist()])

    @cached_property
    def moments(self) -> Moments:
        """For the order of the rows."""
        return Moments(self.network)

    @cached_property
    def reduction(self) -> Reduction:
        """For the free species and the link, since the totals are the first point's."""
        return self.models[0].reduction()

    @cached_property
    def centres(self) -> Floats:
        return np.array([state.centre for state in self.states])

    @cached_property
    def relaxation_times(self) -> Floats:
        return np.array([state.relaxation_time for state in self.states])

    def _without_rates(self) -> Network:
        """Each rate is 1 or 0. The constants stay constants, which `live` takes as known."""
        laws = self.network.laws
        if laws and len(self) > 1:
            laws = laws.with_values(self.constants[:, None], laws.variables)
        return replace(self.network, rates=np.sign(self.network.rates), laws=laws)

    def each(self, function: Callable[..., Any], *states: Any) -> list[NDArray[Any]]:
        """A function of `reachability` on each point's own states, which may differ in number."""
        found: dict[int, NDArray[Any]] = {}
        for group in alike(map(len, states[0])):
            arrays = (np.array([own[point] for point in group.tolist()]) for own in states)
            together = function(self.part(group)._without_rates(), *arrays)
            found |= zip(group.tolist(), together, strict=True)
        return [found[point] for point in range(len(self))]

    def propensities(self, counts: Floats | Ints, falling: bool = True) -> Floats:
        return np.ascontiguousarray(super().propensities(counts, falling))

    def sums_of(self, states: Floats) -> Floats:
        """The `Moments` of each state, held for unit time."""
        return np.ascontiguousarray(Moments(self.stacked).of_states(states.T).swapaxes(1, 2))

    def firings(self, sums: Floats) -> Floats:
        """Those expected of each reaction."""
        return np.multiply(self.rates.T[:, :, None], sums[self.moments.reaction_rows], order="C")

    def drift(self, fluxes: Floats) -> Floats:
        """As `Network.drift`, with any further axes."""
        return self.network.drift(fluxes.reshape(len(fluxes), -1)).reshape(-1, *fluxes.shape[1:])

    @cached_property
    def jacobians(self) -> Floats:
        """Of the free species, at the centres."""
        slopes = self.stacked.flux_gradient(self.centres[:, None])[:, 0]
        of_all = self.drift(slopes.swapaxes(0, 1))
        of_free = np.ascontiguousarray(of_all[self.reduction.free].swapaxes(0, 1))
        return of_free @ self.reduction.link

    @cached_property
    def covariances(self) -> Floats:
        """The LNA's, of the free species. NaN where the slowest mode is lost in rounding."""
        from mesokin.numerics.lyapunov import solve_lyapunov_each  # It imports scipy.linalg.

        changes = self.network.stoichiometry[self.reduction.free]
        diffusions = (changes * self.propensities(self.centres[:, None], False)) @ changes.T
        return np.ascontiguousarray(solve_lyapunov_each(self.jacobians, diffusions[:, None])[:, 0])

    @cached_property
    def inverses(self) -> Floats:
        """Of the `jacobians`, and NaN where the `covariances` are."""
        is_lost = np.isnan(self.covariances)
        jacobians = np.where(is_lost, np.eye(is_lost.shape[-1]), self.jacobians)
        return np.where(is_lost, np.nan, np.linalg.inv(jacobians))

    def responses(self, drifts: Floats) -> Floats:
        """The inverse Jacobian times `drifts`, which are like sums, for all that is observed."""
        found = []
        for point, (model, state) in enumerate(zip(self.models, self.states, strict=True)):
            assert state.solve is not None
            changes = state.solve(np.ascontiguousarray(drifts[:, point]))
            found.append(model.network.observe_changes(state.centre, changes))
        return side_by_side(found)
