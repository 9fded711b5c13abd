"""The validate job: validation.csv, and the findings that the report and the command show."""

from functools import partial
from typing import cast

import pandas as pd

from mesokin.pipeline.records import ValidateOrder
from mesokin.pipeline.results import omissions_of, read_sweep
from mesokin.report.findings import Diagram, Findings, Origin, SweepFindings
from mesokin.store.checksums import note_checksums
from mesokin.store.files import json_text, read_json, replacing
from mesokin.store.headers import TableHeader
from mesokin.store.layout import Layout
from mesokin.store.parquet import read_header
from mesokin.store.tables import write_csv
from mesokin.tables.about import distinct_points
from mesokin.tables.excerpt import best_correction, excerpt
from mesokin.tables.findings import sweep_findings
from mesokin.tables.kinds import kind_of
from mesokin.tables.validation import validate, what_was_checked
from mesokin.tables.words import count, place, show, varied

_MOST_ROWS = 200
_MOST_PROBLEMS = 5
_SHOWN = (
    "species", "time", "affected", "conc_re", "conc_best", "correction_best_percent", "best_method",
    "status", "note", "correction_ssa_percent", "correction_emre_percent",
    "correction_mqssa_percent", "critical_volume", "verdict",
)  # fmt: skip


def _diagram(table: pd.DataFrame, header: TableHeader) -> Diagram | None:
    if not (drawn := header.get("pathway")):
        return None
    rows = table[table["point"] == drawn["point"]]
    return Diagram(
        place=place(rows.iloc[0], varied(table, header["axes"]), header["units"]),
        steps=[(s, p, show(enzyme), back, i) for s, p, enzyme, back, i in drawn["steps"]],
        substrates=[*map(show, rows["species"])],
        corrections=[best_correction(row, "%") for _, row in rows.iterrows()],
        affected=[*rows["affected"]],
    )


def _extras(layout: Layout, name: str, header: TableHeader) -> list[str]:
    return [
        note
        for kind in header.get("extras", ())
        for note in omissions_of(kind, read_header(layout.collected(kind, name)))
    ]


def _describe(layout: Layout, name: str, table: pd.DataFrame, header: TableHeader) -> SweepFindings:
    axes, units, table = header["axes"], header["units"], distinct_points(table)
    points = table.drop_duplicates("point")
    unfinished = table[~table["converged"]].drop_duplicates("point").astype({"events": float})
    unfinished_columns = ("point", *axes, "events", "status", "note")
    return SweepFindings(
        name=show(header["sweep"]),
        table=name,
        points=len(points),
        events=int(points["events"].sum()),
        diagram=_diagram(table, header),
        findings=sweep_findings(table, axes, units) + _extras(layout, name, header),
        excerpt=excerpt(table, axes, units, _SHOWN, _MOST_ROWS)._asdict(),
        unfinished=excerpt(unfinished, [], units, unfinished_columns, _MOST_ROWS)._asdict(),
    )


def _problems(rows: pd.DataFrame, tables: list[pd.DataFrame]) -> list[str]:
    problems = []
    wrong = rows[~rows["passed"]]
    for index, row in enumerate(wrong.head(_MOST_PROBLEMS).itertuples()):
        keys = kind_of(wrong.iloc[[index]]).keys
        when = "".join(f" at {key} {show(getattr(row, key))}" for key in keys)
        where = f"{show(row.sweep)}, point {row.point}, {show(row.species)}{when}"
        problems.append(f"{where}: {row.finding} (see validation.csv)")
    if len(wrong) > _MOST_PROBLEMS:
        problems.append(f"and {count(len(wrong) - _MOST_PROBLEMS, 'more row')} failed validation")
    for table in tables:
        failed = table[table["status"] == "failed"].drop_duplicates("point")
        for row in failed.head(_MOST_PROBLEMS).itertuples():
            problems.append(f"{show(row.sweep)}, point {row.point}: {show(row.note)}")
    return problems


def validate_all(layout: Layout, name: str) -> None:
    names = read_json(layout.order("validate", name), ValidateOrder)["tables"]
    stored = [read_sweep(layout.table(table)) for table in names]
    tables = [table for table, _ in stored]
    headers = [header for _, header in stored]
    rows = validate(tables, [header.get("scores") for header in headers])
    write_csv(layout.validation, rows)
    findings = Findings(
        sweeps=list(map(partial(_describe, layout), names, tables, headers)),
        checks=what_was_checked(rows),
        problems=_problems(rows, tables),
        provenance=cast(Origin, {key: headers[0].get(key) for key in Origin.__annotations__}),
    )
    with replacing(layout.findings) as draft:
        draft.write_text(json_text(findings))
    note_checksums(layout, layout.validation, layout.findings)
    print(f"{count(len(rows), 'row')}, of which {int((~rows['passed']).sum()):,} failed")
