"""A time course that is out of reach as a whole may be cheap at its early times.

Its box of states and its work grow with the last time. So that a late time does not cost an early
one its value, the early ones get a short try by themselves.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from mesokin.network import Floats, Model
from mesokin.theory.contract import Expansion
from mesokin.theory.master_equation import course
from mesokin.theory.master_equation.solution import Solution
from mesokin.theory.master_equation.state_space import NoSolutionError

_SHARE_OF_STATES, _SHARE_OF_WORK = 0.05, 0.01
_MOST_TRIES = 4


def _rows_given(solution: Solution) -> int:
    is_empty = np.isnan(np.delete(solution.mean, list(solution.undefined), axis=1)).any(axis=1)
    return int(np.append(is_empty, True).argmax())


def _earliest(model: Model, times: Floats, budget: int, n_given: int) -> Solution | None:
    """For more rows than are given: one, and if that can be had, as many as a few tries find."""
    budget, best = int(_SHARE_OF_STATES * budget), None
    n_rows, too_many = max(n_given, int(times[0] == 0)) + 1, len(times)
    for _ in range(_MOST_TRIES):
        if not n_given < n_rows < too_many:
            break
        with suppress(NoSolutionError):
            found = course.solve(model, None, False, times[:n_rows], budget, _SHARE_OF_WORK)
            if _rows_given(found) == n_rows:
                best, n_given = found, n_rows
        if best is None:
            break
        too_many = too_many if n_given == n_rows else n_rows
        n_rows = max(int(np.sqrt(n_given * too_many)), n_given + 1)
    return best


def transient(
    model: Model, guess: Expansion | None, trusts_guess: bool, times: Floats, budget: int
) -> Solution:
    """As `course.solve`."""
    try:
        whole = course.solve(model, guess, trusts_guess, times, budget)
    except NoSolutionError as error:
        if (early := _earliest(model, times, budget, 0)) is None:
            raise
        nothing = np.full((len(times), early.mean.shape[1]), np.nan)
        reason = f"at late times: {error}. Ask for early times alone, to get more of them"
        whole = Solution(nothing, nothing, nothing[:, :1], [], early.undefined, reason)
    else:
        if (early := _earliest(model, times, budget, _rows_given(whole))) is None:
            return whole

    def joined(first: Floats | float, rest: Floats | float) -> Floats:
        return np.vstack([first, np.asarray(rest)[len(early.mean) :]])

    return replace(
        whole,
        mean=joined(early.mean, whole.mean),
        deviation=joined(early.deviation, whole.deviation),
        error=joined(early.error, whole.error),
    )
