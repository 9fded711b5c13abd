"""A note's other stable states, with the keys that start a model in them.

Theory knows neither names nor units, and writes `{start 5 0}` for the counts of the species.
"""

import json
import re

import numpy as np

from mesokin.study import keys
from mesokin.study.points import Point
from mesokin.tables.words import digits, listed, quantity

_START = re.compile(r"\{start ([0-9 ]+)\}")
_NO_TEXT_IN_YAML = ("y", "n", "yes", "no", "on", "off", "true", "false", "null")


def _key(name: str) -> str:
    key = f"{keys.BRACKETED}[{name}]" if name in (*keys.MODELS, "volume") else name
    is_plain = key.isidentifier() and key.lower() not in _NO_TEXT_IN_YAML
    return key if is_plain else json.dumps(key)


def _setting(count: int, molecules: float) -> str:
    """With enough digits to give this count again."""
    return f"{count / molecules:.{max(5, len(str(count)) + 1)}g}"


def _in_words(point: Point, counts: list[int], unit: str) -> str:
    if point.units and point.units.per_key:
        rows = zip(point.names, counts, point.units.per_key, strict=False)
        settings = ", ".join(f"{_key(name)}: {_setting(n, size)}" for name, n, size in rows)
        return f"is reached with the keys `{settings}` beside the model"
    # A step table has no keys for its start.
    values = np.array(counts) / point.omega
    parts = zip(point.names, values.tolist(), strict=False)
    return "has " + listed(f"{quantity(digits(value), unit)} of {name}" for name, value in parts)


def with_states_spelled(note: str, point: Point, unit: str) -> str:
    """`unit` is that of the sweep's concentrations."""
    return _START.sub(lambda match: _in_words(point, [*map(int, match[1].split())], unit), note)
