import libsbml
import numpy as np
import pytest
from sbml_models import build, write
from support import MESOKIN, ONE_STEP, assert_same, bound, command, model_of, study_of, write_study

import mesokin
from mesokin import StudyError
from mesokin.quantities import AVOGADRO

DECAY = ([("A -> ", "cell * k * A")], {"A": 5}, {"k": 1})


def simulate(path, **keys):
    return mesokin.simulate(study_of(sbml=path, **keys))


@pytest.mark.parametrize("level", [(2, 1), (2, 4), (3, 1), (3, 2)])
@pytest.mark.parametrize(
    "law",
    [
        "cell * k * A * B",
        "B / (1 / k) * A * cell",
        "cell * (k * A * (B + 1) - A * k)",
        "exp(ln(k)) * cell * sqrt(A^2) * B^1",
        "piecewise(cell * k * A * B, k > 0, 0)",
        "cell * k * A * B * (1 + A) / (1 + A)",
    ],
)
def test_mass_action_is_known_by_its_mathematics(tmp_path, law, level):
    path = write(tmp_path, [("A + B -> ", law)], {"A": 5, "B": 7}, {"k": 3}, size=4, level=level)
    network = model_of(sbml=path).network
    assert network.propensities(network.initial) == pytest.approx([3 * 5 * 7 / 4])


def test_a_dimerisation_is_the_same_however_it_is_written(tmp_path):
    forms = [
        ("S + S -> P", "cell * k * S * S"),
        ("2 S -> P", "cell * k * S^2"),
        ("2 S -> P", "k * S * (S * cell - 1)"),
    ]
    paths = [
        write(tmp_path, [form], {"S": 10, "P": 0}, {"k": 3}, size=4, name=f"{i}.xml")
        for i, form in enumerate(forms)
    ]
    network = model_of(sbml=paths[1]).network
    assert network.propensities(network.initial) == pytest.approx([3 * 10 * 9 / 4])
    tables = [simulate(path, times={"stop": 1, "points": 3}, replicas=100) for path in paths]
    assert_same(*tables[:2]), assert_same(*tables[1:])
    assert "k n (n - 1) / V" in study_of(sbml=paths[1]).warnings[0]
    assert "kept as written" in study_of(sbml=paths[2]).warnings[0]


def test_a_net_law_is_split_and_its_total_is_found(tmp_path):
    path = write(tmp_path, [("A <-> B", "kf * A - kr * B")], {"A": 100, "B": 0}, {"kf": 1, "kr": 1})
    assert "split" in study_of(sbml=path).warnings[0]
    row = simulate(path).iloc[0]
    assert row[["conc_re", "conc_emre", "conc_cme", "conc_ssa"]].tolist() == pytest.approx([50] * 4)
    assert row[["sd_lna", "sd_cme", "sd_ssa"]].tolist() == pytest.approx([5] * 3, rel=0.02)
    assert abs(row["conc_plain"] - 50) < bound(1, 62) * row["conc_plain_se"]
    assert (row["converged"], np.isnan(row["conc_mqssa"])) == (True, True)


def test_one_molecule_is_on_one_eleventh_of_the_time(tmp_path):
    row = simulate(write(tmp_path, [("Off <-> On", "0.1 * Off - On")], {"Off": 1, "On": 0})).iloc[1]
    assert (row["conc_ssa"], row["conc_plain"], row["converged"]) == (
        pytest.approx(1 / 11, rel=1e-5),
    ) * 2 + (True,)


@pytest.mark.parametrize("start", [5, 0])
@pytest.mark.parametrize("keys", [{}, {"times": {"stop": 50, "points": 3}, "replicas": 100}])
def test_a_model_that_runs_out_is_marked_absorbed(tmp_path, start, keys):
    row = simulate(write(tmp_path, DECAY[0], {"A": start}, DECAY[2]), **keys).iloc[-1]
    assert (row["status"], row["conc_ssa"], row["conc_ssa_se"], row["sd_ssa"]) == (
        "absorbed",
        0,
        0,
        0,
    )
    assert row["conc_re"] == pytest.approx(0, abs=1e-6)


def test_an_odd_molecule_is_left_when_pairs_run_out(tmp_path):
    table = simulate(write(tmp_path, [("2 S -> P", "S^2")], {"S": 7, "P": 0}))
    assert (table["conc_ssa"].tolist(), set(table["status"])) == ([1, 3], {"absorbed"})


SCHLOEGL = [("2 X <-> 3 X", "0.015 * X^2 - 1e-4 / 6 * X^3"), (" <-> X", "200 - 3.5 * X")]


@pytest.mark.parametrize(
    ("reactions", "species", "statement"),
    [
        ([("X -> 2 X", "X")], {"X": 5}, "no stable steady state"),
        (
            [(" -> X", "1"), ("X -> Y", "X"), ("Y -> X", "Y")],
            {"X": 0, "Y": 0},
            "no stable steady state",
        ),
        (
            [("X -> 2 X", "X"), ("2 X -> X", "0.01 * X^2"), ("X -> ", "0.1 * X")],
            {"X": 5},
            "can die out",
        ),
        ([("S + I -> 2 I", "0.1 * S * I"), ("I -> S", "I")], {"S": 50, "I": 5}, "can die out"),
        (SCHLOEGL, {"X": 50}, "several stable steady states"),
    ],
)
def test_models_without_one_steady_state_get_no_confident_mean(
    tmp_path, reactions, species, statement
):
    table = simulate(write(tmp_path, reactions, species), precision={"max_events": 2e7})
    assert statement in table["note"][0]
    assert table[["conc_ssa", "conc_ssa_se", "conc_emre"]].isna().all(axis=None)
    assert not table["converged"].any()


def test_a_general_network_agrees_with_its_master_equation(tmp_path):
    reactions = [
        ("Source -> A", "cell * k * Source"),
        ("2 A -> B", "cell * A^2"),
        ("B -> Waste", "cell * 3 * B"),
    ]
    path = write(tmp_path, reactions, {"$Source": 2, "A": 0, "B": 0, "Waste": 0}, {"k": 1})
    table = simulate(path, grid={"volume": [2, 8], "k": [1, 3]})
    assert table["species"].tolist() == ["A", "B"] * 4
    assert table["conc_re"][::2].tolist() == pytest.approx([1, 3**0.5] * 2)
    assert np.all(
        (table["conc_ssa"] - table["conc_cme"]).abs() < bound(8, 62) * table["conc_ssa_se"]
    )
    errors = (table["conc_emre"] - table["conc_cme"]).abs()
    assert errors[4] < errors[0] / 10


def test_items_moles_and_micromoles_give_the_same_counts(tmp_path):
    counts = []
    for unit, molecules in (
        (("item", 0), 1),
        (("mole", 0), AVOGADRO),
        (("mole", -6), AVOGADRO / 1e6),
    ):
        reactions = [(" -> A", "cell * v"), ("2 A -> ", "cell * k * A^2")]
        constants = {"v": 40 / molecules / 1e-15, "k": 0.01 * molecules * 1e-15}
        path = write(
            tmp_path, reactions, {"A": 10 / molecules}, constants, size=1e-15, substance=unit
        )
        table = simulate(path, precision={"relative": 0.2})
        counts.append(table["conc_ssa"][0] * table["omega"][0])
    assert counts == pytest.approx([counts[0]] * 3, rel=1e-10)
    assert mesokin.predict(study_of(sbml=path, volume="2 fL"))["count_re"][0] == pytest.approx(
        2 * 2000**0.5
    )
    with pytest.raises(
        StudyError, match=r"volume: .*events, or .*core-hours: set a smaller `volume`"
    ):
        simulate(path, volume=1)


def test_functions_local_parameters_and_initial_assignments(tmp_path):
    def enrich(model):
        function = model.createFunctionDefinition()
        function.setId("law"), function.setMath(libsbml.parseL3Formula("lambda(k, x, k * x)"))
        local = model.getReaction(0).getKineticLaw().createLocalParameter()
        local.setId("k"), local.setValue(7)
        for symbol, formula in (("A", "2 * start"), ("start", "k + 2")):
            assignment = model.createInitialAssignment()
            assignment.setSymbol(symbol), assignment.setMath(libsbml.parseL3Formula(formula))

    path = write(
        tmp_path,
        [("A -> ", "law(k, A) * cell")],
        {"A": 0},
        {"k": 1, "start": 0},
        size=2,
        change=enrich,
    )
    for keys, rate, start in (({}, 7, 12), ({"k": 3}, 7, 20), ({"r0.k": 4, "start": 1}, 4, 4)):
        network = model_of(sbml=path, **keys).network
        assert (network.rates[0], network.initial[0]) == (rate, start)
    with pytest.raises(
        StudyError, match="'strat' is not a parameter of this model: did you mean 'start'"
    ):
        study_of(sbml=path, strat=1)


def test_a_parameter_named_like_a_column_does_not_replace_it(tmp_path):
    path = write(tmp_path, [(" <-> A", "omega - N * A")], {"A": 0}, {"omega": 1, "N": 1})
    row = mesokin.predict(study_of(sbml=path, grid={"omega": [3], "N": [0.5]})).iloc[0]
    assert row[["parameter_omega", "N", "omega", "conc_re"]].tolist() == pytest.approx(
        [3, 0.5, 1, 6]
    )


def add_rule(model):
    rule = model.createRateRule()
    rule.setVariable("k"), rule.setMath(libsbml.parseL3Formula("1"))


def add_function_bomb(model):
    for i in range(40):
        function = model.createFunctionDefinition()
        (
            function.setId(f"f{i}"),
            function.setMath(
                libsbml.parseL3Formula(
                    f"lambda(x, f{i + 1}(x) + f{i + 1}(x))" if i < 39 else "lambda(x, x)"
                )
            ),
        )


def law(formula, equation="A -> ", **options):
    return build([(equation, formula)], *DECAY[1:], **options)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (build(*DECAY, change=add_rule), "rateRule for 'k'"),
        (
            build(*DECAY, change=lambda model: model.getReaction(0).setFast(True)),
            "'r0': is marked fast",
        ),
        (build(*DECAY, substance=("gram", 0)), "no usable unit of substance"),
        (build(DECAY[0], {"A": 0.4}, DECAY[2]), "0.4 molecules round to none"),
        (law("k * delay(A, 1)"), "'r0': uses a delay"),
        (law("k * A", "1.5 A -> "), "stoichiometry 1.5"),
        (law("q * A"), "'q' has no finite value"),
        (law("A / (k - 1)"), "division by 0"),
        pytest.param(
            law("f0(A)", change=add_function_bomb),
            "over 500,000 operations",
            marks=pytest.mark.system,
            id="functions that each call the last twice",
        ),
        (build(*DECAY)[:400], "is not valid XML"),
        ("<html/>", "not SBML"),
        ('<!DOCTYPE s [<!ENTITY a "b">]><sbml>&a;</sbml>', "entity declarations"),
        ("<sbml>" + "<a>" * 10_000, "nested over"),
    ],
    ids=lambda value: value[-25:].strip(),
)
def test_what_cannot_be_simulated_as_written_is_refused_by_name(tmp_path, text, message):
    (tmp_path / "model.xml").write_text(text)
    with pytest.raises(StudyError, match=rf"model\.xml: .*{message}"):
        study_of(sbml=tmp_path / "model.xml")


def test_an_oversize_file_is_refused(tmp_path):
    with (tmp_path / "model.xml").open("wb") as file:
        file.truncate(129 << 20)
    with pytest.raises(StudyError, match=r"model\.xml: .*over the limit of 128 MB"):
        study_of(sbml=tmp_path / "model.xml")


def test_a_missing_extra_is_named(tmp_path):
    study = write_study(tmp_path, {"sbml": str(write(tmp_path, *DECAY))})
    script = "import sys; sys.modules['libsbml'] = None; from mesokin.cli import main; main()"
    assert "extra `sbml`" in command("predict", study, status=1, program=[MESOKIN[0], "-c", script])


REAL = {
    "volume": "0.1 fL",
    "K_M": ["0.2 uM", "0.5 uM"],
    "k_cat": "5 1/s",
    "k1": "1e8 1/(M*s)",
    "enzyme_copies": 3,
    "eta": 0.6,
}


def exported(folder, network):
    command("export", write_study(folder, network), "--out", folder / "models")
    (path,) = (folder / "models").iterdir()
    return path


@pytest.mark.parametrize(
    "network", [ONE_STEP | {"N": 2, "topology": "chain", "enzyme_copies": 2}, REAL]
)
def test_an_export_is_valid_and_reads_back_the_same(tmp_path, network):
    path = exported(tmp_path, network)
    document = libsbml.readSBML(str(path))
    assert document.checkConsistency() == 0, document.getErrorLog().toString()
    ours, back = mesokin.simulate(study_of(**network)), simulate(path)[:2]
    assert back["species"].tolist() == ours["species"].tolist()
    for column in ("conc_re", "conc_emre", "sd_lna", "omega"):
        assert back[column].to_numpy() == pytest.approx(ours[column], rel=1e-8)
    errors = np.hypot(ours["conc_ssa_se"], back["conc_ssa_se"])
    assert np.all((ours["conc_ssa"] - back["conc_ssa"]).abs() < bound(2, 62) * errors)


@pytest.mark.system
def test_an_export_has_our_steady_state_in_libroadrunner(tmp_path):
    import roadrunner

    runner = roadrunner.RoadRunner(str(exported(tmp_path, REAL)))
    runner.integrator.relative_tolerance = 1e-10
    runner.simulate(0, 5000, 50)
    expected = mesokin.predict(study_of(**REAL))["conc_re"]
    assert [runner["[A0]"], runner["[A1]"]] == pytest.approx(expected.tolist(), rel=1e-6)
