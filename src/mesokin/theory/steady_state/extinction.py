"""Whether a set of species can lose its last molecule, and never be made again."""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, linprog, milp

from mesokin.network import Floats, Network
from mesokin.network.conservation import Reduction
from mesokin.network.lattice import Lattice
from mesokin.network.reachability import Flags, needs
from mesokin.theory.steady_state.skeleton import skeleton

_MOST_SETS = 200  # Each costs an integer program, and a network can have exponentially many.


def keeps_a_molecule(network: Network, members: Flags) -> bool:
    """Whether some of the members begin with a molecule that no reaction can take for good.

    They do if every reaction that uses one of them also leaves one, as `2 X -> X` does.
    """
    network, _ = skeleton(network)
    used = needs(network)[network.rates > 0]
    left = used + network.stoichiometry.T[network.rates > 0]
    members = members.copy()
    while (drains := used[~left[:, members].any(axis=1)].any(axis=0) & members).any():
        members &= ~drains
    return bool(network.initial[members].any())


def _can_empty(network: Network, reduction: Reduction, members: Flags, scale: float) -> bool:
    if keeps_a_molecule(network, members):
        return False
    # Counts that are not whole, or too large to be exact, stand for many outcomes, of any parity.
    start = network.initial[None, members]
    parity_allows = (
        np.any(start % 1)
        or start.max() > 2**53
        or Lattice(network.stoichiometry[members].T).holds(start)[0]
    )
    floor = reduction.expand(np.zeros(len(reduction.free)))
    total = reduction.link[members].sum(axis=0)
    least = linprog(total, A_ub=-reduction.link, b_ub=floor / scale)
    totals_allow = least.success and least.fun * scale + floor[members].sum() < 0.5
    return bool(parity_allows and totals_allow)


def can_die_out(network: Network, reduction: Reduction, present: Flags, counts: Floats) -> bool:
    """Whether a set that nothing outside it refills can empty, with a `present` species in it."""
    network, _ = skeleton(network)
    n = network.n_species
    refills = np.zeros((0, n))
    for reaction, species, _ in network.changes[network.changes[:, 2] > 0]:
        row = np.zeros(n)
        row[[s for s in network.reactants[reaction] if s >= 0]] = 1
        if not row[species]:
            row[species] = -1
            refills = np.vstack([refills, row])
    # The unknowns are whether each species is present. The smallest sets come first.
    rules = [LinearConstraint(refills, ub=(refills > 0).sum(axis=1) - 1)] if len(refills) else []
    matters = present & np.any(network.stoichiometry, axis=1)
    rules.append(LinearConstraint(matters.astype(float), ub=matters.sum() - 1))
    for _ in range(_MOST_SETS):
        best = milp(-np.ones(n), constraints=rules, integrality=np.ones(n), bounds=Bounds(0, 1))
        if not best.success:
            return False
        empty = best.x < 0.5
        if _can_empty(network, reduction, empty, max(counts.max(), 1)):
            return True
        rules.append(LinearConstraint(empty.astype(float), lb=1))
    return False
