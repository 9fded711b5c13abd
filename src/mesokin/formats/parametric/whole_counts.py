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
    loses_any: bool
    """Whether a species rounds to none."""


def _amount(name: str, count: float) -> str:
    return f"species {quoted(name)}: {count:.6g} molecules"


@lru_cache(maxsize=1)
def _whole_start(amounts: bytes, names: tuple[str, ...]) -> _Start:
    """Most sweeps have one start for all their points."""
    exact = rounded(np.frombuffer(amounts))
    for name, count in zip(names, exact.tolist(), strict=True):
        if not -_TRACE < count <= limits.MAGNITUDE:
            raise StudyError(
                f"species {quoted(name)}: starts at {count:g} molecules: keep it from 0 to 1e60"
            )
    whole, doubts = np.floor(exact + 0.5), []
    shares = np.abs(whole - exact) / np.where(exact > 0, exact, np.inf)
    for species in np.flatnonzero(shares > UNSEEN_ROUNDING).tolist():
        what = _amount(names[species], exact[species])
        absent = "" if whole[species] else ", so it starts absent"
        text = f"{what} are rounded to {whole[species]:.0f}, in theory too{absent}"
        doubts.append(Doubt(text, shares[species]))
    return _Start(whole, doubts, bool(((exact > 0) & (whole == 0)).any()))


def with_whole_counts(
    network: Network, names: Sequence[str], mend: str, notes: list[str]
) -> Network:
    """Roundings are noted. One that stops a reaction for good is refused, with `mend`."""
    start = _whole_start(network.initial.tobytes(), tuple(names))
    whole = replace(network, initial=start.counts, rates=rounded(network.rates))
    if start.loses_any and _live_reactions(whole) < _live_reactions(network):
        count = network.initial[species := _scarcest_needed(network)]
        raise StudyError(
            f"{_amount(names[species], count)} round to none, which stops its reactions: {mend}. "
            f"A volume {_growth_to_one(count):g} times as large gives it a molecule"
        )
    notes += start.doubts
    return whole


def _scarcest_needed(network: Network) -> int:
    """A trace of a species that the reactions make anyway need not become a molecule."""
    counts, wanted = network.initial, _live_reactions(network)
    scarce = sorted(np.flatnonzero((counts > 0) & (counts < 1)).tolist(), key=lambda s: -counts[s])

    def keeps_all(last: int) -> bool:
        kept = counts >= 1
        kept[scarce[: last + 1]] = True
        return _live_reactions(replace(network, initial=counts * kept)) >= wanted

    return int(scarce[bisect_left(range(len(scarce)), True, key=keeps_all)])


def _growth_to_one(count: float) -> float:
    """Two digits, rounded up."""
    growth = 1 / max(count, 1 / limits.MAGNITUDE)
    step = 10.0 ** (math.floor(math.log10(growth)) - 1)
    return math.ceil(growth / step - 1e-9) * step


def _live_reactions(network: Network) -> int:
    return int(np.count_nonzero(network.without_dead_reactions().rates))
