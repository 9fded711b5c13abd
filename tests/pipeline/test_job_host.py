"""Jobs that are forked from a host end as they would by themselves."""

import os
import subprocess
import sys

import pytest

from mesokin.pipeline import handover

HOST = """
import pathlib, sys
from mesokin.pipeline import stopper
from mesokin.pipeline.launch.job_host import waiting_host
with waiting_host(pathlib.Path(sys.argv[1])) as host:
    print(*host.begin(["conclude", "unknown"]).values(), flush=True)
    sys.stdin.read()
"""
PATIENT = """
import time
from mesokin.pipeline.stopper import Stopper
stopper = Stopper()
time.sleep(0.05)
print("stopping" if stopper.is_due() else "working", flush=True)
while not stopper.is_due():
    time.sleep(0.01)
print("saved", flush=True)
"""
PIPES = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only there are jobs forked")


@pytest.fixture
def host(tmp_path_factory):
    words = [sys.executable, "-c", HOST, tmp_path_factory.mktemp("host")]
    with subprocess.Popen(words, text=True, **PIPES) as process:
        process.address = process.stdout.readline().strip()
        yield process


def start(address, folder, code):
    (folder / "job.py").write_text(code)
    words = [sys.executable, "-S", "-P", handover.__file__, "job.py", "a name"]
    variables = os.environ | {handover.VARIABLE: address}
    return subprocess.Popen(words, cwd=folder, env=variables, text=True, **PIPES)


def test_a_job_has_its_folder_arguments_output_and_status(host, tmp_path):
    show = "import os, sys; print(os.getcwd(), sys.argv[1], 'mesokin' in sys.modules)"
    for address, code, status, words in [
        (host.address, show, 0, f"{tmp_path} a name True"),
        (str(tmp_path / "gone"), show, 0, f"{tmp_path} a name False"),
        (host.address, "import os; os._exit(28)", 28, ""),
        (host.address, "raise SystemExit('error: wrong')", 1, "error: wrong"),
        (host.address, "1 / 0", 1, "ZeroDivisionError"),
        (host.address, "import os; os.kill(os.getpid(), 9)", 137, ""),
    ]:
        job = start(address, tmp_path, code)
        assert words in job.communicate(timeout=60)[0]
        assert job.returncode == status


@pytest.mark.parametrize("is_the_host", [False, True])
def test_a_job_saves_itself_when_its_caller_or_its_host_is_killed(host, tmp_path, is_the_host):
    job = start(host.address, tmp_path, PATIENT)
    assert job.stdout.readline() == "working\n"
    (host if is_the_host else job).kill()
    output = job.communicate(timeout=60)[0]
    assert "saved" in output
    assert ("has ended" in output, job.returncode != 0) == (is_the_host, True)
