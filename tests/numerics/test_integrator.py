"""The compiled integrator and its sparse factors, against closed forms. All runs uncompiled."""

import numpy as np
import pytest
from scipy.linalg import expm

from mesokin.numerics import sparse_lu
from mesokin.numerics.ode import integrator
from mesokin.numerics.ode import workspace as at
from mesokin.numerics.ode.driver import Run, Solver
from mesokin.numerics.ode.problem import Alarms, AsData, Problem
from mesokin.numerics.ode.program import ProgramBuilder
from mesokin.numerics.ode.system import Block, Floors, system_of
from mesokin.numerics.ode.tableau import AT_END, N_STAGES, NODES, TABLEAU
from mesokin.numerics.tape import FIRST_COUNT, Tape

TIMES = np.array([0, 1e-3, 0.1, 1, 3])
CHAIN = np.array([[-1.0, 0], [1, -20]])
STIFF = np.array([[-1.0, 1e3], [1, -1e6]])


@pytest.fixture(autouse=True)
def _uncompiled(monkeypatch):
    monkeypatch.setattr(integrator._ADVANCE, "work_left", 1e9)
    monkeypatch.setattr(integrator._RUN_PART, "work_left", 1e9)


def linear():
    """dy/dt = A y, whose variables are the entries of A. It watches y itself."""
    builder = ProgramBuilder(Tape({}, n_counts=2, n_variables=4), np.zeros(0), 2)
    slopes = [(i, j, builder.tape.first_variable + 2 * i + j) for i in (0, 1) for j in (0, 1)]
    rows = [[(1, slot, FIRST_COUNT + j) for i, j, slot in slopes if i == row] for row in (0, 1)]
    block, floors = Block([*map(builder.total, rows)], slopes), Floors([[0, 1]], [(0, 0)] * 2, 0)
    return system_of(builder, [block], floors, [FIRST_COUNT, FIRST_COUNT + 1])


def solved(matrices, times=TIMES, start=(1.0, 0), most_steps=2000, keeps_peaks=False, **alarms):
    values = np.reshape(matrices, (-1, 4))
    starts, floors = np.tile(start, (len(values), 1)), np.full((len(values), 2), 1e-6)
    return integrator.solve_points(
        linear(), values, starts, floors, times, 1e-8, most_steps, Alarms(**alarms), keeps_peaks
    )


def exact(matrix, times=TIMES):
    return np.array([expm(time * matrix)[:, 0] for time in times])


@pytest.mark.parametrize("matrix", [CHAIN, STIFF, np.array([[0, -9.0], [9, 0]])])
def test_it_meets_the_closed_form_whether_stiff_or_not(matrix):
    found = solved(matrix, most_steps=600)
    assert found.is_finished.all()
    assert found.states[0] == pytest.approx(exact(matrix), rel=1e-6, abs=1e-12)


def test_the_explicit_method_integrates_polynomials_to_its_order():
    nodes, powers = TABLEAU[NODES], np.arange(8)
    assert TABLEAU[:N_STAGES].sum(axis=1) == pytest.approx(nodes, abs=1e-13)
    assert TABLEAU[AT_END] @ nodes[:, None] ** powers == pytest.approx(1 / (powers + 1), abs=1e-14)


def test_neither_other_points_nor_other_times_change_a_digit():
    alone = solved(STIFF, np.array([1.0, 9])).states[0, 0]
    assert solved([CHAIN, np.nan * CHAIN, STIFF]).states[2, 3].tolist() == alone.tolist()


def test_as_a_method_of_the_driver_it_takes_the_same_steps():
    system, values = linear(), STIFF.ravel()
    evaluator = integrator.Evaluator(system)
    run = Run(
        lambda time, state: evaluator.derivative(time, state, values), None, np.array([1.0, 0]),
        TIMES, Solver("compiled", 1e-8, 2000), np.full(2, 1e-6),
    )  # fmt: skip
    run.reads_time, run.as_data = False, lambda: AsData(system, values)
    run.go()
    assert run.states.tolist() == solved(STIFF).states[0].tolist()


def test_it_takes_bdf_only_for_as_long_as_the_equations_are_stiff():
    given = STIFF.reshape(1, 4), np.array([[1.0, 0]]), np.ones((1, 2)), np.zeros(0)
    job = integrator._Job(linear(), given, 1e3, 1e-8, Alarms())
    job.advance(100)
    assert job.numbers[at.ORDER]
    first = linear().layout.first_variable
    job.work.values[first : first + 4] = 0, -1, 1, 0
    job.advance(200)
    assert job.numbers[at.POINT] or not job.numbers[at.ORDER]


def test_it_tells_the_short_first_step_of_bdf_from_one_that_has_shrunk():
    data = AsData(linear(), STIFF.ravel())
    stepper = integrator.Integrator(
        Problem(None, None, np.array([1.0, 0]), 3, 1e-8, 1e-14, data=data)
    )
    stepper.step()
    lengths = np.diff(stepper.ends, prepend=0)
    first_of_bdf = np.argmin(lengths[1:] / lengths[:-1]) + 1
    assert lengths[first_of_bdf] < 1e-3 * lengths[first_of_bdf - 1]
    assert not stepper.have_shrunk()[first_of_bdf]
    assert stepper.have_shrunk().any()


def test_a_peak_between_two_outputs_is_kept():
    top = exact(CHAIN, [np.log(20) / 19])[0, 1]
    highest = solved(CHAIN, np.array([0.01, 3]), keeps_peaks=True).highest[0, :, 1]
    assert highest == pytest.approx([exact(CHAIN, [0.01])[0, 1], top], rel=1e-3)


@pytest.mark.parametrize(
    ("matrix", "harmless", "alarming"),
    [
        ([[0, -1], [1, 0]], {}, {"keeps_signs": True}),
        ([[-1, 0], [0, 9]], {}, {"start": (1, 1e-30)}),
        ([[0, 1e9], [0, -1]], {"start": (1, 1e-30)}, {"start": (1, 1e-30), "most_yield": 100}),
        ([[60, 0], [0, 0]], {"times": TIMES[:-1]}, {}),
        (CHAIN, {}, {"most_steps": 5}),
    ],
)
def test_each_alarm_leaves_its_point_unfinished(matrix, harmless, alarming):
    assert solved(matrix, **harmless).is_finished.all()
    assert not solved(matrix, **alarming).is_finished.any()


@pytest.mark.parametrize("density", [0.1, 1])
def test_sparse_factors_solve_each_block(density):
    generator, edges = np.random.default_rng(0), [0, 3, 20]
    matrix = generator.normal(size=(20, 20)) * (generator.random((20, 20)) < density)
    matrix += 20 * np.eye(20)
    matrix[:3, 3:] = matrix[3:, :3] = 0
    pattern, places = sparse_lu.pattern_of(*np.nonzero(matrix), edges)
    entries, spare, values = np.zeros(len(pattern.columns)), np.zeros(20), matrix @ np.arange(20)
    entries[places] = matrix[np.nonzero(matrix)]
    pattern = sparse_lu.Pattern(*(table.tolist() for table in pattern))
    sparse_lu.factor(pattern, 20, entries, spare)
    for block in (1, 0):
        sparse_lu.solve(pattern, edges[block], edges[block + 1], entries, values, spare)
    assert values == pytest.approx(np.arange(20))
