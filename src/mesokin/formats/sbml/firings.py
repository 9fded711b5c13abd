"""What one firing of a reaction changes, and how many firings one unit of its law is."""

import math
from contextlib import suppress

from mesokin.errors import StudyError, quoted
from mesokin.formats.doubts import Doubt
from mesokin.formats.parametric.mass_action import Equation
from mesokin.formats.sbml.model import Reaction
from mesokin.formats.sbml.scope import Scope

_ROUNDING = 1e-3
"""Files round Avogadro's number to four digits."""


def _in_extent(
    scope: Scope, reaction: Reaction, factors: dict[str, float], extent: float
) -> tuple[Equation, float] | None:
    """Where the conversion factors lead from the unit of extent to the species' own."""
    species = scope.model.species
    molecules = {name: f * (species[name].substance.size or 1) for name, f in factors.items()}
    largest = max(molecules.values(), key=abs)
    if not 0 < abs(largest) / extent < 1e9:
        return None
    if (whole := round(largest / extent)) and abs(largest / extent / whole - 1) < _ROUNDING:
        extent = largest / whole
    with suppress(StudyError):
        return scope.equation(reaction, {name: n / extent for name, n in molecules.items()}), extent
    return None


def firings(scope: Scope, reaction: Reaction, notes: list[str]) -> tuple[Equation, float]:
    model, place = scope.model, f"reaction {quoted(reaction.id)}"
    members = (name for name, _ in (*reaction.reactants, *reaction.products))
    factors = {name: scope.conversion(name) for name in members if name in scope.varying}
    units = {name: model.species[name].substance.size or 1 for name in factors}
    extent = model.declared.extent
    has_factor = any(model.species[name].conversion for name in factors)
    if has_factor and extent and not all(math.isclose(extent, u) for u in units.values()):
        if found := _in_extent(scope, reaction, factors, extent):
            return found
        notes.append(
            Doubt(
                f"{place}: its conversionFactor does not turn the model's unit of extent into "
                "whole molecules, so its law is read in its species' unit of substance: check both"
            )
        )
    equation = scope.equation(reaction, factors)
    changed = [model.counted[index] for index in equation.changes]
    sizes = [units[name] for name in changed] or [1]
    if max(sizes) > min(sizes) * (1 + 1e-9):
        raise StudyError(
            "changes species with different units of substance: give them the same one"
        )
    notes += [
        Doubt(
            f"species {quoted(name)}: each firing changes it by {factors[name]:g} times its "
            "stoichiometry, its conversionFactor: if that converts units, set the model's "
            "extentUnits and the species' substanceUnits"
        )
        for name in changed
        if factors[name] != 1 and not (extent and model.species[name].substance.size)
    ]
    return equation, max(sizes) * reaction.per_unit
