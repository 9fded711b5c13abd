"""What happens while a species is absent, which the series can only extrapolate to.

If the last copy of a slow enzyme is gone, its substrate piles up until one returns. That may be
rare, and still carry most of the mean.
"""

from dataclasses import replace

import numpy as np

from mesokin.network import Floats
from mesokin.theory.held_species import MOST_SPECIES, Held
from mesokin.theory.kinetics import Kinetics, products, sum_of

_COVERED = 4
"""The series covers changes up to so many times the linear one, or so many deviations."""
_LEAST_CHANCE, _MOST_HELD = 1e-40, 32


def chance_of_none(means: Floats, variances: Floats) -> Floats:
    """For a count that is binomial, Poisson or negative binomial."""
    excess = variances / means - 1
    return np.exp(-means * np.where(np.abs(excess) < 1e-9, 1, np.log1p(excess) / excess))


def absence(kinetics: Kinetics, counts: Floats, variances: Floats, times: Floats) -> Floats:
    """By species that may be absent, row of a table and state: what that adds to the mean."""
    model = kinetics.model
    shifts = np.zeros((model.n_species, model.n_observed, len(times)))
    if model.has_one_mode or model.n_species > MOST_SPECIES:
        return shifts
    with np.errstate(all="ignore"):
        chances = np.nan_to_num(chance_of_none(counts, variances)) * (counts > 1e-3)
        likeliest = np.argsort(-chances, axis=0, kind="stable")[:_MOST_HELD]
        ranks, states = np.nonzero(np.take_along_axis(chances, likeliest, 0) > _LEAST_CHANCE)
        if not len(states):
            return shifts
        species = likeliest[ranks, states]
        held = Held.at(kinetics, counts, times, states, species)
        own = held.own(held.start)
        without = (held.start - own * held.moves).clip(min=0)
        gains = sum_of(np.maximum(held.changes, 0) * held.kinetics.fluxes(without))
        stays = np.minimum(1 / gains, np.minimum(held.duration, 1e30))
        path, is_balanced = replace(held, duration=stays).along(np.outer([1, 0.999, 0], own))
        start, near, far = held.kinetics.observe(path).swapaxes(0, 1)
        slopes = np.abs(kinetics.observed_slopes(counts))
        spread = products(slopes, np.sqrt(variances.clip(min=0)))
        covered = np.abs(near - start) / 0.001 + spread[:, states]
        beyond = np.nan_to_num(np.abs(far - start) - _COVERED * covered, posinf=0).clip(min=0)
    shifts[species, :, states] = (chances[species, states] * is_balanced[1] * beyond).T
    return shifts
