"""A point's time course is the same alone or in a batch, and compiled or not."""

import numpy as np
import pytest
from law_networks import network_of

from mesokin.network import Model, Network
from mesokin.network.batch import Batch, by_structure
from mesokin.numerics.ode import integrator
from mesokin.theory import batch_courses, next_order, rate_equations
from mesokin.theory.contract import Question
from mesokin.theory.course_equations import equations_of
from mesokin.theory.methods import theories_of, theory_of

TIMES = np.array([0, 0.5, 4])


def gene(power):
    reactions = [({"X": 1}, f"20 / (1 + (X / 9) ** {power})"), ({"X": -1}, "2 * X / (5 + X)")]
    return network_of({"X": 0}, reactions, [f"X * X / {power + 1}"])


def dimers(rate):
    reactions = [(40, [], {0: 1}), (0.02 * rate, [0, 0], {0: -2, 1: 1}), (rate, [1], {0: 2, 1: -1})]
    return Network.from_reactions(reactions, [0, 0])


def mutant(rate):
    """From a rate of about 1 the tiny count multiplies, and the point is the driver's."""
    return Network.from_reactions([(1e-9, [], {0: 1}), (rate, [0], {0: 1})], [0])


def dosed(dose):
    return network_of(
        {"X": 0},
        [({"X": 1}, "k"), ({"X": -1}, 1)],
        [],
        [(f"{dose / 3} < t", {"k": dose})],
        {"k": 2},
    )


def assert_same(one, other):
    assert (one.notes, one.doubts) == (other.notes, other.doubts)
    assert {"re", "emre"} <= one.levels.keys() == other.levels.keys()
    for name, values in one.levels.items():
        np.testing.assert_array_equal(values, other.levels[name], name)


@pytest.mark.parametrize(
    ("network", "values"),
    [(gene, (0, 1, 2.5)), (dimers, (1, 1e4)), (mutant, (0.01, 3)), (dosed, (3, 7))],
)
def test_a_compiled_batch_has_the_bits_of_each_point_in_python(network, values, monkeypatch):
    models = [Model(network(value)) for value in values]
    assert len(by_structure(models)) == 1
    monkeypatch.setattr(integrator._ADVANCE, "work_left", 1e9)
    alone = [theory_of(model, TIMES) for model in models]
    integrator.compile_now()
    for together in theories_of(models, TIMES), theories_of(models[::-1], TIMES)[::-1]:
        for one, other in zip(alone, together, strict=True):
            assert_same(one, other)
        monkeypatch.setattr(batch_courses, "_MOST_ENTRIES", 1)


@pytest.mark.parametrize("power", [0, 1])
def test_a_power_that_proves_to_be_plain_has_its_derivatives_at_a_count_of_0(power):
    """Y stays 0, so the law is 3 or 4, and X has the Poisson distribution."""
    reactions = [({"X": 1}, f"3 + (Y * X) ** {power}"), ({"X": -1}, 1)]
    levels = theory_of(Model(network_of({"X": 0, "Y": 0}, reactions)), TIMES).levels
    mean = (4 - power) * -np.expm1(-TIMES)
    assert levels["emre"][:, 0] == pytest.approx(mean)
    assert levels["sd_lna"][:, 0] ** 2 == pytest.approx(mean)


def test_a_fast_equilibrium_does_not_shorten_the_steps_of_a_slow_decay():
    """Each molecule spends a fifth of its time as the first species, and decays only then."""
    there_and_back = [(0, 1, 3.1), (1, 0, 3.1), (1, 2, 5.1), (2, 1, 1.7)]
    reactions = [(1e12 * rate, [a], {a: -1, b: 1}) for a, b, rate in there_and_back]
    network = Network.from_reactions([*reactions, (5, [0], {0: -1})], [1e6, 0, 0])
    batch, left = Batch([Model(network)]), np.exp(-TIMES[1:]) / 5
    equations = equations_of(batch)
    found = batch_courses.solve(equations.first_order, batch, TIMES, 1e-8, most_steps=8000)
    assert not found.of_driver
    counts, variances = found.states[0, 1:, [0, equations.tensors[0].places[0, 0]]]
    assert counts == pytest.approx(1e6 * left, rel=1e-6)
    assert variances == pytest.approx(1e6 * left * (1 - left), rel=1e-6)


@pytest.mark.parametrize(
    ("network", "has_it"),
    [
        (dimers(1), True),
        (gene(2), True),
        (Network.from_reactions([(1, [0, i], {0: -1, i: -1}) for i in range(1, 7)], [9] * 7), True),
        (Network.from_reactions([(1, [0, i], {i: -1}) for i in range(1, 8)], [9] * 8), False),
    ],
)
def test_the_second_order_is_expected_to_cost_time_only_where_it_is_solved(network, has_it):
    effort = next_order.METHOD.course.effort(Question(Model(network), TIMES))
    assert (effort.seconds > 0) == has_it


def test_points_share_a_scan_of_time_only_if_its_formulas_have_the_same_values():
    def pulsed(moment, decay):
        pulse = f"1e4 * exp(0 - ((t - {moment}) / 1e-4) ** 2) + ({moment} < t)"
        return Model(network_of({"X": 0, "Y": 1}, [({"X": 1}, pulse), ({"Y": -1}, f"{decay} * Y")]))

    batch = Batch([pulsed(1, 1), pulsed(1, 2), pulsed(3, 2)])
    made = rate_equations.follow_batch(batch, TIMES).counts[:, -1, 0]
    assert made == pytest.approx(np.sqrt(np.pi) + np.array([3, 3, 1]))


def test_firings_are_counted_beside_the_counts():
    decays = [Model(Network.from_reactions([(rate, [0], {0: -1})], [50])) for rate in (1, 2)]
    counts, firings = rate_equations.with_firings(Batch(decays), TIMES, 1e-6)
    assert counts[..., 0] == pytest.approx(50 * np.exp(-np.outer([1, 2], TIMES)), rel=1e-4)
    assert firings == pytest.approx(50 - counts[..., 0])
