"""The cells of a CSV, TSV or xlsx file, from its header row on."""

import csv
import io
import re
import warnings as python_warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import takewhile
from typing import Any, NamedTuple

from mesokin import limits
from mesokin.errors import StudyError, first_few, quoted, suggestion
from mesokin.formats.doubts import Doubt
from mesokin.formats.step_table.dittos import with_dittos_quoted
from mesokin.formats.step_table.printed import without_markdown
from mesokin.formats.step_table.workbook import Concealed, Row, unmerged, worksheet_rows
from mesokin.formats.text import decode

_HEADER_WITHIN = 100
"""Rows."""
_DELIMITERS = ",;\t|"
_MOST_LISTED = 8
_LINES_OF_A_CELL = 20

Score = Callable[[Sequence[Any]], float]
"""How many known column names a row holds."""


class TableKind(NamedTuple):
    name: str
    least_score: float
    """The known column names that a worksheet needs, to count as such a table."""
    choice: str
    """The study key that picks a worksheet, for messages."""


_STEPS = TableKind("step tables", 3, "`sheet`")


class Sheet(NamedTuple):
    header: Row
    rows: Iterable[Row]
    concealed: Concealed
    delimiter: str = ""


def text_of(cell: Any) -> str:
    whole = isinstance(cell, float) and cell.is_integer()
    return "" if cell is None else str(int(cell) if whole else cell).strip()


def _best_header(rows: Iterable[Row], score: Score) -> tuple[float, Row]:
    first = takewhile(lambda row: row[0] <= _HEADER_WITHIN, rows)
    scored = [(score(row[1]), row) for row in first]
    return max(scored, key=lambda pair: pair[0], default=(0, (0, ())))


def _between_blank_stretches(text: str, delimiter: str) -> Iterator[tuple[str, int]]:
    """Parts of the text, each with the number of empty rows that are skipped after it."""
    start = 0
    for blank in re.finditer(rf"\n[\n \t{delimiter}]{{{2 * _LINES_OF_A_CELL},}}+", text):
        if (lines := blank[0].count("\n")) > _LINES_OF_A_CELL + 1:
            # A quote that is still open gets enough of them to be refused.
            stop = blank.start()
            for _ in range(_LINES_OF_A_CELL + 1):
                stop = text.index("\n", stop) + 1
            yield text[start:stop], lines - _LINES_OF_A_CELL - 1
            start = text.rindex("\n", 0, blank.end()) + 1
    yield text[start:], 0


def _split(text: str, delimiter: str, strict: bool) -> Iterator[Row]:
    """The rows that hold anything."""
    number = filled = 0
    try:
        for part, blank_lines in _between_blank_stretches(text, delimiter):
            for cells in csv.reader(io.StringIO(part), delimiter=delimiter, skipinitialspace=True):
                if strict and any(cell.count("\n") > _LINES_OF_A_CELL for cell in cells):
                    raise csv.Error
                number += 1
                if any(cells):
                    if (filled := filled + 1) > 2 * limits.STEPS:
                        raise StudyError(f"has over {limits.STEPS:,} rows: shorten it")
                    yield number, cells
            number += blank_lines
    except csv.Error:
        if strict:
            raise StudyError(f"row {number + 1}: a cell does not end: close its quote") from None


def _holds_a_row(cell: str, delimiter: str, width: int) -> bool:
    """A spreadsheet that took two ditto marks for quotes has kept the delimiter of that time."""
    mark = cell[0] if cell.startswith(tuple(_DELIMITERS)) else delimiter
    return "\n" in cell and cell.count(mark) >= max(width - 2, 2)


def _noting_joined(
    rows: Iterable[Row], delimiter: str, width: int, warnings: list[str]
) -> Iterator[Row]:
    for number, cells in rows:
        if any(_holds_a_row(cell, delimiter, width) for cell in cells):
            mend = "if the lines are rows, close or remove the quote"
            warnings.append(Doubt(f"row {number}: a quote joins several lines in one cell: {mend}"))
        yield number, cells


def _delimited(text: str, score: Score, warnings: list[str]) -> Sheet:
    start = text[:1_000_000]
    found = {mark: _best_header(_split(start, mark, False), score) for mark in _DELIMITERS}
    delimiter = max(found, key=lambda mark: found[mark][0])
    header = found[delimiter][1]
    width = len(header[1])
    with suppress(csv.Error):  # It comes again below, with its row.
        text = with_dittos_quoted(text, delimiter, width)
    header = _best_header(_split(text[:1_000_000], delimiter, False), score)[1]
    rows: Iterable[Row] = (row for row in _split(text, delimiter, True) if row[0] > header[0])
    if '"' in text:
        rows = _noting_joined(rows, delimiter, width, warnings)
    return Sheet(header, rows, Concealed(), delimiter)


def _workbook(
    data: bytes, name: str | None, score: Score, warnings: list[str], kind: TableKind
) -> Sheet:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > limits.UNPACKED_BYTES:
            raise StudyError(f"unpacks to over {limits.UNPACKED_BYTES >> 20} MB: save it as CSV")
        asks = (archive.read(name) for name in archive.namelist() if name == "xl/workbook.xml")
        is_stale = any(re.search(rb'fullCalcOnLoad="(1|true)"', each) for each in asks)
    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, rich_text=True)
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if name is not None and name not in sheets:
        raise StudyError(f"has no sheet {quoted(name)}: {suggestion(name, sheets)}")
    found = {
        title: _best_header(worksheet_rows(sheets[title], Concealed()), score)
        for title in ([name] if name else sheets)
    }
    tables = [title for title in found if found[title][0] >= kind.least_score]
    if len(tables) > 1:
        mend = f"choose one with {kind.choice}"
        raise StudyError(f"has {kind.name} on the sheets {quoted(tables)}: {mend}")
    title = max(found, key=lambda title: found[title][0])
    if name is None and sheets[title].sheet_state != "visible":
        warnings.append(
            f"sheet {quoted(title)}: hidden, but read as the one with the columns: "
            f"name the right one with {kind.choice}"
        )
    header, concealed = found[title][1], Concealed()
    rows = [row for row in worksheet_rows(sheets[title], concealed, is_stale) if row[0] > header[0]]
    return Sheet(header, unmerged(rows, concealed.merged), concealed)


@contextmanager
def naming_uncomputed(sheet: Sheet, warnings: list[str]) -> Iterator[None]:
    """Formulas without a saved value get a warning, and are named in any error."""
    cells = sheet.concealed.uncomputed
    if not cells:
        yield
        return
    listed = first_few(cells, _MOST_LISTED)
    doubt = (
        f"cell{'s' * (len(cells) > 1)} {listed}: a formula has no saved value, and is read as "
        "blank or 0: open the workbook in a spreadsheet program and save it, or type the value"
    )
    warnings.append(Doubt(doubt))
    try:
        yield
    except StudyError as error:
        raise StudyError(f"{doubt}. As it is, {error}") from None


def read_sheet(
    data: bytes, score: Score, warnings: list[str], name: str | None, encoding: str | None,
    kind: TableKind = _STEPS,
) -> Sheet:  # fmt: skip
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise StudyError("is an old or encrypted Excel file: save it as xlsx or CSV")
    if not data.startswith(b"PK\x03\x04"):
        text = re.sub(r"\Asep=.\n", "\n", decode(data, warnings, encoding))
        return _delimited(without_markdown(text), score, warnings)
    try:
        with python_warnings.catch_warnings(action="ignore"):
            return _workbook(data, name, score, warnings, kind)
    except StudyError:
        raise
    except Exception:  # A broken archive fails in many ways inside openpyxl.
        raise StudyError("is not a readable xlsx workbook: save it again, as xlsx or CSV") from None
