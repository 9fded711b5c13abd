"""The column `conc_law`: the rate equations of a model as published, beside those of its steps.

They are solved when the table is made, and not stored with a run, since two published models can
unpack to one process.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mesokin.network import Floats, Model
from mesokin.study.points import Point, content_id
from mesokin.theory import rate_equations
from mesokin.theory.contract import Method, Part, Question, Theory
from mesokin.theory.methods import theories_of
from mesokin.theory.steady_state import Regime, SteadyState

_EMPTY = "conc_law is empty"
_NO_SUCH_ROW = f"{_EMPTY} where the published model has no such row."
_SEVERAL = (
    "conc_law is the one of several stable states that the published model reaches from its "
    "start, and conc_re may belong to another."
)
_NO_STATE = {
    Regime.OSCILLATING: "oscillate",
    Regime.OUT_OF_REACH: "did not settle within the solver's work",
}


def _steady_notes(state: SteadyState, level: Floats) -> list[str]:
    if np.isnan(level).all():
        regime = Regime.OSCILLATING if state.oscillates else state.regime
        why = _NO_STATE.get(regime, "reach no stable steady state")
        return [f"{_EMPTY}: the published model's rate equations {why}."]
    notes = [_SEVERAL] * (state.regime == Regime.MULTISTABLE)
    return notes + [f"{_EMPTY} where an observable is no number."] * bool(np.isnan(level).any())


def _reword_steady(questions: Sequence[Question], theories: Sequence[Theory]) -> None:
    for question, theory in zip(questions, theories, strict=True):
        theory.notes = _steady_notes(question.state, theory.levels["re"])


def _reword_course(_questions: Sequence[Question], theories: Sequence[Theory], _: Floats) -> None:
    for theory in theories:
        notes = (note.replace("conc_re", "conc_law") for note in theory.notes)
        theory.notes = [f"conc_law, as published: {n[0].lower()}{n[1:]}" for n in notes]


_METHODS = [rate_equations.METHOD, Method(steady=Part(_reword_steady), course=Part(_reword_course))]


def _solved(models: Sequence[Model], times: Floats | None) -> list[Theory]:
    """Each with the level `re`, and notes that say whose it is."""
    try:
        return theories_of(models, times, methods=_METHODS)
    except (ArithmeticError, ValueError) as error:
        # One model that defeats the solver must not cost a sweep its table.
        if len(models) > 1:
            return [_solved([model], times)[0] for model in models]
        note = f"{_EMPTY}: the published model could not be solved ({error})."
        return [Theory({"re": np.full((1, models[0].n_observed), np.nan)}, [note])]


def _beside(point: Point, theory: Theory, published: Theory) -> Theory:
    assert point.unpacked is not None
    places = {name: place for place, name in enumerate(point.unpacked.names)}
    columns = [places.get(name, -1) for name in point.names]
    absent = np.full((1, len(places)), np.nan)  # Where linear algebra broke down.
    values = published.levels.get("re", absent) / point.unpacked.omega
    level = np.pad(values, [(0, 0), (0, 1)], constant_values=np.nan)[:, columns] * point.omega
    notes = [*theory.notes, *published.notes, *[_NO_SUCH_ROW] * (-1 in columns)]
    return replace(theory, levels=theory.levels | {"law": level}, notes=notes)


def with_published(
    points: Sequence[Point], theories: Sequence[Theory], times: Floats | None
) -> list[Theory]:
    """With the level `law` at each point that has a law unpacked."""
    models = {
        place: point.unpacked.published
        for place, point in enumerate(points)
        if point.unpacked and point.unpacked.published
    }
    # A sweep over the enzymes' constants has one published model.
    keys = {place: content_id(model, None, 0) for place, model in models.items()}
    distinct = {keys[place]: model for place, model in models.items()}
    solved = dict(zip(distinct, _solved([*distinct.values()], times), strict=True))
    return [
        _beside(point, theory, solved[keys[place]]) if place in keys else theory
        for place, (point, theory) in enumerate(zip(points, theories, strict=True))
    ]
