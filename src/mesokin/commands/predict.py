"""`mesokin predict`."""

import json
import sys

import pandas as pd

from mesokin.api import joined, sweep_predictions
from mesokin.load import Study
from mesokin.store.csv import csv_bytes
from mesokin.store.files import FORMAT_VERSION
from mesokin.study.points import Sweep
from mesokin.tables.excerpt import excerpt_of, shortlist
from mesokin.tables.findings import Survey
from mesokin.tables.parts import Parts
from mesokin.tables.words import count, show

_MOST_ROWS = 60
_SHOWN = (
    "species", "time", "affected", "conc_re", "count_re", "conc_best", "correction_best_percent",
    "best_method", "correction_emre_percent", "correction_mqssa_percent", "critical_volume",
    "verdict", "conc_law", "correction_complexes_percent",
)  # fmt: skip


def _print_table(sweep: Sweep, table: pd.DataFrame) -> None:
    (part,) = parts = Parts.of(table)
    headings, rows, omitted, _ = excerpt_of(
        parts, [shortlist(part, _MOST_ROWS)], _SHOWN, _MOST_ROWS
    )
    (survey := Survey(parts.about)).add(part)
    # Headings are stacked, a word a line, so that the table fits a terminal.
    stacks = [heading.split(" ") for heading in headings]
    lines = [[([""] * 3 + stack)[line] for stack in stacks] for line in range(-3, 0)] + rows
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    print(f"{show(sweep.name)}:", *(f"  {finding}" for finding in survey.findings()), "", sep="\n")
    for line in filter(any, lines):
        print("  " + "  ".join(cell.rjust(width) for cell, width in zip(line, widths, strict=True)))
    if omitted:
        print(f"  and {count(omitted, 'more row')}, which --format csv gives")
    print()


def print_predictions(study: Study, output: str, master_equation: bool) -> None:
    tables = [sweep_predictions(sweep, master_equation) for sweep in study.sweeps]
    if output == "table":
        for sweep, table in zip(study.sweeps, tables, strict=True):
            _print_table(sweep, table)
        return
    whole = joined(tables)
    for note in filter(None, whole["note"].unique()):
        print(f"note: {show(note)}", file=sys.stderr)
    if output == "csv":
        sys.stdout.buffer.write(csv_bytes(whole))
    else:
        cells = whole.assign(format_version=FORMAT_VERSION).astype(object)
        records = cells.where(cells.notna(), None).to_dict("records")
        print("[" + ",\n".join(map(json.dumps, records)) + "]")
