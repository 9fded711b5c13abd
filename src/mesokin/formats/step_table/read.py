"""Step tables: one row a step, as people save them."""

import re
from collections.abc import Collection, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mesokin import limits, quantities
from mesokin.errors import StudyError, located, quoted
from mesokin.formats.doubts import Doubt
from mesokin.formats.step_table.cells import Sheet, naming_uncomputed, read_sheet, text_of
from mesokin.formats.step_table.constants import (
    CONSTANTS,
    MECHANISMS,
    OF_TWO_SUBSTRATES,
    PER_ENZYME,
    PER_STEP,
)
from mesokin.formats.step_table.dittos import DITTO
from mesokin.formats.step_table.headings import (
    Column,
    is_lacking,
    known,
    read_header,
    shown,
    split_factor,
)
from mesokin.formats.step_table.mechanisms import (
    Mechanisms,
    Sides,
    folded,
    in_order,
    line_order,
    read_mechanisms,
)
from mesokin.formats.step_table.omissions import listed_rows, omissions
from mesokin.formats.step_table.sums import has_two_substrates
from mesokin.formats.step_table.values import CellReader, Record, checked_count
from mesokin.formats.step_table.workbook import Row
from mesokin.network import Floats
from mesokin.quantities import Dimension, UnitUse

# What a spreadsheet shows for a formula that failed.
_FAILED = re.compile(r"#(N/A|[A-Z/0]+[!?])")
# An empty cell, a word, `1/s` or a power of ten.
_UNIT_START = re.compile(r"$|[^\d.]|1\s*/\s*\D|10(\^|[⁻¹²³⁴-⁹])")
# Not the charge of NAD+, nor the comma of fructose 1,6-bisphosphate.
_SEVERAL = re.compile(r"\S\s+(?:\+|&|and\s)\s*\S|[\w)+]\+\w|\w\+?[,;]\s+[^\W\d]|[-=]>|[→⇌↔]")
_UNNAMED = re.compile(r"(?i)[-–—?]+|n/?a|n\.?d\.?|none|unknown")
_MARKED = re.compile(r"\s*(?:[*†‡§ᵃᵇᶜᵈ¹²³]+|\^\w|\[\d+\])$")


class StepTable(NamedTuple):
    """Values that have units are in uM and s."""

    rows: list[int]
    """Each step's row, as a spreadsheet numbers it."""
    substrates: list[str]
    """Without repeats."""
    enzymes: list[str]
    """One a step."""
    per_step: dict[str, Floats]
    """By column."""
    per_enzyme: dict[str, dict[str, float]]
    """By column and enzyme."""
    mechanisms: Mechanisms | None
    """None for a plain line of steps."""
    products: list[str]
    """One a step, as written. Empty without that column."""
    sides: list[Sides]
    """One a step. Empty without any of the optional columns."""


def _record(row: Row, columns: dict[str, Column]) -> Record:
    number, cells = row
    by_column = {
        name: cells[column.position] if column.position < len(cells) else None
        for name, column in columns.items()
    }
    return Record(number, by_column)


def _is_step(record: Record) -> bool:
    """Whether a row has both names and a number, as a remark does not."""
    if not (record.text("substrate") and record.text("enzyme")):
        return False
    constants = [record.text(name) for name in record.cells if name in CONSTANTS]
    return not constants or any(re.match(r"[.0-9]", text) for text in constants)


def _body(sheet: Sheet, columns: dict[str, Column]) -> tuple[list[Row], list[Row]]:
    """The rows that count, and the steps that are commented out."""
    rows: list[Row] = []
    comments: list[Row] = []
    titled = [index for index, cell in enumerate(sheet.header[1]) if text_of(cell)]
    for row in sheet.rows:
        _, cells = row
        record = _record(row, columns)
        essential = (cell for name, cell in record.cells.items() if name not in MECHANISMS)
        if not any(map(text_of, essential)) or cells == sheet.header[1]:
            continue
        starts = map(text_of, cells[: titled[0] + 1])
        if any(text.startswith("#") and not _FAILED.fullmatch(text) for text in starts):
            if _is_step(record):
                comments.append(row)
        else:
            rows.append(row)
        if len(rows) + len(comments) > limits.STEPS:
            raise StudyError(f"has over {limits.STEPS:,} steps: shorten it")
    if comments and not any(_is_step(_record(row, columns)) for row in rows):
        # The steps are numbered #1, #2, ...
        rows, comments = sorted(rows + comments, key=lambda row: row[0]), []
    if not rows:
        raise StudyError("has no rows under its header: add one for each step")
    for number, cells in rows if sheet.delimiter else ():
        if any(map(text_of, cells[titled[-1] + 1 :])):
            raise StudyError(
                f"row {number}: has more cells than the header: put quotes around any cell "
                f"that holds {sheet.delimiter!r}, or name the extra column"
            )
    return rows, comments


def _take_units_row(rows: list[Row], columns: dict[str, Column], warnings: list[str]) -> None:
    """Units may stand in a row of their own, under the header."""
    number, record = _record(rows[0], columns)
    cells = {name: text_of(shown(cell)) for name, cell in record.items()}
    is_unit = map(_UNIT_START.match, cells.values())
    if len(rows) == 1 or cells["substrate"] or cells["enzyme"] or not all(is_unit):
        return
    del rows[0]
    for name, text in cells.items():
        old, text = columns[name], text.strip("-–—") and text
        bare = not text.startswith(("[", "("))
        bracketed = re.fullmatch(r"\[.*\]|\(.*\)", text, re.S)
        if not bare and not bracketed:
            warnings.append(
                f"row {number}, column {name}: {quoted(text)} is ignored: write the unit alone"
            )
            continue
        unit, factor = split_factor(text if bare else text[1:-1])
        new = Column(old.position, unit or old.unit, old.factor if factor == 1 else factor)
        columns[name] = new
        if old.unit not in ("", new.unit) or old.factor not in (1, new.factor):
            warnings.append(
                f"row {number}, column {name}: {quoted(text)} replaces what the header says: "
                "keep one of the two"
            )


def _with_commented_amounts(name: str, rows: list[Record], comments: list[Record]) -> list[Record]:
    """An enzyme keeps its amount when the one row that gives it is commented out."""
    lacking = {row.text("enzyme") for row in rows}
    lacking -= {row.text("enzyme") for row in rows if row.text(name)}
    return rows + [row for row in comments if row.text("enzyme") in lacking]


def _amounts(name: str, records: list[Record], values: list[float]) -> dict[str, float]:
    """An enzyme's amount may stand on just one of its rows."""
    first: dict[str, tuple[float, int]] = {}
    for record, value in zip(records, values, strict=True):
        if np.isnan(value):
            continue
        enzyme, number = record.text("enzyme"), record.number
        amount, row = first.setdefault(enzyme, (value, number))
        if abs(value - amount) > 1e-9 * amount:
            raise StudyError(
                f"row {number}, column {name}: enzyme {quoted(enzyme)} has another amount in "
                f"row {row}: give its total once, or the same on each of its rows"
            )
    for record in records:
        if (enzyme := record.text("enzyme")) not in first:
            raise StudyError(
                f"row {record.number}, column {name}: is empty: give {quoted(enzyme)} an amount"
            )
    return {enzyme: value for enzyme, (value, _) in first.items()}


def _check_spellings(enzymes: dict[str, int]) -> None:
    """A slip in a name would turn one shared enzyme into two, and change every result."""
    first: dict[str, str] = {}
    for name, number in enzymes.items():
        if (other := first.setdefault(folded(name), name)) != name:
            raise StudyError(
                f"row {number}, column enzyme: {quoted(name)} is almost {quoted(other)} of row "
                f"{enzymes[other]}: spell one enzyme alike in all its rows, or two more differently"
            )


def _names(name: str, rows: list[Record]) -> list[str]:
    seen: dict[str, int] = {}
    for number, row in rows:
        text = text_of(row[name])
        if not text:
            raise StudyError(f"row {number}, column {name}: is empty: name it, or delete the row")
        if seen.setdefault(text, number) != number and name == "substrate" and "product" not in row:
            raise StudyError(
                f"row {number}, column substrate: {quoted(text)} is in row {seen[text]} too: "
                "give each row its own substrate, or for a branch add the column product"
            )
    if name == "enzyme":
        _check_spellings(seen)
    return [row.text(name) for row in rows]


def _repeats_above(row: Record, name: str) -> bool:
    text = row.text(name)
    if name == "enzyme":
        # A cell that was merged over an enzyme's rows leaves blanks when it is saved as text.
        return bool(row.text("substrate") and (not text or DITTO.fullmatch(text)))
    return bool(DITTO.fullmatch(text)) and (name != "substrate" or "product" in row.cells)


def _continue_cells(rows: list[Record], comments: list[Record], warnings: list[str]) -> None:
    """Fill ditto marks from the cell above, which may be blank or commented out."""
    continued: dict[tuple[str, str], list[int]] = {}
    steps = {row.number for row in rows}
    for above, row in pairwise(sorted(rows + comments, key=lambda row: row.number)):
        for name, cell in row.cells.items():
            is_mark = name == "enzyme" or isinstance(cell, str)
            if not (is_mark and _repeats_above(row, name)):
                continue
            text = above.text(name).lstrip("# ")
            if text or (above.number in steps and row.text(name)):
                mark = quoted(row.text(name)) if row.text(name) else "empty"
                row.cells[name] = above.cells[name] if text == above.text(name) else text
                continued.setdefault((name, mark), []).append(row.number)
    warnings += [
        f"{listed_rows(numbers)}, column {name}: {mark}, and read as the {name} above: "
        "if it is another, name it"
        for (name, mark), numbers in continued.items()
    ]


def _doubt_substrates(rows: list[Record]) -> Iterator[str]:
    for row in rows:
        if _SEVERAL.search(name := row.text("substrate")) and not has_two_substrates(row):
            yield Doubt(
                f"row {row.number}, column substrate: {quoted(name)} is read as the name of one "
                "species. For two substrates, write `A + B` and give the row a K_M2, the second's "
                "K_M. For more, write the steps under `reactions`"
            )


def _doubt_enzymes(rows: list[Record]) -> Iterator[str]:
    """Warn of names that leave it unclear whether two rows share an enzyme."""
    by_name: dict[str, list[int]] = {}
    for row in rows:
        by_name.setdefault(row.text("enzyme"), []).append(row.number)
    for name, numbers in by_name.items():
        place = f"{listed_rows(numbers)}, column enzyme: {quoted(name)}"
        if _UNNAMED.fullmatch(name) and len(numbers) > 1:
            yield f"{place} is read as one enzyme that these steps share: if not, name each"
        elif (bare := _MARKED.sub("", name)) != name and bare in by_name:
            yield f"{place} is read as another enzyme than {quoted(bare)}: if not, delete its mark"


def _with_mechanisms(table: StepTable, mechanisms: Mechanisms) -> StepTable:
    """Rows that make one line are put in its order, so that the paper's formula applies."""
    if order := line_order(mechanisms):
        mechanisms = in_order(mechanisms, order)
        table = table._replace(
            rows=[table.rows[step] for step in order],
            substrates=[table.substrates[step] for step in order],
            enzymes=[table.enzymes[step] for step in order],
            products=[table.products[step] for step in order if table.products],
            sides=[table.sides[step] for step in order],
            per_step={name: values[order] for name, values in table.per_step.items()},
        )
    return table._replace(mechanisms=None if mechanisms.is_plain_line else mechanisms)


def _needs_no_k1(row: Record) -> bool:
    return not row.text("k1") and "k_cat_reverse" in row.cells and bool(row.text("k_cat_reverse"))


def _filled(
    columns: Collection[str], rows: list[Record], comments: list[Record], given: Collection[str]
) -> list[str]:
    """The constants that the table gives. An amount that nothing else gives may be in a comment."""

    def has_values(name: str, records: list[Record]) -> bool:
        return name in columns and any(record.text(name) for record in records)

    filled = [name for name in columns if name in CONSTANTS and has_values(name, rows)]
    if not PER_ENZYME.keys() & {*filled, *given}:
        filled += [name for name in PER_ENZYME if has_values(name, comments)]
    return filled


def read_steps(
    data: bytes,
    units: UnitUse,
    warnings: list[str],
    given: Collection[str],
    sheet_name: str | None,
    encoding: str | None,
    kept: Collection[str] = (),
) -> StepTable:
    """Read a step table from a file's bytes, and add what is doubtful in it to `warnings`.

    `units` notes which values have units, and `given` are the keys that the study sets itself.
    `sheet_name` and `encoding` are found from the file if they are None. A product or an inhibitor
    whose name is among `kept` is a substrate too.
    """
    sheet = read_sheet(data, known, warnings, sheet_name, encoding)
    with naming_uncomputed(sheet, warnings):
        return _steps(sheet, units, warnings, given, kept)


def _steps(
    sheet: Sheet, units: UnitUse, warnings: list[str], given: Collection[str], kept: Collection[str]
) -> StepTable:
    columns = read_header(sheet.header, given, warnings)
    body, commented = _body(sheet, columns)
    _take_units_row(body, columns, warnings)
    rows = [_record(row, columns) for row in body]
    comments = [_record(row, columns) for row in commented]
    continued: list[str] = []
    _continue_cells(rows, comments, continued)
    has_sums = "K_M2" in columns and any(map(has_two_substrates, rows))
    for name in () if has_sums else columns.keys() & OF_TWO_SUBSTRATES.keys():
        del columns[name]
        for row in rows:
            del row.cells[name]
    warnings += omissions(sheet, columns, body)
    if comments:
        warnings.append(
            f"{listed_rows([row.number for row in comments])}: left out as a comment: "
            "to make a step of such a row, remove its #"
        )
    warnings += continued
    warnings += _doubt_substrates(rows)
    warnings += _doubt_enzymes(rows)
    enzymes = _names("enzyme", rows)
    substrates = list(dict.fromkeys(_names("substrate", rows)))
    products = [row.text("product") for row in rows if "product" in columns]
    numbered = [row.number for row in rows]
    table = StepTable(numbered, substrates, enzymes, {}, {}, None, products, [])

    filled = _filled(columns, rows, comments, given)
    present = {*filled, *(key.partition("[")[0] for key in given)}
    for name in columns if sheet.concealed.uncomputed else ():
        if is_lacking(name, present):
            raise StudyError(f"column {name}: is empty: fill it in")
    numeric = [*filled, *(name for name in columns if has_sums and MECHANISMS.get(name))]
    cells = (row.cells[name] for row in rows for name in numeric)
    texts = [cell.strip() for cell in cells if isinstance(cell, str)]
    numbers = CellReader(texts, sheet.delimiter, units)
    for name in filled:
        column = columns[name]
        place = f"row {sheet.header[0]}, column {name}"
        records = rows if name in PER_STEP else _with_commented_amounts(name, rows, comments)
        if CONSTANTS[name] == Dimension.NONE:
            doubts: list[str] = []
            column = checked_count(column, records, doubts)
            warnings += [f"{place}: {doubt}" for doubt in doubts]
        elif column.unit:
            with located(place):
                quantities.unit_factor(column.unit, CONSTANTS[name])
        values = [
            np.nan if name == "k1" and _needs_no_k1(record) else numbers.read(record, name, column)
            for record in records
        ]
        if name in PER_STEP:
            table.per_step[name] = np.array(values)
        else:
            table.per_enzyme[name] = amounts = _amounts(name, records, values)
            warnings += [
                f"column {name}: enzyme {quoted(enzyme)} has 0, and so is knocked out"
                for enzyme, amount in amounts.items()
                if not amount
            ]
    if columns.keys() & MECHANISMS.keys():
        mechanisms, substrates, sides = read_mechanisms(
            rows, lambda row, name: numbers.read(row, name, columns[name]), kept, warnings
        )
        table = _with_mechanisms(table._replace(substrates=substrates, sides=sides), mechanisms)
    warnings += numbers.doubts
    warnings += [
        f"{listed_rows(numbered)}, column {name}: the error after ± is not used: "
        "to see what it changes, sweep that constant"
        for name, numbered in numbers.with_errors.items()
    ]
    return table
