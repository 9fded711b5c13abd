"""The Python interface with cores and folders, and the extras' way through the workflow."""

import doctest
import os
import signal
import subprocess
import sys
import time

import pandas as pd
import psutil
import pytest
from support import (
    ONE_STEP,
    ROOT,
    assert_same,
    command,
    stamps,
    stored_rows,
    study_of,
    table_of,
    write_study,
)

import mesokin
from mesokin import StudyError, api

COURSE = {"times": [1, 2], "replicas": 300}
TWO_STEPS = ONE_STEP | {"N": 2, "eta": 0.5}


@pytest.mark.system
def test_every_public_function_has_an_example_that_runs():
    functions = [name for name in api.__all__ if name != "Study"]
    assert set(mesokin.__all__) - set(functions) == {"Study", "StudyError", "__version__"}
    for name in functions:
        (example,) = doctest.DocTestFinder().find(getattr(mesokin, name), name, globs={})
        outcome = doctest.DocTestRunner().run(example)
        assert outcome.attempted > 1, name
        assert not outcome.failed, name


@pytest.mark.system
def test_the_three_ways_give_one_table_and_share_their_runs(tmp_path):
    def study(**more):
        sweeps = {
            "steady": {"network": TWO_STEPS, "cases": [{"name": "=a"}, {"volume": 10}], **more},
            "course": {"network": TWO_STEPS, **COURSE, **more, "trajectories": 3 * bool(more)},
        }
        return write_study(tmp_path, top={"sweeps": sweeps})

    out, here = tmp_path / "out", mesokin.simulate(study())
    assert_same(mesokin.simulate(study(), cores=2, out=out), here)
    runs = len(stored_rows(out))

    command("run", study(histograms=True), "--out", out, "--cores", 2)
    whole, extras = mesokin.load_results(out), stamps(out, "runs/*")
    assert len(stored_rows(out)) == runs
    for name, table in whole.tables.items():
        pd.testing.assert_frame_equal(
            table, here[here["sweep"] == name][table.columns].reset_index(drop=True),
            check_exact=True, check_dtype=False,
        )  # fmt: skip
    assert [*whole.trajectories["course"]] == ["point", "replica", "time", "species", "count"]
    assert len(whole.trajectories["course"]) == 3 * 2 * 2
    sums = whole.histograms["course"].groupby(["species", "time"])["probability"].sum()
    assert list(sums) == pytest.approx([1] * 4)
    assert {"steady_distribution.png", "course_distribution.png"} < set(os.listdir(out / "figures"))

    mesokin.simulate(study(histograms=True, observe=["A1"]), out=out)
    part = mesokin.load_results(out)
    assert stamps(out, "runs/*") == extras
    for kind in ("tables", "histograms", "trajectories"):
        for name, rows in getattr(whole, kind).items():
            assert_same(getattr(part, kind)[name], rows[rows["species"] == "A1"])

    stored_rows(out, "histograms")[0][0].unlink()
    mesokin.simulate(study(histograms=True, observe=["A1"]), out=out)
    for name, rows in mesokin.load_results(out).histograms.items():
        assert_same(rows, part.histograms[name])


def test_a_point_without_an_interval_has_no_histogram_and_says_so(tmp_path):
    study = study_of(**ONE_STEP, precision={"max_events": 1000}, histograms=True)
    with pytest.warns(UserWarning, match="histograms are not simulated here: give `out`"):
        assert list(mesokin.simulate(study)["status"]) == ["too short to judge"]
    with pytest.warns(UserWarning, match="no histograms of 1 point"):
        table = mesokin.simulate(study, out=tmp_path)
    with pytest.warns(UserWarning, match="no histograms of 1 point, whose status says why"):
        rows = mesokin.load_results(tmp_path).histograms["network"]
    assert rows.empty
    assert "No histogram" in mesokin.plot(table, histograms=rows).axes[0].texts[0].get_text()


@pytest.mark.system
def test_an_interrupt_returns_promptly_and_leaves_checkpoints_and_no_process(tmp_path):
    keys = ONE_STEP | {"grid": {"volume": [20, 30]}, "precision": {"relative": 1e-9, "floor": 0}}
    script = f"import mesokin\nmesokin.simulate(mesokin.build_network(**{keys}), cores=2, out='o')"
    (tmp_path / "plain.py").write_text(script)
    with subprocess.Popen(
        [sys.executable, "plain.py"], cwd=tmp_path, stderr=subprocess.PIPE
    ) as run:
        progress, end = tmp_path / "o" / "work" / "progress.log", time.monotonic() + 90
        while not progress.exists() or len(set(progress.read_text().split()[::2])) < 2:
            assert time.monotonic() < end
            time.sleep(0.1)
        workers = psutil.Process(run.pid).children()
        run.send_signal(signal.SIGINT)
        assert b"KeyboardInterrupt" in run.communicate(timeout=10)[1]
    assert len(workers) == 2
    assert not any(worker.is_running() for worker in workers)
    assert len(list(tmp_path.glob("o/checkpoints/*"))) == 2


def test_a_folder_of_the_first_release_is_loaded_and_drawn():
    folder = ROOT / "tests" / "data" / "format-1"
    results = mesokin.load_results(folder)
    assert results.tables
    assert results.histograms == results.trajectories == {}
    for name, table in results.tables.items():
        assert_same(table, table_of(folder, name))
        assert mesokin.plot(table).axes[0].has_data()


def test_bad_arguments_are_refused(tmp_path):
    study, table = study_of(**ONE_STEP), mesokin.predict(study_of(**ONE_STEP))
    (tmp_path / "file").touch()
    for call, message in [
        (lambda: mesokin.simulate(study, cores=0), "cores: must be a whole number"),
        (lambda: mesokin.simulate(study, out=tmp_path / "file"), "is a file"),
        (lambda: mesokin.load_results(tmp_path), "has no tables"),
        (lambda: mesokin.plot({"a": table}), "must be one sweep's DataFrame"),
        (lambda: mesokin.plot(table[["species"]]), "has no column sweep"),
        (lambda: mesokin.plot(table[:0]), "has no rows"),
    ]:
        with pytest.raises(StudyError, match=message):
            call()
