"""BioNetGen's expressions: text to steps in postfix order."""

import re
from typing import NamedTuple

from mesokin import limits
from mesokin.errors import StudyError, quoted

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
