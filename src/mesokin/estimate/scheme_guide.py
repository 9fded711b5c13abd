"""The former name of `forecast`."""

from mesokin.estimate.forecast.scheme import SchemeForecast as SchemeGuide

__all__ = ["SchemeGuide"]
