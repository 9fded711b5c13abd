"""Laws, thinning and events against closed forms, in the kernels that one compilation serves."""

import numpy as np
import pytest
from courses import course, is_poisson
from law_networks import network_of
from scipy.special import erf
from support import BruteForce, bound

from mesokin.estimate.steady.intervals import Ratio
from mesokin.network import Model
from mesokin.network.laws import LawError
from mesokin.numerics.formulas import OPERATIONS
from mesokin.ssa import choose, make_kernel, new_ensemble
from mesokin.ssa.choice import kernels_taking
from mesokin.ssa.kernels.interpreter import EventError

TIMES = np.arange(5.0)


@pytest.fixture(params=["interpreter", "rejection"])
def run(request):
    def run(network, times=TIMES, replicas=1):
        offered = [kernel.name for kernel in kernels_taking(Model(network))]
        name = request.param if request.param in offered else "interpreter"
        return course(name, network, times, replicas)

    return run


def births(law):
    return network_of({"X": 0}, [({"X": 1}, law)])


def test_the_interpreter_is_chosen_where_a_trigger_weighs_counts_against_time():
    network = network_of({"X": 0}, events=[("X < t", {"X": 1})])
    assert choose(Model(network)).kernel.name == "interpreter"
    with pytest.raises(ValueError, match="no direct kernel"):
        make_kernel(Model(births("1 / (1 + X)")), name="direct")


@pytest.mark.parametrize(("top", "is_right"), [(8, True), (8.4, False)])
def test_steady_moments_of_laws_are_the_master_equations(top, is_right):
    reactions = [
        ({"A": 1}, f"{top} / (1 + (B / 3) ** 2)"),
        ({"A": -1, "B": 1}, "9 * A / (2 + A)"),
        ({"B": -1}, 1.5),
    ]
    network = network_of({"A": 0, "B": 0}, reactions, ["A * B - 4"])
    made, turned = (lambda x: 8 / (1 + (x[1] / 3) ** 2)), (lambda x: 9 * x[0] / (2 + x[0]))
    exact = BruteForce(
        [(made, (1, 0)), (turned, (-1, 1)), (lambda x: 1.5 * x[1], (0, -1))], (0, 0), 50
    )
    a, b = states = exact.states.T
    rows = [a, b, made(states) * top / 8, turned(states), a**2, b**2, (a * b - 4) ** 2, a * b - 4]

    kernel = make_kernel(Model(network), name="interpreter")
    ensemble = new_ensemble(np.zeros(2, dtype=int), 64, "1", 0)
    kernel.sample(ensemble, 500)
    sums = kernel.sample(ensemble, 10_000)[0]
    average = Ratio.of(sums[1:], sums[0])
    scores = (average.mean - np.array(rows) @ exact.steady()) / average.error
    assert (np.abs(scores).max() < bound(len(scores), 63)) == is_right


@pytest.mark.parametrize("operation", OPERATIONS)
def test_an_operation_has_numpys_values(operation):
    arity = OPERATIONS[operation].arity
    inner = "t + 1" if operation == "arccosh" else "t"
    formula = f"{operation}({', '.join([inner, 't * 3', 't + 2'][:arity])})"
    network = network_of({"X": 0}, [], ["v", formula], [("0.7 <= t", {"v": formula})], {"v": 9})
    _, ours, numpys = course("interpreter", network, [0.7], 1)[0, 0]
    assert ours == pytest.approx(numpys, rel=1e-14)


@pytest.mark.parametrize("points", [2, 200])
def test_a_periodic_law_is_followed_between_output_times(run, points):
    times = np.linspace(0, 10, points)[1:]
    network = network_of({"X": 0}, [({"X": 1}, "10 * (1 + sin(t))"), ({"X": -1}, 1)])
    counts = run(network, times, 4000)[..., 0]
    means = 10 + 5 * (np.sin(times) - np.cos(times) - np.exp(-times))
    assert is_poisson(counts, means)
    assert not is_poisson(counts, 1.03 * means)


@pytest.mark.parametrize(
    ("law", "integral"),
    [
        ("1e7 * ((2.5 < t) & (t < 2.500001))", 10),
        ("1e4 * exp(0 - (1000 * (t - 3)) ** 2)", 5 * np.sqrt(np.pi) * (1 + erf(1000))),
        ("3 * (1 + sin(1000 * t))", 12),
        ("8 * (t - floor(t) < 0.25)", 8),
        ("exp(10 * t - 35)", np.exp(5) / 10),
        ("choose(t < 1, 0, (t - 1) ** 0.5)", 2 * np.sqrt(3)),
        ("choose(0 < t, t ** (0 - 0.5), 0)", 4),
        ("choose(sin(t) < 0, 0, 5 * sin(t))", 10),
        ("t / (1 + t) + (t - t)", 4 - np.log(5)),
    ],
)
def test_births_are_poisson_with_the_integral_of_their_law(run, law, integral):
    counts = run(births(law), [4], 1000)[..., 0]
    assert is_poisson(counts, [integral])
    assert not is_poisson(counts, [1.15 * integral])


def test_a_law_of_time_and_of_counts_follows_both(run):
    # Each molecule survives with probability 1 - t / 3, and none reaches the pole.
    network = network_of({"X": 20}, [({"X": -1}, "X / (3 - t)")])
    counts = run(network, [1, 2, 4], 4000)[..., 0]
    scores = (counts[:2].mean(axis=1) - [40 / 3, 20 / 3]) / np.sqrt(20 * 2 / 9 / 4000)
    assert np.abs(scores).max() < bound(2)
    assert not counts[2].any()


@pytest.mark.parametrize(
    ("law", "words"),
    [
        ("2.5 - X", "is -0.5 at the counts 'X' = 3"),
        ("1 / (2 - X)", "is inf at the counts 'X' = 2"),
        ("(1.5 - X) ** 0.5", "is nan"),
        ("0.001 * sin(t)", r"at time 3\.[1-6].* is -"),
        ("0.001 * (3 - t) ** 0.5", r"at time 3.* is nan"),
        ("1 / (3 - t)", "at time 3, .* is inf"),
    ],
)
def test_a_law_that_is_no_propensity_is_an_error(run, law, words):
    with pytest.raises(LawError, match=words):
        run(births(law), [100])


def test_a_law_stops_within_rounding_of_zero_and_with_its_reactant(run):
    assert run(births("1e3 * (0.3 - 0.1 * X)"))[-1, 0] == 3
    assert run(network_of({"X": 2}, [({"X": -1}, "500")]))[-1, 0] == 0


WINDOW = "(1 <= t) & (t < 2)"


@pytest.mark.parametrize(
    ("events", "expected"),
    [
        ([("2 <= t", {"X": 1})], [0, 0, 1, 1, 1]),
        ([("2 < t", {"X": 1})], [0, 0, 0, 1, 1]),
        ([("0 < t", {"X": 1})], [0, 1, 1, 1, 1]),
        ([("4 <= t", {"X": 1})], [0, 0, 0, 0, 1]),
        ([("t == 3", {"X": "X + 1"})], [0, 0, 0, 1, 1]),
        ([("t * t == 2", {"X": "X + 1"})], [0, 0, 1, 1, 1]),
        ([("sin(3 * t) == 0", {"X": "X + 1"})], [0, 0, 1, 2, 3]),
        ([("t - 0.3 * floor(t / 0.3) == 0", {"X": "X + 1"})], [0, 3, 6, 10, 13]),
        ([("floor(t) == 1.5", {"X": 1})], [0] * 5),
        ([("(2.5 < t) & (t < 2.5 + 1e-12)", {"X": "X + 1"})], [0, 0, 0, 1, 1]),
        ([("0.999999 < sin(100 * t)", {"X": "X + 1"})], [0, 16, 32, 48, 64]),
        ([("1.5 < t - 0.1 * t", {"X": "X + 1"})], [0, 0, 1, 1, 1]),
        ([("0 <= t", {"X": 1})], [0] * 5),
        ([("0 <= t", {"X": 1}, {"initial_value": False})], [1] * 5),
        ([("1 <= t", {"X": "t"}, {"delay": 2})], [0, 0, 0, 1, 1]),
        ([("1 <= t", {"X": "t"}, {"delay": 2, "values_at_trigger": False})], [0, 0, 0, 3, 3]),
        ([("1 <= t", {"X": 1}, {"delay": "1 / X"})], [0] * 5),
        ([(WINDOW, {"X": 1}, {"delay": 2})], [0, 0, 0, 1, 1]),
        ([(WINDOW, {"X": 1}, {"delay": 2, "persistent": False})], [0] * 5),
        (
            [("0 < sin(100 * t)", {"X": "X + 1"}, {"delay": 2.5, "values_at_trigger": False})],
            [0, 0, 0, 8, 24],
        ),
        ([("1 <= t", {"X": 1}), ("X == 1", {"X": 7})], [0, 7, 7, 7, 7]),
        ([("1 <= t", {"X": x}, {"priority": x}) for x in (2, 1, 3)], [0, 1, 1, 1, 1]),
        (
            [
                ("(1 <= t) & (X == 0)", {"X": x}, {"priority": x, "persistent": False})
                for x in (1, 2)
            ],
            [0, 2, 2, 2, 2],
        ),
        ([("X + 1 <= t", {"X": "t"})], [0, 1, 2, 3, 4]),
        (
            [("1 <= t", {"v": 5}), ("2 <= t", {"X": "v", "v": "X"}), ("3 <= t", {"X": "v"})],
            [0, 0, 5, 0, 0],
        ),
        ([("1 <= t", {"X": 2.6})], [0, 3, 3, 3, 3]),
    ],
)
def test_events_keep_the_rules_of_sbml(run, events, expected):
    network = network_of({"X": 0}, events=events, variables={"v": 0})
    assert run(network)[:, 0, 0].tolist() == expected


def test_an_event_that_only_rounding_parts_from_an_output_time_is_shown_there(run):
    network = network_of({"X": 0}, events=[("0.1 <= t", {"X": 1}, {"delay": 0.2})])
    assert run(network, [0.2, 0.3])[:, 0, 0].tolist() == [0, 1]


def test_ties_are_broken_evenly(run):
    events = [("1 <= t", {"X": x}, {"priority": 1}) for x in range(3)]
    last = run(network_of({"X": 0}, events=events), [1], 3000)[0, :, 0]
    scores = (np.bincount(last.astype(int)) - 1000) / np.sqrt(3000 * 2 / 9)
    assert np.abs(scores).max() < bound(3)


def delayed_removal(delay):
    """Each molecule that is made is removed so much later."""
    options = {"delay": delay, "values_at_trigger": False}
    events = [("Made == 1", {"Made": 0}), ("Made == 1", {"X": "X - 1"}, options)]
    return network_of({"X": 0, "Made": 0}, [({"X": 1, "Made": 1}, 10)], events=events)


def test_many_delayed_events_wait_at_once(run):
    counts = run(delayed_removal(2), [1, 2, 5], 1000)[..., 0]
    assert is_poisson(counts, [10, 20, 20])
    assert not is_poisson(counts, [10, 20, 21.5])


def test_a_trigger_on_a_count_and_on_time_is_seen_between_jumps(run):
    # It fires at the time 1 if the molecule lasts until then.
    network = network_of({"X": 1, "Y": 0}, [({"X": -1}, 1)], events=[("1 <= X * t", {"Y": 1})])
    share, expected = run(network, [9], 4000)[0, :, 1].mean(), np.exp(-1)
    assert abs(share - expected) < bound(1) * np.sqrt(expected * (1 - expected) / 4000)


def test_a_law_is_not_judged_in_a_state_that_an_event_leaves_at_once(run):
    network = network_of({"X": 0}, [({"X": 1}, "25 - 10 * X")], events=[("X == 3", {"X": 0})])
    assert run(network, replicas=20).max() == 2


def test_pauses_change_nothing():
    reactions = [({"X": 1}, "k * (1 + sin(3 * t)) / (1 + X)"), ({"X": -1}, 1)]
    events = [("5 < X + t", {"k": "k + 1"}, {"delay": 0.5}), ("0.5 < cos(5 * t)", {"X": "X / 2"})]
    network = network_of({"X": 0}, reactions, ["k"], events, {"k": 20})
    whole, paused = (course("interpreter", network, TIMES, 16, steps) for steps in (10_000, 1))
    assert np.array_equal(whole, paused)


@pytest.mark.parametrize(
    ("events", "words"),
    [
        ([("1.5 <= t", {"X": "X - 1"})], "at time 1.5, event number 1 sets a species to -1"),
        ([("1 <= t", {"X": "X / X"})], "sets a species to nan"),
        ([("1 <= t", {"v": "X / X"})], "sets a parameter to nan"),
        ([("1 <= t", {"X": 1}, {"delay": "X - 1"})], "the delay -1"),
        ([("1 <= t", {"X": 1}, {"priority": "X / X"})], "the priority nan"),
        ([("1 <= t", {"X": 1}), ("X == 1", {"X": 2}), ("X == 2", {"X": 1})], "cascade"),
        ([("0 < sin(1e5 * t)", {"X": 1}, {"delay": 9})], "events are waiting"),
        ([("t < t", {"X": 1})], "cannot be told apart"),
    ],
)
def test_an_event_that_cannot_be_run_is_named(run, events, words):
    with pytest.raises(EventError, match=words):
        run(network_of({"X": 0}, events=events, variables={"v": 1}))
