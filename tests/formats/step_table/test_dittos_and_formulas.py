"""Cells that stand for something else than they show, in tables of steps and of cases."""

import csv
import io
import zipfile

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import ONE_STEP, study_of

from mesokin import StudyError
from mesokin.formats.step_table.dittos import with_dittos_quoted

HEADER = ["substrate", "enzyme", "k_cat", "K_M", "enzyme_copies"]
PLAIN = [HEADER, ["a", "E", 2, 5, 3], ["b", "E", 4, 7, 3], ["c", "E", 4, 9, 3]]
MARKS = [[(2, 1), (3, 1)], [(2, 1)], [(2, 4), (3, 4)], [(2, 1), (2, 4), (3, 1), (3, 2), (3, 4)]]


def typed(rows, delimiter):
    lines = [delimiter.join(map(str, row)) for row in rows]
    if delimiter == " | ":
        lines = [f"| {line} |" for line in [lines[0], "|".join(["---"] * len(rows[0])), *lines[1:]]]
    return "\n".join(lines) + "\n"


def steps(folder, text):
    (folder / "steps.txt").write_text(text, "utf-8")
    return study_of(steps=folder / "steps.txt", volume=1, eta=0.5)


def ids(study):
    return [point.content for point in study.sweeps[0].points]


@pytest.mark.parametrize("delimiter", [",", ", ", ";", "\t", " | "])
@pytest.mark.parametrize("marked", MARKS)
def test_a_straight_ditto_mark_is_the_cell_above(tmp_path, delimiter, marked):
    rows = [
        ['"' if (i, j) in marked else cell for j, cell in enumerate(row)]
        for i, row in enumerate(PLAIN)
    ]
    study = steps(tmp_path, typed(rows, delimiter))
    assert ids(study) == ids(steps(tmp_path, typed(PLAIN, ",")))
    assert "above" in study.warnings[0]


def test_a_ditto_mark_under_a_blank_is_a_blank(tmp_path):
    rows = [*PLAIN[:2], ["b", "E", 4, 7, ""], ["c", "E", 4, 9, '"']]
    study = steps(tmp_path, typed(rows, ","))
    assert ids(study) == ids(steps(tmp_path, typed(PLAIN, ",")))
    assert "above" in study.warnings[0]
    rows[3][1] = "F"
    with pytest.raises(StudyError, match="give 'F' an amount"):
        steps(tmp_path, typed(rows, ","))


def test_a_ditto_mark_repeats_a_row_that_is_commented_out(tmp_path):
    rows = [HEADER, ["a", "E", 2, 5, 3], ["#b", "F", 4, 7, 6], ["c", '"', 4, 9, 6]]
    assert steps(tmp_path, typed(rows, ",")).sweeps[0].points[0].enzymes == ["E", "F"]


@pytest.mark.parametrize("delimiter", [",", "\t", " | "])
def test_ditto_marks_in_a_table_of_cases(tmp_path, delimiter):
    def cases(rows):
        (tmp_path / "cases.csv").write_text(typed([["name", "k_cat", "eta"], *rows], delimiter))
        given = {key: value for key, value in ONE_STEP.items() if key not in ("k_cat", "eta")}
        return study_of(cases=tmp_path / "cases.csv", **given)

    study = cases([["a", 2, 0.1], ["b", '"', 0.2], ["c", '"', 0.3], ["d", 3, '"']])
    assert ids(study) == ids(cases([["a", 2, 0.1], ["b", 2, 0.2], ["c", 2, 0.3], ["d", 3, 0.3]]))
    assert "column k_cat: a ditto mark" in study.warnings[0]


@given(st.text('a ,"\n', max_size=4), st.integers(0, 4))
def test_what_a_spreadsheet_quotes_is_left_alone(cell, column):
    rows = [HEADER, [*PLAIN[1][:column], cell, *PLAIN[1][column + 1 :]], ['"', "x, y", 1, 2, 3]]
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows(rows)
    assert with_dittos_quoted(buffer.getvalue(), ",", 5) == buffer.getvalue()


def test_a_quote_that_swallows_a_row_is_named(tmp_path):
    text = typed(PLAIN, ",").replace("a,E", 'a,"E').replace("b,E", 'b,E"')
    assert any("row 2: a quote joins" in each for each in steps(tmp_path, text).warnings)


@pytest.mark.parametrize(
    ("name", "is_several"),
    [
        *((name, True) for name in ("ethanol + NAD", "ethanol+NAD+", "NAD+ + H+", "ATP and Glc")),
        *((name, False) for name in ("NAD+", "Ca2+", "(+)-limonene", "fructose 1,6-bisphosphate")),
    ],
)
def test_several_substrates_in_one_cell_get_a_warning(tmp_path, name, is_several):
    warnings = steps(tmp_path, typed([HEADER, [name, "E", 2, 5, 3]], "\t")).warnings
    assert ["name of one species" in each for each in warnings] == [True] * is_several


def workbook(folder, rows, saved=b"<v />", kind=b""):
    """`saved` takes the place of each formula's value."""
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(buffer)
    with zipfile.ZipFile(buffer) as old, zipfile.ZipFile(folder / "t.xlsx", "w") as new:
        for name in old.namelist():
            data = old.read(name).replace(b"<v></v>", b"<v />").replace(b"<v/>", b"<v />")
            new.writestr(name, data.replace(b"<v />", saved).replace(b"><f>", kind + b"><f>"))
    return folder / "t.xlsx"


REVERSIBLE = [[*HEADER, "k_cat_reverse", "K_P"], [*PLAIN[1], "=C2/4", 3], [*PLAIN[2], None, None]]


@pytest.mark.parametrize(
    ("saved", "kind", "is_named"),
    [
        (b"<v />", b"", True),
        (b"", b"", True),
        (b"<v>0</v>", b"", True),
        (b"<v>0.5</v>", b"", False),
        (b"<v></v>", b' t="str"', False),
    ],
)
def test_a_formula_without_a_saved_value_is_named(tmp_path, saved, kind, is_named):
    study = study_of(steps=workbook(tmp_path, REVERSIBLE, saved, kind), volume=1, eta=0.5, k1=9)
    assert any("cell F2: a formula has no saved" in each for each in study.warnings) == is_named


def test_such_a_formula_is_named_in_a_refusal_and_in_a_table_of_cases(tmp_path):
    path = workbook(tmp_path, [HEADER, ["a", "E", "=1+1", 5, 3]])
    with pytest.raises(StudyError, match="cell C2: a formula has no saved value"):
        study_of(steps=path, volume=1, eta=0.5)
    path = workbook(tmp_path, [["name", "N"], ["a", 2], ["b", "=B2+1"]])
    assert any("cell B3" in each for each in study_of(cases=path, **ONE_STEP).warnings)
