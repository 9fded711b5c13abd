"""What `mesokin run` asks of Snakemake and tells the user, with a stand-in for Snakemake."""

import json
import os
import signal
from unittest.mock import Mock

import pytest
import yaml
from in_process import carry_out, planned
from support import ONE_STEP, study_of

from mesokin import StudyError, load_study
from mesokin.pipeline.launch.profiles import Execution
from mesokin.pipeline.launch.run import launch
from mesokin.pipeline.planning.packing import Slots
from mesokin.pipeline.planning.plan import is_carried_out
from mesokin.pipeline.planning.summary import describe_plan
from mesokin.store.files import json_text
from mesokin.theory.contract import Effort


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.setattr(signal, "signal", lambda *_: None)

    def run(status=0, files=(), out="out", on_cluster=False, dry_run=False, has_ended=None):
        """Returns the exit status, and the stand-in, which leaves `files` in the folder."""

        def begin(arguments, folder, *_, **__):
            for name, text in ({"logs/snakemake.log": "last words"} | dict(files)).items():
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                (folder / name).write_text(text)

        process = Mock(returncode=status, wait=lambda: status)
        snakemake = Mock(scratch=tmp_path, process=process, begin=Mock(side_effect=begin))
        snakemake.has_ended.side_effect = has_ended
        execution = Execution(Slots(3, on_cluster), "other" if on_cluster else "local", "")
        rest = (tmp_path / out, None, dry_run, ["-k"], execution)
        return launch(snakemake, study_of(**ONE_STEP), *rest), snakemake

    # A file's time is coarser than the clock, and may lie before the run began.
    monkeypatch.setattr("mesokin.pipeline.launch.run.time", Mock(time=lambda: 0))
    return run


def findings(*problems):
    sweeps = [{"name": "network", "findings": ["A0 is 3% higher."]}]
    text = json_text({"sweeps": sweeps, "problems": problems})
    return {"work/findings.json": text, "logs/conclude.log": ""}


def test_a_run_hands_over_its_saved_plan_and_prints_what_was_found(run, tmp_path, capsys):
    status, snakemake = run(files=findings())
    words, folder, _ = snakemake.begin.call_args.args
    assert (status, words[words.index("--cores") + 1], words[-1]) == (0, "3", "-k")
    assert len(json.loads((folder / words[1]).read_text())["planned"]["simulate"]) == 1
    assert "network:\n  A0 is 3% higher." in capsys.readouterr().out


def test_a_finished_folder_needs_no_snakemake_until_a_file_is_newer_or_gone(tmp_path):
    carry_out(study := study_of(**ONE_STEP), tmp_path)
    (plan := planned(study, tmp_path)).save()
    layout = plan.layout
    figures = [layout.figure(name, kind) for name in plan.jobs["plot"] for kind in ("png", "pdf")]
    layout.figure("any").parent.mkdir()
    for path in (*figures, layout.answers, layout.validation, layout.findings, layout.report):
        path.touch()
    assert not is_carried_out(plan)
    (passed := layout.work("passed.json")).touch()
    os.utime(passed, (4e9, 4e9))
    assert is_carried_out(plan)
    os.utime(figures[0], (4e9 + 1, 4e9 + 1))
    assert not is_carried_out(plan)
    figures[0].unlink()
    assert not is_carried_out(plan)


def test_a_dry_run_says_when_the_master_equation_is_most_of_the_cost(tmp_path, monkeypatch):
    def effort(question):
        return Effort(0.1 + 5 * bool(question.max_states))

    def words(points, **top):
        sweep = {"network": ONE_STEP, "grid": {"volume": list(range(10, 10 + points))}}
        return describe_plan(planned(load_study({"sweeps": {"s": sweep}, **top}), tmp_path))

    for module in ("tasks", "summary"):
        monkeypatch.setattr(f"mesokin.pipeline.planning.{module}.theory_effort", effort)
    advice = "The master equation is most of that, about 30 s. To do without it, add  "
    setting = yaml.safe_load(words(6).partition(advice)[2].partition("  to the study")[0])
    assert setting == {"master_equation": {"max_states": 0}}
    assert "master equation" not in words(6, **setting) + words(1)


def test_a_dry_run_makes_no_folder(run, tmp_path, capsys):
    _, snakemake = run(dry_run=True)
    assert "--dry-run" in snakemake.begin.call_args.args[0]
    assert "The costliest points" in capsys.readouterr().out
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("files", "shown", "hidden"),
    [
        (findings("A0 is off"), "error: A0 is off", "the workflow failed"),
        ({"logs/plot/s.log": "MemoryError", "logs/plot/t.log": "drew"}, "MemoryError", "last"),
        ({"logs/snakemake.log": "sbatch: error: no account\nmore"}, "no account", "more"),
        ({}, "  last words", "rror\n"),
    ],
)
def test_a_failure_shows_its_nearest_cause(run, capsys, files, shown, hidden):
    assert run(1, files)[0] == 1
    errors = capsys.readouterr().err
    assert shown in errors
    assert hidden not in errors


def test_an_interrupt_reaches_snakemake_before_it_is_killed(run, capsys):
    status, snakemake = run(has_ended=[KeyboardInterrupt, True])
    assert status == 130
    assert [call[0] for call in snakemake.method_calls[-3:]] == ["interrupt", "has_ended", "kill"]
    assert "The same command goes on" in capsys.readouterr().err


def test_a_folder_that_cannot_be_used_is_refused(run, tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(StudyError, match="is a file"):
        run(out="file")
    with pytest.raises(StudyError, match=r"misread the '\$'"):
        run(out="a$b", on_cluster=True)
    assert run(out="a$b")[0] == 0
