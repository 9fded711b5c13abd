"""Parting a net law into a forward and a reverse propensity, whose difference it is.

Products are multiplied out over differences, and equal factors cancel. So in `S (1 - P / (S K))`
the reverse term is `P / K`, which has a value where S is 0.
"""

from collections import Counter
from collections.abc import Collection
from typing import NamedTuple

from mesokin.formats.parametric.algebra import Algebra
from mesokin.formats.parametric.probe import Probe
from mesokin.numerics.formulas import COMPARISONS

_MOST_TERMS = 64
_MOST_FACTORS = 200
_NEVER_NEGATIVE = ("count", "time", "exp", "cosh", "arccos", "arccosh", *COMPARISONS)
_KEEP_THE_SIGN = ("floor", "sinh", "tanh", "arcsin", "arctan", "arcsinh", "arctanh", "gamma")


class _UnknownSignError(Exception):
    """A factor, such as a sine, may have either sign."""


class _Term(NamedTuple):
    """A signed ratio of two products of nodes, none of which is ever negative."""

    sign: int
    above: Counter[int]
    below: Counter[int]

    def times(self, other: "_Term") -> "_Term":
        above, below = self.above + other.above, self.below + other.below
        if above.total() + below.total() > _MOST_FACTORS:
            raise _UnknownSignError
        return _Term(self.sign * other.sign, above - below, below - above)


def _factor(node: int, sign: int = 1) -> _Term:
    return _Term(sign, Counter([node]), Counter())


class Parts(NamedTuple):
    """Nodes. None is a direction that the law does not have."""

    forward: int | None
    reverse: int | None


class Splitter:
    def __init__(self, algebra: Algebra, probe: Probe, signed_variables: Collection[int]) -> None:
        """`signed_variables` are those that may be negative."""
        self._algebra = algebra
        self._probe = probe
        self._signed_variables = signed_variables
        self._known: dict[int, list[_Term] | None] = {}

    def parts(self, law: int) -> Parts | None:
        """None if the law's form does not show its sign."""
        try:
            terms = self._terms(law)
        except (_UnknownSignError, RecursionError):
            return None
        if all(term.sign > 0 for term in terms):
            return Parts(law, None)
        return Parts(self._sum(terms, 1), self._sum(terms, -1))

    def may_be_negative(self, node: int) -> bool:
        try:
            return any(term.sign < 0 for term in self._terms(node))
        except (_UnknownSignError, RecursionError):
            return True

    def _sum(self, terms: list[_Term], sign: int) -> int | None:
        algebra = self._algebra
        nodes = [
            algebra.divide(*(algebra.product(*side.elements()) for side in (above, below)))
            for own_sign, above, below in terms
            if own_sign == sign
        ]
        return algebra.sum(*nodes) if nodes else None

    def _terms(self, node: int) -> list[_Term]:
        if node not in self._known:
            # This stays if the expansion fails, so that it is tried only once.
            self._known[node] = None
            self._known[node] = self._expand(node)
        if (terms := self._known[node]) is None or len(terms) > _MOST_TERMS:
            raise _UnknownSignError
        return terms

    def _expand(self, node: int) -> list[_Term]:
        algebra = self._algebra
        operation, arguments = algebra.builder.node(node)
        if (value := algebra.builder.value(node)) is not None:
            return [_factor(algebra.minus(node), -1) if value < 0 else _factor(node)]
        if operation == "multiply" and node in algebra.never_negative:
            # An even power keeps its factors, which may cancel, unless they have signs.
            if any(map(self.may_be_negative, arguments)):
                return [_factor(node)]
        elif node in algebra.never_negative or operation in _NEVER_NEGATIVE:
            return [_factor(node)]
        if operation == "multiply":
            first, second = map(self._terms, arguments)
            return [a.times(b) for a in first for b in second]
        if operation == "divide":
            inverse = self._inverse(arguments[1])
            return [term.times(inverse) for term in self._terms(arguments[0])]
        if operation in ("add", "subtract"):
            return self._of_sum(node)
        if operation == "choose":
            return self._of_choice(node)
        if self._is_never_negative(node):
            return [_factor(node)]
        raise _UnknownSignError

    def _is_never_negative(self, node: int) -> bool:
        operation, arguments = self._algebra.builder.node(node)
        if operation == "variable":
            return arguments[0] not in self._signed_variables
        if operation == "power":
            # Of a negative number, only an odd power is negative.
            exponent = self._algebra.builder.value(arguments[1])
            if exponent is not None and exponent % 2 != 1:
                return True
        elif operation not in _KEEP_THE_SIGN:
            return False
        return not self.may_be_negative(arguments[0])

    def _inverse(self, denominator: int) -> _Term:
        if not self.may_be_negative(denominator) and len(self._terms(denominator)) == 1:
            sign, above, below = self._terms(denominator)[0]
        # A denominator keeps the sign that it starts with, since the law has a pole where it is 0.
        elif self._probe.with_all(denominator) < 0:
            sign, above, below = _factor(self._algebra.minus(denominator), -1)
        else:
            sign, above, below = _factor(denominator)
        return _Term(sign, below, above)

    def _of_sum(self, node: int) -> list[_Term]:
        operation, (first, second) = self._algebra.builder.node(node)
        sign = 1 if operation == "add" else -1
        terms = [] if first == self._algebra.zero else self._terms(first)
        terms = terms + [term._replace(sign=sign * term.sign) for term in self._terms(second)]
        is_whole = operation == "add" and all(term.sign > 0 for term in terms)
        return [_factor(node)] if is_whole else terms

    def _of_choice(self, node: int) -> list[_Term]:
        condition, *branches = self._algebra.builder.node(node).arguments
        if not any(map(self.may_be_negative, branches)):
            return [_factor(node)]
        # A condition on the counts may be there to keep a difference from falling below 0.
        if self._probe.reads_counts(condition):
            raise _UnknownSignError
        terms = []
        for sign in (1, -1):
            sums = [self._sum(self._terms(branch), sign) for branch in branches]
            yes, no = (self._algebra.zero if part is None else part for part in sums)
            terms.append(_factor(self._algebra.apply("choose", condition, yes, no), sign))
        return terms
