"""The names and formulas of a .net file as nodes of one graph, at one point of a sweep."""

import math
from collections.abc import Mapping, Sequence
from functools import reduce

from mesokin import limits
from mesokin.errors import StudyError, quoted, suggestion
from mesokin.formats.net.expressions import Expression, parse
from mesokin.formats.net.read import Net
from mesokin.numerics.builder import Builder
from mesokin.numerics.formulas import OPERATIONS

_CONSTANTS = {"_pi": math.pi, "_e": math.e}
_CIRCULAR = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
_DIRECT = {"+": "add", "-": "subtract", "*": "multiply", "/": "divide", "^": "power"}
_DIRECT |= {"**": "power", "<": "less", "<=": "less_equal", "==": "equal"}
_DIRECT |= {"if": "choose", "ln": "log"} | {f"a{name}": f"arc{name}" for name in _CIRCULAR}
_DIRECT |= {name: name for name in ("exp", "floor", *_CIRCULAR)}

_DERIVED = {
    (">", 2): parse("b < a"),
    (">=", 2): parse("b <= a"),
    ("!=", 2): parse("!(a == b)"),
    ("~=", 2): parse("a != b"),
    ("&&", 2): parse("if(a, !!b, 0)"),
    ("||", 2): parse("if(a, 1, !!b)"),
    ("min", 2): parse("if(b < a, b, a)"),
    ("max", 2): parse("if(a < b, b, a)"),
    ("+", 1): parse("a"),
    ("-", 1): parse("0 - a"),
    ("!", 1): parse("a == 0"),
    ("~", 1): parse("!a"),
    ("log10", 1): parse(f"ln(a) / {math.log(10)}"),
    ("log2", 1): parse(f"ln(a) / {math.log(2)}"),
    ("sqrt", 1): parse("a ^ 0.5"),
    ("abs", 1): parse("max(a, -a)"),
    ("rint", 1): parse("floor(a + 0.5)"),
    ("ceil", 1): parse("-floor(-a)"),
}
"""The other operators, by name and number of arguments. Their form is part of a point's id."""


class Scope:
    """A species stands for its count over `volume`, so the file's formulas hold at any volume."""

    def __init__(self, net: Net, settings: Mapping[str, float], volume: float) -> None:
        self.net = net
        self.volume = volume
        self.builder = Builder()
        self.settings = settings
        self._definitions = net.parameters | net.functions
        self._open: list[str] = []
        self._nodes = {
            name: self.builder.constant(settings[name])
            for name in net.parameters
            if name in settings
        }
        varying = [number for number, species in net.species.items() if not species.is_fixed]
        self.index = {number: index for index, number in enumerate(varying)}
        """By the file's number, the network's index of each species that is not fixed."""

    def node(self, expression: Expression, **bound: int) -> int:
        """`bound` has the nodes of names that are not the file's."""
        stack: list[int] = []
        for kind, text, n_arguments in expression:
            if kind == "number":
                stack.append(self.builder.constant(float(text)))
            elif kind == "name":
                stack.append(bound[text] if text in bound else self.named(text))
            else:
                first = len(stack) - n_arguments
                stack[first:] = [self._call(text, stack[first:])]
        return stack[0]

    def _call(self, name: str, arguments: Sequence[int]) -> int:
        if name in _DIRECT and OPERATIONS[_DIRECT[name]].arity == len(arguments):
            return self.builder.apply(_DIRECT[name], *arguments)
        if derived := _DERIVED.get((name, len(arguments))):
            return self.node(derived, a=arguments[0], b=arguments[-1])
        if not arguments:
            return self.builder.leaf("time") if name == "time" else self.named(name)
        if name in ("min", "max"):
            return reduce(lambda *pair: self._call(name, pair), arguments)
        if name == "sum":
            return self.total(arguments)
        if name == "avg":
            return self._call("/", [self.total(arguments), self.builder.constant(len(arguments))])
        mend = "write ln, log10 or log2" if name == "log" else "write it out as a formula"
        raise StudyError(
            f"the function {quoted(name)} of {len(arguments)} values is not supported: {mend}"
        )

    def total(self, nodes: Sequence[int]) -> int:
        """Added in halves, which keeps a long sum shallow."""
        if len(nodes) < 2:
            return nodes[0] if nodes else self.builder.constant(0)
        half = len(nodes) // 2
        return self.builder.apply("add", self.total(nodes[:half]), self.total(nodes[half:]))

    def named(self, name: str) -> int:
        if name not in self._nodes:
            if name in self._open:
                raise StudyError(f"{quoted(name)} is defined by itself: break the circle")
            if len(self._open) > 2 * limits.NESTING:
                raise StudyError(f"{quoted(name)} ends a long chain: define names before their use")
            self._open.append(name)
            self._nodes[name] = self._meaning(name)
            self._open.pop()
        return self._nodes[name]

    def _meaning(self, name: str) -> int:
        if name in self._definitions:
            return self.node(self._definitions[name].expression)
        if name in self.net.groups:
            terms = [
                self.times(weight, self.amount(number)) for weight, number in self.net.groups[name]
            ]
            return self.total(terms)
        if name in _CONSTANTS:
            return self.builder.constant(_CONSTANTS[name])
        mend = suggestion(name, [*self._definitions, *self.net.groups, *_CONSTANTS])
        raise StudyError(f"{quoted(name)} is not defined: {mend}")

    def times(self, factor: float, node: int) -> int:
        if factor == 1:
            return node
        return self.builder.apply("multiply", self.builder.constant(factor), node)

    def initial(self, number: int) -> float:
        species = self.net.species[number]
        value = self.settings.get(species.name)
        if value is None:
            value = self.builder.value(self.node(species.initial))
        if value is None or not 0 <= value * self.volume <= limits.MAGNITUDE:
            raise StudyError(
                f"species {quoted(species.name)}: must start at a constant from 0 to 1e60"
            )
        return value

    def amount(self, number: int, taken: int = 0) -> int:
        """Less the molecules that a reaction has `taken` already. A fixed species loses none."""
        if number not in self.index:
            return self.builder.constant(self.initial(number))
        count = self.builder.leaf("count", self.index[number])
        if taken:
            count = self.builder.apply("subtract", count, self.builder.constant(taken))
        return self.times(1 / self.volume, count)
