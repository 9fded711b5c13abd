"""An SBML file as plain data, or a refusal that names what cannot be simulated as written."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

from mesokin import limits
from mesokin.errors import StudyError, located, quoted
from mesokin.formats.converted import Compartment, Scale
from mesokin.formats.doubts import Doubt, remark
from mesokin.formats.given_units import NO_UNITS, GivenUnits
from mesokin.formats.parametric.formula import Formula, Function
from mesokin.formats.sbml.declared import read_declared
from mesokin.formats.sbml.document import read_document
from mesokin.formats.sbml.given import declare
from mesokin.formats.sbml.mathml import rate_of, translate
from mesokin.formats.sbml.model import Reaction, SbmlEvent, SbmlModel, Species
from mesokin.formats.sbml.units import ratio, scale_of

_MEASURES = {1: "length", 2: "area", 3: "volume"}

_Item = TypeVar("_Item")


def _refuse_extras(model: Any) -> None:
    for rule in model.getListOfRules():
        if rule.isRate() and rule.isSetMath():
            raise StudyError(
                f"the rateRule for {quoted(rule.getVariable())} changes it smoothly, and not by "
                "whole molecules: write it as reactions"
            )
        if rule.isAlgebraic() and rule.isSetMath():
            raise StudyError(
                f"the algebraicRule {quoted(rule.getFormula())} is an equation to be solved: "
                "write its solution as an assignment rule"
            )
    if not model.getNumReactions():
        raise StudyError("has no reactions: add some")
    if model.getNumSpecies() > limits.SPECIES:
        raise StudyError(f"has over {limits.SPECIES:,} species: reduce the model")


def _value(element: Any, attribute: str) -> float | None:
    is_set = getattr(element, f"isSet{attribute}")()
    return getattr(element, f"get{attribute}")() if is_set else None


def _is_fixed(species: Any, model: Any) -> bool:
    rule = model.getAssignmentRuleByVariable(species.getId())
    has_rule = rule is not None and rule.isSetMath()
    return bool(species.getBoundaryCondition() or species.getConstant() or has_rule)


def _side(
    references: Any, model: Any, values: dict[str, float | None], doubts: list[str]
) -> list[tuple[str, Formula]]:
    side = []
    for reference in references:
        if model.getSpecies(reference.getSpecies()) is None:
            raise StudyError(
                f"uses the species {quoted(reference.getSpecies())}, which is not defined: "
                "define it"
            )
        given = _value(reference, "Stoichiometry")
        amount = Formula("number", 1.0 if given is None else given)
        if reference.isSetStoichiometryMath():
            amount = translate(reference.getStoichiometryMath().getMath())
        elif reference.isSetId():
            values[reference.getId()] = amount.value
            amount = Formula("name", name := reference.getId())
            is_computed = model.getInitialAssignment(name) or model.getRule(name)
            if given is None and model.getLevel() == 3 and not is_computed:
                doubts.append(
                    Doubt(f"the stoichiometry {quoted(name)} has no value: unless set, it is 1")
                )
        side.append((reference.getSpecies(), amount))
    return side


def _law_unit(reaction: Any, model: Any, doubts: list[str]) -> float:
    """In Level 2 version 1, a law may have units of substance and time of its own."""
    law = reaction.getKineticLaw()
    place = f"reaction {quoted(reaction.getId())}"
    factor = 1.0
    references = (*reaction.getListOfReactants(), *reaction.getListOfProducts())
    members = [model.getSpecies(reference.getSpecies()) for reference in references]
    varying = [s for s in members if not _is_fixed(s, model)]
    if not varying:
        return factor
    own = varying[0].getSubstanceUnits()
    for quantity, unit, usual, power in (
        ("substance", law.getSubstanceUnits(), own, 1),
        ("time", law.getTimeUnits(), "", -1),
    ):
        # To name the default is to say nothing.
        if unit in ("", quantity):
            continue
        if found := ratio(model, unit, usual, quantity):
            factor *= found**power
        else:
            doubts.append(
                f"{place}: its law's {quantity}Units {quoted(unit)} cannot be converted, and are "
                f"ignored: give the law and the model comparable units of {quantity}"
            )
    is_converted = model.getConversionFactor() or any(s.getConversionFactor() for s in varying)
    if law.getSubstanceUnits() in ("", "substance") and not is_converted:
        extent = model.getExtentUnits() if model.getLevel() == 3 else "substance"
        if extent and ratio(model, extent, own, "substance") not in (1, None):
            doubts.append(
                f"{place}: its law is read in its species' unit of substance, though the model's "
                f"unit for laws is {quoted(extent)}: check it, and make the two the same"
            )
    return factor


def _reaction(
    reaction: Any, model: Any, values: dict[str, float | None], doubts: list[str]
) -> Reaction:
    if reaction.isSetFast() and reaction.getFast():
        raise StudyError(
            "is marked fast, which asks for an equilibrium and not for events: give it rates"
        )
    if (law := reaction.getKineticLaw()) is None:
        raise StudyError("has no kinetic law: give it one")
    local = law.getListOfLocalParameters() if model.getLevel() == 3 else law.getListOfParameters()
    renamed = {parameter.getId(): f"{reaction.getId()}.{parameter.getId()}" for parameter in local}
    values |= {renamed[parameter.getId()]: _value(parameter, "Value") for parameter in local}
    return Reaction(
        reaction.getId(),
        _side(reaction.getListOfReactants(), model, values, doubts),
        _side(reaction.getListOfProducts(), model, values, doubts),
        reaction.getReversible(),
        translate(law.getMath(), renamed),
        _law_unit(reaction, model, doubts),
    )


def _dimensions(compartment: Any) -> float:
    dimensions = float(compartment.getSpatialDimensionsAsDouble())
    return 3.0 if math.isnan(dimensions) else dimensions


def _per_size(species: Any, compartment: Any, model: Any, doubts: list[str]) -> float:
    """Up to Level 2 version 2, a concentration may refer to another unit than its compartment's."""
    unit = species.getSpatialSizeUnits()
    measure = _MEASURES.get(int(_dimensions(compartment)))
    if not measure:
        return 1.0
    if (found := ratio(model, compartment.getUnits(), unit, measure)) is None:
        doubts.append(
            f"species {quoted(species.getId())}: its spatialSizeUnits {quoted(unit)} cannot be "
            "converted, and are ignored: give it its compartment's unit"
        )
    return found or 1.0


def _species(
    species: Any, model: Any, values: dict[str, float | None], doubts: list[str]
) -> Species:
    if (compartment := model.getCompartment(species.getCompartment())) is None:
        raise StudyError("is in a compartment that is not defined: define it")
    # Only Level 3 lets a compartment of 0 dimensions have a size.
    home = compartment.getId()
    has_size = compartment.isSetSize() or model.getInitialAssignment(home) or model.getRule(home)
    is_point = _dimensions(compartment) == 0 and not (model.getLevel() == 3 and has_size)
    is_amount = species.getHasOnlySubstanceUnits() or is_point
    amount = _value(species, "InitialAmount")
    value = _value(species, "InitialConcentration") if amount is None else amount
    values[species.getId()] = value
    is_fixed = _is_fixed(species, model)
    # A species that is no count may be in any unit.
    unit = species.getSubstanceUnits()
    substance = Scale(None, "") if is_fixed else scale_of(model, unit, "substance")
    molecules = None
    with suppress(StudyError):
        molecules = scale_of(model, unit, "substance").size or 1
    has_size_unit = species.isSetSpatialSizeUnits()
    return Species(
        compartment=compartment.getId(),
        starts_as_amount=is_amount if value is None else amount is not None,
        is_amount=is_amount,
        is_fixed=is_fixed,
        substance=substance,
        per_size=_per_size(species, compartment, model, doubts) if has_size_unit else 1.0,
        conversion=species.getConversionFactor() or model.getConversionFactor(),
        molecules=molecules,
    )


def _function(definition: Any) -> Function:
    names = (
        definition.getArgument(index).getName() for index in range(definition.getNumArguments())
    )
    return Function(tuple(names), translate(definition.getBody()))


def _each(elements: Any, read: Callable[[Any], _Item]) -> dict[str, _Item]:
    """By id. An error names its element."""
    found: dict[str, _Item] = {}
    for element in elements:
        with located(f"{element.getElementName()} {quoted(element.getId())}"):
            if element.getId() in found:
                raise StudyError("is defined twice: keep one")
            found[element.getId()] = read(element)
    return found


def _formulas(elements: Any) -> dict[str, Formula]:
    """By the id that each sets. From Level 3 version 2, one without a formula does nothing."""
    written = [element for element in elements if element.isSetMath()]
    return _each(written, lambda element: translate(element.getMath()))


def _optional_formula(element: Any) -> Formula | None:
    return translate(element.getMath()) if element is not None and element.isSetMath() else None


def _events(model: Any) -> list[SbmlEvent]:
    """Those that can do something."""
    events = []
    for number, event in enumerate(model.getListOfEvents(), 1):
        name = event.getId() or f"number {number}"
        with located(f"event {quoted(name)}"):
            trigger = _optional_formula(event.getTrigger())
            assignments = _formulas(event.getListOfEventAssignments())
            delay = _optional_formula(event.getDelay())
            priority = _optional_formula(event.getPriority())
            if delay and ratio(model, event.getTimeUnits(), "", "time") != 1:
                raise StudyError("has timeUnits of its own: give its delay in the model's")
        if trigger is None or not assignments:
            continue
        # What Level 2 does not let a file say is true.
        is_level_2 = model.getLevel() == 2
        events.append(
            SbmlEvent(
                name,
                trigger,
                assignments,
                delay,
                priority,
                initial_value=is_level_2 or event.getTrigger().getInitialValue(),
                persistent=is_level_2 or event.getTrigger().getPersistent(),
                values_at_trigger=event.getUseValuesFromTriggerTime(),
            )
        )
    return events


def _rates_of_change(model: SbmlModel) -> dict[str, Formula]:
    """What rateOf gives for each id that no rule sets: the net effect of the reactions' laws."""
    flows: dict[str, list[Formula]] = {name: [] for name in model.counted}
    for reaction in model.reactions:
        for sign, side in ((-1.0, reaction.reactants), (1.0, reaction.products)):
            for name, amount in (reference for reference in side if reference[0] in flows):
                factors = (Formula("number", sign), amount, Formula("name", reaction.id))
                flows[name].append(Formula("times", None, factors))
    rates = {name: Formula("number", 0.0) for name in model.values if name not in model.rules}
    for name, terms in flows.items():
        species = model.species[name]
        rate = Formula("plus", None, tuple(terms))
        if species.conversion:
            rate = Formula("times", None, (rate, Formula("name", species.conversion)))
        if not species.is_amount:
            rate = Formula("divide", None, (rate, Formula("name", species.compartment)))
        rates[name] = rate
    return {rate_of(name): rate for name, rate in rates.items()}


def _check_targets(model: SbmlModel) -> None:
    """Of rules and events."""
    for event in model.events:
        for name in event.assignments:
            if name not in model.values or name in model.rules:
                raise StudyError(
                    f"event {quoted(event.id)}: assigns to {quoted(name)}, which is not defined or "
                    "is set by a rule: remove that assignment"
                )
    for name, species in model.species.items():
        if species.compartment in model.changing and name not in model.rules:
            cause = "a rule" if species.compartment in model.rules else "an event"
            raise StudyError(
                f"compartment {quoted(species.compartment)}: its size changes, by "
                f"{cause}: make it constant"
            )


def _compartment(compartment: Any, model: Any) -> Compartment:
    if (dimensions := _dimensions(compartment)) in (0, 1, 2):
        return Compartment(dimensions, Scale(None, _MEASURES.get(int(dimensions), "")))
    return Compartment(dimensions, scale_of(model, compartment.getUnits(), "volume"))


def read_sbml(data: bytes, given: GivenUnits = NO_UNITS) -> SbmlModel:
    doubts: list[str] = []
    document = read_document(data, doubts)
    model = document.getModel()
    _refuse_extras(model)
    declare(model, given, doubts)
    parameters = _each(model.getListOfParameters(), lambda parameter: _value(parameter, "Value"))
    sizes = _each(model.getListOfCompartments(), lambda place: _value(place, "Size"))
    values = parameters | sizes
    try:
        species = _each(model.getListOfSpecies(), lambda s: _species(s, model, values, doubts))
        reactions = _each(model.getListOfReactions(), lambda r: _reaction(r, model, values, doubts))
        compartments = _each(model.getListOfCompartments(), lambda c: _compartment(c, model))
        assignments = _formulas(model.getListOfInitialAssignments())
        rules = _formulas(model.getListOfRules())
        events = _events(model)
        defined = [f for f in model.getListOfFunctionDefinitions() if f.isSetMath()]
        functions = _each(defined, _function)
    except RecursionError:
        raise StudyError("has a formula that is nested too deeply: simplify it") from None
    for name in (name for name in rules if name not in values):
        raise StudyError(f"a rule sets {quoted(name)}, which is not defined: define it")
    if model.getNumConstraints():
        doubts.append(remark("the model's constraints are not checked"))
    read = SbmlModel(
        species=species,
        reactions=list(reactions.values()),
        events=events,
        values=values,
        parameters=list(parameters),
        compartments=compartments,
        assignments=assignments,
        rules=rules | {name: reaction.law for name, reaction in reactions.items()},
        functions=functions,
        time=scale_of(model, "", "time"),
        doubts=doubts,
        declared=read_declared(model),
    )
    read.rules |= _rates_of_change(read)
    _check_targets(read)
    return read
