"""Numbers that BioNetGen computed from parameters as it wrote the file, when a study sets those.

A compartment's volume is folded into a rate, as in `0.1*kf #_R1 unit_conversion=1/V`, and the
comment tells how to follow it. Of `k2 6 # ConstantExpression` the formula is lost.
"""

import math
from collections.abc import Mapping

import numpy as np

from mesokin import limits
from mesokin.errors import StudyError, first_few, quoted
from mesokin.formats.doubts import Doubt
from mesokin.formats.net.expressions import parse
from mesokin.formats.net.read import Net, Rate
from mesokin.formats.net.scope import Scope
from mesokin.network import Ints

_MOST_LISTED = 4
_DIGITS = 1e-5
"""BioNetGen rounds the factor."""


def _value(scope: Scope, formula: str) -> float:
    try:
        value = scope.builder.value(scope.node(parse(formula)))
    except StudyError:
        return math.nan
    return math.nan if value is None else value


def _holds(rate: Rate | float, conversion: float) -> bool:
    """Whether the rate's leading number is the conversion, times a factor of symmetry."""
    if not isinstance(rate, Rate):
        return True
    first = rate.factor[0]
    symmetry = (float(first.text) if first.kind == "number" else 1) / conversion
    multiples = (symmetry * math.factorial(n) for n in range(1, limits.REACTION_ORDER // 2))
    return any(math.isclose(each, np.rint(each), rel_tol=_DIGITS) for each in multiples)


def rate_factors(scope: Scope, notes: list[str]) -> tuple[list[float], Ints]:
    """What the study's values do to the unit conversions, and each reaction's place among those."""
    net = scope.net
    factors, places = [1.0], np.zeros(len(net.reactions.lines), dtype=np.int64)
    as_written = Scope(net, {}, scope.volume)
    is_set = not net.parameters.keys().isdisjoint(scope.settings)
    for (formula, kind), reactions in net.conversions.items() if is_set else ():
        old, new = _value(as_written, formula), _value(scope, formula)
        if old == new:
            continue
        rate, place = net.reactions.rates[kind], f"line {net.reactions.lines[reactions[0]]}"
        names = {step.text for step in parse(formula) if step.kind == "name"} if old > 0 else set()
        if isinstance(rate, Rate) and any(step.text in names for step in rate.factor):
            continue
        if 0 < old < math.inf and _holds(rate, old):
            places[reactions] = len(factors)
            factors.append(new / old)
        else:
            notes.append(
                Doubt(
                    f"{place}: its rate is not seen to hold its unit_conversion {quoted(formula)}, "
                    "and so does not follow it: write that formula into the rate"
                )
            )
    return factors, places


def note_lost_formulas(net: Net, settings: Mapping[str, float], notes: list[str]) -> None:
    lost = [name for name in net.evaluated if name not in settings]
    if lost and not net.parameters.keys().isdisjoint(settings):
        listed = first_few([*map(quoted, lost)], _MOST_LISTED)
        notes.append(
            Doubt(
                f"{listed}: computed from other parameters when the file was written, and cannot "
                "follow those that the study sets: set them too, or write the network with "
                "`evaluate_expressions=>0`"
            )
        )
