"""A file's initial amounts as whole molecules."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mesokin import limits
from mesokin.errors import StudyError, quoted
from mesokin.formats.doubts import UNSEEN_ROUNDING, Doubt
from mesokin.network import Floats, Network
from mesokin.quantities import rounded

_TRACE = 1e-6
"""Of a molecule. A start that a solver has saved may lie so far below 0."""


class _Start(NamedTuple):
    counts: Floats
    doubts: list[Doubt]
    first_lost: str
    """The words for a species that rounds to none, if there is one."""


@lru_cache(maxsize=1)
def _whole_start(amounts: bytes, names: tuple[str, ...]) -> _Start:
    """Most sweeps have one start for all their points."""
    exact = rounded(np.frombuffer(amounts))
    for name, count in zip(names, exact.tolist(), strict=True):
        if not -_TRACE < count <= limits.MAGNITUDE:
            raise StudyError(
                f"species {quoted(name)}: starts at {count:g} molecules: keep it from 0 to 1e60"
            )
    whole, doubts, first_lost = np.floor(exact + 0.5), [], ""
    shares = np.abs(whole - exact) / np.where(exact > 0, exact, np.inf)
    for species in np.flatnonzero(shares > UNSEEN_ROUNDING).tolist():
        what = f"species {quoted(names[species])}: {exact[species]:.6g} molecules"
        text = f"{what} are rounded to {whole[species]:.0f}, in theory too"
        if not whole[species]:
            text, first_lost = f"{text}, so it starts absent", first_lost or what
        doubts.append(Doubt(text, shares[species]))
    return _Start(whole, doubts, first_lost)


def with_whole_counts(
    network: Network, names: Sequence[str], mend: str, notes: list[str]
) -> Network:
    """Roundings are noted. One that stops a reaction for good is refused, with `mend`."""
    start = _whole_start(network.initial.tobytes(), tuple(names))
    whole = replace(network, initial=start.counts, rates=rounded(network.rates))
    if start.first_lost and _live_reactions(whole) < _live_reactions(network):
        raise StudyError(
            f"{start.first_lost} round to none, which stops its reactions: {mend}. A volume "
            f"{_growth_needed(network):g} times as large gives them a molecule to start with"
        )
    notes += start.doubts
    return whole


def _growth_needed(network: Network) -> float:
    """Two digits, rounded up. A trace that no reaction depends on need not become a molecule."""
    counts, wanted = network.initial, _live_reactions(network)
    scarce = np.unique(counts[(counts > 0) & (counts < 1)])[::-1].tolist()

    def keeps_all(least: float) -> bool:
        return _live_reactions(replace(network, initial=counts * (counts >= least))) >= wanted

    growth = 1 / max(scarce[bisect_left(scarce, True, key=keeps_all)], 1 / limits.MAGNITUDE)
    step = 10.0 ** (math.floor(math.log10(growth)) - 1)
    return math.ceil(growth / step - 1e-9) * step


def _live_reactions(network: Network) -> int:
    return int(np.count_nonzero(network.without_dead_reactions().rates))
