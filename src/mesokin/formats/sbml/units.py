"""SBML's units of substance, size and time, with their defaults."""

import math
from typing import Any

from mesokin.errors import StudyError, quoted
from mesokin.formats.converted import Scale
from mesokin.formats.dimensions import scale_named
from mesokin.formats.sbml.library import libsbml
from mesokin.quantities import AVOGADRO

# Each base unit that a quantity may be in, with its power, in molecules, litres, metres or seconds.
_BASES = {
    "substance": {("mole", 1): AVOGADRO, ("avogadro", 1): AVOGADRO, ("item", 1): 1.0},
    "volume": {("litre", 1): 1.0, ("liter", 1): 1.0, ("metre", 3): 1e3, ("meter", 3): 1e3},
    "area": {("metre", 2): 1.0, ("meter", 2): 1.0},
    "length": {("metre", 1): 1.0, ("meter", 1): 1.0},
    "time": {("second", 1): 1.0},
}
LEVEL_2_DEFAULTS = {
    "substance": "mole", "volume": "litre", "area": "metre", "length": "metre", "time": "second",
}  # fmt: skip


def size_of(model: Any, unit: str, quantity: str) -> float | None:
    """Of a unit, or of the model's default where `unit` is empty. None where it has none."""
    if not unit and model.getLevel() == 3:
        unit = getattr(model, f"get{quantity.title()}Units")()
    elif not unit:
        unit = quantity
    if model.getLevel() == 2 and model.getUnitDefinition(unit) is None:
        if unit == quantity == "area":
            return 1.0
        unit = LEVEL_2_DEFAULTS.get(unit, unit)

    powers = {unit: 1.0} if unit else {}
    factor = 1.0
    if (definition := model.getUnitDefinition(unit)) is not None:
        powers = {}
        for part in definition.getListOfUnits():
            kind, exponent = libsbml.UnitKind_toString(part.getKind()), part.getExponentAsDouble()
            powers[kind] = powers.get(kind, 0) + exponent
            try:
                factor *= math.pow(part.getMultiplier() * 10.0 ** part.getScale(), exponent)
            except (ArithmeticError, ValueError):
                factor = math.nan
    bases = [(kind, power) for kind, power in powers.items() if power and kind != "dimensionless"]
    if not bases and factor == 1:
        return None
    if len(bases) != 1 or bases[0] not in _BASES[quantity] or not 1e-60 < factor < 1e60:
        raise StudyError(
            f"the unit {quoted(unit)} is no usable unit of {quantity}: "
            f"base it on {LEVEL_2_DEFAULTS[quantity]}"
        )
    return factor * _BASES[quantity][bases[0]]  # type: ignore[index]


def scale_of(model: Any, unit: str, quantity: str) -> Scale:
    """Of substance, volume or time."""
    return scale_named(quantity, size_of(model, unit, quantity))


def ratio(model: Any, unit: str, other: str, quantity: str) -> float | None:
    """How many of `other` one `unit` is, or None where the two cannot be compared."""
    try:
        first, second = (size_of(model, name, quantity) for name in (unit, other))
    except StudyError:
        return None
    if first is None or second is None:
        return 1.0 if first == second else None
    return 1.0 if math.isclose(first, second) else first / second
