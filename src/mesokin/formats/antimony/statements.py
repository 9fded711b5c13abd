"""A light reading of Antimony, for line numbers and for the slips that the library lets pass."""

import re
from contextlib import suppress
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

from mesokin import limits
from mesokin.errors import StudyError, quoted

_PROSE = re.compile(r'```.*?(?:```|\Z)|"[^"\n]*"|/\*.*?(?:\*/|\Z)|(?://|#)[^\n]*', re.DOTALL)
_FOREIGN = re.compile(r"[^\t\n -~]")
_MODEL = re.compile(r"(?:model|module)\s+\*?\s*(\w+)\s*(?:\([^()]*\))?\s*$")
_DEFINED = re.compile(r"(\w+)\s*(:=|=(?![=>])|:)")
_ARROW = re.compile(r"[-=]>")
_OPERATOR = re.compile(r"[\w)]\s*+(?<![\d.][eE])[-+*/^]")
_NAME = re.compile(r"(?<![\w.])[A-Za-z_]\w*")


class Statement(NamedTuple):
    line: int
    text: str


def _without_prose(text: str) -> str:
    """Comments, notes and strings become blanks, and every line keeps its number."""

    def blank(found: re.Match[str]) -> str:
        for opening, closing in (("/*", "*/"), ("```", "```")):
            if found[0].startswith(opening) and not found[0][len(opening) :].endswith(closing):
                line = text.count("\n", 0, found.start()) + 1
                raise StudyError(f"line {line}: {opening} hides all that follows: add {closing}")
        return " " + "\n" * found[0].count("\n")

    return _PROSE.sub(blank, text)


def statements_of(text: str) -> list[Statement]:
    statements = []
    for number, line in enumerate(_without_prose(text).split("\n"), 1):
        if foreign := _FOREIGN.search(line):
            raise StudyError(
                f"line {number}: Antimony has no character {quoted(foreign[0])}: "
                "write plain ASCII, with => for an arrow and nothing for an empty side"
            )
        statements += [Statement(number, part.strip()) for part in line.split(";") if part.strip()]
    return statements


def refuse_vast_formulas(statements: list[Statement]) -> None:
    """The library would use up all its time on them."""
    reads: dict[str, list[str]] = {}
    for line, text in statements:
        if len(_OPERATOR.findall(text)) > limits.FORMULA_ELEMENTS and not _ARROW.search(text):
            raise StudyError(
                f"line {line}: a formula has over {limits.FORMULA_ELEMENTS} parts: simplify it"
            )
        if defined := _DEFINED.match(text):
            reads[defined[1]] = _NAME.findall(text, defined.end())
    depths: dict[str, int] = {}
    with suppress(CycleError):  # The library names the circle.
        for name in TopologicalSorter(reads).static_order():
            depths[name] = 1 + max(map(depths.__getitem__, reads.get(name, ())), default=0)
            if depths[name] > limits.ANTIMONY_CHAIN:
                raise StudyError(
                    f"{quoted(name)} ends a chain of over {limits.ANTIMONY_CHAIN} definitions: "
                    "shorten it"
                )


def place_of(name: str, statements: list[Statement]) -> str:
    """The start of a message: the first line that has the name, if any does."""
    word = re.compile(rf"(?<![A-Za-z_]){re.escape(name)}\b")
    return next((f"line {line}: " for line, text in statements if word.search(text)), "")


def unnamed_reaction_lines(statements: list[Statement]) -> list[int]:
    return [line for line, text in statements if _ARROW.search(text) and ":" not in text]


def repeated_definitions(statements: list[Statement]) -> list[str]:
    """Warnings: the library keeps the last without a word."""
    warnings = []
    lines: dict[str, int] = {}
    for line, text in statements:
        if text == "end" or _MODEL.match(text):
            lines = {}
        elif defined := _DEFINED.match(text):
            name = defined[1]
            if name in lines:
                warnings.append(
                    f"line {line}: {quoted(name)} is defined again, which replaces line "
                    f"{lines[name]}: rename or remove one of the two"
                )
            lines[name] = line
    return warnings


def unused_models(statements: list[Statement], main: str) -> list[str]:
    """Warnings: the library reads one model of a text, with those that it is built from."""
    used = {name for _, text in statements for name in re.findall(r":\s*(\w+)\s*\(", text)}
    opened = [(line, found[1]) for line, text in statements if (found := _MODEL.match(text))]
    return [
        f"line {line}: the model {quoted(name)} is not read, since the main one does not use it"
        for line, name in opened
        if name != main and name not in used
    ]
