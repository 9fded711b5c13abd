"""Shallow trees of integer weights, each node one vector of prefix sums.

A draw costs one vector comparison a level and an update one vector addition a level. The weights
are integers, so any number of updates leaves every sum exact.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mesokin.network import Ints
from mesokin.ssa.codegen.emit import I64, Memory, Value, vector

_WIDEST_NODE = 16


class Levels(NamedTuple):
    depth: int
    fan: int


class Forest(NamedTuple):
    """One tree for each group of leaves. A slot is `node * fan + position`; roots come first."""

    levels: Levels
    links: NDArray[np.int32]
    """For each slot the leaf or node under it, then for each node the slot over it."""
    leaf_slots: Ints
    n_slots: int


def forest_of(groups: Ints) -> Forest:
    """Lay out trees of equal depth, where leaf i belongs to the tree of root `groups[i]`."""
    largest, depth, fan = int(np.bincount(groups).max()), 0, 2
    while _WIDEST_NODE**depth < largest:
        depth += 1
    while depth and fan**depth < largest:
        fan *= 2

    tiers, owners = [], groups
    for _ in range(depth):
        order, sizes = np.argsort(owners, kind="stable"), np.bincount(owners)
        nodes = -(-sizes // fan)
        shift = fan * (np.cumsum(nodes) - nodes) - (np.cumsum(sizes) - sizes)
        slots = np.empty_like(owners)
        slots[order] = np.arange(len(owners)) + shift[owners[order]]
        tiers.append((slots, int(nodes.sum())))
        owners = np.repeat(np.arange(len(sizes)), nodes)

    n_nodes = sum(count for _, count in tiers)
    links = np.zeros(n_nodes * (fan + 1) + 1, dtype=np.int32)
    below, above = links[: n_nodes * fan], links[n_nodes * fan :]
    first_node, leaf_slots = 0, np.zeros_like(groups)
    for tier, (slots, count) in reversed(list(enumerate(tiers))):
        placed = slots + first_node * fan
        first_node += count
        items = np.arange(len(slots)) + (first_node if tier else 0)
        # Spare slots lead to a real item: a draw may pass there, though its result is not used.
        below[(first_node - count) * fan : first_node * fan] = items[0]
        below[placed] = items
        if tier:
            above[items] = placed
        else:
            leaf_slots = placed
    return Forest(Levels(depth, fan), links, leaf_slots, n_nodes * fan)


class Walker:
    """Emits draws from, and updates of, a forest's weights."""

    def __init__(self, levels: Levels, links: Memory, n_slots: Value) -> None:
        self.depth, self._fan = levels
        self._shift = self._fan.bit_length() - 1
        self._below, self._above = links, links.at(n_slots)
        self.words = (n_slots + 7) & -8
        """The room that one set of weights takes, in whole cache lines."""

    def descend(self, weights: Memory, node: Value, target: Value) -> tuple[Value, Value]:
        """The item under `node` whose span holds `target`, and the target within that span."""
        first = node << self._shift
        beyond = weights.load(first, self._fan) > target.broadcast(self._fan)
        slot = first + (self._fan - 1) - beyond.count_true()
        return self._below[slot].to(I64), target - weights[slot]

    def add(self, weights: Memory, slot: Value, change: Value) -> None:
        """Change the weight of the leaf in `slot`."""
        positions = slot.emitter.constant(vector(I64, self._fan), list(range(self._fan)))
        for _ in range(self.depth):
            first = slot & -self._fan
            later = positions > (slot - first).broadcast(self._fan)
            sums = weights.load(first, self._fan)
            weights[first] = later.choose(sums + change.broadcast(self._fan), sums)
            slot = self._above[slot >> self._shift].to(I64)
