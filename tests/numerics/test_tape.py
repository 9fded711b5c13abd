"""The evaluator of formulas: its values and bounds, from Python, numpy and compiled code."""

import itertools
import math
import operator
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from law_networks import network_of

from mesokin.numerics import evaluation
from mesokin.numerics.formulas import Formulas, Node
from mesokin.numerics.intervals import WHOLE_LINE, apply_over
from mesokin.numerics.operations import CODES, OPERATIONS, QUICK_POWER, apply
from mesokin.numerics.tape import FIRST_COUNT, compute

INF, NAN, NO_VARIABLES = math.inf, math.nan, np.zeros(0)
IN_PYTHON = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "power": math.pow,
    "less": operator.lt,
    "less_equal": operator.le,
    "equal": operator.eq,
    "choose": lambda condition, yes, no: yes if condition else no,
}
NUMBERS = [-800, -7, -3, -2, -1.2, -1, -0.5, 0, 0.3, 0.5, 1, 1.3, 2, 2.5, 3, 7, 800]
STATES = np.array([(x, y, 4) for x in [*NUMBERS, -INF, INF, NAN] for y in [*NUMBERS, INF, NAN]])
SPANS = list(itertools.combinations_with_replacement([-INF, *NUMBERS, INF], 2))

# Three counts, and then each operation of them.
ALL = Formulas(
    (
        *(Node("count", (index,)) for index in range(3)),
        *(Node(name, (0, 1, 2)[:arity]) for name, (arity, _) in OPERATIONS.items()),
    ),
    np.zeros(0),
)
ROOTS = tuple(range(3, len(ALL.graph)))


def run_loops(monkeypatch, compiled):
    for loop in (evaluation._STATES, evaluation._SPANS):
        monkeypatch.setattr(loop, "work_left", -1 if compiled else INF)


@pytest.mark.parametrize("name", OPERATIONS)
def test_an_operation_has_the_values_of_pythons_math(name):
    tolerance = 2e-15 if name == "gamma" else 0
    function = IN_PYTHON.get(name) or getattr(math, name.replace("arc", "a"))
    for arguments in itertools.product(NUMBERS, NUMBERS, [4]):
        with np.errstate(all="ignore"):
            found = apply(CODES[name], *map(float, arguments))
        try:
            expected = function(*arguments[: OPERATIONS[name].arity])
        except (ArithmeticError, ValueError):
            assert not math.isfinite(found)
        else:
            assert math.isclose(found, expected, rel_tol=tolerance)


@pytest.mark.parametrize("has_unknowns", [False, True])
def test_python_and_compiled_code_give_the_same_bits_and_numpy_nearly(monkeypatch, has_unknowns):
    def values():
        return ALL.evaluate(ROOTS, STATES, NO_VARIABLES, 0, has_unknowns)

    with_numpy = values()
    monkeypatch.setattr("mesokin.numerics.formulas._MOST_STAGES", 0)
    run_loops(monkeypatch, compiled=False)
    in_python = values()
    run_loops(monkeypatch, compiled=True)
    np.testing.assert_array_equal(values(), in_python)
    # Versions of scipy differ on what gamma is at its poles.
    is_pole = (STATES[:, 0] < 0) & (STATES[:, 0] == np.floor(STATES[:, 0]))
    with_numpy[is_pole, CODES["gamma"]] = NAN
    np.testing.assert_allclose(with_numpy, in_python, rtol=1e-14)


def test_python_and_compiled_code_give_the_same_bounds(monkeypatch):
    chosen = np.random.default_rng(0).integers(len(SPANS), size=(3, 600))
    inputs = dict(enumerate(np.array(SPANS)[chosen].swapaxes(1, 2)))
    run_loops(monkeypatch, compiled=False)
    in_python = ALL.bound(ROOTS, inputs)
    run_loops(monkeypatch, compiled=True)
    np.testing.assert_equal(ALL.bound(ROOTS, inputs), in_python)


def assert_encloses(name, intervals, shares):
    """At the ends, and at the given shares of the way between them."""
    code, arity = CODES[name], OPERATIONS[name].arity
    intervals = [(float(low), float(high)) for low, high in intervals[:arity]]
    points = [{a, b, *(min(a + share * (b - a), b) for share in shares)} for a, b in intervals]
    with np.errstate(all="ignore"):
        low, high = apply_over(code, *(3 * intervals)[:3])
        values = [apply(code, *(3 * each)[:3]) for each in itertools.product(*points)]
    if math.isnan(low):
        assert all(map(math.isnan, values)), (name, intervals)
    elif (low, high) != WHOLE_LINE:
        assert all(low <= value <= high for value in values), (name, intervals)


@pytest.mark.parametrize("name", OPERATIONS)
def test_bounds_enclose_the_values_across_zeros_poles_and_edges_of_domains(name):
    others = [(-2, -2), (-1, -1), (0, 0), (0.5, 0.5), (2, 2), (3, 3), (-1, 2), (0, 1), (-3, -1)]
    others = others if OPERATIONS[name].arity > 1 else [(0, 0)]
    for x, y in itertools.product(itertools.combinations_with_replacement(NUMBERS, 2), others):
        assert_encloses(name, [x, y, (5, 6)], [0.25, 0.6])


# Adding 0 turns -0 into 0, which is what a count or a time would be.
INTERVALS = st.lists(st.floats(-30, 30).map(lambda x: round(x, 6) + 0.0), min_size=2, max_size=2)


@settings(max_examples=30)
@given(st.lists(INTERVALS.map(sorted), min_size=3, max_size=3), st.floats(0.01, 0.99))
def test_bounds_enclose_the_values_in_any_intervals(intervals, share):
    for name in OPERATIONS:
        assert_encloses(name, intervals, [share, 1 - share])


@pytest.mark.parametrize(
    ("formula", "span", "expected"),
    [
        ("2 - t", (1, 3), (-1, 1)),
        ("(t - 2) ** 2", (1, 5), (0, 9)),
        ("(t - 2) ** 3", (1, 4), (-1, 8)),
        ("1 / t", (0, 2), (0.5, INF)),
        ("1 / (t - 1)", (0, 2), WHOLE_LINE),
        ("X * (1 / t)", (0, 2), (0, 0)),
        ("sin(t)", (0, 3), (0, 1)),
        ("cos(t)", (0, 4), (-1, 1)),
        ("cosh(t - 1)", (0, 3), (1, math.cosh(2))),
        ("gamma(t)", (1, 3), (0.88560319, 2)),
        ("log(t - 3)", (0, 2), (NAN, NAN)),
        ("choose(t < 5, t, 9)", (1, 2), (1, 2)),
        ("choose(t < 5, t, 9)", (1, 6), (1, 9)),
        ("choose(t < 5, t, log(t - 9))", (1, 6), WHOLE_LINE),
    ],
)
def test_bounds_are_tight_where_a_formula_reads_time_once(formula, span, expected):
    laws = network_of({"X": 0}, observables=[formula]).laws
    state = np.zeros(1), NO_VARIABLES
    found = laws.formulas.bound_in_time(laws.observables[0], *state, np.array(span, dtype=float))
    assert found[:, 0] == pytest.approx(expected, nan_ok=True)


def test_zero_times_an_unknown_count_is_known():
    formulas = ["X * Y", "Y / X", "X + Y", "X < 1", "choose(X, Y, Y)", "choose(X, Y, 1)"]
    laws = network_of({"X": 0, "Y": 0}, observables=formulas).laws
    found = laws.formulas.evaluate(laws.observables, np.array([NAN, 0]), NO_VARIABLES, 0, True)
    np.testing.assert_array_equal(found, [0, 0, NAN, NAN, 0, NAN])


def test_the_kernels_power_squares_by_multiplying():
    bases = np.random.default_rng(0).random(10_000).tolist()
    assert [apply(QUICK_POWER, x, 2.0, 0.0) for x in bases] == [x * x for x in bases]
    assert apply(QUICK_POWER, 2.0, 3.0, 0.0) == 8


def test_one_tape_serves_any_constants():
    laws = network_of({"X": 0}, observables=["3 * X / (5 + X)"]).laws
    tape = laws.formulas.tape(laws.observables)
    points = tape.new_values(laws.formulas.constants * np.array([[1], [3]]))
    points[:, FIRST_COUNT] = 5
    for values in points:
        compute(tape.code, tape.steps, 0, len(tape.steps), values)
    assert points[:, tape.slots_of(laws.observables)].tolist() == [[1.5], [2.25]]


PREDICT = """
import sys, mesokin
reactions = "=> X; k*(1 + sin(time)); X => ; X^2/(3 + X); k = 5; at (time > 2): k = 20; "
reactions += "at (X > 18): X = 0"
sweep = {"network": {"reactions": reactions}, "times": {"stop": 4, "points": 5}}
table = mesokin.predict({"master_equation": {"max_states": 0}, "sweeps": {"s": sweep}})
print(table["conc_re"].notna().all(), "numba" in sys.modules)
"""


def test_a_small_prediction_with_events_loads_no_compiler():
    assert subprocess.check_output([sys.executable, "-c", PREDICT], text=True) == "True False\n"
