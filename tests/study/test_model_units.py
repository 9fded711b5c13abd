"""Units beside a model: the key `units`, a diameter, and values with a unit."""

import math

import pytest
from sbml_models import define, write
from support import study_of

import mesokin
from mesokin import StudyError, quantities
from mesokin.quantities import MOLECULES_IN_UM_FL, Dimension

ENZYME = "=> S; k; S => ; V*S/(K + S); 2 S => ; d*S^2; k = 2; V = 4; K = 5; d = 0.01; S = 3; $F = 1"
MICROMOLAR = {"concentration": "uM", "time": "s"}
DECLARED = "unit substance = 1e-3 mole; unit volume = litre; unit time_unit = 60 second; "
NET = """begin parameters
 1 k 2
 2 d 0.5
end parameters
begin species
 1 A() 3
end species
begin reactions
 1 0 1 k
 2 1,1 0 d
end reactions
begin groups
 1 All 1
end groups
"""


def point_of(**keys):
    return study_of(**keys).sweeps[0].points[0]


def same(first, second):
    return point_of(**first).content == point_of(**second).content


@pytest.mark.parametrize(
    ("text", "value", "unit"),
    [
        ("0.5 mM", 500, "uM"),
        ("3 mmol/L/min", 50, "uM/s"),
        ("2 mM^-1 s^-1", 0.002, "1/(uM*s)"),
        ("1 mM^2", 1e6, "uM^2"),
        ("1 zmol/ms", 602214.076, "molecules/s"),
        ("1 molecules/nm^2", 1e6, "molecules/um^2"),
        ("2 um^3", 2, "fL"),
    ],
)
def test_any_unit_comes_out_in_one_that_reads_back(text, value, unit):
    assert quantities.parse(text, Dimension.ANY) == (pytest.approx(value), unit)
    assert quantities.parse(f"7 {unit}", Dimension.ANY) == (pytest.approx(7), unit)


def test_given_units_are_as_declared_ones():
    given = {"reactions": ENZYME, "units": {"concentration": "mM", "time": "min"}}
    sweep = {"volume": "0.01 fL", "times": ["30 s"]}
    assert same(given | sweep, {"reactions": DECLARED + ENZYME} | sweep)
    table = mesokin.predict(study_of(**given, volume="0.01 fL", d=0))
    assert (table["conc_re"][0], table["conc_unit"][0]) == (pytest.approx(5000), "uM")
    assert table["count_re"][0] == pytest.approx(50 * MOLECULES_IN_UM_FL)


@pytest.mark.parametrize("level", [(2, 4), (3, 1)])
def test_they_replace_moles_and_litres_but_no_other_unit(tmp_path, level):
    def model(name, power):
        options = {"name": name, "level": level, "substance": ("mole", power)}
        return write(tmp_path, [(" -> A", "2"), ("A -> ", "A")], {"A": 1}, **options)

    moles, micro, milli = model("a.xml", 0), model("b.xml", -6), model("c.xml", -3)
    keys = {"volume": "1 fL", "units": MICROMOLAR}
    assert same({"model": moles} | keys, {"model": micro, "volume": "1 fL"})
    assert not study_of(model=micro, **keys).warnings[1:]
    assert same({"model": milli} | keys, {"model": milli, "volume": "1 fL"})
    assert "declares mmol, which is kept" in study_of(model=milli, **keys).warnings[0]

    counts = {"model": moles, "units": {"amount": "molecules"}}
    assert point_of(**counts).model.network.initial.tolist() == [1]
    assert point_of(**counts, volume=7).model.network.initial.tolist() == [7]
    with pytest.raises(StudyError, match="has no unit of volume"):
        study_of(**counts, volume="1 fL")
    sized = {"amount": "molecules", "volume": "0.5 fL"}
    assert point_of(model=moles, units=sized, volume="2 fL").model.network.initial.tolist() == [4]


def test_a_value_with_a_unit_is_converted_to_the_models():
    keys = {"reactions": DECLARED + ENZYME + "; => S; F", "volume": "0.01 fL"}
    given = {"K": "500 uM", "V": "100 uM/s", "d": "1 1/(M*s)", "S": "2 mmol/L", "F": "250 uM"}
    assert same(keys | given, keys | {"K": 0.5, "V": 6, "d": 0.06, "S": 2, "F": 0.25})
    assert "'K' declares no unit" in "".join(study_of(**keys, K="5 uM").warnings)


def test_an_ids_own_unit_comes_first(tmp_path):
    def in_hours(model):
        model.getParameter("k").setUnits(define(model, "hourly", "second", 3600, -1))

    path = write(tmp_path, [(" -> A", "2"), ("A -> ", "k*A")], {"A": 1}, {"k": 1}, change=in_hours)
    assert same({"model": path, "k": "1 1/min"}, {"model": path, "k": 60})
    assert same({"model": path, "cell": "2000 mL"}, {"model": path, "cell": 2})
    with pytest.raises(StudyError, match="'k' is in 1/h in the model, which uM cannot"):
        study_of(model=path, k="1 uM")


def test_an_amount_is_meant_at_the_sweeps_volume():
    keys = {"reactions": "=> S; k; S => ; S; S = 3; k = 1", "units": MICROMOLAR}
    study = study_of(**keys, S="40 molecules", k="9 molecules/s", grid={"volume": ["1 fL", "3 fL"]})
    for point in study.sweeps[0].points:
        network = point.model.network
        assert (network.initial.tolist(), network.rates.tolist()) == ([40], [9, 1])


def test_an_axis_with_units_is_shown_in_the_tables_own():
    keys = {"reactions": ENZYME, "d": 0, "units": MICROMOLAR, "volume": "1 fL"}
    study = study_of(**keys, grid={"K": {"log": ["2 uM", "0.2 mM"], "points": 3}})
    table = mesokin.predict(study)
    assert table["K"].tolist() == pytest.approx([2, 20, 200]) == table["conc_re"].tolist()
    assert study.sweeps[0].units["K"] == "uM"
    table = mesokin.predict(study_of(**keys, sample={"points": 4, "K": {"log": ["1 mM", "2 mM"]}}))
    assert table["K"].between(1000, 2000).all()
    assert table["K"].tolist() == pytest.approx(table["conc_re"])


def test_a_table_of_cases_takes_units_for_ids(tmp_path):
    (tmp_path / "c.csv").write_text("name,K [mM],V\na,0.5,4 uM/s\nb,20 uM,0.24 mM/min\n")
    keys = {"reactions": ENZYME, "d": 0, "units": MICROMOLAR, "volume": "1 fL"}
    table = mesokin.predict(study_of(**keys, cases=tmp_path / "c.csv"))
    assert table["conc_re"].tolist() == pytest.approx([500, 20])


def test_a_diameter_gives_the_volume_unless_it_is_an_id():
    keys = {"reactions": ENZYME, "units": MICROMOLAR}
    sphere = f"{math.pi / 6 * 0.2**3!r} fL"
    assert same(keys | {"diameter": "200 nm"}, keys | {"volume": sphere})
    assert same(
        {"reactions": ENZYME, "diameter": 3}, {"reactions": ENZYME, "volume": 4.5 * math.pi}
    )
    own = point_of(reactions="=> A; diameter; A => ; A; diameter = 1", diameter=5)
    assert (own.model.network.rates.tolist(), own.labels["volume"]) == ([5, 1], 1)

    study = study_of(**keys, diameter="200 nm")
    (recipe,) = study.recipes.values()
    assert recipe.at_volume(1).network.initial[0] == round(3 * MOLECULES_IN_UM_FL)


def test_a_network_file_may_hold_concentrations(tmp_path):
    (path := tmp_path / "a.net").write_text(NET)
    given = {"model": path, "units": MICROMOLAR, "volume": "1 fL"}
    rates = [2 * MOLECULES_IN_UM_FL, 0.5 / MOLECULES_IN_UM_FL]
    assert point_of(**given).model.network.rates == pytest.approx(rates, rel=1e-10)
    assert same(given | {"k": "60 nM/min", "A": "0.1 mM"}, given | {"k": 0.001, "A": 100})
    assert point_of(**given, A="7 molecules").model.network.initial.tolist() == [7]
    row = mesokin.predict(study_of(**given)).iloc[0]
    assert (row["conc_unit"], row["conc_re"]) == ("uM", pytest.approx(math.sqrt(2)))
    with pytest.raises(StudyError, match="counts or concentrations"):
        study_of(model=path, units={"amount": "umol"})


def test_a_parameter_may_still_be_called_units():
    assert point_of(reactions="=> A; 2; A => ; A", units=None).model.network.rates[0] == 2
    with pytest.raises(StudyError, match="'units' is not a parameter"):
        study_of(reactions="=> A; 2; A => ; A", units=3)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"K": "1 mM"}, "no unit of volume: .* `units: {concentration: uM}`"),
        ({"k": "1 1/s"}, "no unit of time: .* `units: {time: s}`"),
        ({"K": "1 um^2"}, "declares no length or area"),
        ({"K": "1 g/L"}, "not made of amounts, lengths and times"),
        ({"K": "1 mMM"}, "is unknown"),
        ({"S": "1 1/s"}, "a concentration or an amount"),
        ({"grid": {"K": ["1 mM", 2]}}, "one value in uM and another without a unit"),
        ({"grid": {"K": {"log": ["1 mM", "2 s"], "points": 2}}}, "one end is in uM"),
        ({"diameter": "100 nm"}, "no unit of volume: .* `units: {concentration: uM}`"),
        ({"diameter": "1 uM"}, "must be a length"),
        ({"diameter": 2, "volume": 2}, "keep one"),
        ({"units": MICROMOLAR}, "add `volume: 1 fL`"),
        ({"units": MICROMOLAR, "volume": 5}, "add `volume: 1 fL`"),
        ({"units": {"concentration": "s"}}, "units.concentration: must be a concentration"),
        ({"units": {"time": 60}}, "units.time: must be a unit such as s"),
        ({"units": {"conc": "uM"}}, "units.conc: unknown key: use one of: concentration"),
        ({"units": {"concentration": "uM", "amount": "molecules"}}, "keep one"),
    ],
)
def test_what_cannot_be_meant_is_refused_with_a_mend(keys, words):
    with pytest.raises(StudyError, match=words):
        study_of(reactions=ENZYME, **keys)


def test_a_pathway_has_no_use_for_them():
    with pytest.raises(StudyError, match="`units` is for a model file"):
        study_of(K_M=2, k_cat=1, enzyme_copies=3, eta=0.5, volume=1, units=MICROMOLAR)


def warnings_of(**keys):
    return " ".join(study_of(**keys).warnings)


def test_default_units_at_a_real_volume_are_doubted():
    molar = {"reactions": "unit substance = mole; unit volume = litre; " + ENZYME}
    assert "read as 1 M" in warnings_of(**molar, volume="1 fL")
    assert "1 M" not in warnings_of(**molar, volume="1 fL", units={"concentration": "M"})
    assert "1 M" not in warnings_of(reactions=DECLARED + ENZYME, volume="1 fL")


def test_the_volume_that_a_lost_species_asks_for_works():
    model = {"reactions": "compartment c = 1; B in c; A in c; B + A => A; A*B; => B; 1"}
    start = {"A": 0.0103, "B": 1e-9}
    with pytest.raises(StudyError, match=r"species 'A'.*A volume 98 times as large"):
        study_of(**model, **start, volume=1)
    assert point_of(**model, **start, volume=98).model.network.initial.max() == 1


@pytest.mark.parametrize(
    ("law", "advice"),
    [("S => ; S/(1 + S)", "unpack"), ("=> S; 1/(1 + S^2); S => ; S", "write the binding")],
)
def test_unpacking_is_advised_only_for_a_law_that_saturates_in_a_substrate(law, advice):
    words = warnings_of(reactions=f"=> S; 0.5; {law}")
    assert advice in words
    assert ("unpack" in words) == (advice == "unpack")
