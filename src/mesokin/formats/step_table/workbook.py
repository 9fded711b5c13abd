"""The rows of an xlsx worksheet, with what its formatting says about them."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any

from mesokin import limits
from mesokin.errors import StudyError

_RAISED = str.maketrans("0123456789+-−–", "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻⁻⁻")

Row = tuple[int, Sequence[Any]]
"""A row's number as a spreadsheet shows it, and its cells."""


class Superscripted(str):
    """Text of which a part is set as a superscript. As a string it is flat: 103 for 10³."""

    raised: str
    """With the superscripts kept: 10³."""
    without: str
    """With the superscripts left out: 10."""


@dataclass
class Concealed:
    """What a worksheet's formatting hides: hidden or merged cells, and the like."""

    rows: set[int] = field(default_factory=set)
    struck_rows: set[int] = field(default_factory=set)
    columns: list[range] = field(default_factory=list)
    """Counted from 0."""
    merged: list[tuple[int, range]] = field(default_factory=list)
    """A column, and the rows over which one of its cells is merged."""
    uncomputed: list[str] = field(default_factory=list)
    """The names of cells whose formulas have no saved value, such as F2."""


def _raised(text: str) -> str:
    digits = text.translate(_RAISED)
    return digits if not any(c.isascii() for c in digits.strip()) else f"^{text}"


def _is_superscript(run: Any) -> bool:
    return not isinstance(run, str) and run.font.vertAlign == "superscript"


def _flat(value: Any) -> Any:
    """openpyxl gives formatted text as a sequence of runs."""
    if not isinstance(value, list | tuple):
        return value
    runs = [(up, "".join(map(str, group))) for up, group in groupby(value, _is_superscript)]
    flat = "".join(text for _, text in runs)
    if not any(up and text.strip() for up, text in runs):
        return flat
    marked = Superscripted(flat)
    marked.raised = "".join(_raised(text) if up else text for up, text in runs)
    marked.without = "".join(text for up, text in runs if not up)
    return marked


def _is_hidden(attributes: dict[str, str], size: str) -> bool:
    return attributes.get("hidden") in ("1", "true") or attributes.get(size) in ("0", "0.0")


def _is_uncomputed(element: Any, value: Any, is_stale: bool) -> bool:
    """A formula may well give empty text, which is saved as such."""
    if element.find("{*}f") is None:
        return False
    is_text = element.get("t") == "str" and element.find("{*}v") is not None
    return (value is None and not is_text) or (is_stale and value == 0)


def worksheet_rows(worksheet: Any, concealed: Concealed, is_stale: bool = False) -> Iterator[Row]:
    """Fills in `concealed` as it goes. A workbook `is_stale` if it asks to be computed on opening:
    a library wrote it, and may have saved 0 for every formula.

    A streamed worksheet's own rows drop what is hidden or raised, so this drives its parser.
    """
    from openpyxl.utils import get_column_letter
    from openpyxl.worksheet._reader import WorkSheetParser

    class Parser(WorkSheetParser):  # type: ignore[misc]
        def parse_cell(self, element: Any) -> Any:
            cell = super().parse_cell(element)
            if cell["value"] in (None, 0) and _is_uncomputed(element, cell["value"], is_stale):
                concealed.uncomputed.append(f"{get_column_letter(cell['column'])}{cell['row']}")
            return cell

    book = worksheet.parent
    fonts = {index for index, font in enumerate(book._fonts) if font.strike}
    struck = {index for index, style in enumerate(book._cell_styles) if style.fontId in fonts}
    with worksheet._get_source() as source:
        parser = Parser(
            source,
            worksheet._shared_strings,
            data_only=True,
            epoch=book.epoch,
            date_formats=book._date_formats,
            timedelta_formats=book._timedelta_formats,
            rich_text=True,
        )
        for number, cells in parser.parse():
            if number > 2 * limits.STEPS:
                raise StudyError(f"has over {limits.STEPS:,} rows: shorten it")
            if _is_hidden(parser.row_dimensions.pop(str(number), {}), "ht"):
                concealed.rows.add(number)
            filled = [cell for cell in cells if cell["value"] is not None]
            if any(cell["style_id"] in struck for cell in filled):
                concealed.struck_rows.add(number)
            values = {cell["column"]: _flat(cell["value"]) for cell in filled}
            if width := min(max(values, default=0), limits.TABLE_COLUMNS):
                yield number, [values.get(column + 1) for column in range(width)]
    concealed.columns = [
        range(int(column["min"]) - 1, int(column.get("max", column["min"])))
        for column in parser.column_dimensions.values()
        if _is_hidden(column, "width")
    ]
    concealed.merged = [
        (cells.min_col - 1, range(cells.min_row, cells.max_row + 1))
        for cells in (parser.merged_cells.mergeCell if parser.merged_cells else ())
        if cells.min_col == cells.max_col
    ]


def unmerged(rows: list[Row], merged: list[tuple[int, range]]) -> list[Row]:
    """The rows, with a merged cell's value repeated in each row that it spans."""
    numbers, cells = [number for number, _ in rows], [list(row) for _, row in rows]
    for column, span in merged:
        first, stop = bisect_left(numbers, span.start), bisect_left(numbers, span.stop)
        if first < stop and numbers[first] == span.start and column < len(cells[first]):
            for row in cells[first + 1 : stop]:
                row += [None] * (column + 1 - len(row))
                row[column] = cells[first][column]
    return list(zip(numbers, cells, strict=True))
