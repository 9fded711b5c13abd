"""Each of MathML's operators, in terms of the few operations that a network's formulas have."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial, reduce
from itertools import pairwise

from mesokin.errors import StudyError, quoted
from mesokin.numerics.builder import Builder
from mesokin.numerics.formulas import COMPARISONS, Node

_MOST_NODES = 100_000
_MULTIPLIED_OUT = (1, 2, 3, 4)
"""Exponents that are cheaper as products, where the file has them as numbers."""

_CIRCULAR = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
_DIRECT = ("exp", "floor", *_CIRCULAR, *(f"arc{name}" for name in _CIRCULAR))
_RECIPROCALS = dict(zip(("csc", "sec", "cot", "csch", "sech", "coth"), _CIRCULAR, strict=True))
_INVERSE_RECIPROCALS = {f"arc{name}": f"arc{other}" for name, other in _RECIPROCALS.items()}


class Algebra:
    """Builds nodes. The same operation on the same nodes is the same node, even a constant."""

    def __init__(self) -> None:
        self.builder = Builder()
        self.never_negative: set[int] = set()
        """Choices whose branches do not show it, such as an absolute value."""
        self._applied: dict[Node, int] = {}
        self.numbers: dict[float, int] = {}
        self.zero = self.number(0)
        self.one = self.number(1)
        self._truths = {self.zero, self.one}

    def number(self, value: float) -> int:
        """One that no sweep can change, and that may therefore shape the graph."""
        if value not in self.numbers:
            self.numbers[value] = self.builder.constant(value)
        return self.numbers[value]

    def apply(self, operation: str, *arguments: int) -> int:
        if operation in ("multiply", "divide") and arguments[1] == self.one:
            return arguments[0]
        if operation == "multiply" and arguments[0] == self.one:
            return arguments[1]
        key = Node(operation, arguments)
        if key not in self._applied:
            if len(self._applied) > _MOST_NODES:
                raise StudyError(f"takes the model over {_MOST_NODES:,} operations: simplify it")
            self._applied[key] = self.builder.apply(operation, *arguments)
            if operation in COMPARISONS:
                self._truths.add(self._applied[key])
        return self._applied[key]

    def recomputed(self, given: Mapping[int, float]) -> dict[int, float]:
        """The constants that would differ, if some constant nodes had the `given` values."""
        value, other = self.builder.value, Builder()
        found = {node: each for node, each in given.items() if each != value(node)}
        for (operation, arguments), node in self._applied.items() if found else ():
            values = [found.get(argument, value(argument)) for argument in arguments]
            is_constant = all(each is not None for each in values)
            if is_constant and not found.keys().isdisjoint(arguments):
                constants = (other.constant(each) for each in values if each is not None)
                found[node] = other.value(other.apply(operation, *constants)) or 0.0
        return found

    def operate(self, kind: str, arguments: Sequence[int]) -> int:
        """A MathML operator, by its name."""
        if kind not in _OPERATORS:
            raise StudyError(f"uses {quoted(kind)}, which is not supported: write its value out")
        try:
            return _OPERATORS[kind](self, *arguments)
        except TypeError:
            raise StudyError(
                f"has {quoted(kind)} with {len(arguments)} arguments: correct their number"
            ) from None

    def sum(self, *terms: int) -> int:
        return reduce(partial(self.apply, "add"), terms) if terms else self.zero

    def product(self, *factors: int) -> int:
        """The constants come first, so that they become one."""
        ordered = sorted(factors, key=lambda factor: self.builder.value(factor) is None)
        return reduce(partial(self.apply, "multiply"), ordered, self.one)

    def minus(self, first: int, second: int | None = None) -> int:
        if second is None:
            return self.apply("subtract", self.zero, first)
        return self.apply("subtract", first, second)

    def divide(self, numerator: int, denominator: int) -> int:
        return self.apply("divide", numerator, denominator)

    def power(self, base: int, exponent: int) -> int:
        for whole in _MULTIPLIED_OUT:
            if exponent == self.numbers.get(whole):
                power = self.product(*[base] * whole)
                if whole % 2 == 0:
                    self.never_negative.add(power)
                return power
        return self.apply("power", base, exponent)

    def root(self, first: int, second: int | None = None) -> int:
        degree, radicand = (self.number(2), first) if second is None else (first, second)
        return self.apply("power", radicand, self.divide(self.one, degree))

    def log(self, first: int, second: int | None = None) -> int:
        base, value = (self.number(10), first) if second is None else (first, second)
        return self.divide(self.apply("log", value), self.apply("log", base))

    def if_negative(self, value: int, yes: int, no: int) -> int:
        return self.apply("choose", self.apply("less", value, self.zero), yes, no)

    def absolute(self, value: int) -> int:
        node = self.if_negative(value, self.minus(value), value)
        self.never_negative.add(node)
        return node

    def ceiling(self, value: int) -> int:
        return self.minus(self.apply("floor", self.minus(value)))

    def quotient(self, numerator: int, denominator: int) -> int:
        """Rounded towards 0."""
        ratio = self.divide(numerator, denominator)
        return self.if_negative(ratio, self.ceiling(ratio), self.apply("floor", ratio))

    def remainder(self, numerator: int, denominator: int) -> int:
        whole = self.product(denominator, self.quotient(numerator, denominator))
        return self.minus(numerator, whole)

    def factorial(self, value: int) -> int:
        return self.apply("gamma", self.sum(value, self.one))

    def least(self, first: int, *others: int) -> int:
        for other in others:
            first = self.apply("choose", self.apply("less", other, first), other, first)
        return first

    def greatest(self, first: int, *others: int) -> int:
        node = first
        for other in others:
            node = self.apply("choose", self.apply("less", node, other), other, node)
        if self.zero in (first, *others):
            self.never_negative.add(node)
        return node

    def piecewise(self, *parts: int) -> int:
        """Values and their conditions in turn, and last the value otherwise."""
        node = parts[-1] if len(parts) % 2 else self.number(math.nan)
        for value, condition in reversed([*zip(parts[::2], parts[1::2], strict=False)]):
            node = self.apply("choose", self.truth(condition), value, node)
        return node

    def truth(self, value: int) -> int:
        """1 for any number but 0."""
        return value if value in self._truths else self.negation(self.negation(value))

    def negation(self, value: int) -> int:
        return self.apply("equal", value, self.zero)

    def _logical(self, condition: int, yes: int, no: int) -> int:
        node = self.apply("choose", *map(self.truth, (condition, yes, no)))
        self._truths.add(node)
        return node

    def all(self, *values: int) -> int:
        return reduce(lambda a, b: self._logical(a, b, self.zero), values, self.one)

    def any(self, *values: int) -> int:
        return reduce(lambda a, b: self._logical(a, self.one, b), values, self.zero)

    def odd(self, *values: int) -> int:
        return reduce(lambda a, b: self._logical(a, self.negation(b), b), values, self.zero)

    def chain(self, comparison: str, values: Sequence[int]) -> int:
        return self.all(*(self.apply(comparison, a, b) for a, b in pairwise(values)))


def _unary(name: str, algebra: Algebra, x: int) -> int:
    if name in _RECIPROCALS:
        return algebra.divide(algebra.one, algebra.apply(_RECIPROCALS[name], x))
    if name in _INVERSE_RECIPROCALS:
        return algebra.apply(_INVERSE_RECIPROCALS[name], algebra.divide(algebra.one, x))
    return algebra.apply(name, x)


_OPERATORS: dict[str, Callable[..., int]] = {
    **{name: partial(_unary, name) for name in (*_DIRECT, *_RECIPROCALS, *_INVERSE_RECIPROCALS)},
    "ln": partial(_unary, "log"),
    "plus": Algebra.sum,
    "times": Algebra.product,
    "minus": Algebra.minus,
    "divide": Algebra.divide,
    "power": Algebra.power,
    "root": Algebra.root,
    "log": Algebra.log,
    "abs": Algebra.absolute,
    "ceiling": Algebra.ceiling,
    "quotient": Algebra.quotient,
    "rem": Algebra.remainder,
    "factorial": Algebra.factorial,
    "min": Algebra.least,
    "max": Algebra.greatest,
    "piecewise": Algebra.piecewise,
    "not": Algebra.negation,
    "and": Algebra.all,
    "or": Algebra.any,
    "xor": Algebra.odd,
    "implies": lambda algebra, a, b: algebra.any(algebra.negation(a), b),
    "eq": lambda algebra, *values: algebra.chain("equal", values),
    "neq": lambda algebra, a, b: algebra.negation(algebra.apply("equal", a, b)),
    "lt": lambda algebra, *values: algebra.chain("less", values),
    "leq": lambda algebra, *values: algebra.chain("less_equal", values),
    "gt": lambda algebra, *values: algebra.chain("less", values[::-1]),
    "geq": lambda algebra, *values: algebra.chain("less_equal", values[::-1]),
}


def value_of(kind: str, numbers: Sequence[float]) -> float:
    """An operator on numbers. What cannot be computed is NaN or infinite."""
    algebra = Algebra()
    nodes = [algebra.builder.constant(number) for number in numbers]
    value = algebra.builder.value(algebra.operate(kind, nodes))
    return math.nan if value is None else value
