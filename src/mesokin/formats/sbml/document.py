"""An SBML file as a document of libsbml's, in core SBML."""

import re
from typing import Any
from xml.parsers import expat

from mesokin import limits
from mesokin.errors import StudyError, quoted
from mesokin.formats.sbml.flaws import judge_flaws
from mesokin.formats.sbml.library import libsbml
from mesokin.formats.sbml.submodels import flatten
from mesokin.formats.text import decode

_PACKAGE = re.compile(r"http://www\.sbml\.org/sbml/level3/version\d+/(\w+)/version\d+")
_PROSE = ("annotation", "notes")
_DIAGRAMS = ("layout", "render")


class _Screen:
    """Refuses, before libsbml sees it, what is not SBML of a sane size. Notes its packages."""

    def __init__(self, text: str) -> None:
        self.required: set[str] = set()
        self.used: set[str] = set()
        self._by_prefix: dict[str, str] = {}
        self._elements = self._in_prose = 0
        self._open_at: list[int] = []
        self._parser = parser = expat.ParserCreate()
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.StartDoctypeDeclHandler = self._doctype
        try:
            parser.Parse(text, True)
        except expat.ExpatError as error:
            raise StudyError(
                f"line {error.lineno}: is not valid XML ({expat.ErrorString(error.code)}): "
                "export the model again"
            ) from None

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        self._elements += 1
        tag = name.rpartition(":")[2]
        if not self._open_at and tag != "sbml":
            raise StudyError(f"is XML but not SBML (its root is {quoted(name)}): export it as SBML")
        if len(self._open_at) > limits.XML_NESTING or self._elements > limits.XML_ELEMENTS:
            raise StudyError(
                f"is nested over {limits.XML_NESTING} deep or has over "
                f"{limits.XML_ELEMENTS:,} elements: simplify it"
            )
        self._open_at.append(self._elements)
        self._in_prose += tag in _PROSE
        if not self._in_prose:
            self._note_packages(name, attributes)

    def _note_packages(self, name: str, attributes: dict[str, str]) -> None:
        for key, value in attributes.items():
            if key.startswith("xmlns") and (package := _PACKAGE.fullmatch(value)):
                self._by_prefix[key.partition(":")[2]] = package[1]
                self.used.update([package[1]] if key == "xmlns" else [])
        for key, value in ((name, ""), *attributes.items()) if self._by_prefix else ():
            prefix, _, own = key.rpartition(":")
            if not prefix or prefix not in self._by_prefix or own.startswith("listOf"):
                continue
            if own != "required":
                self.used.add(self._by_prefix[prefix])
            elif value.strip() not in ("false", "0"):
                self.required.add(self._by_prefix[prefix])

    def _end(self, name: str) -> None:
        tag, parts = name.rpartition(":")[2], self._elements - self._open_at.pop()
        self._in_prose -= tag in _PROSE
        if tag == "math" and parts > limits.FORMULA_ELEMENTS:
            raise StudyError(
                f"line {self._parser.CurrentLineNumber}: "
                f"a formula has over {limits.FORMULA_ELEMENTS} parts: simplify it"
            )

    def _doctype(self, *_: Any) -> None:
        raise StudyError(
            "has a DOCTYPE or entity declarations, which SBML does not use: remove them"
        )


def read_document(data: bytes, doubts: list[str]) -> Any:
    text = re.sub(r"\A\s*+<\?xml[^>]*>", "", decode(data, []))
    screen = _Screen(text)
    for name in sorted((screen.required & screen.used) - {"comp", *_DIAGRAMS}):
        raise StudyError(
            f"needs the SBML package {quoted(name)}, which is not supported: "
            "flatten it to core SBML"
        )
    document = libsbml.readSBMLFromString(f'<?xml version="1.0" encoding="UTF-8"?>{text}')
    judge_flaws(document, text, doubts)
    if document.getModel() is None or document.getLevel() < 2:
        raise StudyError("holds no model of SBML Level 2 or 3: export it as one")
    if "comp" in screen.used:
        flatten(document)
    return document
