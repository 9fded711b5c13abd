"""A proof, from signs alone, that all paths of the rate equations lead to one steady state.

It takes cascades whose only feedback is negative, and within one species or a pair:

1. Each species has a loss of the first order, and nothing makes its drift rise with its own count.
2. No species raises itself by way of others. Each count is then bounded by those that raise it.
3. Each loop of influences is a pair, in which one raises the other and is lowered by it.

A pair's Jacobian then has a negative trace and a positive determinant everywhere. So whatever it
gets from upstream, it has one zero (Gale and Nikaido) and no cycle (Bendixson).
"""

import numpy as np

from mesokin.network import Network
from mesokin.network.batch import alike
from mesokin.network.laws import Laws
from mesokin.network.reachability import Flags
from mesokin.numerics.formulas import LEAVES, needed
from mesokin.theory.rough_laws import are_rough
from mesokin.theory.steady_state.drift import Drift, repeats_a_reactant


def _trends(laws: Laws, n_species: int) -> Flags | None:
    """By law: with which species it may rise, and with which it may fall, if all constants are
    positive. None unless every term is sure to be finite and not negative."""
    graph, trends, is_positive = laws.formulas.graph, {}, {}
    for node in needed(graph, laws.rates):
        operation, arguments = graph[node]
        trends[node] = np.zeros((2, n_species), dtype=bool)
        if operation in LEAVES:
            is_positive[node] = operation in ("constant", "variable")
            trends[node][0, list(arguments * (operation == "count"))] = True
            continue
        first, last = arguments[0], arguments[-1]
        if operation in ("add", "multiply") or (operation == "power" and not trends[last].any()):
            trends[node] = trends[first] | trends[last]
        elif operation == "divide" and is_positive[last]:
            trends[node] = trends[first] | trends[last][::-1]
        else:
            return None
        both = is_positive[first], is_positive[last]
        is_positive[node] = any(both) if operation == "add" else all(both)
    return np.array([trends[rate] for rate in laws.rates])


def _reach(edges: Flags) -> Flags:
    """Where any chain of them leads."""
    for _ in range(len(edges).bit_length()):
        edges = edges | (edges @ edges.astype(float) > 0)
    return edges


def _has_the_signs(network: Network) -> bool:
    n, is_plain = network.n_species, ~network.has_law
    trends = np.zeros((network.n_reactions, 2, n))
    trends[:, 0] = (network.reactants[..., None] == np.arange(n)).any(axis=1)
    if (laws := network.laws) and laws.rates:
        if (of_laws := _trends(laws, n)) is None:
            return False
        trends[network.has_law] = of_laws
    changes = network.stoichiometry * (network.rates > 0)
    (rises, falls), makes, takes = trends.swapaxes(0, 1), changes > 0, changes < 0
    raises, lowers = makes @ rises + takes @ falls > 0, makes @ falls + takes @ rises > 0
    decays = (takes & is_plain & (network.orders == 1)).any(axis=1)
    reach = _reach(raises | lowers)
    in_loop = reach & reach.T & ~np.eye(n, dtype=bool)
    are_pairs = in_loop.sum(axis=1).max() <= 1 and not (in_loop & lowers & lowers.T).any()
    return bool(decays.all() and are_pairs and not _reach(raises).diagonal().any())


def has_one_state(drift: Drift) -> Flags:
    """False where the proof does not apply, or where whole counts have a drift of their own."""
    kinetics, found = drift.kinetics, np.zeros(len(drift), dtype=bool)
    if repeats_a_reactant(drift.network):
        return found
    networks = drift.networks
    for points in alike(map(bytes, kinetics.rates.T > 0)):
        found[points] = _has_the_signs(networks[points[0]])
    found &= (kinetics.values > 0).all(axis=0)
    return found & ~are_rough(kinetics.batch) if found.any() else found
