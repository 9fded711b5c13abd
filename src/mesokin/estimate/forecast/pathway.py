"""A pathway's forecast. All of it takes O(N), and none of it builds the reactions."""

from collections.abc import Sequence

import numpy as np

from mesokin.estimate.forecast.contract import Forecast, Pace
from mesokin.estimate.goals import Cost, Goal
from mesokin.estimate.thresholds.steady import ENOUGH_MEETINGS
from mesokin.network import Floats, Model, Pathway
from mesokin.network.batch import Batch
from mesokin.network.moments import Moments
from mesokin.ssa import Choice, choose
from mesokin.theory.mqssa import relative_correction
from mesokin.theory.steady_state import SteadyState
from mesokin.theory.steady_state.pathways import pathway_counts


def _fluxes(pathway: Pathway) -> Floats:
    """In the steady state: unbinding, binding, then catalysis and the input."""
    binding = pathway.inflow * pathway.release / pathway.k_cat
    throughput = np.full(pathway.n_steps + 1, pathway.inflow)
    return np.concatenate([binding - pathway.inflow, binding, throughput])


class PathwayForecast(Forecast):
    needs = Pathway
    has_own_scale = has_side_reactions = probes_counts = False

    def _pace(self, counts: Floats, correction: Floats, total_flux: float, choice: Choice) -> Pace:
        """The burn-in is ten relaxation times of the slowest queue, plus a molecule's transit."""
        pathway = self.model.pathway
        queues = np.bincount(pathway.enzyme, counts[: pathway.n_steps] * (1 + correction))
        bound = pathway.copies * pathway.saturation
        jumps_a_molecule = total_flux / pathway.inflow
        relaxation = jumps_a_molecule * (queues / (1 - pathway.saturation) + bound).max()
        transit = jumps_a_molecule * (queues.sum() + bound.sum())
        return Pace.of(relaxation, 10 * relaxation + transit, choice.least_stride)

    def pace(self, state: SteadyState) -> Pace:
        pathway = self.model.pathway
        fluxes = _fluxes(pathway)
        choice = choose(self.model, state.counts, fluxes)
        return self._pace(state.counts, relative_correction(pathway), fluxes.sum(), choice)

    def _relative_variance(self, counts: Floats, total_flux: float, choice: Choice) -> Floats:
        """Of each substrate's mean after one event.

        Linear controls leave the product of substrate and free enzyme noise, slow and fast.
        """
        pathway = self.model.pathway
        substrates, eta = counts[: pathway.n_steps], pathway.saturation[pathway.enzyme]
        free, queue = counts[2 * pathway.n_steps + pathway.enzyme], pathway.enzyme_sum(substrates)
        binding_speed = pathway.release + pathway.k_on * (queue + free)
        slow = 2 * eta**2 / (queue * (1 - eta) ** 3 * pathway.inflow)
        fast = 2 * eta / (free * substrates * binding_speed)
        variance = total_flux * (slow + fast)
        if not choice.has_cross_moments:
            return variance
        # Quadratic controls leave the next order in 1 / molecules. The factors are a rough fit.
        of_sampling = choice.least_stride * eta / (free * substrates)
        variance = variance / (8 if len(pathway.copies) == 1 else 1) + of_sampling / 2
        return variance * ((1 - eta) / (1 + pathway.michaelis + substrates + free))

    @classmethod
    def steady_costs(cls, models: Sequence[Model], goal: Goal) -> list[Cost]:
        return [cls(model)._steady_cost(goal) for model in models]

    def _steady_cost(self, goal: Goal) -> Cost:
        pathway = self.model.pathway
        counts, fluxes = pathway_counts(pathway), _fluxes(pathway)
        choice = choose(self.model, counts, fluxes)
        correction, total_flux = relative_correction(pathway), fluxes.sum()
        share = correction / (1 + correction)
        precise = np.maximum(goal.relative * share, goal.floor)
        target = np.maximum(precise, (goal.negligible - share) / 3)
        spread = float((self._relative_variance(counts, total_flux, choice) / target**2).max())
        least = self._pace(counts, correction, total_flux, choice).least_events(self.model)
        return Cost.to_reach(goal, spread, least, choice.nanoseconds, counts)

    @classmethod
    def course_sizes(cls, batch: Batch, stop: float) -> tuple[Floats, Floats]:
        pathways = [model.pathway for model in batch.models]
        rates = [_fluxes(each).sum() / max(1, each.saturation.max()) for each in pathways]
        return np.array(rates) * stop, np.array([each.copies.max() for each in pathways])

    def meeting_size(self, state: SteadyState, moments: Moments, sums: Floats) -> Floats:
        """A substrate waits while another molecule holds its enzyme, for about 1 / k_cat."""
        pathway = self.model.pathway
        slowest = np.full(len(pathway.copies), np.inf)
        np.minimum.at(slowest, pathway.enzyme, pathway.k_cat)
        duration = 1 / slowest[pathway.enzyme]
        free = state.centre[2 * pathway.n_steps + pathway.enzyme]
        with_any_enzyme = pathway.copies[pathway.enzyme] * moments.observed_counts(sums).sum(axis=1)
        with_bound_enzyme = with_any_enzyme - sums[moments.products].sum(axis=1)
        meetings = np.maximum(with_bound_enzyme, 0) / duration
        return duration / np.maximum(free, 1) * np.exp(-meetings / ENOUGH_MEETINGS)

    def flux_balance(self, firings: Floats) -> tuple[Floats, Floats]:
        """Each step passes on what enters the pathway."""
        entered, catalysed = firings[0], firings[3::3]
        return catalysed - entered, catalysed

    def total_divisors(self) -> Floats:
        """The paper's second figure adds up the substrates, each over its K_M."""
        return self.model.pathway.michaelis
