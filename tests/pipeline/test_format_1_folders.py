"""Whole output folders of the first release, less their logs and figures. Never regenerate them."""

import shutil

import pytest
from support import ROOT, command, stamps, stored_rows, table_of

import mesokin
from mesokin.estimate import ENGINE_VERSION

STORED = ROOT / "tests" / "data" / "format-1-whole"
OLD_FILES = ("runs/*-e1-*", "theory/*", "checkpoints/*-e1-*")


def go_on(name, folder):
    out = shutil.copytree(STORED / name, folder / "out")
    before = stamps(out, *OLD_FILES)
    output = command("run", out / "study.resolved.yaml", "--out", out, "--cores", 1)
    assert stamps(out, *OLD_FILES) == before
    return out, output


@pytest.mark.system
def test_a_finished_folder_is_not_simulated_again(tmp_path):
    out, output = go_on("finished", tmp_path)
    assert "3 already done, 0 to simulate" in output
    assert stored_rows(out) == []
    for sweep in ("steady", "course"):
        old, new = table_of(STORED / "finished", sweep), table_of(out, sweep)
        assert list(new["conc_ssa"]) == pytest.approx(list(old["conc_ssa"]), rel=1e-9)
        assert all((out / "runs" / f"{run}-0.parquet").exists() for run in new["run"])


@pytest.mark.system
def test_an_interrupted_folder_keeps_its_run_and_goes_on_from_its_checkpoint(tmp_path):
    out, output = go_on("interrupted", tmp_path)
    assert "1 already done, 3 to simulate" in output
    courses = [header for *_, header in stored_rows(out) if header["times"]]
    assert [header["resumed_at_events"] > 0 for header in courses] == [True]
    table = mesokin.load_results(out).tables["course"]
    assert sorted(table.drop_duplicates("point")["engine"]) == [1, ENGINE_VERSION]
    assert set(table["replicas"]) == {100_000}
