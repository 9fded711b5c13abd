"""The checksum of each file that a job derives. Snakemake would take a damaged one for done."""

import zlib
from pathlib import Path
from typing import TypedDict

from mesokin.errors import StudyError
from mesokin.store.files import DamagedFileError, json_text, naming, read_json, write_if_changed
from mesokin.store.layout import Layout


class _Checksum(TypedDict):
    crc32: int


def crc32(path: Path) -> int:
    checksum = 0
    with naming(path), path.open("rb") as file:
        while block := file.read(2**22):
            checksum = zlib.crc32(block, checksum)
    return checksum


def note_checksums(layout: Layout, *paths: Path) -> None:
    for path in paths:
        write_if_changed(layout.checksum(path), json_text(_Checksum(crc32=crc32(path))))


def is_as_written(layout: Layout, path: Path) -> bool | None:
    """None if the file or its checksum is absent, as in a folder of an earlier release."""
    try:
        return crc32(path) == read_json(layout.checksum(path), _Checksum).get("crc32")
    except FileNotFoundError:
        return None
    except (DamagedFileError, StudyError):
        # The second is for a version that was changed.
        return False
