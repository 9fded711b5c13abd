"""What states far from that of an expansion add to its error, and when they leave it none."""

from typing import NamedTuple

import numpy as np

from mesokin.network import Floats, Model
from mesokin.theory.contract import ErrorBars, Question
from mesokin.theory.expansion_error import doubts
from mesokin.theory.expansion_error.absence import absence
from mesokin.theory.expansion_error.escape import escape

_LARGEST_CHANCE = 0.05
"""From here up, the expansion is about one mode among others."""
_ABSENCE_FACTOR = 3.0
_LARGEST_SHARE = 0.5
"""An error over this share of a row's value plus one molecule is not given."""


class Escaped(NamedTuple):
    """One row of an `Escape`, or in a time course the largest values up to some time."""

    chance: float
    shift: Floats
    species: int


def added_error(
    model: Model, counts: Floats, variances: Floats, time: float, escaped: Escaped
) -> ErrorBars:
    """By what has escaped, and by what piles up while a species is absent."""
    if not escaped.chance < _LARGEST_CHANCE:
        none = np.full(model.n_observed, np.nan)
        return ErrorBars(none, [doubts.may_escape(model, escaped.species)])
    by_absent = _ABSENCE_FACTOR * absence(model, counts, variances, time)
    error = escaped.shift + by_absent.max(axis=0)
    is_too_large = error > _LARGEST_SHARE * (np.abs(model.network.observe(counts)) + 1)
    if not is_too_large.any():
        return ErrorBars(error, [])
    row = is_too_large.argmax()
    doubt = doubts.may_escape(model, escaped.species)
    if by_absent[:, row].max() > escaped.shift[row]:
        doubt = doubts.piles_up(model, int(by_absent[:, row].argmax()), int(row))
    return ErrorBars(np.where(is_too_large, np.nan, error), [doubt])


def in_steady_state(question: Question, counts: Floats, covariance: Floats) -> ErrorBars:
    """The test is costly and the same for every order, so the question keeps its result."""
    if question.far_states is None:
        model = question.model
        far = escape(model, counts[None], covariance[None], np.full(1, np.inf))
        escaped = Escaped(far.chance[0], far.shift[0], far.species[0])
        question.far_states = added_error(model, counts, np.diag(covariance), np.inf, escaped)
    return question.far_states
