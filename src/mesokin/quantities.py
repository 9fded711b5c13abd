"""Numbers and units, as people write them. Values with units come out in uM, fL and s."""

import math
import re
import unicodedata
from enum import Enum
from functools import cache
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mesokin import limits
from mesokin.errors import StudyError, quoted

AVOGADRO = 6.02214076e23
MOLECULES_IN_UM_FL = AVOGADRO * 1e-21


class Dimension(Enum):
    """What it is in words, and its unit in the tables."""

    NONE = ("a plain number", "")
    ANY = ("a number", "")
    AMOUNT = ("an amount", "molecules")
    VOLUME = ("a volume", "fL")
    LENGTH = ("a length", "um")
    CONCENTRATION = ("a concentration", "uM")
    TIME = ("a time", "s")
    RATE = ("a rate", "1/s")
    FLUX = ("a concentration per time", "uM/s")
    BINDING = ("a rate per concentration", "1/(uM*s)")

    @property
    def unit(self) -> str:
        return self.value[1]


_BASES = ("substance", "length", "time")
_POWERS = {
    Dimension.AMOUNT: (1, 0, 0), Dimension.VOLUME: (0, 3, 0), Dimension.LENGTH: (0, 1, 0),
    Dimension.CONCENTRATION: (1, -3, 0), Dimension.TIME: (0, 0, 1), Dimension.RATE: (0, 0, -1),
    Dimension.FLUX: (1, -3, -1), Dimension.BINDING: (-1, 3, -1),
}  # fmt: skip


class Quantity(NamedTuple):
    value: float
    unit: str = ""
    """That of the tables, to which the value was converted. Empty for a bare number."""

    @property
    def has_unit(self) -> bool:
        return bool(self.unit)


_DECIMAL = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]{1,4})?"
_NUMBER = re.compile(
    rf"(?P<value>[+-]?{_DECIMAL})"
    r"(?:(?:\s*[x*·]\s*(?P<ten>10))?\s*(?:\^|\*\*)\(?(?P<power>[+-]?[0-9]{1,2})\)?)?"
    rf"(?:\s*/\s*(?P<divisor>{_DECIMAL}))?\s*(?P<unit>.*)",
    re.S,
)
_SUPERSCRIPTS = re.compile("[⁺⁻⁰¹²³⁴-⁹]+")
_SPELLINGS = str.maketrans({"μ": "u", "−": "-", "–": "-", "×": "*", "⋅": "·", "∙": "·", "⁄": "/"})
_UNIT_TOKEN = re.compile(
    r"\s*(?:(?P<name>[A-Za-z]+|\))(?:\s?(?:\^|\*\*)\s?[({](?P<a>[+-]?[0-9])[)}]"
    r"|\s?(?:\^|\*\*)?(?P<b>[+-]?[0-9]))?|(?P<sign>[(/*·.]|1(?=\s*/)))"
)


def normal(text: str) -> str:
    """With superscripts as `^`, and one spelling of each sign."""
    if text.isascii():
        return text.strip()
    text = _SUPERSCRIPTS.sub(lambda found: f"^{found[0]}", text)
    return unicodedata.normalize("NFKC", text).translate(_SPELLINGS).strip()


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


def _expression(unit: str) -> str:
    """Only names, small powers and brackets reach pint, whose parser would compute anything."""
    parts, position = ["1"], 0
    while position < len(unit):
        token = _UNIT_TOKEN.match(unit, position)
        if token is None:
            raise ValueError(unit)
        position, word = token.end(), token["name"] or token["sign"]
        word = {"per": "/", "·": "*", ".": "*"}.get(word, word)
        if word not in "/*)" and parts[-1][-1] not in "/*(":
            parts.append("*")
        power = token["a"] or token["b"]
        parts.append(f"{word}**({power})" if power else word)
    return "".join(parts)


@cache
def everyday_units() -> dict[tuple[str, Dimension], float]:
    """Their factors. pint gives the same, but takes longer to start than a prediction takes."""
    scales = {"": 0, "m": -3, "u": -6, "n": -9, "p": -12, "f": -15}
    times = {"ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0}
    found = {("molecules", Dimension.AMOUNT): 1.0}
    for time, seconds in times.items():
        found |= {(time, Dimension.TIME): seconds, (f"1/{time}", Dimension.RATE): 1 / seconds}
    for prefix, power in scales.items():
        molar, micromolar = f"{prefix}M", 10.0 ** (power + 6)
        found[f"{prefix}L", Dimension.VOLUME] = 10.0 ** (power + 15)
        found[f"{prefix}m", Dimension.LENGTH] = 10.0 ** (power + 6)
        found[molar, Dimension.CONCENTRATION] = micromolar
        for time, seconds in times.items():
            found[f"{molar}/{time}", Dimension.FLUX] = micromolar / seconds
            found[f"1/({molar}*{time})", Dimension.BINDING] = 1 / (micromolar * seconds)
    return {key: float(f"{factor:.14e}") for key, factor in found.items()}


def _one(unit: str, example: str) -> Any:
    """As a quantity of pint's."""
    registry = _registry()
    try:
        return registry.Quantity(_expression(normal(unit)) if len(unit) < 60 else "?")
    except Exception:  # pint's parser raises errors of many kinds.
        raise StudyError(f"the unit {quoted(unit)} is unknown: use one such as {example}") from None


@cache
def powers_of(unit: str) -> tuple[int, int, int]:
    """Of substance, length and time."""
    for dimension, powers in _POWERS.items():
        if (normal(unit), dimension) in everyday_units():
            return powers
    found = dict(_one(unit, "uM or 1/s").dimensionality)
    substance, length, time = (int(found.pop(f"[{base}]", 0)) for base in _BASES)
    if found or not 0 < max(abs(substance), abs(length) / 3, abs(time)) < 10:
        raise StudyError(
            f"the unit {quoted(unit)} is not made of amounts, lengths and times: "
            "give a bare number, in the model's own unit"
        )
    return substance, length, time


def _table_unit(substance: int, length: int, time: int) -> str:
    size = ("um", length) if length % 3 else ("fL", length // 3)
    parts = [("uM", substance)] if length == -3 * substance else [("molecules", substance), size]
    above, below = (
        [name + f"^{abs(n)}" * (abs(n) > 1) for name, n in (*parts, ("s", time)) if sign * n > 0]
        for sign in (1, -1)
    )
    divisor = f"/({'*'.join(below)})" if len(below) > 1 else "".join(f"/{each}" for each in below)
    return ("*".join(above) or "1") + divisor


@cache
def one_in_tables(unit: str, dimension: Dimension) -> Quantity:
    """What one `unit` is in the tables' units."""
    words, example = dimension.value
    if dimension == Dimension.NONE:
        raise StudyError(f"must be {words}, without {quoted(unit)} after it")
    if dimension == Dimension.ANY:
        example = _table_unit(*powers_of(unit))
        dimension = next((each for each in Dimension if each.unit == example), dimension)
    if factor := everyday_units().get((normal(unit), dimension)):
        return Quantity(factor, example)
    if not (quantity := _one(unit, example)).is_compatible_with(example):
        raise StudyError(
            f"must be {words}, which {quoted(unit)} is not: use a unit such as {example}"
        )
    return Quantity(float(f"{quantity.to(example).magnitude:.14e}"), example)


def unit_factor(unit: str, dimension: Dimension) -> float:
    return one_in_tables(unit, dimension).value


def parse(raw: object, dimension: Dimension = Dimension.NONE, signed: bool = False) -> Quantity:
    """A finite number such as `1e-3`, `1/60` or `2 x 10^6`, with or without a unit."""
    found = _NUMBER.fullmatch(normal(raw)) if isinstance(raw, str) and len(raw) < 200 else None
    if found is None or re.match(r"[,_:.'0-9](?!\s*/)", found["unit"]):
        shown = "nothing" if raw is None else quoted(raw)
        raise StudyError(f"must be a finite number such as 0.5 or 1e-3, not {shown}")
    value, divisor = float(found["value"]), float(found["divisor"] or 1)
    if found["power"] and not found["ten"] and value != 10:
        raise StudyError(f"only powers of ten are understood, not {quoted(raw)}: write it out")
    if found["power"]:
        value = (value if found["ten"] else 1) * float(f"1e{found['power']}")
    value = value / divisor if divisor else math.inf
    factor, unit = one_in_tables(found["unit"], dimension) if found["unit"] else (1.0, "")
    value *= factor
    is_zero = not float(re.split("[eE]", found["value"])[0])
    if (
        not (is_zero and divisor)
        and not limits.LEAST_NUMBER <= abs(value) <= limits.GREATEST_NUMBER
    ):
        ends = f"1e-60 to 1e60 {unit}".strip()
        raise StudyError(f"{quoted(raw)} is out of range: keep it within {ends}")
    if value < 0 and not signed:
        raise StudyError(f"cannot be negative, but is {quoted(raw)}: drop the sign")
    return Quantity(value + 0.0, unit)


def share(raw: object) -> float:
    """A number above 0. Text is a percentage, or else a share under 1."""
    if isinstance(raw, str):
        is_percent = (text := raw.strip()).endswith("%")
        value = parse(text.removesuffix("%")).value / (100 if is_percent else 1)
        is_sound = value > 0 and (is_percent or value < 1)
    else:
        is_sound = isinstance(raw, Real) and 0 < (value := float(raw)) < math.inf
    if not is_sound:
        raise StudyError(
            f"must be a share above 0 such as 0.05, or a percentage such as 5%, not {quoted(raw)}"
        )
    return value


def is_quotient(text: str) -> bool:
    """Whether `parse` takes it for one number over another."""
    found = _NUMBER.fullmatch(normal(text)) if len(text) < 200 else None
    return bool(found and found["divisor"])


def whole(raw: object, least: int, most: int) -> int:
    digits = isinstance(raw, str) and re.fullmatch(r"[0-9]{1,40}", raw)
    value = int(digits[0]) if digits else parse(raw).value
    if value != int(value) or not least <= value <= most:
        raise StudyError(f"must be a whole number from {least} to {most:,}, not {quoted(raw)}")
    return int(value)


def rounded(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """To 12 digits, so that the same network in other units has the same numbers and name."""
    if len(values) < 50:  # Then it takes longer to find the distinct ones.
        return np.array([float(f"{value:.11e}") for value in values.tolist()])
    distinct, places = np.unique(values, return_inverse=True)
    nearest = np.array([float(f"{value:.11e}") for value in distinct.tolist()])
    return np.copysign(nearest[places], values)


class UnitUse:
    """Notes where values came with and without units, since a sweep may not mix the two."""

    def __init__(self) -> None:
        self._first: dict[bool, str] = {}

    @property
    def has_units(self) -> bool:
        return True in self._first

    def note(self, has_unit: bool, name: str, dimension: Dimension) -> None:
        place = name if has_unit else f"{name} (such as {dimension.unit})"
        if len(first := {has_unit: place} | self._first) == 2:
            raise StudyError(
                f"{first[True]} has a unit but there is none on {first[False]}: "
                "give every dimensional value a unit, or none"
            )
        self._first = first

    def read(self, raw: object, name: str, dimension: Dimension, signed: bool = False) -> float:
        quantity = parse(raw, dimension, signed)
        # Zero is the same in every unit.
        if dimension != Dimension.NONE and quantity.value:
            self.note(quantity.has_unit, name, dimension)
        return quantity.value
