"""The former name of `forecast`."""

from mesokin.estimate.forecast.network import NetworkForecast as NetworkGuide

__all__ = ["NetworkGuide"]
