"""Steps with two substrates, pools and losses, against textbook laws and master equations."""

import math

import numpy as np
import pandas as pd
import pytest
from support import BruteForce, bound, model_of, study_of

import mesokin
from mesokin import StudyError
from mesokin.network import Model
from mesokin.theory.steady_state.drift import Drift

HEADER = "substrate,enzyme,product,k_cat,K_M,K_M2,mechanism,k_cat_reverse,K_P,K_P2,K_ia"
PAIR = ["A + NAD,E,out + NADH,3,4,2", "A + NADH,F,out + NAD,4,3,1"]


@pytest.fixture
def keys_of(tmp_path):
    def write(rows, header=HEADER, **more):
        (tmp_path / "steps.csv").write_text("\n".join([header, *rows]))
        keys = {"steps": tmp_path / "steps.csv", "volume": 1, "enzyme_copies": 1, "k1": 9}
        return {key: value for key, value in (keys | more).items() if value is not None}

    return write


def steady_counts(network):
    return Drift.of_networks([network]).settle(network.initial[:, None])[:, 0]


A, B, P, Q = 1.3, 0.7, 2.1, 0.4
a, b, p, q = A / 4, B / 2, P / 5, Q / 0.6
LAWS = {
    "A + B,E,P + Q,3,4,2": 3 * a * b / ((1 + a) * (1 + b)),
    "A + B,E,P + Q,3,4,2,ordered": 3 * a * b / (1 + a + a * b),
    "A + B,E,P + Q,3,4,2,ordered,,,,7": 3 * A * B / (7 * 2 + 2 * A + 4 * B + A * B),
    "A + B,E,P + Q,3,4,2,ping-pong": 3 * A * B / (2 * A + 4 * B + A * B),
    "A + A,E,P + Q,3,4,2": 3 * A * A / ((4 + A) * (2 + A)),
    "A + B,E,P + Q,3,4,2,random,0.5,5,0.6": (3 * a * b - 0.5 * p * q) / (1 + a + p) / (1 + b + q),
    "A + B,E,P + Q,3,4,2,ordered,0.5,5,0.6": (3 * a * b - 0.5 * p * q)
    / (1 + a + a * b + q + p * q),
    "A + B,E,P + Q,3,4,2,ping-pong,0.5,5,0.6": 2 * (9 * a * b - 0.25 * p * q)
    / ((3 * b + 0.5 * p) * (2 + a + q) + (3 * a + 0.5 * q) * (2 + b + p)),
    "A + B,E,P,3,4,2,,0.5,5": (3 * a * b - 0.5 * p) / ((1 + a) * (1 + b) + p),
    "A + B,E,P + X,3,4,2,,0.5,5,0.6": 3 * a * b / (1 + a + p) / (1 + b),
    "A,E,P + Q,3,4,,,0.5,5,0.6": (3 * a - 0.5 * p * q) / (a + (1 + p) * (1 + q)),
    "A,E,P,3,4,,,0.5,5": (3 * a - 0.5 * p) / (1 + a + p),
    "A + B,E,P,3,4,2\nQ + B,E,P,5,0.6,2": (3 * a + 5 * q) * b / ((1 + a + q) * (1 + b)),
}  # fmt: skip


@pytest.mark.parametrize(("row", "law"), LAWS.items(), ids=range(len(LAWS)))
@pytest.mark.parametrize("k1", [9, 900])
def test_the_steady_flux_is_the_textbooks(keys_of, row, law, k1):
    """P is free, and is taken away at the rate that keeps it where the law was evaluated."""
    others = ["B + Q,G,out,1,1,1", "A,G,out,1,1"]
    more = {"fixed": {"A": A, "B": B, "Q": Q}, "loss": {"P": 2 * law / P}}
    keys = keys_of([row, *others], enzyme_copies={"E": 20, "G": 0}, volume=10, k1=k1, **more)
    (point,) = study_of(**keys).sweeps[0].points
    assert point.names == ["P"]
    assert steady_counts(point.model.network)[0] / 10 == pytest.approx(P, rel=1e-8)


def first_mean(reactions, start, most, species=0):
    """Of one species, from (rate, reactants, change). The supply stops at `most` molecules."""

    def propensity(rate, reactants):
        return lambda x: rate * math.prod([x[i] for i in reactants] or [sum(x) < most])

    pairs = [(propensity(rate, reactants), change) for rate, reactants, change in reactions]
    exact = BruteForce(pairs, start, math.inf)
    return exact.moments(exact.steady())[0][species]


def exact_mean(reactions, start, most):
    """`reactions` are (rate, before, after), with spaces between the names."""
    sides = [(rate, before.split(), after.split()) for rate, before, after in reactions]
    names = list(dict.fromkeys(name for _, before, after in sides for name in before + after))
    numbered = [
        (rate, [*map(names.index, before)], [after.count(n) - before.count(n) for n in names])
        for rate, before, after in sides
    ]
    return first_mean(numbered, [start.get(name, 0) for name in names], most)


def table_mean(model, most, species=0):
    """The same solver on the table's own reactions, so that no kernel need be compiled."""
    network = model.network
    reactants = [[each for each in row if each >= 0] for row in network.reactants.tolist()]
    changes = network.stoichiometry.T.astype(int).tolist()
    reactions = zip(network.rates.tolist(), reactants, changes, strict=True)
    return first_mean(reactions, network.initial.astype(int).tolist(), most, species)


def both_ways(before, after, forward, backward):
    return [(forward, before, after), (backward, after, before)]


SUPPLY = [(1.5, "", "A"), (1, "Q", "B")]
# So fast an enzyme, so far from saturation, is the first-order step of SUPPLY.
RECYCLING = "Q,R,B,1e7,1e7"
ORDERED = [*both_ways("E B", "EB", 5, 10), *both_ways("EB A", "EAB", 4, 13), (3, "EAB", "E Q")]


def test_an_ordered_step_is_its_master_equation(keys_of):
    assert exact_mean(SUPPLY + ORDERED, {"E": 2, "B": 6}, 60) == pytest.approx(2.395493, rel=1e-5)
    rows = ["B + A,E,Q,3,0.6,4,ordered,,,,2", RECYCLING]
    more = {"k_in[A]": 1.5, "initial": {"B": 6}, "enzyme_copies": {"E": 2, "R": 1}}
    model = model_of(**keys_of(rows, k1=4, **more))
    assert table_mean(model, 60, species=1) == pytest.approx(2.395493, rel=1e-5)


FAST = 1e6
"""Binding one at a time differs from its fast limit by about k_cat / k1."""
STEPWISE = {
    "random": [
        *both_ways("E A", "EA", FAST, 4 * FAST), *both_ways("EB A", "EAB", FAST, 4 * FAST),
        *both_ways("E B", "EB", FAST, 2 * FAST), *both_ways("EA B", "EAB", FAST, 2 * FAST),
        (6, "EAB", "E Q"),
    ],
    "ordered": [
        *both_ways("E A", "EA", FAST, 4 * FAST), *both_ways("EA B", "EAB", FAST, 2 * FAST),
        (6, "EAB", "E Q"),
    ],
    "ping-pong": [
        *both_ways("E A", "EA", FAST, 8 * FAST), (12, "EA", "F"),
        *both_ways("F B", "FB", FAST, 4 * FAST), (12, "FB", "E Q"),
    ],
}  # fmt: skip


def test_each_mechanism_binds_as_if_one_substrate_at_a_time(keys_of):
    means = {}
    for kind, steps in STEPWISE.items():
        rows = [f"A + B,E,out + Q,6,4,2,{kind}", RECYCLING]
        model = model_of(**keys_of(rows, k1=[FAST, 1], k_in=1.5, initial={"B": 6}))
        means[kind] = exact_mean(SUPPLY + steps, {"E": 1, "B": 6}, 50)
        assert table_mean(model, 50) == pytest.approx(means[kind], rel=6 / FAST * 10)
    assert means["random"] == pytest.approx(2.56173, rel=1e-4)
    assert np.diff(sorted(means.values())).min() > 0.1


@pytest.mark.long
@pytest.mark.parametrize("kind", STEPWISE)
def test_a_simulation_of_each_mechanism_is_its_master_equation(keys_of, kind):
    keys = keys_of([f"A + B,E,out + Q,6,4,2,{kind}", "Q,R,B,4,2"], k_in=1.5, initial={"B": 6})
    study = study_of(**keys, precision={"relative": 0.05})
    mean = table_mean(study.sweeps[0].points[0].model, 60)
    row = mesokin.simulate(study).iloc[0]
    assert row["conc_cme"] == pytest.approx(mean, rel=1e-6)
    assert (
        abs(row["conc_ssa"] - mean) < bound(3, 61) * row["conc_ssa_se"] < abs(row["conc_re"] - mean)
    )


def test_an_export_is_the_same_process(keys_of, tmp_path):
    rows = ["A + B,E,Q,6,4,2,ping-pong", "Q + X,R,B,4,2,1"]
    study = study_of(**keys_of(rows, k_in=1, initial={"B": 6}, fixed={"X": 3}, loss={"A": 0.1}))
    (write,) = study.exports.values()
    (tmp_path / "model.xml").write_text(write())
    ours, theirs = (
        study.sweeps[0].points[0].model,
        model_of(model=tmp_path / "model.xml", times=[1]),
    )
    counts = np.arange(1.0, ours.n_species + 1)
    drifts = (each.network.drift(each.network.fluxes(counts)) for each in (ours, theirs))
    assert next(drifts) == pytest.approx(next(drifts))


def test_a_loss_leaves_the_steps_what_they_were(keys_of):
    header = "substrate,enzyme,product,k_cat,K_M,k_cat_reverse,K_P,inhibitor,K_i"
    keys = keys_of(["A,E,,2,1,1.5,0.8", "B,F,,1.5,2,,,A,0.7"], header, k_in=0.1, burst=2)
    plain, lossless, leaky = (
        study_of(**keys, **more).sweeps[0].points[0] for more in ({}, {"loss": 0}, {"loss": 1e-9})
    )
    assert lossless.id == plain.id != leaky.id
    assert table_mean(leaky.model, 16) == pytest.approx(table_mean(plain.model, 16), rel=1e-7)
    assert leaky.labels["eta"] == pytest.approx(plain.labels["eta"], rel=1e-6)


def test_pools_go_in_grids_and_cases_with_units(keys_of):
    header = "substrate,enzyme,product,k_cat [1/s],K_M [uM],K_M2 [mM]"
    rows = ["A + NAD,E,NADH,3,4,0.002", "A + NADH,F,NAD,4,3,0.001"]
    keys = keys_of(rows, header, volume="0.01 fL", k1="9e6 1/(M*s)", k_in="0.1 uM/s")
    cases = pd.DataFrame(
        {
            "name": ["whole", "knocked out", "held"],
            "enzyme_copies[F]": [None, 0, None],
            "loss[A] [1/min]": [None, 30, None],
            "fixed[NADH] (nM)": [None, None, 500],
        }
    ).assign(**{"fixed[NAD] [uM]": [None, None, 2]})
    study = study_of(**keys, cases=cases, grid={"initial[NAD]": ["1 uM", "0.002 mM"]})
    whole, more, knocked_out, _, held = study.sweeps[0].points
    assert [each.model.network.initial[1] for each in (whole, more)] == [6, 12]
    assert study.sweeps[0].units["initial[NAD]"] == "uM"
    assert steady_counts(knocked_out.model.network)[0] / held.omega == pytest.approx(0.2)
    assert held.names == ["A"]
    level = steady_counts(held.model.network)[0] / held.omega
    flux = 3 * level / (4 + level) / 2 + 4 * level / (3 + level) / 3
    assert flux / held.omega == pytest.approx(0.1)


def test_eta_is_the_share_of_the_largest_rate(keys_of):
    """The pool makes both enzymes carry half of the inflow, and E has the lower k_cat."""
    (point,) = study_of(**keys_of(PAIR, eta=0.4, initial={"NAD": 9})).sweeps[0].points
    assert point.labels["eta"] == pytest.approx(0.4)
    assert point.model.network.rates[0] == pytest.approx(2 * 0.4 * 3)


POOL = {"k_in": 1, "initial": {"NAD": 9}}


@pytest.mark.parametrize(
    ("rows", "more", "message"),
    [
        (PAIR, {"k_in": 1}, "the pool of 'NAD' and 'NADH' is empty, which stops enzyme 'E'"),
        (PAIR[:1], POOL, "the pool of 'NAD' runs out of 'NAD', which stops enzyme 'E'"),
        (PAIR, POOL | {"enzyme_copies[F]": 0}, "out of 'NAD' with enzyme 'F' knocked out"),
        (PAIR, POOL | {"enzyme_copies": 0}, "with enzymes 'E' and 'F' knocked out, 'A' piles up"),
        (PAIR, POOL | {"loss": {"NADH": 1}}, "loss: the pool of 'NAD' and 'NADH' escapes"),
        (PAIR, POOL | {"k_in": 9}, r"'F' cannot keep up with the pool.*works is about 4\.\d"),
        (PAIR, {"eta": 0.95, "initial": {"NAD": 3}}, "eta: at 0.95, .* cannot keep up"),
        (PAIR[:1], {"k_in": 1, "fixed": {"NAD": 0}}, "'NAD' is held at 0"),
        (PAIR[:1], {"k_in[A]": 3, "fixed": {"NAD": 9}}, "enzyme 'E' cannot keep up.*supply less"),
        (PAIR[:1], {"fixed": {"A": 1, "NAD": 1}, "loss[NADH]": 0}, "nothing removes 'NADH'"),
        (PAIR[:1], {"fixed": {"A": 1, "NAD": 1}}, "holds every substrate"),
        (PAIR, POOL | {"k_in[NAD]": 0.1}, "k_in: feeds the pool of 'NAD.*' and 'NAD.*', which"),
        (["A + B,E,P,3,4"], {"k_in": 1, "fixed": {"B": 1}}, "is read as one name.*K_M2"),
        (PAIR, {"k_in": 0}, "nothing comes in"),
        (PAIR, {"eta": 0.5, "fixed": {"A": 1}}, "eta: sets the inflow of 'A'"),
        (PAIR, POOL | {"k_in[A]": 1}, "set one value"),
        (PAIR, POOL | {"initial": {"NAD+": 9}}, r"no step has the substrate .*'NAD\+'.*NAD"),
        (PAIR, POOL | {"initial": {"NAD": 0.3}}, "round to none"),
        (PAIR, POOL | {"initial": 3}, "goes by substrate"),
        (PAIR, POOL | {"k1": 3}, "row 3 .* the least k1 that works for every step is 4$"),
        (PAIR, POOL | {"K_M[NAD]": 3}, "a second substrate, whose constant is K_M2"),
        (["A + B,E,P,3,4,n.d."], POOL, "row 2, column K_M2: must be a finite number"),
        (["A + B,E,P,3,4,0"], POOL, "row 2, column K_M2: is 0"),
        (["A + B + C,E,P,3,4,2"], POOL, "has 3 terms"),
        (["A + B,E,P,3,4,2,ping-pong,1,1"], POOL, "has two products"),
    ],
)
def test_a_refusal_names_its_cause(keys_of, rows, more, message):
    with pytest.raises(StudyError, match=message):
        study_of(**keys_of(rows, **more))


def test_a_time_course_needs_no_steady_state(keys_of):
    (point,) = study_of(**keys_of(PAIR[:1], **POOL), times=[1]).sweeps[0].points
    assert point.labels["eta"] is None


@pytest.mark.parametrize(
    ("rows", "warning"),
    [
        (["A + B,E,P,3,4,2,Theorell-Chance"], "'Theorell-Chance' is read as random"),
        (["A + B,E,P,3,4,2,random,,,,5"], "K_ia: is ignored"),
        (["A + B,E,P + Q,3,4,2,,1,1"], "irreversible: add its K_P2"),
        (["A + B,E,P,3,4,2,,,,1"], "K_P2: is ignored"),
        (["A + B,E,P + Q,3,4,2,,1,1,1"], "never runs backwards"),
        (["A + B + H+,E,P,3,4,2"], "is read as 'A + B'"),
        (["A + B,E,P,3,4,2", "P,F,,3,4,2"], "K_M2: is ignored, since the row has one"),
        (["A + B,E,P + B+,3,4,2"], "if it is the substrate 'B'"),
        (["A + B,E,P,3,4,2", "P + B,E,,3,4,1"], "give 'B' other constants"),
        (["A + B,E,P,3,4,2", "C,F,,3,4"], "nothing makes the substrate 'C'"),
    ],
)
def test_a_doubt_is_named(keys_of, rows, warning):
    assert warning in " ".join(study_of(**keys_of(rows, k_in=0.1, fixed={"B": 2})).warnings)


@pytest.mark.parametrize(("loss", "is_named"), [(1, True), ({"A": 1}, False)])
def test_a_pool_that_escapes_is_named(keys_of, loss, is_named):
    warnings = " ".join(study_of(**keys_of(PAIR, **POOL, loss=loss)).warnings)
    assert ("the pool of 'NAD' and 'NADH' escapes" in warnings) == is_named


def test_without_a_second_michaelis_constant_a_sum_is_one_name(keys_of):
    study = study_of(**keys_of(["A + B,E,,3,4,,ordered"], k_in=1))
    assert study.sweeps[0].points[0].names == ["A + B"]
    assert "give the row a K_M2" in " ".join(study.warnings)
    assert "'mechanism'" in " ".join(study.warnings)


FORMS = {
    "printed": "Substrates;Enzyme;Products;kcat, s-1;Km,1 / uM;Km,2 / mM;Kinetic mechanism\n"
    "A+NAD+;E;out+NADH;3;4;(2,0 ± 0,1) x 10-3;Ping Pong Bi Bi\nA + NADH;F;NAD+ + out;4;3;\";\"",
    "units row": "substrate,enzyme,product,kcat,Km,KM₂,Mechanism\n,,,1/s,uM,10^-6 M,\n"
    "A + NAD+,E,out + NADH + H+,3,4,2,ping–pong\nA + NADH,F,nad+ + out,4,3,2000 nM,idem",
    "markdown": "|substrate|enzyme|product|k_cat (1/s)|K<sub>M</sub> (uM)|$K_{M2}$ (uM)|"
    "mechanism|\n|-|-|-|-|-|-|-|\n|A + NAD+|E|out + NADH|3|4|**2**|pingpong|\n"
    "|A + NADH|F|NAD+ + out|4|3|2|ping-pong|",
    "factor": "substrate,enzyme,product,k_cat (1/s),K_M (uM),K_M2 x10^-6 (M),mechanism\n"
    "A + NAD+,E,out + NADH,3,4,2,ping-pong\nA + NADH,F,NAD+ + out,4,3,2,ping-pong",
}  # fmt: skip


def test_the_new_columns_are_read_in_every_form(tmp_path):
    from openpyxl import Workbook

    frame = pd.DataFrame(
        {
            "substrate": ["A + NAD+", "A + NADH"], "enzyme": ["E", "F"],
            "product": ["out + NADH", "NAD+ + out"], "k_cat [1/s]": [3, 4], "K_M [uM]": [4, 3],
            "K_M2 [uM]": [2, 2], "mechanism": "ping-pong",
        }
    )  # fmt: skip
    keys = {
        "volume": "0.01 fL",
        "enzyme_copies": 2,
        "k_in": "0.1 uM/s",
        "initial": {"NAD+": "2 uM"},
    }

    def id_of(steps, **more):
        return study_of(steps=steps, **keys, **more).sweeps[0].points[0].id

    book = Workbook()
    for row in [list(frame), *frame.to_numpy().tolist()]:
        book.active.append(row)
    book.active.merge_cells("F2:F3")
    book.save(tmp_path / "book.xlsx")
    for name, text in FORMS.items():
        (tmp_path / name).write_text(text, "utf-8")
    assert {id_of(path) for path in tmp_path.iterdir()} == {id_of(frame)}
    changed = id_of(frame.assign(**{"K_M2 [uM]": [5, 2]}))
    assert changed != id_of(frame)
    for name in ("E", "NAD+", "A + NAD+", "A, E"):
        assert id_of(frame, **{f"K_M2[{name}]": "5 uM"}) == changed


def test_without_k1_the_range_holds_each_k1(keys_of):
    keys = keys_of(PAIR, k_in=0.04, volume=40, enzyme_copies=2, initial={"NAD": 4})
    table = mesokin.predict(study_of(**keys, grid={"k1": [4, 12, 4000]}))
    del keys["k1"]
    spans = mesokin.predict(study_of(**keys)).set_index("species").loc[table["species"]]
    assert list(spans["conc_re"]) == pytest.approx(list(table["conc_re"]))
    assert set(spans["best_method"]) == {"range over k1"}
    found = 100 * (table["conc_ios"] / table["conc_re"] - 1).to_numpy()
    low, high = (spans[f"correction_{end}_percent"].to_numpy() for end in ("low", "high"))
    assert ((low <= found) & (found <= high)).all()
    assert (low * high > 0).all()


def test_an_assumed_k_off_is_a_k1_and_survives_storage(keys_of):
    keys = keys_of(PAIR, **POOL, k1=None)
    assumed = Model.from_json(model_of(**keys).assuming(20).to_json())
    given = model_of(**keys, k1=[21 * 3 / 2, 21 * 4 / 1])
    assert list(assumed.network.rates) == pytest.approx(list(given.network.rates))
    assert not assumed.assumed.model.has_rates


def test_a_simulation_without_k1_says_what_it_assumed():
    from mesokin.tables.findings import sweep_findings

    study = study_of(
        K_M=2, k_cat=1, enzyme_copies=3, eta=0.25, volume=1, precision={"relative": 0.2}
    )
    with pytest.warns(UserWarning, match="assumes k_off = 20 k_cat"):
        table = mesokin.simulate(study)
    given = mesokin.predict(study_of(K_M=2, k_cat=1, k1=10.5, enzyme_copies=3, eta=0.25, volume=1))
    predicted = mesokin.predict(study)
    assert table["conc_ios"][0] == pytest.approx(given["conc_ios"][0])
    for column in ("point", "correction_low_percent", "correction_high_percent"):
        assert table[column][0] == predicted[column][0]
    assert "assumes k_off = 20 k_cat" in table["note"][0]
    findings = sweep_findings(table, [], {})
    assert "assumes k_off = 20 k_cat" in findings[1]
    assert "over every possible k1" in findings[1]
