"""What theory predicts about a run: its cost, its burn-in, and the rare states that it may miss."""

from collections.abc import Sequence

import numpy as np

from mesokin.estimate.forecast.contract import Forecast
from mesokin.estimate.forecast.large_network import LargeNetworkForecast
from mesokin.estimate.forecast.network import NetworkForecast
from mesokin.estimate.forecast.pathway import PathwayForecast
from mesokin.estimate.forecast.scheme import SchemeForecast
from mesokin.estimate.goals import Cost, Goal
from mesokin.network import Model
from mesokin.network.batch import alike

__all__ = ["Forecast", "forecast_for", "steady_costs"]

_KINDS: tuple[type[Forecast], ...] = (
    PathwayForecast,
    SchemeForecast,
    LargeNetworkForecast,
    NetworkForecast,
)


def forecast_for(model: Model) -> Forecast:
    """The most specific forecast that takes the model."""
    return next(kind for kind in model.methods(_KINDS) if kind.takes(model))(model)


def steady_costs(models: Sequence[Model], goal: Goal) -> list[Cost]:
    kinds, found = [type(forecast_for(model)) for model in models], dict[int, Cost]()
    for group in alike(kinds):
        with np.errstate(all="ignore"):
            costs = kinds[group[0]].steady_costs([models[place] for place in group], goal)
        found |= zip(group.tolist(), costs, strict=True)
    return [found[place] for place in range(len(models))]
