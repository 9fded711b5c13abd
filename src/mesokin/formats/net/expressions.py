"""BioNetGen's expressions: text to steps in postfix order, and those to nodes of a formula."""

import math
import re
from collections.abc import Callable
from functools import partial, reduce
from typing import NamedTuple

from mesokin import limits
from mesokin.errors import StudyError, quoted
from mesokin.numerics.builder import Builder

NUMBER = re.compile(r"(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d++)?", re.ASCII)
_MOST_CHARACTERS = 400_000
_TOKEN = re.compile(
    rf"(?P<number>{NUMBER.pattern})|(?P<name>[A-Za-z_]\w*)"
    r"|(?P<sign>[<>=!~]=|&&|\|\||\*\*|\S)",
    re.ASCII,
)
_BINDING = {
    "||": 1,
    "&&": 2,
    **dict.fromkeys(("==", "!=", "~=", "<", "<=", ">", ">="), 3),
    **dict.fromkeys(("+", "-"), 4),
    **dict.fromkeys(("*", "/"), 5),
    **dict.fromkeys(("^", "**"), 7),
}
_PREFIX_BINDING = 6
"""So -a^2 is -(a^2)."""

CONSTANTS = {"_pi": math.pi, "_e": math.e}


class Step(NamedTuple):
    kind: str
    """`number`, `name`, `sign` or `call`."""
    text: str
    n_arguments: int = 0


Expression = tuple[Step, ...]


class _Parser:
    def __init__(self, text: str) -> None:
        self._text = text
        tokens = [Step(str(found.lastgroup), found[0]) for found in _TOKEN.finditer(text)]
        self._waiting = [Step("end", ""), *reversed(tokens)]
        self.steps: list[Step] = []

    def _take(self, text: str) -> bool:
        is_next = self._waiting[-1].text == text
        if is_next:
            self._waiting.pop()
        return is_next

    def _refusal(self) -> StudyError:
        token = self._waiting[-1].text
        problem = f"has a stray {quoted(token)}" if token else "ends too soon"
        return StudyError(f"the formula {quoted(self._text)} {problem}: mend it")

    def expect(self, text: str) -> None:
        if not self._take(text):
            raise self._refusal()

    def _arguments(self, depth: int) -> int:
        count = 0
        while not self._take(")"):
            if count:
                self.expect(",")
            self.expression(0, depth)
            count += 1
        return count

    def _operand(self, depth: int) -> None:
        token = self._waiting[-1]
        if token.kind not in ("number", "name") and token.text not in ("(", "+", "-", "!", "~"):
            raise self._refusal()
        self._waiting.pop()
        if token.text == "(":
            self.expression(0, depth)
            self.expect(")")
        elif token.kind == "sign":
            self.expression(_PREFIX_BINDING, depth)
            self.steps.append(token._replace(n_arguments=1))
        elif token.kind == "name" and self._take("("):
            self.steps.append(Step("call", token.text, self._arguments(depth)))
        else:
            self.steps.append(token)

    def expression(self, least_binding: int, depth: int) -> None:
        if depth > 4 * limits.NESTING:
            raise StudyError(f"a formula is nested over {4 * limits.NESTING} deep: simplify it")
        self._operand(depth + 1)
        while (binding := _BINDING.get(self._waiting[-1].text, 0)) > least_binding:
            sign = self._waiting.pop()
            # Powers group from the right.
            self.expression(min(binding, _PREFIX_BINDING), depth + 1)
            self.steps.append(sign._replace(n_arguments=2))


def parse(text: str) -> Expression:
    if NUMBER.fullmatch(text):
        return (Step("number", text),)
    if len(text) > _MOST_CHARACTERS:
        raise StudyError(f"a formula has over {_MOST_CHARACTERS:,} characters: simplify it")
    parser = _Parser(text)
    parser.expression(0, 0)
    parser.expect("")
    return tuple(parser.steps)


class Arithmetic:
    """BioNetGen's operators and functions, in the operations of a `Builder`."""

    def __init__(self, builder: Builder) -> None:
        apply, constant = builder.apply, builder.constant
        self._builder = builder
        plain = {"+": "add", "-": "subtract", "*": "multiply", "/": "divide", "^": "power"}
        plain |= {"**": "power", "<": "less", "<=": "less_equal", "==": "equal"}
        unary = {name: name for name in ("exp", "floor", "sin", "cos", "tan")}
        unary |= {name: name for name in ("sinh", "cosh", "tanh")}
        unary |= {f"a{name}": f"arc{name}" for name in unary if name not in ("exp", "floor")}
        self._by_arity: dict[tuple[str, int], Callable[..., int]] = {
            **{(sign, 2): partial(apply, operation) for sign, operation in plain.items()},
            **{(name, 1): partial(apply, operation) for name, operation in unary.items()},
            (">", 2): lambda a, b: apply("less", b, a),
            (">=", 2): lambda a, b: apply("less_equal", b, a),
            ("!=", 2): self._differ,
            ("~=", 2): self._differ,
            ("&&", 2): lambda a, b: apply("choose", a, self._truth(b), constant(0)),
            ("||", 2): lambda a, b: apply("choose", a, constant(1), self._truth(b)),
            ("+", 1): lambda a: a,
            ("-", 1): self._negative,
            ("!", 1): self._not,
            ("~", 1): self._not,
            ("if", 3): partial(apply, "choose"),
            ("ln", 1): partial(apply, "log"),
            ("log10", 1): lambda a: apply("divide", apply("log", a), constant(math.log(10))),
            ("log2", 1): lambda a: apply("divide", apply("log", a), constant(math.log(2))),
            ("sqrt", 1): lambda a: apply("power", a, constant(0.5)),
            ("abs", 1): lambda a: self._larger(a, self._negative(a)),
            ("rint", 1): lambda a: apply("floor", apply("add", a, constant(0.5))),
            ("ceil", 1): lambda a: self._negative(apply("floor", self._negative(a))),
            ("time", 0): partial(builder.leaf, "time"),
        }
        self._of_lists: dict[str, Callable[[list[int]], int]] = {
            "min": partial(reduce, self._smaller),
            "max": partial(reduce, self._larger),
            "sum": self.total,
            "avg": lambda nodes: apply("divide", self.total(nodes), constant(len(nodes))),
        }

    def _negative(self, a: int) -> int:
        return self._builder.apply("subtract", self._builder.constant(0), a)

    def _not(self, a: int) -> int:
        return self._builder.apply("equal", a, self._builder.constant(0))

    def _truth(self, a: int) -> int:
        return self._not(self._not(a))

    def _differ(self, a: int, b: int) -> int:
        return self._not(self._builder.apply("equal", a, b))

    def _smaller(self, a: int, b: int) -> int:
        return self._builder.apply("choose", self._builder.apply("less", b, a), b, a)

    def _larger(self, a: int, b: int) -> int:
        return self._builder.apply("choose", self._builder.apply("less", a, b), b, a)

    def total(self, nodes: list[int]) -> int:
        """Added in halves, which keeps a long sum shallow."""
        if len(nodes) < 2:
            return nodes[0] if nodes else self._builder.constant(0)
        half = len(nodes) // 2
        return self._builder.apply("add", self.total(nodes[:half]), self.total(nodes[half:]))

    def _call(self, name: str, arguments: list[int], lookup: Callable[[str], int]) -> int:
        if (name, len(arguments)) in self._by_arity:
            return self._by_arity[name, len(arguments)](*arguments)
        if not arguments:
            return lookup(name)
        if name in self._of_lists:
            return self._of_lists[name](arguments)
        mend = "write ln, log10 or log2" if name == "log" else "write it out as a formula"
        raise StudyError(
            f"the function {quoted(name)} of {len(arguments)} values is not supported: {mend}"
        )

    def node(self, expression: Expression, lookup: Callable[[str], int]) -> int:
        stack: list[int] = []
        for kind, text, n_arguments in expression:
            if kind == "number":
                stack.append(self._builder.constant(float(text)))
            elif kind == "name":
                stack.append(lookup(text))
            else:
                first = len(stack) - n_arguments
                stack[first:] = [self._call(text, stack[first:], lookup)]
        return stack[0]
