"""However a run is stopped, the same command goes on to the same numbers."""

import contextlib
import os
import random
import resource
import signal
import subprocess
import sys
import time

import pytest
from support import MESOKIN, ONE_STEP, ROOT, assert_same, command, stamps, table_of, write_study

import mesokin
from mesokin.pipeline.planning.packing import Slots
from mesokin.pipeline.planning.plan import make_plan
from mesokin.store.layout import Layout
from mesokin.store.parquet import read_table

STATE = ("checkpoints/*.parquet", "runs/*.parquet")


def long_study(folder, events, checkpoint_seconds):
    sweeps = {
        "s": {
            "network": ONE_STEP,
            "grid": {"volume": [10, 20]},
            "precision": {"relative": 1e-5, "max_events": events},
        },
        "course": {
            "network": ONE_STEP,
            "times": {"stop": 50, "points": 3},
            "replicas": int(events // 4000),
        },
    }
    jobs = {"checkpoint_seconds": checkpoint_seconds, "shard_seconds": events * 3e-10}
    return write_study(folder, top={"sweeps": sweeps, "jobs": jobs})


def wait_for(condition, process):
    while process.poll() is None and not condition():
        time.sleep(0.002)


def new_state(out):
    before = stamps(out, *STATE)

    def has_changed():
        with contextlib.suppress(FileNotFoundError):
            return stamps(out, *STATE) != before
        return True

    return has_changed


def assert_as_uninterrupted(study, out):
    command("run", study, "--out", out)
    expected = mesokin.simulate(study)
    for sweep in ("s", "course"):
        table = table_of(out, sweep)
        assert_same(table, expected[expected["sweep"] == sweep][table.columns])
    assert not list(out.glob("checkpoints/*.parquet"))


def interrupt(folder, study, times, stop_once):
    """Repeat `stop_once(out, turn)` until it has cut so many runs short.

    On a fast machine a study ends between two blows. It is then checked, and begun afresh.
    """
    out, stopped = folder / "0", 0
    for turn in range(3 * times):
        if stop_once(out, turn) == 0:
            assert_as_uninterrupted(study, out)
            out = folder / str(turn + 1)
        elif (stopped := stopped + 1) == times:
            return assert_as_uninterrupted(study, out)
    pytest.fail(f"only {stopped} of {3 * times} runs were stopped")


def kill_runs(folder, kills, events):
    """Stop `mesokin run` in every way, at any moment from start-up to mid-simulation."""
    study, chance = long_study(folder, events, 0), random.Random(1)
    ways = [
        (os.killpg, signal.SIGKILL),
        (os.killpg, signal.SIGINT),
        (os.kill, signal.SIGKILL),
        (os.kill, signal.SIGTERM),
    ]

    def stop_once(out, turn):
        has_changed, words = new_state(out), [*MESOKIN, "run", study, "--out", out]
        run = subprocess.Popen(words, start_new_session=True)
        if turn % 5 == 4:
            time.sleep(chance.uniform(0.3, 2.5))
        else:
            wait_for(has_changed, run)
            time.sleep(chance.uniform(0, 0.05))
        if run.poll() is None:
            send, number = ways[turn % 4]
            send(run.pid, number)
        else:
            assert run.returncode == 0
        return run.wait()

    interrupt(folder, study, kills, stop_once)


@pytest.mark.system
def test_a_run_survives_twenty_kills(tmp_path):
    kill_runs(tmp_path, 20, 2e9)


def start_job(study, out, **options):
    plan = make_plan(mesokin.load_study(study), Layout(out), Slots(1, False))
    plan.save()
    if not plan.jobs["simulate"]:
        return None
    (pack,) = plan.jobs["simulate"]
    return subprocess.Popen(
        [sys.executable, ROOT / "scripts" / "simulate.py", out, pack], **options
    )


@pytest.mark.system
def test_a_job_survives_twenty_kills_at_random_moments(tmp_path):
    study, chance = long_study(tmp_path, 4e8, 0), random.Random(2)

    def stop_once(out, _):
        has_changed = new_state(out)
        if (job := start_job(study, out)) is None:
            return 0
        wait_for(has_changed, job)
        time.sleep(chance.uniform(0, 0.02))
        job.kill()
        assert job.wait() in (0, -signal.SIGKILL)
        return job.returncode

    interrupt(tmp_path, study, 20, stop_once)


@pytest.mark.parametrize("name", ["SIGTERM", "SIGUSR1", "SIGUSR2", "SIGXCPU"])
def test_a_job_saves_on_a_schedulers_signal(tmp_path, name):
    top = {"jobs": {"shard_seconds": 1e9, "pack_seconds": 1e9}}
    study = write_study(tmp_path, top=top, precision={"relative": 1e-5, "max_events": 1e11})
    job = start_job(study, tmp_path / "out")
    wait_for((tmp_path / "out" / ".tasks.lock").exists, job)
    time.sleep(0.2)
    job.send_signal(getattr(signal, name))
    assert job.wait() == 1
    (checkpoint,) = tmp_path.glob("out/checkpoints/*")
    assert read_table(checkpoint)[1]["state"]["events"] > 0
    assert not list(tmp_path.glob("out/runs/*"))


@pytest.mark.system
def test_a_full_disk_leaves_no_partial_file(tmp_path):
    study, out = long_study(tmp_path, 1e7, 60), tmp_path / "out"
    job = start_job(
        study,
        out,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000)),
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
    )
    assert b"File too large" in job.communicate()[1]
    assert not [*out.glob("runs/*"), *out.glob("work/receipts/*")]
    assert_as_uninterrupted(study, out)
