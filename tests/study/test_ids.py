"""Stored runs are found by id, so an id follows from the process and from nothing else."""

from dataclasses import field, fields, make_dataclass

import numpy as np
import pytest
from support import ONE_STEP, model_of, study_of

from mesokin.network import Model, Pathway
from mesokin.network import model as model_module
from mesokin.study.points import content_id

RELEASED = {
    "d7394c51095d3153": ONE_STEP,
    "adf61cdcedc080d4": ONE_STEP | {"burst": 3},
    "8acc896cd6a2253d": {"reactions": "=> X; 5; X => ; X"},
    "5ad3d93e383c0bca": {"reactions": "=> X; 5/(1 + X); X => ; X", "times": [1, 2]},
}


@pytest.mark.parametrize("point_id", RELEASED)
def test_a_point_has_the_id_that_the_release_gave_it(point_id):
    assert study_of(**RELEASED[point_id]).sweeps[0].points[0].id == point_id


@pytest.fixture
def grown(monkeypatch):
    """A pathway of a later version: its fields are in another order, and it has one more."""
    old = model_of(**ONE_STEP).pathway
    declared = [(each.name, each.type) for each in reversed(fields(Pathway))]
    later = make_dataclass(
        "Later", [*declared, ("loss", object, field(default=None))], namespace={"laws": None}
    )
    monkeypatch.setitem(model_module._ID_FIELDS, later, model_module._ID_FIELDS[Pathway])
    values = {each.name: getattr(old, each.name) for each in fields(old)}
    return Model(old), lambda **more: Model(later(**values, **more))


def test_a_new_field_changes_no_id_of_a_model_that_does_not_use_it(grown):
    old, later = grown
    assert content_id(later(), None, 1) == content_id(old, None, 1)
    assert later().to_json() == old.to_json()


def test_models_that_differ_in_a_new_field_have_different_ids(grown):
    old, later = grown
    models = [old, later(loss=np.array([1.0])), later(loss=np.array([2.0]))]
    assert len({content_id(model, None, 1) for model in models}) == 3
