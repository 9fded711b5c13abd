"""Output folders of the second release, less their logs and figures. Never regenerate them.

`given` has the study and the files from which `finished` was made.
"""

import shutil

import pandas as pd
import pytest
from support import ROOT, assert_same, command, stamps, stored_rows, table_of

import mesokin
from mesokin.estimate.goals import Goal
from mesokin.estimate.old_engines import steady
from mesokin.load import read_study
from mesokin.pipeline.planning.packing import Slots
from mesokin.pipeline.planning.plan import make_plan
from mesokin.store.layout import Layout
from mesokin.store.runs import Saved

STORED = ROOT / "tests" / "data" / "format-2"
FINISHED, STUDY = STORED / "finished", STORED / "given" / "study.yaml"
SWEEPS = ["course", "dimer", "pathway", "pulse", "units"]


def test_a_finished_folder_opens_whole():
    results = mesokin.load_results(FINISHED)
    assert list(results.tables) == SWEEPS
    for kind, sweeps in (("histograms", ["pathway", "pulse"]), ("trajectories", ["pulse"])):
        frames = getattr(results, kind)
        assert list(frames) == sweeps
        for sweep in sweeps:
            assert_same(frames[sweep], pd.read_parquet(FINISHED / kind / f"{sweep}.parquet"))
    for sweep, table in results.tables.items():
        assert_same(table, table_of(FINISHED, sweep))
    assert set(results.tables["pulse"]["species"]) == {"S", "P", "total"}


@pytest.mark.parametrize("path", [STUDY, FINISHED / "study.resolved.yaml"], ids=lambda p: p.name)
def test_every_point_keeps_its_id_and_its_run(path):
    study = read_study(path)
    for sweep in study.sweeps:
        stored = table_of(FINISHED, sweep.name).drop_duplicates("point")
        ids = [(point.id, point.run_of(2)) for point in sweep.points]
        assert ids == list(zip(stored["point"], stored["run"], strict=True)), sweep.name
    plan = make_plan(study, Layout(FINISHED), Slots(1, on_cluster=False))
    assert [item.task.name for item in plan.pending if not item.is_stored] == []
    assert plan.warnings == study.warnings


def test_a_run_with_a_law_is_checked_by_the_controls_that_it_was_made_with():
    (point,) = next(each for each in read_study(STUDY).sweeps if each.name == "units").points
    *_, arrays, header = next(r for r in stored_rows(FINISHED) if r[1].run == point.run_of(2))
    stored, goal = Saved.of(arrays, header).snapshot, Goal(**header["goal"])
    run = steady.resume(point.model, point.run_of(2), 0, stored)
    while run.advance(goal):
        pass
    assert steady.stands(run, stored)


@pytest.mark.system
def test_a_finished_folder_is_not_simulated_again(tmp_path):
    out = shutil.copytree(FINISHED, tmp_path / "out")
    kinds = ("run", "histograms", "trajectories")
    before, rows = stamps(out, "runs/*"), [len(stored_rows(out, kind)) for kind in kinds]
    assert "6 already done, 0 to simulate" in command("run", STUDY, "--out", out, "--cores", 1)
    assert before.items() <= stamps(out, "runs/*").items()
    assert [len(stored_rows(out, kind)) for kind in kinds] == rows
    for sweep in SWEEPS:
        old, new = table_of(FINISHED, sweep), table_of(out, sweep)
        assert set(old.columns) <= set(new.columns)
        assert_same(old[["point", "run", "events"]], new[["point", "run", "events"]])
        assert list(new["conc_ssa"]) == pytest.approx(list(old["conc_ssa"]), rel=1e-9)
    old, new = mesokin.load_results(FINISHED), mesokin.load_results(out)
    assert_same(old.trajectories["pulse"], new.trajectories["pulse"][[*old.trajectories["pulse"]]])
    assert list(new.histograms) == list(old.histograms)


@pytest.mark.system
def test_an_interrupted_folder_keeps_its_part_and_goes_on_from_its_checkpoint(tmp_path):
    out = shutil.copytree(STORED / "interrupted", tmp_path / "out")
    output = command("run", out / "study.resolved.yaml", "--out", out, "--cores", 1)
    assert "1 already done, 1 to simulate" in output
    resumed = {path.suffixes[0]: run["resumed_at_events"] > 0 for path, *_, run in stored_rows(out)}
    assert resumed == {".part": False, ".parquet": True}
    assert set(table_of(out, "course")["replicas"]) == {200_000}
