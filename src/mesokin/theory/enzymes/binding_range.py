"""Without k1: the range of the correction over all k1 that K_M and k_cat allow.

A step's k_off can be anything from 0 up. EMRE is tried with all steps alike, and with each at
either end alone, which shows the corners where each substrate's correction is least and greatest.
"""

import numpy as np

from mesokin.network import Floats, Model
from mesokin.theory import next_order
from mesokin.theory.contract import (
    Columns,
    ErrorBars,
    Estimate,
    Method,
    Part,
    Question,
    Theory,
    one_by_one,
)
from mesokin.theory.expansion_error.second_order import steady_errors
from mesokin.theory.series import Series, steady_series
from mesokin.theory.steady_state import Regime, SteadyState

OVER_K1, IN_WORDS = "range over k1", "theory"
"""What tables and findings call this estimate."""
_MOST_STEPS, _MOST_WITH_CORNERS = 64, 24
_FAST = 1e4
"""A k_off that is so many times the largest k_cat stands for an infinite one."""


def _alike(model: Model) -> list[Floats]:
    """Values of k_off: none, fast, and then with one k1 or one k_off / k_cat for all steps."""
    steps = model.enzyme_steps
    least_k_on = (steps.k_cat / steps.michaelis)[steps.unknown_unbinding].max()
    fast = np.full(steps.n_steps, _FAST * steps.k_cat.max())
    of_one_k1 = [k * least_k_on * steps.michaelis - steps.k_cat for k in (1, 3, 30)]
    return [0 * fast, fast, steps.k_cat, *(np.clip(k_off, 0, fast) for k_off in of_one_k1)]


def _corners(model: Model, counts: Floats, slow: Series, fast: Floats) -> list[Floats]:
    """First-order shifts of the substrates: with one step fast, and at the corners."""

    def shifts(is_fast: Floats) -> Floats:
        series = steady_series(model.with_unbinding(is_fast * fast), counts, orders=1)
        return (series or slow).shifts[0][model.observed]

    singles = np.array([shifts(is_fast) for is_fast in np.eye(len(fast))])
    raises = (singles > slow.shifts[0][model.observed] * (1 + 1e-9)).T
    return [*singles, *map(shifts, np.unique(np.vstack([raises, ~raises]), axis=0))]


def _nearly_fast(model: Model, fast: Floats, counts: Floats) -> ErrorBars | None:
    """At the fast end, rounding in the fluxes of binding can look like a second mode."""
    slower = model.with_unbinding(fast / 100)
    series = steady_series(slower, counts, 2)
    return steady_errors([Question(slower, None)], [series])[0] if series else None


def _add_range(model: Model, state: SteadyState, theory: Theory) -> None:
    if state.regime != Regime.REGULAR:
        return
    n_steps, counts, observed = model.enzyme_steps.n_steps, state.counts, model.observed
    if n_steps > _MOST_STEPS:
        theory.notes.append(f"Without k1 there is no range over it past {_MOST_STEPS} steps.")
        return
    choices = _alike(model)[: 2 if n_steps == 1 else None]
    models = [model.with_unbinding(k_off) for k_off in choices]
    has_second = next_order.takes(models[0])
    found = [
        steady_series(each, counts, 1 + (has_second and i < 2)) for i, each in enumerate(models)
    ]
    every = [series for series in found if series]
    if len(every) < len(found):
        theory.notes.append("Without k1 there is no range over it: some k1 give no stable state.")
        return
    firsts = [series.shifts[0][observed] for series in every]
    if 1 < n_steps <= _MOST_WITH_CORNERS:
        firsts += _corners(model, counts, every[0], choices[1])
    seconds = [0 * firsts[0], *(series.shifts[1][observed] for series in every[:2])]
    low = counts[observed] + np.min(firsts, axis=0) + np.min(seconds, axis=0)
    high = counts[observed] + np.max(firsts, axis=0) + np.max(seconds, axis=0)
    theory.levels |= {"low": low[None], "high": high[None]}
    extremes = [Question(each, None) for each in models[:2]]
    if not all(each.state.is_alone for each in extremes):
        theory.doubts.append("some k1 give a second stable state, or let a substrate pile up")
    elif has_second:
        ends = [steady_errors([q], [series])[0] for q, series in zip(extremes, every, strict=False)]
        if ends[1].doubts and (near := _nearly_fast(model, choices[1], counts)):
            ends[1] = near
        theory.levels["range_error"] = np.max([end.error for end in ends], axis=0)[None]
        theory.doubts += [doubt for end in ends for doubt in end.doubts][:1]


def _say_k1_lacks(question: Question, theory: Theory, times: Floats | None = None) -> None:
    if assumed := question.model.assumed:
        theory.notes.append(
            f"k1 is not given, and the simulation assumes k_off = {assumed.k_off_ratio:g} k_cat."
        )
    elif not question.model.has_rates:
        theory.doubts.append("k1 is not given, which the exact methods need as well")


def _steady(question: Question, theory: Theory) -> None:
    model = question.model
    if not model.has_rates:
        _add_range(model, question.state, theory)
    _say_k1_lacks(question, theory)
    if model.assumed:
        # The range only stands beside the means, which are those of the assumed k_off.
        _add_range(model.assumed.model, question.state, over_k1 := Theory(notes=theory.notes))
        if "low" in over_k1.levels:
            theory.levels |= {end: over_k1.levels[end] for end in ("low", "high")}
            if not np.isfinite(over_k1.levels.get("range_error", np.nan)).all():
                theory.notes.append("The range over k1 is by a theory that is doubtful here.")


def _offer(table: Columns) -> tuple[Floats, Floats]:
    low, high = table["conc_low"], table["conc_high"]
    return (low + high) / 2, (high - low) / 2 + table["conc_range_error"]


_ESTIMATE = Estimate(name=OVER_K1, in_words=IN_WORDS, offer=_offer)

METHOD = Method(
    needs_rates=False,
    columns=("correction_low_percent", "correction_high_percent"),
    working_columns=("conc_low", "conc_high", "conc_range_error"),
    steady=Part(one_by_one(_steady), _ESTIMATE),
    course=Part(one_by_one(_say_k1_lacks)),
)
