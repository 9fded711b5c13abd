import lzma

import pytest
from sbml_models import build
from support import study_of

from mesokin.formats import model_files, sbml
from mesokin.formats.contract import Format


def load_xz_reader():
    read = sbml.FORMAT.load_reader()
    return lambda data, given: read(lzma.decompress(data), given)


@pytest.mark.parametrize("name", ["a.xml", "a.v2.SBML", "a.txt", "a"])
def test_sbml_takes_its_own_files_and_those_that_no_format_names(name):
    assert model_files.format_of(name) is sbml.FORMAT


def test_a_listed_format_is_read_swept_and_stored_under_its_suffix(tmp_path, monkeypatch):
    packed = Format((".xz", ".xml.xz"), load_xz_reader)
    monkeypatch.setattr(model_files, "FORMATS", (*model_files.FORMATS, packed))
    data = build([(" -> A", "k"), ("A -> ", "A")], {"A": 0}, {"k": 1}).encode()
    (tmp_path / "a.xml").write_bytes(data)
    (tmp_path / "a.XML.xz").write_bytes(lzma.compress(data))

    plain = study_of(sbml=tmp_path / "a.xml", k=3)
    study = study_of(sbml=tmp_path / "a.XML.xz", k=3)
    assert study.sweeps[0].points[0].id == plain.sweeps[0].points[0].id
    (stored,) = study.resolved()[1]
    assert stored.endswith(".xml.xz")
