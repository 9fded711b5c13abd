"""SBML's units of substance, size and time, with their defaults."""

import math
from typing import Any, NamedTuple

from mesokin.errors import StudyError, quoted
from mesokin.study.quantities import AVOGADRO
from mesokin.study.sbml.library import libsbml

# Each base unit that a quantity may be in, with its power, in molecules, litres or seconds.
_BASES = {
    "substance": {("mole", 1): AVOGADRO, ("avogadro", 1): AVOGADRO, ("item", 1): 1.0},
    "volume": {("litre", 1): 1.0, ("liter", 1): 1.0, ("metre", 3): 1e3, ("meter", 3): 1e3},
    "time": {("second", 1): 1.0},
}
_LEVEL_2_DEFAULTS = {"substance": "mole", "volume": "litre", "time": "second"}
_PREFIXES = {0: "", -3: "m", -6: "u", -9: "n", -12: "p", -15: "f", -18: "a", -21: "z"}


class Scale(NamedTuple):
    size: float | None
    """Molecules, litres or seconds in one unit; None where the model does not say."""
    name: str


def _name(quantity: str, size: float) -> str:
    moles = quantity == "substance" and size != 1
    symbol = {"substance": "mol" if moles else "molecules", "volume": "L", "time": "s"}[quantity]
    size /= AVOGADRO if moles else 1
    power = round(math.log10(size))
    if power in _PREFIXES and math.isclose(size, 10.0**power):
        return _PREFIXES[power] + symbol
    return {"60 s": "min", "3600 s": "h"}.get(text := f"{size:.6g} {symbol}", text)


def scale_of(model: Any, unit: str, quantity: str) -> Scale:
    if quantity not in _BASES:
        return Scale(None, "")
    if not unit and model.getLevel() == 3:
        unit = getattr(model, f"get{quantity.title()}Units")()
    elif not unit:
        unit = quantity if model.getUnitDefinition(quantity) else _LEVEL_2_DEFAULTS[quantity]
    if model.getLevel() == 2 and model.getUnitDefinition(unit) is None:
        unit = _LEVEL_2_DEFAULTS.get(unit, unit)

    powers, factor = {unit: 1.0} if unit else {}, 1.0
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
        return Scale(None, "")
    if len(bases) != 1 or bases[0] not in _BASES[quantity] or not 1e-60 < factor < 1e60:
        raise StudyError(
            f"the unit {quoted(unit)} is no usable unit of {quantity}: "
            f"base it on {_LEVEL_2_DEFAULTS[quantity]}"
        )
    size = factor * _BASES[quantity][bases[0]]  # type: ignore[index]
    return Scale(size, _name(quantity, size))
