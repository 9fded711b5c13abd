"""Formulas as written: trees of MathML's operators. Nothing in a file is ever run as code."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from mesokin.errors import StudyError, quoted

TIME = "(time)"
"""The name of the time in a formula, which no id can be."""

_MOST_WORK = 500_000


class Formula(NamedTuple):
    """An operation and its arguments, a `number`, a `name`, or a `call` of a function."""

    kind: str
    value: Any = None
    arguments: tuple["Formula", ...] = ()

    def names(self) -> Iterator[str]:
        """Those that it reads or calls."""
        waiting = [self]
        while waiting:
            kind, value, arguments = waiting.pop()
            if kind in ("name", "call"):
                yield value
            waiting += arguments


class Function(NamedTuple):
    parameters: tuple[str, ...]
    body: Formula


def called(functions: Mapping[str, Function], name: str, n_arguments: int) -> Function:
    if name not in functions:
        raise StudyError(f"calls {quoted(name)}, which is not defined: define it")
    if (wanted := len(functions[name].parameters)) != n_arguments:
        raise StudyError(f"calls {quoted(name)} with {n_arguments} arguments: give it {wanted}")
    return functions[name]


class TooMuchWorkError(StudyError):
    """A few nested functions can ask for billions of operations."""


class Budget:
    """Operations, for all of one model's formulas."""

    def __init__(self) -> None:
        self._left = _MOST_WORK

    def spend(self) -> None:
        self._left -= 1
        if self._left < 0:
            raise TooMuchWorkError(f"takes over {_MOST_WORK:,} operations: simplify it")
