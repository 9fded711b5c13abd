"""Whose jobs are cancelled, against a stand-in for LSF whose queue is a file."""

import json
import os
import shutil
from pathlib import Path

import pytest

from mesokin.errors import StudyError
from mesokin.pipeline.launch import folder_jobs, scheduler
from mesokin.pipeline.launch.folder_jobs import job_name, stop_earlier_jobs, watched_queue
from mesokin.store.layout import Layout

OTHER = "7 RUN mesokinAAAAAAAA\n"


def install(name, body):
    with open(name, "w") as file:
        file.write(f"#!/bin/bash\n{body}\n")
    os.chmod(name, 0o755)


def edit_record(layout, **changes):
    path = layout.root / ".jobs.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


@pytest.fixture
def layout(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    install("bjobs", "cat queue")
    install("bkill", 'echo "$*" >> cancelled; for job; do sed -i "/^$job /d" queue; done')
    (tmp_path / "queue").write_text(OTHER)
    (tmp_path / "out").mkdir()
    return Layout(tmp_path / "out")


@pytest.fixture
def abandoned(layout, tmp_path):
    """The folder of a run that was killed with two jobs in the queue."""
    with watched_queue(layout, "lsf"):
        record = (layout.root / ".jobs.json").read_bytes()
    (layout.root / ".jobs.json").write_bytes(record)
    edit_record(layout, started="0")
    name = job_name(layout)
    (tmp_path / "queue").write_text(f"5 RUN {name}\n6 PEND {name}\n{OTHER}")
    return layout


def test_a_moved_folder_takes_its_jobs_along_and_a_copy_does_not(abandoned, tmp_path):
    assert not stop_earlier_jobs(Layout(shutil.copytree(abandoned.root, tmp_path / "copy")))
    assert not (tmp_path / "cancelled").exists()
    assert stop_earlier_jobs(Layout(abandoned.root.rename(tmp_path / "moved")))
    assert (tmp_path / "cancelled").read_text() == "5 6\n"


def test_the_jobs_of_a_deleted_folder_do_not_reach_its_successor(abandoned, tmp_path):
    shutil.rmtree(abandoned.root)
    abandoned.root.mkdir()
    with watched_queue(abandoned, "lsf"):
        assert (tmp_path / "queue").read_text() == OTHER


@pytest.mark.parametrize(
    ("program", "words"), [("bjobs", "lsf does not list its jobs"), ("bkill", "still has job 5, 6")]
)
def test_no_run_starts_while_old_jobs_may_write(abandoned, monkeypatch, program, words):
    monkeypatch.setattr(scheduler, "_LEAVING_SECONDS", 0.2)
    install(program, "exit 255")
    with pytest.raises(StudyError, match=words):
        stop_earlier_jobs(abandoned)
    assert (abandoned.root / ".jobs.json").exists()


@pytest.mark.parametrize("name", ["INT", "TERM"])
def test_jobs_are_cancelled_though_a_signal_ends_the_first_listing(abandoned, tmp_path, name):
    install("bjobs", f"[ -e hit ] || {{ touch hit; kill -{name} 0; }}; cat queue")
    assert stop_earlier_jobs(abandoned)
    assert (tmp_path / "queue").read_text() == OTHER


@pytest.mark.parametrize(("then", "now"), [("work@other", None), (None, "work@other")])
def test_a_killed_runs_jobs_are_looked_for_where_they_were_sent(layout, monkeypatch, then, now):
    def choose(partition):
        monkeypatch.delenv("MESOKIN_PARTITION", raising=False)
        if partition:
            monkeypatch.setenv("MESOKIN_PARTITION", partition)

    install("qstat", "echo pbs_version = 20")
    install("qselect", '[[ $* == *"-q @other"* ]] && cat other || cat default')
    install("qdel", "[[ $1 == *@other ]] && : > other || : > default")
    servers = {"work@other": Path("other"), None: Path("default")}
    for path in servers.values():
        path.touch()
    choose(then)
    with watched_queue(layout, "pbs"):
        record = (layout.root / ".jobs.json").read_bytes()
    (layout.root / ".jobs.json").write_bytes(record)
    edit_record(layout, started="0")
    servers[then].write_text("5.server\n")
    choose(now)
    assert stop_earlier_jobs(layout)
    assert servers[then].read_text() == ""


def test_the_record_of_an_earlier_release_is_heeded(abandoned, tmp_path):
    record = json.loads((path := abandoned.root / ".jobs.json").read_text())
    del record["destination"]
    path.write_text(json.dumps(record))
    assert stop_earlier_jobs(abandoned)
    assert (tmp_path / "queue").read_text() == OTHER


def test_a_run_on_another_host_is_known_by_its_heartbeat(layout, monkeypatch):
    monkeypatch.setattr(folder_jobs, "_BEAT_SECONDS", 0.05)
    with watched_queue(layout, "lsf"):
        edit_record(layout, host="login2")
        with pytest.raises(StudyError, match=r"another run .* on login2"):
            stop_earlier_jobs(layout)


def test_a_silent_run_on_another_host_has_ended(abandoned, tmp_path, monkeypatch):
    monkeypatch.setattr(folder_jobs, "_SILENCE_SECONDS", 0.2)
    edit_record(abandoned, host="login2")
    assert stop_earlier_jobs(abandoned)
    assert (tmp_path / "queue").read_text() == OTHER
