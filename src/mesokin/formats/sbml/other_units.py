"""Values in other units than their model's. SBML takes their bare numbers."""

from collections import Counter
from collections.abc import Iterator
from itertools import product

from mesokin.errors import quoted
from mesokin.formats import dimensions
from mesokin.formats.converted import Scale
from mesokin.formats.dimensions import SUBSTANCE, TIME, VOLUME, Part, Unit, name_of
from mesokin.formats.doubts import Doubt
from mesokin.formats.sbml.model import SbmlModel

_MOST_CHOICES = 4


def _own_parts(model: SbmlModel, given: list[Unit]) -> dict[str, list[Part]]:
    """By base, the units that the model works in. Where it has none, the one it uses most."""
    scales = [model.species[name].substance for name in model.counted]
    usual = [scale for scale in scales if scale.size == model.declared.substance]
    own = [*map(dimensions.of_substance, usual or scales)]
    if (extent := model.declared.extent) and any(s.conversion for s in model.species.values()):
        own.append(dimensions.of_substance(Scale(extent, name_of(SUBSTANCE, extent))))
    own += [*map(dimensions.of_compartment, model.compartments.values())]
    own.append(dimensions.of_time(model.time))
    found = {}
    for base in (SUBSTANCE, VOLUME, TIME):
        first, second = (
            Counter(p for unit in units for p, _ in unit.parts if p.base == base and p.size)
            for units in (own, given)
        )
        found[base] = [p for p, _ in first.most_common(_MOST_CHOICES) or second.most_common(1)]
    return found


def _as_read(unit: Unit, own: dict[str, list[Part]]) -> Unit | None:
    """The model's unit of the same dimension, if that is another."""
    powers = unit.dimension
    if not powers or not powers.keys() <= own.keys():
        return None
    choices = product(*([(part, power) for part in own[base]] for base, power in powers.items()))
    readings = [*map(Unit.of, choices)]
    return None if not readings or any(map(unit.matches, readings)) else readings[0]


def _values_with_units(model: SbmlModel) -> Iterator[tuple[str, Unit]]:
    """The numbers and constants that formulas read."""
    formulas = [*model.rules.values(), *model.assignments.values()]
    for event in model.events:
        formulas += filter(None, (event.trigger, event.delay, *event.assignments.values()))
    read = {name for formula in formulas for name in formula.names()}
    given = read.difference(model.rules, model.assignments, model.counted)
    for name, unit in model.declared.units.items():
        if name not in given or not model.values.get(name):
            continue
        species = model.species.get(name)
        if species and not species.is_amount and unit.parts:
            home = dimensions.of_compartment(model.compartments[species.compartment])
            unit = unit / home if home.is_known else unit
        yield f"{'species' if species else 'parameter'} {quoted(name)}: its value", unit
    for owner, value, unit in model.declared.numbers:
        if value:
            yield f"the formula of {quoted(owner)}: the number {value:g}", unit


def unconverted_units(model: SbmlModel) -> list[str]:
    """Warnings."""
    values = list(_values_with_units(model))
    own = _own_parts(model, [unit for _, unit in values])
    readings = {unit: _as_read(unit, own) for unit in {unit for _, unit in values}}
    warnings: list[str] = [
        Doubt(
            f"{what} is in {unit.name}, but SBML converts no units, so it counts as "
            f"{reading.name}: unless a formula converts it, give it in {reading.name}"
        )
        for what, unit in values
        if (reading := readings[unit])
    ]
    # Where the model has a unit of extent, each reaction is held to that.
    if (usual := model.declared.substance) and not model.declared.extent:
        for name in model.counted:
            scale, expected = model.species[name].substance, name_of(SUBSTANCE, usual)
            if scale.size and scale.name != expected:
                warnings.append(
                    Doubt(
                        f"species {quoted(name)}: is in {scale.name} and the model in {expected}, "
                        f"but SBML converts no units, so formulas take it in {scale.name}, and so "
                        f"are its reactions' laws read: if that is not meant, give it in {expected}"
                    )
                )
    return warnings
