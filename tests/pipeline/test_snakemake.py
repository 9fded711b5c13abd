"""The workflow as Snakemake's own users meet it."""

import re
import subprocess
import sys
import tomllib

import pytest
from support import ONE_STEP, ROOT, command, snakemake, stamps, stored_rows, table_of, write_study

SNAKEFILE = ROOT / "workflow" / "Snakefile"
MODULE = f"""
configfile: "config/host.yaml"
module sweep:
    snakefile: "{SNAKEFILE}"
    config: config["noise"]
use rule * from sweep as sweep_*
"""
INCLUDE = f"""
configfile: "config/host.yaml"
include: "{SNAKEFILE}"
rule host:
    default_target: True
    input: rules.all.input
"""
# Snakemake's YAML would make these names 7 and false.
STUDY = """\
precision: {relative: 0.2}
master_equation: {max_states: 0}
sweeps:
  own:
    network: {steps: steps.csv, volume: 20, k1: 5, eta: 0.5}
    cases: [{name: 007}, {name: no, volume: 10}]
"""


def host(folder, snakefile, config):
    (folder / "config").mkdir()
    (folder / "config/steps.csv").write_text("substrate,enzyme,k_cat,K_M,enzyme_copies\nA,E,1,1,3")
    (folder / "config/study.yaml").write_text(STUDY)
    (folder / "config/host.yaml").write_text(config)
    (folder / "Snakefile").write_text(snakefile)
    return folder


def indented(key, text):
    return f"{key}:\n" + re.sub(r"(?m)^", "  ", text)


@pytest.mark.system
@pytest.mark.parametrize(
    ("snakefile", "config"),
    [
        (MODULE, indented("noise", f"{STUDY}results: noise")),
        (INCLUDE, f"{STUDY}results: noise\nsamples: [a, b]"),
        (INCLUDE, "mesokin: {study: config/study.yaml, results: noise}\nsamples: [a, b]"),
    ],
)
def test_a_host_runs_its_own_study(tmp_path, snakefile, config):
    snakemake("--cores", 1, cwd=host(tmp_path, snakefile, config))
    assert {path.stem for path in tmp_path.glob("noise/tables/*")} == {"own"}
    assert list(table_of(tmp_path / "noise", "own")["case"]) == ["007", "no"]


@pytest.mark.parametrize(
    ("snakefile", "message"),
    [
        (MODULE, "config: gives mesokin no study"),
        (MODULE.replace("    config:", '    prefix: "a"\n    config:'), "set `results`"),
    ],
)
def test_a_host_that_cannot_be_served_is_told(tmp_path, snakefile, message):
    folder = host(tmp_path, snakefile, "noise: {sweep: misspelt}")
    assert message in snakemake("-n", cwd=folder, status=1)


@pytest.mark.parametrize(
    ("target", "message"),
    [("tables/fig7.csv", "no table 'fig7'"), ("histograms/fig2.parquet", "has no `histograms`")],
)
def test_a_file_that_the_study_does_not_make_is_refused(tmp_path, target, message):
    assert message in snakemake("-n", "-s", SNAKEFILE, f"results/{target}", cwd=tmp_path, status=1)


@pytest.mark.system
def test_looking_changes_nothing_and_forcing_simulates_again(tmp_path):
    study, out = write_study(tmp_path), tmp_path / "results"
    flags = ("-s", ROOT / "Snakefile", "--cores", 1)
    snakemake(*flags, "--configfile", study, cwd=tmp_path)
    before = stamps(out, "**/*.*")
    for flag in ("--lint", "--summary", "--list-rules", "--dag", "--unlock", "-nF"):
        snakemake(*flags, flag, cwd=tmp_path)
    other = write_study(tmp_path, ONE_STEP | {"volume": 9}, name="other.yaml")
    for flag in ("--lint", "--summary"):
        command("run", other, "--out", out, flag)
    after = stamps(out, "**/*.*")
    assert {p: t for p, t in after.items() if ".snakemake" not in p.parts} == before

    snakemake(*flags, "--forcerun", "simulate", "--configfile", study, cwd=tmp_path)
    command("run", study, "--out", out, "--forceall")
    runs = [
        (label.generation, header["resumed_at_events"]) for _, label, _, header in stored_rows(out)
    ]
    assert len(set(runs)) == 3
    assert not any(resumed for _, resumed in runs)
    assert "1 already done" in command("run", study, "--out", out, "-n")


def test_with_conda_a_job_runs_this_mesokin_under_the_environments_python(tmp_path):
    (tmp_path / "script.py").write_text(
        "import sys, mesokin; print(mesokin.__file__, sys.argv[1:])"
    )
    words = [
        sys.executable,
        "-S",
        "-E",
        ROOT / "src/mesokin/pipeline/elsewhere.py",
        "script.py",
        "x",
    ]
    done = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert done.stdout == f"{ROOT / 'src/mesokin/__init__.py'} ['x']\n"


def test_the_snakefile_asks_for_the_snakemake_that_the_package_needs():
    needs = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    (least,) = re.findall(r'min_version\("(.*)"\)', SNAKEFILE.read_text())
    assert f"snakemake>={least},<{int(least.split('.')[0]) + 1}" in needs
