"""The forecast of a network that is too large for dense matrices."""

import numpy as np

from mesokin.estimate.forecast.network import NetworkForecast
from mesokin.network import Floats, Model
from mesokin.network.moments import Moments
from mesokin.ssa import choose
from mesokin.theory.steady_state import SteadyState


class LargeNetworkForecast(NetworkForecast):
    can_scout = probes_counts = False

    @classmethod
    def takes(cls, model: Model) -> bool:
        return model.network.is_large

    def meeting_size(self, state: SteadyState, moments: Moments, sums: Floats) -> Floats:
        """One more molecule for its lifetime, which is most of what a meeting can leave.

        Caught by a sample, it counts for all the time until the next one.
        """
        network = self.model.network
        reactions, species, slopes = network.flux_slopes(state.centre)
        used_up = network.changes[network.changes[:, 2] < 0]
        keys = used_up[:, 0] * network.n_species + used_up[:, 1]
        is_loss = np.isin(reactions * network.n_species + species, keys)
        losses = np.bincount(species[is_loss], np.abs(slopes[is_loss]), network.n_species)
        lifetimes = 1 / np.maximum(losses, 1 / state.relaxation_time)
        jump_time = sums[0].sum() / moments.expected_firings(sums).sum()
        lifetimes = np.maximum(lifetimes, choose(self.model, state.centre).least_stride * jump_time)
        sizes = np.zeros(network.n_observed)
        sizes[: len(network.observed)] = lifetimes[network.observed]
        if (laws := network.laws) and laws.observables:
            rule, read = laws.observable_gradients.places
            weights = np.abs(laws.observable_gradients.at(state.centre, laws.variables))
            np.maximum.at(sizes, len(network.observed) + rule, weights * lifetimes[read])
        return sizes
