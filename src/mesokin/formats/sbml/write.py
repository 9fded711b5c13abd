"""A network as SBML Level 3, in concentrations, with macroscopic mass-action laws."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mesokin.errors import StudyError
from mesokin.formats.converted import Converted, Scale
from mesokin.formats.sbml.library import libsbml
from mesokin.network import Floats, Network
from mesokin.quantities import AVOGADRO

Unit = tuple[str, float]
"""An SBML base unit and a multiplier."""


class Units(NamedTuple):
    substance: Unit
    volume: Unit
    time: Unit
    molecules: float
    """Molecules in one unit of substance."""


BARE = Units(("item", 1), ("litre", 1), ("second", 1), 1)
"""For bare numbers, in which concentration times volume is a count."""


def _define(model: Any, name: str, *powers: tuple[Unit, int]) -> str:
    if model.getUnitDefinition(name) is None:
        definition = model.createUnitDefinition()
        definition.setId(name)
        for (kind, multiplier), exponent in powers:
            if exponent:
                unit = definition.createUnit()
                unit.setKind(libsbml.UnitKind_forName(kind))
                unit.setExponent(exponent)
                unit.setScale(0)
                unit.setMultiplier(multiplier)
    return name


def _new_id(taken: set[str], name: str) -> str:
    """A valid SBML id that is not yet `taken`, equal to the name if that allows it."""
    identifier = re.sub(r"[^A-Za-z0-9_]", "_", name)
    if not re.match(r"[A-Za-z_]", identifier):
        identifier = f"_{identifier}"
    while identifier in taken:
        identifier += "_"
    taken.add(identifier)
    return identifier


def _product(symbols: Sequence[str]) -> Any:
    """Built as a tree, since a formula parser would take a species `pi` for the number."""
    node = libsbml.ASTNode(libsbml.AST_TIMES)
    for symbol in symbols:
        leaf = libsbml.ASTNode(libsbml.AST_NAME)
        leaf.setName(symbol)
        node.addChild(leaf)
    return node


def to_sbml(
    network: Network,
    names: Sequence[str],
    omega: Floats,
    units: Units,
    title: str,
    dimensions: Sequence[float] = (),
) -> str:
    """`omega` is each species' molecules in one unit of concentration.

    `dimensions` are those of each species' compartment, 3 unless given.
    """
    homes = list(zip(omega.tolist(), dimensions or [3] * len(names), strict=True))
    document = libsbml.SBMLDocument(3, 1)
    model = document.createModel()
    identify = partial(_new_id, set())
    species_ids = [identify(name) for name in names]
    model.setId(identify("mesokin_model"))
    model.setName(title)
    model.setSubstanceUnits(_define(model, "substance", (units.substance, 1)))
    model.setExtentUnits("substance")
    model.setVolumeUnits(_define(model, "volume", (units.volume, 1)))
    model.setTimeUnits(_define(model, "time", (units.time, 1)))

    compartments = {}
    for home in dict.fromkeys(homes):
        size, dimension = home
        compartment = model.createCompartment()
        compartments[home] = identify("compartment")
        compartment.setId(compartments[home])
        compartment.setSize(size / units.molecules)
        compartment.setSpatialDimensions(dimension)
        compartment.setConstant(True)
        if dimension == 3:
            compartment.setUnits("volume")
    for index, name in enumerate(names):
        species = model.createSpecies()
        species.setId(species_ids[index])
        species.setName(name)
        species.setCompartment(compartments[homes[index]])
        species.setInitialConcentration(network.initial[index] / omega[index])
        species.setSubstanceUnits("substance")
        species.setHasOnlySubstanceUnits(False)
        species.setBoundaryCondition(False)
        species.setConstant(False)

    starts = np.searchsorted(network.changes[:, 0], np.arange(network.n_reactions + 1))
    for index, row in enumerate(network.reactants.tolist()):
        consumed = [species for species in row if species >= 0]
        produced = Counter(consumed)
        produced.update(dict(network.changes[starts[index] : starts[index + 1], 1:].tolist()))
        reaction = model.createReaction()
        reaction.setId(identify(f"reaction_{index}"))
        reaction.setReversible(False)
        reaction.setFast(False)
        sides = ((Counter(consumed), reaction.createReactant), (+produced, reaction.createProduct))
        for side, create in sides:
            for member, amount in side.items():
                reference = create()
                reference.setSpecies(species_ids[member])
                reference.setStoichiometry(amount)
                reference.setConstant(True)

        first_species = next(iter([*consumed, *produced]), 0)
        place = homes[first_species]
        order = len(consumed)
        constant = model.createParameter()
        constant.setId(identify(f"k_{index}"))
        constant.setConstant(True)
        constant.setValue(network.rates[index] * omega[consumed].prod() / place[0])
        powers = ((units.substance, 1 - order), (units.volume, order - 1), (units.time, -1))
        constant.setUnits(_define(model, f"rate_of_order_{order}", *powers))
        factors = [compartments[place], constant.getId(), *(species_ids[s] for s in consumed)]
        reaction.createKineticLaw().setMath(_product(factors))
    return str(libsbml.writeSBMLToString(document))


def converted_to_sbml(converted: Converted, time: Scale, title: str) -> str:
    """A model that came from a file, in the units of its first species and its first volume."""
    if converted.network.laws is not None:
        raise StudyError(
            "the model has events, observables or laws that are not mass action, "
            "which are not exported: use its own file"
        )
    molecules = converted.substances[0].size or 1
    substance = ("item", 1.0) if molecules == 1 else ("mole", molecules / AVOGADRO)
    homes = converted.compartments
    litres = next((home.unit.size or 1 for home in homes if home.dimensions == 3), 1)
    units = Units(substance, ("litre", litres), ("second", time.size or 1), molecules)

    # A point has no concentrations, in which the laws are written, so it becomes a volume.
    dimensions = [home.dimensions or 3 for home in homes]
    relative = [(home.unit.size or 1) / litres if home.dimensions == 3 else 1 for home in homes]
    omega = converted.sizes * np.array(relative) * molecules
    return to_sbml(converted.network, converted.names, omega, units, title, dimensions)
