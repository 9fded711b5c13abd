"""Mass-action reactions that can fire just where a network's laws can, whatever their speed.

A law may vanish with a species that it only reads, or before the last molecule is gone. Which
species it needs is found by trying it. One that needs either of two becomes two reactions.
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from mesokin.network import Floats, Ints, Network
from mesokin.network.batch import Batch, alike
from mesokin.network.reachability import Flags, needs
from mesokin.theory.rough_laws import trial_counts

_MOST_READ = 8  # Species, of which all subsets are tried. With more, each is only left out in turn.
_MOST_NEEDED = 4  # Molecules of one species: reactions of a higher order are very rare.


class Skeleton(NamedTuple):
    network: Network
    """Its rates tell only whether a reaction can fire."""
    origins: Ints
    """For each of its reactions, the one that it stands for."""


def _alternatives(
    fires: Callable[[Floats], bool], read: list[int], used: Floats, trials: Floats
) -> list[Floats]:
    """The least counts with which a law is positive, for each least set of species."""

    def with_only(present: Floats) -> Floats:
        counts = trials.copy()
        counts[..., read] *= present
        return counts

    sets: list[Floats] = []
    if len(read) > _MOST_READ:
        sets = [np.array([not fires(with_only(others)) for others in 1 - np.eye(len(read))])]
    else:
        for present in map(np.array, sorted(product((0.0, 1.0), repeat=len(read)), key=sum)):
            if not any(np.all(present >= known) for known in sets) and fires(with_only(present)):
                sets.append(present)

    alternatives = []
    for present in sets if fires(trials) else []:
        least = used.copy()
        least[read] = present
        for species in np.flatnonzero(least):
            counts = trials.copy() if len(read) > _MOST_READ else with_only(present)
            counts[..., species] = least[species]
            while least[species] < _MOST_NEEDED and not fires(counts):
                least[species] += 1
                counts[..., species] += 1
        alternatives.append(least)
    return alternatives or [used]


def _of_first(batch: Batch) -> tuple[Skeleton, Flags]:
    """The first point's skeleton, and the points whose laws pass and fail the same trials."""
    network, agrees = batch.network, np.ones(len(batch), dtype=bool)
    if not (laws := network.laws) or not laws.rates:
        return Skeleton(network, np.arange(network.n_reactions)), agrees

    def fires(rate: int, counts: Floats) -> bool:
        found = np.asarray((batch.evaluate((rate,), counts) > 0).any(axis=(1, 2)))
        agrees[found != found[0]] = False
        return bool(found[0])

    used, trials = needs(network), trial_counts(batch)
    rates = dict(zip(laws.reactions, laws.rates, strict=True))
    reactions, origins = [], []
    for reaction, changes in enumerate(network.stoichiometry.T):
        net = {int(species): int(changes[species]) for species in np.flatnonzero(changes)}
        own, alternatives = used[reaction], [used[reaction]]
        if reaction in rates and network.rates[reaction]:
            read = [species for species in laws.formulas.reads(rates[reaction]) if not own[species]]
            alternatives = _alternatives(partial(fires, rates[reaction]), read, own, trials)
        for least in alternatives:
            reactants = np.repeat(np.arange(network.n_species), least.astype(np.int64))
            reactions.append((network.rates[reaction], reactants.tolist(), net))
            origins.append(reaction)
    mass_action = Network.from_reactions(reactions, network.initial.tolist())
    return Skeleton(mass_action, np.array(origins)), agrees


def skeletons(batch: Batch) -> Iterator[tuple[Ints, Skeleton]]:
    """Each with the points that have it."""
    for points in alike(map(bytes, batch.rates > 0)):
        while len(points):
            skeleton, agrees = _of_first(batch if len(points) == len(batch) else batch.part(points))
            yield points[agrees], skeleton
            points = points[~agrees]
