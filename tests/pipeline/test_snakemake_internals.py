"""Each use of Snakemake's internals, against the installed one. A failure names what changed."""

import json
from importlib.util import find_spec
from types import SimpleNamespace

import pytest
from support import ROOT, snakemake

from mesokin import StudyError
from mesokin.pipeline import snakemake_internals as internals

HOST = """
configfile: "own.yaml"

module guest:
    snakefile: "guest.smk"
    prefix: "moved"

use rule * from guest as guest_*
"""
# It leaves while the DAG is built, so no scheduler is ever called.
GUEST = """
import json, os
from mesokin.errors import StudyError
from mesokin.pipeline.snakemake_internals import Invocation

invocation, answers = Invocation(workflow), {}

def ask(name, *arguments):
    try:
        answers[name] = getattr(invocation, name)(*arguments)
    except StudyError as error:
        answers[name] = str(error)

def ask_the_rest(wildcards):
    ask("forces", "guest_simulate")
    ask("name_jobs", "ours")
    for name in vars(Invocation):
        if name not in answers and not name.startswith("_"):
            ask(name)
    answers["slurm_name"] = getattr(workflow.executor_settings, "jobname_prefix", None)
    with open("answers.json", "w") as file:
        json.dump(answers, file, default=os.path.basename)
    os._exit(0)

ask("rule_name", "simulate")
ask("has_prefix")

rule simulate:
    input: ask_the_rest
"""
USUAL = {
    "rule_name": "guest_simulate",
    "has_prefix": True,
    "main_snakefile": "Snakefile",
    "config_files": ["own.yaml"],
    "given_config_files": [],
    "given_config": {},
    "is_inside_job": False,
    "uses_conda": False,
    "cores": 3,
    "cluster_jobs": None,
    "forces": False,
    "runs_jobs": True,
    "executor": "local",
    "submit_command": "",
    "submits_at_once": False,
    "name_jobs": True,
    "slurm_name": None,
}
CALLS = {
    "-n -R guest_simulate --sdm conda --config seed=2 --configfile given.yaml": {
        "forces": True,
        "runs_jobs": False,
        "executor": "dryrun",
        "uses_conda": True,
        "given_config": {"seed": 2},
        "given_config_files": ["given.yaml"],
        "config_files": ["given.yaml", "own.yaml"],
    },
    "-F -j 7 -e cluster-generic --cluster-generic-submit-cmd false --immediate-submit --notemp": {
        "forces": True,
        "cluster_jobs": 7,
        "executor": "cluster-generic",
        "submit_command": "false",
        "submits_at_once": True,
    },
    "-j 7 -e slurm": {"cluster_jobs": 7, "executor": "slurm", "slurm_name": "ours"},
}


@pytest.mark.parametrize(
    "flags", [pytest.param(c, marks=[pytest.mark.system] * (" -e " in c)) for c in CALLS]
)
def test_snakemake_says_what_it_was_asked_to_do(tmp_path, monkeypatch, flags):
    if "slurm" in flags and not find_spec("snakemake_executor_plugin_slurm"):
        pytest.skip("the extra `slurm` is not installed")
    files = {"Snakefile": HOST, "guest.smk": GUEST, "own.yaml": "a: 1", "given.yaml": "b: 1"}
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    monkeypatch.setenv("PYTHONPATH", str(ROOT / "src"))
    snakemake("guest_simulate", "--cores", 3, *flags.split(), cwd=tmp_path)
    assert json.loads((tmp_path / "answers.json").read_text()) == USUAL | CALLS[flags]


def test_snakemake_finds_and_reads_its_files(tmp_path):
    (path := tmp_path / "config.yaml").write_text("jobs: 7\nexecutor: slurm\n")
    assert internals.profile_file(str(tmp_path)) == path
    assert internals.profile_file(str(tmp_path / "absent")) is None
    assert dict(internals.read_profile(path)) == {"jobs": "7", "executor": "slurm"}
    assert internals.read_config(path) == {"jobs": 7, "executor": "slurm"}


def test_what_is_missing_is_named(monkeypatch):
    workflow = SimpleNamespace(resource_settings=SimpleNamespace(threads=2))
    with pytest.raises(StudyError, match=r"Snakemake \S+ has no `workflow.resource_settings.cores"):
        internals.Invocation(workflow).cores()
    monkeypatch.delattr("snakemake.cli.get_profile_dir")
    with pytest.raises(StudyError, match=r"has no `snakemake.cli:get_profile_dir`"):
        internals.profile_file("slurm")
