"""Warnings about cells of a step table that are visible but unused, or hidden but used."""

import re
from collections.abc import Iterator, Mapping, Sequence

from mesokin import limits
from mesokin.errors import first_few, quoted
from mesokin.formats.step_table.cells import Sheet, text_of
from mesokin.formats.step_table.headings import Column, shown
from mesokin.formats.step_table.workbook import Row

_MOST_LISTED = 20
_SECOND = re.compile(r"(?i)\s*(k[_ ]?[mp][_ ,]?[2₂]|k[_ ]?ia|mechanism)(?![a-z])")
_MECHANISM = re.compile(r"(?i)\s*(k[_ ]?(i|eq|p)|n?_?hill|n_?h|(ir)?reversible)(?![a-z])")


def listed_rows(numbers: Sequence[int]) -> str:
    listed = first_few([*map(str, numbers)], _MOST_LISTED)
    return f"row{'s' * (len(numbers) > 1)} {listed}"


def _letters(position: int) -> str:
    """A column's name in a spreadsheet, such as AB."""
    return (_letters(position // 26 - 1) if position >= 26 else "") + chr(65 + position % 26)


def _cell(row: Row, position: int) -> str:
    return text_of(shown(row[1][position])) if position < len(row[1]) else ""


def _ignored_columns(header: Row, columns: Mapping[str, Column], rows: list[Row]) -> Iterator[str]:
    used = {column.position for column in columns.values()}
    width = min(max(len(cells) for _, cells in (header, *rows)), limits.TABLE_COLUMNS)
    titles = {p: _cell(header, p) for p in range(width) if p not in used}
    names = [
        quoted(title) if title else f"{_letters(position)} (no header)"
        for position, title in titles.items()
        if title or any(_cell(row, position) for row in rows)
    ]
    if any(map(text_of, header[1][limits.TABLE_COLUMNS :])):
        names.append(f"all from {_letters(limits.TABLE_COLUMNS)} on")
    if names:
        mend = (
            "a step runs backwards with k_cat_reverse and K_P, and is inhibited with inhibitor and "
            "K_i, so write any other mechanism as a model"
            if any(map(_MECHANISM.match, titles.values()))
            else "if one holds a constant, give it that key's name"
        )
        if "K_M2" not in columns and any(map(_SECOND.match, titles.values())):
            mend += ". A step with two substrates has `A + B` under substrate, and a K_M2"
        subject = "the column {} is" if len(names) == 1 else "the columns {} are"
        yield f"row {header[0]}: {subject.format(', '.join(names))} ignored: {mend}"


def concealed_rows(sheet: Sheet, rows: list[Row]) -> Iterator[str]:
    concealed = sheet.concealed
    for how, marked in (("hidden", concealed.rows), ("struck through", concealed.struck_rows)):
        if numbers := [number for number, _ in rows if number in marked]:
            yield (
                f"{listed_rows(numbers)}: {how}, but read all the same: to leave a row out, "
                "delete it or start it with #"
            )


def omissions(sheet: Sheet, columns: Mapping[str, Column], rows: list[Row]) -> Iterator[str]:
    """`rows` are those of the steps."""
    yield from _ignored_columns(sheet.header, columns, rows)
    yield from concealed_rows(sheet, rows)
    for name, column in columns.items():
        if any(column.position in span for span in sheet.concealed.columns):
            yield f"column {name}: hidden, but read all the same: to leave it out, delete it"
