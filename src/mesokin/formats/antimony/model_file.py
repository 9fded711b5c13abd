"""An Antimony model as a sweep sees it."""

import re
from collections import Counter
from collections.abc import Mapping
from typing import Any

from mesokin import limits
from mesokin.errors import StudyError, quoted
from mesokin.formats.antimony import statements as scan
from mesokin.formats.antimony.statements import Statement
from mesokin.formats.antimony.translate import to_sbml
from mesokin.formats.converted import Converted
from mesokin.formats.given_units import NO_UNITS, GivenUnits
from mesokin.formats.sbml.library import libsbml
from mesokin.formats.sbml.model_file import SbmlFile
from mesokin.formats.text import decode


def _is_computed(model: Any, name: str) -> bool:
    return model.getInitialAssignment(name) is not None or model.getRule(name) is not None


def _refuse_unknown_units(model: Any, statements: list[Statement]) -> None:
    """The library takes any word after a number for a unit, and one that it lacks for 1."""
    for definition in model.getListOfUnitDefinitions():
        if not definition.getNumUnits():
            name = definition.getId()
            raise StudyError(
                f"{scan.place_of(name, statements)}{quoted(name)} is read as a unit, and is not "
                "defined: put `*` before it if it is a factor, or else remove it and give the "
                "number in the model's own units"
            )


def _start_at_zero(model: Any) -> list[str]:
    """For species with no value. Returns those that are fixed, which no reaction can raise."""
    absent = []
    for species in model.getListOfSpecies():
        has_value = species.isSetInitialAmount() or species.isSetInitialConcentration()
        if has_value or _is_computed(model, species.getId()):
            continue
        if species.getHasOnlySubstanceUnits():
            species.setInitialAmount(0)
        else:
            species.setInitialConcentration(0)
        if species.getBoundaryCondition():
            absent.append(species.getId())
    return absent


def _name_reactions_by_line(model: Any, statements: list[Statement]) -> None:
    """The library's own names, _J0 and so on, would mean nothing in a message."""
    unnamed = [r for r in model.getListOfReactions() if re.fullmatch(r"_J\d+", r.getId())]
    lines = scan.unnamed_reaction_lines(statements)
    is_clash = any(re.search(r"_J\d|line_\d", text) for _, text in statements)
    if is_clash or len(unnamed) != len(lines):
        return
    seen: Counter[int] = Counter()
    for reaction, line in zip(unnamed, lines, strict=True):
        seen[line] += 1
        reaction.setId(f"line_{line}" if seen[line] == 1 else f"line_{line}_{seen[line]}")


class AntimonyFile(SbmlFile):
    def __init__(self, data: bytes, given: GivenUnits = NO_UNITS) -> None:
        if len(data) > limits.ANTIMONY_BYTES:
            raise StudyError(f"is over {limits.ANTIMONY_BYTES >> 20} MB: reduce the model")
        # Text copied from a page or a word processor brings other spaces along.
        text = re.sub(r"[^\S\n\t]", " ", decode(data, []))
        self._statements = statements = scan.statements_of(text)
        scan.refuse_vast_formulas(statements)
        document = libsbml.readSBMLFromString(to_sbml(text))
        if (model := document.getModel()) is None:
            raise StudyError("gives SBML that cannot be read: simplify it, or remove its notes")
        _refuse_unknown_units(model, statements)
        _name_reactions_by_line(model, statements)
        self._absent = _start_at_zero(model)
        self._unset = [
            parameter.getId()
            for parameter in model.getListOfParameters()
            if not parameter.isSetValue() and not _is_computed(model, parameter.getId())
        ]
        self._slips = scan.repeated_definitions(statements)
        self._slips += scan.unused_models(statements, model.getId())
        super().__init__(libsbml.writeSBMLToString(document).encode(), given)

    def convert(
        self, settings: Mapping[str, float], volume: float | None, warnings: list[str]
    ) -> Converted:
        warnings += self._slips
        warnings += [
            f"the fixed species {quoted(name)} has no value, so it is 0: give it one"
            for name in self._absent
            if name not in settings
        ]
        try:
            return super().convert(settings, volume, warnings)
        except StudyError as error:
            # A parameter needs a value only if something reads it, which the conversion finds out.
            for name in self._unset:
                if name not in settings and f"{quoted(name)} has no " in str(error):
                    raise StudyError(
                        f"{scan.place_of(name, self._statements)}{quoted(name)} has no value: "
                        f"add a line `{name} = ...`, or set it in the sweep"
                    ) from None
            raise
