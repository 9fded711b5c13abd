"""The former name of `forecast`."""

from mesokin.estimate.forecast import Cost
from mesokin.estimate.forecast import Forecast as Guide

__all__ = ["Cost", "Guide"]
