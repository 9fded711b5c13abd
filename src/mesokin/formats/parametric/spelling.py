"""A law's terms as they are written, before like terms are collected.

Once collected, `k X (X - 1) - r X` cannot be told from `k X^2 - (k + r) X`, which is another model.
"""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field
from functools import reduce
from typing import NamedTuple

from mesokin import limits
from mesokin.formats.parametric.formula import Formula
from mesokin.formats.parametric.polynomials import (
    Evaluator,
    Monomial,
    NotPolynomialError,
    Polynomial,
    add,
    multiply,
)
from mesokin.numerics.tracing import is_close

_MOST_APART = 64
"""Terms of a product. Beyond it, those with the same species and constants are collected."""
_MOST_SUMMED = 2000
"""Rules that each add up the one before twice would double the terms without end."""


class Term(NamedTuple):
    monomial: Monomial
    coefficient: float
    """May be 0, so that a law keeps its shape when a rate is swept to 0."""
    constants: frozenset[str] = frozenset()
    """The ids of the parameters in the coefficient."""


Bound = Mapping[str, list[Term]]
"""The arguments of the function that is being expanded."""


def collected(terms: Iterable[Term]) -> Polynomial:
    return reduce(add, ({term.monomial: term.coefficient} for term in terms), {})


def terms_of(polynomial: Polynomial, constants: frozenset[str] = frozenset()) -> list[Term]:
    return [Term(*item, constants) for item in (polynomial or {(): 0.0}).items()]


def _constants(terms: Iterable[Term]) -> frozenset[str]:
    return frozenset().union(*(term.constants for term in terms))


def _product(first: list[Term], second: list[Term]) -> list[Term]:
    terms = [
        Term(
            next(iter(multiply({a.monomial: 1.0}, {b.monomial: 1.0}))),
            a.coefficient * b.coefficient,
            a.constants | b.constants,
        )
        for a in first
        for b in second
    ]
    if len(terms) <= _MOST_APART:
        return terms
    alike: dict[frozenset[str], list[Term]] = {}
    for term in terms:
        alike.setdefault(term.constants, []).append(term)
    if len(alike) > _MOST_APART:
        alike = {_constants(terms): terms}
    return [term for names, group in alike.items() for term in terms_of(collected(group), names)]


def _sum(terms: list[Term]) -> list[Term]:
    """In `X - 1 / V` and `X V - 1`, the parameter converts a count and is no second rate."""
    if len(terms) == 2:
        offset, count = sorted(terms, key=lambda term: len(term.monomial))
        nested = offset.constants <= count.constants or offset.constants >= count.constants
        if nested and not offset.monomial and count.monomial and count.coefficient:
            taken = -offset.coefficient / count.coefficient
            if any(is_close(taken, n, 1e-6) for n in range(1, limits.REACTION_ORDER)):
                return [term._replace(constants=_constants(terms)) for term in terms]
    return terms


@dataclass
class Speller:
    """Expands a formula that `evaluate` has already found to be a polynomial."""

    evaluate: Evaluator
    lookup: Callable[[str], Polynomial]
    rules: Mapping[str, Formula]
    unnamed: Collection[str]
    """The ids that are no rate constants: compartments, and species that vary."""
    lessened: list[Polynomial] = field(default_factory=list)
    """Each `X` of a factor such as `X - 1`."""
    _of_rules: dict[str, list[Term]] = field(default_factory=dict)

    def terms(self, formula: Formula, bound: Bound) -> list[Term]:
        kind, value, arguments = formula
        if kind == "name" and value in self.rules and value not in bound:
            if value not in self._of_rules:
                self._of_rules[value] = self.terms(self.rules[value], {})
            return self._of_rules[value]
        if kind == "name":
            names = frozenset() if value in self.unnamed else frozenset([value])
            return bound[value] if value in bound else terms_of(self.lookup(value), names)
        if kind == "piecewise":
            for result, condition in zip(arguments[::2], arguments[1::2], strict=False):
                if collected(self.terms(condition, bound)):
                    return self.terms(result, bound)
            return self.terms(arguments[-1], bound)
        parts = [self.terms(argument, bound) for argument in arguments]
        if kind == "call":
            parameters, body = self.evaluate.functions[value]
            return self.terms(body, dict(zip(parameters, parts, strict=True)))
        if kind == "minus" and arguments[1:] == (Formula("number", 1.0),):
            self.lessened.append(collected(parts[0]))
        return self._operate(formula, parts)

    def _operate(self, formula: Formula, parts: list[list[Term]]) -> list[Term]:
        kind = formula.kind
        if kind == "minus":
            parts = [*parts[:-1], _product(parts[-1], [Term((), -1.0)])]
        if kind in ("plus", "minus"):
            terms = [term for part in parts for term in part]
            if len(terms) > _MOST_SUMMED:
                raise NotPolynomialError("has too many terms")
            return _sum(terms)
        if kind == "divide" and len(collected(parts[1])) == 1:
            kind, parts = "times", [parts[0], self._whole(formula, [[Term((), 1.0)], parts[1]])]
        if kind == "power" and len(parts[0]) > 1:
            exponent = collected(parts[1]).get((), 0)
            if exponent in range(limits.REACTION_ORDER + 1):
                kind, parts = "times", [parts[0]] * int(exponent)
        if kind == "times":
            return reduce(_product, parts, [Term((), 1.0)])
        return self._whole(formula, parts)

    def _whole(self, formula: Formula, parts: list[list[Term]]) -> list[Term]:
        """An operation that does not distribute over sums, on its collected arguments."""
        values = {str(index): collected(part) for index, part in enumerate(parts)}
        named = formula._replace(arguments=tuple(Formula("name", name) for name in values))
        constants = _constants(term for part in parts for term in part)
        return terms_of(self.evaluate(named, values.__getitem__), constants)
