"""The mean and the variance through 1/V^2, of any mass-action model.

Grima, Thomas & Straube, J. Chem. Phys. 135, 084103 (2011).
"""

from collections.abc import Sequence

import numpy as np

from mesokin.network import Floats, Model
from mesokin.network.batch import Batch
from mesokin.theory import batch_courses, course_expansion
from mesokin.theory.contract import Effort, Estimate, Method, Part, Question, Theory
from mesokin.theory.course_equations import equations_of
from mesokin.theory.expansion_error import doubts
from mesokin.theory.expansion_error.second_order import (
    MOST_FREE_SPECIES,
    course_error,
    observed_slopes,
    steady_errors,
    times_to_test,
)
from mesokin.theory.kinetics import Kinetics
from mesokin.theory.series import series_of_each

_MOST_FREE_IN_COURSE = 6
_CUT_SHORT = "conc_ios is empty from where its equations take too long to solve."


def _add(
    batch: Batch, theories: Sequence[Theory], counts: Floats, shifts: Floats, covariances: Floats
) -> None:
    """Add the second order, by point and time, to EMRE and the LNA, which are more precise."""
    n_points, n_times, n_species = counts.shape
    kinetics = Kinetics(batch).of(np.arange(n_points).repeat(n_times))
    slopes = observed_slopes(kinetics, counts.reshape(-1, n_species).T).transpose(2, 0, 1)
    slopes = np.ascontiguousarray(slopes).reshape(n_points, n_times, -1, n_species)
    emre, lna = (np.array([each.levels[name] for each in theories]) for name in ("emre", "sd_lna"))
    means = emre + (slopes @ shifts[..., None])[..., 0]
    variances = lna**2 + (slopes @ covariances * slopes).sum(axis=-1)
    deviations = np.sqrt(np.where(variances > -1e-9, variances.clip(0), np.nan))
    for theory, mean, deviation in zip(theories, means, deviations, strict=True):
        theory.levels |= {"ios": mean, "sd_ios": deviation}


def takes(model: Model, most: int = MOST_FREE_SPECIES) -> bool:
    if model.n_species > 3 * most or model.needs_clock or model.network.has_law.any():
        return False
    return not model.network.is_large and len(model.reduction().free) <= most


def _why_not(model: Model, theory: Theory, most: int) -> None:
    if not (model.needs_clock or (model.laws and model.laws.rates)):
        theory.notes.append(f"conc_ios is left empty: it follows at most {most} free species.")


def _add_to_steady(batch: Batch, questions: Sequence[Question], theories: Sequence[Theory]) -> None:
    every = series_of_each(Kinetics(batch), np.array([each.state.counts for each in questions]))
    if not (solved := {point: series for point, series in enumerate(every) if series}):
        return
    terms = ((each.counts, each.shifts[1], each.covariances[1]) for each in solved.values())
    stacks = (np.array(each)[:, None] for each in zip(*terms, strict=True))
    _add(batch.part(np.array([*solved])), [theories[point] for point in solved], *stacks)
    for point in solved:
        theories[point].doubts += doubts.not_alone(questions[point].state)
    if alone := [point for point in solved if questions[point].state.is_alone]:
        errors = steady_errors([questions[p] for p in alone], [solved[p] for p in alone])
        for point, (error, found) in zip(alone, errors, strict=True):
            theories[point].levels["ios_error"] = error[None]
            theories[point].doubts += found


def _steady(questions: Sequence[Question], theories: Sequence[Theory]) -> None:
    model = questions[0].model
    kept = [p for p, each in enumerate(theories) if "emre" in each.levels]
    questions, theories = [questions[point] for point in kept], [theories[point] for point in kept]
    if kept and not takes(model):
        for theory in theories:
            _why_not(model, theory, MOST_FREE_SPECIES)
        return
    size = 8 * model.n_species**2 * (model.n_species + model.n_reactions)
    for points, batch in batch_courses.in_parts(Batch([each.model for each in questions]), size):
        _add_to_steady(batch, questions[points], theories[points])


def _add_to_courses(batch: Batch, theories: Sequence[Theory], times: Floats) -> None:
    all_times = np.union1d(times, times_to_test(times[-1]))
    series, shown = course_expansion.second_order(batch, all_times), all_times.searchsorted(times)
    terms = series.counts, series.shifts[:, :, 1], series.covariances[:, :, 1]
    _add(batch, theories, *(each.take(shown, 1) for each in terms))
    errors, found = course_error(batch, series, times)
    laws = batch.network.laws
    are_sums = not laws or all(map(laws.formulas.is_linear, laws.observables))
    for point in np.flatnonzero(np.isnan(series.counts[:, -1]).any(axis=1)).tolist():
        theories[point].notes.append(_CUT_SHORT)
    for theory, error, own in zip(theories, errors, found, strict=True):
        theory.levels["ios_error"] = error
        theory.doubts += own if are_sums else [*own, doubts.OBSERVABLE_IN_COURSE]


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
    model, side = question.model, question.model.most_free_species
    if model.needs_clock or model.is_linear or (model.laws and model.laws.rates):
        return Effort()
    if _MOST_FREE_IN_COURSE < side <= 3 * _MOST_FREE_IN_COURSE:
        side = len(equations_of(Batch([model])).free)  # Found once for each structure.
    return Effort(5e-4 + 5e-5 * side**3) if side <= _MOST_FREE_IN_COURSE else Effort()


_ESTIMATE = Estimate(
    name="IOS", in_words="IOS", offer=lambda table: (table["conc_ios"], table["conc_ios_error"])
)

METHOD = Method(
    columns=("conc_ios", "sd_ios"),
    working_columns=("conc_ios_error",),
    steady=Part(_steady, _ESTIMATE, effort=_steady_effort),
    course=Part(_course, _ESTIMATE, effort=_course_effort),
)
