import gzip
import io
import warnings
import zipfile
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st
from sbml_models import build
from support import study_of

from mesokin import StudyError, limits
from mesokin.formats import archives

MODEL = build([(" -> A", "k"), ("A -> ", "A")], {"A": 0}, {"k": 1}).encode()
OTHER = build([(" -> A", "7"), ("A -> ", "A")], {"A": 0}, {"k": 1}).encode()
NET = b"""begin parameters\n1 k 1\nend parameters\nbegin species\n1 A() 0\nend species
begin reactions\n1 0 1 k\n2 1 0 1\nend reactions"""


def zipped(*members, method=zipfile.ZIP_DEFLATED):
    buffer = io.BytesIO()
    with warnings.catch_warnings(action="ignore"), zipfile.ZipFile(buffer, "w", method) as archive:
        for name, data in members:
            archive.writestr(zipfile.ZipInfo(name), data, method)
    return buffer.getvalue()


def manifest(*locations, master=None):
    sbml = "http://identifiers.org/combine.specifications/sbml.level-3"
    entries = "".join(
        f'<content location="{place}" format="{sbml}" master="{str(place == master).lower()}"/>'
        for place in locations
    )
    return "manifest.xml", f"<omexManifest>{entries}</omexManifest>"


COMBINE = zipped(
    manifest("./b.xml", "./my%20models/a", master="./my%20models/a"),
    ("b.xml", OTHER),
    ("my models/a", MODEL),
)
SED_ML = '<sedML xmlns="http://sed-ml.org/"/>'
PLAIN_MASTER = (
    "manifest.xml",
    '<omexManifest><content location="a.txt" format="application/xml" master="true"/>'
    '<content location="b.xml" format="application/sbml+xml"/></omexManifest>',
)
PACKED = {
    "a.XML.gz": gzip.compress(MODEL),
    "a.gz": gzip.compress(MODEL),
    "unpacked.xml.gz": MODEL,
    "a.net.gz": gzip.compress(NET),
    "a.zip": zipped(("m/a.xml", MODEL), ("__MACOSX/m/._a.xml", "x"), ("notes.xml", "<notes/>")),
    "net.zip": zipped(("a.net", NET), ("a.bngl", "begin model")),
    "a.omex": COMBINE,
    "a.sedx": zipped(("run.xml", SED_ML), ("model1.xml", MODEL)),
    "bare.sedx": zipped(("run.xml", SED_ML), ("model1", MODEL)),
    "plain.omex": zipped(PLAIN_MASTER, ("a.txt", MODEL), ("b.xml", OTHER)),
}


@pytest.mark.parametrize("name", PACKED)
def test_a_packed_model_is_the_same_point_and_so_is_its_stored_copy(tmp_path, name):
    (tmp_path / "plain.xml").write_bytes(MODEL)
    (tmp_path / name).write_bytes(PACKED[name])
    study = study_of(model=tmp_path / name, k=3)
    ((stored, data),) = study.resolved()[1].items()
    (tmp_path / "inputs").mkdir()
    (tmp_path / stored).write_bytes(data)
    others = study_of(sbml=tmp_path / "plain.xml", k=3), study_of(model=tmp_path / stored, k=3)
    assert len({each.sweeps[0].points[0].id for each in (study, *others)}) == 1
    assert any("SED-ML is not read" in each for each in study.warnings) == name.endswith(".sedx")


@pytest.mark.parametrize(
    ("name", "data", "message"),
    [
        ("bomb.xml.gz", gzip.compress(b" " * 2**21), "unpacks to over"),
        ("bomb.zip", zipped(("a.xml", b" " * 2**21)), "unpacks to over"),
        ("bzip.zip", zipped(("a.xml", MODEL), method=zipfile.ZIP_BZIP2), "deflate"),
        ("many.zip", zipped(*((f"{n}.txt", "") for n in range(21))), "over 20 members"),
        ("twice.gz", gzip.compress(gzip.compress(MODEL)), "another archive"),
        ("nested.zip", zipped(("a.omex", COMBINE)), "not opened"),
        ("hidden.zip", zipped(("a.xml", COMBINE)), "another archive"),
        ("climbs.zip", zipped(("../a.xml", MODEL)), "leads out"),
        ("climbs.omex", zipped(manifest("../a.xml"), ("a.xml", MODEL)), "leads out"),
        ("lacks.omex", zipped(manifest("b.xml"), ("a.xml", MODEL)), "lacks"),
        ("two.zip", zipped(("a.xml", MODEL), ("b.xml", OTHER)), "2 models"),
        ("same.zip", zipped(("a.xml", MODEL), ("a.xml", OTHER)), "twice"),
        ("entity.omex", zipped(("manifest.xml", "<!DOCTYPE a []><a/>")), "DOCTYPE"),
        ("broken.zip", zipped(("a.xml", MODEL[:200])), "'a.xml': line"),
        ("short.xml.gz", gzip.compress(MODEL)[:-9], "cut short"),
        ("plain.zip", MODEL, "no sound zip"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(tmp_path, monkeypatch, name, data, message):
    monkeypatch.setattr(limits, "MODEL_BYTES", 2**20)
    monkeypatch.setattr(limits, "ARCHIVE_MEMBERS", 20)
    (tmp_path / name).write_bytes(data)
    with pytest.raises(StudyError, match=message):
        study_of(model=tmp_path / name)
    assert [path.name for path in tmp_path.iterdir()] == [name]


@given(st.integers(0, 10**6), st.binary(max_size=4), st.integers(0, 4))
def test_a_damaged_archive_gives_a_sound_member_or_is_refused(place, insert, length):
    def damaged(data):
        start = place % len(data)
        return data[:start] + insert + data[start + length :]

    with suppress(StudyError):
        member = archives.model_in_zip(damaged(COMBINE), lambda name: False)
        assert member.data == MODEL
    with suppress(StudyError):
        data = damaged(PACKED["a.gz"])
        assert archives.gunzip(data) in (MODEL, data)
