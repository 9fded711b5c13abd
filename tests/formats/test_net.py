import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import public_file, study_of

import mesokin
from mesokin import StudyError
from mesokin.formats.net.convert import NetFile
from mesokin.theory import rate_equations

DIMER = """# Created by BioNetGen
begin parameters
    1 lambda  4  # Constant
    2 k       0.5
    3 double  2*lambda  # ConstantExpression
end parameters
begin species
    1 @cell::$Source() 3
    2 A(a) double
    3 A(a!1).A(a!1) 0
end species
begin reactions
    1 1 1,2 lambda #_R1
    2 2,2 3 0.5*k #_R2
    3 3 0 k
end reactions
begin groups
    1 Total  2,2*3
    2 Free   2
end groups
"""


def converted(text, volume=None, warnings=None, **settings):
    return NetFile(text.encode()).convert(settings, volume, [] if warnings is None else warnings)


def one_reaction(line, value="1", functions=""):
    return f"""begin parameters\n1 k 2\n2 K 5\n3 n 2\n4 x {value}\nend parameters
        begin functions\n{functions}\nend functions
        begin species\n1 S() 7\n2 E() 3\n3 P() 0\nend species
        begin reactions\n1 {line}\nend reactions\nbegin groups\n1 Both 1,2\nend groups"""


def test_propensities_groups_and_fixed_species():
    result = converted(DIMER)
    assert result.names == ["A(a)", "A(a!1).A(a!1)"]
    assert result.network.initial.tolist() == [8, 0]
    assert result.network.propensities(np.array([8, 2])).tolist() == [12, 0.25 * 8 * 7, 1]
    assert result.network.observe(np.array([8, 2])).tolist() == [12, 8]


def test_a_study_reports_groups_alone_and_sets_values_by_id(tmp_path):
    (tmp_path / "a.net").write_text(DIMER)
    study = study_of(model=tmp_path / "a.net", grid={"lambda": [1, 6]}, **{"@cell::Source": 12})
    table = mesokin.predict(study)
    assert table["species"].tolist() == ["Total", "Free"] * 2
    assert set(table["omega"]) == set(table["volume"]) == {1}
    assert table["conc_re"].tolist()[1::2] == pytest.approx([24**0.5, 12])
    assert converted(DIMER, **{"lambda": 1}).network.initial[0] == 2
    assert converted(DIMER, **{"A(a)": 5}).network.initial[0] == 5

    (tmp_path / "b.net").write_text(DIMER.partition("begin groups")[0])
    (point,) = study_of(model=tmp_path / "b.net").sweeps[0].points
    assert point.names == ["A(a)", "A(a!1).A(a!1)"]
    assert point.model.laws is None


FREE_SUBSTRATE = 0.5 * (-1 + (1 + 4 * 7 * 5) ** 0.5)
LAWS = [
    ("1,2 3,2 k", 2 * 7 * 3),
    ("1 3 Sat k", 2),
    ("1,2 3,2 Sat k K", 2 * 7 / 12 * 3),
    ("1,1 3 0.5*Sat k K", 7 / 12 * 6),
    ("1,2 3,2 Hill k K n", 2 * 49 / 74 * 3),
    ("1,2 3,2 2*MM k K", 2 * 2 * 3 * FREE_SUBSTRATE / (5 + FREE_SUBSTRATE)),
    ("1,1 3 0.5*f", 0.5 * 2 / 15 * 7 * 6),
]


@pytest.mark.parametrize(("line", "expected"), LAWS)
def test_laws_are_bionetgens_at_any_volume(line, expected):
    text = one_reaction(line, functions="1 f() k/(K+g())\n2 g() Both")
    network = converted(text).network
    assert network.propensities(network.initial) == pytest.approx([expected])
    if not line.startswith("1,1"):
        larger = converted(text, volume=10).network
        assert larger.propensities(larger.initial) == pytest.approx([10 * expected])
        assert larger.observe(larger.initial) == pytest.approx([10])


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("9 - 2 - 3", 4), ("8/2/2", 2), ("2^3^2", 512), ("5 + -k^2", 1), ("2^-1*4", 2),
        ("if(k>1 && !(K<=4), 3, 4)", 3), ("1 || 0 && 0", 1), ("rint(2.5) + abs(-1)", 4),
        ("min(3,k,K) * max(1,2) + avg(1,3)", 6), ("ln(_e) + log10(100) + log2(8)", 6),
        ("sqrt(4e0) + .5", 2.5), ("acos(1) + (k != 2) + (k == 2)", 1),
    ],
)  # fmt: skip
def test_expressions(formula, value):
    assert converted(one_reaction("1 3 x", formula)).network.rates == pytest.approx([value])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (one_reaction("1 3 x", "__import__('os')"), "line 5: .*stray"),
        (one_reaction("1 3 x", "1,5"), "stray ','"),
        (one_reaction("1 3 x", "log(2)"), "write ln"),
        (one_reaction("1 3 x", "x + 1"), "defined by itself"),
        (one_reaction("1 3 x", "-1"), "the rate is -1"),
        (one_reaction("1 3 x", "0/0"), "the rate is nan"),
        (one_reaction("1 3 x", "(" * 5000), "nested over"),
        (one_reaction("1 3 x", "1+" * 300_000), "characters"),
        (one_reaction("1 4 k"), "no species has the number '4'"),
        (one_reaction("1 3 kk"), "'kk' is not defined"),
        (one_reaction("1 3 MM k K"), "the law MM"),
        (one_reaction("1 3 k\n2 1,,2 3 k"), "line 17: no species has the number ''"),
        (one_reaction("1 3 k\n2 1 3 k +"), "line 17: .*ends too soon"),
        (one_reaction("1," * 10 + "1 3 k"), "over 10 reactants"),
        (one_reaction("1 3 k", functions="f\n" * 1_000_001), "1,000,001 functions"),
        (one_reaction("1 3 f", functions="1 f() tfun('a.tfun')"), "tfun"),
        (one_reaction("1 3 f", functions="1 k() 3"), "defined twice"),
        (DIMER.replace("Source() 3", "Source() Own").replace("Free   2", "Own 1"), "by itself"),
        (DIMER.replace("end groups", ""), "cut short"),
        (DIMER.replace("begin groups", "begin grops"), "did you mean 'groups'"),
        (DIMER.replace("reactions", "reaction rules"), "generate_network"),
        (DIMER.replace("A(a!1) 0", "A(a!1) 0.2").replace("2,2 3", "2,2 0"), "round to none"),
        ("\n" * 5_000_001, "lines"),
    ],
    ids=lambda value: value[-20:],
)
def test_refusals(text, message):
    with pytest.raises(StudyError, match=message):
        converted(text)


@given(st.data())
def test_a_damaged_file_is_read_or_refused(data):
    text = data.draw(
        st.sampled_from([DIMER, one_reaction("1,2 3,2 Hill f K n", "2", "1 f() Both")])
    )
    for _ in range(data.draw(st.integers(1, 3))):
        start = data.draw(st.integers(0, len(text)))
        insert = data.draw(st.text("0129 ,*^()$\\\n#-.ek²", max_size=3))
        text = text[:start] + insert + text[start + data.draw(st.integers(0, 4)) :]
    try:
        network = converted(text).network
    except StudyError:
        return
    assert np.all(np.isfinite(network.rates) & (network.rates >= 0))
    assert np.all(network.initial >= 0)


@pytest.mark.parametrize("name", ["multistate.net", "multisite2.net"])
def test_rate_equations_match_bngsim(name):
    bngsim = pytest.importorskip("bngsim")
    path = public_file("networks", name)
    simulator = bngsim.Simulator(bngsim.Model.from_net(str(path)), method="ode")
    theirs = simulator.run(t_span=(0, 10), n_points=11, rtol=1e-10, atol=1e-10)
    network = converted(path.read_text()).network
    ours = rate_equations.course(network, np.linspace(0, 10, 11))
    assert network.observe(ours) == pytest.approx(np.asarray(theirs.observables), rel=1e-6)


def in_compartment(rate, comment="unit_conversion=1/V", **settings):
    text = f"""begin parameters\n1 r 2\n2 V 5*r # ConstantExpression\n3 kf 3\nend parameters
        begin species\n1 A() 7\n2 B() 4\n3 C() 0\nend species
        begin reactions\n1 3 1,2 kf #_R0\n2 1,2 3 {rate} #_R1 {comment}\nend reactions"""
    warnings = []
    network = converted(text, None, warnings, **settings).network
    return network.propensities(np.array([7, 4, 1])).tolist(), "\n".join(warnings)


@pytest.mark.parametrize(
    ("rate", "comment", "settings", "constant"),
    [
        ("0.1*kf", "unit_conversion=1/V", {}, 0.3),
        ("0.1*kf", "unit_conversion=1/V", {"V": 4}, 0.75),
        ("0.1*kf", "unit_conversion=1/V", {"kf": 5}, 0.5),
        ("0.05*kf", "unit_conversion=1/V", {"r": 6}, 0.05),
        ("0.033333333*kf", "unit_conversion=1/(3*V)", {"V": 1}, 1),
        ("0.1*Sat kf 7", "unit_conversion=1/V", {"V": 5}, 0.6 / 14),
        ("kf/V", "unit_conversion=1/V", {"V": 4}, 0.75),
    ],
)
def test_a_rate_follows_the_volume_that_was_folded_into_it(rate, comment, settings, constant):
    propensities, warnings = in_compartment(rate, comment, **settings)
    assert propensities == pytest.approx([settings.get("kf", 3), constant * 28])
    assert "follow" not in warnings


@pytest.mark.parametrize(("rate", "formula"), [("0.0137*kf", "1/V"), ("0.0137*kf", "1/cell")])
def test_a_conversion_that_cannot_be_followed_is_named(rate, formula):
    propensities, warnings = in_compartment(rate, f"unit_conversion={formula}", V=4)
    assert propensities == pytest.approx([3, 0.0137 * 3 * 28])
    assert f"line 13: its rate is not seen to hold its unit_conversion '{formula}'" in warnings


@pytest.mark.parametrize(
    ("settings", "is_named"),
    [({"lambda": 1}, True), ({}, False), ({"A(a)": 1}, False), ({"lambda": 1, "double": 2}, False)],
)
def test_a_parameter_whose_formula_is_lost_is_named_once_another_is_set(settings, is_named):
    lost, kept = [], []
    converted(DIMER.replace("2*lambda", "8"), None, lost, **settings)
    converted(DIMER, None, kept, **settings)
    assert any(each.startswith("'double': computed from") for each in lost) == is_named
    assert not kept
