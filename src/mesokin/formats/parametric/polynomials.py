"""Formulas as polynomials in molecule counts, where they are any."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

from mesokin.errors import StudyError
from mesokin.formats.parametric.algebra import value_of
from mesokin.formats.parametric.formula import Budget, Formula, Function, called
from mesokin.numerics.tracing import Traced, computed, decided, is_finite

Monomial = tuple[tuple[int, float], ...]
"""Species in rising order, with their powers."""
Polynomial = dict[Monomial, float]

_MOST_TERMS = 1000


class NotPolynomialError(StudyError):
    """A formula is no polynomial in the species."""


def constant(value: float) -> Polynomial:
    return {(): value} if value else {}


def _cancels(total: float, term: float) -> bool:
    return abs(total) <= 1e-12 * abs(term) < math.inf


def add(a: Polynomial, b: Polynomial, factor: float = 1) -> Polynomial:
    """`a + factor * b`. A term that cancels to within rounding is dropped."""
    total = dict(a)
    for monomial, coefficient in b.items():
        value = total.pop(monomial, 0) + factor * coefficient
        if not decided(_cancels, value, factor * coefficient):
            total[monomial] = value
    return total


class _Fraction(float):
    def __hash__(self) -> int:
        return 0


class _TracedFraction(Traced):
    def __hash__(self) -> int:
        return 0


def _as_key(power: Any) -> Any:
    """Powers that are not whole hash alike, so that one trace serves any such Hill coefficient."""
    if not power % 1:
        return float(power)
    if isinstance(power, Traced):
        return _TracedFraction(power.trace, power.place)
    return _Fraction(power)


def _monomial_product(first: Monomial, second: Monomial) -> Monomial:
    powers = dict(first)
    for species, power in second:
        powers[species] = powers.get(species, 0) + power
    # Fractional powers may cancel only to within rounding.
    exact = {species: _as_key(round(power, 9)) for species, power in powers.items()}
    return tuple(sorted((species, power) for species, power in exact.items() if power))


def multiply(a: Polynomial, b: Polynomial) -> Polynomial:
    if len(a) * len(b) > _MOST_TERMS:
        raise NotPolynomialError("has too many terms")
    total: Polynomial = {}
    for first, factor in a.items():
        shifted = {_monomial_product(first, second): value for second, value in b.items()}
        total = add(total, shifted, factor)
    return total


def _power(base: Polynomial, exponent: float) -> Polynomial:
    if len(base) <= 1:
        monomial, coefficient = next(iter(base.items()), ((), 0.0))
        raised = {tuple((species, _as_key(power * exponent)) for species, power in monomial): 1.0}
        return multiply(constant(computed(math.pow, coefficient, exponent)), raised)
    if exponent not in range(13):
        raise NotPolynomialError("has a sum of species in a root or a denominator")
    return reduce(multiply, [base] * int(exponent), constant(1))


def _quotient(numerator: Polynomial, denominator: Polynomial) -> Polynomial:
    """Division by a sum of species works only where the sum cancels."""
    if len(denominator) > 1 and len(numerator) == len(denominator):
        pivot = _power(dict([next(iter(denominator.items()))]), -1)
        for term in numerator.items():
            quotient = multiply(dict([term]), pivot)
            if not add(numerator, multiply(quotient, denominator), -1):
                return quotient
    return multiply(numerator, _power(denominator, -1))


def number(value: Polynomial, use: str) -> float:
    if value.keys() - {()}:
        raise NotPolynomialError(f"has a species in {use}")
    return value.get((), 0.0)


@dataclass
class Evaluator:
    functions: Mapping[str, Function]
    _budget: Budget = field(default_factory=Budget)

    def __call__(self, formula: Formula, lookup: Callable[[str], Polynomial]) -> Polynomial:
        try:
            value = self._evaluate(formula, lookup)
        except StudyError:
            raise
        except RecursionError:
            raise StudyError(
                "is defined through itself, or nested too deeply: simplify it"
            ) from None
        except (ArithmeticError, ValueError, TypeError):
            raise StudyError(
                "cannot be computed: look for a division by 0 or a missing argument"
            ) from None
        if not all(map(is_finite, value.values())):
            raise StudyError("is not a finite number: check its parameters")
        return value

    def _evaluate(self, formula: Formula, lookup: Callable[[str], Polynomial]) -> Polynomial:
        self._budget.spend()
        kind, value, arguments = formula
        if kind in ("number", "name"):
            return constant(value) if kind == "number" else lookup(value)
        if kind == "piecewise":
            for result, condition in zip(arguments[::2], [*arguments[1::2], None], strict=False):
                if condition is None or number(self._evaluate(condition, lookup), "a condition"):
                    return self._evaluate(result, lookup)
            raise ValueError(kind)
        values = [self._evaluate(argument, lookup) for argument in arguments]
        if kind != "call":
            return _operate(kind, values)
        names, body = called(self.functions, value, len(values))
        bound = dict(zip(names, values, strict=True))
        return self._evaluate(body, lambda name: bound[name] if name in bound else lookup(name))


def _operate(kind: str, values: list[Polynomial]) -> Polynomial:
    if kind == "plus":
        return reduce(add, values, {})
    if kind == "times":
        return reduce(multiply, values, constant(1))
    if kind == "minus":
        minuend, subtrahend = [{}, *values] if len(values) == 1 else values
        return add(minuend, subtrahend, -1)
    if kind == "divide":
        numerator, denominator = values
        return _quotient(numerator, denominator)
    if kind == "power":
        base, exponent = values
        return _power(base, number(exponent, "an exponent"))
    if kind == "root":
        degree, radicand = values
        return _power(radicand, 1 / number(degree, "a root"))
    result = value_of(kind, [number(value, f"{kind}()") for value in values])
    if not is_finite(result):
        raise ValueError(kind)
    return constant(result)
