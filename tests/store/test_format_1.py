"""An output folder of format 1. Never regenerate it: every later version must open it whole."""

import pytest
from support import ROOT

import mesokin
from mesokin.analyses.task import Task
from mesokin.pipeline import sampling
from mesokin.store.parquet import read_table
from mesokin.store.runs import load_snapshot
from mesokin.store.tables import read_parquet

FOLDER = ROOT / "tests" / "data" / "format-1"


def stored_run(path):
    return Task.from_json(read_table(path)[1]), load_snapshot(path).snapshot


@pytest.mark.parametrize("sweep", ["steady", "course"])
def test_study_runs_and_tables_still_agree(sweep):
    table, _ = read_parquet(FOLDER / "tables" / f"{sweep}.parquet")
    predicted = mesokin.predict(FOLDER / "study.resolved.yaml").query("sweep == @sweep")
    assert predicted["point"].tolist() == table["point"].tolist()
    assert predicted["conc_emre"].to_numpy() == pytest.approx(table["conc_emre"])
    task, snapshot = stored_run(FOLDER / "runs" / f"{table['run'][0]}-0.parquet")
    counts = sampling.pool(task.model, task.times, [snapshot], task.goal).counts["ssa"]
    assert counts.ravel() == pytest.approx(table["conc_ssa"] * table["omega"])


def test_a_checkpoint_still_goes_on():
    (path,) = FOLDER.glob("checkpoints/*")
    task, snapshot = stored_run(path)
    run = sampling.start(task, snapshot)
    assert run.advance(task.goal)
    assert run.snapshot().numbers["events"] > snapshot.numbers["events"] > 0
