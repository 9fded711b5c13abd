"""Reading an output folder, of this release or of an earlier one."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import cast

import pandas as pd

from mesokin.errors import StudyError, quoted
from mesokin.store.disk import explained
from mesokin.store.files import DamagedFileError
from mesokin.store.headers import ExtrasHeader, StoredTableHeader
from mesokin.store.layout import Layout
from mesokin.store.parquet import read_table
from mesokin.store.tables import read_parquet
from mesokin.study.points import HISTOGRAMS, TRAJECTORIES
from mesokin.tables.about import About, described
from mesokin.tables.words import count


@dataclass(frozen=True, eq=False, repr=False)
class Results:
    """An output folder's DataFrames, each by the name of its sweep."""

    tables: dict[str, pd.DataFrame]
    histograms: dict[str, pd.DataFrame]
    trajectories: dict[str, pd.DataFrame]

    def __repr__(self) -> str:
        def sizes(frames: Mapping[str, pd.DataFrame]) -> str:
            parts = [f"{quoted(name)} ({count(len(rows), 'row')})" for name, rows in frames.items()]
            return ", ".join(parts) or "none"

        lines = [f"  {kind}: {sizes(frames)}" for kind, frames in vars(self).items()]
        return "\n".join(["Results", *lines])


def read_sweep(path: Path) -> tuple[pd.DataFrame, StoredTableHeader]:
    table, header = read_parquet(path)
    design = (header["axes"], header.get("sampled", {}), header["units"])
    about = About(*design, header.get("is_partial", False), header.get("observables", []))
    return described(table, {header["sweep"]: about}), header


def doubts_of(kind: str, file_header: Mapping[str, object]) -> list[str]:
    header, doubts = cast(ExtrasHeader, file_header), []
    if absent := len(header["absent"]):
        doubts.append(f"There are no {kind} of {count(absent, 'point')}, whose status says why.")
    if cut := header["cut_short"]:
        doubts.append(
            f"The {kind} of {count(len(cut), 'point')}, such as {cut[0]}, are not complete: "
            "precision.max_events ran out first, or an observable was never a number."
        )
    return doubts


def _read(layout: Layout, paths: list[Path]) -> Results:
    results = Results({}, {}, {})
    for path in paths:
        table, header = read_sweep(path)
        results.tables[header["sweep"]] = table
        for kind in header.get("extras", ()):
            rows, extras_header = read_table(layout.collected(kind, path.stem))
            frames = {HISTOGRAMS: results.histograms, TRAJECTORIES: results.trajectories}[kind]
            frames[header["sweep"]] = rows.to_pandas()
            for doubt in doubts_of(kind, extras_header):
                warnings.warn(f"{quoted(header['sweep'])}: {doubt}", stacklevel=4)
    return results


def read_results(folder: Path) -> Results:
    layout = Layout(folder)
    try:
        # Oldest first, so that of two tables of one sweep the later stands.
        paths = sorted(layout.table("").parent.glob("*.parquet"), key=lambda p: p.stat().st_mtime)
        results = _read(layout, paths)
    except (DamagedFileError, FileNotFoundError) as error:
        raise StudyError(f"{error}: run the study again, which makes it anew") from None
    except OSError as error:
        raise StudyError(explained(error)) from None
    if not results.tables:
        raise StudyError(f"{folder}: has no tables: name the output folder of a finished run")
    return Results(*(dict(sorted(frames.items())) for frames in vars(results).values()))
