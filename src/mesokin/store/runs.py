"""Run files and checkpoints, which have one format."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mesokin.estimate.run import Snapshot
from mesokin.store.files import DamagedFileError
from mesokin.store.parquet import read_arrays, write_arrays


def save_snapshot(path: Path, snapshot: Snapshot, header: Mapping[str, Any]) -> None:
    write_arrays(path, snapshot.arrays, {**header, "state": snapshot.numbers})


def load_snapshot(path: Path) -> Snapshot:
    """A damaged file is set aside, and the error raised again."""
    try:
        arrays, header = read_arrays(path)
    except DamagedFileError:
        path.replace(path.with_suffix(".damaged"))
        raise
    return Snapshot(header["state"], arrays)
