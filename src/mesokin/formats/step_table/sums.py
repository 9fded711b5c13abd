"""Cells that name two substrates or two products, as `ethanol + NAD+` does."""

import re

from mesokin.errors import StudyError, quoted
from mesokin.formats.step_table.values import Record

_NOTHING = re.compile(r"(?i)|[-–—]+|none|no|n/?a")
_SPACED_PLUS = re.compile(r"\s+\+\s+")
# Not the charge of NAD+, nor the sign of (+)-camphor.
_PLUS = re.compile(r"(?<=[^\s(])\s*\+\s*(?=[^\s+)])")
_SOLVENT = re.compile(r"(?i)h\^?[+⁺]|h\(\+\)|h[2₂]o|water")


def filled(row: Record, column: str) -> str:
    """The text of an optional cell, in which a dash is a blank."""
    text = row.text(column) if column in row.cells else ""
    return "" if _NOTHING.fullmatch(text) else text


def terms(text: str) -> list[str]:
    spaced = _SPACED_PLUS.split(text)
    return spaced if len(spaced) > 1 else _PLUS.split(text)


def has_two_substrates(row: Record) -> bool:
    return bool(filled(row, "K_M2")) and len(terms(row.text("substrate"))) > 1


def at_most_two(row: Record, column: str, warnings: list[str]) -> list[str]:
    """The names in a cell. Of more than two, protons and water are left out."""
    names, place = terms(row.text(column)), f"row {row.number}, column {column}"
    if len(names) <= 2:
        return names
    kept = [name for name in names if not _SOLVENT.fullmatch(name)]
    if len(kept) > 2 or len(kept) < 1 + (column == "substrate"):
        raise StudyError(
            f"{place}: {quoted(row.text(column))} has {len(names)} terms, and a step takes two: "
            "leave out what is at a constant level, or write the steps under `reactions`"
        )
    warnings.append(f"{place}: {quoted(row.text(column))} is read as {quoted(' + '.join(kept))}")
    return kept
