"""Parquet files with checksums and a JSON header. Reading and writing arrays needs no pandas."""

import errno
import json
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, cast

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from mesokin.store.files import FORMAT_VERSION, DamagedFileError, check_format, naming, replacing
from mesokin.store.headers import ArraysHeader, FileHeader
from mesokin.store.provenance import provenance

_HEADER, _CHECKSUM = b"mesokin", b"mesokin_crc32"


def _metadata(header: Mapping[str, object]) -> dict[bytes, bytes]:
    text = json.dumps({"format_version": FORMAT_VERSION, **provenance(), **header}).encode()
    return {_HEADER: text, _CHECKSUM: str(zlib.crc32(text)).encode()}


@contextmanager
def _writer(path: Path, schema: pa.Schema, **options: Any) -> Iterator[pq.ParquetWriter]:
    # An open file keeps pyarrow from reading a path as a URL.
    with (
        replacing(path) as draft,
        draft.open("wb") as file,
        pq.ParquetWriter(file, schema, write_page_checksum=True, **options) as writer,
    ):
        yield writer


def write_tables(
    path: Path, schema: pa.Schema, parts: Iterable[pa.Table], header: Mapping[str, object],
    **options: Any,
) -> None:  # fmt: skip
    """One part at a time. Each becomes one row group."""
    schema = schema.with_metadata({**(schema.metadata or {}), **_metadata(header)})
    with _writer(path, schema, **options) as writer:
        for part in parts:
            writer.write_table(part, row_group_size=max(len(part), 1))


def write_header_last(
    path: Path, schema: pa.Schema, parts: Iterable[pa.Table], header: Mapping[str, object]
) -> None:
    """For parts that add to the header as they come."""
    with _writer(path, schema, store_schema=False) as writer:
        for part in parts:
            writer.write_table(part)
        writer.add_key_value_metadata(_metadata(header))


def write_table(path: Path, table: pa.Table, header: Mapping[str, object], **options: Any) -> None:
    write_tables(path, table.schema, [table], header, **options)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    """Only bad content is damage. A failure of the disk or of memory stays what it is."""
    try:
        with naming(path):
            yield
    except MemoryError as error:
        error.add_note(f"while reading {path}")
        raise
    except (pa.ArrowException, OSError, KeyError, TypeError, ValueError) as error:
        # pyarrow's own OSErrors have no number, and a damaged offset makes a seek invalid.
        if getattr(error, "errno", None) not in (None, errno.EINVAL):
            raise
        if "bad_alloc" in str(error):
            raise MemoryError(f"while reading {path}") from error
        raise DamagedFileError(path) from error


def _header(path: Path, file: pq.ParquetFile) -> FileHeader:
    with _reading(path):
        text, checksum = (file.schema_arrow.metadata[key] for key in (_HEADER, _CHECKSUM))
        if zlib.crc32(text) != int(checksum):
            raise ValueError("the header's checksum is wrong")
    header: FileHeader = json.loads(text)
    check_format(header["format_version"], path)
    return header


def read_table(path: Path) -> tuple[pa.Table, FileHeader]:
    with _reading(path):
        file = pq.ParquetFile(pa.BufferReader(path.read_bytes()), page_checksum_verification=True)
        table = file.read(use_threads=False)
    return table, _header(path, file)


@contextmanager
def opened(path: Path, footer: pq.FileMetaData | None = None) -> Iterator[pq.ParquetFile]:
    """A known `footer` is not checked again."""
    with path.open("rb") as source:
        with _reading(path):
            file = pq.ParquetFile(source, metadata=footer, page_checksum_verification=True)
        if footer is None:
            _header(path, file)
        with _reading(path):
            yield file


def read_header(path: Path) -> FileHeader:
    with opened(path) as file:
        return _header(path, file)


def read_point(path: Path, point: str) -> pa.Table:
    """One point's rows, without the others in memory."""
    with path.open("rb") as source, _reading(path):
        return pq.read_table(
            source, filters=[("point", "==", point)], page_checksum_verification=True
        )


def _flat(values: NDArray[Any]) -> pa.Array:
    buffer = pa.py_buffer(np.ascontiguousarray(values))
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), values.size, [None, buffer])


def write_arrays(
    path: Path, arrays: Mapping[str, NDArray[Any]], header: Mapping[str, object]
) -> None:
    """Each array is a column of lists, one a row. Shorter columns end in empty lists."""
    rows = max((len(values) for values in arrays.values()), default=0)
    columns = {}
    for name, values in arrays.items():
        offsets = np.minimum(np.arange(rows + 1), len(values)) * values.shape[1]
        columns[name] = pa.LargeListArray.from_arrays(_flat(offsets), _flat(values))
    shapes = {name: [values.dtype.str, *values.shape] for name, values in arrays.items()}
    options = {"use_dictionary": False, "write_statistics": False, "compression": "none"}
    write_table(path, pa.table(columns), {**header, "shapes": shapes}, **options)


def read_arrays(path: Path) -> tuple[dict[str, NDArray[Any]], ArraysHeader]:
    table, file_header = read_table(path)
    header = cast(ArraysHeader, file_header)
    arrays = {}
    try:
        for name, (kind, rows, width) in header["shapes"].items():
            values = table[name].combine_chunks().values
            if len(values) != rows * width:
                raise ValueError("a column has the wrong length")
            flat = np.frombuffer(values.buffers()[1], kind, len(values))
            arrays[name] = flat.reshape(rows, width)
    except (KeyError, ValueError) as error:
        raise DamagedFileError(path) from error
    return arrays, header
