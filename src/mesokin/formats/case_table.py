"""A table of cases: one row a case, and one column a key of the study."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from mesokin import limits, quantities
from mesokin.errors import StudyError, located, quoted
from mesokin.formats.step_table.cells import (
    Sheet,
    TableKind,
    naming_uncomputed,
    read_sheet,
    text_of,
)
from mesokin.formats.step_table.dittos import DITTO
from mesokin.formats.step_table.omissions import concealed_rows, listed_rows
from mesokin.formats.step_table.printed import printed_number
from mesokin.formats.step_table.values import CellReader
from mesokin.formats.step_table.workbook import Row
from mesokin.quantities import Dimension, UnitUse

NAME = "name"
_PROSE = re.compile(r"(?i)notes?|remarks?|comments?|description|references?|citation|doi")
_SUMMARY = re.compile(r"(?i)total|sum|mean|average")
_CASES = TableKind("cases", 0.25, "`cases: FILE.xlsx#SHEET`")


class Heading(NamedTuple):
    key: str
    unit: str = ""
    dimension: Dimension | None = None
    """None for a column of text."""
    weight: float = 0
    """How surely its row is the header: 1 for a known key."""


HeadingReader = Callable[[Sequence[str]], list[Heading]]
"""Reads all of a header's cells at once, since one heading can decide what another means."""


def _columns(header: Row, rows: list[Row], read_headings: HeadingReader) -> dict[int, Heading]:
    texts = [text_of(cell) for cell in header[1]]
    columns = {place: each for place, each in enumerate(read_headings(texts)) if texts[place]}
    for key, uses in Counter(each.key for each in columns.values()).items():
        if uses > 1:
            raise StudyError(f"row {header[0]}: {uses} columns give {quoted(key)}: keep one")
    for each in columns.values():
        if each.unit and each.dimension:
            with located(f"row {header[0]}, column {quoted(each.key)[1:-1]}"):
                quantities.unit_factor(each.unit, each.dimension)
    for number, cells in rows:
        for place, cell in enumerate(cells):
            if place not in columns and text_of(cell):
                raise StudyError(
                    f"row {number}: {quoted(text_of(cell))} is in column {place + 1}, which has no "
                    f"header: give it one, such as `{NAME}`, or delete it"
                )
    return columns


def _body(sheet: Sheet, warnings: list[str]) -> list[Row]:
    rows = []
    width = sum(bool(text_of(cell)) for cell in sheet.header[1])
    for number, cells in sheet.rows:
        first = next(filter(None, map(text_of, cells)), "")
        if first.startswith("#"):
            warnings.append(f"row {number}: left out as a comment: for a case, remove its #")
        elif first:
            rows.append((number, cells))
        if len(rows) > limits.POINTS or len(rows) * width > limits.DESIGN_VALUES:
            raise StudyError(
                f"has over {limits.POINTS:,} rows or {limits.DESIGN_VALUES:,} cells: split it"
            )
    if not rows:
        raise StudyError("has no case: it needs a header of keys, and a row for each case")
    return rows


def _continued(rows: list[Row], columns: dict[int, Heading], warnings: list[str]) -> list[Row]:
    """The rows, with the cell above in place of each ditto mark except in the names."""
    done: list[Row] = []
    marked: dict[str, list[int]] = {}
    for number, given in rows:
        cells, above = list(given), done[-1][1] if done else ()
        for place, cell in enumerate(cells[: len(above)]):
            is_mark = place in columns and isinstance(cell, str) and DITTO.fullmatch(cell.strip())
            if is_mark and columns[place].key != NAME:
                cells[place] = above[place]
                marked.setdefault(columns[place].key, []).append(number)
        done.append((number, cells))
    warnings += [
        f"{listed_rows(numbers)}, column {quoted(key)[1:-1]}: a ditto mark, and read as in the "
        "case above: if it is another value, write it"
        for key, numbers in marked.items()
    ]
    return done


def _number(cell: Any, heading: Heading, place: str, numbers: CellReader) -> str:
    """A cell's number and unit, as they would be written in a study file."""
    assert heading.dimension is not None
    sign, text = re.fullmatch(r"(?s)([-−–]?)(.*)", text_of(cell)).groups()  # type: ignore[union-attr]
    value, unit = numbers.quantity(text if sign else cell, heading.dimension, place)
    if printed_number(text)[1]:
        numbers.doubts.append(f"{place}: the error after ± is not used")
    return f"{'-' * bool(sign)}{value!r} {unit or heading.unit}".strip()


def read_case_table(
    data: bytes, sheet_name: str | None, read_headings: HeadingReader, warnings: list[str]
) -> list[tuple[int, dict[str, str]]]:
    """Each row's number, and its filled cells by key."""

    def score(cells: Sequence[Any]) -> float:
        texts = [text for text in map(text_of, cells) if text]
        if {"substrate", "enzyme"} <= {text.casefold() for text in texts}:
            return 0
        return sum(heading.weight for heading in read_headings(texts))

    sheet = read_sheet(data, score, warnings, sheet_name, None, _CASES)
    with naming_uncomputed(sheet, warnings):
        return _cases(sheet, read_headings, warnings)


def _cases(
    sheet: Sheet, read_headings: HeadingReader, warnings: list[str]
) -> list[tuple[int, dict[str, str]]]:
    rows = _body(sheet, warnings)
    columns = _columns(sheet.header, rows, read_headings)
    warnings += concealed_rows(sheet, rows)
    for column in [n for n, heading in columns.items() if _PROSE.fullmatch(heading.key)]:
        warnings.append(f"the column {quoted(columns.pop(column).key)} is ignored")
    filled = {
        number: [(columns[n], cell) for n, cell in enumerate(row) if n in columns and text_of(cell)]
        for number, row in _continued(rows, columns, warnings)
    }
    cells = (cell for row in filled.values() for heading, cell in row if heading.dimension)
    texts = [cell.strip().lstrip("-−–") for cell in cells if isinstance(cell, str)]
    numbers, cases = CellReader(texts, sheet.delimiter, UnitUse()), []
    for number, row in filled.items():
        values = {}
        for heading, cell in row:
            values[heading.key] = text = text_of(cell)
            place = f"row {number}, column {quoted(heading.key)[1:-1]}"
            with located(place):
                if heading.dimension and not text.startswith(("[", "{")):
                    values[heading.key] = _number(cell, heading, place, numbers)
                elif heading.unit:
                    raise StudyError("a list takes no unit from the header: put one on each value")
        if _SUMMARY.fullmatch(values.get(NAME, "")):
            warnings.append(f"row {number}: read as a case: if it sums up the others, delete it")
        cases.append((number, values))
    warnings += numbers.doubts
    return cases
