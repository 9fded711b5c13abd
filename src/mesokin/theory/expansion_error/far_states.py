"""What states far from that of an expansion add to its error, and when they leave it none."""

from typing import NamedTuple

import numpy as np

from mesokin.network import Floats, Model
from mesokin.theory.expansion_error import doubts
from mesokin.theory.expansion_error.absence import absence
from mesokin.theory.expansion_error.escape import escape

_LARGEST_CHANCE = 0.05
"""From here up, the expansion is about one mode among others."""
_OF_ABSENCE, _LARGEST_SHARE = 3.0, 0.5
"""The latter is of a row's value and a molecule."""


class Judged(NamedTuple):
    error: Floats
    """Of all that is observed; NaN where there is none."""
    doubts: list[str]


class Escaped(NamedTuple):
    """So far, as `escape` has it."""

    chance: float
    shift: Floats
    species: int


def judged(
    model: Model, counts: Floats, variances: Floats, time: float, escaped: Escaped
) -> Judged:
    if not escaped.chance < _LARGEST_CHANCE:
        none = np.full(model.n_observed, np.nan)
        return Judged(none, [doubts.may_escape(model, escaped.species)])
    by_absent = _OF_ABSENCE * absence(model, counts, variances, time)
    error = escaped.shift + by_absent.max(axis=0)
    is_vast = error > _LARGEST_SHARE * (np.abs(model.network.observe(counts)) + 1)
    if not is_vast.any():
        return Judged(error, [])
    row = is_vast.argmax()
    doubt = doubts.may_escape(model, escaped.species)
    if by_absent[:, row].max() > escaped.shift[row]:
        doubt = doubts.piles_up(model, int(by_absent[:, row].argmax()), int(row))
    return Judged(np.where(is_vast, np.nan, error), [doubt])


def in_steady_state(model: Model, counts: Floats, covariance: Floats) -> Judged:
    far = escape(model, counts[None], covariance[None], np.full(1, np.inf))
    escaped = Escaped(far.chance[0], far.shift[0], far.species[0])
    return judged(model, counts, np.diag(covariance), np.inf, escaped)
