"""Step tables: one row a step, as people save them."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mesokin.errors import StudyError, located, quoted, suggestion
from mesokin.study import limits, quantities
from mesokin.study.cells import Row, Sheet, read_sheet
from mesokin.study.keys import DIMENSIONS, PER_ENZYME, PER_STEP, PerStep, topology_of
from mesokin.study.quantities import Dimension, UnitUse

_COLUMNS = ("substrate", "enzyme", *PER_STEP, *PER_ENZYME)
_BY_SPELLING = {name.lower().replace("_", ""): name for name in _COLUMNS} | {"kon": "k1"}
_HEADING = re.compile(r"([^\[(]*)(?:\[(.*)\]|\((.*)\))?", re.S)
# 1,500 is 1.5 to some and 1500 to others, and so is 1.500 where commas are decimal marks.
_MAYBE_GROUPED = re.compile(r"[1-9][0-9]{0,2}([.,])[0-9]{3}(?![0-9.,eE])")
_GROUPED = re.compile(
    r"[1-9][0-9]{0,2}(?:([.,' \xa0\u202f’])[0-9]{3})(?:\1[0-9]{3})*(?:([.,])[0-9]+)?(?![0-9.,eE])"
)


class _Column(NamedTuple):
    position: int
    unit: str


def _uncapitalised(unit: str) -> str:
    """A header in capitals means seconds by S and millimolar by MM, not siemens and megamolar."""
    unit = re.sub(r"(?i)(?<![^\W\d])(s|sec|min|h)(?![^\W\d])", lambda time: time[0].lower(), unit)
    return re.sub(r"\b([MNPU\u039c])[Mm](?![^\W\d])", lambda molar: f"{molar[1].lower()}M", unit)


def _heading(cell: Any) -> tuple[str | None, str]:
    """The column that a header cell names, and its unit."""
    found = _HEADING.fullmatch(cell.strip()) if isinstance(cell, str) and len(cell) < 200 else None
    if not found:
        return None, ""
    spelling = found[1].lower().translate(str.maketrans("₁ₘ", "1m"))
    # k-1 is the unbinding constant, and must not lose its sign.
    name = (
        "k_off"
        if re.fullmatch(r"k_?[-−₋]1\s*", spelling)
        else _BY_SPELLING.get(re.sub(r"[\s_.-]", "", spelling))
    )
    return name, _uncapitalised((found[2] or found[3] or "").strip())


def _known(cells: Sequence[Any]) -> int:
    return sum(_heading(cell)[0] is not None for cell in cells[: limits.TABLE_COLUMNS])


def _columns(header: Row) -> dict[str, _Column]:
    columns: dict[str, _Column] = {}
    for index, cell in enumerate(header[1][: limits.TABLE_COLUMNS]):
        name, unit = _heading(cell)
        if name in columns:
            raise StudyError(f"row {header[0]}: two columns are called {name}: keep one")
        if name:
            columns[name] = _Column(index, unit)
    for name in _COLUMNS[:2]:
        if name not in columns:
            others = [str(cell) for cell in header[1] if cell and not _heading(cell)[0]]
            mend = (
                f"rename one ({suggestion(name, others)})"
                if columns and others
                else "add it to the header row"
            )
            raise StudyError(f"has no column {name!r}: {mend}")
    return columns


def _text(cell: Any) -> str:
    whole = isinstance(cell, float) and cell.is_integer()
    return "" if cell is None else str(int(cell) if whole else cell).strip()


def _body(sheet: Sheet, columns: dict[str, _Column]) -> list[tuple[int, dict[str, Any]]]:
    rows: list[tuple[int, dict[str, Any]]] = []
    named = max(index for index, cell in enumerate(sheet.header[1]) if _text(cell)) + 1
    for number, cells in sheet.rows:
        row = {name: cells[i] if i < len(cells) else None for name, (i, _) in columns.items()}
        if not any(map(_text, row.values())) or cells == sheet.header[1]:
            continue
        if _text(cells[0]).startswith("#") and not any(map(_text, cells[1:])):
            continue
        if sheet.delimiter and any(map(_text, cells[named:])):
            raise StudyError(
                f"row {number}: has more cells than the header: put quotes around any cell "
                f"that holds {sheet.delimiter!r}, or name the extra column"
            )
        rows.append((number, row))
        if len(rows) > limits.STEPS:
            raise StudyError(f"has over {limits.STEPS:,} steps: shorten it")
    if not rows:
        raise StudyError("has no rows under its header: add one for each step")
    return rows


def _take_units_row(rows: list[tuple[int, dict[str, Any]]], columns: dict[str, _Column]) -> None:
    """Units may stand in a row of their own, under the header."""
    cells = {name: _text(cell) for name, cell in rows[0][1].items()}
    is_unit = (re.match(r"$|[^\d.]|1\s*/\s*\D", text) for text in cells.values())
    if len(rows) > 1 and not cells["substrate"] and not cells["enzyme"] and all(is_unit):
        del rows[0]
        for name, text in cells.items():
            if unit := _heading(f"_ {text}" if text.startswith(("[", "(")) else f"_ [{text}]")[1]:
                columns[name] = columns[name]._replace(unit=unit)


def _decimal_marks(cells: list[str]) -> set[str]:
    """The marks that some cell can only be using as a decimal mark."""
    marks = set()
    for cell in cells:
        if grouped := _GROUPED.match(cell):
            marks.add(grouped[2])
        elif found := re.match(r"[0-9]*([.,])[0-9]", cell):
            marks.add(found[1])
    return marks - {None}


def _plain(cell: str, marks: set[str], delimiter: str) -> str:
    """A number in the form that a study file has."""
    if doubtful := _MAYBE_GROUPED.match(cell):
        mark = doubtful[1]
        pointed = mark == "." and "," not in marks and (delimiter != ";" or "." in marks)
        if not pointed and marks != {mark}:
            digits = doubtful[0].replace(mark, "")
            raise StudyError(
                f"{quoted(cell)} could be {int(digits) / 1000:g} or {digits}: "
                f"write {digits}, or {doubtful[0]}0"
            )
    elif (grouped := _GROUPED.match(cell)) and grouped[1] != grouped[2]:
        cell = grouped[0].replace(grouped[1], "") + cell[grouped.end() :]
    return re.sub(r"^([+-]?[0-9]*),(?=[0-9])", r"\1.", cell)


def _amounts(
    name: str, enzymes: list[str], values: list[float], numbers: list[int]
) -> dict[str, float]:
    """An enzyme's amount may stand on just one of its rows."""
    first: dict[str, tuple[float, int]] = {}
    for enzyme, value, number in zip(enzymes, values, numbers, strict=True):
        if np.isnan(value):
            continue
        known, row = first.setdefault(enzyme, (value, number))
        if abs(value - known) > 1e-9 * known:
            raise StudyError(
                f"row {number}, column {name}: enzyme {quoted(enzyme)} has another amount in "
                f"row {row}: give its total once, or the same on each of its rows"
            )
    for enzyme, number in zip(enzymes, numbers, strict=True):
        if enzyme not in first:
            raise StudyError(
                f"row {number}, column {name}: is empty: give {quoted(enzyme)} an amount"
            )
    return {enzyme: value for enzyme, (value, _) in first.items()}


def _check_spellings(enzymes: dict[str, int]) -> None:
    """A slip in a name would turn one shared enzyme into two, and change every result."""
    first: dict[str, str] = {}
    for name, number in enzymes.items():
        folded = "".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip(".")
        if (other := first.setdefault(folded, name)) != name:
            raise StudyError(
                f"row {number}, column enzyme: {quoted(name)} is almost {quoted(other)} of row "
                f"{enzymes[other]}: spell one enzyme alike in all its rows, or two more differently"
            )


def _names(name: str, rows: list[tuple[int, dict[str, Any]]]) -> list[str]:
    seen: dict[str, int] = {}
    for number, row in rows:
        text = _text(row[name])
        if not text:
            raise StudyError(f"row {number}, column {name}: is empty: name it, or delete the row")
        if seen.setdefault(text, number) != number and name == "substrate":
            raise StudyError(
                f"row {number}, column substrate: {quoted(text)} is in row {seen[text]} too: "
                "each row is the next step of one line, so give each its own substrate"
            )
    if name == "enzyme":
        _check_spellings(seen)
    return [_text(row[name]) for _, row in rows]


def read_steps(
    data: bytes, units: UnitUse, warnings: list[str], sheet_name: str | None, encoding: str | None
) -> dict[str, Any]:
    """The network keys that a table stands for, and its `substrates` and their `rows`."""
    sheet = read_sheet(data, _known, warnings, sheet_name, encoding)
    columns = _columns(sheet.header)
    rows = _body(sheet, columns)
    _take_units_row(rows, columns)
    numbers, enzymes = [number for number, _ in rows], _names("enzyme", rows)
    keys = {
        "substrates": _names("substrate", rows),
        "rows": numbers,
        "topology": topology_of(enzymes),
    }
    filled = [
        name for name in columns if name in DIMENSIONS and any(_text(row[name]) for _, row in rows)
    ]
    marks = _decimal_marks(
        [row[n].strip() for _, row in rows for n in filled if isinstance(row[n], str)]
    )

    def read(cell: Any, name: str) -> float:
        text, dimension, unit = _text(cell), DIMENSIONS[name], columns[name].unit
        if not text and name in PER_ENZYME:
            return np.nan
        if not text:
            raise StudyError("is empty: fill it in")
        quantity = quantities.parse(
            _plain(text, marks, sheet.delimiter) if isinstance(cell, str) else text, dimension
        )
        if dimension == Dimension.NONE or not quantity.value:
            return quantity.value
        units.note(quantity.has_unit or bool(unit), f"the column {name}", dimension)
        by_header = unit and not quantity.has_unit
        return quantity.value * (quantities.unit_factor(unit, dimension) if by_header else 1)

    for name in filled:
        if columns[name].unit and DIMENSIONS[name] != Dimension.NONE:
            with located(f"row {sheet.header[0]}, column {name}"):
                quantities.unit_factor(columns[name].unit, DIMENSIONS[name])
        values = []
        for number, row in rows:
            with located(f"row {number}, column {name}"):
                values.append(read(row[name], name))
        listed = name in PER_STEP
        keys[name] = (
            PerStep("list", np.array(values))
            if listed
            else _amounts(name, enzymes, values, numbers)
        )
    return keys
