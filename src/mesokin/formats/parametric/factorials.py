"""Finding falling factorials, n (n - 1) ..., among a law's terms, and writing each as a power."""

from collections.abc import Iterator
from functools import cache
from itertools import combinations

from mesokin import limits
from mesokin.formats.parametric.polynomials import Monomial, Polynomial, add
from mesokin.formats.parametric.spelling import Term
from mesokin.numerics.tracing import is_close

_MOST_SEARCHED = 6
"""Like terms whose every subset is tried."""
_DIGITS = 1e-6
"""An expanded law has coefficients such as 0.1666667."""


@cache
def _lower_terms(power: int) -> dict[int, int]:
    """The coefficients of n (n - 1) ... (n - power + 1) below its leading one, by power."""
    row = [1]
    for taken in range(power):
        row = [a - taken * b for a, b in zip([0, *row], [*row, 0], strict=True)]
    return dict(enumerate(row[1:-1], 1))


def _with_power(monomial: Monomial, species: int, power: int) -> Monomial:
    return tuple((s, power if s == species else p) for s, p in monomial)


def _powers(monomials: list[Monomial]) -> list[tuple[int, int, Monomial]]:
    """Each (species, power, monomial) that could lead a factorial, the highest powers first."""
    found = {
        (species, int(power), monomial)
        for monomial in monomials
        for species, power in monomial
        if power in range(2, limits.REACTION_ORDER + 1)
    }
    return sorted(found, key=lambda entry: (entry[0], -entry[1], entry[2]))


def _subsets(values: list[float]) -> Iterator[tuple[float, ...]]:
    """The smallest first."""
    few = len(values) <= _MOST_SEARCHED
    for size in range(1, len(values) + 1) if few else (1, len(values)):
        yield from combinations(values, size)


def _summing_to(total: float, values: list[float]) -> tuple[float, ...]:
    matches = (some for some in _subsets(values) if is_close(sum(some), total, _DIGITS))
    return next(matches, ())


def _fold(like: dict[Monomial, list[float]], species: int, power: int, lead: Monomial) -> bool:
    """Remove from `like` the lower terms of every factorial that some of `lead`'s terms begin."""
    left, folded = list(like[lead]), False
    while True:
        for leading in reversed([*_subsets(left)]):
            lower = {}
            for exponent, factor in _lower_terms(power).items():
                monomial = _with_power(lead, species, exponent)
                lower[monomial] = _summing_to(factor * sum(leading), like.get(monomial, []))
            if sum(leading) and all(lower.values()):
                break
        else:
            return folded
        folded = True
        for value in leading:
            left.remove(value)
        for monomial, values in lower.items():
            for value in values:
                like[monomial].remove(value)


def as_powers(terms: list[Term]) -> tuple[list[Term], set[tuple[int, Monomial]]]:
    """The terms with `k n (n - 1)` as `k n^2`, and the (species, monomial) of each such power.

    The terms of one factorial hold the same parameters: `k n^2 - r n` is none, even where r is k.
    """
    groups: dict[frozenset[str], dict[Monomial, list[float]]] = {}
    for monomial, coefficient, constants in terms:
        groups.setdefault(constants, {}).setdefault(monomial, []).append(coefficient)
    folded = {
        (species, monomial)
        for like in groups.values()
        for species, power, monomial in _powers(list(like))
        if _fold(like, species, power, monomial)
    }
    return [
        Term(monomial, coefficient, constants)
        for constants, like in groups.items()
        for monomial, coefficients in like.items()
        for coefficient in coefficients
    ], folded


def in_factorials(law: Polynomial) -> tuple[Polynomial, set[tuple[int, Monomial]]]:
    """The powers that equal the law at every state once each is read as a falling factorial."""
    folded: set[tuple[int, Monomial]] = set()
    while left := [entry for entry in _powers(list(law)) if entry[::2] not in folded]:
        species, power, lead = left[0]
        lower = {_with_power(lead, species, p): float(c) for p, c in _lower_terms(power).items()}
        law = add(law, lower, -law[lead])
        folded.add((species, lead))
    return law, folded
