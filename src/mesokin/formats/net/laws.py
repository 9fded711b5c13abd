"""Propensities as BioNetGen's simulator computes them (rxn_rate, in Network3's network.cpp).

With X the reactants, of which identical ones count n (n - 1) and so on:
    k, or a function    k X1 X2 ...
    Sat k               k
    Sat k K1 K2 ...     k X1 X2 ... / ((K1 + X1) (K2 + X2) ...)
    Hill V K n          V X1^n / (K^n + X1^n) X2 ...
    MM kcat Km          kcat E S / (Km + S), with E = X2 + ... and S the free part of X1
"""

from functools import partial, reduce

from mesokin.formats.net.expressions import parse
from mesokin.formats.net.read import Rate
from mesokin.formats.net.scope import Scope

_HILL = parse("V * X^n / (K^n + X^n)")
# The complex, E S / (Km + S), is the lesser root of a quadratic. This form of it loses no digits.
_TIGHT_BINDING = parse("2 * k * E * X / (E + X + K + sqrt((E - X)^2 + K * (K + 2 * (E + X))))")
_OF_FREE = parse("k * E * X / (K + X)")


def _factors(scope: Scope, rate: Rate, reactants: list[int], of_free: bool) -> list[int]:
    constants = [scope.node(constant) for constant in rate.constants]
    if rate.law == "MM":
        substrate, *enzymes = map(scope.amount, reactants)
        k_cat, half = constants
        law = _OF_FREE if of_free else _TIGHT_BINDING
        return [scope.node(law, k=k_cat, K=half, X=substrate, E=scope.total(enzymes))]
    if rate.law == "Sat" and len(constants) == 1:
        return constants
    factors = [
        scope.amount(number, taken=0 if of_free else reactants[:place].count(number))
        for place, number in enumerate(reactants)
    ]
    if rate.law == "Hill":
        most, half, power = constants
        factors[0] = scope.node(_HILL, V=most, K=half, n=power, X=factors[0])
    elif rate.law == "Sat":
        for place, half in enumerate(constants[1:]):
            whole = scope.builder.apply("add", half, scope.amount(reactants[place]))
            factors[place] = scope.builder.apply("divide", factors[place], whole)
        factors.insert(0, constants[0])
    return factors


def propensity(scope: Scope, rate: Rate, reactants: list[int], of_free: bool = False) -> int:
    """With `of_free`, the macroscopic law of the molecules that no enzyme holds."""
    factors = _factors(scope, rate, reactants, of_free)
    multiply = partial(scope.builder.apply, "multiply")
    return scope.times(scope.volume, reduce(multiply, factors, scope.node(rate.factor)))
