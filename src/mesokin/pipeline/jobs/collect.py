"""The collect job: one sweep's histograms or trajectories, from its points' files into one."""

from collections.abc import Iterator
from functools import partial

import pandas as pd

from mesokin.analyses import histograms as extras
from mesokin.estimate.course.certain_rows import certain_rows
from mesokin.estimate.run import Status
from mesokin.pipeline.parts import Part
from mesokin.pipeline.records import AggregateOrder
from mesokin.store.checksums import note_checksums
from mesokin.store.files import read_json
from mesokin.store.headers import ExtrasHeader
from mesokin.store.layout import Layout
from mesokin.store.parquet import opened
from mesokin.store.tables import write_in_parts
from mesokin.study.points import HISTOGRAMS, Point, Sweep

_SOUND = (Status.CONVERGED, Status.BUDGET, Status.ABSORBED)


def _unsound_points(layout: Layout, name: str) -> set[str]:
    """The table's status and note say why their simulation is not to be used."""
    with opened(layout.table(name)) as file:
        table = file.read(["point", "status"]).to_pandas()
    return set(table.loc[~table["status"].isin(_SOUND), "point"])


def _rows(part: Part, index: int, kind: str) -> pd.DataFrame:
    sweep, point = part.sweep, part.sweep.points[index]
    stored = partial(part.snapshots, index, kind)
    if kind != HISTOGRAMS:
        return extras.trajectory_rows(sweep, point, next(stored()))
    times = sweep.times
    certain = None if times is None else certain_rows(point.model.fresh().network, times)
    return extras.histogram_rows(sweep, point, stored, certain)


def _is_whole(kind: str, sweep: Sweep, point: Point, rows: pd.DataFrame) -> bool:
    n_times = sweep.n_times - (not sweep.shows_start)
    series = n_times * len(sweep.reported(point))
    if kind == HISTOGRAMS:
        return len(rows.drop_duplicates(["species", "time"])) == series
    return len(rows) == series * sweep.trajectories


def collect(layout: Layout, job: str) -> None:
    """`job` is the kind and the table's name, with a slash between them."""
    kind, name = job.split("/")
    order = read_json(layout.order("aggregate", name), AggregateOrder)
    sweep, unsound = Sweep.from_json(order["sweep"]), _unsound_points(layout, name)
    header = ExtrasHeader(
        sweep=sweep.name,
        seed=order["seed"],
        units=sweep.units,
        absent=sorted(unsound),
        cut_short=[],
    )

    def points() -> Iterator[pd.DataFrame]:
        # Two cases may be one point.
        done = set(unsound)
        for part in (Part(layout, part_name) for part_name in order["parts"]):
            for index, point in enumerate(part.sweep.points):
                if point.id not in done:
                    done.add(point.id)
                    yield (rows := _rows(part, index, kind))
                    if not _is_whole(kind, sweep, point, rows):
                        header["cut_short"].append(point.id)

    types = extras.column_types(kind, bool(order["observables"]))
    write_in_parts(layout.collected(kind, name), types, points(), header)
    note_checksums(layout, layout.collected(kind, name))
