"""Units that the study gives: for a model that declares none, and with the values that it sets."""

import math
from contextlib import suppress
from typing import Any

from mesokin.errors import StudyError, quoted
from mesokin.formats import dimensions
from mesokin.formats.converted import Scale
from mesokin.formats.dimensions import SUBSTANCE, TIME, VOLUME, Unit, name_of
from mesokin.formats.doubts import Doubt, remark
from mesokin.formats.given_units import GivenUnits, in_own_units, unit_named
from mesokin.formats.sbml.library import libsbml
from mesokin.formats.sbml.model import SbmlModel
from mesokin.formats.sbml.units import LEVEL_2_DEFAULTS, size_of
from mesokin.quantities import AVOGADRO

_DEFAULTS = {SUBSTANCE: AVOGADRO, VOLUME: 1.0, TIME: 1.0}
"""Moles, litres and seconds. Editors write them into a file unasked, so they declare nothing."""
_MOLAR = (
    "the model has only SBML's default units, so a concentration of 1 is read as 1 M. If its "
    "authors meant another unit, there are far too many molecules: add a line such as "
    "`units: {concentration: uM}` to the sweep. `units: {concentration: M}` keeps it as it is"
)


def _volumes(model: Any) -> list[Any]:
    places = model.getListOfCompartments()
    return [each for each in places if each.getSpatialDimensionsAsDouble() not in (0, 1, 2)]


def _attributes(model: Any, quantity: str) -> list[tuple[Any, str]]:
    """Each element that can name a unit of this quantity, with the attribute by which it does."""
    of_model = [f"{quantity.title()}Units", *["ExtentUnits"] * (quantity == SUBSTANCE)]
    found = [(model, name) for name in of_model if model.getLevel() == 3]
    if quantity == SUBSTANCE:
        found += [(species, "SubstanceUnits") for species in model.getListOfSpecies()]
    elif quantity == VOLUME:
        found += [(place, "Units") for place in _volumes(model)]
    return found


def _sizes(model: Any, quantity: str) -> dict[str, float | None]:
    """By name, the units of this quantity that are in use. The model's default has none."""
    names = [getattr(each, f"get{name}")() for each, name in _attributes(model, quantity)]
    sizes = {}
    for name in names or [""]:
        # A fixed species may be in grams.
        with suppress(StudyError):
            sizes[name] = size_of(model, name, quantity)
    return sizes


def _define(model: Any, quantity: str, size: float | None) -> None:
    """Make this the only unit of its quantity. Without a size, the model then has none."""
    replaced = _sizes(model, quantity)
    name = quantity if model.getLevel() == 2 else f"{quantity}_of_the_study"
    model.removeUnitDefinition(name)
    definition = model.createUnitDefinition()
    definition.setId(name)
    kind, factor = LEVEL_2_DEFAULTS[quantity], (size or 1) / _DEFAULTS[quantity]
    if size is None or (quantity, size) == (SUBSTANCE, 1):
        kind, factor = "item" if size else "dimensionless", 1.0
    unit = definition.createUnit()
    unit.initDefaults()
    unit.setKind(libsbml.UnitKind_forName(kind))
    unit.setMultiplier(float(f"{factor:.12e}"))
    for element, attribute in _attributes(model, quantity):
        if getattr(element, f"get{attribute}")() in replaced:
            getattr(element, f"set{attribute}")(name)


def _declared(model: Any, quantity: str) -> list[float]:
    sizes = filter(None, _sizes(model, quantity).values())
    return [size for size in sizes if not math.isclose(size, _DEFAULTS[quantity])]


def _give(model: Any, quantity: str, size: float, doubts: list[str]) -> None:
    name = name_of(quantity, size)
    if declared := _declared(model, quantity):
        if others := [each for each in declared if not math.isclose(each, size)]:
            doubts.append(
                Doubt(
                    f"`units` makes the unit of {quantity} {name}, but the model declares "
                    f"{name_of(quantity, others[0])}, which is kept: if that is wrong, "
                    "mend the file"
                )
            )
        return
    if any(_sizes(model, quantity).values()) and size != _DEFAULTS[quantity]:
        usual = name_of(quantity, _DEFAULTS[quantity])
        doubts.append(remark(f"`units` replaces SBML's default unit {usual} by {name}"))
    _define(model, quantity, size)


def _litres(model: Any, given: GivenUnits) -> float:
    """In the unit of volume that the model's concentrations refer to."""
    sizes = {size_of(model, place.getUnits(), VOLUME) for place in _volumes(model)}
    if len(sizes) != 1:
        raise StudyError(
            "has no volume, or several units of volume, so `units` cannot give its "
            "concentrations: give `amount` there"
        )
    if (litres := sizes.pop()) is None:
        _define(model, VOLUME, litres := given.litres_of_size())
    return litres


def _is_molar_by_default(model: Any) -> bool:
    return all(
        any(_sizes(model, quantity).values()) and not _declared(model, quantity)
        for quantity in (SUBSTANCE, VOLUME)
    )


def declare(model: Any, given: GivenUnits, doubts: list[str]) -> None:
    """Write the study's units into a libsbml model, wherever that declares none of its own."""
    # A real volume turns the file's numbers into molecules, so their unit decides the verdict.
    is_silent = not (given.concentration or given.amount or given.volume)
    if given.sets_volume and is_silent and _is_molar_by_default(model):
        doubts.append(Doubt(_MOLAR))
    for quantity, size in ((TIME, given.time), (VOLUME, given.volume), (SUBSTANCE, given.amount)):
        if size:
            _give(model, quantity, size, doubts)
    if given.concentration:
        _give(model, SUBSTANCE, given.concentration * _litres(model, given), doubts)
    # A size of 1 is then no litre.
    is_unsized = all(place.getSize() == 1 for place in _volumes(model))
    if given.amount and is_unsized and not (given.volume or _declared(model, VOLUME)):
        _define(model, VOLUME, None)


def _of_species(model: SbmlModel, name: str, given: Unit) -> Unit:
    """That of its amount or of its concentration, whichever is given."""
    species = model.species[name]
    amount = model.declared.units.get(name) or dimensions.of_substance(Scale(None, ""))
    if given.dimension == {SUBSTANCE: 1}:
        return amount
    size, unit = model.compartments[species.compartment].unit
    home = Scale(size and size / species.per_size, unit)
    return amount / in_own_units(name, unit_named("fL"), {VOLUME: {home}})


def unit_of_id(model: SbmlModel, name: str, unit: str) -> Unit:
    """The one that a value in `unit` is converted to: the id's own, or else the model's."""
    given = unit_named(unit)
    if name in model.species:
        if given.dimension not in ({SUBSTANCE: 1}, {SUBSTANCE: 1, VOLUME: -1}):
            raise StudyError(
                f"{quoted(name)} is a species, so its value is a concentration or an amount, and "
                f"not in {unit}: use a unit such as uM or molecules"
            )
        return _of_species(model, name, given)
    if name in model.compartments:
        return in_own_units(name, unit_named("fL"), {VOLUME: {model.compartments[name].unit}})
    if name in model.declared.units:
        return model.declared.units[name]
    counted = [model.species[species] for species in model.counted]
    homes = [model.compartments[species.compartment] for species in counted]
    own = {
        SUBSTANCE: {species.substance for species in counted},
        VOLUME: {home.unit for home in homes if home.dimensions == 3},
        TIME: {model.time},
    }
    return in_own_units(name, given, own)
