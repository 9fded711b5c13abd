"""Tables as CSV, for spreadsheets. pandas takes ten times as long to write the same cells."""

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mesokin.store.files import FORMAT_VERSION

_FORMULA_START = r"^(\s*[=+\-@]|[\t\r])"
_END = "\r\n"


def _quoted(cells: pa.Array) -> pa.Array:
    doubled = pc.binary_join_element_wise('"', pc.replace_substring(cells, '"', '""'), '"', "")
    return pc.if_else(pc.match_substring_regex(cells, '[,"\r\n]'), doubled, cells)


def _cells(column: pd.Series) -> pa.Array:
    values = pa.array(column, from_pandas=True)
    values = values.combine_chunks() if isinstance(values, pa.ChunkedArray) else values
    if pa.types.is_boolean(values.type):
        return pc.if_else(values, "True", "False")
    cells = values.cast(pa.string())
    if pa.types.is_floating(values.type):
        # Else a reader would take a column of whole floats for integers.
        is_bare = pc.utf8_is_decimal(pc.utf8_ltrim(cells, "-"))
        return pc.if_else(is_bare, pc.binary_join_element_wise(cells, ".0", ""), cells)
    if pa.types.is_integer(values.type):
        return cells
    # Text that a spreadsheet would run as a formula gets the apostrophe that keeps it text.
    coded = cells.dictionary_encode()
    guarded = pc.replace_substring_regex(coded.dictionary, _FORMULA_START, r"'\1")
    return _quoted(guarded).take(coded.indices)


def csv_bytes(table: pd.DataFrame, has_header: bool = True) -> bytes:
    table = table.assign(format_version=FORMAT_VERSION)
    header = ",".join(_quoted(pa.array(list(table.columns))).to_pylist()) + _END
    *columns, last = (_cells(column) for _, column in table.items())
    columns.append(pc.binary_join_element_wise(last, _END, ""))
    lines = pc.binary_join_element_wise(*columns, ",", null_handling="replace")
    return b"".join([header.encode() * has_header, *lines.cast(pa.binary()).to_pylist()])
