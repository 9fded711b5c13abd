import warnings

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import assert_same, study_of

import mesokin
from mesokin import StudyError

CLEAN = (
    "substrate,enzyme,k_cat [1/s],K_M [uM],enzyme_total [uM]\n"
    "007,kinase,12.5,5,1\nNA,isomérase,5,2.25,2\nglucose,kinase,1500,8,1\n"
)
HEADER = CLEAN.splitlines()[0]


def predict(folder, content, name="steps.csv", **keys):
    if content is not None:
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return mesokin.predict(study_of(steps=folder / name, volume="1 fL", eta=0.5, **keys))


def reordered(text):
    return "".join(
        ",".join(["note", *reversed(line.split(","))]) + "\n" for line in text.splitlines()
    )


SAVED = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "code page": CLEAN.replace("uM", "µM").encode("cp1252"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": CLEAN.replace("12.5", '"12,5"').replace("2.25", '"2,250"'),
    "grouped thousands": CLEAN.replace("1500", '"1,500.0"'),
    "spaced thousands": CLEAN.replace("1500", "1\u202f500"),
    "exponents": CLEAN.replace("1500", "1.500E+03").replace("12.5", "1.250e1"),
    "old line ends": CLEAN.replace("\n", "\r"),
    "title and empty rows": "sep=,\r\nMy enzyme, as measured\n\n"
    + CLEAN.replace("\n", "\r\n,,,,\r\n"),
    "spaces and case": CLEAN.replace(",", " , ")
    .replace("k_cat", "kcat")
    .replace("K_M [uM]", "Km (μM)")
    .replace("substrate", "SUBSTRATE")
    .replace("enzyme_total", "Enzyme total"),
    "other order and extra columns": reordered(CLEAN),
    "other units": CLEAN.replace("1/s", "min-1")
    .replace("12.5", "750")
    .replace(",5,2.25", ",300,2250 nM")
    .replace("1500", "9e4"),
    "capitals": CLEAN.replace(HEADER, HEADER.upper()),
    "a row of units": CLEAN.replace(HEADER, "substrate,enzyme,kcat,Km,enzyme total\n,,1/s,[uM],uM"),
    "an amount given once": CLEAN.replace("8,1", "8,"),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, form):
    clean = predict(tmp_path, CLEAN)
    assert clean["species"].tolist() == ["007", "NA", "glucose"]
    assert clean["step_K_M"].tolist() == pytest.approx([5, 2.25, 8])
    assert_same(predict(tmp_path, SAVED[form]), clean)


def test_a_workbook_reads_like_its_csv(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("Data")
    for line in ["Title", "", *CLEAN.splitlines()]:
        sheet.append(
            [float(c) if i > 1 and c[0].isdigit() else c for i, c in enumerate(line.split(","))]
        )
    book.save(tmp_path / "steps.xlsx")
    assert_same(predict(tmp_path, None, "steps.xlsx"), predict(tmp_path, CLEAN))
    book.copy_worksheet(sheet)
    book.save(tmp_path / "steps.xlsx")
    with pytest.raises(StudyError, match="choose one with `sheet`"):
        predict(tmp_path, None, "steps.xlsx")
    assert len(predict(tmp_path, None, "steps.xlsx", sheet="Data")) == 3


def test_another_code_page_is_named_and_can_be_set(tmp_path):
    greek = CLEAN.replace("glucose", "β-glucose").replace("é", "e").encode("cp1253")
    assert predict(tmp_path, greek, encoding="cp1253")["species"][2] == "β-glucose"
    assert (
        "set `encoding`"
        in study_of(steps=tmp_path / "steps.csv", volume="1 fL", eta=0.5).warnings[0]
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("1500", '"1,500"'), "row 4, column k_cat: '1,500' could be 1.5 or 1500"),
        (
            CLEAN.replace(",", ";").replace(".", ",").replace("1500", "1.500"),
            "row 4, column k_cat: '1.500' could be",
        ),
        (CLEAN.replace("12.5", "12,5"), "row 2: has more cells than the header"),
        (
            CLEAN.replace("8,1", "8,3"),
            "row 4, column enzyme_total: enzyme 'kinase' has another amount in row 2",
        ),
        (CLEAN.replace("glucose,k", "glucose,K"), "row 4, column enzyme: 'Kinase' is almost"),
        (CLEAN.replace("2.25", ""), "row 3, column K_M: is empty"),
        (CLEAN.replace("2.25", "n/a"), "row 3, column K_M: must be a finite number"),
        (CLEAN.replace("2.25", "0"), "K_M: is 0 at row 3"),
        (CLEAN.replace("NA", "007"), "row 3, column substrate: '007' is in row 2 too"),
        (CLEAN.replace("K_M [uM]", "K_M [um]"), "row 1, column K_M: must be a concentration"),
        (CLEAN.replace(" [1/s]", ""), "none on the column k_cat"),
        (CLEAN.replace("substrate", "substrat"), "no column 'substrate'"),
        (CLEAN.replace("K_M", "kcat"), "two columns are called k_cat"),
        (CLEAN.replace("K_M", "affinity"), "needs k_off or K_M"),
        (HEADER, "has no rows"),
        (b"PK\x03\x04 cut short", "not a readable xlsx"),
        (None, "cannot be read"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_refused_by_cell(tmp_path, content, message):
    with pytest.raises(StudyError, match=message):
        predict(tmp_path, content)


@settings(max_examples=400)
@given(
    st.integers(0, len(CLEAN)),
    st.integers(0, 12),
    st.binary(max_size=3) | st.text('",;\t\n.0e-[(', max_size=4).map(str.encode),
)
@pytest.mark.system
def test_any_damage_gives_a_pathway_or_a_clear_error(tmp_path, place, cut, extra):
    data = CLEAN.encode()
    try:
        with warnings.catch_warnings(action="ignore"):
            assert (
                predict(tmp_path, data[:place] + extra + data[place + cut :])["conc_re"] > 0
            ).all()
    except StudyError as error:
        assert "sweeps.network" in str(error)  # noqa: PT017
