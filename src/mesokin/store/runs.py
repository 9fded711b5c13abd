"""A run's snapshot, as a checkpoint's file or as a job's row; and its pooled result."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mesokin.estimate.old_engines import upgraded
from mesokin.estimate.run import Result, Snapshot, Status
from mesokin.store.bundles import Arrays, Label, Row, pack_row
from mesokin.store.files import DamagedFileError, set_aside
from mesokin.store.headers import CheckpointHeader, ResultHeader
from mesokin.store.parquet import read_arrays, write_arrays

_SCORE = "score "


class Saved(NamedTuple):
    snapshot: Snapshot
    generation: int

    @classmethod
    def of(cls, arrays: Arrays, header: Any) -> "Saved":
        snapshot = upgraded(Snapshot(header["state"], dict(arrays)))
        return cls(snapshot, header.get("generation", 0))


def save_snapshot(path: Path, snapshot: Snapshot, header: CheckpointHeader) -> None:
    write_arrays(path, snapshot.arrays, {**header, "state": snapshot.numbers})


def load_snapshot(path: Path) -> Saved:
    """A damaged file is set aside, and the error raised again."""
    try:
        return Saved.of(*read_arrays(path))
    except DamagedFileError:
        set_aside(path)
        raise


def snapshot_row(label: Label, snapshot: Snapshot, header: CheckpointHeader) -> Row:
    return pack_row(label, {**header, "state": snapshot.numbers}, snapshot.arrays)


def result_row(label: Label, result: Result) -> Row:
    scores = {_SCORE + name: values for name, values in result.scores.items()}
    arrays: dict[str, NDArray[Any]] = result.counts | scores
    notes = [result.note] if isinstance(result.note, str) else sorted(set(result.note.flat))
    if not isinstance(result.note, str) and len(notes) > 1:
        arrays["note"] = np.searchsorted(np.array(notes, dtype=object), result.note)
    header = ResultHeader(
        serves=label.serves,
        run_events=label.events,
        status=result.status,
        events=int(result.events),
        replicas=int(result.replicas),
        converged=bool(result.converged),
        notes=notes,
    )
    return pack_row(label, header, arrays)


def result_of(arrays: Arrays, header: ResultHeader) -> Result:
    counts = {n: v for n, v in arrays.items() if n != "note" and not n.startswith(_SCORE)}
    scores = {n.removeprefix(_SCORE): v for n, v in arrays.items() if n.startswith(_SCORE)}
    notes = header["notes"]
    note = np.array(notes, dtype=object)[arrays["note"]] if "note" in arrays else notes[0]
    sizes = (header["events"], header["replicas"], header["converged"])
    return Result(Status(header["status"]), *sizes, counts, scores, note)
