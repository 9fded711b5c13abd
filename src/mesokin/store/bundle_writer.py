"""What one job has made so far: in memory, then in parts on disk, and at its end in one file."""

import secrets
from collections import defaultdict
from pathlib import Path

from mesokin.store.bundles import Place, Row, join_bundles, read_labels, write_bundle
from mesokin.store.files import DamagedFileError, set_aside
from mesokin.store.layout import Layout

Key = tuple[str, int, str]
"""A run, a shard and a kind of row."""

_PART = ".part.parquet"
_MOST_BYTES = 2**26


class BundleWriter:
    """A job that is stopped leaves its parts. They stay for good, since other jobs may use them."""

    def __init__(self, layout: Layout, job: str, seed: int) -> None:
        self._folder, self._stem, self._seed = layout.runs, f"job-{job}", seed
        self._rows: list[Row] = []
        self._bytes = 0
        self._parts: list[Path] = []
        self.earlier: dict[Key, list[Place]] = defaultdict(list)
        """What the job's earlier tries left."""
        for path in sorted(self._folder.glob(f"{self._stem}-*.parquet")):
            try:
                labels = read_labels(path, reads_all=True)
            except DamagedFileError as error:
                print(f"{error}, and is made again")
                set_aside(path)
                continue
            for row, label in enumerate(labels):
                self.earlier[label[:3]].append(Place(path.name, row))

    @property
    def is_full(self) -> bool:
        return self._bytes > _MOST_BYTES

    def _new_path(self, suffix: str) -> Path:
        """No file is ever replaced, whichever jobs are alive."""
        return self._folder / f"{self._stem}-{secrets.token_hex(4)}{suffix}"

    def add(self, row: Row) -> None:
        self._rows.append(row)
        self._bytes += len(row.header) + len(row.arrays)

    def save(self) -> None:
        if self._rows:
            write_bundle(path := self._new_path(_PART), self._rows, self._seed)
            self._parts.append(path)
            self._rows, self._bytes = [], 0

    def close(self) -> dict[Key, Place]:
        """Join this try's parts. Returns where each of their rows is now."""
        self.save()
        if not self._parts:
            return {}
        path = self._new_path(".parquet")
        labels = (label for part in self._parts for label in read_labels(part, reads_all=False))
        latest = {label[:3]: Place(path.name, row) for row, label in enumerate(labels)}
        if len(self._parts) == 1:
            self._parts[0].replace(path)
        else:
            join_bundles(path, self._parts, self._seed)
        for part in self._parts:
            part.unlink(missing_ok=True)
        return latest
