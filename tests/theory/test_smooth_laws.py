"""The next order and its error for laws other than mass action, and first-order models."""

from math import factorial

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import expm
from support import study_of
from traced_laws import model_with_laws

import mesokin
from mesokin.numerics.derivatives import differentiate
from mesokin.theory.methods import theory_of
from mesokin.theory.taylor import taylor

POISSON = "=> X; 400 | X => ; X | "
LOOP = np.array([[-1, 1, 2], [1, -2, 0], [0, 0, 0]])


def predicted(reactions, *times):
    study = study_of(reactions=reactions.replace(" | ", "\n"), times=list(times) or None)
    return mesokin.predict(study).set_index("species")


@pytest.mark.parametrize(
    "law",
    [
        lambda x: (x[0] * x[1] - x[2] / 3) / (1 + x[0] + x[1] * x[2]),
        lambda x: x[0] ** 2.5 * np.tanh(x[1] - x[2]) + np.log(x[0] + x[2]),
        lambda x: np.where(x[0] < 2, x[1] ** x[2], x[0]),
    ],
)
def test_taylor_coefficients_are_derivatives_over_factorials(law):
    laws, counts = model_with_laws([(law, (1, 0, 0))], [1, 1, 1]).laws, np.array([1.3, 0.7, 0.9])
    found = taylor(laws.formulas, laws.rates, 4)
    values = found.formulas.evaluate(found.nodes, counts, laws.variables, 0)
    coefficients = {
        monomial: value for (_, monomial), value in zip(found.terms, values, strict=True)
    }
    for order in range(1, 5):
        derivatives = differentiate(laws.formulas, laws.rates, order)
        slopes = derivatives.at(counts, laws.variables)
        for (_, *species), slope in zip(derivatives.places.T.tolist(), slopes, strict=True):
            ways = np.prod([factorial(species.count(each)) for each in range(3)])
            assert coefficients.get(tuple(species), 0) * ways == pytest.approx(slope, abs=1e-9)


def test_a_law_of_very_many_species_is_left_to_emre(monkeypatch):
    monkeypatch.setattr("mesokin.theory.taylor._MOST_PRODUCTS", 99)
    names = [f"X{number}" for number in range(4)]
    inputs = "".join(f"=> {name}; 900 | {name} => ; {name} | " for name in names)
    row = predicted(inputs + f"J: => Y; 1e6/(1 + {' + '.join(names)}) | Y => ; Y").loc["Y"]
    assert "the law of reaction 'J' (in X0, X1, X2 and more) is beyond its reach" in row["note"]
    assert (row["best_method"], row["affected"]) == ("EMRE", "no")


def _gaps(volume, times):
    """Of each order to the master equation, in concentrations: means, and then variances."""

    def ratio(x):
        return x[0] * x[1] / (volume + x[0]) / volume

    reactions = [
        (lambda x: 2 * volume / (1 + (x[1] / volume) ** 2), (1, 0)),
        (lambda x: 3 * volume * x[0] / (2 * volume + x[0] + x[1] / 2), (-1, 1)),
        (1, (-1, 0)),
        (1, (0, -1)),
    ]
    model = model_with_laws(reactions, [volume, volume], lambda x: [volume * ratio(x)])
    levels = {name: rows[-1] for name, rows in theory_of(model, times, 30_000).levels.items()}
    means = [levels[name] - levels["cme"] for name in ("emre", "ios")]
    variances = [levels[name] ** 2 - levels["sd_cme"] ** 2 for name in ("sd_lna", "sd_ios")]
    assert (np.abs(means[1]) < levels["ios_error"]).all()
    return np.array([np.array(means) / volume, np.array(variances) / volume**2])


@pytest.mark.parametrize("times", [None, np.array([0, 1.5])], ids=["steady", "course"])
def test_the_error_falls_with_the_third_power_of_the_volume(times):
    powers = np.log2(_gaps(8, times) / _gaps(16, times))
    assert (powers[:, 0] < 2.5).all()
    assert (np.rint(powers[:, 1]) == 3).all()


@pytest.mark.parametrize(
    ("law", "truth", "verdict"),
    [("2000*S/(1000 + S)", 1001 / 999, "no"), ("4*S/(5 + S)", 6, "yes")],
)
def test_a_saturated_loss_gets_its_verdict(law, truth, verdict):
    row = predicted(f"=> S; 2 | S => ; {law}").loc["S"]
    assert abs(row["conc_best"] - truth) < row["conc_best_error"]
    assert row["affected"] == verdict


def test_an_estimate_without_a_verdict_says_what_to_do():
    row = predicted("=> S; 2 | S => ; 4*S/(19 + S)").loc["S"]
    assert row["affected"] == "unclear"
    assert row["note"].endswith("both sides of the threshold. Simulate it.")


@pytest.mark.parametrize("times", [[], [4]])
def test_a_kink_counts_only_within_the_noise(times):
    far, near = (
        predicted(POISSON + f"J: => Y; min(X, {cap}) | Y => ; Y", *times).loc["Y"]
        for cap in (900, 410)
    )
    assert (far["affected"], far["note"]) == ("no", "")
    assert "the law of reaction 'J' (in X) has a step or a kink" in near["note"]
    counts = np.arange(900)
    truth = stats.poisson.pmf(counts, 400) @ np.minimum(counts, 410)
    assert times or abs(near["conc_best"] - truth) < near["conc_best_error"]


def test_a_step_in_a_law_of_many_species_may_add_all_of_its_height():
    inputs = "".join(f"=> {name}; 400 | {name} => ; {name} | " for name in "ABC")
    row = predicted(inputs + "=> Y; piecewise(101, A + B + C > 1330, 100) | Y => ; Y").loc["Y"]
    assert 1 < row["conc_best_error"] < 5


def test_the_split_of_a_net_law_is_no_kink():
    row = predicted(POISSON + "-> Y; 100*sin(X/400) - Y/9 | Y => ; Y").loc["Y"]
    # The mean of exp(i X / 400) is Poisson's characteristic function.
    truth = 90 * np.exp(400 * np.expm1(1j / 400)).imag
    assert abs(row["conc_best"] - truth) < row["conc_best_error"] < 0.01
    assert "kink" not in row["note"]


def test_a_law_that_outlasts_its_reactant_names_it():
    row = predicted("=> X; 3 | X => ; 1 + X").loc["X"]
    assert "X can run out" in row["note"]
    assert abs(row["conc_best"] - (3 / -np.expm1(-3) - 1)) < row["conc_best_error"]


def test_a_row_that_a_rare_species_barely_moves_keeps_its_estimate():
    rare = "=> X; 0.04 | X => ; X | => Y; 1 + 100*X^4/(1 + X^4) | Y => ; Y | "
    table = predicted(rare + "=> Z; 1e4 + Y | Z => ; Z")
    assert table["affected"].tolist() == ["no", "unclear", "no"]
    assert abs(table.at["Z", "conc_best"] - 10002.995) < table.at["Z", "conc_best_error"]


def _dosed(first, second):
    return first * np.exp(-3) + second * np.exp(-1)


@pytest.mark.parametrize(
    ("reactions", "mean"),
    [
        ("=> X; 10*(1 + sin(time)) | X => ; X", 10 + 5 * (np.sin(3) - np.cos(3)) - 5 * np.exp(-3)),
        ("X => ; piecewise(X, time < 2, 3*X) | X = 50", 50 * np.exp(-5)),
        ("X => ; k*X | k = 1 | X = 50 | at time > 2: k = 2*k", 50 * np.exp(-4)),
        ("X => ; X | X = 50 | at time > 2: X = X + 7", _dosed(50, 7)),
        ("X => ; X | X = 50 | at time > 2: X = X + 700.2", _dosed(50, 700)),
        ("=> X; 2 + Y | X => Y; X | Y => ; 2*Y | X = 4", (expm(3 * LOOP) @ [4, 0, 1])[0]),
    ],
)
def test_a_first_order_model_is_exact(reactions, mean):
    row = predicted(reactions, 3).loc["X"]
    assert (row["best_method"], row["affected"]) == ("rate equations", "no")
    assert abs(row["conc_best"] - mean) < row["conc_best_error"] < 1e-3 * mean


@pytest.mark.parametrize(
    "reactions",
    [
        "=> X; 3 + sin(time) | X => ; 1 + X",
        "=> X; 9 + sin(time) - X",
        "X => ; X | X = 51 | at time > 2: X = X/2",
        "X => ; X | X = 50 | at time > 2: X = X + time",
        "X => ; k*X | k = 1 | X = 50 | at X < 20: k = 2",
        "X => ; X | => Y; k*X + 99 | k = 1 | X = 50 | at time > 2: k = -1",
    ],
)
def test_linear_laws_alone_do_not_make_it_so(reactions):
    assert "rate equations" not in predicted(reactions, 3)["best_method"].tolist()
