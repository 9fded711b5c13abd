"""The units that a file declares. SBML converts none of them, so they only say what is meant."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from mesokin.errors import StudyError
from mesokin.formats.dimensions import SUBSTANCE, TIME, VOLUME, Part, Unit, name_of, prefixed
from mesokin.formats.sbml.library import libsbml
from mesokin.formats.sbml.units import LEVEL_2_DEFAULTS, size_of
from mesokin.quantities import AVOGADRO

# By kind of unit: its base, its size in that, and its symbol.
_KINDS = {
    "mole": (SUBSTANCE, AVOGADRO, ""),
    "item": (SUBSTANCE, 1.0, ""),
    "litre": (VOLUME, 1.0, ""),
    "liter": (VOLUME, 1.0, ""),
    "second": (TIME, 1.0, ""),
    "metre": ("metre", 1.0, "m"),
    "meter": ("metre", 1.0, "m"),
    "gram": ("gram", 1.0, "g"),
    "kilogram": ("gram", 1e3, "g"),
    "volt": ("volt", 1.0, "V"),
    "ampere": ("ampere", 1.0, "A"),
}
_MOST_POWER = 12


class Number(NamedTuple):
    """One that a formula gives with a unit."""

    owner: str
    """The id of the reaction, of what the formula sets, or of the event."""
    value: float
    unit: Unit


class Declared(NamedTuple):
    units: Mapping[str, Unit] = {}
    """Of the parameters that have one, and of each species' substance."""
    numbers: tuple[Number, ...] = ()
    substance: float | None = None
    """Molecules in the model's unit of substance."""
    extent: float | None = None
    """Firings in one unit of a reaction's extent."""


def _part(kind: str, factor: float, power: float) -> tuple[Part, float]:
    if kind == "dimensionless":
        return Part(f"{factor:g}", "", factor), power * (factor != 1)
    base, size, symbol = _KINDS.get(kind, (kind, 1.0, kind))
    size *= factor
    if base == "metre" and power % 3 == 0:
        base, size, symbol, power = VOLUME, 1e3 * size**3, "", power / 3
    return Part(prefixed(size, symbol) if symbol else name_of(base, size), base, size), power


def _unit(model: Any, name: str) -> Unit | None:
    if (definition := model.getUnitDefinition(name)) is None:
        kind = LEVEL_2_DEFAULTS.get(name, name) if model.getLevel() == 2 else name
        is_kind = libsbml.UnitKind_forName(kind) != libsbml.UNIT_KIND_INVALID
        return Unit.of([_part(kind, 1, 1 + (name == "area"))]) if is_kind else None
    parts = []
    for part in definition.getListOfUnits():
        factor = part.getMultiplier() * 10.0 ** min(part.getScale(), 300)
        power = part.getExponentAsDouble()
        if not (1e-60 < factor < 1e60 and abs(power) <= _MOST_POWER):
            return None
        parts.append(_part(libsbml.UnitKind_toString(part.getKind()), factor, power))
    return Unit.of(parts) if parts else None


def _owned_formulas(model: Any) -> Iterator[tuple[str, Any]]:
    for element in (*model.getListOfRules(), *model.getListOfInitialAssignments()):
        yield element.getId(), element
    for reaction in model.getListOfReactions():
        yield reaction.getId(), reaction.getKineticLaw()
    for event in model.getListOfEvents():
        for element in (event.getTrigger(), event.getDelay(), *event.getListOfEventAssignments()):
            yield event.getId(), element


def _numbers(model: Any) -> Iterator[Number]:
    """Only Level 3 lets a number have a unit."""
    for owner, element in _owned_formulas(model) if model.getLevel() == 3 else ():
        waiting = [element.getMath()] if element is not None and element.isSetMath() else []
        while waiting:
            if not (node := waiting.pop()).hasUnits():
                continue
            waiting += map(node.getChild, range(node.getNumChildren()))
            if node.isNumber() and (unit := _unit(model, node.getUnits())) and unit.parts:
                yield Number(owner, node.getValue(), unit)


def _molecules(model: Any, unit: str) -> float | None:
    with suppress(StudyError):
        return size_of(model, unit, SUBSTANCE) if unit else None
    return None


def read_declared(model: Any) -> Declared:
    is_level_2 = model.getLevel() == 2
    substance = SUBSTANCE if is_level_2 else model.getSubstanceUnits()
    names = {each.getId(): each.getUnits() for each in model.getListOfParameters()}
    names |= {s.getId(): s.getSubstanceUnits() or substance for s in model.getListOfSpecies()}
    for reaction in model.getListOfReactions():
        if (law := reaction.getKineticLaw()) is not None:
            local = law.getListOfParameters() if is_level_2 else law.getListOfLocalParameters()
            names |= {f"{reaction.getId()}.{each.getId()}": each.getUnits() for each in local}
    known = {name: _unit(model, name) for name in set(names.values()) if name}
    return Declared(
        units={owner: unit for owner, name in names.items() if (unit := known.get(name))},
        numbers=tuple(_numbers(model)),
        substance=_molecules(model, substance),
        extent=_molecules(model, SUBSTANCE if is_level_2 else model.getExtentUnits()),
    )
