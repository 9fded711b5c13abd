"""Files that could be taken for another model."""

import pytest
from sbml_models import define, write
from support import study_of

import mesokin
from mesokin import StudyError
from mesokin.formats.doubts import Doubt, in_order, remark

TURNOVER = [(" -> X", "k"), ("X -> ", "X")]


def first(study, column="count_re"):
    return mesokin.predict(study)[column][0]


def test_a_value_in_another_unit_than_the_models_is_named():
    study = study_of(
        reactions="""
        unit substance = 1e-3 mole; unit volume = litre; unit time_unit = second
        unit uM = 1e-6 mole/litre; unit mM = 1e-3 mole/litre; unit per_min = 1/(60 second)
        unit same = 1e-6 mole/(1e-3 litre)
        $E => A; E * 3 uM
        A => ; k * A * B / (K + L + M + A)
        B => ; B
        K = 500 uM; L = 2 mM; M = 1 same; k = 2 per_min; E = 1 uM; B = 4 uM; unread = 1 uM
        """,
        times={"stop": 1},
    )
    named = [text for text in study.log if "SBML converts no units" in text]
    expected = [
        "parameter 'K': its value is in uM", "parameter 'k': its value is in 1/min",
        "species 'E': its value is in uM", "the number 3 is in uM", "species 'B': is in umol",
    ]  # fmt: skip
    assert [any(start in text for text in named) for start in expected] == [True] * 5
    assert len(named) == 5


@pytest.mark.parametrize("form", ["sbml", "net"])
def test_an_id_called_volume_can_be_set(tmp_path, form):
    path = write(tmp_path, [(" -> X", "volume"), TURNOVER[1]], {"X": 0}, {"volume": 3})
    if form == "net":
        (path := tmp_path / "m.net").write_text(
            "begin parameters\n1 volume 3\nend parameters\nbegin species\n1 X() 0\nend species\n"
            "begin reactions\n1 0 1 volume\n2 1 0 1\nend reactions\n"
        )
    rescaled = study_of(model=path, volume=2)
    assert first(rescaled) == pytest.approx(6)
    assert "write `parameter[volume]`" in rescaled.warnings[0]
    both = study_of(model=path, volume=2, grid={"parameter[volume]": [5, 7]})
    table = mesokin.predict(both)
    assert table["count_re"].tolist() == pytest.approx([10, 14])
    assert table["parameter_volume"].tolist() == [5, 7]
    assert not both.warnings
    assert not study_of(model=path).warnings


def converting(folder, extent, factor):
    def change(model):
        if extent:
            model.setExtentUnits(define(model, "extent", "mole", extent))
        model.setConversionFactor("f")

    reactions = [(" -> X", "k"), ("X -> ", "X / f")]
    values = {"k": 0.1, "f": factor}
    return study_of(
        sbml=write(folder, reactions, {"X": 0}, values, substance=("mole", -21), change=change)
    )


@pytest.mark.parametrize(("extent", "factor"), [(1e-18, 1000), (1e-24, 0.001), (1e-15, 1e6)])
def test_a_conversion_factor_converts_units(tmp_path, extent, factor):
    study = converting(tmp_path, extent, factor)
    assert sorted(study.sweeps[0].points[0].model.network.changes[:, 2]) == [-1, 1]
    assert first(study, "conc_re") == pytest.approx(0.1 * factor)
    assert first(study, "sd_lna") * first(study, "omega") == pytest.approx(first(study) ** 0.5)
    assert not study.warnings


@pytest.mark.parametrize(
    ("extent", "factor", "warning"),
    [(1e-18, 2000, ""), (1e-21, 2, ""), (None, 2, "by 2 times"), (1e-18, 2, "does not turn")],
)
def test_a_conversion_factor_beyond_the_units_is_a_burst(tmp_path, extent, factor, warning):
    study = converting(tmp_path, extent, factor)
    assert sorted(study.sweeps[0].points[0].model.network.changes[:, 2]) == [-2, 2]
    assert first(study, "conc_re") == pytest.approx(0.1 * factor)
    named = [text for text in study.warnings if "conversionFactor" in text]
    assert bool(named) == bool(warning)
    assert all(warning in text for text in named)


@pytest.mark.parametrize(("size", "rate"), [(2, 15), (5, 6), (None, 30)])
def test_a_compartment_of_no_dimensions_divides_by_its_size(tmp_path, size, rate):
    def change(model):
        model.getCompartment("cell").setSpatialDimensions(0)
        if size is None:
            model.getCompartment("cell").unsetSize()

    path = write(tmp_path, [("A -> ", "3 * A")], {"A": 10}, size=size or 1, change=change)
    network = study_of(sbml=path, times={"stop": 1}).sweeps[0].points[0].model.network
    assert network.propensities(network.initial)[0] == pytest.approx(rate)


@pytest.mark.parametrize("supply", ["src -> X", "src <-> X", "src + src -> X"])
def test_a_placeholder_is_a_source(tmp_path, supply):
    path = write(tmp_path, [(supply, "3"), ("X -> sink", "X")], {"src": 0, "X": 1, "sink": 0})
    study = study_of(sbml=path)
    assert mesokin.predict(study).set_index("species")["conc_re"].to_dict() == pytest.approx(
        {"X": 3}
    )
    assert "species 'src': starts at 0" in study.warnings[0]


@pytest.mark.parametrize(
    ("law", "start", "more", "keys"),
    [
        ("3", 2, [], {}),
        ("3", 0, [], {"src": 0}),
        ("3 + src", 0, [], {}),
        ("3", 0, [("X -> src", "X")], {}),
    ],
)
def test_a_species_that_is_read_or_set_is_no_source(tmp_path, law, start, more, keys):
    path = write(tmp_path, [("src -> X", law), TURNOVER[1], *more], {"src": start, "X": 1})
    study = study_of(sbml=path, times={"stop": 1}, **keys)
    assert "src" in study.sweeps[0].points[0].names
    assert not any("a source" in text for text in study.log)


def test_a_law_that_would_make_its_absent_reactant_is_named(tmp_path):
    reactions = [(" -> X", "1"), ("P -> ", "P - X / (1 + X)")]
    study = study_of(sbml=write(tmp_path, reactions, {"X": 0, "P": 0}), times={"stop": 1})
    assert "'r1': a law of an irreversible reaction can turn negative" in study.warnings[0]


def test_a_named_stoichiometry_can_be_set():
    study = study_of(
        reactions="=> n X; 1\nX => ; X\n=> n Y; 2\nY => ; Y\nn = 2", grid={"n": [3, 5]}
    )
    assert mesokin.predict(study)["conc_re"].tolist() == pytest.approx([3, 6, 5, 10])
    with pytest.raises(StudyError, match="must be whole"):
        study_of(reactions="=> n X; 1\nX => ; X\n=> n Y; 2\nY => ; Y\nn = 2", n=2.5)


def test_a_lost_molecule_is_named_first_and_idle_roundings_are_not(tmp_path):
    amounts = {f"S{i}": 361328.3 if i % 2 else 20.2 + i for i in range(30)} | {"rare": 0.4}
    reactions = [(f" <-> {name}", f"1 - {name}") for name in amounts]
    warnings = study_of(sbml=write(tmp_path, reactions, amounts)).warnings
    assert "'rare': 0.4 molecules are rounded to 0" in warnings[0]
    assert len(warnings) == 3
    assert any("'S0': 20.2 molecules" in w and "(14 more like it: 'S2'" in w for w in warnings)
    assert "361328" not in " ".join(warnings)


def test_warnings_are_ordered_by_weight_and_joined_by_kind():
    rows = [f"row {row}, column K_M: '{row}/2' is a fraction" for row in (3, 4, 9)]
    assert in_order([remark("idle"), *rows, Doubt("grave"), "a doubt", "a doubt"]) == [
        "grave",
        f"{rows[0]} (2 more like it: row 4, column K_M, row 9, column K_M)",
        "a doubt",
        "idle",
    ]
