"""Models with too many molecules to simulate, and a volume at which they have fewer."""

import math
from contextlib import suppress
from typing import NamedTuple, cast

import numpy as np

from mesokin import limits
from mesokin.analyses.choice import main_of
from mesokin.analyses.contract import Main
from mesokin.errors import StudyError
from mesokin.estimate.forecast import forecast_for
from mesokin.estimate.goals import Cost, Goal
from mesokin.network import Floats, Model
from mesokin.quantities import AVOGADRO
from mesokin.study.points import Point, Sweep
from mesokin.study.sources import Recipe

# A model that needs this many budgets for the shortest honest run is at the wrong volume.
_HOPELESS = 1000
_HANDY_COUNTS = (1e3, 1e2, 1e1)
"""Of the most plentiful species."""
_MOST_STEPS_DOWN = 4


class _Trial(NamedTuple):
    volume: float
    cost: Cost
    lost_species: int
    """Those that are present at the start, and at this volume round to none."""


def _is_hopeless(cost: Cost, goal: Goal) -> bool:
    return cost.least_events > _HOPELESS * max(goal.max_events, Goal.max_events)


def _is_out_of_reach(model: Model, cost: Cost, goal: Goal) -> bool:
    # A pathway or a time course may stop at its budget; a model of another scale is a mistake.
    is_vast = (
        forecast_for(model).has_own_scale and cost.largest_count > 1e6 and _is_hopeless(cost, goal)
    )
    return is_vast or cost.largest_count > limits.MOLECULES


def _is_resized(recipe: Recipe) -> bool:
    return not {"volume", "diameter"}.isdisjoint(recipe.values)


def is_meant(sweep: Sweep, cost: Cost, recipe: Recipe) -> bool:
    """Whether the study gives a volume with a unit, at which the molecules can be counted."""
    is_real = _is_resized(recipe) and sweep.units.get("volume") == "fL"
    return is_real and cost.largest_count <= limits.MOLECULES


def _one_digit_up(value: float) -> float:
    power = math.floor(math.log10(value))
    return float(f"{math.ceil(value / 10.0**power - 1e-9)}e{power}")


def _volumes(volume: float, initial: Floats, largest: float) -> list[float]:
    """To try, from large to small. Among them is the least that leaves each species a molecule."""
    handy = [volume * count / largest for count in _HANDY_COUNTS]
    keeps_all = volume / initial[initial > 0].min(initial=np.inf)
    between = []
    if keeps_all > handy[0]:
        steps = min(math.ceil(math.log10(keeps_all / handy[0])), _MOST_STEPS_DOWN)
        between = np.geomspace(keeps_all, handy[0], steps, endpoint=False).tolist()
    candidates = {*between, *handy, *([keeps_all] if handy[-1] < keeps_all < handy[0] else [])}
    usable = {_one_digit_up(each) for each in candidates if each > 1 / limits.MAGNITUDE}
    return sorted((each for each in usable if each < volume), reverse=True)


def _best_trial(point: Point, main: Main, goal: Goal, cost: Cost, recipe: Recipe) -> _Trial | None:
    """The largest volume that fits the budget, unless that loses species which a larger keeps."""
    initial = point.model.network.initial
    best = None
    for volume in _volumes(cast(float, point.labels["volume"]), initial, cost.largest_count):
        try:
            model = recipe.at_volume(volume)
            lost = max(int(np.count_nonzero(initial) - np.count_nonzero(model.network.initial)), 0)
            if best and lost and not best.lost_species:
                break
            trial = _Trial(volume, main.cost(model, goal), lost)
        except StudyError:
            continue
        if trial.cost.largest_count <= limits.MOLECULES and not _is_hopeless(trial.cost, goal):
            best = trial
            if trial.cost.least_events <= goal.max_events:
                break
    return best


def _as_counts(sweep: Sweep, point: Point, main: Main, goal: Goal, recipe: Recipe) -> _Trial | None:
    """If a file at its own size has whole numbers of moles, which SBML assumes unasked."""
    moles = point.model.network.initial / AVOGADRO
    is_whole = moles.any() and np.allclose(moles, np.rint(moles), rtol=1e-9, atol=0)
    if not is_whole or _is_resized(recipe) or sweep.units.get("conc") != "M":
        return None
    volume = cast(float, point.labels["volume"]) / AVOGADRO
    with suppress(StudyError):
        cost = main.cost(recipe.at_volume(volume), goal)
        if cost.largest_count <= limits.MOLECULES and not _is_hopeless(cost, goal):
            return _Trial(volume, cost, 0)
    return None


def _duration(seconds: float) -> str:
    if seconds < 2:
        return "under 2 core-seconds"
    if seconds < 7200:
        return f"{float(f'{seconds:.1g}'):.0f} core-seconds"
    return f"{float(f'{seconds / 3600:.1g}'):g} core-hours"


def _outcome(trial: _Trial, goal: Goal) -> str:
    events = max(trial.cost.events, trial.cost.least_events)
    words = (
        f"which gives up to {trial.cost.largest_count:.2g} molecules and takes about "
        f"{events:.1g} events, or {_duration(events * trial.cost.nanoseconds / 1e9)}"
    )
    if trial.cost.least_events > goal.max_events:
        words += ", once `max_events` allows so many"
    if trial.lost_species:
        words += f". The start then has no molecule of {trial.lost_species} scarce species"
    return words


def _advice(trial: _Trial | None, unit: str, goal: Goal) -> str:
    if trial is None:
        return (
            "no smaller `volume` was found that is within reach and leaves each reaction its "
            "molecules: lower the largest amounts, shorten `times`, or use `mesokin predict`"
        )
    # A bare number is in the model's own unit, whatever that is.
    written = f"{trial.volume:g} fL" if unit == "fL" else f"{trial.volume:g}"
    return (
        f"set a smaller `volume`, such as `volume: {written}`"
        + (f" (in {unit})" if unit.endswith("L") and unit != "fL" else "")
        + f", {_outcome(trial, goal)}"
    )


def check_volume(sweep: Sweep, point: Point, goal: Goal, cost: Cost, recipe: Recipe) -> None:
    """The `recipe` gives the point's model at another volume, so that the advice is tried first."""
    if not _is_out_of_reach(point.model, cost, goal):
        return
    main = main_of(sweep.times)
    if trial := _as_counts(sweep, point, main, goal, recipe):
        advice = (
            "the file's amounts are read as moles, but look like counts. To keep them as they are, "
            f"add `units: {{amount: molecules}}` to the sweep, {_outcome(trial, goal)}. If they "
            f"are no counts, set a smaller `volume`: `volume: {trial.volume:.12g}` gives as many "
            "molecules, and a multiple of it that many times more"
        )
    else:
        trial = _best_trial(point, main, goal, cost, recipe)
        advice = _advice(trial, sweep.units.get("volume", ""), goal)
    hours = cost.least_events * cost.nanoseconds / 3.6e12
    raise StudyError(
        f"volume: with up to {cost.largest_count:.2g} molecules of a species, a simulation takes "
        f"at least {cost.least_events:.1g} events, or {hours:.1g} core-hours: {advice}"
    )
