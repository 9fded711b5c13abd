"""What states far from that of an expansion add to its error, and when they leave it none."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mesokin.network import Floats, Ints, Model
from mesokin.network.batch import Batch
from mesokin.network.reachability import Flags
from mesokin.theory.contract import ErrorBars, Question
from mesokin.theory.expansion_error import doubts
from mesokin.theory.expansion_error.absence import absence
from mesokin.theory.expansion_error.escape import Escape, escape
from mesokin.theory.kinetics import Kinetics

_LARGEST_CHANCE = 0.05
"""From here up, the expansion is about one mode among others."""
_ABSENCE_FACTOR = 3.0
_LARGEST_SHARE = 0.5
"""An error over this share of a row's value plus one molecule is not given."""


class Added(NamedTuple):
    """To the errors of states, which lie along the last axis."""

    error: Floats
    is_doubted: Flags
    """Whether some row is left without an error."""
    species: Ints
    """The one that is to blame."""
    row: Ints
    """What piles up while that species is absent, or -1 if the species may escape."""

    def doubt(self, model: Model, state: int) -> str:
        species, row = int(self.species[state]), int(self.row[state])
        if row < 0:
            return doubts.may_escape(model, species)
        return doubts.piles_up(model, species, row)


def added_error(
    kinetics: Kinetics, counts: Floats, variances: Floats, times: Floats, escaped: Escape
) -> Added:
    """By what has escaped, and by what piles up while a species is absent."""
    by_absence, absent = np.zeros(escaped.shift.shape), np.zeros(escaped.shift.shape, np.int64)
    has_left = ~(escaped.chance < _LARGEST_CHANCE)
    for part in kinetics.parts(np.flatnonzero(~has_left)):
        shifts = absence(kinetics.of(part), counts[:, part], variances[:, part], times[part])
        by_absence[:, part] = _ABSENCE_FACTOR * shifts.max(axis=0)
        absent[:, part] = shifts.argmax(axis=0)
    error = escaped.shift + by_absence
    is_too_large = has_left | (error > _LARGEST_SHARE * (np.abs(kinetics.observe(counts)) + 1))
    first = is_too_large.argmax(axis=0), np.arange(len(times))
    piles_up = by_absence[first] > escaped.shift[first]
    return Added(
        np.where(is_too_large, np.nan, error),
        is_too_large.any(axis=0),
        np.where(piles_up, absent[first], escaped.species),
        np.where(piles_up, first[0], -1),
    )


def in_steady_states(states: Sequence[tuple[Question, Floats, Floats]]) -> list[ErrorBars]:
    """For questions of one batch, each with its counts and their covariance.

    The test is costly and the same for every order, so each question keeps its result.
    """
    if new := [state for state in states if state[0].far_states is None]:
        kinetics = Kinetics(Batch([question.model for question, *_ in new]))
        for part in kinetics.parts(np.arange(len(new))):
            questions, *arrays = zip(*(new[place] for place in part), strict=True)
            counts, covariances = (np.stack(each, axis=-1) for each in arrays)
            own, for_ever = kinetics.of(part), np.full(len(part), np.inf)
            escaped = escape(own, counts, covariances, for_ever)
            added = added_error(own, counts, np.diagonal(covariances).T, for_ever, escaped)
            for state, question in enumerate(questions):
                found = [added.doubt(question.model, state)] if added.is_doubted[state] else []
                question.far_states = ErrorBars(added.error[:, state], found)
    return [question.far_states for question, *_ in states if question.far_states is not None]
