"""A network's equations through events, and with one solver after another."""

import numpy as np
import pytest
from law_networks import network_of

from mesokin.network import Model
from mesokin.network.batch import Batch
from mesokin.theory import batch_courses, piecewise
from mesokin.theory.course_equations import equations_of
from mesokin.theory.piecewise import Equations, both_solvers, solve_with

DECAY = Equations(lambda _time, counts, _variables: -counts, None, np.array([8.0]))
FLOORS = np.array([0.1])


def solved(network, times):
    batch = Batch([Model(network)])
    return batch_courses.solve(equations_of(batch).rate_equations, batch, times, 1e-9).of_driver[0]


def test_a_row_at_an_event_holds_the_counts_after_it():
    network = network_of({"X": 8}, [({"X": -1}, 1)], events=[("1 <= t", {"X": "X + 5"})])
    solution = solved(network, np.array([0.5, 1, 2]))
    dosed = 8 / np.e + 5
    assert solution.states[:, 0] == pytest.approx([8 * np.exp(-0.5), dosed, dosed / np.e])
    assert not solution.failure


def test_an_event_on_a_count_is_timed_within_a_step():
    events = [("X < 2", {"when": "t"})]
    network = network_of({"X": 8}, [({"X": -1}, 1)], events=events, variables={"when": 0})
    solution = solved(network, np.array([1.0, 3]))
    assert solution.variables[:, 0] == pytest.approx([0, np.log(4)])


def test_the_next_solver_fills_only_the_rows_that_the_first_left():
    times = np.array([1e-6, 5])
    alone = solve_with(both_solvers(1e-9, (20, 0)), DECAY, times, FLOORS, None)
    assert "too many steps" in alone.failure
    assert np.isnan(alone.states[1, 0])
    both = solve_with(both_solvers(1e-9, (20, 2000)), DECAY, times, FLOORS, None)
    assert not both.failure
    assert both.states[0, 0] == alone.states[0, 0]
    assert both.states[:, 0] == pytest.approx(8 * np.exp(-times))


def test_kept_steps_lie_on_the_solution_in_order():
    solvers = both_solvers(1e-9, (20, 2000))
    steps = solve_with(solvers, DECAY, np.array([5.0]), FLOORS, None, keeps_steps=True).steps
    times = np.array([step.time for step in steps])
    assert np.all(np.diff(times) > 0)
    assert [step.state[0] for step in steps] == pytest.approx(8 * np.exp(-times))


def test_floors_lie_under_the_thresholds_of_triggers():
    network = network_of({"X": 1, "Y": 1}, [({"X": -1}, 1)], events=[("X < 1e-20", {"Y": 0})])
    assert piecewise.highest_floors(network).tolist() == [1e-20, piecewise.FLOOR]
