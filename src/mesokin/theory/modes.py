"""The mean while the molecules stay in the mode that their initial state leads to.

That is the mean of the quasi-stationary distribution, which the expansion about the mode's stable
state gives as it stands. Its error gains what the exits from the mode may shift.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mesokin.network import Floats, Model
from mesokin.network.batch import Batch
from mesokin.theory import cycles, next_order, rate_equations, system_size
from mesokin.theory.contract import ErrorBars, Method, Part, Question, Theory, column_of
from mesokin.theory.expansion_error import doubts, emre, far_states
from mesokin.theory.expansion_error.escape import escape
from mesokin.theory.kinetics import Kinetics
from mesokin.theory.steady_state import Regime, SteadyState

_ORDERS = (next_order.METHOD, emre.METHOD)
_RELAXATIONS = 3.0
"""A mode's distribution forgets all but so many of its last relaxation times. Exits within that
time are what can set it apart from the expansion."""
_MOST_STATES, _MOST_KEYS = 3, 100
"""The other stable states that a note names, and the species up to which it gives their counts."""
_NO_MEAN = "Theory gives no conc_mode"
_AFTER_EXTINCTION = (
    "can die out for good (an absorbing state), so the long-run mean is not the steady state of "
    "the rate equations. The simulation gives that mean only if this happens within the budget."
)


def _on_extinction(model: Model, state: SteadyState) -> str:
    *others, last = dict.fromkeys(doubts.named(model, species) for species in state.mortal)
    names = f"{', '.join(others)} and {last}" if others else last
    return f"{names[0].upper()}{names[1:]} {_AFTER_EXTINCTION}"


def _other_states(model: Model, state: SteadyState) -> list[str]:
    """`{start 5 0}` stands for a state with these counts in the table's first rows."""
    network, found = model.network, []
    for counts in state.rivals if len(model.observed) <= _MOST_KEYS else ():
        fluxes = network.fluxes(counts)
        # The rate equations would leave a state that is stable only at whole counts.
        if np.all(np.abs(network.drift(fluxes)) <= 1e-8 * (network.turnover(np.abs(fluxes)) + 1)):
            whole = model.nearest_state(counts)[model.observed]
            found.append(f"Another stable state {{start {' '.join(map(str, whole))}}}.")
    more = len(found) - _MOST_STATES
    return found[:_MOST_STATES] + [f"The search found {more} more."] * (more > 0)


def _alone(question: Question) -> Question:
    """The same, as if its state were the only one."""
    alone = Question(question.model, None)
    alone.state = replace(question.state, regime=Regime.REGULAR, rivals=(), runaways=(), remark="")
    return alone


def _add_exits(questions: Sequence[Question]) -> None:
    """In place of the long run's test for far states, which would find the other modes."""
    kinetics = Kinetics(Batch([question.model for question in questions]))
    for part in kinetics.parts(np.arange(len(questions))):
        own = [questions[place] for place in part]
        counts = np.stack([each.state.counts for each in own], axis=-1)
        covariances = np.stack([np.asarray(each.covariance) for each in own], axis=-1)
        times = _RELAXATIONS * np.array([each.state.relaxation_time for each in own])
        escaped = escape(kinetics.of(part), counts, covariances, times, is_steady=True)
        variances = np.diagonal(covariances).T
        added = far_states.added_error(kinetics.of(part), counts, variances, times, escaped)
        for place, question in enumerate(own):
            found, species = [], int(added.species[place])
            if added.is_doubted[place]:
                found = [added.doubt(question.model, place)]
                if added.row[place] < 0 <= species:
                    found = [doubts.low_barrier(question.model, species)]
            question.far_states = ErrorBars(added.error[:, place], found)


def _expansions(questions: Sequence[Question]) -> list[Theory]:
    theories = [Theory() for _ in questions]

    def solve(*methods: Method) -> None:
        for method in methods:
            assert method.steady.solve is not None
            method.steady.solve(questions, theories)

    solve(rate_equations.METHOD, system_size.METHOD)
    if expanded := [question for question in questions if question.covariance is not None]:
        _add_exits(expanded)
    solve(*_ORDERS)
    return theories


def _narrowest(expansion: Theory, absent: Floats) -> tuple[Floats, Floats]:
    """Of what each order would offer for the long run: the means, and their errors."""
    columns = {column_of(name): level for name, level in expansion.levels.items()}
    best, least = absent, absent
    for estimate in filter(None, (method.steady.estimate for method in _ORDERS)):
        mean, error = estimate.offer(defaultdict(lambda: absent, columns))
        wins = np.isfinite(mean + error) & ~(least <= error)
        best, least = np.where(wins, [mean, error], [best, least])
    return best, least


def _add_offer(theory: Theory, mean: Floats, error: Floats, reasons: list[str]) -> None:
    theory.levels |= {"mode_theory": mean, "mode_theory_error": error}
    if np.isnan(mean + error).any():
        why, rows = (
            "; ".join(dict.fromkeys(reasons)),
            " in some rows" * bool(np.isfinite(mean + error).any()),
        )
        theory.notes += [f"{_NO_MEAN}{rows}: {why}."] if why else [f"{_NO_MEAN}{rows}."]


def _add_mean(theory: Theory, question: Question, expansion: Theory) -> None:
    absent = theory.levels["mode_theory"]
    # Without the test for exits, nothing shows that there is a mode.
    mean, error = _narrowest(expansion, absent) if question.far_states else (absent, absent)
    for order in filter(expansion.levels.__contains__, ("emre", "ios")):
        theory.levels[f"mode_{order}"] = expansion.levels[order]
    reasons = (question.far_states.doubts if question.far_states else []) or expansion.doubts
    _add_offer(theory, mean, error, reasons)
    if np.isnan(mean + error).any() and not reasons:
        theory.notes += expansion.notes


def _steady(questions: Sequence[Question], theories: Sequence[Theory]) -> None:
    asked, answers = [], []
    for question, theory in zip(questions, theories, strict=True):
        model, state = question.model, question.state
        if not state.has_modes:
            continue
        theory.notes += [_on_extinction(model, state)] if state.mortal else []
        theory.notes += _other_states(model, state)
        theory.levels["mode_theory"] = np.full((1, model.n_observed), np.nan)
        if state.oscillates:
            near = cycles.means_near_cycle(question)
            _add_offer(theory, near.mean[None], near.error[None], near.doubts)
        elif state.solve and not state.is_interpolated:
            asked.append(_alone(question))
            answers.append(theory)
        else:
            theory.notes.append(f"{_NO_MEAN}: it needs a stable state of the rate equations.")
    if asked:
        for theory, question, expansion in zip(answers, asked, _expansions(asked), strict=True):
            _add_mean(theory, question, expansion)


def _flag(question: Question, theory: Theory, omega: float | Floats) -> dict[str, object]:
    return {"has_modes": 1.0} if "mode_theory" in theory.levels else {}


METHOD = Method(
    working_columns=(
        "conc_mode_theory",
        "conc_mode_theory_error",
        "conc_mode_emre",
        "conc_mode_ios",
        "has_modes",
    ),
    steady=Part(_steady, annotate=_flag),
)
