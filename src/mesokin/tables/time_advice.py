"""The `times` that a table proposes for points with no steady state."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from mesokin.estimate.run import Result
from mesokin.study.points import Point, Sweep, describe
from mesokin.theory.contract import Theory
from mesokin.theory.steady_state import SteadyState

_Pair = tuple[Point, tuple[Theory, Result | None]]
(_NO_STEADY_STATE,) = SteadyState.missing(0).statements


def _advice(sweep: Sweep, point: Point) -> list[str]:
    from mesokin.theory.proposed_times import propose_times

    if not point.model.has_rates or not (proposal := propose_times(point.model.network)):
        return []
    # A bare number is in a model file's own unit, but a pathway with units takes none.
    unit = "" if point.units else sweep.units.get("time", "")
    place = describe({axis: point.labels[axis] for axis in sweep.axes})
    return [f"Add {proposal.words(unit)}{place}."]


def with_proposed_times(sweep: Sweep, pairs: Iterable[_Pair]) -> Iterator[_Pair]:
    """A sweep has one `times`, so they are found for the first such point, and told to all."""
    advice = None
    for point, (theory, result) in pairs:
        if _NO_STEADY_STATE not in theory.notes:
            yield point, (theory, result)
            continue
        advice = _advice(sweep, point) if advice is None else advice
        after = theory.notes.index(_NO_STEADY_STATE) + 1
        notes = [*theory.notes[:after], *advice, *theory.notes[after:]]
        yield point, (replace(theory, notes=notes), result)
