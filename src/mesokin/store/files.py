"""Atomic writes, and the format version that every stored file carries."""

import json
import os
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar

from mesokin.errors import StudyError

FORMAT_VERSION = 2

Record = TypeVar("Record", bound=Mapping[str, object])


class DamagedFileError(Exception):
    """A stored file cannot be read, and should be made again."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.path = path

    def __str__(self) -> str:
        return f"{self.path} is damaged"


def set_aside(path: Path) -> None:
    with suppress(FileNotFoundError):
        path.replace(path.with_name(f"{path.name}.damaged"))


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """The system names no file when a read or a write fails."""
    try:
        yield
    except OSError as error:
        if error.errno and not error.filename:
            error.filename = str(path)
        raise


def check_format(version: int, path: Path) -> None:
    if version > FORMAT_VERSION:
        raise StudyError(f"{path}: has format {version}, from a newer mesokin: upgrade mesokin")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Write to the path that this yields. It becomes `path` only when all went well."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{os.uname().nodename}-{os.getpid()}.draft")
    try:
        with naming(path):
            yield draft
            with draft.open("rb") as written:
                os.fsync(written.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def remove_stale_drafts(root: Path) -> None:
    """Drafts whose writer was killed. A job that is still alive replaces its own within seconds."""
    folders = ("", "*/", "work/*/", "work/checksums/*/**/")
    for draft in (path for folder in folders for path in root.glob(f"{folder}.*.draft")):
        with suppress(OSError):
            if time.time() - draft.stat().st_mtime > 600:
                draft.unlink()


def write_if_changed(path: Path, content: str | bytes) -> None:
    """An unchanged file keeps its time, so nothing that depends on it is made again."""
    data = content.encode() if isinstance(content, str) else content
    if not (path.is_file() and path.read_bytes() == data):
        with replacing(path) as draft:
            draft.write_bytes(data)


def json_text(content: Mapping[str, object]) -> str:
    return json.dumps({"format_version": FORMAT_VERSION, **content}, separators=(",", ":"))


def read_json(path: Path, kind: type[Record]) -> Record:
    """`kind` is the TypedDict that was written. Only the format version is checked."""
    try:
        content = json.loads(path.read_bytes())
        version = int(content["format_version"])
    except (ValueError, KeyError, TypeError) as error:
        raise DamagedFileError(path) from error
    check_format(version, path)
    return content
