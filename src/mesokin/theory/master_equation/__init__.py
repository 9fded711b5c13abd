"""The chemical master equation: dP(x)/dt = sum_j a_j(x - S_j) P(x - S_j) - a_j(x) P(x).

It is exact for the propensities a and the changes S. It is solved on a finite box of states.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from mesokin.network import Floats, Model, Network, Pathway
from mesokin.network.model import Needs
from mesokin.theory import system_size
from mesokin.theory.contract import Effort, Method, Part, Question, Theory, one_by_one, table_rows
from mesokin.theory.master_equation import accuracy
from mesokin.theory.master_equation.solution import FarTooLargeError, NoSolutionError, Solution
from mesokin.theory.steady_state import Regime, steady_state
from mesokin.theory.steady_state.pathways import pathway_counts

_STATES_A_STEP = 25
"""Each step of a pathway multiplies the states by at least so many."""


class _AnyNetwork:
    """A network may have several modes, or none, so the solver has to look beyond its box."""

    needs: Needs = Network
    trusts_guess = False

    def steps(self, model: Model) -> float:
        """Its size, in steps of a pathway with as few states."""
        return model.n_species / 16

    def rough_states(self, model: Model, max_states: int) -> float:
        return max_states / 2

    def steady(self, question: Question) -> Solution:
        from mesokin.theory.master_equation import steady

        return steady.solve(question)


class _OfPathway(_AnyNetwork):
    """A pathway has one mode, whose size is known."""

    needs = Pathway
    trusts_guess = True

    def steps(self, model: Model) -> float:
        return model.pathway.n_steps

    def rough_states(self, model: Model, max_states: int) -> float:
        pathway = model.pathway
        if pathway.saturation.max() >= 1:
            return max_states / 2
        substrates, complexes, _ = np.split(pathway_counts(pathway), pathway.n_steps * np.r_[1, 2])
        geometric_tail = -25 / np.log(pathway.saturation.max())
        queues = np.maximum(15 + substrates + 14 * np.sqrt(substrates), geometric_tail)
        bound = np.minimum(pathway.copies[pathway.enzyme] + 1, 10 + 7 * np.sqrt(complexes))
        states = float(np.prod(queues * bound))
        return states if states <= max_states else 0

    def steady(self, question: Question) -> Solution:
        from mesokin.theory.master_equation import steady_pathway

        return steady_pathway.solve(question)


def _approach(model: Model) -> _AnyNetwork:
    return next(model.methods((_OfPathway(), _AnyNetwork())))


def _may_fit(model: Model, max_states: int) -> bool:
    """A quick test that rules most models out, without solving anything."""
    steps = _approach(model).steps(model)
    return bool(steps * np.log(_STATES_A_STEP) <= np.log(max(max_states, 1)))


def is_likely_to_fit(model: Model, max_states: int) -> bool:
    """Whether the steady state's first box fits, which takes milliseconds to tell."""
    if not _may_fit(model, max_states):
        return False
    state = steady_state(model)
    if state.regime not in (Regime.REGULAR, Regime.MULTISTABLE):
        return False
    largest = np.max([state.counts, *state.rivals], axis=0)
    if len(largest) <= 3 and np.prod(100 + 4 * np.sort(largest)[1:]) < max_states:
        return True
    if state.regime != Regime.REGULAR:
        return False
    from mesokin.theory.master_equation import boxes

    guess = system_size.expand(model, state)
    return guess is not None and boxes.first_box_fits(model, guess, max_states)


def _add(question: Question, theory: Theory, solution: Solution | NoSolutionError) -> None:
    if isinstance(solution, NoSolutionError):
        if not isinstance(solution, FarTooLargeError):
            theory.notes.append(f"The master equation is left empty: {solution}.")
        return
    rows = table_rows(question.model)
    mean, deviation = solution.mean[:, rows], solution.deviation[:, rows]
    theory.levels |= {"cme": mean, "sd_cme": deviation}
    theory.cme_error = solution.error
    if solution.distributions:
        theory.distributions = [solution.distributions[each] for each in question.model.observed]
    has_value = ~solution.undefined[rows]
    if not has_value.all():
        theory.notes.append(
            "conc_cme and sd_cme are left empty for an observable that reads time, "
            "or is no number in a state that is reached."
        )
    mean, deviation = mean[:, has_value], deviation[:, has_value]
    if np.isnan(deviation).any():
        columns = "conc_cme and sd_cme are" if np.isnan(mean).any() else "sd_cme is"
        theory.notes.append(f"{columns} left empty {solution.why_empty}.")


def _steady(question: Question, theory: Theory) -> None:
    if _may_fit(question.model, question.max_states):
        try:
            _add(question, theory, _approach(question.model).steady(question))
        except NoSolutionError as error:
            _add(question, theory, error)


def _course(questions: Sequence[Question], theories: Sequence[Theory], times: Floats) -> None:
    model = questions[0].model
    if not _may_fit(model, questions[0].max_states):
        return
    if model.needs_clock:
        for theory in theories:
            theory.notes.append(
                "The master equation is left empty: it takes no events, and no laws that read time."
            )
        return
    from mesokin.theory.master_equation import course

    solutions = course.solve(questions, times, _approach(model).trusts_guess)
    for each in zip(questions, theories, solutions, strict=True):
        _add(*each)


def _effort(seconds_a_state: float, question: Question) -> Effort:
    model, budget = question.model, question.max_states
    if not _may_fit(model, budget) or model.needs_clock:
        return Effort()
    return Effort(seconds_a_state * _approach(model).rough_states(model, budget), 0.003 * budget)


METHOD = Method(
    columns=("conc_cme", "sd_cme", "cme_error"),
    steady=Part(one_by_one(_steady), accuracy.STEADY, effort=partial(_effort, 6e-6)),
    course=Part(_course, accuracy.COURSE, effort=partial(_effort, 1.5e-5)),
)
