"""Cases, samples, named constants, output times and `observe`."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from support import assert_same, study_of

import mesokin
from mesokin import StudyError
from mesokin.load import read_study

LINE = {"volume": 10, "N": 3, "topology": ["E", "F", "E"], "k1": 5, "k_cat": 1, "eta": 0.5}
LINE |= {"K_M": 2, "enzyme_copies": 4}
REAL = {"volume": "0.01 fL", "k_cat": "10 1/s", "enzyme_copies": 3, "eta": 0.5}
DECAY = "=> X; made\nX => ; X\nmade = 4"
FORK = pd.DataFrame(
    {
        "substrate": ["A", "A", "B"],
        "enzyme": ["E", "F", "G"],
        "product": ["B", "out", "out"],
        "k_cat": [2, 1, 3],
        "K_M": [3, 2, 2],
        "inhibitor": ["B", None, None],
        "K_i": [0.7, None, None],
    }
)
FED = {"volume": 1, "enzyme_copies": 1, "k1": 9, "k_in": 0.3}


def ids(**keys):
    return [point.id for point in study_of(**keys).sweeps[0].points]


def test_cases_are_crossed_with_the_grid_and_named():
    cases = [{"name": "wild"}, {"name": "weak", "K_M": 9, "k_cat": 0.5}, {"k_cat": 2}]
    table = mesokin.predict(study_of(**LINE, cases=cases, grid={"volume": [10, 20]}))
    points = table.drop_duplicates("point")
    assert points[["case", "K_M", "k_cat", "volume"]].to_numpy().tolist() == [
        [name, michaelis, k_cat, volume]
        for name, michaelis, k_cat in [("wild", 2, 1), ("weak", 9, 0.5), ("3", 2, 2)]
        for volume in (10, 20)
    ]
    assert points["point"].iloc[3] == ids(**LINE | {"K_M": 9, "k_cat": 0.5, "volume": 20})[0]


def test_two_cases_of_one_process_both_have_rows():
    table = mesokin.predict(study_of(**LINE, cases=[{"name": "a"}, {"name": "b", "K_M": 2}]))
    assert list(table["case"]) == [*"aaabbb"]
    assert table["point"].nunique() == 1
    assert len(mesokin.plot(table).axes[0].get_xticklabels()) == 2


@pytest.mark.parametrize(
    "text",
    [
        "name,K_M [uM]\nwild,5\nweak,12.5",
        "Name;Km (mM)\r\nwild;0,005\r\n\r\nweak;0,0125\r\n",
        "Mutants of 2020\ncase\tK_M[uM]\nwild\t5 ± 1\nweak\t1.25e-2 mM",
        "name,K_M[A0] [nM]\nwild,5000\n# gone,1\nweak,12500",
        'name,K_M[E]\nwild,5 µM\nweak,"12,5 uM"',
        "name,Remarks,K_M (uM)\nwild,,5\nweak,from a review,12.5",
        "name,K_M\nwild,[5 uM]\nweak,{cycle: [12.5 uM]}",
    ],
)
def test_a_table_of_cases_is_the_list(tmp_path, text):
    (tmp_path / "c.csv").write_bytes(text.encode())
    points = study_of(**REAL, cases=tmp_path / "c.csv").sweeps[0].points
    assert [point.labels["case"] for point in points] == ["wild", "weak"]
    assert [point.id for point in points] == ids(**REAL, grid={"K_M": ["5 uM", "12.5 uM"]})


def test_workbooks_and_dataframes_of_cases_are_the_list(tmp_path):
    expected = ids(reactions=DECAY, cases=[{"made": 2.5, "X": 3}, {"X": 1}])
    frame = pd.DataFrame({"made": [2.5, None], "X": [3, 1]}, index=["a", "b"])
    book = openpyxl.Workbook()
    for row in (["made", "X"], [2.5, 3], [None, 1]):
        book.active.append(row)
    book.save(tmp_path / "c.xlsx")
    assert ids(reactions=DECAY, cases=tmp_path / "c.xlsx") == expected
    table = mesokin.predict(study_of(reactions=DECAY, cases=frame))
    assert list(table["point"]) == expected
    assert list(table["case"]) == ["a", "b"]
    assert list(table["conc_re"]) == pytest.approx([2.5, 4])


def test_no_case_is_lost_or_taken_for_another_key(tmp_path):
    frame = pd.DataFrame({"K_M": [None, 2.5]})
    assert ids(**LINE, cases=frame) == ids(**LINE, grid={"K_M": [2, 2.5]})
    reactions = "=> X; Volume\nX => ; X\nVolume = 5"
    table = mesokin.predict(study_of(reactions=reactions, cases=pd.DataFrame({"Volume": [2, 3]})))
    assert list(table["conc_re"]) == pytest.approx([2, 3])
    masked = study_of(**REAL, **{"K_M[E]": "1 uM"}, cases=[{"K_M": "2 uM"}, {"K_M": "3 uM"}])
    assert "have other values but are one process" in masked.warnings[0]


def test_a_workbooks_sheet_of_cases_is_found_or_asked_for(tmp_path):
    def save(**sheets):
        with pd.ExcelWriter(tmp_path / "b.xlsx") as book:
            for name, frame in sheets.items():
                frame.to_excel(book, sheet_name=name, index=False)

    old, new = (pd.DataFrame({"K_M": [value]}) for value in (3, 4))
    save(steps=FORK, new=new)
    assert ids(**LINE, cases=tmp_path / "b.xlsx") == ids(**LINE | {"K_M": 4})
    save(old=old, new=new)
    with pytest.raises(StudyError, match=r"has cases on the sheets .* `cases: FILE.xlsx#SHEET`"):
        ids(**LINE, cases=tmp_path / "b.xlsx")
    assert ids(**LINE, cases=f"{tmp_path}/b.xlsx#new") == ids(**LINE | {"K_M": 4})


@settings(max_examples=150, deadline=None, derandomize=True)
@given(st.text('name,K_M[]()u;\t\n\n"#-0125.{}e', max_size=60))
def test_any_table_of_cases_is_read_or_refused(tmp_path_factory, text):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_text(f"name,K_M{text}")
    try:
        study = study_of(**LINE, cases=path)
    except StudyError as error:
        assert "\n" not in str(error)  # noqa: PT017
    else:
        assert study.sweeps[0].points


def test_the_resolved_study_replays_cases_that_name_files(tmp_path):
    for name, k_cat in (("one.csv", 2), ("two.csv", 4)):
        FORK.assign(k_cat=k_cat).to_csv(tmp_path / name, index=False)
    (tmp_path / "c.csv").write_text("name,steps\nfirst,one.csv\nsecond,two.csv")
    sample = {"points": 2, "K_M[G]": {"log": [1, 4]}}
    sweep = {"network": FED, "cases": "c.csv", "sample": sample, "times": [1, 2], "observe": ["B"]}
    (tmp_path / "s.yaml").write_text(yaml.safe_dump({"sweeps": {"s": sweep}}))
    study = read_study(tmp_path / "s.yaml")
    text, files = study.resolved()
    (tmp_path / "out" / "inputs").mkdir(parents=True)
    for name, data in {"s.yaml": text.encode(), **files}.items():
        (tmp_path / "out" / name).write_bytes(data)
    again = read_study(tmp_path / "out" / "s.yaml")
    assert [p.id for p in again.sweeps[0].points] == [p.id for p in study.sweeps[0].points]
    assert len(study.sweeps[0].points) == 4
    assert len(files) == 2


def test_a_sample_fills_its_ranges_evenly_and_keeps_its_points_as_it_grows():
    ranges = {"k_cat": {"log": [0.5, 8]}, "eta": {"linear": [0.1, 0.9]}}
    points = study_of(**LINE, sample={"points": 16, **ranges}).sweeps[0].points
    k_cat, eta = np.array([[point.labels[key] for key in ranges] for point in points]).T
    assert sorted(np.log2(k_cat / 0.5) * 4 // 1) == sorted((eta - 0.1) * 20 // 1) == [*range(16)]
    more = ids(**LINE, sample={**dict(reversed(ranges.items())), "points": 21})
    assert more[:16] == [point.id for point in points]
    assert ids(**LINE | {"k_cat": k_cat[5], "eta": eta[5]}) == more[5:6]
    assert not set(more) & set(ids(**LINE, sample={"points": 21, **ranges}, seed=2))
    # Stored runs are found by these values, so no library's update may move them.
    assert (k_cat[0], eta[0]) == (0.784878484, 0.32893533)


def test_a_sample_of_whole_numbers_reaches_both_ends():
    study = study_of(**LINE, sample={"points": 16, "enzyme_copies": {"linear": [1, 4]}})
    assert sorted(point.labels["enzyme_copies"] for point in study.sweeps[0].points) == [1, 2, 3, 4]
    assert "12 of 16 points repeat earlier ones" in study.warnings[0]


@pytest.mark.parametrize(
    ("named", "plain"),
    [
        ({"K_M[A1]": 7}, {"K_M": [2, 7, 2]}),
        ({"K_M[E]": 7}, {"K_M": [7, 2, 7]}),
        ({"K_M[A2]": 5, "K_M[E]": 7}, {"K_M": [7, 2, 5]}),
        ({"k_off[F]": 4}, {"K_M": [2, 1, 2]}),
        ({"k1[A0]": 8}, {"k1": [8, 5, 5]}),
        ({"Vmax[F]": 0.8}, {"k_cat": [1, 2, 1]}),
        ({"enzyme_copies[F]": 9}, {"enzyme_copies": {"E": 4, "F": 9}}),
        ({"enzyme_total[A2]": 0.6}, {"enzyme_copies": {"E": 6, "F": 4}}),
    ],
)
def test_a_named_constant_is_the_list_that_it_stands_for(named, plain):
    expected = ids(**LINE | plain)
    assert ids(**LINE, **named) == expected
    assert ids(**LINE, grid={key: [value] for key, value in named.items()}) == expected
    assert ids(**LINE, cases=[named]) == expected != ids(**LINE)


def test_a_named_constant_lies_on_top_of_a_step_table():
    for key, change in [
        ("k_cat[A, F]", {"k_cat": [2, 5, 3]}),
        ("k_cat[A]", {"k_cat": [5, 5, 3]}),
        ("K_M[G]", {"K_M": [3, 2, 5]}),
        ("K_i[E]", {"K_i": [5, None, None]}),
    ]:
        assert ids(steps=FORK, **FED, grid={key: [5]}) == ids(steps=FORK.assign(**change), **FED)
    study = study_of(**REAL, grid={"K_M[A0]": ["5 uM", "0.01 mM"]})
    assert list(mesokin.predict(study)["K_M[A0]"]) == [5, 10]
    assert study.sweeps[0].units["K_M[A0]"] == "uM"


def test_listed_and_logarithmic_times_have_their_exact_means():
    for times, expected in (([3, 0.5, 0], [0, 0.5, 3]), ({"log": [0.01, 10], "points": 4}, None)):
        table = mesokin.simulate(study_of(reactions=DECAY, times=times, replicas=2000))
        assert list(table["time"]) == (expected or [0.01, 0.1, 1, 10])
        exact = 4 * -np.expm1(-table["time"])
        for column in ("conc_re", "conc_cme"):
            assert list(table[column]) == pytest.approx(list(exact), rel=1e-5)
        assert ((table["conc_ssa"] - exact).abs() <= 4.5 * table["conc_ssa_se"]).all()
    same = [{"stop": 2, "points": 3}, [0, 1, 2], [1, 2], np.array([2.0, 1.0])]
    assert len({ids(reactions=DECAY, times=times)[0] for times in same}) == 1
    real = REAL | {"K_M": "1 uM"}
    assert ids(**real, times=[0, "1 min"]) == ids(**real, times={"stop": "60 s", "points": 2})


def test_observe_reports_fewer_rows_with_the_same_numbers():
    keys = LINE | {"precision": {"relative": 0.3}}
    whole, part = (mesokin.simulate(study_of(**keys, observe=o)) for o in (None, ["A2", "A0"]))
    assert_same(part, whole[whole["species"] != "A1"])


def test_observe_can_name_the_species_of_a_net_file_with_groups(tmp_path):
    blocks = {"species": "1 A() 9\n2 B() 0", "reactions": "1 1 2 0.5", "groups": "1 all 1,2"}
    text = "".join(f"begin {name}\n{lines}\nend {name}\n" for name, lines in blocks.items())
    (tmp_path / "m.net").write_text(text)
    keys = {"model": tmp_path / "m.net", "times": [2]}
    table = mesokin.predict(study_of(**keys, observe=["A()", "all"]))
    assert dict(zip(table["species"], table["conc_re"], strict=True)) == pytest.approx(
        {"A()": 9 / np.e, "all": 9}
    )
    assert ids(**keys, observe=["B()"]) == [table["point"][0]]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"cases": [{"K_M": 1}, {"Km": 2}]}, "cases: case 2: Km: unknown key: did you mean 'K_M'"),
        ({"cases": [{"name": "a"}, {"name": "a"}]}, "2 cases are called 'a'"),
        ({"cases": [{"name": "hot", "eta": 1.2}]}, r"at case = 'hot'\): eta: .* cannot keep up"),
        ({"cases": [{"K_M": 1}], "grid": {"K_M": [2]}}, "grid.K_M: 'K_M' is under `cases` too"),
        ({"cases": [1, 2]}, "cases: must be the path of a table, or a list"),
        ({"cases": "none.csv"}, "none.csv: cannot be read"),
        ({"sample": {"eta": {"log": [0.1, 0.5]}}}, "sample: needs `points`"),
        ({"sample": {"points": 8, "eta": [0.1, 0.5]}}, r"sample: eta: must be \{log"),
        ({"sample": {"points": 8, "eta": {"log": [0.5, 0.1]}}}, "first end must be under"),
        ({"sample": {"points": 8, "eta": {"linear": [0.5, 2]}}}, "cannot keep up"),
        ({"sample": {"points": 8, "topology": {"log": [1, 2]}}}, "is no number"),
        (
            {"sample": {"points": 2e5, "eta": {"log": [0.1, 0.5]}}, "grid": {"k1": [5, 6]}},
            "sample: makes over 250,000 points",
        ),
        ({"K_M[A7]": 1}, "no step has the substrate or enzyme 'A7'"),
        ({"eta[A0]": 1}, "is no constant of a step or an enzyme"),
        ({"K_i[A0]": 1}, "gives that step no K_i"),
        ({"K_M[A1]": 1, "k_off[F]": 1}, "set one value: keep one"),
        ({"k1": None, "k1[A0]": 4}, "k1: step 1 has none"),
        ({"times": [0]}, "times: must be above 0"),
        ({"times": [1, -1]}, "times: cannot be negative"),
        ({"times": [1, "2 s"]}, "has a unit but there is none"),
        ({"times": {"log": [0, 1]}}, "times.log: must be .from, to., with 0 < from"),
        ({"times": {"log": [1, 2], "stop": 3}}, "times: needs one of `stop` and `log`"),
        ({"times": {"stop": 3, "point": 3}}, "times.point: unknown key: did you mean 'points'"),
        ({"observe": ["A9"]}, "observe: no point reports 'A9'"),
        ({"observe": []}, "observe: must list at least one"),
        ({"trajectories": 3}, "trajectories: belongs to a time course"),
        ({"trajectories": 1e6, "times": [1, 2]}, "trajectories: makes over 5,000,000 rows"),
        ({"N": 2000, "topology": "chain", "histograms": True}, "fewer species under `observe`"),
        ({"k_cat": pd.DataFrame({"a": [1]})}, "k_cat: takes no DataFrame"),
    ],
)
def test_a_bad_design_is_refused_with_its_place(keys, message):
    with pytest.raises(StudyError, match=message):
        study_of(**{key: value for key, value in (LINE | keys).items() if value is not None})
