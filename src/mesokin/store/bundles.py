"""The files of runs/: one a job, with a row for each thing that the job made.

A format-1 folder has a file for each run instead. Such a file is read where it lies.
"""

import json
import math
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import lru_cache
from itertools import accumulate, groupby
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from mesokin.store import parquet
from mesokin.store.files import DamagedFileError, set_aside

RUN, THEORY, RESULT = "run", "theory", "result"
"""With the extras, the kinds of row."""
WHOLE_FILE = -1

_SCHEMA = pa.schema(
    {
        "run": pa.string(),
        "shard": pa.int64(),
        "kind": pa.string(),
        "generation": pa.int64(),
        "events": pa.int64(),
        "serves": pa.string(),
        "header": pa.large_string(),
        "arrays": pa.large_binary(),
    }
)
_GROUP_ROWS, _GROUP_BYTES = 512, 2**22
_OPTIONS = {"use_dictionary": ["kind", "serves"], "write_statistics": ["run", "kind"]}

Arrays = Mapping[str, NDArray[Any]]


class Place(NamedTuple):
    file: str
    """Its name in runs/."""
    row: int


class Label(NamedTuple):
    """What planning reads of a row."""

    run: str
    shard: int
    kind: str
    generation: int
    """0, or when a forced run began again. A later one goes before all that is earlier."""
    events: int
    """Of the run that it is, or follows."""
    serves: str
    """In JSON, what it was made for."""


class Row(NamedTuple):
    label: Label
    header: str
    arrays: bytes


def pack_row(label: Label, header: Mapping[str, object], arrays: Arrays) -> Row:
    shapes = {name: [values.dtype.str, *values.shape] for name, values in arrays.items()}
    data = b"".join(values.tobytes() for values in arrays.values())
    return Row(label, json.dumps({**header, "shapes": shapes}, separators=(",", ":")), data)


def _unpack(text: str, data: bytes) -> tuple[Arrays, Any]:
    header, arrays, start = json.loads(text), {}, 0
    for name, (kind, *shape) in header["shapes"].items():
        arrays[name] = np.frombuffer(data, kind, math.prod(shape), start).reshape(shape)
        start += arrays[name].nbytes
    return arrays, header


def _array(values: Sequence[Any], kind: pa.DataType) -> pa.Array:
    """`pyarrow.array` would import pandas, which a simulation has no other use for."""
    if kind == pa.int64():
        buffers = [np.array(values, np.int64)]
    else:
        cells = [value.encode() if isinstance(value, str) else value for value in values]
        ends = np.cumsum([0, *map(len, cells)], dtype=np.int32 if kind == pa.string() else np.int64)
        buffers = [ends, np.frombuffer(b"".join(cells), np.uint8)]
    return pa.Array.from_buffers(kind, len(values), [None, *map(pa.py_buffer, buffers)])


def _groups(rows: Sequence[Row]) -> Iterator[pa.Table]:
    """Each of one kind, so that a table is made without reading any run's state."""

    def table(group: list[Row]) -> pa.Table:
        columns = zip(*((*row.label, row.header, row.arrays) for row in group), strict=True)
        return pa.Table.from_arrays([*map(_array, columns, _SCHEMA.types)], schema=_SCHEMA)

    def kind(row: Row) -> str:
        return row.label.kind

    for _, same in groupby(sorted(rows, key=kind), kind):
        group: list[Row] = []
        size = 0
        for row in same:
            if group and (len(group) == _GROUP_ROWS or size > _GROUP_BYTES):
                yield table(group)
                group, size = [], 0
            group.append(row)
            size += len(row.header) + len(row.arrays)
        yield table(group)


def write_bundle(path: Path, rows: Sequence[Row], seed: int) -> None:
    parquet.write_tables(path, _SCHEMA, _groups(rows), {"seed": seed}, **_OPTIONS)


@contextmanager
def _opened(path: Path) -> Iterator[pq.ParquetFile]:
    with parquet.opened(path) as file:
        # No checksum covers the footer.
        rows = sum(file.metadata.row_group(n).num_rows for n in range(file.num_row_groups))
        if file.schema_arrow.names != _SCHEMA.names or rows != file.metadata.num_rows:
            raise DamagedFileError(path)
        yield file


def _row_groups(path: Path, columns: Sequence[str] | None = None) -> Iterator[pa.Table]:
    with _opened(path) as file:
        types = pa.schema(map(_SCHEMA.field, columns or _SCHEMA.names))
        for group in range(file.num_row_groups):
            yield file.read_row_group(group, columns, use_threads=False).cast(types)


def join_bundles(path: Path, parts: Iterable[Path], seed: int) -> None:
    groups = (group for part in parts for group in _row_groups(part))
    parquet.write_tables(path, _SCHEMA, groups, {"seed": seed}, **_OPTIONS)


def read_labels(path: Path, reads_all: bool) -> list[Label]:
    """By row. With `reads_all`, any damage shows."""
    labels: list[Label] = []
    for group in _row_groups(path, None if reads_all else Label._fields):
        labels += map(Label, *(group[name].to_pylist() for name in Label._fields))
    return labels


class Reader:
    """Reads rows by their places. Neighbouring rows come quickest."""

    def __init__(self, folder: Path, sets_aside: bool = True) -> None:
        self._folder, self._sets_aside = folder, sets_aside
        self._group = lru_cache(maxsize=16)(self._read_group)
        self._footer = lru_cache(maxsize=512)(self._read_footer)

    def _read_footer(self, name: str) -> tuple[pq.FileMetaData, list[int]]:
        with _opened(self._folder / name) as file:
            sizes = (file.metadata.row_group(n).num_rows for n in range(file.num_row_groups))
            return file.metadata, list(accumulate(sizes, initial=0))

    def _read_group(self, name: str, group: int) -> list[tuple[str, bytes]]:
        with parquet.opened(self._folder / name, self._footer(name)[0]) as file:
            table = file.read_row_group(group, ["header", "arrays"], use_threads=False)
        return list(zip(*(column.to_pylist() for column in table.columns), strict=True))

    def read(self, place: Place) -> tuple[Arrays, Any]:
        """The arrays and the header. A damaged file is set aside, and the error raised again."""
        name, row = place
        try:
            if row == WHOLE_FILE:
                return parquet.read_arrays(self._folder / name)
            starts = self._footer(name)[1]
            group = bisect_right(starts, row) - 1
            return _unpack(*self._group(name, group)[row - starts[group]])
        except DamagedFileError:
            if self._sets_aside:
                set_aside(self._folder / name)
            raise
