"""Whether a set of species can lose its last molecule for good, and what goes on without it.

Most of the work depends only on which reactions can fire, and is shared by the points of a batch.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mesokin.network import Floats, Ints, Network
from mesokin.network.batch import alike
from mesokin.network.conservation import Reduction
from mesokin.network.lattice import Lattice
from mesokin.network.reachability import Flags, needs
from mesokin.numerics.simplex import cheapest
from mesokin.theory.steady_state.drift import NEGLIGIBLE, Drift, without_traces
from mesokin.theory.steady_state.skeleton import Skeleton, skeletons

_MOST_SETS = 200  # Each costs an integer program, and a network can have exponentially many.
_MOST_NAMED = 4


def _alike(drift: Drift, marks: Flags) -> Iterator[tuple[Ints, Skeleton]]:
    """Points with one skeleton and the same column of `marks`."""
    for points, skeleton in skeletons(drift.kinetics.batch):
        for same in alike(map(bytes, marks.T[points])):
            yield points[same], skeleton


def _keeps_a_molecule(network: Network, members: Flags, initial: Floats) -> Flags:
    used = needs(network)[network.rates > 0]
    left = used + network.stoichiometry.T[network.rates > 0]
    members = members.copy()
    while (drains := used[~left[:, members].any(axis=1)].any(axis=0) & members).any():
        members &= ~drains
    return np.asarray(initial[members].any(axis=0))


def keeps_a_molecule(drift: Drift, members: Flags) -> Flags:
    """Whether some of the members begin with a molecule that no reaction can take for good.

    They do if every reaction that uses one of them also leaves one, as `2 X -> X` does.
    """
    found, initial = np.zeros(len(drift), dtype=bool), drift.kinetics.initial
    for points, (network, _) in _alike(drift, members):
        found[points] = _keeps_a_molecule(network, members[:, points[0]], initial[:, points])
    return found


def _can_empty(network: Network, reduction: Reduction, members: Flags, initial: Floats) -> Flags:
    # Counts that are not whole, or too large to be exact, stand for many outcomes, of any parity.
    start = initial[members].T
    parity_allows = np.any(start % 1, axis=1) | (start.max(axis=1) > 2**53)
    parity_allows |= Lattice(network.stoichiometry[members].T).holds(start.clip(max=2**53))
    floors, total = reduction.floors(initial).T, reduction.link[members].sum(axis=0)
    costs, highest = np.tile(total, (len(start), 1)), 1e6 * (1 + initial.max(axis=0))
    bound = np.delete(np.arange(len(initial)), reduction.free)
    least = cheapest(costs, reduction.link[bound], floors[:, bound], highest)
    totals_allow = sum((least * total).T) + sum(floors.T[members]) < 0.5
    return np.asarray(parity_allows & totals_allow & ~_keeps_a_molecule(network, members, initial))


def _siphons(network: Network, present: Flags) -> Iterator[Flags]:
    """The least sets that nothing outside them refills, each with a `present` species in it."""
    n, (reactions, species, _) = network.n_species, network.changes[network.changes[:, 2] > 0].T
    sources = needs(network)[reactions] > 0
    is_new = ~sources[np.arange(len(species)), species]
    sources, species, largest = sources[is_new], species[is_new], np.ones(n, dtype=bool)
    while largest[refilled := species[~sources[:, largest].any(axis=1)]].any():
        largest[refilled] = False
    matters = present & np.any(network.stoichiometry, axis=1)
    if not (largest & matters).any():
        return
    from scipy.optimize import Bounds, LinearConstraint, milp

    # The unknowns are whether each species is present. The smallest sets come first.
    refills = sources - np.eye(n)[species]
    rules = [LinearConstraint(refills, ub=sources.sum(axis=1) - 1)] if len(refills) else []
    rules.append(LinearConstraint(matters.astype(float), ub=matters.sum() - 1))
    for _ in range(_MOST_SETS):
        best = milp(-np.ones(n), constraints=rules, integrality=np.ones(n), bounds=Bounds(0, 1))
        if not best.success:
            return
        yield (empty := best.x < 0.5)
        rules.append(LinearConstraint(empty.astype(float), lb=1))


def mortal_species(drift: Drift, counts: Floats, most: int = _MOST_NAMED) -> Flags:
    """By species and point: whether it is there, in a set that can empty and that nothing outside
    it refills. Of each point's sets, only the `most` smallest are taken."""
    found, present = np.zeros(counts.shape, dtype=bool), counts > NEGLIGIBLE
    n_sets = np.zeros(len(drift), dtype=int)
    initial, reduction = drift.kinetics.initial, drift.structure.reduction
    for points, (network, _) in _alike(drift, present):
        for members in _siphons(network, present[:, points[0]]):
            can_empty = _can_empty(network, reduction, members, initial[:, points])
            found[:, points] |= np.outer(members, can_empty & (n_sets[points] < most))
            n_sets[points] += can_empty
            if n_sets[points].min() >= most:
                break
    return found & present


def can_die_out(drift: Drift, counts: Floats) -> Flags:
    return np.asarray(mortal_species(drift, counts, 1).any(axis=0))


def _going_on(drift: Drift, counts: Floats) -> Iterator[tuple[Ints, Network]]:
    """Points at which the same reactions run out, and the first one's network without them."""
    counts = without_traces(counts)
    if not len(lacking := np.flatnonzero(~counts.all(axis=0))):
        return
    drift, counts = drift.of(lacking), counts[:, lacking]
    networks, fires = drift.networks, drift.kinetics.fluxes(counts) > 0
    for points, (mass_action, origins) in _alike(drift, np.vstack([counts > 0, fires])):
        network, start = networks[points[0]], counts[:, points[0]]
        remaining = replace(mass_action, initial=start).without_dead_reactions()
        is_live = np.isin(np.arange(network.n_reactions), origins[remaining.rates > 0])
        rates = network.rates * (is_live | fires[:, points[0]])
        left = replace(network, rates=rates, initial=start).without_dead_reactions()
        if np.count_nonzero(left.rates) < np.count_nonzero(network.rates):
            yield lacking[points], left


def remains(drift: Drift, counts: Floats) -> Iterator[tuple[Ints, Drift]]:
    """Points at which reactions run out once the traces in `counts` are gone, and their drift."""
    for points, left in _going_on(drift, counts):
        pairs = zip(drift.of(points).networks, without_traces(counts).T[points], strict=True)
        is_live = left.rates > 0
        networks = [
            replace(network, changes=left.changes, rates=network.rates * is_live, initial=start)
            for network, start in pairs
        ]
        yield points, Drift.of_networks(networks)
