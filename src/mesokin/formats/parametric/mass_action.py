"""Recognising mass action in a kinetic law, by its terms.

Spelling matters only where the same polynomial is mass action in two ways.
"""

from collections.abc import Mapping
from typing import NamedTuple

from mesokin import limits
from mesokin.formats.doubts import remark
from mesokin.formats.parametric.factorials import as_powers, in_factorials
from mesokin.formats.parametric.polynomials import Monomial, NotPolynomialError, Polynomial
from mesokin.formats.parametric.spelling import Term, collected, terms_of
from mesokin.numerics.tracing import is_close


class Equation(NamedTuple):
    reactants: Mapping[int, int]
    products: Mapping[int, int]
    reversible: bool

    @property
    def changes(self) -> dict[int, int]:
        members = [*self.reactants, *self.products]
        net = {s: self.products.get(s, 0) - self.reactants.get(s, 0) for s in members}
        return {species: amount for species, amount in net.items() if amount}

    def fits(self, monomial: Monomial, forward: bool) -> bool:
        """Whether a term is mass action in one direction. Other species may be catalysts."""
        used, made = (self.reactants, self.products) if forward else (self.products, self.reactants)
        powers = dict(monomial)
        if any(power % 1 or power < 1 for power in powers.values()):
            return False
        catalysts = [
            power == 1 or species not in made for species, power in monomial if species not in used
        ]
        matches = all(powers.get(species) == amount for species, amount in used.items())
        return matches and all(catalysts) and sum(powers.values()) <= limits.REACTION_ORDER

    def allows(self, monomial: Monomial, rate: float) -> bool:
        return (rate > 0 or self.reversible) and self.fits(monomial, rate > 0)

    def is_odd(self, monomial: Monomial, rate: float) -> bool:
        """Whether a term makes a reverse reaction that needs the very species that it restores."""
        return rate < 0 and any(s in self.reactants and s not in self.products for s, _ in monomial)


class _Reading(NamedTuple):
    rates: Polynomial
    """One term a channel, in which a power stands for a falling factorial."""
    written: set[tuple[int, Monomial]]
    """The powers, by species and term, that the law itself has as falling factorials."""
    runs_forward: bool
    """Whether it has a forward term, even one whose rate is 0."""


def _readings(law: Polynomial, terms: list[Term], equation: Equation) -> list[_Reading]:
    """By its spelling, by its values, with macroscopic powers, and as an exact propensity."""
    exact, everywhere = in_factorials(law)
    plain = terms_of(law)
    return [
        _Reading(
            collected(found),
            written,
            any(t.coefficient >= 0 and equation.fits(t.monomial, forward=True) for t in found),
        )
        for found, written in (
            as_powers(terms),
            as_powers(plain),
            (plain, set()),
            (terms_of(exact), everywhere),
        )
    ]


def _choices(reading: _Reading, equation: Equation) -> list[str]:
    choices: list[str] = []
    for monomial, rate in reading.rates.items():
        choices += [
            remark("its law already counts distinct molecules, n (n - 1), and is kept as written")
            if (species, monomial) in reading.written
            else remark(
                "a power in its law is read as macroscopic: k [S]^2 becomes k n (n - 1) / V"
            )
            for species, power in monomial
            if power > 1
        ]
        used = equation.reactants if rate > 0 else equation.products
        if equation.is_odd(monomial, rate):
            choices.append(
                "a negative term of its law is read as a reverse reaction that a reactant "
                "catalyses, which adds noise if the law is one propensity: "
                "check it, and write each direction as its own reaction"
            )
        elif dict(monomial).keys() - used.keys():
            choices.append(
                remark("a species in its law that it does not use up is taken as a catalyst")
            )
    if len({rate > 0 for rate in reading.rates.values()}) == 2:
        choices.append(remark("its net law is split into a forward and a reverse reaction"))
    elif len(reading.rates) > 1:
        choices.append(remark("each term of its law becomes a reaction"))
    return list(dict.fromkeys(choices))


def _canonical(rates: Polynomial, law: Polynomial) -> Polynomial:
    """The order of the channels and the last digits of their rates are part of a point's id."""
    place = {monomial: index for index, monomial in enumerate(law)}

    def rank(monomial: Monomial) -> tuple[bool, float, int]:
        is_reverse, degree = rates[monomial] < 0, sum(power for _, power in monomial)
        return is_reverse, -degree, place.get(monomial, len(place))

    canonical = {}
    for monomial in sorted(rates, key=rank):
        is_unchanged = is_close(rates[monomial], law.get(monomial, 0), 1e-9)
        canonical[monomial] = law[monomial] if is_unchanged else rates[monomial]
    return canonical


def channels(
    law: Polynomial, terms: list[Term], equation: Equation
) -> tuple[Polynomial, list[str]]:
    """A propensity as one term a channel, negative for a reverse one, and what was chosen.

    `terms` are those of `law` as they are written.
    """
    readings = _readings(law, terms, equation)
    valid = [r for r in readings if all(equation.allows(*term) for term in r.rates.items())]
    if not valid:
        raise NotPolynomialError("has a term that is not a rate times the reactants")

    def doubts(reading: _Reading) -> tuple[bool, bool]:
        odd = any(equation.is_odd(*term) for term in reading.rates.items())
        return not reading.runs_forward, odd

    chosen = min(valid, key=doubts)
    rates = _canonical(chosen.rates, law)
    choices = _choices(chosen._replace(rates=rates), equation)
    by_value = readings[1]
    if by_value in valid and by_value.written - chosen.written and not any(doubts(by_value)):
        choices.append(
            "two of its terms are read as two reactions, though at these values they equal "
            "k n (n - 1): if that is meant, write it as a product"
        )
    return rates, choices
