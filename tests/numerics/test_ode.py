"""The driver and each of its methods, against closed forms. The compiled one has its own file."""

import numpy as np
import pytest
from scipy import sparse

from mesokin.numerics.ode.driver import Failure, OdeError, Run, Solver
from mesokin.numerics.ode.methods import METHODS, _of_scipy, last_state
from mesokin.numerics.ode.problem import Problem

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore::UserWarning")
RATES = np.array([[-1.0, 0], [1, -20]])
TIMES = np.array([0, 0.1, 1, 3])


def exact(times):
    return np.column_stack([np.exp(-times), (np.exp(-times) - np.exp(-20 * times)) / 19])


def two_steps(method, times):
    matrix = sparse.csr_array(RATES) if method == "iterative BDF" else RATES
    solver, start = Solver(method, 1e-7, 5000), np.array([1.0, 0])
    run = Run(lambda _, y: RATES @ y, lambda *_: matrix, start, times, solver, np.full(2, 0.01))
    run.go()
    return run.states


def scalar(derivative, times, most_steps=5000, start=1.0, kind=Run):
    solver = Solver("LSODA", 1e-8, most_steps)
    return kind(derivative, None, np.array([start]), np.array(times, float), solver, np.ones(1))


def failure_of(run):
    with pytest.raises(OdeError) as caught:
        run.go()
    return caught.value.failure


@pytest.mark.parametrize("method", sorted(METHODS.keys() - {"compiled"}))
def test_each_method_meets_the_closed_form(method):
    assert two_steps(method, TIMES) == pytest.approx(exact(TIMES), rel=2e-5)


def test_other_times_change_no_digit():
    assert two_steps("LSODA", TIMES)[2].tolist() == two_steps("LSODA", np.array([1, 9]))[0].tolist()


class Doses(Run):
    """Adds 1 at each whole time."""

    def next_stop(self):
        return np.floor(self.time) + 1

    def at_stop(self):
        self.state = self.state + (self.time % 1 == 0)


@pytest.mark.parametrize("rate", [0.5, 1e4])
def test_many_stops_are_followed_whether_stiff_or_not(rate):
    run = scalar(lambda _, y: -rate * y, [1, 22], 50_000, start=0.0, kind=Doses)
    run.go()
    left = np.exp(-rate * np.arange(23))
    assert run.states[:, 0] == pytest.approx([left[:2].sum(), left.sum()], rel=1e-6)


def test_rows_before_a_pole_are_served():
    run = scalar(lambda _, y: y**2, [0.5, 2])
    assert failure_of(run) is Failure.UNBOUNDED
    assert run.states[:, 0] == pytest.approx([2, np.nan], nan_ok=True)


@pytest.mark.parametrize(
    ("derivative", "most_steps", "failure"),
    [
        (lambda _, y: np.nan * y, 5000, Failure.NOT_FINITE),
        (lambda _, y: 200 * y, 5000, Failure.UNBOUNDED),
        (lambda t, y: np.sqrt(1 - t) * y, 5000, Failure.STEP_FAILED),
        (lambda _, y: -y, 5, Failure.TOO_MANY_STEPS),
        (lambda _, y: -np.sign(y), 50_000, Failure.NO_HEADWAY),
    ],
)
def test_each_failure_is_named(derivative, most_steps, failure, monkeypatch):
    monkeypatch.setattr("mesokin.numerics.ode.driver._PACE_EVERY", 1000)
    assert failure_of(scalar(derivative, [2], most_steps)) is failure


def test_a_solver_without_patience_fails_early_only_if_the_end_is_out_of_reach():
    near, far = (scalar(lambda t, _: np.cos([t]), [end], 3000) for end in (100, 1e5))
    near.solver = far.solver = near.solver._replace(patience=0)
    near.go()
    assert near.n_steps > 400
    assert failure_of(far) is Failure.NO_HEADWAY
    assert far.n_steps <= 600


def test_the_last_state_tells_whether_it_is_at_the_end():
    problem = Problem(lambda _, y: -y, None, np.ones(1), 3, 1e-9, 1e-12, most_steps=500)
    assert last_state("odeint", problem) == (pytest.approx([np.exp(-3)]), False)
    state, has_failed = last_state("odeint", problem._replace(most_steps=30))
    assert has_failed
    assert np.exp(-3) < state[0] < 1


def test_a_method_that_creeps_at_rest_is_given_up_early(monkeypatch):
    """An explicit method's steps stay as short as the fastest time."""
    monkeypatch.setitem(METHODS, "DOP853", lambda problem: _of_scipy("DOP853", problem))
    solver, times = Solver("DOP853", 1e-6, 100_000), np.array([1, 1e12])
    run = Run(lambda _, y: 1 - y, None, np.zeros(1), times, solver, np.ones(1))
    run.reads_time = False
    assert failure_of(run) is Failure.CREEPS_AT_REST
    assert run.states[0] == pytest.approx([1 - np.exp(-1)], rel=1e-5)
    assert run.n_steps < 1000
