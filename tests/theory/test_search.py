"""The search for a steady state, on its less usual ways."""

import numpy as np
import pytest
from hard_networks import Case
from law_networks import network_of

import mesokin
from mesokin.theory.steady_state import large, search
from mesokin.theory.steady_state.large import large_state
from mesokin.theory.steady_state.skeleton import skeleton


def test_a_symmetric_switch_is_nudged_off_its_ridge():
    """Its stable states have X Y = 1 and X + Y = 10."""
    made = [({"X": 1}, "10 / (1 + Y ** 2)"), ({"Y": 1}, "10 / (1 + X ** 2)")]
    network = network_of({"X": 0, "Y": 0}, [*made, ({"X": -1}, 1), ({"Y": -1}, 1)])
    state = search.search(network)
    assert (state.regime, "nudge" in state.remark) == ("multistable", True)
    assert sorted(state.counts) == pytest.approx([5 - 24**0.5, 5 + 24**0.5])
    assert state.rivals[0] == pytest.approx(state.counts[::-1])


def test_a_smaller_volume_has_the_same_concentrations():
    reactions = [({"X": 1}, "4e40 / (X + 1e20)"), ({"X": -1}, "2 * X")]
    drift = search._drift_of(network_of({"X": 3e20}, reactions))
    assert search._follow_in_smaller_volume(drift) == pytest.approx([1e20])


def test_where_the_solver_fails_a_zero_is_sought_from_its_last_state(monkeypatch):
    monkeypatch.setattr(search, "last_state", lambda _, problem: (problem.start, True))
    steep = [({"X": 1}, "20 / (1 + (X / 10) ** 40)"), ({"X": -1}, 1)]
    assert search.search(network_of({"X": 1}, steep)).counts == pytest.approx([10])
    state = search.search(Case("2 A -> B @ 1", "A = 10").network)
    assert (state.regime, state.counts) == ("absorbing", pytest.approx([0, 5]))


def test_a_law_that_equals_its_supply_only_by_rounding_has_no_steady_state():
    network = network_of({"X": 0}, [({"X": 1}, 1), ({"X": -1}, "X / (1 + X)")])
    assert search.around(network, np.array([1e15])).regime == "unstable"


def test_a_product_that_only_piles_up_does_not_last():
    assert search.lasting_species(Case("0 -> A @ 2; A -> P @ 1").network).tolist() == [0]
    assert search.lasting_species(Case("A -> P @ 1", "A = 5").network).tolist() == [0, 1]


def test_the_way_for_large_networks_finds_the_state_and_its_response():
    state = large_state(Case("0 -> A @ 6; A -> B @ 2; B -> 0 @ 3").network)
    assert state.counts == pytest.approx([3, 2])
    assert state.solve(np.array([-6.0, 0])) == pytest.approx([3, 2])
    assert 0.3 < state.relaxation_time < 5


def test_a_large_network_that_does_not_settle_within_the_work_is_out_of_reach(monkeypatch):
    monkeypatch.setattr(large, "FULL_WORK", 1e7)
    assert large_state(Case("0 <-> A @ 6, 1").network).regime == "out of reach"


@pytest.mark.parametrize(("others", "needed"), [("B + C", [[0, 1], [0, 2]]), ("B + C + D", [[0]])])
def test_a_skeleton_has_a_reaction_for_each_way_to_fire(others, needed, monkeypatch):
    """Of a law that reads too many species, only those that it always needs are found."""
    monkeypatch.setattr("mesokin.theory.steady_state.skeleton._MOST_READ", 3)
    network = network_of(dict.fromkeys("ABCDP", 1), [({"P": 1}, f"A * ({others})")])
    reactants = skeleton(network)[0].reactants
    assert sorted(row[row >= 0].tolist() for row in reactants) == needed


def test_a_sweep_searches_each_point_once(monkeypatch):
    searched, with_rivals = [], search.with_rivals

    def counted(*arguments):
        searched.append(arguments)
        return with_rivals(*arguments)

    monkeypatch.setattr(search, "with_rivals", counted)
    study = mesokin.build_network(
        reactions="=> X; k; 2 X => ; 0.02*X*(X - 1); k = 1",
        grid={"k": [20, 30, 40, 50]},
        precision={"relative": 0.5},
    )
    assert set(mesokin.simulate(study)["status"]) == {"converged"}
    assert len(searched) == 4
