"""The Taylor coefficients of formulas in the counts, as more formulas.

Each node of a formula becomes a truncated polynomial, found from those of its arguments. So every
coefficient is built once, and only if it is not 0 by its form. Differentiating four times over
would make far larger formulas. A step, such as a comparison, is constant.
"""

from collections import defaultdict
from collections.abc import Iterator
from functools import cache, lru_cache
from math import factorial
from typing import NamedTuple

import numpy as np

from mesokin.network.thresholds import operands
from mesokin.numerics.builder import Builder
from mesokin.numerics.derivatives import Derivatives, differentiate
from mesokin.numerics.formulas import LEAVES, OPERATIONS, Formulas, Node

Monomial = tuple[int, ...]
"""Species in rising order, each as often as its power."""
Polynomial = dict[Monomial, int]
"""The node of each coefficient, without the constant one."""

_MOST_PRODUCTS, _MOST_IN_ALL = 30_000, 100_000
"""Beyond the second degree: for one formula, and for all. They take about 0.3 s and 1 s."""


class Taylor(NamedTuple):
    formulas: Formulas
    nodes: tuple[int, ...]
    terms: list[tuple[int, Monomial]]
    """For each node: the number of its root, and its monomial, of the first degree or more."""
    lacking: list[int]
    """The numbers of the roots that have no terms, since they are out of reach."""


class _OutOfReachError(Exception):
    """A formula has too many terms, or a function whose higher derivatives are not known."""


@cache
def _derivative(operation: str, order: int) -> Derivatives:
    """By its first argument, which is a count. A second one is a variable."""
    arguments = tuple(range(OPERATIONS[operation].arity))
    graph = Node("count", (0,)), Node("variable", (0,)), Node(operation, arguments)
    return differentiate(Formulas(graph, np.zeros(0)), [2], order)


class _Expander:
    def __init__(self, formulas: Formulas, degree: int) -> None:
        self._formulas, self._degree, self.builder = formulas, degree, Builder(formulas)
        self._constant = cache(self.builder.constant)
        self._one, self._zero = self._constant(1), self._constant(0)
        self._known: dict[int, Polynomial] = {}
        self._products, self._most = 0, 0

    def polynomial(self, root: int) -> Polynomial:
        self._most = min(self._products + _MOST_PRODUCTS, _MOST_IN_ALL)
        waiting = [root]
        while waiting:
            if lacking := [
                n for n in operands(self._formulas, waiting[-1]) if n not in self._known
            ]:
                waiting += lacking
            elif (last := waiting.pop()) not in self._known:
                self._known[last] = self._of(last)
        return self._known[root]

    def _times(self, a: int, b: int) -> int:
        self._products += 1
        if self._degree > 2 and self._products > self._most:
            raise _OutOfReachError
        if self._one in (a, b):
            return b if a == self._one else a
        return self.builder.apply("multiply", *sorted((a, b)))

    def _sum(self, nodes: list[int]) -> int:
        """By halves, which keeps the graph shallow."""
        if half := len(nodes) // 2:
            return self.builder.apply("add", self._sum(nodes[:half]), self._sum(nodes[half:]))
        return nodes[0]

    def _total(self, *parts: Iterator[tuple[Monomial, int]]) -> Polynomial:
        terms = defaultdict(list)
        for part in parts:
            for monomial, node in part:
                terms[monomial].append(node)
        return {monomial: self._sum(nodes) for monomial, nodes in terms.items()}

    def _scaled(self, polynomial: Polynomial, factor: int) -> Iterator[tuple[Monomial, int]]:
        return ((monomial, self._times(node, factor)) for monomial, node in polynomial.items())

    def _crossed(self, a: Polynomial, b: Polynomial) -> Iterator[tuple[Monomial, int]]:
        """The terms of a product."""
        rising = sorted(b.items(), key=lambda term: len(term[0]))
        for first, left in a.items():
            for second, right in rising:
                if len(first) + len(second) > self._degree:
                    break
                yield tuple(sorted(first + second)), self._times(left, right)

    def _quotient(
        self, node: int, above: Polynomial, below: Polynomial, divisor: int
    ) -> Polynomial:
        """Degree by degree, from the quotient times the divisor being the dividend."""
        apply, found, waiting = self.builder.apply, Polynomial(), defaultdict(list)
        opposite = dict(self._scaled(below, self._constant(-1)))
        last: Polynomial = {(): node}
        for degree in range(1, self._degree + 1):
            for monomial, term in self._crossed(last, opposite):
                waiting[len(monomial)].append((monomial, term))
            own = (term for term in above.items() if len(term[0]) == degree)
            terms = self._total(own, iter(waiting[degree]))
            last = {monomial: apply("divide", term, divisor) for monomial, term in terms.items()}
            found |= last
        return found

    def _coefficient(self, operation: str, arguments: tuple[int, ...], order: int) -> int:
        """In the series of a function about its first argument."""
        formulas, (root,), _ = _derivative(operation, order)
        given, new = dict(zip(("count", "variable"), arguments, strict=False)), list[int]()
        for name, inner in formulas.graph:
            if name == "constant":
                new.append(self._constant(float(formulas.constants[inner[0]])))
            elif name in LEAVES:
                new.append(given[name])
            else:
                new.append(self.builder.apply(name, *(new[each] for each in inner)))
        return self._times(
            new[root], self._constant(1 / factorial(order)) if order > 1 else self._one
        )

    def _function(
        self, operation: str, arguments: tuple[int, ...], inner: Polynomial
    ) -> Polynomial:
        if operation == "gamma" and self._degree > 2:
            raise _OutOfReachError  # Its derivatives are differences, which rounding would swamp.
        power, parts = inner, []
        for order in range(1, self._degree + 1):
            parts.append(self._scaled(power, self._coefficient(operation, arguments, order)))
            power = self._total(self._crossed(power, inner))
        return self._total(*parts)

    def _product(self, x: int, a: Polynomial, y: int, b: Polynomial) -> Polynomial:
        return self._total(self._scaled(a, y), self._scaled(b, x), self._crossed(a, b))

    def _of(self, node: int) -> Polynomial:
        apply, (operation, arguments) = self.builder.apply, self.builder.node(node)
        if operation == "count":
            return {arguments: self._one}
        inner = [self._known[each] for each in operands(self._formulas, node)]
        if not any(inner):
            return {}
        (a, b), x, y = (inner[0], inner[-1]), arguments[0], arguments[-1]
        if operation == "choose":
            return {
                m: apply("choose", x, a.get(m, self._zero), b.get(m, self._zero)) for m in a | b
            }
        if operation in ("add", "subtract"):
            return a | {
                m: term if operation == "add" and m not in a
                else apply(operation, a.get(m, self._zero), term)
                for m, term in b.items()
            }  # fmt: skip
        if operation == "multiply":
            return self._product(x, a, y, b)
        if operation == "divide":
            return self._quotient(node, a, b, y)
        if operation == "power" and b:
            logarithm = apply("log", x)
            exponent = self._product(logarithm, self._function("log", (x,), a), y, b)
            return self._function("exp", (apply("multiply", logarithm, y),), exponent)
        return self._function(operation, arguments, a)


@lru_cache(maxsize=16)
def taylor(formulas: Formulas, roots: tuple[int, ...], degree: int) -> Taylor:
    expander, lacking = _Expander(formulas, degree), []
    found: dict[tuple[int, Monomial], int] = {}
    for number, root in enumerate(roots):
        try:
            terms = sorted(expander.polynomial(root).items())
        except _OutOfReachError:
            lacking.append(number)
        else:
            found |= {(number, monomial): node for monomial, node in terms}
    return Taylor(*expander.builder.finish([*found.values()]), [*found], lacking)
