"""Networks that are too large for dense matrices, from their file to their table."""

import numpy as np
import pytest
from scipy import stats
from support import bound, study_of

import mesokin
from mesokin.network import Network
from mesokin.theory import large_networks

SITES = 1200


@pytest.fixture(autouse=True)
def nothing_dense(monkeypatch):
    def refuse(*_, **__):
        pytest.fail("a dense matrix was built")

    monkeypatch.setattr(Network, "stoichiometry", property(refuse))
    monkeypatch.setattr(Network, "flux_gradient", refuse)


@pytest.fixture
def sites(tmp_path):
    """One ligand comes and goes, and binds any of many sites. It is Poisson, with the mean 20."""
    species = ["L() 0", *(f"S{i}() 1" for i in range(SITES)), *(f"B{i}() 0" for i in range(SITES))]
    reactions = ["0 1 2000", "1 0 100"]
    for site in range(2, SITES + 2):
        reactions += [f"1,{site} {site + SITES} 0.05", f"{site + SITES} 1,{site} 1"]
    bound_sites = ",".join(map(str, range(SITES + 2, 2 * SITES + 2)))
    every = ",".join(map(str, range(2, 2 * SITES + 2)))
    groups = ["free 1", f"bound {bound_sites}", f"sites {every}"]
    text = ""
    for name, lines in (("species", species), ("reactions", reactions), ("groups", groups)):
        numbered = "".join(f"{number} {line}\n" for number, line in enumerate(lines, 1))
        text += f"begin {name}\n{numbered}end {name}\n"
    (tmp_path / "sites.net").write_text(text)
    return tmp_path / "sites.net"


def test_a_time_course_settles_at_the_equilibrium(sites):
    study = study_of(model=sites, times={"stop": 10, "points": 3}, replicas=100)
    table = mesokin.simulate(study)
    end = table[table["time"] == 10].set_index("species")
    assert list(end["conc_re"]) == pytest.approx([20, SITES / 2, SITES], rel=1e-5)
    scores = ((end["conc_ssa"] - end["conc_re"]) / end["conc_ssa_se"])[:2]
    assert scores.abs().max() < bound(2, 99)
    deviation = stats.binom(SITES, 0.5).std()
    assert end.loc["bound", "sd_ssa"] == pytest.approx(deviation, rel=bound(1) / np.sqrt(200))
    assert end.loc["sites", "conc_ssa_se"] == 0
    assert set(table["status"]) == {"converged"}
    assert table["conc_emre"].isna().all()
    assert "EMRE and the LNA are left empty" in table["note"].iloc[0]


@pytest.mark.system
def test_a_steady_state_is_simulated_and_its_doubt_is_named(sites, monkeypatch):
    monkeypatch.setattr("mesokin.theory.system_size._MOST_ENTRIES", 1e6)
    table = mesokin.simulate(study_of(model=sites, precision={"floor": 0.01}))
    assert set(table["status"]) == {"converged"}
    assert list(table["conc_re"]) == pytest.approx([20, SITES / 2, SITES], rel=1e-6)
    assert ((table["conc_ssa"] - table["conc_re"]) / table["conc_ssa_se"]).abs().max() < bound(
        3, 29
    )
    assert "too large for a search for other stable states" in table["note"].iloc[0]


def test_rate_equations_that_take_too_long_are_left_empty(sites, monkeypatch):
    monkeypatch.setattr(large_networks, "FULL_WORK", 1e7)
    table = mesokin.predict(study_of(model=sites, times={"stop": 10, "points": 3}))
    assert list(table["conc_re"].isna()) == list(table["time"] > 0)
    assert "take too long" in table["note"].iloc[0]


def test_a_header_holds_only_the_sizes_of_a_vast_model(sites, monkeypatch):
    model = study_of(model=sites, times={"stop": 1}).sweeps[0].points[0].model
    assert model.described() == model.to_json()
    monkeypatch.setattr("mesokin.network.model._MOST_DESCRIBED", 2 * SITES)
    assert model.described() == {"n_species": 2 * SITES + 1, "n_reactions": 2 * SITES + 2}
