"""libsbml's MathML as plain trees."""

import math
from collections.abc import Mapping
from typing import Any

from mesokin.errors import StudyError
from mesokin.formats.parametric.formula import TIME, Formula
from mesokin.formats.sbml.library import libsbml

_CONSTANTS = {"pi": math.pi, "exponentiale": math.e, "true": 1.0, "false": 0.0}


def rate_of(name: str) -> str:
    """What a formula calls the rate of change of an id."""
    return f"rateOf({name})"


def translate(node: Any, renamed: Mapping[str, str] | None = None) -> Formula:
    """`renamed` gives local parameters their names in the whole model."""
    if node is None:
        raise StudyError("has no formula: give it one")
    renamed = renamed or {}
    kind = node.getType()
    if kind == libsbml.AST_FUNCTION_DELAY:
        raise StudyError(
            "uses a delay, but a formula may depend on the present state alone: "
            "write the delay as a chain of reactions, or as an event's"
        )
    if node.isNumber() or kind == libsbml.AST_NAME_AVOGADRO:
        return Formula("number", float(node.getValue()))
    if kind == libsbml.AST_NAME_TIME:
        return Formula("name", TIME)
    if kind == libsbml.AST_NAME:
        return Formula("name", renamed.get(node.getName(), node.getName()))
    children = map(node.getChild, range(node.getNumChildren()))
    arguments = tuple(translate(child, renamed) for child in children)
    if kind == libsbml.AST_FUNCTION:
        return Formula("call", node.getName(), arguments)
    if kind == libsbml.AST_FUNCTION_RATE_OF:
        if [argument.kind for argument in arguments] != ["name"]:
            raise StudyError("takes rateOf of something that is no id: give it one id")
        return Formula("name", rate_of(arguments[0].value))
    name = node.getOperatorName() if node.isOperator() else node.getName()
    if name in _CONSTANTS:
        return Formula("number", _CONSTANTS[name])
    return Formula(name or "power", None, arguments)
