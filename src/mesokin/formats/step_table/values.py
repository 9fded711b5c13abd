"""The numbers in a step table's cells, as people type them."""

import re
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from mesokin import quantities
from mesokin.errors import StudyError, located, quoted
from mesokin.formats.step_table.cells import text_of
from mesokin.formats.step_table.constants import COLUMNS, PER_ENZYME
from mesokin.formats.step_table.headings import Column
from mesokin.formats.step_table.printed import printed_number, require_a_clear_power
from mesokin.formats.step_table.workbook import Superscripted
from mesokin.quantities import Dimension, Quantity, UnitUse

# 1,500 is 1.5 to some and 1500 to others, and so is 1.500 where commas are decimal marks.
_MAYBE_GROUPED = re.compile(r"[1-9][0-9]{0,2}([.,])[0-9]{3}(?![0-9.,eE])")
_GROUPED = re.compile(
    r"[1-9][0-9]{0,2}(?:([.,' \xa0\u202f’])[0-9]{3})(?:\1[0-9]{3})*(?:([.,])[0-9]+)?(?![0-9.,eE])"
)
# What may stand beside `enzyme_copies` and change nothing.
_COUNTED = re.compile(
    r"(?i)(?:'?s\b|molecules?|cop(?:y|ies)|counts?|numbers?|no\.|n\b|per|cell|[-#/1\s])*"
)


class Record(NamedTuple):
    """A row, with its cells by column."""

    number: int
    cells: dict[str, object]

    def text(self, column: str) -> str:
        return text_of(self.cells[column])


def _decimal_marks(cells: list[str]) -> set[str]:
    """The marks that some cell can only be using as a decimal mark."""
    marks = set()
    for cell in cells:
        if grouped := _GROUPED.match(cell):
            marks.add(grouped[2])
        elif found := re.match(r"[0-9]*([.,])[0-9]", cell):
            marks.add(found[1])
    return marks - {None}


class CellReader:
    """Reads the numeric cells of one table."""

    def __init__(self, texts: list[str], delimiter: str, units: UnitUse) -> None:
        """`texts` are all of them that are text, which together show the decimal mark."""
        self._marks = _decimal_marks([printed_number(text)[0] for text in texts])
        self._delimiter = delimiter
        self._units = units
        self.doubts: list[str] = []
        self.with_errors: dict[str, list[int]] = {}
        """By column, the rows whose cells are as `12 ± 3`."""

    def _plain(self, text: str) -> str:
        """A number in the form that a study file has."""
        cell, marks = printed_number(text)[0], self._marks
        if doubtful := _MAYBE_GROUPED.match(cell):
            mark = doubtful[1]
            pointed = mark == "." and "," not in marks and (self._delimiter != ";" or "." in marks)
            if not pointed and marks != {mark}:
                digits = doubtful[0].replace(mark, "")
                raise StudyError(
                    f"{quoted(cell)} could be {int(digits) / 1000:g} or {digits}: "
                    f"write {digits}, or {int(digits) / 1000:.4f}"
                )
        elif (grouped := _GROUPED.match(cell)) and grouped[1] != grouped[2]:
            cell = grouped[0].replace(grouped[1], "") + cell[grouped.end() :]
        return re.sub(r"^([+-]?[0-9]*),(?=[0-9])", r"\1.", cell)

    def _parse(self, text: str, dimension: Dimension) -> Quantity:
        require_a_clear_power(text)
        return quantities.parse(self._plain(text), dimension)

    def quantity(self, cell: object, dimension: Dimension, place: str) -> Quantity:
        if not isinstance(cell, str):
            return quantities.parse(text_of(cell), dimension)
        if quantities.is_quotient(self._plain(cell)):
            self.doubts.append(
                f"{place}: {quoted(cell.strip())} is read as a fraction: "
                "if it is two values, as for two isoforms, keep one"
            )
        if isinstance(cell, Superscripted):
            with suppress(StudyError):
                return self._parse(cell.raised, dimension)
            with suppress(StudyError):
                quantity = self._parse(cell.without, dimension)
                self.doubts.append(
                    f"{place}: {quoted(cell.raised)} is read as {quoted(cell.without)} with a "
                    "footnote mark: if it is a power, write the number out"
                )
                return quantity
        return self._parse(cell, dimension)

    def read(self, record: Record, name: str, column: Column) -> float:
        dimension = COLUMNS[name]
        assert dimension is not None
        place = f"row {record.number}, column {name}"
        with located(place):
            if not record.text(name):
                if name in PER_ENZYME:
                    return np.nan
                raise StudyError("is empty: fill it in")
            value, unit = self.quantity(record.cells[name], dimension, place)
            if printed_number(record.text(name))[1]:
                self.with_errors.setdefault(name, []).append(record.number)
            if dimension == Dimension.NONE or not value:
                return value * column.factor
            self._units.note(bool(unit or column.unit), f"the column {name}", dimension)
            if not column.unit:
                return value * column.factor
            if unit:
                return value
            return value * column.factor * quantities.unit_factor(column.unit, dimension)


def checked_count(column: Column, rows: list[Record], doubts: list[str]) -> Column:
    """The header of `enzyme_copies` has no unit whose check would catch an extra word or factor."""
    texts = [row.text("enzyme_copies") for row in rows]
    counts = [float(text) for text in texts if re.fullmatch(r"[0-9]+(\.[0-9]+)?", text)]
    least = min(counts, default=np.inf)
    if not _COUNTED.fullmatch(column.unit) or re.search(r"[0-9]{2}", column.unit):
        doubts.append(
            f"{quoted(column.unit)} is ignored, and 1 is read as {column.factor:g} in molecules: "
            "write a factor as (x1000), and a concentration as enzyme_total"
        )
    if column.factor == 1 and (grouped := next(filter(_MAYBE_GROUPED.fullmatch, texts), "")):
        doubts.append(
            f"{quoted(grouped)} is read with a decimal mark: if it is thousands, write "
            + re.sub(r"\D", "", grouped)
        )
    if 100 < column.factor < 110:
        doubts.append(f"its factor is read as {column.factor:g}: write a power of ten as 10^3")
    if column.factor < 1 and least * column.factor < 0.5:
        doubts.append(
            f"its factor {column.factor:g} would leave an enzyme no molecule, so the numbers are "
            f"taken as multiplied by it already: write (x{1 / column.factor:.0f}) to say so"
        )
        return column._replace(factor=1 / column.factor)
    return column
