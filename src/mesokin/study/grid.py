"""Axes of a grid."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mesokin import limits, quantities
from mesokin.errors import StudyError, located, quoted
from mesokin.quantities import Dimension
from mesokin.study.keys import Burst, PerStep, Topology


class Setting(NamedTuple):
    """One value of one key. It is empty where a case leaves the key out."""

    value: Any = None
    label: float | str | None = None
    """What a table shows."""


class Range(NamedTuple):
    is_log: bool
    start: float
    stop: float
    unit: str


def read_range(raw: dict[str, Any], dimension: Dimension, form: str, signed: bool = False) -> Range:
    """Read `{log: [from, to]}` or `{linear: [from, to]}`. Messages give `form` as the mend."""
    scale = "log" if "log" in raw else "linear"
    if not isinstance(raw.get(scale), list) or len(raw[scale]) != 2:
        raise StudyError(f"must be {form}, not {quoted(raw)}")
    start, stop = (
        quantities.parse(end, dimension, signed and scale == "linear") for end in raw[scale]
    )
    if start.has_unit != stop.has_unit and start.value and stop.value:
        raise StudyError("one end has a unit and the other has none: give both one")
    if start.has_unit and stop.has_unit and start.unit != stop.unit:
        raise StudyError(f"one end is in {start.unit} and the other in {stop.unit}: mend one")
    if scale == "log" and not (start.value and stop.value):
        raise StudyError("a log range cannot reach 0: use ends above 0, or `linear`")
    return Range(scale == "log", start.value, stop.value, start.unit or stop.unit)


def _spaced(key: str, raw: dict[str, Any], dimension: Dimension) -> list[str]:
    """A range as the list that it stands for."""
    form = "a list, {log: [from, to], points: n} or {linear: [from, to], points: n}"
    if len(raw) != 2 or "points" not in raw:
        raise StudyError(f"must be {form}, not {quoted(raw)}")
    is_log, start, stop, unit = read_range(raw, dimension, form)
    with located("points"):
        count = quantities.whole(raw["points"], 1, limits.POINTS)
    values = (np.geomspace if is_log else np.linspace)(start, stop, count)
    if key in ("N", "burst"):
        return [str(n) for n in dict.fromkeys(map(round, values.tolist()))]
    return [f"{value:.12g} {unit}" for value in values.tolist()]


def _compact(raw: Any) -> str:
    if isinstance(raw, dict):
        return "{" + ", ".join(f"{key}: {_compact(item)}" for key, item in raw.items()) + "}"
    return f"[{', '.join(map(_compact, raw))}]" if isinstance(raw, list) else str(raw)


def setting_of(raw: Any, value: Any) -> Setting:
    if isinstance(value, Topology):
        return Setting(value, value.label)
    shown = value.size if isinstance(value, Burst) and not isinstance(raw, dict) else value
    if isinstance(value, PerStep) and isinstance(raw, str):
        shown = value.values[0]
    is_number = isinstance(shown, int | float)
    return Setting(value, float(f"{shown:.12g}") if is_number else _compact(raw))


def of_one_type(settings: list[Setting]) -> list[Setting]:
    """Labels are all numbers or all text, so that a column has one type."""
    if not any(isinstance(label, str) for _, label in settings):
        return settings
    return [
        Setting(v, f"{label:.12g}" if isinstance(label, float) else label) for v, label in settings
    ]


def read_axis(
    key: str, raw: Any, dimension: Dimension, read: Callable[[Any], Any]
) -> list[Setting]:
    items = _spaced(key, raw, dimension) if isinstance(raw, dict) else raw
    if not isinstance(items, list) or not items:
        raise StudyError(f"must list at least one value, as in [1, 2], not {quoted(raw)}")
    return of_one_type([setting_of(item, read(item)) for item in items])
