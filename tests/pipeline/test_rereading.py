"""A study that is now read as another model is simulated again, and the log says so."""

import shutil
from dataclasses import replace

import pytest
import yaml
from support import ROOT

from mesokin.load import read_study
from mesokin.network import Model
from mesokin.pipeline.planning.packing import Slots
from mesokin.pipeline.planning.plan import make_plan
from mesokin.store.layout import Layout
from mesokin.study import expand

STORED = ROOT / "tests" / "data" / "format-2"


@pytest.fixture
def folder(tmp_path):
    """Of the second release. The study is cut down to its pathways."""
    shutil.copytree(STORED / "finished", tmp_path / "out")
    shutil.copytree(STORED / "given", tmp_path, dirs_exist_ok=True)
    for path in (tmp_path / "study.yaml", tmp_path / "out" / "study.resolved.yaml"):
        edit(path, lambda sweeps: [sweeps.pop(name) for name in ("pulse", "dimer", "units")])
    return tmp_path


def edit(path, change):
    content = yaml.safe_load(path.read_text())
    change(content["sweeps"])
    path.write_text(yaml.safe_dump(content, sort_keys=False))


@pytest.fixture
def mended(monkeypatch):
    """A reader that now gives the step table's pathway another inflow."""
    usual = expand.Point

    def point(point_id, content, model, *rest):
        if model.pathway.n_steps == 2:
            model = Model(replace(model.pathway, inflow=0.9 * model.pathway.inflow))
            content = expand.content_id(model, None, 5)
        return usual(point_id, content, model, *rest)

    monkeypatch.setattr(expand, "Point", point)


def notices(folder):
    study = read_study(folder / "study.yaml")
    plan = make_plan(study, Layout(folder / "out"), Slots(1, on_cluster=False))
    return plan, plan.warnings[len(study.warnings) :]


@pytest.mark.parametrize("has_work", [True, False])
def test_the_points_are_named_once_with_what_differs(folder, mended, has_work):
    if not has_work:
        shutil.rmtree(folder / "out" / "work")
    plan, (warning,) = notices(folder)
    assert "sweeps.pathway: 2 points will be simulated again" in warning
    assert "(it differs in: constants)" in warning
    log = folder / "out" / "logs" / "simulated_again.log"
    assert not log.exists()
    plan.save()
    plan, later = notices(folder)
    plan.save()
    assert later == []
    lines = log.read_text().splitlines()
    for line, point in zip(lines, plan.study.sweeps[0].points, strict=True):
        assert line.startswith(f"pathway (at volume = {point.labels['volume']}): run {point.run}")


def test_a_study_that_was_edited_too_names_only_the_points_that_it_had(folder, mended):
    def change(sweeps):
        sweeps["renamed"] = sweeps.pop("pathway") | {"grid": {"volume": ["0.004 fL", "0.008 fL"]}}

    edit(folder / "study.yaml", change)
    (warning,) = notices(folder)[1]
    assert "sweeps.renamed: 1 point will be simulated again" in warning


def test_a_missed_threshold_is_simulated_again(tmp_path):
    """The second release made these runs. At c = 49 it let a second molecule in."""
    out = shutil.copytree(STORED / "missed-threshold", tmp_path / "out")
    study = read_study(out / "study.resolved.yaml")
    plan = make_plan(study, Layout(out), Slots(1, on_cluster=False))
    (warning,) = plan.warnings[len(study.warnings) :]
    assert "sweeps.threshold: 1 point will be simulated again" in warning
    assert [item.has_run for item in plan.pending] == [False, True]
    assert plan.simulated_again[0].startswith("threshold (at c = 49): run ")


def test_a_users_own_change_is_not_put_down_to_mesokin(folder):
    (steps := folder / "steps.csv").write_text(steps.read_text().replace(",8,", ",9,"))
    edit(folder / "study.yaml", lambda sweeps: sweeps["course"]["network"].update(eta=0.4))
    plan, warnings = notices(folder)
    assert ([item.has_run for item in plan.pending], warnings) == ([False] * 3, [])
