"""What makes a file invalid SBML. It is refused only where that leaves its meaning in doubt."""

import re
from difflib import get_close_matches
from typing import Any

from mesokin.errors import StudyError
from mesokin.formats.doubts import Doubt, remark
from mesokin.formats.sbml.library import libsbml

_DIAGRAMS = re.compile(r"The L3 package '(layout|render)|Package (layout|render) Version")
"""In libsbml's complaints about how a model is drawn, which says nothing of what it does."""
_OF_PACKAGES = (libsbml.RequiredPackagePresent, libsbml.UnrequiredPackagePresent)
_HARMLESS = {
    libsbml.EmptyListElement,
    libsbml.EmptyListInReaction,
    libsbml.EmptyListInKineticLaw,
    libsbml.MissingEventAssignment,
    libsbml.IncorrectOrderInModel,
    libsbml.IncorrectOrderInReaction,
    libsbml.IncorrectOrderInKineticLaw,
    libsbml.IncorrectOrderInEvent,
    libsbml.InvalidSBOTermSyntax,
    libsbml.InvalidMetaidSyntax,
    libsbml.InvalidIdSyntax,
    libsbml.InvalidUnitIdSyntax,
    libsbml.CompAttributeRequiredMissing,
    libsbml.CompAttributeRequiredMustBeTrue,
    libsbml.CompEmptyLOModelDefs,
    libsbml.CompEmptyLOReplacedElements,
    libsbml.CompNoEmptyListOfOnModel,
    libsbml.CompSubmodelNoEmptyLODeletions,
    *range(10401, 10405),  # Annotations.
    *range(10801, 10806),  # Notes.
}
_EMPTY = re.compile(
    r"(?i)Attribute '(\w*units|name|metaid|outside)' .* must not be an empty string"
    r"|<?listOf(?!Units)\w+>?(?: element)? (?:cannot|must not) be empty"
)
_MISSING = re.compile(r"The required attribute '(\w+)' is missing")
_UNKNOWN = re.compile(r"Attribute '(\w+)' is not part of the definition of .*<(\w+)>")

_DEFAULTS: dict[str, tuple[tuple[str, ...], bool | int]] = {
    "hasOnlySubstanceUnits": (("species",), False),
    "boundaryCondition": (("species",), False),
    "constant": (("species",), False),
    "reversible": (("reaction",), True),
    "fast": ((), False),
    "useValuesFromTriggerTime": (("event",), True),
    "initialValue": (("trigger",), True),
    "persistent": (("trigger",), True),
    "exponent": (("unit",), 1),
    "scale": (("unit",), 0),
    "multiplier": (("unit",), 1),
}
"""Level 2's, for what Level 3 requires, each with the elements whose meaning it bears on."""
_IDLE = ("constant", "fast")
_MEANINGFUL = (
    *_DEFAULTS, "initialAmount", "initialConcentration", "value", "size", "volume", "compartment",
    "stoichiometry", "denominator", "conversionFactor", "spatialDimensions", "units", "offset",
    "substanceUnits", "timeUnits", "volumeUnits", "extentUnits", "spatialSizeUnits",
)  # fmt: skip


def _means_nothing(attribute: str, element: str, text: str) -> bool:
    """Of one that SBML does not know there. It may be a misspelling, or of another level."""
    if attribute == "fast":
        return not re.search(r"""\sfast\s*=\s*["']\s*(?i:true|1)""", text)
    if attribute == "constant" or element == "modifierSpeciesReference":
        return True
    is_place = (attribute, element) == ("compartment", "reaction")
    return is_place or not get_close_matches(
        attribute.lower(), [*map(str.lower, _MEANINGFUL)], 1, 0.75
    )


def _summary(error: Any) -> str:
    """libsbml's last line has the particulars, if there are any."""
    last = error.getMessage().strip().rpartition("\n")[2].strip()
    is_general = last.startswith("Reference:") or len(last) > 200
    return " ".join((error.getShortMessage() if is_general else last).split()).rstrip(".")


def _default_for(error: Any) -> str | None:
    """The attribute that a complaint misses, if it has a default."""
    missing = _MISSING.search(error.getMessage())
    names = (name for name in _DEFAULTS if missing and name.lower() == missing[1].lower())
    return next(names, None)


def _is_harmless(error: Any, text: str) -> bool:
    message = error.getMessage()
    if unknown := _UNKNOWN.search(message):
        return _means_nothing(unknown[1], unknown[2], text)
    # A package that changes what the model does has been refused by now.
    is_aside = error.getPackage() not in ("core", "comp", "")
    return is_aside or error.getErrorId() in _HARMLESS or bool(_EMPTY.search(message))


def _fill_in(document: Any, attributes: set[str]) -> None:
    for element in document.getListOfAllElements() if attributes else ():
        for attribute in attributes:
            kinds, default = _DEFAULTS[attribute]
            name = attribute[0].upper() + attribute[1:]
            if element.getElementName() in kinds and not getattr(element, f"isSet{name}")():
                getattr(element, f"set{name}")(default)


def judge_flaws(document: Any, text: str, doubts: list[str]) -> None:
    """Each kind of flaw that is let pass gets one warning. Missing attributes are filled in."""
    passed: dict[object, str] = {}
    for error in map(document.getError, range(document.getNumErrors())):
        is_minor = error.getSeverity() < libsbml.LIBSBML_SEV_ERROR
        if is_minor or error.getErrorId() in _OF_PACKAGES or _DIAGRAMS.search(error.getMessage()):
            continue
        flaw = f"line {error.getLine()}: is not valid SBML ({_summary(error)})"
        if attribute := _default_for(error):
            default = str(_DEFAULTS[attribute][1]).lower()
            taken = f"{flaw}, and is read with Level 2's default wherever it lacks `{attribute}`"
            is_idle = attribute in _IDLE
            warning = remark(taken) if is_idle else Doubt(f"{taken}: {default}. If not, set it")
            passed.setdefault(attribute, warning)
        elif _is_harmless(error, text):
            passed.setdefault(error.getErrorId(), remark(f"{flaw}, but is read all the same"))
        else:
            raise StudyError(f"{flaw}: export the model again")
    _fill_in(document, {name for name in _DEFAULTS if name in passed})
    doubts += passed.values()
