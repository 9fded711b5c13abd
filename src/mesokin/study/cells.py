"""The cells of a CSV, TSV or xlsx file, from its header row on."""

import csv
import io
import re
import warnings as python_warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple

from mesokin.errors import StudyError, quoted, suggestion
from mesokin.study import limits
from mesokin.study.text import decode

_HEADER_WITHIN = 100
"""Rows."""

Row = tuple[int, Sequence[Any]]
"""A row's number as a spreadsheet shows it, and its cells."""
Score = Callable[[Sequence[Any]], int]
"""How many known column names a row holds."""


class Sheet(NamedTuple):
    header: Row
    rows: Iterable[Row]
    delimiter: str = ""


def _best_header(rows: Iterable[Row], score: Score) -> tuple[int, Row]:
    scored = [(score(row[1]), row) for row in islice(rows, _HEADER_WITHIN)]
    return max(scored, key=lambda pair: pair[0], default=(0, (0, ())))


def _split(text: str, delimiter: str, strict: bool) -> Iterator[Row]:
    number = 0
    try:
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        for number, cells in enumerate(reader, 1):
            if strict and any(cell.count("\n") > 20 for cell in cells):
                raise csv.Error
            yield number, cells
    except csv.Error:
        if strict:
            raise StudyError(f"row {number + 1}: a cell does not end: close its quote") from None


def _delimited(text: str, score: Score) -> Sheet:
    start = text[:1_000_000]
    found = {mark: _best_header(_split(start, mark, False), score) for mark in ",;\t|"}
    delimiter = max(found, key=lambda mark: found[mark][0])
    header = found[delimiter][1]
    return Sheet(header, islice(_split(text, delimiter, True), header[0], None), delimiter)


def _worksheet_rows(worksheet: Any) -> Iterator[Row]:
    # The stated size of a sheet is often wrong, and rows would be padded to it.
    worksheet.reset_dimensions()
    for number, cells in enumerate(worksheet.iter_rows(values_only=True), 1):
        if number > 2 * limits.STEPS:
            raise StudyError(f"has over {limits.STEPS:,} rows: shorten it")
        yield number, cells[: limits.TABLE_COLUMNS]


def _workbook(data: bytes, name: str | None, score: Score) -> Sheet:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > limits.UNPACKED_BYTES:
            raise StudyError(f"unpacks to over {limits.UNPACKED_BYTES >> 20} MB: save it as CSV")
    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if name is not None and name not in sheets:
        raise StudyError(f"has no sheet {quoted(name)}: {suggestion(name, sheets)}")
    found = {
        title: _best_header(_worksheet_rows(sheets[title]), score)
        for title in ([name] if name else sheets)
    }
    tables = [title for title in found if found[title][0] >= 3]
    if len(tables) > 1:
        raise StudyError(f"has step tables on the sheets {quoted(tables)}: choose one with `sheet`")
    title = max(found, key=lambda title: found[title][0])
    header = found[title][1]
    rows = [
        row
        for row in islice(_worksheet_rows(sheets[title]), header[0], None)
        if any(c is not None for c in row[1])
    ]
    return Sheet(header, rows)


def read_sheet(
    data: bytes, score: Score, warnings: list[str], name: str | None, encoding: str | None
) -> Sheet:
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise StudyError("is an old or encrypted Excel file: save it as xlsx or CSV")
    if not data.startswith(b"PK\x03\x04"):
        return _delimited(re.sub(r"\Asep=.\n", "\n", decode(data, warnings, encoding)), score)
    try:
        with python_warnings.catch_warnings(action="ignore"):
            return _workbook(data, name, score)
    except StudyError:
        raise
    except Exception:  # A broken archive fails in many ways inside openpyxl.
        raise StudyError("is not a readable xlsx workbook: save it again, as xlsx or CSV") from None
