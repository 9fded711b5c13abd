"""What the tests of real schedulers share."""

import os
import subprocess
import tempfile
import time
from contextlib import contextmanager

from support import MESOKIN, ONE_STEP, ROOT, write_study

from mesokin.store.layout import Layout


@contextmanager
def local_cluster(script, **settings):
    """Yields the cluster's folder."""
    program = ["bash", ROOT / "tests" / "system" / script]
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        os.chmod(folder, 0o755)
        subprocess.run([*program, "up", folder], env=os.environ | settings, check=True)
        try:
            yield folder
        finally:
            subprocess.run([*program, "down", folder], check=True)


@contextmanager
def background(*arguments, program=(*MESOKIN, "run"), **options):
    """As a shell starts a command: in a process group, to which Ctrl-C would go."""
    with subprocess.Popen(
        [*program, *map(str, arguments)],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        process_group=0,
        **options,
    ) as run:
        try:
            yield run
        finally:
            run.terminate()


def wait_until(is_so, *runs, seconds=120):
    deadline = time.monotonic() + seconds
    while not is_so():
        for run in runs:
            assert run.poll() is None, run.stdout.read()
        assert time.monotonic() < deadline
        time.sleep(0.2)


def endless_study(folder, jobs=1):
    """Each job takes minutes, and saves only when it is signalled."""
    return write_study(
        folder,
        ONE_STEP,
        grid={"volume": list(range(20, 20 + jobs))},
        precision={"relative": 1e-6, "floor": 1e-9, "max_events": 1e12},
        top={"jobs": {"checkpoint_seconds": 3600, "pack_seconds": 1, "shard_seconds": 1e6}},
    )


def is_simulating(out):
    progress = Layout(out).progress
    return progress.exists() and progress.stat().st_size > 0


def is_saved(out):
    return any(out.glob("checkpoints/**/[!.]*.parquet"))
