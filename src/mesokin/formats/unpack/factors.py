"""A regulator's factor on k_cat: what it reads, and how large it gets."""

from collections.abc import Collection

import numpy as np

from mesokin.formats.converted import Written
from mesokin.formats.unpack.ratios import node_of
from mesokin.formats.unpack.recognise import Factor, symbols_in
from mesokin.network import Floats

_LADDER = np.append(0, 10 ** np.arange(0, 36, 0.5))
"""Counts from none to beyond any binding constant."""
_LEVEL = 1.001


def species_read(factor: Factor, written: Written) -> list[int]:
    reads = written.formulas.reads
    return sorted({s for x in symbols_in(factor) for s in (reads(node_of(x)) if x < 0 else [x])})


def reads_clock(factor: Factor, written: Written) -> bool:
    """Whether it reads the time, or what an event sets."""
    nodes = [node_of(symbol) for symbol in symbols_in(factor) if symbol < 0]
    return any(written.formulas.reads(n, leaf) for n in nodes for leaf in ("time", "variable"))


def _values(factor: Factor, written: Written, counts: Floats) -> Floats:
    """In each row of `counts`, and 0 where it is no number."""
    of_symbols = {
        symbol: counts[:, symbol]
        if symbol >= 0
        else written.formulas.evaluate((node_of(symbol),), counts, written.variables, 1)[:, 0]
        for symbol in symbols_in(factor)
    }
    found = np.ones(len(counts))
    for items, power in factor:
        terms = (c * np.prod([of_symbols[s] ** n for s, n in m], axis=0) for m, c in items)
        found *= sum(terms, np.zeros(len(counts))) ** power
    return np.where(np.isnan(found), 0, found)


def largest(factor: Factor, written: Written, held: Collection[int]) -> tuple[float, bool]:
    """Its largest value while the species in `held` stay as they start, and whether it has one.

    A species that raises it without bound stays at its start, or at one molecule.
    """
    moving = [species for species in species_read(factor, written) if species not in held]
    counts, is_bounded = written.amounts.copy(), not reads_clock(factor, written)
    counts[moving] = np.maximum(counts[moving], 1)
    with np.errstate(all="ignore"):
        for species in moving:
            trials = np.tile(counts, (len(_LADDER), 1))
            trials[:, species] = _LADDER
            values = _values(factor, written, trials)
            last = np.flatnonzero(values).max(initial=1)
            if np.isinf(values).any() or values[last] > _LEVEL * abs(values[last - 1]):
                is_bounded = False
            else:
                counts[species] = _LADDER[values.argmax()]
        value = float(_values(factor, written, counts[None])[0])
    if not moving and is_bounded:
        return value, True
    return (value, is_bounded) if 0 < value < np.inf else (1.0, False)
