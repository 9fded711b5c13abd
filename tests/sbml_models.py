"""Small SBML models, written for the tests."""

import libsbml


def build(
    reactions, species, parameters=None, size=1, level=(3, 1), substance=("item", 0), change=None
):
    """`reactions` are ("A + A -> B" or "A <-> B", law). Species are amounts; `$A` is a boundary."""
    document = libsbml.SBMLDocument(*level)
    model = document.createModel()
    unit = model.createUnitDefinition()
    unit.setId("substance")
    part = unit.createUnit()
    (
        part.initDefaults(),
        part.setKind(libsbml.UnitKind_forName(substance[0])),
        part.setScale(substance[1]),
    )
    (
        model.setSubstanceUnits("substance"),
        model.setVolumeUnits("litre"),
        model.setTimeUnits("second"),
    )
    cell = model.createCompartment()
    cell.setId("cell"), cell.setSize(size), cell.setConstant(True)
    for name, amount in species.items():
        made = model.createSpecies()
        made.setId(name.lstrip("$")), made.setCompartment("cell"), made.setInitialAmount(amount)
        (
            made.setHasOnlySubstanceUnits(False),
            made.setBoundaryCondition("$" in name),
            made.setConstant(False),
        )
    for name, value in (parameters or {}).items():
        made = model.createParameter()
        made.setId(name), made.setValue(value), made.setConstant(True)
    for index, (equation, law) in enumerate(reactions):
        reaction = model.createReaction()
        (
            reaction.setId(f"r{index}"),
            reaction.setReversible("<" in equation),
            reaction.setFast(False),
        )
        sides = equation.replace("<", "").split("->")
        for side, create in zip(
            sides, (reaction.createReactant, reaction.createProduct), strict=True
        ):
            for *count, name in filter(None, map(str.split, side.split("+"))):
                reference = create()
                reference.setSpecies(name), reference.setConstant(True)
                reference.setStoichiometry(float(count[0]) if count else 1)
        reaction.createKineticLaw().setMath(libsbml.parseL3Formula(law))
    if change:
        change(model)
    return libsbml.writeSBMLToString(document)


def define(model, name, kind, multiplier=1, exponent=1):
    definition = model.createUnitDefinition()
    definition.setId(name)
    unit = definition.createUnit()
    unit.initDefaults()
    unit.setKind(libsbml.UnitKind_forName(kind))
    unit.setMultiplier(multiplier), unit.setExponent(exponent)
    return name


def write(folder, *arguments, name="model.xml", **options):
    (folder / name).write_text(build(*arguments, **options))
    return folder / name
