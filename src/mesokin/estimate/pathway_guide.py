"""The former name of `forecast`."""

from mesokin.estimate.forecast.pathway import PathwayForecast as PathwayGuide

__all__ = ["PathwayGuide"]
