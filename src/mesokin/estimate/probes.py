"""States just beyond those that a run has seen.

Where molecules are so few that a run sees only a handful of states, the controls can fit them all
exactly. The replicas then agree, and the whole error lies in states that no sample has met.
"""

import numpy as np

from mesokin.network import Floats, Ints, Network

_WALKS, _JUMPS, _MOST_STATES = 2, 10, 128


def rare_states(network: Network, counts: Ints, events: int) -> tuple[Floats, Floats]:
    """States, as columns, that so many events reach about once; and each one's chance of that.

    They lie on walks from the columns of `counts`, on which any possible reaction is as likely.
    """
    generator, states = np.random.default_rng(0), np.tile(counts.T, (_WALKS, 1)).astype(float)
    walks, visits = np.arange(len(states)), np.full(len(states), float(events))
    found, expected = [], []
    for _ in range(_JUMPS):
        rates = network.propensities(states)
        chosen, total = ((rates > 0) * generator.random(rates.shape)).argmax(axis=1), rates.sum(1)
        states = states + network.stoichiometry.T[chosen] * (total > 0)[:, None]
        visits = visits * rates[walks, chosen] / np.where(total > 0, total, np.inf)
        found.append(states)
        expected.append(visits)
    states, visits = np.concatenate(found), np.concatenate(expected)
    order = np.argsort(np.abs(np.log(visits + 1e-300)), kind="stable")
    keys = (states[order] * generator.random(network.n_species)).sum(axis=1)
    kept = order[np.sort(np.unique(keys, return_index=True)[1])[:_MOST_STATES]]
    return states[kept].T, np.minimum(visits[kept], 1)
