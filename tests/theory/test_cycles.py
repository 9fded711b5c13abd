"""The rate equations' average over a cycle, against scipy's solvers, and the expansion about it."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.sparse.linalg import spsolve
from support import model_of, study_of

import mesokin
from mesokin.estimate.steady.judge import Judges, judges_of
from mesokin.theory.orbits import flow, shooting
from mesokin.theory.steady_state import steady_state
from mesokin.theory.steady_state.drift import Drift
from mesokin.theory.steady_state.oscillations import zeros_in_cycles

BRUSSELATOR = "=> X; 100\n2 X + Y => 3 X; X^2*Y/1e4\nX => Y; b*X\nX => ; X\nb = 3"
# Roessler's equations, moved to positive counts. Their period doubles as c rises.
ROESSLER = (
    "=> X; 100\nX => ; 50 + Y + Z\n=> Y; X + 0.2*Y\nY => ; 60\n=> Z; 0.2 + X*Z\nZ => ; (50 + c)*Z\n"
    "X = 53\nY = 50\nZ = 0\nc = 3.5"
)


def by_scipy(velocity, start, settled, period, method="DOP853"):
    """The averages over one period, and how far the orbit is from closing."""
    options = {"method": method, "rtol": 1e-11, "atol": 1e-12}
    start, n = (
        solve_ivp(lambda _, x: velocity(*x), (0, settled), start, **options).y[:, -1],
        len(start),
    )
    lap = solve_ivp(
        lambda _, x: [*velocity(*x[:n]), *x[:n]], (0, period), [*start, *0 * start], **options
    )
    return lap.y[n:, -1] / period, np.abs(lap.y[:n, -1] / start - 1).max()


def test_an_oscillator_has_its_averages_and_period():
    rules = "\nsquare := X^2\nis_high := piecewise(1, X > 150, 0)\nundefined := ln(X - 100)"
    table = mesokin.predict(study_of(reactions=BRUSSELATOR + rules)).set_index("species")
    assert list(table["conc_re_cycle"][["X", "Y"]]) == pytest.approx([100, 317.2767], 2e-7)
    assert list(table["cycle_period"]) == pytest.approx([7.15692] * 5, 1e-6)
    assert table["conc_re"].isna().all()
    assert set(table["affected_mode"]) == {""}

    def velocity(_, x):
        return [100 + x[0] ** 2 * x[1] / 1e4 - 4 * x[0], 3 * x[0] - x[0] ** 2 * x[1] / 1e4]

    path = solve_ivp(velocity, (0, 70), [0, 0], "DOP853", rtol=1e-10, dense_output=True).sol
    x = path(70 - 7.15692 * np.arange(200_000) / 200_000)[0]
    assert table.at["square", "conc_re_cycle"] == pytest.approx(np.mean(x**2), 1e-6)
    assert table.at["is_high", "conc_re_cycle"] == pytest.approx(np.mean(x > 150), abs=1e-5)
    assert np.isnan(table.at["undefined", "conc_re_cycle"])
    assert "an observable with no finite average" in table.at["undefined", "note"]


def test_a_stiff_relaxation_has_its_cycle_whatever_its_neighbours():
    table = mesokin.predict(study_of(reactions=BRUSSELATOR, grid={"b": [1, 30]}))
    assert table["conc_re_cycle"][:2].isna().all()
    means, gap = by_scipy(
        lambda x, y: [100 + x * x * y / 1e4 - 31 * x, 30 * x - x * x * y / 1e4],
        np.zeros(2), 400, table["cycle_period"][2], "LSODA",
    )  # fmt: skip
    assert list(table["conc_re_cycle"][2:]) == pytest.approx(means, 1e-6)
    assert gap < 1e-6
    alone = mesokin.predict(study_of(reactions=BRUSSELATOR, b=30))
    assert list(alone["conc_re_cycle"]) == list(table["conc_re_cycle"][2:])


def test_a_period_with_two_peaks_is_found_whole():
    cycle = shooting.find_cycle(model_of(reactions=ROESSLER))

    def velocity(x, y, z):
        return [50 - y - z, x + 0.2 * y - 60, 0.2 + z * (x - 53.5)]

    means, gap = by_scipy(velocity, np.array([53.0, 50, 0]), 150, cycle.period)
    assert cycle.means == pytest.approx(means, 1e-6)
    assert gap < 1e-5
    assert 11 < cycle.period < 12  # A peak comes every 5.8.


def test_chaos_has_no_cycle(monkeypatch):
    monkeypatch.setattr(shooting, "_ROUNDS", shooting._ROUNDS[:5])
    with pytest.raises(flow.NoCycleError, match="chaos"):
        shooting.find_cycle(model_of(reactions=ROESSLER, c=5.7))


def test_a_cycle_that_is_not_found_is_absent_with_the_reason(monkeypatch):
    monkeypatch.setattr(flow, "_MOST_STEPS", 100)
    row = mesokin.predict(study_of(reactions=BRUSSELATOR)).iloc[0]
    assert np.isnan([row["conc_re_cycle"], row["cycle_period"]]).all()
    assert "conc_re_cycle is left empty: following the rate equations takes too" in row["note"]


def test_counts_far_under_a_molecule_are_followed_on_a_cycle_of_their_own():
    """Each start of Lotka and Volterra's has its own cycle, whose averages are the zero."""
    reactions = "X => 2 X; X\nX + Y => 2 Y; X*Y/100\nY => ; 2*Y\nX = 200\nY = 4000"
    assert shooting.find_cycle(model_of(reactions=reactions)).means == pytest.approx([200, 100])


def test_a_run_aims_by_the_cycle_unless_an_earlier_engine_made_it():
    judges = Judges(judges_of([model_of(reactions=BRUSSELATOR)] * 2))
    shards = [[SimpleNamespace(schedule=SimpleNamespace(engine=engine))] for engine in (4, 3)]
    assert judges.references_of(shards)[1] == pytest.approx([317.2767, 300])


def brusselator_by_master_equation(size, b, most):
    """The stationary mean of Y, with jumps out of the box left out."""
    x, y = np.indices(most).reshape(2, -1)
    rates = [size + 0 * x, x * (x - 1) * y / size**2, b * x, x]
    jumps = 0
    for (dx, dy), rate in zip([(1, 0), (1, -1), (-1, 1), (-1, 0)], rates, strict=True):
        (starts,) = np.nonzero((rate > 0) & (x + dx < most[0]) & (y + dy < most[1]))
        ends = starts + dx * most[1] + dy
        jumps += sparse.csc_array((rate[starts] * 1.0, (ends, starts)), (len(x),) * 2)
    generator = jumps - sparse.diags_array(jumps.sum(axis=0))
    pinned = sparse.csc_array(([1.0], ([0], [size * most[1] + 3 * size])), generator.shape)
    shares = spsolve(generator + pinned, np.eye(1, len(x))[0])
    return shares @ y / shares.sum()


def test_the_expansion_about_a_cycle_holds_the_master_equations_mean():
    reactions = "=> X; 40\n2 X + Y => 3 X; X^2*Y/1600\nX => Y; 2.6*X\nX => ; X"
    table = mesokin.predict(study_of(reactions=reactions)).set_index("species")
    truth, y = brusselator_by_master_equation(40, 2.6, (260, 320)), table.loc["Y"]
    assert y["best_method"] == "EMRE"
    assert abs(y["conc_best"] - truth) < y["conc_best_error"]
    assert abs(y["conc_best"] - truth) < 0.3 * abs(y["conc_re_cycle"] - truth)
    # The total is lost at the rate X and gained at 40, whatever the noise.
    assert table.at["X", "conc_best"] == pytest.approx(40, abs=table.at["X", "conc_best_error"])
    assert table.at["X", "affected"] == "no"


def test_the_shift_of_an_observable_obeys_the_balance_of_its_flux():
    """Y is made at the rate 3 X, and so on average is used at the rate 300."""
    rules = "\nused := X*(X - 1)*Y/1e4\nis_high := piecewise(1, X > 150, 0)"
    table = mesokin.predict(study_of(reactions=BRUSSELATOR + rules)).set_index("species")
    assert table.at["used", "conc_re_cycle"] < 298
    assert table.at["used", "conc_best"] == pytest.approx(300, abs=0.1)
    assert np.isnan(table.at["is_high", "conc_best"])
    assert "for is_high, its formula bends too sharply" in table.at["is_high", "note"]


def test_a_cycle_that_noise_blurs_has_no_estimate():
    table = mesokin.predict(study_of(reactions=BRUSSELATOR, grid={"b": [2.002, 3]}))
    assert table["conc_re_cycle"].notna().all()
    assert list(table["affected"]) == ["unclear", "unclear", "no", "no"]
    assert table["conc_best"][:2].isna().all()
    assert "on the cycle, the noise of X is too large" in table["note"][0]


def test_a_cycle_that_can_die_out_is_a_mode_unless_it_passes_near_zero():
    reactions = (
        "X => 2 X; X\n2 X => X; X^2/(3*V)\nX + Y => 2 Y; X*Y/(V + X)\nY => ; 0.45*Y\n"
        "X = V\nY = V\nV = 1"
    )
    table = mesokin.predict(study_of(reactions=reactions, grid={"V": [30, 100_000]}))
    assert table["conc_re_cycle"].notna().all()
    assert table["conc_best"].isna().all()
    assert list(table["affected_mode"]) == ["unclear", "unclear", "no", "no"]
    assert "noise may soon carry X to 0" in table["note"][0]


def test_swings_that_grow_for_ever_are_no_mode():
    reactions = "X => 2 X; X\nX + Y => 2 Y; X*Y/(1000 + X)\nY => ; 0.1*Y\nX = 100\nY = 1000"
    assert steady_state(model_of(reactions=reactions)).regime == "unstable"


def test_the_zero_inside_a_cycle_is_found_from_the_cycle():
    drift = Drift.of_networks([model_of(reactions=BRUSSELATOR, b=b).network for b in (1, 3)])
    zeros = zeros_in_cycles(drift, drift.kinetics.initial)
    assert np.isnan(zeros[:, 0]).all()
    assert zeros[:, 1] == pytest.approx([100, 300])


def test_a_zero_is_found_where_the_terms_of_a_law_cancel():
    reactions = "=> X; 0.3*X*(1 - X/7001)\nX => ; 1e-9*X\nX = 100"
    counts = steady_state(model_of(reactions=reactions)).counts
    assert counts == pytest.approx([7001 * (1 - 1e-9 / 0.3)], 1e-12)


def test_prey_that_vanishes_and_seldom_returns_leaves_no_verdict():
    """With the fewer immigrants, the long run is spent waiting for one."""
    reactions = (
        "=> X; m\n=> Y; 1\nX => 2 X; X\n2 X => X; X^2/16000\nX + Y => 2 Y; X*Y/(4000 + X)\n"
        "Y => ; 0.45*Y\nX = 4000\nY = 4000\nm = 1"
    )
    table = mesokin.predict(study_of(reactions=reactions, grid={"m": [1e-30, 1]}))
    assert list(table["affected"]) == ["unclear", "unclear", "no", "no"]
    assert "X can vanish and be slow to return" in table["note"][0]
