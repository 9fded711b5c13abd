"""A box of states, and the master equation's generator on it."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from mesokin.network import Floats, Ints, Network
from mesokin.network.conservation import Reduction

# Conserved totals cut a box down, so it may start this much larger than the budget.
_SLACK = 16


@dataclass(frozen=True, eq=False)
class Box:
    """Inclusive bounds on the free species."""

    low: Ints
    high: Ints

    @classmethod
    def around(cls, reduction: Reduction, least: Floats, most: Floats) -> "Box":
        """From rough bounds on all species, cut to what the conserved totals allow."""
        high = np.ceil(np.minimum(most[reduction.free], 1e15))
        totals = reduction.expand(np.zeros(len(reduction.free)))
        for total, row in zip(totals, reduction.link, strict=True):
            if np.all(row <= 0):
                high[row < 0] = np.minimum(high[row < 0], np.floor(total / -row[row < 0] + 1e-9))
        low = np.clip(np.floor(least[reduction.free]), 0, high)
        return cls(low.astype(np.int64), high.astype(np.int64))

    def states(self, reduction: Reduction, budget: int) -> Ints | None:
        """All counts of every state, longest side slowest; None if they exceed the budget."""
        sides = self.high - self.low + 1
        if np.log(sides).sum() > np.log(_SLACK * max(budget, 1)):
            return None
        free, rest = np.empty((sides.prod(), len(sides))), np.arange(sides.prod())
        for axis in np.argsort(sides, kind="stable"):
            rest, free[:, axis] = np.divmod(rest, sides[axis])
        free += self.low
        possible = np.ones(len(free), dtype=bool)
        for total, row in zip(reduction.expand(0 * free[0]), reduction.link, strict=True):
            counts = total + free @ row
            possible &= (counts > -1e-6) & (np.abs(counts - np.rint(counts)) < 1e-6)
        if possible.sum() > budget:
            return None
        return np.rint(reduction.expand(free[possible])).astype(np.int64)

    def keys(self, free_counts: Ints) -> Ints:
        """Numbers that rise in the order of `states`."""
        sides = self.high - self.low + 1
        order = np.argsort(sides, kind="stable")
        strides = np.empty_like(sides)
        strides[order] = np.cumprod(sides[order]) // sides[order]
        return (free_counts - self.low) @ strides


@dataclass(frozen=True, eq=False)
class StateSpace:
    states: Ints
    generator: sparse.csr_array
    """d(probabilities)/dt = generator @ probabilities. Jumps out of the box are left out."""
    start: int
    edges: Floats
    """For each side of the box (low, then high), 1 at the states whose jumps it blocks."""


def build(
    network: Network, reduction: Reduction, box: Box, start: Ints, budget: int, recurrent: bool
) -> StateSpace | None:
    """The states that `start` reaches in the box; if `recurrent`, those that also lead back."""
    states = box.states(reduction, budget)
    if states is None:
        return None
    free, size = states[:, reduction.free], len(states)
    keys, rates = box.keys(free), network.propensities(states)
    blocked = np.zeros((size, 2, free.shape[1]), dtype=bool)
    sources, targets, values = [], [], []
    for reaction, change in enumerate(network.stoichiometry[reduction.free].T.astype(np.int64)):
        source = np.flatnonzero(rates[:, reaction] * change.any())
        outside = np.stack([free[source] + change < box.low, free[source] + change > box.high], 1)
        blocked[source] |= outside
        source = source[~outside.any(axis=(1, 2))]
        sources.append(source)
        targets.append(np.searchsorted(keys, box.keys(free[source] + change)))
        values.append(rates[source, reaction])
    pairs = (np.concatenate(sources), np.concatenate(targets))
    jumps = sparse.csr_array((np.concatenate(values), pairs), shape=(size, size))

    origin = int(np.searchsorted(keys, box.keys(start[reduction.free])))
    kept = np.sort(csgraph.breadth_first_order(jumps, origin, return_predecessors=False))
    if recurrent:
        labels = csgraph.connected_components(jumps, connection="strong")[1]
        # The start itself may be a state that is never seen again.
        kept = np.flatnonzero(labels == np.bincount(labels[kept]).argmax())
        origin = kept[np.abs(states[kept] - start).sum(axis=1).argmin()]
    leaving = jumps[kept].sum(axis=1)
    jumps = jumps[kept][:, kept]
    staying = jumps.sum(axis=1)
    # A jump into a dead end is one more way out, which any side of the box may have caused.
    blocked = blocked[kept] | (leaving > staying * (1 + 1e-9))[:, None, None]
    generator = (jumps.T - sparse.diags_array(staying)).tocsr()
    edges = blocked.reshape(len(kept), -1).T.astype(np.float64)
    return StateSpace(states[kept], generator, int(np.searchsorted(kept, origin)), edges)
