"""A file's initial amounts as whole molecules."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mesokin import limits
from mesokin.errors import StudyError, quoted
from mesokin.formats.doubts import UNSEEN_ROUNDING, Doubt
from mesokin.network import Network
from mesokin.quantities import rounded

_TRACE = 1e-6
"""Of a molecule. A start that a solver has saved may lie so far below 0."""


def with_whole_counts(
    network: Network, names: Sequence[str], mend: str, notes: list[str]
) -> Network:
    """Roundings are noted. One that stops a reaction for good is refused, with `mend`."""
    exact = rounded(network.initial)
    for name, count in zip(names, exact.tolist(), strict=True):
        if not -_TRACE < count <= limits.MAGNITUDE:
            raise StudyError(
                f"species {quoted(name)}: starts at {count:g} molecules: keep it from 0 to 1e60"
            )
    whole = replace(network, initial=np.floor(exact + 0.5), rates=rounded(network.rates))
    if (whole.initial == exact).all():
        return whole
    is_lost = (exact > 0) & (whole.initial == 0)
    stalls = is_lost.any() and _live_reactions(whole) < _live_reactions(network)
    shares = np.abs(whole.initial - exact) / np.where(exact > 0, exact, np.inf)
    for species in np.flatnonzero(shares > UNSEEN_ROUNDING).tolist():
        what = f"species {quoted(names[species])}: {exact[species]:.6g} molecules"
        if stalls and is_lost[species]:
            raise StudyError(f"{what} round to none, which stops its reactions: {mend}")
        text = f"{what} are rounded to {whole.initial[species]:.0f}, in theory too"
        notes.append(
            Doubt(text + ", so it starts absent" * bool(is_lost[species]), shares[species])
        )
    return whole


def _live_reactions(network: Network) -> int:
    return int(np.count_nonzero(network.without_dead_reactions().rates))
