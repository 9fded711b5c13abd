"""The mean and the variance through 1/V^2, of any mass-action model.

Grima, Thomas & Straube, J. Chem. Phys. 135, 084103 (2011).
"""

from collections.abc import Sequence

import numpy as np

from mesokin.network import Floats, Model
from mesokin.network.batch import Batch
from mesokin.theory import batch_courses, course_expansion
from mesokin.theory.contract import Effort, Estimate, Method, Part, Question, Theory, one_by_one
from mesokin.theory.expansion_error import doubts
from mesokin.theory.expansion_error.second_order import (
    MOST_FREE_SPECIES,
    course_error,
    observed_slopes,
    steady_error,
    times_to_test,
)
from mesokin.theory.series import Series, steady_series

_MOST_FREE_IN_COURSE = 6


def _add(model: Model, theory: Theory, by_time: list[Series]) -> None:
    """Add the second order to EMRE and the LNA, which are solved more precisely."""
    slopes = [observed_slopes(model, series.counts) for series in by_time]
    pairs = list(zip(slopes, by_time, strict=True))
    shifts = np.array([rows @ series.shifts[1] for rows, series in pairs])
    more = np.array([(rows @ series.covariances[1] * rows).sum(axis=1) for rows, series in pairs])
    variance = theory.levels["sd_lna"] ** 2 + more
    theory.levels["ios"] = theory.levels["emre"] + shifts
    theory.levels["sd_ios"] = np.sqrt(np.where(variance > -1e-9, variance.clip(0), np.nan))


def takes(model: Model, most: int = MOST_FREE_SPECIES) -> bool:
    if model.n_species > 3 * most or model.needs_clock or model.network.has_law.any():
        return False
    return not model.network.is_large and len(model.reduction().free) <= most


def _why_not(model: Model, theory: Theory, most: int) -> None:
    if not (model.needs_clock or (model.laws and model.laws.rates)):
        theory.notes.append(f"conc_ios is left empty: it follows at most {most} free species.")


def _steady(question: Question, theory: Theory) -> None:
    model, state = question.model, question.state
    if "emre" not in theory.levels:
        return
    if not takes(model):
        _why_not(model, theory, MOST_FREE_SPECIES)
    elif series := steady_series(model, state.counts):
        _add(model, theory, [series])
        if state.is_alone:
            error, found = steady_error(question, series)
            theory.levels["ios_error"] = error[None]
            theory.doubts += found
        else:
            theory.doubts += doubts.not_alone(state)


def _add_to_courses(batch: Batch, theories: Sequence[Theory], times: Floats) -> None:
    all_times = np.union1d(times, times_to_test(times[-1]))
    series, shown = course_expansion.second_order(batch, all_times), all_times.searchsorted(times)
    for point, (model, theory) in enumerate(zip(batch.models, theories, strict=True)):
        counts, shifts, covariances, peaks = (each[point] for each in series[1:])
        every = [
            *map(
                Series, counts, map(tuple, shifts), map(tuple, covariances), map(tuple, abs(shifts))
            )
        ]
        by_time = dict(zip(all_times, every, strict=True))
        seen, tested = ({t: by_time[t] for t in some} for some in (times, times_to_test(times[-1])))
        _add(model, theory, [every[row] for row in shown])
        if np.isnan(counts[-1]).any():
            theory.notes.append(
                "conc_ios is empty from where its equations take too long to solve."
            )
        theory.levels["ios_error"], found = course_error(model, seen, tested, peaks[shown])
        theory.doubts += found
        if np.isnan(observed_slopes(model, model.network.initial)).any():
            theory.doubts.append(doubts.OBSERVABLE_IN_COURSE)


def _course(questions: Sequence[Question], theories: Sequence[Theory], times: Floats) -> None:
    model = questions[0].model
    if "emre" not in theories[0].levels:
        return
    if model.is_linear:
        for theory in theories:
            theory.levels |= {"ios": theory.levels["emre"], "sd_ios": theory.levels["sd_lna"]}
    elif takes(model, _MOST_FREE_IN_COURSE):
        size = 4 * (len(times) + len(times_to_test(times[-1]))) * model.n_species**2
        for points, batch in batch_courses.in_parts(Batch([q.model for q in questions]), size):
            _add_to_courses(batch, theories[points], times)
    else:
        for theory in theories:
            _why_not(model, theory, _MOST_FREE_IN_COURSE)
            if model.needs_clock or model.network.has_law.any():
                theory.doubts.append(doubts.LAWS_IN_COURSE)


def _steady_effort(question: Question) -> Effort:
    side = min(question.model.most_free_species, MOST_FREE_SPECIES)
    return Effort(0.002 + 0.06 * (side / 64) ** 4, 1e-4 * side**3)


def _course_effort(question: Question) -> Effort:
    return _steady_effort(question)._replace(seconds=0.3)


_ESTIMATE = Estimate(
    name="IOS", in_words="IOS", offer=lambda table: (table["conc_ios"], table["conc_ios_error"])
)

METHOD = Method(
    columns=("conc_ios", "sd_ios"),
    working_columns=("conc_ios_error",),
    steady=Part(one_by_one(_steady), _ESTIMATE, effort=_steady_effort),
    course=Part(_course, _ESTIMATE, effort=_course_effort),
)
