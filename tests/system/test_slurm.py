"""Both profiles, on a real one-node Slurm."""

import os
import subprocess
import tempfile
import time
from pathlib import Path

import pytest
from support import MESOKIN, ONE_STEP, ROOT, assert_same, command, snakemake, table_of, write_study

import mesokin
from mesokin.store.parquet import read_table

pytestmark = pytest.mark.system

# This cluster has no accounting, and a test should not wait as patiently as a user.
SLURM = [
    "--profile",
    "slurm",
    "--slurm-status-command",
    "squeue",
    "--slurm-init-seconds-before-status-checks",
    "1",
]
SLURM += ["--seconds-between-status-checks", "1"]
GENERIC = ["--profile", "cluster", "--seconds-between-status-checks", "1"]
GRID = {"volume": {"linear": [10, 20], "points": 6}, "eta": [0.3, 0.5], "N": [1, 2]}


@pytest.fixture(scope="module")
def cluster():
    """The environment that reaches the cluster."""
    script = Path(__file__).with_name("local-slurm")
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        os.chmod(folder, 0o755)
        subprocess.run(["bash", script, "up", folder], check=True)
        yield os.environ | {
            "SLURM_CONF": f"{folder}/etc/slurm.conf",
            "PATH": f"{folder}/bin:{os.environ['PATH']}",
        }
        subprocess.run(["bash", script, "down", folder], check=True)


def queue(cluster, states):
    return command("-h", "-t", states, "-o", "%i", program=["squeue"], env=cluster).split()


@pytest.mark.parametrize("flags", [SLURM, GENERIC], ids=["slurm", "generic"])
def test_small_points_go_as_few_jobs_and_give_the_local_numbers(cluster, tmp_path, flags):
    study, before = write_study(tmp_path, grid=GRID), len(queue(cluster, "all"))
    command(
        "run",
        study,
        "--out",
        tmp_path / "out é",
        "--partition",
        "test",
        *flags,
        env=cluster,
        timeout=300,
    )
    assert 1 <= len(queue(cluster, "all")) - before <= 8
    assert_same(table_of(tmp_path / "out é"), mesokin.simulate(study))


def test_the_slurm_profile_works_from_plain_snakemake(cluster, tmp_path):
    study = write_study(tmp_path, grid=GRID, top={"jobs": {"pack_seconds": 0.2}})
    flags = ("--configfile", study, "--config", f"results={tmp_path / 'out'}")
    snakemake(*flags, *SLURM, cwd=ROOT, env=cluster, timeout=300)
    assert_same(table_of(tmp_path / "out"), mesokin.simulate(study))


def test_a_cancelled_job_is_retried_from_its_checkpoint(cluster, tmp_path):
    precision = {"relative": 1e-6, "floor": 1e-9, "max_events": 1.5e10}
    study = write_study(
        tmp_path, ONE_STEP, precision=precision, top={"jobs": {"checkpoint_seconds": 1}}
    )
    run = subprocess.Popen([*MESOKIN, "run", study, "--out", tmp_path / "out", *SLURM], env=cluster)
    while run.poll() is None and not list(tmp_path.glob("out/checkpoints/*.parquet")):
        time.sleep(0.1)
    (job,) = queue(cluster, "running")
    command(job, program=["scancel"], env=cluster)
    assert run.wait(300) == 0
    (path,) = tmp_path.glob("out/runs/*")
    assert 0 < read_table(path)[1]["resumed_at_events"] < 1.5e10
    limits = command(
        "-h", "-t", "all", "-S", "i", "-o", "%l %m", program=["squeue"], env=cluster
    ).split()
    assert (limits[-4:-2], limits[-2:]) == (["6:00", "501M"], ["12:00", "1001M"])
    assert_same(table_of(tmp_path / "out"), mesokin.simulate(study))
