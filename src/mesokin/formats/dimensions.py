"""Units as products of powers, which keep the names that a file gives their parts."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from mesokin.formats.converted import Compartment, Converted, Measure, Scale
from mesokin.quantities import AVOGADRO

SUBSTANCE, VOLUME, TIME = "substance", "volume", "time"
SIZE = "size"
"""The base of a compartment's unit where that is no known volume."""
_ORDER = (SUBSTANCE, VOLUME, SIZE)
_EXTENSIVE = (*_ORDER, "gram")
_PREFIXES = {0: "", -3: "m", -6: "u", -9: "n", -12: "p", -15: "f", -18: "a", -21: "z"}


def prefixed(size: float, symbol: str) -> str:
    power = round(math.log10(size))
    if power in _PREFIXES and math.isclose(size, 10.0**power):
        return _PREFIXES[power] + symbol
    return f"{size:.6g} {symbol}"


def name_of(quantity: str, size: float) -> str:
    """Of the unit that holds so many molecules, litres or seconds."""
    moles = quantity == "substance" and size != 1
    symbol = {"substance": "mol" if moles else "molecules", "volume": "L", "time": "s"}[quantity]
    text = prefixed(size / AVOGADRO if moles else size, symbol)
    return {"60 s": "min", "3600 s": "h"}.get(text, text)


def scale_named(quantity: str, size: float | None) -> Scale:
    return Scale(None, "") if size is None else Scale(size, name_of(quantity, size))


class Part(NamedTuple):
    """One factor of a unit, such as mmol."""

    name: str
    base: str
    size: float | None
    """In molecules, litres, seconds or the base itself. None where the model does not say."""


def _raised(name: str, power: float, is_divisor: bool) -> str:
    if " " in name and (is_divisor or power != 1):
        name = f"({name})"
    return name if power == 1 else f"{name}^{power:g}"


@dataclass(frozen=True)
class Unit:
    """Without parts, that of a pure number."""

    parts: tuple[tuple[Part, float], ...] = ()
    """Each with its power."""

    @classmethod
    def of(cls, parts: Iterable[tuple[Part, float]]) -> "Unit":
        powers: dict[Part, float] = defaultdict(float)
        for part, power in parts:
            powers[part] += power
        kept = [(part, round(power, 9)) for part, power in powers.items() if round(power, 9)]
        rank = {base: place for place, base in enumerate(_ORDER)}
        return cls(tuple(sorted(kept, key=lambda pair: rank.get(pair[0].base, len(rank)))))

    def __mul__(self, other: "Unit") -> "Unit":
        return Unit.of(self.parts + other.parts)

    def __pow__(self, exponent: float) -> "Unit":
        return Unit.of((part, power * exponent) for part, power in self.parts)

    def __truediv__(self, other: "Unit") -> "Unit":
        return self * other**-1

    @property
    def dimension(self) -> dict[str, float]:
        """Each base's power."""
        powers: dict[str, float] = defaultdict(float)
        for part, power in self.parts:
            powers[part.base] += power
        return {base: power for base, power in powers.items() if base and abs(power) > 1e-9}

    @property
    def _log_size(self) -> float:
        return sum(power * math.log(part.size or 1) for part, power in self.parts)

    @property
    def size(self) -> float:
        """In the units of its bases."""
        try:
            return math.prod((part.size or 1) ** power for part, power in self.parts)
        except OverflowError:
            return math.nan

    @property
    def is_known(self) -> bool:
        return all(part.size for part, _ in self.parts)

    @property
    def is_extensive(self) -> bool:
        """Whether a value in it changes with the volume, at constant concentrations."""
        return abs(sum(self.dimension.get(base, 0) for base in _EXTENSIVE)) > 1e-9

    def matches(self, other: "Unit") -> bool:
        ratio = self / other
        return not ratio.dimension and abs(ratio._log_size) < 1e-5

    @property
    def name(self) -> str:
        if self.matches(Unit()):
            return ""
        above = [_raised(part.name, n, False) for part, n in self.parts if n > 0]
        below = [_raised(part.name, -n, True) for part, n in self.parts if n < 0]
        return re.sub(r"mol/L(?=/|$)", "M", "/".join(["*".join(above) or "1", *below]))


def single(part: Part) -> Unit:
    return Unit(((part, 1),))


def of_substance(scale: Scale) -> Unit:
    """A model without units counts molecules."""
    return single(Part(scale.name or "molecules", SUBSTANCE, scale.size or 1))


def of_compartment(compartment: Compartment) -> Unit:
    size, name = compartment.unit
    return single(Part(name or "volume", VOLUME if size else SIZE, size))


def of_time(scale: Scale) -> Unit:
    return single(Part(scale.name or "time", TIME, scale.size))


@lru_cache
def _unit_name(substance: Scale, home: Compartment) -> str:
    return (of_substance(substance) / of_compartment(home)).name


def species_measures(converted: Converted) -> Iterator[Measure]:
    """Their values are counts."""
    kinds = list(zip(converted.substances, converted.compartments, strict=True))
    homes = converted.homes or [""] * len(kinds)
    for kind, size, home in zip(kinds, converted.sizes.tolist(), homes, strict=True):
        substance, litres = kind[0].size or 1, kind[1].unit.size
        molecules = size * substance
        yield Measure(
            _unit_name(*kind), 1 / molecules, molecules, litres and substance / litres, home
        )
