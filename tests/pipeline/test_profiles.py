"""Which profile a run uses, and where that puts its jobs."""

import os

import pytest
from support import ROOT, command, write_study

from mesokin.commands.run import run_study
from mesokin.errors import StudyError
from mesokin.pipeline.launch.profiles import find_profile, read_execution
from mesokin.pipeline.launch.run import forces_simulation
from mesokin.pipeline.planning.packing import Slots


def write_profile(folder, text):
    folder.mkdir(parents=True)
    (folder / "config.yaml").write_text(text)
    return folder / "config.yaml"


@pytest.mark.system
def test_a_run_follows_snakemake_profile(tmp_path):
    """The path is relative, and the scheduler refuses every job."""
    write_profile(tmp_path / "mine", (ROOT / "profiles/cluster/config.yaml").read_text())
    for name, body in {
        "bsub": "[[ $* == *shrot* ]] && echo No such queue >&2",
        "bjobs": "",
    }.items():
        (tmp_path / name).write_text(f"#!/bin/bash\n{body}\n")
        (tmp_path / name).chmod(0o755)
    variables = {"SNAKEMAKE_PROFILE": "mine", "MESOKIN_SCHEDULER": "lsf"}
    variables["PATH"] = f"{tmp_path}:{os.environ['PATH']}"
    arguments = ("run", write_study(tmp_path), "--partition", "shrot", "--retries", 0)
    arguments += ("--seconds-between-status-checks", 1)
    said = command(*arguments, cwd=tmp_path, env=os.environ | variables, status=1, timeout=50)
    assert "bsub refused a job (No such queue)" in said


def test_a_flag_goes_before_the_variable_and_the_folder_stays_text(tmp_path, monkeypatch):
    monkeypatch.setenv("SNAKEMAKE_PROFILE", "missing")
    study, out = str(write_study(tmp_path)), tmp_path / "$HOME"
    with pytest.raises(StudyError, match=r"would misread the '\$'"):
        run_study(study, out, None, "all", False, "cluster", None, None, [])


def test_the_variable_prefers_the_users_profile_and_the_flag_ours(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path))
    theirs = write_profile(tmp_path / "snakemake" / "slurm", "executor: slurm")
    assert find_profile("slurm", is_inherited=True) == theirs
    assert find_profile("slurm", is_inherited=False) == ROOT / "profiles/slurm/config.yaml"
    assert find_profile("cluster", is_inherited=True) == ROOT / "profiles/cluster/config.yaml"
    with pytest.raises(StudyError, match="SNAKEMAKE_PROFILE: there is no profile 'slrum'"):
        find_profile("slrum", is_inherited=True)


@pytest.mark.parametrize(
    ("text", "flags", "slots"),
    [
        ("cores: 3", [], Slots(3, on_cluster=False)),
        ("cores: 3", ["-j", "5"], Slots(5, on_cluster=False)),
        ("executor: lsf\njobs: 7", [], Slots(7, on_cluster=True)),
        ("executor: lsf\njobs: 7", ["--jobs=9"], Slots(9, on_cluster=True)),
        ("executor: lsf\njobs: 7\ncores: 3", ["-e", "local"], Slots(3, on_cluster=False)),
    ],
)
def test_a_profile_sizes_the_jobs(tmp_path, text, flags, slots):
    assert read_execution(write_profile(tmp_path / "p", text), None, flags).slots == slots


@pytest.mark.parametrize("text", ["", "jobs: [", "- jobs"])
def test_a_broken_profile_is_named(tmp_path, text):
    with pytest.raises(StudyError, match="mend its YAML"):
        read_execution(write_profile(tmp_path / "p", text), None, [])


def test_only_flags_that_force_the_simulate_rule_simulate_again():
    forcing = ["-F", "-nF", "--forceall", "-R plot simulate", "--forcerun=simulate"]
    others = ["-R plot --until simulate", "--force", "--until simulate"]
    assert [line for line in forcing + others if forces_simulation(line.split())] == forcing
