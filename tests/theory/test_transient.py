import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import ONE_STEP, brute_force_pathway, model_of

from mesokin.network.batch import Batch
from mesokin.theory.course_expansion import first_order
from mesokin.theory.methods import theory_of
from mesokin.theory.mqssa import transient_derivative

# Enzyme is scarce, time scales are apart, and catalysis is slow.
SOUND = {"volume": 2000, "k1": 5000, "k_off": 500, "k_cat": 0.5, "enzyme_copies": 2, "eta": 0.8}


@pytest.mark.parametrize("keys", [{}, {"N": 2, "k_cat": [0.5, 2]}, {"k1": 5e6, "k_off": 1e6}])
@pytest.mark.system
def test_each_curve_ends_at_its_own_steady_state(keys):
    model = model_of(**ONE_STEP | keys)
    course, steady = theory_of(model, np.array([0, 3000.0])), theory_of(model, None)
    for level, values in steady.levels.items():
        if level.endswith("_error"):
            continue
        assert course.levels[level][-1] == pytest.approx(values[0], rel=1e-6)
        assert not course.levels[level][0].any()


def test_the_transient_master_equation_agrees_with_an_independent_one():
    model = model_of(volume=3, k1=9, k_off=1, k_cat=7, enzyme_copies=2, eta=0.4)
    levels, exact = (
        theory_of(model, np.linspace(0, 2, 3), 100_000).levels,
        brute_force_pathway(model, 50),
    )
    for time in (1, 2):
        mean, deviation = exact.moments(exact.at(time))
        assert (levels["cme"][time, 0], levels["sd_cme"][time, 0]) == pytest.approx(
            (mean[0], deviation[0])
        )


def test_the_correction_relaxes_at_the_rate_of_the_reduced_equations():
    model = model_of(**ONE_STEP | {"topology": ["a", "b", "a"], "k_cat": [1, 2, 3]})
    state = np.array([3.0, 5, 2, 0.1, 0.2, 0.3])
    steps = 1e-6 * np.eye(6)
    slopes = [
        transient_derivative(model.pathway, state + h)
        - transient_derivative(model.pathway, state - h)
        for h in steps
    ]
    jacobian = np.array(slopes).T / 2e-6
    assert jacobian[3:, 3:] == pytest.approx(jacobian[:3, :3], abs=1e-7)


def test_the_papers_transient_leads_emre_by_the_variance_that_it_takes_as_settled():
    """Its forcing has the steady variance. With the variance's own equation, it becomes EMRE."""
    model, times = model_of(**SOUND), np.linspace(0, 80_000, 81)
    levels = theory_of(model, times).levels
    emre, paper = (levels["emre"] - levels["re"])[:, 0], (levels["mqssa"] - levels["qssa"])[:, 0]
    top, k = model.pathway.k_cat[0] * model.pathway.copies[0], model.pathway.michaelis[0]

    def mended(_, state):
        a, excess, shift = state
        slope = top * k / (a + k) ** 2
        return [
            model.pathway.inflow - top * a / (a + k),
            2 * slope * (a * a / k - excess),
            slope * (excess / (a + k) - shift),
        ]

    shift = solve_ivp(mended, times[[0, -1]], [0, 0, 0], t_eval=times, rtol=1e-8, atol=1e-10).y[2]
    assert np.abs(shift - emre).max() < 0.01 * emre[-1]
    gap = (paper - emre) / emre[-1]
    assert 0.1 < gap.max() < 0.2
    assert np.abs(gap[emre > 0.95 * emre[-1]]).max() < 0.025


def test_a_stiff_pathway_of_ten_steps_reaches_its_steady_expansion():
    model = model_of(**ONE_STEP | {"N": 10, "k1": 5e4, "k_off": 1e4})
    end = first_order(Batch([model]), np.array([0, 30_000.0])).mean[0, -1, :10]
    assert end == pytest.approx(theory_of(model, None).levels["emre"][0], rel=1e-6)


@pytest.mark.system
def test_long_pathways_have_rate_equations_but_no_expansion():
    model = model_of(**ONE_STEP | {"N": 170, "topology": "chain"})
    times = np.array([0, 9000.0])
    levels = theory_of(model, times).levels
    assert "emre" not in levels
    assert levels["re"][-1] == pytest.approx(16, rel=1e-4)
