"""What happens while a species is absent, which the series can only extrapolate to.

If the last copy of a slow enzyme is gone, its substrate piles up until one returns. That may be
rare, and still carry most of the mean.
"""

from dataclasses import replace

import numpy as np

from mesokin.network import Floats, Model
from mesokin.theory.held_species import MOST_SPECIES, Held

_COVERED = 4
"""The series covers changes up to so many times the linear one, or so many deviations."""
_LEAST_CHANCE, _MOST_HELD = 1e-40, 32


def chance_of_none(means: Floats, variances: Floats) -> Floats:
    """For a count that is binomial, Poisson or negative binomial."""
    excess = variances / means - 1
    return np.exp(-means * np.where(np.abs(excess) < 1e-9, 1, np.log1p(excess) / excess))


def absence(model: Model, counts: Floats, variances: Floats, time: float) -> Floats:
    """By species that may be absent, and by row of a table: what that adds to the mean."""
    network, shifts = model.network, np.zeros((model.n_species, model.n_observed))
    with np.errstate(all="ignore"):
        chances = np.nan_to_num(chance_of_none(counts, variances)) * (counts > 1e-3)
        species = np.argsort(-chances)[: min((chances > _LEAST_CHANCE).sum(), _MOST_HELD)]
        if model.has_one_mode or not len(species) or model.n_species > MOST_SPECIES:
            return shifts
        starts = np.tile(counts, (len(species), 1))
        held = Held(network, model.reduction(), species, starts, np.zeros(len(species)))
        without = starts - counts[species, None] * held.directions() @ held.reduction.link.T
        gains = np.maximum(network.stoichiometry[species], 0) * network.fluxes(without.clip(min=0))
        stays = np.minimum(1 / gains.sum(axis=1), min(time, 1e30))
        levels = counts[species, None] * np.array([1, 0.999, 0])
        path, is_balanced = replace(held, duration=stays).along(levels)
        start, near, far = network.observe(path).swapaxes(0, 1)
        slopes = np.abs(network.observe_changes(counts, np.eye(model.n_species)))
        covered = np.abs(near - start) / 0.001 + slopes @ np.sqrt(variances.clip(min=0))
        beyond = np.nan_to_num(np.abs(far - start) - _COVERED * covered, posinf=0).clip(min=0)
    shifts[species] = (chances[species] * is_balanced[:, 1])[:, None] * beyond
    return shifts
