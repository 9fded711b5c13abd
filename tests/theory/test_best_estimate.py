"""What the series cannot see: its error holds the truth, or the row says why there is none."""

import awkward_networks
import numpy as np
import pytest
from best_estimate import of_model
from scipy import stats
from support import ONE_STEP, study_of

import mesokin
from mesokin.api import sweep_predictions
from mesokin.tables.findings import sweep_findings
from mesokin.theory.expansion_error import escape
from mesokin.theory.expansion_error.remainders import count_quadrature

EPIDEMIC = "S + I => 2 I; 0.01*S*I | I => S; I | "
SCHLOGL = "=> X; 40 | X => ; 2.6*X | 2 X => 3 X; 0.032*X^2 | 3 X => 2 X; 0.0001*X^3 | "
LOGISTIC = " | X => 2 X; 2*X | X => ; X | 2 X => X; 0.05*X^2"
PROMOTER = "G => G + P; 1.05*G | H => H + P; 153*H | P => ; P | G = 3 | "
PATCHES = "=> X; 1e-12" + "".join(
    f" | {a} => 2 {a}; 2*{a} | {a} => ; {a} | 2 {a} => {a}; {a}^2/45 | {a} => {b}; {a}/10"
    for a, b in ("XY", "YX")
)
SPIKES = "=> G; 1e-6 | G => ; G/100 | => X; 1000 | G => G + X; 5000*G | X => ; X | "
PREY = "=> S; 3 | S => 2 S; S | "
RELIT = "G => G + X; 50*G | X => ; X | G => H; G | G = 1 | "
REMOVER = "=> Y; 100 | E + Y => E; E*Y | E = 4 | "
BURSTS = "=> X; 200 | => 300 X; 0.001 | X => ; X | "
POISSON = "=> X; 25 | X => ; X | "


def predicted(reactions, *times):
    study = study_of(reactions=reactions.replace(" | ", "\n"), times=list(times) or None)
    return mesokin.predict(study).set_index("species")


@pytest.mark.parametrize(
    ("reactions", "times", "species", "why"),
    [
        (EPIDEMIC + "S = 199 | I = 1", [1000], "I", "on the way from the start"),
        (EPIDEMIC + "S = 189 | I = 11", [300], "I", "can hold I far"),
        (EPIDEMIC + "S = 100 | I = 100", [1e13], "I", "can hold I far"),
        (SCHLOGL + "X = 105", [1000], "X", "the noise of X"),
        (SCHLOGL + "X = 190", [1000], "X", "can hold X far"),
        ("=> X; 1e-4" + LOGISTIC, [], "X", "nearly absorbing"),
        ("=> X; 1e-2" + LOGISTIC, [], "X", "nearly absorbing"),
        ("A + B => 2 B; 0.1*A*B | B => A; B | A => B; 1e-9*A | A = 33", [], "A", "can hold B"),
        ("=> S; 30 | S + X => 2 X; S*X/30 | X => ; X | => X; 1e-12", [], "X", "can hold X"),
        (RELIT + "H + X => G + X; H*X | H => G; 1e-11*H", [], "X", "can hold G"),
        ("E => ; 1e-6*E | => Y; 100 | E + Y => E; E*Y | E = 3", [3e4], "Y", "E has no molecule"),
        (REMOVER + "F => E; 19e-6*F | E => F; 1e-6*E", [], "Y", "E has no molecule"),
        (BURSTS + "=> Y; 1 + 1e5*X^20/(600^20 + X^20) | Y => ; Y", [], "Y", "(in X) bends"),
        (PATCHES, [], "X", "nearly absorbing"),
        (PROMOTER + "G + P => H; 0.00121*G*P | H => G + P; 0.0589*H", [], "P", "second mode"),
        ("=> X; 0.04 | X => ; X | => Y; 1 + 100*X^4/(1 + X^4) | Y => ; Y", [], "Y", "(in X) bends"),
        (SPIKES + "u := X^20/(3000^20 + X^20)", [], "u", "for u, its formula"),
        (POISSON + "u := (X - 25)^4", [], "u", "for u, its formula"),
        (POISSON + "u := piecewise(1, X > 30, 0)", [], "u", "a step or a kink"),
        (POISSON + "u := X*time + X^2", [1], "u", "cannot take the formula of u"),
        ("=> S; 2 + sin(time) | S => ; 4*S/(5 + S)", [1], "S", "only a first-order model"),
        ("=> X; 2 | X => ; 1 | X = 4", [1], "X", "for want of a reactant"),
        ("=> X; 9 | J: X => ; piecewise(X, X < 8, 2*X)", [3], "X", "'J' (in X) has a step"),
        ("=> X; 0.04 | X => ; X | => Y; 1 + 99*X^4/(1 + X^4) | Y => ; Y", [9], "Y", "simulate"),
    ],
)
def test_a_row_without_an_estimate_says_why_and_what_to_try(reactions, times, species, why):
    row = predicted(reactions, *times).loc[species]
    assert np.isnan(row["conc_best"])
    assert row["affected"] == "unclear"
    assert why in row["note"]
    assert "simulate it" in row["note"]


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_law_that_overflows_far_away_is_no_runaway():
    row = predicted("=> X; 1000 | X => ; X | => Y; 100*exp(X/1000) | Y => ; Y").loc["Y"]
    assert abs(row["conc_best"] - 100 * np.exp(1000 * np.expm1(1e-3))) < row["conc_best_error"]
    assert row["note"] == ""


def test_a_summary_quotes_no_emre_beside_a_nearly_absorbing_state():
    table = predicted("=> X; 1e-4" + LOGISTIC).reset_index()
    summary = " ".join(sweep_findings(table, [], {}))
    assert "nearly absorbing" in summary
    assert "by EMRE" not in summary


def test_a_doubt_stays_out_of_rows_that_have_an_estimate():
    table = predicted(POISSON + "w := X^10/(25^10 + X^10) | u := (X - 25)^4")
    counts = np.arange(200.0)
    truth = stats.poisson.pmf(counts, 25) @ (counts**10 / (25**10 + counts**10))
    assert abs(table.at["w", "conc_best"] - truth) < table.at["w", "conc_best_error"] < 0.1
    assert list(table["note"].str.contains("no estimate")) == [False, False, True]
    few = study_of(**ONE_STEP | {"volume": 0.3, "enzyme_copies": 2})
    assert "too large for the system-size expansion" in mesokin.predict(few)["note"][0]
    assert mesokin.predict(few, master_equation=True)["note"][0] == ""


@pytest.mark.parametrize(
    ("reactions", "times"),
    [
        (EPIDEMIC + "S = 160 | I = 40", [300]),
        ("S + I => 2 I; 0.001*S*I | I => R; I | S = 1900 | I = 100", [300]),
        ("X => 2 X; X | X + Y => 2 Y; X*Y/1e4 | Y => ; Y | X = 15000 | Y = 8000", [9]),
        ("=> X; 1e-4" + LOGISTIC.replace("0.05", "0.01"), []),
        (PREY + "S + X => 2 X; S*X/400 | X => ; X | 2 X => X; X^2/400 | => X; 1", []),
        (PROMOTER + "G + P => H; G*P | H => G + P; 50*H", []),
    ],
    ids=[
        "many infected",
        "epidemic that ends",
        "predator",
        "large population",
        "prey",
        "fast promoter",
    ],
)
def test_positive_feedback_among_many_molecules_keeps_its_estimate(reactions, times):
    table = predicted(reactions, *times)
    assert (table["conc_best_error"] < 1e-3 * table["conc_best"].max()).all()


@pytest.mark.parametrize("start", ["S = 199 | I = 1", "S = 170 | I = 30"])
def test_an_estimate_does_not_depend_on_the_other_times(start):
    columns = ["conc_best", "conc_best_error"]
    alone, among = (predicted(EPIDEMIC + start, *times) for times in ([70], [0.3, 5, 70, 1e4]))
    expected = among.loc[among["time"] == 70, columns].to_numpy()
    assert alone["conc_best"].to_numpy() == pytest.approx(expected[:, 0], 1e-6, nan_ok=True)
    assert alone["conc_best_error"].to_numpy() == pytest.approx(expected[:, 1], 0.02, nan_ok=True)


def _miss(drawn):
    table = sweep_predictions(of_model(drawn.model(), drawn.times), False, 0.05)
    return ((table["conc_best"] - drawn.truth()[0]).abs() / table["conc_best_error"]).max()


@pytest.mark.parametrize(("leak", "stop"), [(1e-6, None), (0, 1e6)])
def test_without_the_test_for_escape_a_population_that_may_die_out_misses(leak, stop, monkeypatch):
    drawn = awkward_networks.Drawn(0)
    drawn.species(60, 60)
    for reactants, products, rate in [([0], [0, 0], 2), ([0], [], 1), ([0, 0], [0], 1 / 60)]:
        drawn.add(reactants, products, rate)
    drawn.add([], [0], leak)
    drawn.times = stop and np.array([0, stop])
    assert not _miss(drawn) > 1
    monkeypatch.setattr(escape, "_OF_BARRIER", 5)
    assert _miss(drawn) > 10


@pytest.mark.parametrize(
    "distribution", [stats.poisson(0.04), stats.binom(3, 0.3), stats.nbinom(0.5, 0.1)]
)
def test_the_quadrature_has_the_moments_of_a_count(distribution):
    mean, variance, skew = np.array([[distribution.mean()], [distribution.var()], [0]])
    (nodes,), (weights,) = count_quadrature(mean, variance, 6, skew)
    moments = [weights @ (nodes + distribution.mean()) ** k for k in range(5)]
    assert moments == pytest.approx([distribution.moment(k) for k in range(5)], rel=1e-8)


def test_a_variance_that_overflows_has_no_quadrature():
    with np.errstate(all="ignore"):
        _, weights = count_quadrature(np.ones(2), np.array([1e300, 1]), 6, np.zeros(2))
    assert np.isnan(weights[0]).all()
    assert weights[1].sum() == pytest.approx(1)


def test_two_orders_share_one_test_for_far_states(monkeypatch):
    calls = []

    def counted(*arguments):
        calls.append(arguments)
        return escape.escape(*arguments)

    monkeypatch.setattr("mesokin.theory.expansion_error.far_states.escape", counted)
    table = predicted("=> X; 200 | 2 X => ; 0.01*X^2 | u := X^2 + factorial(X/X)")
    assert table["best_method"].tolist() == ["IOS", "EMRE"]
    # In a steady state, 2 * 0.01 * E[X (X - 1)] = 200.
    truth = 1e4 + 1 + table.at["X", "conc_best"]
    assert abs(table.at["u", "conc_best"] - truth) < table.at["u", "conc_best_error"] < 50
    assert len(calls) == 1
