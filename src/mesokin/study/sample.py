"""Uncertain constants, as a scrambled Sobol sample."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from mesokin import limits, quantities
from mesokin.errors import StudyError, located, quoted
from mesokin.network import Floats
from mesokin.study import keys
from mesokin.study.grid import Setting, read_range, setting_of
from mesokin.study.sources import Source

_FORM = "{log: [from, to]} or {linear: [from, to]}"


def _sobol(points: int, dimensions: int, seed: int) -> Floats:
    from scipy.stats import qmc

    # scipy warns of sizes that are no power of two.
    with warnings.catch_warnings(action="ignore"):
        return qmc.Sobol(dimensions, rng=np.random.default_rng(seed)).random(points)


def _values(key: str, raw: Any, shares: Floats, source: Source) -> list[Setting]:
    dimension = source.axis_dimension(key)
    if key in keys.TEXTS or key == "topology":
        raise StudyError("is no number: list its values under `grid` or `cases`")
    if not isinstance(raw, dict) or len(raw) != 1:
        raise StudyError(f"must be {_FORM}, not {quoted(raw)}")
    is_log, low, high, unit = read_range(raw, dimension, _FORM, signed=True)
    if not low < high:
        raise StudyError("its first end must be under its second: fix one value under `network`")
    for end in (low, high):
        source.read(key, f"{end:.12g} {unit}")
    # Each whole number gets the stretch around it, so that the ends are as likely as the rest.
    margin = 0.5 * (source.is_whole(key) and low.is_integer() and high.is_integer())
    low, high = low - margin, high + margin
    values = low * (high / low) ** shares if is_log else low + (high - low) * shares
    values = np.floor(values + 0.5) if margin else values
    # Tables show these digits in full, so a value that is copied from one gives the same point.
    texts = [f"{value:.9g} {unit}" for value in values.tolist()]
    return [setting_of(text, source.read(key, text)) for text in texts]


def sample_size(raw: Mapping[str, Any]) -> int:
    if "points" not in raw or not 1 < len(raw) <= limits.SAMPLED_KEYS + 1:
        raise StudyError(
            f"needs `points` and from 1 to {limits.SAMPLED_KEYS} keys, as in "
            "{points: 64, k_cat: {log: [1, 10]}}"
        )
    with located("points"):
        size = quantities.whole(raw["points"], 1, limits.POINTS)
    if size * (len(raw) - 1) > limits.DESIGN_VALUES:
        raise StudyError(f"has over {limits.DESIGN_VALUES:,} values: lower `points`")
    return size


def read_sample(raw: Mapping[str, Any], source: Source, seed: int) -> dict[str, list[Setting]]:
    """By key, its value at each point. Neither `points` nor the keys' order changes any."""
    names = [key for key in raw if key != "points"]
    shares = dict(zip(sorted(names), _sobol(sample_size(raw), len(names), seed).T, strict=True))
    columns = {}
    for key in names:
        with located(quoted(key)[1:-1]):
            columns[key] = _values(key, raw[key], shares[key], source)
    return columns
