"""The list of theories, and all their answers for one model side by side."""

from collections.abc import Iterator

from mesokin.network import Floats, Model
from mesokin.theory import master_equation, mqssa, next_order, rate_equations, system_size
from mesokin.theory.contract import Effort, Method, Question, Theory
from mesokin.theory.enzymes import binding_range, verdict
from mesokin.theory.expansion_error import emre

METHODS = (
    rate_equations.METHOD,
    mqssa.METHOD,
    mqssa.ELSEWHERE,
    system_size.METHOD,
    next_order.METHOD,
    emre.METHOD,
    binding_range.METHOD,
    master_equation.METHOD,
    verdict.METHOD,
)
"""Each may use what those before it have found."""

COLUMNS = tuple(column for method in METHODS for column in method.columns)


def _taking(model: Model) -> Iterator[Method]:
    return (m for m in model.methods(METHODS) if model.has_rates or not m.needs_rates)


def theory_of(model: Model, times: Floats | None, max_states: int = 0) -> Theory:
    question, theory = Question(model, times, max_states), Theory()
    for method in _taking(model):
        if times is None and method.steady:
            method.steady(question, theory)
        elif times is not None and method.course:
            method.course(question, theory, times)
    return theory


def annotations(question: Question, theory: Theory, omega: float | Floats) -> dict[str, object]:
    columns: dict[str, object] = {"doubts": "; ".join(dict.fromkeys(theory.doubts))}
    for method in _taking(question.model):
        if method.annotate:
            columns |= method.annotate(question, theory, omega)
    return columns


def theory_effort(question: Question) -> Effort:
    efforts = [method.effort(question) for method in _taking(question.model)]
    return Effort(sum(e.seconds for e in efforts), sum(e.megabytes for e in efforts))
