"""How much a warning matters, and a sweep's warnings in that order."""

import re
from collections import defaultdict
from collections.abc import Iterable

UNSEEN_ROUNDING = 1e-4
"""The share of a count up to which its rounding is not worth a warning."""
_USUAL_WEIGHT = 0.01
_LEAST_JOINED, _MOST_LISTED = 3, 8
_NAME = r"""(?<!\w)(?:'[^']*'|"[^"]*")"""
_PARTICULARS = re.compile(rf"{_NAME}|-?\d[\d.,]*(?:e[+-]?\d+)?")
_SUBJECT = re.compile(rf"(?:rows?|line) \d+(?:, column [^:]+)?|{_NAME}")


class Doubt(str):
    """A warning that knows roughly by what share it may change results. Plain text counts as 1%."""

    weight: float

    def __new__(cls, text: str, weight: float = 1) -> "Doubt":
        doubt = super().__new__(cls, text)
        doubt.weight = weight
        return doubt


def remark(text: str) -> Doubt:
    """Tells how the input is treated, where that is what it says."""
    return Doubt(text, 0)


def _weight(warning: str) -> float:
    return warning.weight if isinstance(warning, Doubt) else _USUAL_WEIGHT


def placed(place: str, warning: str) -> Doubt:
    return Doubt(f"{place}: {warning}", _weight(warning))


def _subject(warning: str) -> str:
    found = _SUBJECT.search(warning)
    return found[0] if found else ""


def _joined(alike: list[str]) -> list[str]:
    if len(alike) < _LEAST_JOINED:
        return alike
    first, *others = alike
    subjects = [s for s in dict.fromkeys(map(_subject, others)) if s and s != _subject(first)]
    listed = ", ".join(subjects[:_MOST_LISTED]) + ", ..." * (len(subjects) > _MOST_LISTED)
    which = f": {listed}" if subjects else ""
    return [Doubt(f"{first} ({len(others):,} more like it{which})", _weight(first))]


def in_order(warnings: Iterable[str]) -> list[str]:
    """The weightiest first. Of those that differ only in names and numbers, it speaks for all."""
    kinds: dict[str, list[str]] = defaultdict(list)
    for warning in sorted(dict.fromkeys(warnings), key=_weight, reverse=True):
        kinds[_PARTICULARS.sub("", warning)].append(warning)
    joined = [warning for alike in kinds.values() for warning in _joined(alike)]
    return sorted(joined, key=_weight, reverse=True)
