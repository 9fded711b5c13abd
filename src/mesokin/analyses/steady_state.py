"""The steady states that are not worth starting at the default precision and budget, and why."""

import numpy as np

from mesokin.estimate.forecast import Cost
from mesokin.estimate.goals import Goal
from mesokin.network import Model
from mesokin.theory.methods import theory_of

_SECONDS = 10
"""A run that is this short is made even where theory has the answer."""
_DOUBT = 1.2
"""The estimate must pass the budget by this factor."""
_MOST_SPECIES_SOLVED = 200
"""Planning waits for no theory of a larger model."""


def _is_negligible(model: Model, share: float) -> bool:
    """Whether theory, with its error, puts every correction under this share of the mean."""
    if model.n_species > _MOST_SPECIES_SOLVED:
        return False
    levels = theory_of(model, None).levels
    for name in ("ios", "emre"):
        if f"{name}_error" in levels:
            bound = np.abs(levels[name] - levels["re"]) + levels[f"{name}_error"]
            return bool(np.all(bound <= share * np.abs(levels["re"])))
    return False


def why_not_simulated(model: Model, goal: Goal, cost: Cost) -> str:
    """The note of its rows, or nothing if the point is to be simulated."""
    if goal.replicas or not goal.negligible:
        return ""
    seconds = 1e-9 * cost.least_events * cost.nanoseconds
    if seconds > _SECONDS and _is_negligible(model, goal.negligible):
        why = f"theory puts the correction under {100 * goal.negligible:g}%"
    elif cost.least_events > _DOUBT * goal.max_events:
        why = "a run cannot settle within the default budget"
    else:
        return ""
    hours, events = (float(f"{number:.2g}") for number in (seconds / 3600, cost.least_events))
    budget = float(f"{min(max(3 * events, 3e10), 1e18):.0g}")
    setting = f"precision: {{max_events: {budget:.0e}, floor: {goal.negligible:g}}}"
    return (
        f"Not simulated: {why}. The shortest run would take about {events:.2g} events, or "
        f"{hours:g} core-hours: ask for it with `{setting}`."
    )
