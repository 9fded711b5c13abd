"""A law as a sum of ratios of polynomials, in factors, whichever way it is spelt.

A polynomial's symbols are the species, and below 0 the parts of the law that are not rational.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable
from functools import cache, reduce
from itertools import product
from typing import NamedTuple

from mesokin.errors import StudyError
from mesokin.formats.parametric.polynomials import (
    Monomial,
    NotPolynomialError,
    Polynomial,
    add,
    multiply,
)
from mesokin.network import Floats
from mesokin.numerics.formulas import COMPARISONS, Formulas

_ROUNDING = 1e-9
_MOST_RATIOS, _MOST_POWER, _MOST_PRODUCTS = 32, 12, 100_000


class NotUnpackedError(StudyError):
    """Why a law stays as written."""


def node_of(symbol: int) -> int:
    """Of a symbol below 0. It is its own inverse."""
    return -1 - symbol


def symbols_of(monomials: Iterable[Monomial]) -> set[int]:
    return {symbol for monomial in monomials for symbol, _ in monomial}


def degree(monomial: Monomial) -> float:
    return sum(power for _, power in monomial)


def over(monomial: Monomial, divisor: Monomial) -> Monomial | None:
    """None if that leaves a negative power."""
    powers = dict(monomial)
    for symbol, power in divisor:
        powers[symbol] = powers.get(symbol, 0) - power
    left = tuple((symbol, power) for symbol, power in powers.items() if power)
    return None if any(power < 0 for _, power in left) else left


def parted(monomial: Monomial, symbols: Collection[int]) -> tuple[Monomial, Monomial]:
    """Its part in these symbols, and the rest."""
    inside = tuple(each for each in monomial if each[0] in symbols)
    return inside, tuple(each for each in monomial if each[0] not in symbols)


def are_alike(first: Polynomial, second: Polynomial, tolerance: float = _ROUNDING) -> bool:
    return first.keys() == second.keys() and all(
        math.isclose(value, second[monomial], rel_tol=tolerance)
        for monomial, value in first.items()
    )


def _highest(polynomial: Polynomial) -> Monomial:
    """The highest power of each symbol."""
    return tuple(dict(sorted(each for monomial in polynomial for each in monomial)).items())


def quotient(dividend: Polynomial, divisor: Polynomial) -> Polynomial | None:
    """None if there is a remainder beyond rounding."""

    @cache
    def rank(monomial: Monomial) -> tuple[float, Monomial]:
        return degree(monomial), monomial[::-1]

    # The highest powers of the two factors add up, which ends most divisions early.
    if (most := over(_highest(dividend), _highest(divisor))) is None:
        return None
    lead, found, left = max(divisor, key=rank), {}, dict(dividend)
    while left:
        top = max(left, key=rank)
        if (monomial := over(top, lead)) is None or over(most, monomial) is None:
            return None
        found[monomial] = left[top] / divisor[lead]
        for term, value in multiply({monomial: found[monomial]}, divisor).items():
            rest = left.pop(term, 0) - value
            if term != top and abs(rest) > _ROUNDING * abs(value):
                left[term] = rest
    return found


class Ratio(NamedTuple):
    coefficient: float
    powers: dict[int, int]
    """Of factors, by their places in `Ratios.factors`."""


def _times(*ratios: Ratio) -> Ratio:
    powers: dict[int, int] = defaultdict(int)
    for ratio in ratios:
        for factor, power in ratio.powers.items():
            powers[factor] += power
    coefficient = math.prod(ratio.coefficient for ratio in ratios)
    return Ratio(coefficient, {factor: power for factor, power in powers.items() if power})


def _raised(ratio: Ratio, exponent: int) -> Ratio:
    powers = {factor: power * exponent for factor, power in ratio.powers.items()}
    return Ratio(ratio.coefficient**exponent, powers)


class Ratios:
    """Reads one reaction's law. Ratios stay apart where its members give them other poles."""

    def __init__(
        self, formulas: Formulas, values: Floats, members: Collection[int],
        fixed: set[int], numbers: set[int],
    ) -> None:  # fmt: skip
        """`values` are the nodes' at the start. The fixed species in `numbers` get no symbol."""
        self._formulas, self._values, self._members = formulas, values, members
        self._fixed, self._numbers = fixed, numbers
        self.factors: list[Polynomial] = []
        """Each is a symbol, or a sum that no symbol divides and whose first coefficient is 1."""
        self._known: dict[int, list[Ratio]] = {}
        self._products = 0

    def _number(self, node: int, species: set[int]) -> float | None:
        """Its value, if it reads these species at most."""
        reads = self._formulas.reads
        if reads(node, "time") or reads(node, "variable") or not species.issuperset(reads(node)):
            return None
        return float(self._values[node])

    def _factor(self, polynomial: Polynomial) -> int:
        for place, known in enumerate(self.factors):
            if are_alike(known, polynomial):
                return place
        self.factors.append(polynomial)
        return len(self.factors) - 1

    def _symbol(self, symbol: int) -> Ratio:
        return Ratio(1, {self._factor({((symbol, 1),): 1.0}): 1})

    def factored(self, polynomial: Polynomial) -> Ratio:
        least = {s: min(dict(m).get(s, 0) for m in polynomial) for s in symbols_of(polynomial)}
        common = tuple((symbol, power) for symbol, power in sorted(least.items()) if power)
        rest = {over(monomial, common) or (): value for monomial, value in polynomial.items()}
        first = rest[min(rest)]
        sums = (
            {self._factor({m: rest[m] / first for m in sorted(rest)}): 1}
            if rest != {(): first}
            else {}
        )
        symbols = (_raised(self._symbol(symbol), int(power)) for symbol, power in common)
        return _times(Ratio(first, sums), *symbols)

    def expanded(self, ratio: Ratio) -> Polynomial:
        """Of one without a denominator."""
        found: Polynomial = {(): ratio.coefficient}
        for factor, power in ratio.powers.items():
            for _ in range(power):
                self._products += len(found) * len(self.factors[factor])
                if self._products > _MOST_PRODUCTS:
                    raise NotPolynomialError("has too many terms")
                found = multiply(found, self.factors[factor])
        return found

    def split(self, ratio: Ratio, factor: int, divisor: Polynomial) -> Ratio | None:
        """With one of its factors as two, if the divisor is one of them."""
        if len(divisor) < 2 or not (rest := quotient(self.factors[factor], divisor)):
            return None
        parts = _times(self.factored(divisor), self.factored(rest), Ratio(1, {factor: -1}))
        return _times(ratio, _raised(parts, ratio.powers[factor]))

    def _cancelled(self, ratio: Ratio) -> Ratio:
        sums = [factor for factor in ratio.powers if len(self.factors[factor]) > 1]
        for first, second in product(sums, sums):
            is_opposite = ratio.powers[first] * ratio.powers[second] < 0
            if is_opposite and (found := self.split(ratio, first, self.factors[second])):
                return self._cancelled(found)
        return ratio

    def as_one(self, ratios: list[Ratio]) -> list[Ratio]:
        """Their sum over a common denominator, or nothing for 0."""
        if len(ratios) < 2:
            return ratios
        factors = {factor for ratio in ratios for factor in ratio.powers}
        common = Ratio(1, {f: min(r.powers.get(f, 0) for r in ratios) for f in sorted(factors)})
        total = reduce(add, (self.expanded(_times(r, _raised(common, -1))) for r in ratios))
        return [self._cancelled(_times(common, self.factored(total)))] if total else []

    def _collected(self, ratios: Iterable[Ratio]) -> list[Ratio]:
        by_poles = defaultdict(list)
        for ratio in ratios:
            poles = frozenset(
                factor
                for factor, power in ratio.powers.items()
                if power < 0 and len(self.factors[factor]) > 1
                if not symbols_of(self.factors[factor]).isdisjoint(self._members)
            )
            by_poles[poles].append(ratio)
        found = [ratio for alike in by_poles.values() for ratio in self.as_one(alike)]
        return found if len(found) <= _MOST_RATIOS else self.as_one(found)

    def of(self, node: int) -> list[Ratio]:
        if node not in self._known:
            try:
                self._known[node] = self._read(node)
            except NotPolynomialError:
                if not set(self._formulas.reads(node)).isdisjoint(self._members):
                    raise
                self._known[node] = self._opaque(node)
        return self._known[node]

    def _opaque(self, node: int) -> list[Ratio]:
        if (value := self._number(node, self._fixed)) is None:
            return [self._symbol(node_of(node))]
        return [Ratio(value, {})] if value else []

    def _read(self, node: int) -> list[Ratio]:
        operation, arguments = self._formulas.graph[node]
        if self._number(node, self._numbers) is not None:
            return self._opaque(node)
        if operation == "count":
            return [self._symbol(arguments[0])]
        if operation in ("add", "subtract"):
            first, second = map(self.of, arguments)
            sign = Ratio(1 if operation == "add" else -1, {})
            return self._collected([*first, *(_times(sign, each) for each in second)])
        if operation in ("multiply", "divide"):
            first, second = map(self.of, arguments)
            second = second if operation == "multiply" else self._power(second, -1)
            return self._collected(self._cancelled(_times(a, b)) for a in first for b in second)
        if operation == "power":
            exponent = self._number(arguments[1], self._fixed)
            if exponent and exponent % 1 == 0 and abs(exponent) <= _MOST_POWER:
                return self._power(self.of(arguments[0]), int(exponent))
        if operation == "choose" and (holds := self._decided(*arguments)) is not None:
            return self.of(arguments[1 if holds else 2])
        return self._opaque(node)

    def _difference(self, first: int, second: int) -> list[Ratio]:
        taken = (_times(Ratio(-1, {}), each) for each in self.of(second))
        return self.as_one([*self.of(first), *taken])

    def _counts_in(self, ratio: Ratio) -> set[int]:
        """The factors of its numerator that are single species."""
        above = {f: self.factors[f] for f, power in ratio.powers.items() if power > 0}
        return {f for f, each in above.items() if len(each) == 1 and min(symbols_of(each)) >= 0}

    def _is_positive(self, factor: int) -> bool:
        """At any counts."""
        polynomial = self.factors[factor]
        return () in polynomial and min((*polynomial.values(), *symbols_of(polynomial))) >= 0

    def _decided(self, condition: int, then: int, otherwise: int) -> bool | None:
        """Whether the first branch is the value at all counts, or the second. None for neither.

        Guards against negative amounts, such as max(S, 0), are so decided.
        """
        if (value := self._number(condition, self._fixed)) is not None:
            return bool(value)
        operation, arguments = self._formulas.graph[condition]
        if operation not in COMPARISONS or len(gaps := self._difference(*arguments)) != 1:
            return None
        counts = self._counts_in(gaps[0])
        if not all(map(self._is_positive, gaps[0].powers.keys() - counts)):
            return None
        holds, holds_at_zero = operation != "equal" and gaps[0].coefficient < 0, operation != "less"
        if holds == holds_at_zero:
            return holds
        jumps = self._difference(then, otherwise)
        return holds if all(counts <= self._counts_in(each) for each in jumps) else None

    def _power(self, ratios: list[Ratio], exponent: int) -> list[Ratio]:
        if not (base := self.as_one(ratios)) and exponent < 0:
            raise NotUnpackedError("it divides by 0")
        return [_raised(ratio, exponent) for ratio in base]
