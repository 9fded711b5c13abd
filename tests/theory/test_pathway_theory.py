import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import solve_continuous_lyapunov
from support import (
    ONE_STEP,
    ROOT,
    beside_reference,
    brute_force_pathway,
    model_of,
    paper_reference,
    study_of,
)

import mesokin
from mesokin.numerics.lyapunov import solve_lyapunov
from mesokin.theory import system_size
from mesokin.theory.methods import theory_of
from mesokin.theory.mqssa import relative_correction
from mesokin.theory.steady_state import steady_state

RATES = st.floats(0.05, 20)


@st.composite
def pathways(draw, most=6):
    topology = draw(st.lists(st.sampled_from("abc"), min_size=1, max_size=most))
    rates = st.lists(RATES, min_size=len(topology), max_size=len(topology))
    return model_of(
        topology=topology, volume=draw(RATES), eta=draw(st.floats(0.05, 0.9)),
        enzyme_copies={name: draw(st.integers(1, 9)) for name in sorted(set(topology))},
        **{key: draw(rates) for key in ("k1", "k_off", "k_cat")},
    )  # fmt: skip


def test_every_theory_matches_the_reference_values():
    rows = beside_reference(mesokin.predict(ROOT / "config" / "paper.yaml", master_equation=True))
    assert len(rows) == len(paper_reference())
    assert rows["conc_re"].to_numpy() == pytest.approx(rows["conc_re_reference"], rel=1e-8)
    for level, tolerance in (("mqssa", 1e-6), ("emre", 1e-6), ("cme", 1e-5)):
        known = rows[rows[f"R_{level}"].notna()]
        correction = known[f"conc_{level}"] / known["conc_re"] - 1
        assert correction.to_numpy() == pytest.approx(known[f"R_{level}"], rel=tolerance)
    assert rows["cme_error"].max() < 1e-10


@given(pathways())
def test_the_short_formula_is_the_papers_matrix_form(model):
    n, counts = model.pathway.n_steps, steady_state(model).counts
    substrates, complexes, free = (
        counts[:n],
        counts[n : 2 * n],
        counts[2 * n :][model.pathway.enzyme],
    )
    g = model.pathway.enzyme[:, None] == model.pathway.enzyme
    j = substrates[:, None] * g + np.diag(model.pathway.michaelis)
    shift = (np.diag(1 / free) @ (g * np.outer(substrates, complexes)) @ np.linalg.inv(j).T).sum(
        axis=1
    )
    assert relative_correction(model.pathway) == pytest.approx(shift / substrates)


@given(pathways())
def test_the_structured_steady_state_and_jacobian_are_the_general_ones(model):
    network, state, reduction = model.network, steady_state(model), model.reduction()
    assert network.drift(network.fluxes(state.counts)) == pytest.approx(0, abs=1e-8)
    shift = reduction.link @ np.random.default_rng(0).normal(size=(2 * model.pathway.n_steps, 3))
    assert state.solve(network.jacobian(state.counts) @ shift) == pytest.approx(shift, abs=1e-6)


@settings(max_examples=15)
@given(RATES, RATES, RATES, st.floats(0.05, 0.9))
def test_the_master_equation_gives_the_one_copy_closed_form(k1, k_off, k_cat, eta):
    model = model_of(volume=2, k1=k1, k_off=k_off, k_cat=k_cat, eta=eta, enzyme_copies=1)
    michaelis = 2 * (k_off + k_cat) / k1
    exact = (michaelis + eta) * eta / (1 - eta)
    assert theory_of(model, None, 100_000).levels["cme"][0, 0] == pytest.approx(exact, rel=1e-7)


def test_the_master_equation_agrees_with_an_independent_one():
    keys = {"k1": [9, 14], "k_off": [0, 6], "k_cat": [7, 3], "enzyme_copies": 2, "eta": 0.2}
    model = model_of(volume=3, **keys)
    exact, theory = brute_force_pathway(model, 22), theory_of(model, None, 100_000)
    mean, deviation = exact.moments(exact.steady())
    assert theory.levels["cme"][0] == pytest.approx(mean[:2], rel=1e-7)
    assert theory.levels["sd_cme"][0] == pytest.approx(deviation[:2], rel=1e-7)
    assert sum(theory.distributions[0][1]) == pytest.approx(1)


def test_the_master_equation_is_left_empty_past_its_budget():
    assert "cme" not in theory_of(model_of(**ONE_STEP), None, 500).levels


def test_emres_error_falls_like_the_inverse_square_of_the_volume():
    keys = {"k1": 5, "k_off": 0.5, "k_cat": 0.5, "enzyme_total": 0.5, "eta": 0.8}
    table = mesokin.predict(study_of(**keys, grid={"volume": [40, 80, 160]}), master_equation=True)

    def slope(a, b):
        return np.polyfit(np.log(table["volume"]), np.log((table[a] - table[b]).abs()), 1)[0]

    assert slope("conc_emre", "conc_cme") == pytest.approx(-2, abs=0.05)
    assert slope("conc_mqssa", "conc_cme") == pytest.approx(-1, abs=0.05)
    assert slope("sd_lna", "sd_cme") == pytest.approx(-1.5, abs=0.05)


def test_the_recursive_lyapunov_solver_is_scipys():
    generator = np.random.default_rng(1)
    jacobian, noise = generator.normal(size=(2, 150, 150))
    jacobian -= 20 * np.eye(150)
    expected = solve_continuous_lyapunov(jacobian, -noise @ noise.T)
    (solution,) = solve_lyapunov(jacobian, (noise @ noise.T)[None])
    assert solution == pytest.approx(expected, abs=1e-10)


def test_emre_is_empty_past_its_limits_and_says_why():
    long = theory_of(model_of(**ONE_STEP, N=system_size.MOST_SPECIES), None)
    stiff = theory_of(model_of(**ONE_STEP | {"k1": 1e9, "k_off": 1e9, "k_cat": 1e-9}), None)
    for theory, reason in ((long, "limit of 3600"), (stiff, "time scales")):
        assert set(theory.levels) == {"re", "mqssa"}
        assert reason in theory.notes[0]


@pytest.mark.parametrize(
    ("keys", "failed"),
    [
        ({}, ""),
        ({"k_cat": 50}, "k_cat not small beside k_off"),
        ({"K_M": [1, 5]}, "unequal K_M on one enzyme"),
        ({"enzyme_copies": 3000}, "time scales not apart; enzyme not scarce"),
    ],
)
def test_the_verdict_names_the_condition_that_fails(keys, failed):
    sound = {"N": 2, "volume": 1000, "k1": 60, "K_M": 1, "k_cat": 1, "enzyme_copies": 5, "eta": 0.5}
    table = mesokin.predict(study_of(**sound | keys))
    assert set(table["failed_conditions"]) == {failed}
    assert (set(table["verdict"]) == {"holds"}) == (not failed)


def test_a_large_correction_casts_doubt_on_emre():
    table = mesokin.predict(study_of(**ONE_STEP | {"volume": 2, "enzyme_copies": 2}))
    assert (table["emre_doubtful"][0], table["verdict"][0]) == (True, "unknown")
