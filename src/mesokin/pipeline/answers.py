"""Writing answers.csv from a folder's tables, a part at a time."""

from collections.abc import Iterator, Sequence

import pandas as pd

from mesokin.pipeline.results import about_stored
from mesokin.store.checksums import note_checksums
from mesokin.store.layout import Layout
from mesokin.store.tables import read_pieces, write_csv
from mesokin.study.points import UNPACKED
from mesokin.tables.answers import NEEDED, headings, key_headings, short_table


def write_answers(layout: Layout, tables: Sequence[str]) -> None:
    sweeps = {name: about_stored(layout.table(name)) for name in tables}
    times = (next(read_pieces(layout.table(name), ["time"])) for name in sweeps)
    any_unpacked = any(about.laws.get(UNPACKED) for about in sweeps.values())
    columns = headings([*map(key_headings, times, sweeps.values())], any_unpacked)

    def parts() -> Iterator[pd.DataFrame]:
        for name, about in sweeps.items():
            for table in read_pieces(layout.table(name), [*about.axes, *NEEDED]):
                yield short_table(table, about).reindex(columns=columns)

    write_csv(layout.answers, parts())
    note_checksums(layout, layout.answers)
