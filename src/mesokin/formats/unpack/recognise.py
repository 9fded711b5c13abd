"""Reading a law as enzymes: each a binding polynomial, and the terms that its states catalyse."""

import math
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from mesokin import limits
from mesokin.errors import quoted
from mesokin.formats.converted import Written, WrittenLaw
from mesokin.formats.parametric.polynomials import Monomial, NotPolynomialError, Polynomial
from mesokin.formats.unpack.ratios import (
    NotUnpackedError,
    Ratio,
    Ratios,
    degree,
    node_of,
    over,
    parted,
    symbols_of,
)
from mesokin.numerics.formulas import needed

_MOST_STATES = 200
_TRACE = 1e-9
"""Of a molecule."""
_UNSATURATED = "it does not saturate in a reactant that varies"
_TOO_MANY_LIGANDS = f"it binds over {limits.REACTION_ORDER - 1} molecules at once"

Factor = tuple[tuple[tuple[tuple[Monomial, float], ...], int], ...]
"""A product of powers of polynomials, each as its items. No reactant enters it."""


class Term(NamedTuple):
    """Of a numerator: the coefficient times all the rest. A negative one runs backwards."""

    coefficient: float
    state: Monomial
    partners: Monomial
    """What no state holds with those of `state`."""
    factor: Factor


class Part(NamedTuple):
    """One enzyme's share of a law: its terms over its binding polynomial, times any species."""

    law: WrittenLaw
    weights: Polynomial
    terms: list[Term]
    species: int | None


class ZeroLawError(NotUnpackedError):
    """As where a sweep knocks an enzyme out, which is no fault."""

    def __init__(self) -> None:
        super().__init__("it is 0 at these values")


def as_factor(polynomial: Polynomial, power: int = 1) -> Factor:
    return ((tuple(sorted(polynomial.items())), power),) if polynomial != {(): 1} else ()


def symbols_in(factor: Factor) -> set[int]:
    return symbols_of(monomial for items, _ in factor for monomial, _ in items)


class Recogniser:
    def __init__(self, written: Written) -> None:
        self._written = written
        nodes = tuple(range(len(written.formulas.graph)))
        with np.errstate(all="ignore"):
            self._values = written.formulas.evaluate(nodes, written.amounts, written.variables, 0)

    def parts(self, law: WrittenLaw) -> list[Part]:
        """Fixed species keep their symbols where they can, so that the largest rate is known."""
        fixed = self._written.fixed.intersection(self._written.formulas.reads(law.node))
        with suppress(NotUnpackedError):
            if fixed:
                return self._parts(law, set())
        return self._parts(law, {s for s in fixed if s in law.sides or not self._scales(law, s)})

    def _scales(self, law: WrittenLaw, species: int) -> bool:
        """Whether the law is in proportion to a species."""
        written = self._written
        counts = np.tile(np.maximum(written.amounts, 1), (2, 1))
        counts[1, species] *= 2
        with np.errstate(all="ignore"):
            once, twice = written.formulas.evaluate((law.node,), counts, written.variables, 1)[:, 0]
        return math.isclose(2 * once, twice)

    def _parts(self, law: WrittenLaw, numbers: set[int]) -> list[Part]:
        written = self._written
        ratios = Ratios(written.formulas, self._values, law.sides, written.fixed, numbers)
        reader = _Reader(written, law, ratios)
        try:
            summands = ratios.of(law.node)
            with suppress(NotUnpackedError):
                if len(summands) > 1:
                    return reader.parts(summands)
            return reader.parts(ratios.as_one(summands))
        except (NotPolynomialError, RecursionError):
            raise NotUnpackedError("it has too many terms") from None
        except (OverflowError, ZeroDivisionError):
            raise NotUnpackedError("its constants are out of range in molecules") from None


class _Reader:
    def __init__(self, written: Written, law: WrittenLaw, ratios: Ratios) -> None:
        self._written, self._law, self._ratios = written, law, ratios
        self._reactants = {species for species, amount in law.sides.items() if amount < 0}

    def parts(self, summands: list[Ratio]) -> list[Part]:
        parts = [part for ratio in summands for part in self._of_ratio(ratio)]
        if not parts:
            raise ZeroLawError
        bound = {symbol for part in parts for symbol in symbols_of(part.weights)}
        if bound <= self._written.fixed:
            raise NotUnpackedError(_UNSATURATED)
        named = [part.species for part in parts if part.species is not None]
        if len(set(named)) < len(named):
            raise NotUnpackedError("it names one enzyme twice")
        return parts

    def _refuse_opaque(self, symbols: set[int], in_denominator: bool) -> None:
        formulas, names = self._written.formulas, self._written.names
        for node in (node_of(symbol) for symbol in sorted(symbols) if symbol < 0):
            read = formulas.reads(node)
            reactants = sorted(self._reactants.intersection(read) - self._written.fixed)
            if not (reactants or in_denominator):
                continue
            if not read:
                raise NotUnpackedError("a binding constant changes with time or by an event")
            operations = {formulas.graph[each].operation for each in needed(formulas.graph, [node])}
            what = (
                "a condition"
                if "choose" in operations
                else "a power that is not a small whole number"
                if formulas.graph[node].operation == "power"
                else "a function that is no ratio of polynomials"
            )
            raise NotUnpackedError(f"it has {quoted(names[(reactants or read)[0]])} in {what}")

    def _apart(self, ratio: Ratio, members: set[int]) -> Ratio:
        """With each factor that no member enters taken out of those that it was multiplied into."""
        for factor in ratio.powers:
            coefficients: dict[Monomial, Polynomial] = defaultdict(dict)
            for monomial, value in self._ratios.factors[factor].items():
                own, rest = parted(monomial, members)
                coefficients[own][rest] = value
            shortest = self._ratios.factored(min(coefficients.values(), key=len))
            for divisor in shortest.powers if len(coefficients) > 1 else ():
                if found := self._ratios.split(ratio, factor, self._ratios.factors[divisor]):
                    return self._apart(found, members)
        return ratio

    def _members(self, ratio: Ratio) -> set[int]:
        """The reactants, and if the ratio runs backwards the products too."""
        sums = [self._ratios.factors[f] for f, power in ratio.powers.items() if power > 0]
        signed = (each for each in sums if min(each.values()) < 0)
        has_both = any(not symbols_of(each).isdisjoint(self._law.sides) for each in signed)
        lacks_reactants = all(symbols_of(each).isdisjoint(self._reactants) for each in sums)
        is_reversed = has_both or (ratio.coefficient < 0 and lacks_reactants)
        return set(self._law.sides) if is_reversed else self._reactants

    def _of_ratio(self, ratio: Ratio) -> Iterator[Part]:
        members = self._members(ratio)
        ratio = self._apart(ratio, members)
        above, below, front = {}, {}, Factor()
        for place, power in ratio.powers.items():
            factor = self._ratios.factors[place]
            has_member = not members.isdisjoint(symbols_of(factor))
            self._refuse_opaque(symbols_of(factor), has_member and power < 0)
            if has_member and power < 0:
                below[place] = -power
            elif has_member or (power > 0 and min(factor.values()) > 0):
                above[place] = power
            else:
                front += as_factor(factor, power)
        weights = self._ratios.expanded(Ratio(1, below))
        numerator = self._ratios.expanded(Ratio(ratio.coefficient, above))
        _check_binding(weights, numerator)
        numerator, front = self._oriented(numerator, front)
        self._check_directions(numerator, weights)
        ligands = members | symbols_of(weights)
        for species, own in self._by_enzyme(numerator, ligands | symbols_in(front), weights):
            yield Part(self._law, weights, [*self._terms(own, ligands, weights, front)], species)

    def _oriented(self, numerator: Polynomial, front: Factor) -> tuple[Polynomial, Factor]:
        """A difference in front takes the sign with which the reactants' term runs forward."""
        leading = max(numerator, key=lambda monomial: degree(parted(monomial, self._reactants)[0]))
        for place, (items, power) in enumerate(front) if numerator[leading] < 0 else ():
            if power % 2 and any(value < 0 for _, value in items):
                turned = as_factor({monomial: -value for monomial, value in items}, power)
                opposite = {monomial: -value for monomial, value in numerator.items()}
                return opposite, front[:place] + turned + front[place + 1 :]
        return numerator, front

    def _check_directions(self, numerator: Polynomial, weights: Polynomial) -> None:
        def fewest(species: int, sign: int) -> float:
            terms = (dict(monomial) for monomial, value in numerator.items() if value * sign > 0)
            return min((term.get(species, 0) for term in terms), default=0)

        # A reactant may activate both directions, but only the forward one uses up a further copy.
        if any(fewest(s, -1) >= max(fewest(s, 1), 1) for s in self._reactants):
            why = "its negative terms need a reactant, and so are no reverse step"
            raise NotUnpackedError(why if len(weights) > 1 else _UNSATURATED)
        if len(weights) > 1 and symbols_of(numerator).isdisjoint(self._law.sides):
            raise NotUnpackedError("it does not rise with a reactant")

    def _by_enzyme(
        self, numerator: Polynomial, taken: set[int], weights: Polynomial
    ) -> list[tuple[int | None, Polynomial]]:
        """An enzyme is the one species that the terms are in proportion to. A sum is several."""

        def candidates(monomial: Monomial) -> set[int]:
            return {s for s, power in monomial if power == 1 and s >= 0 and s not in taken}

        of_terms = [*map(candidates, numerator)]
        if len(common := set.intersection(*of_terms)) == 1:
            of_terms = [common] * len(numerator)
        if len(weights) == 1 or any(len(each) != 1 for each in of_terms):
            return [(None, numerator)]
        found: dict[int | None, Polynomial] = defaultdict(dict)
        for (species,), (monomial, value) in zip(of_terms, numerator.items(), strict=True):
            found[species][parted(monomial, [species])[1]] = value
        return [*found.items()]

    def _terms(
        self, numerator: Polynomial, ligands: set[int], weights: Polynomial, front: Factor
    ) -> Iterator[Term]:
        regulated: dict[tuple[Monomial, bool], Polynomial] = defaultdict(dict)
        for monomial, value in sorted(numerator.items()):
            own, rest = parted(monomial, ligands)
            regulated[own, value > 0][rest] = value
        for (own, _), regulators in regulated.items():
            if degree(own) >= limits.REACTION_ORDER:
                raise NotUnpackedError(_TOO_MANY_LIGANDS)
            held = (each for each in sorted(weights) if over(own, each) is not None)
            state = max(held, key=degree)
            first = next(iter(regulators.values()))
            factor = as_factor({monomial: value / first for monomial, value in regulators.items()})
            yield Term(first, state, over(own, state) or (), tuple(sorted(factor + front)))


def _check_binding(weights: Polynomial, numerator: Polynomial) -> None:
    if not all(0 < abs(value) < math.inf for value in (*weights.values(), *numerator.values())):
        raise OverflowError
    if min(weights.values()) < 0:
        raise NotUnpackedError(
            "its denominator has a negative term, as where a total less one species stands for "
            "another"
        )
    if () not in weights:
        raise NotUnpackedError("its denominator has no constant term, as in a ping-pong law")
    if any(degree(state) == 1 and weight > 1 / _TRACE for state, weight in weights.items()):
        raise NotUnpackedError("its binding constant is a mere trace, as in a guard against 0/0")
    if max(map(degree, weights)) >= limits.REACTION_ORDER:
        raise NotUnpackedError(_TOO_MANY_LIGANDS)
    if len(weights) > _MOST_STATES:
        raise NotUnpackedError(f"its enzyme would have over {_MOST_STATES} states")
