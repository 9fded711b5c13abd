"""A time course, on a box that grows until it suffices.

`projection` solves it on one box, and `beyond` looks outside.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from mesokin.network import Floats
from mesokin.theory import rate_equations
from mesokin.theory.contract import Question, survey_times
from mesokin.theory.master_equation import beyond, boxes, projection
from mesokin.theory.master_equation.elimination import log
from mesokin.theory.master_equation.solution import NoSolutionError, Solution, TooLargeError
from mesokin.theory.master_equation.state_space import StateSpace, unchanging

_LEAST_MEAN = 1e-9
"""In a time course, a smaller mean is held to the same error in molecules as this one."""
_MOST_TRANSIENT_WORK = 6e8
"""States times uniformised jumps, over all boxes: about four seconds."""
_SHARE_OF_STATES, _SHARE_OF_WORK, _MOST_TRIES = 0.05, 0.01, 4
"""For the early times by themselves."""


def _lost_shares(
    space: StateSpace, course: projection.Course, peaks: Floats
) -> tuple[Floats, Floats]:
    """Of each mean and each variance, the share that the lost probability could carry."""
    peaks = np.where(space.undefined, 0, peaks)
    # An observable has units of its own, and if it takes both signs, its mean may well be 0.
    units = np.clip(np.abs(space.values).max(axis=0), 1e-100, 1)
    units[: space.states.shape[1]] = 1
    is_signed = (space.values.min(axis=0) < 0) & (space.values.max(axis=0) > 0)
    sizes = np.maximum(np.abs(course.mean) + is_signed * course.deviation, _LEAST_MEAN * units)
    variances = np.maximum(course.deviation**2, _LEAST_MEAN * units**2)
    return course.lost * peaks / sizes, course.lost * peaks**2 / variances


def _at_once(question: Question, times: Floats, trusts_guess: bool, work: float) -> Solution:
    """The guess, at the survey times, only sizes the first box. Raises NoSolutionError."""
    network, reduction = question.model.network, question.model.reduction()
    guess, budget = question.guess, question.max_states
    if not len(reduction.free):
        return unchanging(network, len(times), np.zeros((len(times), 1)))
    boxes.require_countable(network, network.initial)
    start, survey = network.initial.astype(np.int64), survey_times(times[-1])
    guesses = [guess] if guess is not None and np.all(np.isfinite(guess)) else []
    if guesses and trusts_guess:
        choices = [boxes.first_box(reduction, guesses[0], start)]
    else:
        # Near a threshold or on a cycle, the expansion's spread far exceeds the true one.
        path = rate_equations.course(network, survey, 1e-4)
        guesses.append(boxes.like_poisson(path[np.isfinite(path).all(axis=1)]))
        choices = [
            boxes.roomy_box(network, reduction, np.minimum(least, start), np.maximum(most, start))
            for least, most in map(boxes.count_bounds, guesses)
        ]
    space = boxes.build_first(network, reduction, choices, start, budget)
    if projection.least_work(space, times[-1]) > work:
        space = boxes.build_first(network, reduction, choices[::-1], start, budget)

    all_times, best = np.union1d(times, survey), None
    shown, judged = np.searchsorted(all_times, times), np.searchsorted(all_times, survey)
    try:
        for _ in range(boxes.MOST_BOXES):
            course = projection.solve(space, all_times, work)
            outlook = beyond.look(space, times[-1])
            outlook.require_bounded()
            # What is lost counts as if it had reached the highest counts that the drift allows.
            shares, spreads = _lost_shares(space, course, outlook.peaks)
            has_mean = (shares <= boxes.ACCURACY) & ~space.undefined
            mean = np.where(has_mean, course.mean, np.nan)
            deviation = np.where(has_mean & (spreads <= boxes.ACCURACY), course.deviation, np.nan)
            lost = np.minimum(course.lost[shown], 1)
            last = course.last if lost[-1, 0] < boxes.ACCURACY else []
            best = Solution(mean[shown], deviation[shown], lost, last, space.undefined)

            crossed, worst = course.crossed[-1], np.maximum(shares, spreads)[judged].max()
            if worst <= boxes.ACCURACY / 2 and course.lost[-1] <= boxes.EDGE_MASS * len(crossed):
                break
            excess = max(
                worst / boxes.ACCURACY * 2 * len(crossed) / course.lost[-1, 0], 1 / boxes.EDGE_MASS
            )
            means = course.mean[judged][:, reduction.free]
            extra = boxes.side_growth(space.box, means, crossed, log(crossed * excess))
            if not extra.any():
                break
            work -= course.work
            space = boxes.build_wider(space, extra, budget)
    except TooLargeError:
        if best is None:
            raise
    assert best is not None
    if np.isnan(best.mean[times > 0]).all() and times[-1] > 0:
        raise NoSolutionError("too much may lie beyond the states that fit")
    return best


def _rows_given(solution: Solution) -> int:
    is_empty = np.isnan(solution.mean[:, ~solution.undefined]).any(axis=1)
    return int(np.append(is_empty, True).argmax())


def _earliest(question: Question, times: Floats, n_given: int) -> Solution | None:
    """For more rows than are given: one, and if that can be had, as many as a few tries find."""
    cheap, best = Question(question.model, times, int(_SHARE_OF_STATES * question.max_states)), None
    n_rows, too_many = max(n_given, int(times[0] == 0)) + 1, len(times)
    for _ in range(_MOST_TRIES):
        if not n_given < n_rows < too_many:
            break
        with suppress(NoSolutionError):
            found = _at_once(cheap, times[:n_rows], False, _SHARE_OF_WORK * _MOST_TRANSIENT_WORK)
            if _rows_given(found) == n_rows:
                best, n_given = found, n_rows
        if best is None:
            break
        too_many = too_many if n_given == n_rows else n_rows
        n_rows = max(int(np.sqrt(n_given * too_many)), n_given + 1)
    return best


def solve(question: Question, times: Floats, trusts_guess: bool) -> Solution:
    """A course that is out of reach as a whole may be cheap at its early times.

    Its box of states and its work grow with the last time. So that a late time does not cost an
    early one its value, the early ones get a short try by themselves.
    """
    try:
        whole = _at_once(question, times, trusts_guess, _MOST_TRANSIENT_WORK)
    except NoSolutionError as error:
        if (early := _earliest(question, times, 0)) is None:
            raise
        nothing = np.full((len(times), early.mean.shape[1]), np.nan)
        reason = f"at late times: {error}. Ask for early times alone, to get more of them"
        whole = Solution(nothing, nothing, nothing[:, :1], [], early.undefined, reason)
    else:
        if (early := _earliest(question, times, _rows_given(whole))) is None:
            return whole

    late = slice(len(early.mean), None)
    mean = np.vstack([early.mean, whole.mean[late]])
    deviation = np.vstack([early.deviation, whole.deviation[late]])
    lost = np.vstack([early.error, np.asarray(whole.error)[late]])
    return replace(whole, mean=mean, deviation=deviation, error=lost)
