"""The keys that say how a model's lumped laws are unpacked."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

from mesokin import limits, quantities
from mesokin.errors import StudyError, quoted
from mesokin.formats.converted import Converted, Scale
from mesokin.formats.unpacked import COPIES, K_CAT, OFF_RATIO, Unpacked
from mesokin.quantities import Dimension
from mesokin.study import keys

_DIMENSIONS = {COPIES: Dimension.NONE, K_CAT: Dimension.RATE, OFF_RATIO: Dimension.NONE}
_NEAR_MISS = re.compile(r"(?i)(enzyme_?(copies|total)|copies|k_?cat|k_?off(_?ratio)?)(\[.*\])?")


def dimension_of(key: str) -> Dimension | None:
    """None for any other key."""
    word, reaction = keys.split_named(key)
    return _DIMENSIONS.get(word) if reaction else None


def is_whole(key: str) -> bool:
    return keys.split_named(key)[0] == COPIES and key != COPIES


def refuse_misplaced(key: str, raw: Any) -> None:
    if key == "unpack" and (isinstance(raw, list) or str(raw).lower() in ("true", "false")):
        raise StudyError(
            "is a key of the sweep: write it beside `network`. To compare, make two sweeps"
        )


class Unpacking:
    def __init__(self, which: bool | Sequence[str] | None, observe: Collection[str]) -> None:
        self.is_on, self._observe = bool(which), observe
        self._reactions = which if isinstance(which, Sequence) else None
        self._units: dict[str, str] = {}

    def read(self, key: str, raw: Any) -> float:
        if not self.is_on:
            raise StudyError(
                "is for the enzyme of an unpacked law: add `unpack: true` to the sweep"
            )
        value, unit = quantities.parse(raw, dimension_of(key) or Dimension.NONE)
        if not value:
            mend = "to knock it out, set the law's own rate constant or enzyme to 0"
            is_ratio = keys.split_named(key)[0] == OFF_RATIO
            why = "" if is_ratio else f", since the law's largest rate is kept: {mend}"
            raise StudyError(f"must be above 0{why}")
        if is_whole(key) and not 1 <= value <= limits.MOLECULES:
            raise StudyError(f"must be from 1 to 1e12, not {quoted(raw)}")
        if self._units.setdefault(key, unit) != unit:
            raise StudyError("has values with and without a unit: give all the same kind")
        return value

    def refuse_near_misses(self, names: Iterable[str], ids: Collection[str]) -> None:
        """Such as `kcat[R]`, `k_off[R]` or a bare `enzyme_copies`, unless the model has them."""
        for name in names if self.is_on else ():
            if _NEAR_MISS.fullmatch(name) and name not in ids:
                raise StudyError(
                    f"{quoted(name)} is not a parameter of this model: for an unpacked enzyme, "
                    f"write {COPIES}[R], {K_CAT}[R] or {OFF_RATIO}[R], where R is a reaction or *"
                )

    def units(self) -> dict[str, str]:
        return {key: unit for key, unit in self._units.items() if unit}

    def _settings(
        self, values: Mapping[str, Any], time_unit: Scale
    ) -> dict[tuple[str, str], float]:
        settings: dict[tuple[str, str], float] = {}
        for key in filter(dimension_of, values):
            word, reaction = keys.split_named(key)
            if self._units[key] and not time_unit.size:
                raise StudyError(
                    f"has no unit of time: give {quoted(key)} as a bare number, or add a line "
                    "such as `units: {time: s}` to the sweep"
                )
            rivals = [word] if word == OFF_RATIO else [COPIES, K_CAT]
            for rival in (each for each in rivals if (each, reaction) in settings):
                raise StudyError(
                    f"{quoted(f'{rival}[{reaction}]')} and {quoted(key)} set one thing: keep one"
                )
            seconds = time_unit.size if self._units[key] else None
            settings[word, reaction] = values[key] * (seconds or 1)
        return settings

    def unpack(
        self, published: Converted, values: Mapping[str, Any], time_unit: Scale, stop: float,
        notes: list[str],
    ) -> tuple[Converted, Unpacked]:  # fmt: skip
        # Other sweeps start sooner without it.
        from mesokin.formats.unpack.model import Request, unpack

        request = Request(self._reactions, self._settings(values, time_unit), self._observe, stop)
        return unpack(published, request, notes)
