"""What the Snakefile is told, with a stand-in for Snakemake's answers."""

import os
from pathlib import Path
from unittest.mock import create_autospec, patch

import pytest
import yaml
from support import ONE_STEP, ROOT, write_study

from mesokin import StudyError
from mesokin.pipeline import given_study as giving
from mesokin.pipeline import handover, snakefile
from mesokin.pipeline.snakemake_internals import Invocation

SWEEPS = {"s": {"network": ONE_STEP, "histograms": True}}


class Wildcards(dict):
    __getattr__ = dict.__getitem__


def invocation(**answers):
    usual = dict.fromkeys(
        ("has_prefix", "is_inside_job", "uses_conda", "forces", "runs_jobs"), False
    )
    usual |= {"main_snakefile": Path("host/Snakefile"), "config_files": [], "executor": "local"}
    usual |= {"cores": 1, "cluster_jobs": None, "submit_command": "", "given_config": {}}
    made = create_autospec(Invocation, instance=True)
    for name, answer in (usual | answers).items():
        getattr(made, name).return_value = answer
    return made


@pytest.fixture
def jobs_of(tmp_path, monkeypatch):
    def jobs_of(**answers):
        monkeypatch.setattr(snakefile, "Invocation", lambda _: invocation(**answers))
        return snakefile.Jobs(None, {"results": tmp_path / "o {u}t", "sweeps": SWEEPS})

    def refuse(status):
        raise SystemExit(status)

    monkeypatch.setattr(os, "_exit", refuse)
    with patch.dict(os.environ):
        yield jobs_of


def test_each_rule_waits_for_the_one_before_and_looking_writes_nothing(jobs_of):
    jobs, table = jobs_of(), Wildcards(name="s", kind="histograms")
    layout, histograms = jobs.layout, jobs.layout.collected("histograms", "s")
    (receipt,) = jobs.packs(None)
    assert jobs.parts(table) == jobs.receipts(Wildcards(name="s.0")) == [receipt]
    assert jobs.collected(table) == jobs.tables("parquet")(None) == [layout.table("s")]
    assert jobs.extras(None) == [histograms]
    assert jobs.plotted(table) == [layout.table("s"), histograms]
    assert [path.name for path in jobs.figures("png")(None)] == ["s.png", "s_distribution.png"]
    assert jobs.order("aggregate")(table) == []
    assert not layout.root.exists()


def test_a_job_on_a_node_reads_the_plan_that_was_saved(jobs_of):
    first, node, table = jobs_of(runs_jobs=True), jobs_of(is_inside_job=True), Wildcards(name="s")
    assert first.digest("plot")(table) == node.digest("plot")(table)
    assert node.order("plot")(table) == [node.layout.order("plot", "s")]
    pack = Wildcards(name=node.packs(None)[0].stem)
    for needs in (node.minutes("simulate"), node.megabytes("simulate")):
        assert 0 < needs(pack, 2) == pytest.approx(2 * needs(pack, 1), abs=1)


@pytest.mark.parametrize(
    ("wildcards", "message"),
    [({"name": "t"}, "has no table 't'"), ({"name": "s", "kind": "trajectories"}, "add that key")],
)
def test_a_file_that_the_study_does_not_make_is_refused(jobs_of, capsys, wildcards, message):
    with pytest.raises(SystemExit):
        jobs_of().collected(Wildcards(wildcards))
    assert message in capsys.readouterr().err


def test_a_modules_prefix_is_refused(jobs_of):
    with pytest.raises(SystemExit, match="set `results`"):
        jobs_of(has_prefix=True)


def test_a_rules_command_survives_formatting_and_the_shell(jobs_of):
    assert "/o {{u}}t' {wildcards.name:q} > {log:q}" in jobs_of().command("plot.py")
    with patch.dict(os.environ, {handover.VARIABLE: "socket"}):
        assert "handover.py" in jobs_of().command("plot.py")
        assert "handover.py" not in jobs_of(uses_conda=True).command("plot.py")
    in_conda = jobs_of(uses_conda=True).command("conclude.py", "all", aloud=True)
    assert in_conda.startswith("python ")
    assert in_conda.endswith("| tee {log:q}")


def test_a_hosts_study_is_read_as_it_is_written(tmp_path, monkeypatch):
    """Snakemake's YAML makes these names 7 and false."""
    monkeypatch.setattr(giving, "read_config", lambda path: yaml.safe_load(path.read_text()))
    sweep = f"{{network: {ONE_STEP}, cases: [{{name: 007}}, {{name: no, volume: 9}}]}}"
    (path := tmp_path / "host.yaml").write_text(f"mesokin: {{other: 1, sweeps: {{s: {sweep}}}}}")
    study = giving.given_study(invocation(config_files=[path]), giving.read_config(path))
    assert [point.labels["case"] for point in study.sweeps[0].points] == ["007", "no"]
    assert study.warnings == ["config: these keys are no part of the study: 'other'"]


def test_keys_beside_a_studys_path_replace_its_own(tmp_path):
    path, ours = write_study(tmp_path), {"main_snakefile": ROOT / "Snakefile"}
    assert giving.given_study(invocation(), {"study": path, "seed": 8}).settings.seed == 8
    call = invocation(**ours, given_config_files=[path], given_config={"seed": 9, "results": "x"})
    assert giving.given_study(call, {}).settings.seed == 9
    with pytest.raises(StudyError, match="takes one study"):
        giving.given_study(invocation(**ours, given_config_files=[path, path]), {})


@pytest.mark.parametrize(
    ("config", "message"), [({"study": "a", "sweeps": {}}, "keep one"), ({"x": 1}, "no study")]
)
def test_a_config_must_give_one_study(config, message):
    with pytest.raises(StudyError, match=message):
        giving.given_study(invocation(), config)
