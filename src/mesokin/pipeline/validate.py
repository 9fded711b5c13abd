"""The validate job: validation.csv, and the findings that the report and the command show."""

from typing import Any

import pandas as pd

from mesokin.store.files import json_text, read_json, replacing
from mesokin.store.layout import Layout
from mesokin.store.tables import read_parquet, write_csv
from mesokin.tables.excerpt import excerpt
from mesokin.tables.findings import show, sweep_findings
from mesokin.tables.validation import validate

_MOST_ROWS = 200
_SHOWN = (
    "species", "time", "conc_re", "conc_ssa", "conc_ssa_se", "conc_cme", "correction_ssa_percent",
    "correction_emre_percent", "correction_mqssa_percent", "critical_volume", "verdict",
)  # fmt: skip


def _describe(name: str, table: pd.DataFrame, header: dict[str, Any]) -> dict[str, Any]:
    axes, units, points = header["axes"], header["units"], table.drop_duplicates("point")
    unfinished = points[~points["converged"]].astype({"events": float})
    return {
        "name": show(header["sweep"]),
        "table": name,
        "points": len(points),
        "events": int(points["events"].sum()),
        "findings": sweep_findings(table, axes, units),
        "excerpt": excerpt(table, axes, units, _SHOWN, _MOST_ROWS)._asdict(),
        "unfinished": excerpt(
            unfinished, [], units, ("point", *axes, "events", "status"), _MOST_ROWS
        )._asdict(),
    }


def _problems(rows: pd.DataFrame, tables: list[pd.DataFrame]) -> list[str]:
    wrong = rows[~rows["passed"]]
    problems = [
        f"{show(row.sweep)}, point {row.point}, {show(row.species)}: "
        f"{row.finding} (see validation.csv)"
        for row in wrong.head(5).itertuples()
    ]
    problems += [f"and {len(wrong) - 5:,} more rows failed validation"] * (len(wrong) > 5)
    for table in tables:
        failed = table[table["status"] == "failed"].drop_duplicates("point").head(5)
        problems += [
            f"{show(row.sweep)}, point {row.point}: {show(row.note)}" for row in failed.itertuples()
        ]
    return problems


def validate_all(layout: Layout, name: str) -> None:
    stored = {
        table: read_parquet(layout.table(table))
        for table in read_json(layout.order("validate", name))["tables"]
    }
    tables = [table for table, _ in stored.values()]
    rows = validate(tables)
    write_csv(layout.validation, rows)
    header = next(iter(stored.values()))[1]
    findings = {
        "sweeps": [_describe(table, *content) for table, content in stored.items()],
        "checked_rows": int(rows[["z_exact", "z_cme", "z_flux"]].notna().any(axis=1).sum()),
        "problems": _problems(rows, tables),
        "provenance": {key: header[key] for key in ("seed", "engine_version", "packages", "cpu")},
    }
    with replacing(layout.findings) as draft:
        draft.write_text(json_text(findings))
    print(f"{len(rows):,} rows, of which {int((~rows['passed']).sum()):,} failed")
