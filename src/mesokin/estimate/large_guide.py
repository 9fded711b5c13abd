"""The former name of `forecast`."""

from mesokin.estimate.forecast.large_network import LargeNetworkForecast as LargeGuide

__all__ = ["LargeGuide"]
