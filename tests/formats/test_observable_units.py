"""Each observable has its own unit, or none, and a count of molecules only if it is one."""

import tarfile

import numpy as np
import pytest
from support import public_file, study_of

import mesokin
from mesokin.quantities import AVOGADRO
from mesokin.tables.excerpt import excerpt
from mesokin.tables.findings import sweep_findings

# In the steady state A is 2 mM, B 4 mM and C 3 mM.
MILLIMOLAR = """
unit substance = 1e-3 mole; unit volume = litre; unit time_unit = 60 second
unit uM = 1e-6 mole/litre
function ratio(x, y) x / y end
compartment c = 10, d = 30
species A in c, B in c, C in d, rest in c, share in c
substanceOnly species Q in c
J: => A; 2 * c
A => B; c * A
B => ; c * B / 2
=> C; 3 * d
C => ; d * C
K = 6; n = 2
copy := A; total := A + 2 * B; rest := K - A; Q := c * A; amount := c * A + d * C; apart := A + C
p := A / (K + A); hill := A^n / (K^n + A^n); called := ratio(A, B)
is_high := piecewise(1, A > 1, 0)
square := A^2; root_of := sqrt(A * B); flux := J * p; scaled := K * A; converted := 1000 * A
declared := 1000 * A; declared has uM; wrong := A; wrong has uM; share := A / (A + B)
"""
IN_UM_FL = AVOGADRO * 1e-21
# Each row's value, unit and molecules, at the file's own 40 L and at 4 fL.
ROWS = {
    "A": ((2, "mM", 0.02 * AVOGADRO), (2000, "uM", 2000 * IN_UM_FL)),
    "copy": ((2, "mM", 0.02 * AVOGADRO), (2000, "uM", 2000 * IN_UM_FL)),
    "Q": ((2, "mM", 0.02 * AVOGADRO), (2000, "uM", 2000 * IN_UM_FL)),
    "rest": ((4, "mM", 0.04 * AVOGADRO), (4000, "uM", 4000 * IN_UM_FL)),
    "total": ((10, "mM", 0.1 * AVOGADRO), (10000, "uM", 10000 * IN_UM_FL)),
    "amount": ((110, "mmol", 0.11 * AVOGADRO), (11000 * IN_UM_FL, "molecules", 11000 * IN_UM_FL)),
    "declared": ((2000, "uM", 0.02 * AVOGADRO), (2000, "uM", 2000 * IN_UM_FL)),
    "apart": ((5, "mM", np.nan), (5000, "uM", np.nan)),
    "root_of": ((8**0.5, "mM", np.nan), (1000 * 8**0.5, "uM", np.nan)),
    "square": ((4, "mmol^2/L^2", np.nan),) * 2,
    "flux": ((5, "mmol/min", np.nan), (5, "mmol/min at the file's volume", np.nan)),
    **{
        name: ((value, "", np.nan),) * 2
        for name, value in {
            "p": 0.25, "hill": 0.1, "called": 0.5, "is_high": 1, "scaled": 12, "converted": 2000,
            "wrong": 2, "share": 1 / 3,
        }.items()
    },
}  # fmt: skip
BARE = "=> A; 4\nA => ; A\n=> B; 9\nB => ; B\n"


def predicted(**keys):
    return mesokin.predict(study_of(**keys), master_equation=True).set_index("species", drop=False)


def words(table):
    return " ".join(sweep_findings(table, [], {"volume": "fL"}))


@pytest.mark.parametrize(("place", "keys"), [(0, {}), (1, {"volume": "4 fL"})])
def test_each_observable_has_its_own_unit(place, keys):
    study = study_of(reactions=MILLIMOLAR, **keys)
    table = mesokin.predict(study).set_index("species")
    for name, expected in ROWS.items():
        (value, unit, molecules), row = expected[place], table.loc[name]
        assert row["conc_unit"] == unit, name
        found = row[["conc_re", "count_re", "omega"]].tolist()
        assert found == pytest.approx([value, molecules, molecules / value], nan_ok=True), name
    values = table.filter(regex="^(conc|sd)_").drop(columns=["conc_unit", "conc_per_molecule"])
    values = values.drop(columns="conc_best_error")
    for name in ("copy", "Q"):
        np.testing.assert_allclose(values.loc[name], values.loc["A"], rtol=1e-6)
    named = " ".join(study.log)
    assert "'wrong': is declared in uM, but its rule gives mM" in named
    assert "'share': is declared in mM, but its rule gives a pure number" in named
    assert ("'scaled': has no unit that can be derived" in named) == bool(keys)


def test_nadh_is_in_the_unit_of_the_other_species(tmp_path):
    with tarfile.open(public_file("sbml", "biomodels.tar.xz")) as archive:
        member = next(each for each in archive if "0503" in each.name)
        (tmp_path / "m.xml").write_bytes(archive.extractfile(member).read())
    keys = {"model": tmp_path / "m.xml", "volume": "1 fL", "times": {"stop": 1e-9, "points": 2}}
    point = study_of(**keys).sweeps[0].points[0]
    network, row = point.model.network, list(point.names).index("NADH")
    start = network.laws.evaluate(network.laws.observables, network.initial)
    assert start[row - len(network.observed)] / point.omega[row] == pytest.approx(86.71, rel=1e-3)
    assert point.units.names[row] == "uM"


def test_a_group_counts_molecules(tmp_path):
    (tmp_path / "m.net").write_text(
        "begin species\n1 A() 0\nend species\n"
        "begin reactions\n1 0 1 3\n2 1 0 1\nend reactions\n"
        "begin groups\n1 twice 2*1\nend groups\n"
    )
    row = predicted(model=tmp_path / "m.net", volume=50).loc["twice"]
    assert row[["conc_re", "omega", "count_re"]].tolist() == pytest.approx([6, 50, 300])
    assert row["conc_unit"] == "molecules/volume"


def test_findings_count_no_molecules_of_a_row_that_is_none():
    table = predicted(reactions=BARE + "u := ((A - 4) / 10)^4")
    assert "for u: by the master equation, its mean is 0.0052" in words(table)
    assert "molecule" not in words(table)
    headings, rows, *_ = excerpt(table, [], {"conc": "x"}, ["species", "conc_re", "count_re"], 9)
    assert headings == ["species", "rate equations", "unit", "molecules"]
    assert [rows[0][1:], rows[2][1:]] == [["4", "molecules/volume", "4"], ["0", "", ""]]


def test_a_negative_observable_is_judged_like_any_other():
    # The mean of A^2 is 16 + 4.
    table = predicted(reactions=BARE + "d := B - A^2", observe=["d"])
    assert table.loc["d", "conc_best"] == pytest.approx(-11)
    assert words(table).startswith("Affected")
    assert "its mean is 4 below theirs, which is -7" in words(table)
    assert "negative mean" not in words(table)


def test_a_critical_volume_names_its_compartment():
    model = """
    unit substance = 1e-6 mole; unit volume = litre
    compartment cytosol = 9, vesicle = 1
    species A in cytosol, X in vesicle
    => A; cytosol; A => ; cytosol * A
    => X; 2 * vesicle; X => ; vesicle * 4 * X / (5 + X)
    """
    table = predicted(reactions=model, volume="1 fL")
    # X is negative binomial: its mean is one molecule above the rate equations' 5 uM.
    size = 1 / (0.05 * 5 * IN_UM_FL)
    row = table.loc["X"]
    assert row["critical_compartment"] == "vesicle"
    assert row["critical_compartment_volume"] == pytest.approx(size, rel=1e-3)
    assert row["critical_volume"] == pytest.approx(10 * size, rel=1e-3)
    assert "volume of vesicle under 0.00664 fL, which is a `volume`, of all" in words(table)


@pytest.mark.system
def test_histograms_trajectories_and_figures_have_the_tables_units(tmp_path):
    model = "unit substance = 1e-3 mole; unit volume = litre\n=> A; 1\nA => ; A\n"
    network = {"reactions": model + "copy := A; p := A / (1 + A)", "volume": "2e-5 fL"}
    sweep = {"times": {"stop": 2, "points": 3}, "replicas": 64, "trajectories": 3}
    study = {"sweeps": {"s": {"network": network, "histograms": True, **sweep}}}
    table = mesokin.simulate(study, out=tmp_path)
    results, omega = mesokin.load_results(tmp_path), 2e-5 * IN_UM_FL
    runs, bins = results.trajectories["s"], results.histograms["s"]
    for frame in (runs, bins):
        units = dict(zip(frame["species"], frame["unit"], strict=True))
        assert units == {"A": "molecules", "copy": "uM", "p": ""}
    a, copy, p = (runs.loc[runs["species"] == name, "count"].to_numpy() for name in units)
    assert a.max() > 0
    np.testing.assert_allclose([copy, p], [a / omega, a / (1000 * omega + a)])
    assert set(table["status"]) == {"converged"}
    labels = [axes.get_ylabel() for axes in mesokin.plot(table).axes[:3]]
    assert labels == ["mean concentration [uM]", "mean value [uM]", "mean value"]
