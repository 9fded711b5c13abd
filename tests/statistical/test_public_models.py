"""The Discrete Stochastic Models Test Suite (Evans et al. 2008), and published models."""

import numpy as np
import pandas as pd
import pytest
from support import bound, public_file, study_of

import mesokin

RUNS = 10_000
MASS_ACTION = [1, 2, 3, 5, 6, 8, 9, 10, 12, 13, 15, 17, 20, 22, 23, 24, 26, 30, 37, 39]
WITH_A_RULE, WITH_EVENTS, WITH_OTHER_LAWS = [19], [28, 29, 33], [34, 36]


def suite_file(case, ending):
    return public_file("sbml", "dsmts", f"{case:05}", f"{case:05}-{ending}")


def misses(case, seed, **parameters):
    """The (species, statistic, time) that fall outside the suite's ranges."""
    keys = {"times": {"stop": 50, "points": 51}, "replicas": RUNS}
    network = {"sbml": suite_file(case, "sbml-l3v1.xml"), **parameters}
    table = mesokin.simulate(
        {
            "seed": seed,
            "master_equation": {"max_states": 0},
            "sweeps": {"s": {"network": network, **keys}},
        }
    )
    assert not (table["status"] == "failed check").any()
    truth, found = pd.read_csv(suite_file(case, "results.csv")), set()
    for species in (name.removesuffix("-mean") for name in truth if name.endswith("-mean")):
        rows = table[table["species"] == species]
        # A boundary species has no rows.
        if rows.empty and truth[f"{species}-mean"].nunique() == 1:
            continue
        mu, sigma = (truth[f"{species}-{part}"].to_numpy() for part in ("mean", "sd"))
        mean, deviation = (
            (rows[column] * rows["omega"]).to_numpy() for column in ("conc_ssa", "sd_ssa")
        )
        assert mean[sigma == 0] == pytest.approx(mu[sigma == 0])
        sigma = np.where(sigma > 0, sigma, np.nan)
        about_mu = deviation**2 * (RUNS - 1) / RUNS + (mean - mu) ** 2
        z, y = np.sqrt(RUNS) * (mean - mu) / sigma, np.sqrt(RUNS / 2) * (about_mu / sigma**2 - 1)
        found |= {(species, "Z", time) for time in np.flatnonzero(np.abs(z) > 3)}
        # The suite expects case 3, which is skewed, to miss Y late.
        found |= {
            (species, "Y", time) for time in np.flatnonzero(np.abs(y) > 5) if case != 3 or time < 10
        }
    return found


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("case", MASS_ACTION + WITH_A_RULE + WITH_EVENTS + WITH_OTHER_LAWS)
@pytest.mark.system
def test_the_suites_cases_pass(case):
    """As the suite says: a miss is chance unless it repeats with another seed."""
    first = misses(case, 1)
    assert not first or not first & misses(case, 2)


def test_a_wrong_rate_fails_the_suite():
    assert misses(1, 1, Mu=0.1111) & misses(1, 2, Mu=0.1111)


def test_a_wrong_rate_fails_a_case_with_an_event():
    assert misses(28, 1, Mu=0.102) & misses(28, 2, Mu=0.102)


def model(name, **keys):
    return study_of(sbml=public_file("sbml", "models", f"{name}.xml"), **keys)


@pytest.mark.parametrize(
    ("name", "keys", "expected"),
    [
        # At these volumes rounding to whole molecules changes nothing.
        (
            "iNA_enzymekinetics2",
            {"volume": 1e-9},
            {"species_S": 1.8e-6, "species_E": 4e-7, "species_ES": 3.6e-6},
        ),
        ("iNA_gene1", {"volume": 1e-6}, {"mRNA": 0.12, "Protein": 0.09}),
        ("BIOMD0000000405", {}, {"species_1": 8.49072, "species_2": 8.49072}),
        ("BIOMD0000000026", {}, {"Mpp": 37.1013}),
    ],
)
def test_published_models_reach_their_steady_states(name, keys, expected):
    table = mesokin.predict(model(name, **keys)).set_index("species")
    assert table["conc_re"][list(expected)].tolist() == pytest.approx(
        list(expected.values()), rel=1e-5
    )
    assert ("several stable" in table["note"].iloc[0]) == (name == "BIOMD0000000026")


def test_the_search_finds_the_other_stable_state():
    from mesokin.theory.steady_state import steady_state

    point = model("BIOMD0000000026").sweeps[0].points[0]
    (rival,) = steady_state(point.model).rivals
    assert rival[2] / point.omega[2] == pytest.approx(367.57, rel=1e-4)
    with pytest.raises(mesokin.StudyError, match="smaller `volume`"):
        mesokin.simulate(model("BIOMD0000000026"))


def test_the_enzyme_model_is_simulated_as_its_pathway():
    table = mesokin.simulate(model("iNA_enzymekinetics2", precision={"relative": 0.05}))
    omega = table["omega"][0]
    twin = study_of(volume=omega, k_in=1.8e-5, k1=5e7, k_off=5, k_cat=5, enzyme_copies=24)
    exact = mesokin.predict(twin, master_equation=True)["conc_cme"][0]
    assert abs(table["conc_ssa"][0] - exact) < bound(1, 62) * table["conc_ssa_se"][0]
    assert table["converged"].all()
    # The other species' means obey linear equations, so only rounding can move them.
    linear = table[1:]
    assert np.all((linear["conc_ssa"] - linear["conc_re"]).abs() < 0.1 * linear["conc_ssa_se"])
