"""Which formulas are finite and not negative in any state, and how far rounding moves them.

Interval arithmetic on magnitudes. Sums, products, quotients and powers of such numbers cancel
nothing, so their relative errors only add up. Of any other formula nothing is claimed.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from mesokin.numerics.formulas import COMPARISONS, LEAVES, Formulas


class Range(NamedTuple):
    """A value is between 2^low and 2^high, or else 0 if it `can_vanish`."""

    low: float
    high: float
    can_vanish: bool
    roundings: float
    """A bound on the relative error, in roundings. Infinite where one may decide a comparison."""
    zero_without: frozenset[int] = frozenset()
    """Species without any one of which the value is 0."""


class Format(NamedTuple):
    """Binary logarithms of the largest count, and of the largest magnitude with room to spare."""

    largest_count: int
    magnitude: int


SINGLE, DOUBLE = Format(24, 120), Format(63, 1000)


def _of_constant(value: float) -> Range | None:
    if value == 0:
        return Range(math.inf, -math.inf, True, 0)
    return Range(math.log2(value), math.log2(value), False, 1) if value > 0 else None


def _of_sum(a: Range, b: Range) -> Range:
    certain = [term.low for term in (a, b) if not term.can_vanish]
    low = max(certain, default=min(a.low, b.low))
    roundings = max(a.roundings, b.roundings) + 1
    zero_without = a.zero_without & b.zero_without
    return Range(low, max(a.high, b.high) + 1, not certain, roundings, zero_without)


def _of_product(a: Range, b: Range) -> Range:
    can_vanish = a.can_vanish or b.can_vanish
    roundings = a.roundings + b.roundings + 1
    zero_without = a.zero_without | b.zero_without
    return Range(a.low + b.low, a.high + b.high, can_vanish, roundings, zero_without)


def _of_quotient(a: Range, b: Range) -> Range | None:
    return None if b.can_vanish else _of_product(a, b._replace(low=-b.high, high=-b.low))


def _of_power(base: Range, exponent: float) -> Range | None:
    if not 0 < abs(exponent) < math.inf or (exponent < 0 and base.can_vanish):
        return None
    low, high = sorted((base.low * exponent, base.high * exponent))
    # The error of exp(y log x) grows with the size of y log x.
    roundings = abs(exponent) * base.roundings + 3 * max(-low, high) + 4
    return Range(low, high, base.can_vanish, roundings, base.zero_without)


def _of_either(a: Range, b: Range) -> Range:
    can_vanish = a.can_vanish or b.can_vanish
    roundings = max(a.roundings, b.roundings)
    zero_without = a.zero_without & b.zero_without
    return Range(min(a.low, b.low), max(a.high, b.high), can_vanish, roundings, zero_without)


_OF_PAIRS = {"add": _of_sum, "multiply": _of_product, "divide": _of_quotient, "choose": _of_either}


def constant_at(formulas: Formulas, index: int) -> float | None:
    operation, arguments = formulas.graph[index]
    return float(formulas.constants[arguments[0]]) if operation == "constant" else None


def _of_node(
    formulas: Formulas, index: int, known: list[Range | None], limits: Format
) -> Range | None:
    operation, arguments = formulas.graph[index]
    if operation == "count":
        return Range(0, limits.largest_count, True, 0, frozenset(arguments))
    if operation in LEAVES:
        value = constant_at(formulas, index)
        return None if value is None else _of_constant(value)
    if operation in COMPARISONS:
        return Range(0, 0, True, math.inf)
    if operation == "power":
        base, exponent = known[arguments[0]], constant_at(formulas, arguments[1])
        return None if base is None or exponent is None else _of_power(base, exponent)
    if operation in _OF_PAIRS:
        first, second = (known[argument] for argument in arguments[-2:])
        if first is None or second is None:
            return None
        found = _OF_PAIRS[operation](first, second)
        # Only a condition that is given, and is in range, is beyond the reach of rounding.
        is_given = formulas.graph[arguments[0]].operation == "variable" and known[arguments[0]]
        if found and operation == "choose" and not is_given:
            return found._replace(roundings=math.inf)
        return found
    return None


def ranges(
    formulas: Formulas, limits: Format, variables: Sequence[Range | None] = ()
) -> list[Range | None]:
    """By node. None where it, or a step towards it, may be negative, no number or out of range."""
    known: list[Range | None] = []
    for index, (operation, arguments) in enumerate(formulas.graph):
        is_given = operation == "variable" and variables
        found = variables[arguments[0]] if is_given else _of_node(formulas, index, known, limits)
        fits = found and -limits.magnitude <= found.low and found.high <= limits.magnitude
        known.append(found if fits else None)
    return known
