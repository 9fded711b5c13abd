"""What theory predicts about a run: its cost, its burn-in, and the rare states that it may miss."""

from mesokin.estimate.forecast.contract import Forecast
from mesokin.estimate.forecast.large_network import LargeNetworkForecast
from mesokin.estimate.forecast.network import NetworkForecast
from mesokin.estimate.forecast.pathway import PathwayForecast
from mesokin.estimate.forecast.scheme import SchemeForecast
from mesokin.network import Model

__all__ = ["Forecast", "forecast_for"]

_KINDS: tuple[type[Forecast], ...] = (
    PathwayForecast,
    SchemeForecast,
    LargeNetworkForecast,
    NetworkForecast,
)


def forecast_for(model: Model) -> Forecast:
    """The most specific forecast that takes the model."""
    return next(kind for kind in model.methods(_KINDS) if kind.takes(model))(model)
