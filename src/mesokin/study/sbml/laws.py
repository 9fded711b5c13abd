"""Recognising mass action in a kinetic law, by its terms and not by its spelling."""

from collections.abc import Mapping
from typing import NamedTuple

from mesokin.study import limits
from mesokin.study.sbml.formula import (
    Monomial,
    NotPolynomialError,
    Polynomial,
    add,
    constant,
    multiply,
)


class Channel(NamedTuple):
    rate: float
    reactants: list[int]
    forward: bool


def _falling(monomial: Monomial) -> Polynomial:
    """n (n - 1) ... for each power."""
    product = constant(1)
    for species, power in monomial:
        for taken in range(int(power)):
            product = multiply(product, add({((species, 1),): 1.0}, constant(-taken)))
    return product


def _fits(monomial: Monomial, used: Mapping[int, int], made: Mapping[int, int]) -> bool:
    """Whether a term is mass action for using `used`. Other species may take part as catalysts."""
    powers = dict(monomial)
    if any(power != int(power) or power < 1 for power in powers.values()):
        return False
    catalysts = [
        power == 1 or species not in made for species, power in monomial if species not in used
    ]
    matches = all(powers.get(species) == amount for species, amount in used.items())
    return matches and all(catalysts) and sum(powers.values()) <= limits.REACTION_ORDER


def channels(
    law: Polynomial, reactants: Mapping[int, int], products: Mapping[int, int], reversible: bool
) -> tuple[list[Channel], list[str]]:
    """Split a propensity, a polynomial in the counts, into channels. Also says what was chosen."""

    def is_channel(monomial: Monomial, rate: float) -> bool:
        return (
            _fits(monomial, reactants, products)
            if rate > 0
            else reversible and _fits(monomial, products, reactants)
        )

    found, choices = [], []
    while law:
        monomial = max(law, key=lambda term: sum(power for _, power in term))
        rate = law[monomial]
        if not is_channel(monomial, rate):
            backwards = rate < 0 and _fits(monomial, products, reactants)
            raise NotPolynomialError(
                "can be negative, though the reaction is not marked reversible" if backwards else
                "has a term that is not a rate times the reactants, each to its stoichiometry"
            )  # fmt: skip
        falling = _falling(monomial)
        lower = falling.keys() - {monomial}
        remainder = add(law, falling, -rate)
        if (
            lower
            and not lower & remainder.keys()
            and not any(is_channel(term, law[term]) for term in lower)
        ):
            choices.append(
                "its law already counts distinct molecules, n (n - 1), and is kept as written"
            )
        else:
            remainder = {term: value for term, value in law.items() if term != monomial}
            if lower:
                choices.append(
                    "a power in its law is read as macroscopic: k [S]^2 becomes k n (n - 1) / V"
                )
        if dict(monomial).keys() - (reactants if rate > 0 else products).keys():
            choices.append("a species in its law that it does not use up is taken as a catalyst")
        law = remainder
        found.append(
            Channel(abs(rate), [s for s, power in monomial for _ in range(int(power))], rate > 0)
        )
    if len({channel.forward for channel in found}) == 2:
        choices.append("its net law is split into a forward and a reverse reaction")
    elif len(found) > 1:
        choices.append("each term of its law becomes a reaction")
    return sorted(found, key=lambda channel: not channel.forward), choices
