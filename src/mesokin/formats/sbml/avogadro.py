"""A file's own value of Avogadro's number, by which it turns moles into molecules.

COPASI writes a count as `A * factor * c`, with the value of its day. That differs from today's in
the seventh digit, so one molecule would be 1.0000002, and never equal to 1.
"""

import math
from dataclasses import replace

from mesokin.formats.parametric.formula import Formula
from mesokin.formats.sbml.model import SbmlModel
from mesokin.quantities import AVOGADRO

_REVISIONS = 1e-6
"""Relative. The values recommended since 1986 all lie within it."""


def todays(value: float) -> float:
    """Avogadro's number times a power of ten, for any earlier value of it. Else as it is."""
    if not 1 < value < 1e60:
        return value
    exact = AVOGADRO * 10.0 ** round(math.log10(value / AVOGADRO))
    return exact if 1e-12 < abs(value / exact - 1) < _REVISIONS else value


def _formula(formula: Formula) -> Formula:
    if formula.kind == "number":
        return formula._replace(value=todays(formula.value))
    return formula._replace(arguments=tuple(map(_formula, formula.arguments)))


def with_todays_number(model: SbmlModel) -> SbmlModel | None:
    """In its values and initial assignments. None if that changes neither."""
    values = {name: value and todays(value) for name, value in model.values.items()}
    assignments = {name: _formula(formula) for name, formula in model.assignments.items()}
    if values == model.values and assignments == model.assignments:
        return None
    return replace(model, values=values, assignments=assignments)
