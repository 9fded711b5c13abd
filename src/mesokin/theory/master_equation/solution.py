"""What the master equation gives, for a steady state or a time course."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from mesokin.network import Floats, Network
from mesokin.theory.master_equation.state_space import (
    Mask,
    StateSpace,
    readings_of,
)


@dataclass(frozen=True, eq=False)
class Solution:
    """All species and then the observables, one row a time. NaN where it may be inaccurate."""

    mean: Floats
    deviation: Floats
    error: float | Floats
    distributions: list[tuple[int, list[float]]] = field(default_factory=list)
    """Each species' least count and the probabilities from there up; in a course, at its end."""
    undefined: Sequence[int] = ()
    """The columns of the observables that have no value in some state."""
    why_empty: str = "where too much may lie beyond the states that fit"


def places_of(mask: Mask) -> list[int]:
    return np.flatnonzero(mask).tolist()


def unchanging(network: Network, n_times: int, error: float | Floats) -> Solution:
    """Of a network in which no count can change."""
    values = network.initial[None]
    if (readings := readings_of(network, values)) is not None:
        values = np.hstack([values, readings])
    mean = np.tile(values, (n_times, 1))
    return Solution(mean, 0 * np.abs(mean), error, undefined=places_of(np.isnan(values[0])))


def summarise(space: StateSpace, probabilities: Floats, error: float) -> Solution:
    mean, distributions = probabilities @ space.values, space.distributions(probabilities)
    deviation = np.sqrt(probabilities @ (space.values - mean) ** 2)
    return Solution(mean[None], deviation[None], error, distributions, places_of(space.undefined))
