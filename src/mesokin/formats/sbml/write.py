"""A network as SBML Level 3, in concentrations, with macroscopic laws."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mesokin.formats.converted import Converted, Measure, Scale
from mesokin.formats.sbml.library import libsbml
from mesokin.formats.sbml.write_math import Tree, Trees, factored, operation, symbol
from mesokin.network import Floats, Network
from mesokin.network.laws import Event, Laws
from mesokin.numerics.formulas import LEAVES, Formulas, needed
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


def _numbered(names: Sequence[str]) -> Iterator[str]:
    """Those that repeat, as for the two directions of a law, are counted from 1."""
    totals, seen = Counter(names), Counter[str]()
    for name in names:
        seen[name] += 1
        yield f"{name}_{seen[name]}" if totals[name] > 1 else name


class _Home(NamedTuple):
    omega: float
    dimensions: float
    name: str = ""
    """Compartments without names are told apart by their sizes."""


def _powers(formulas: Formulas, root: int) -> Counter[int]:
    """Each species' highest power in a polynomial. Empty for any other formula."""
    found: dict[int, Counter[int]] = {}
    for node in needed(formulas.graph, [root]):
        kind, arguments = formulas.graph[node]
        if kind == "count":
            found[node] = Counter(arguments)
        elif kind == "constant":
            found[node] = Counter()
        elif kind in LEAVES or len(arguments) != 2:
            return Counter()
        else:
            first, second = (found[each] for each in arguments)
            if kind in ("add", "subtract", "multiply"):
                found[node] = first + second if kind == "multiply" else first | second
            elif kind in ("divide", "power") and not second:
                exponent = formulas.constants[formulas.graph[arguments[1]].arguments[0]]
                times = exponent if kind == "power" else 1
                found[node] = Counter({species: n * times for species, n in first.items()})
            else:
                return Counter()
    return found[root]


class _Writer:
    def __init__(
        self, network: Network, names: Sequence[str], homes: Sequence[_Home], units: Units
    ) -> None:
        self._network, self._homes, self._units = network, homes, units
        self._omega = np.array([home.omega for home in homes])
        self._document = libsbml.SBMLDocument(3, 1)
        self._model = model = self._document.createModel()
        self._identify = partial(_new_id, set())
        self._species = [self._identify(name) for name in names]
        model.setId(self._identify("mesokin_model"))
        model.setSubstanceUnits(_define(model, "substance", (units.substance, 1)))
        model.setExtentUnits("substance")
        model.setVolumeUnits(_define(model, "volume", (units.volume, 1)))
        model.setTimeUnits(_define(model, "time", (units.time, 1)))
        self._compartments = {home: self._compartment(home) for home in dict.fromkeys(homes)}
        for index, name in enumerate(names):
            species = self._new_species(self._species[index], name, homes[index])
            species.setInitialConcentration(network.initial[index] / self._omega[index])

    def text(self, title: str) -> str:
        self._model.setName(title)
        return str(libsbml.writeSBMLToString(self._document))

    def _named(self, element: Any, name: str, otherwise: str) -> str:
        """Gives it an id, and keeps a name that cannot be one."""
        element.setId(identifier := self._identify(name or otherwise))
        if name and name != identifier:
            element.setName(name)
        return identifier

    def _compartment(self, home: _Home) -> str:
        compartment = self._model.createCompartment()
        compartment.setSize(home.omega / self._units.molecules)
        compartment.setSpatialDimensions(home.dimensions)
        compartment.setConstant(True)
        if home.dimensions == 3:
            compartment.setUnits("volume")
        return self._named(compartment, home.name, "compartment")

    def _new_species(self, identifier: str, name: str, home: _Home) -> Any:
        species = self._model.createSpecies()
        species.setId(identifier)
        species.setName(name)
        species.setCompartment(self._compartments[home])
        species.setSubstanceUnits("substance")
        species.setHasOnlySubstanceUnits(False)
        species.setBoundaryCondition(False)
        species.setConstant(False)
        return species

    def _parameter(self, name: str, otherwise: str, value: float | None, is_constant: bool) -> Any:
        parameter = self._model.createParameter()
        self._named(parameter, name, otherwise)
        parameter.setConstant(is_constant)
        if value is not None:
            parameter.setValue(value)
        return parameter

    def _rule(self, identifier: str, tree: Tree) -> str:
        rule = self._model.createAssignmentRule()
        rule.setVariable(identifier)
        rule.setMath(tree.to_libsbml())
        return identifier

    def _part(self, tree: Tree) -> str:
        name = f"part_{self._model.getNumRules()}"
        return self._rule(self._parameter("", name, None, False).getId(), tree)

    def add_formulas(self, laws: Laws, converted: Converted) -> None:
        """The observables, the events and what they assign to. The laws follow with reactions."""
        names = converted.variables or [""] * len(laws.variables)
        self._variables = [
            self._parameter(name, "variable", value, False).getId()
            for name, value in zip(names, laws.variables.tolist(), strict=True)
        ]
        omega = self._omega.tolist()
        self._trees = Trees(laws.formulas, self._species, omega, self._variables, self._part)
        observables = zip(converted.observables, converted.measures, laws.observables, strict=True)
        for name, measure, node in observables:
            self._add_observable(name, measure, node, name in converted.helpers)
        for event, name in zip(laws.events, laws.names.events, strict=True):
            self._add_event(event, name)

    def _add_observable(self, name: str, measure: Measure, node: int, is_helper: bool) -> None:
        """A species that a rule sets stays one, and a group becomes one."""
        home = next((each for each in self._compartments if each.name in ("", measure.home)), None)
        if is_helper or not (measure.molecules and home):
            identifier, factor = self._parameter(name, "", None, False).getId(), measure.factor
        else:
            identifier = self._identify(name)
            self._new_species(identifier, name, home).setBoundaryCondition(True)
            factor = measure.factor * measure.molecules / home.omega
        self._rule(identifier, self._trees.number(node, factor))

    def _add_event(self, event: Event, name: str) -> None:
        written, trees = self._model.createEvent(), self._trees
        self._named(written, name, "event")
        written.setUseValuesFromTriggerTime(event.values_at_trigger)
        trigger = written.createTrigger()
        trigger.setInitialValue(event.initial_value)
        trigger.setPersistent(event.persistent)
        trigger.setMath(trees.truth(event.trigger).to_libsbml())
        if event.delay is not None:
            written.createDelay().setMath(trees.number(event.delay).to_libsbml())
        if event.priority is not None:
            written.createPriority().setMath(trees.number(event.priority).to_libsbml())
        for kind, target, node in event.assignments:
            assignment, is_count = written.createEventAssignment(), kind == "count"
            assignment.setVariable((self._species if is_count else self._variables)[target])
            factor = 1 / self._omega[target] if is_count else 1
            assignment.setMath(trees.number(node, factor).to_libsbml())

    def _equations(self) -> Iterator[tuple[Counter[int], Counter[int]]]:
        network = self._network
        starts = np.searchsorted(network.changes[:, 0], np.arange(network.n_reactions + 1))
        for index, row in enumerate(network.reactants.tolist()):
            consumed = Counter(species for species in row if species >= 0)
            produced = consumed.copy()
            produced.update(dict(network.changes[starts[index] : starts[index + 1], 1:].tolist()))
            yield consumed, produced

    def add_reactions(self, names: Sequence[str] = ()) -> None:
        laws = self._network.laws
        nodes = dict(zip(laws.reactions, laws.rates, strict=True)) if laws else {}
        names = [*_numbered(names)]
        for index, (consumed, produced) in enumerate(self._equations()):
            reaction = self._model.createReaction()
            self._named(reaction, names[index] if names else "", f"reaction_{index}")
            reaction.setReversible(False)
            reaction.setFast(False)
            home = self._homes[next(iter([*consumed, *produced]), 0)]
            if laws and index in nodes:
                factors = self._law(index, nodes[index], home)
                # Read as mass action, its n^2 would become n (n - 1). One more copy on both sides
                # makes it none.
                for species, power in _powers(laws.formulas, nodes[index]).most_common(1):
                    if power > 1 and consumed[species] in (0, power):
                        consumed[species] += 1
                        produced[species] += 1
                for species in laws.formulas.reads(nodes[index]):
                    if not (consumed[species] or produced[species]):
                        reaction.createModifier().setSpecies(self._species[species])
            else:
                if not produced:  # A model of events alone. SBML has no empty reaction.
                    consumed = produced = Counter([0])
                factors = self._mass_action(index, [*consumed.elements()], home)
            sides = ((consumed, reaction.createReactant), (+produced, reaction.createProduct))
            for side, create in sides:
                for member, amount in side.items():
                    reference = create()
                    reference.setSpecies(self._species[member])
                    reference.setStoichiometry(amount)
                    reference.setConstant(True)
            law = operation("multiply", symbol(self._compartments[home]), *factors)
            reaction.createKineticLaw().setMath(law.to_libsbml())

    def _law(self, index: int, node: int, home: _Home) -> list[Tree]:
        factor, rest = factored(self._trees.number(node))
        value = self._network.rates[index] * factor / home.omega
        constant = self._parameter("", f"k_{index}", float(f"{value:.11e}"), True)
        return [symbol(constant.getId()), rest]

    def _mass_action(self, index: int, consumed: list[int], home: _Home) -> list[Tree]:
        value = self._network.rates[index] * self._omega[consumed].prod() / home.omega
        constant, units = self._parameter("", f"k_{index}", value, True), self._units
        order = len(consumed)
        powers = ((units.substance, 1 - order), (units.volume, order - 1), (units.time, -1))
        constant.setUnits(_define(self._model, f"rate_of_order_{order}", *powers))
        return [*map(symbol, [constant.getId(), *(self._species[each] for each in consumed)])]


def to_sbml(network: Network, names: Sequence[str], omega: Floats, units: Units, title: str) -> str:
    """Of mass action. `omega` is each species' molecules in one unit of concentration."""
    writer = _Writer(network, names, [_Home(each, 3) for each in omega.tolist()], units)
    writer.add_reactions()
    return writer.text(title)


def converted_to_sbml(converted: Converted, time: Scale, title: str) -> str:
    """A model that came from a file, in the units of its first species and its first volume."""
    molecules = converted.substances[0].size or 1
    substance = ("item", 1.0) if molecules == 1 else ("mole", molecules / AVOGADRO)
    places, laws = converted.compartments, converted.network.laws
    litres = next((place.unit.size or 1 for place in places if place.dimensions == 3), 1)
    units = Units(substance, ("litre", litres), ("second", time.size or 1), molecules)

    # A point has no concentrations, in which the laws are written, so it becomes a volume.
    dimensions = [place.dimensions or 3 for place in places]
    relative = [(each.unit.size or 1) / litres if each.dimensions == 3 else 1 for each in places]
    omega = converted.sizes * np.array(relative) * molecules
    # Exports of mass action alone have always gone without the file's names for these two.
    reactions = converted.origins or (laws.names.reactions if laws else ())
    names = converted.homes if (laws or reactions) and converted.homes else [""] * len(places)
    homes = [*map(_Home, omega.tolist(), dimensions, names)]
    writer = _Writer(converted.network, converted.names, homes, units)
    if laws:
        writer.add_formulas(laws, converted)
    writer.add_reactions(reactions)
    return writer.text(title)
