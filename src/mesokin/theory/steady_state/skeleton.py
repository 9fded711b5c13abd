"""Mass-action reactions that can fire just where a network's laws can, whatever their speed.

A law may vanish with a species that it only reads, or before the last molecule is gone. Which
species it needs is found by trying it. One that needs either of two becomes two reactions.
"""

from functools import lru_cache
from itertools import product

import numpy as np

from mesokin.network import Floats, Ints, Network
from mesokin.network.laws import Laws
from mesokin.network.reachability import needs
from mesokin.theory.rough_laws import trial_counts

_MOST_READ = 8  # Species, of which all subsets are tried. With more, each is only left out in turn.
_MOST_NEEDED = 4  # Molecules of one species: reactions of a higher order are very rare.


def _alternatives(laws: Laws, rate: int, used: Floats, trials: Floats) -> list[Floats]:
    """The least counts with which a law is positive, for each least set of species."""
    read = [species for species in laws.formulas.reads(rate) if not used[species]]

    def fires(counts: Floats) -> bool:
        return bool(np.any(laws.evaluate((rate,), counts) > 0))

    def with_only(present: Floats) -> Floats:
        counts = trials.copy()
        counts[:, read] *= present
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
            counts[:, species] = least[species]
            while least[species] < _MOST_NEEDED and not fires(counts):
                least[species] += 1
                counts[:, species] += 1
        alternatives.append(least)
    return alternatives or [used]


@lru_cache(maxsize=4)
def skeleton(network: Network) -> tuple[Network, Ints]:
    """The mass-action network, and for each of its reactions the one that it stands for."""
    if not (laws := network.laws) or not laws.rates:
        return network, np.arange(network.n_reactions)
    used, trials = needs(network), trial_counts(network)
    rates = dict(zip(laws.reactions, laws.rates, strict=True))
    reactions, origins = [], []
    for reaction, changes in enumerate(network.stoichiometry.T):
        net = {int(species): int(changes[species]) for species in np.flatnonzero(changes)}
        alternatives = [used[reaction]]
        if reaction in rates and network.rates[reaction]:
            alternatives = _alternatives(laws, rates[reaction], used[reaction], trials)
        for least in alternatives:
            reactants = np.repeat(np.arange(network.n_species), least.astype(np.int64))
            reactions.append((network.rates[reaction], reactants.tolist(), net))
            origins.append(reaction)
    return Network.from_reactions(reactions, network.initial.tolist()), np.array(origins)
