"""Kernels that take other laws than mass action, against master equations solved here."""

from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import pytest
from support import BruteForce, bound
from traced_laws import model_with_laws, propensity_of

from mesokin.estimate.steady.intervals import Ratio
from mesokin.network import Model
from mesokin.network.laws import LawError
from mesokin.network.moments import CrossMoments, Moments
from mesokin.numerics.formulas import OPERATIONS
from mesokin.ssa import make_kernel, new_ensemble
from mesokin.ssa.choice import kernels_taking
from mesokin.ssa.codegen import lanes


def saturating(top=4, half=5):
    return [(2, (1,)), (lambda x: top * x[0] / (half + x[0]), (-1,))]


def repressed(half=4, exponent=2.3):
    """The first law reads only a species that its reaction does not change."""
    return [
        (lambda x: 6 / (1 + (x[1] / half) ** exponent), (1, 0)),
        (1, (-1, 0)),
        (lambda x: 0.2 + 8 * x[0] ** 2.5 / (9 + x[0] ** 2.5), (0, 1)),
        (1, (0, -1)),
    ]


NETWORKS = {
    "saturating": saturating(),
    "hill": repressed(),
    # Two laws do not vanish with their reactants, and one is no number without its own.
    "rough": [
        (lambda x: np.where(x[0] < 4, 7, 3 * np.exp(-0.1 * x[1])), (1, 0)),
        (lambda x: 5, (-1, 0)),
        (lambda x: 1 / (x[0] - 1), (-2, 1)),
        (1, (0, -1)),
    ],
}


def read_outs(x):
    return [x[0] ** 2, np.log(1 + x[-1]) - 2]


def model_of(reactions, observables=read_outs):
    return model_with_laws(reactions, [0] * len(reactions[0][1]), observables)


KERNELS = [kernel.name for kernel in kernels_taking(model_of(saturating()))]


@cache
def solved(name):
    reactions = [(propensity_of(law, change), change) for law, change in NETWORKS[name]]
    start = [0] * len(reactions[0][1])
    return BruteForce(reactions, start, 120 if len(start) == 1 else 45)


def start(model, replicas=64):
    return new_ensemble(model.network.initial.astype(int), replicas, "1", 0)


def steady_scores(kernel, name, reactions=None):
    """z of every moment that a kernel collects. `narrow lanes` know the typical counts."""
    model, exact = model_of(reactions or NETWORKS[name]), solved(name)
    states, weights = exact.states, exact.steady()
    typical = weights @ states if kernel == "narrow lanes" else None
    running, ensemble = make_kernel(model, typical, kernel.split()[-1]), start(model)
    running.sample(ensemble, 2000)
    sums = running.sample(ensemble, 100_000 if "lanes" in kernel else 20_000)[0]
    laws = [propensity_of(law, change) for law, change in NETWORKS[name] if callable(law)]
    of_laws = np.array([[law(state) for law in laws] for state in states])
    observables = np.column_stack(read_outs(states.T))
    columns = [states[:, :1] ** 0, states, of_laws, states**2, observables**2, observables]
    if typical is not None:
        cross = CrossMoments(Moments(model.network), model.reduction().free, typical)
        factors = np.hstack(columns)[:, cross.factors]
        columns += [offset[:, None] * factors for offset in (states - cross.centre).T]
    average = Ratio.of(sums[1:], sums[0])
    return (average.mean - weights @ np.hstack(columns)[:, 1:]) / average.error


NARROW = [kernel.replace("lanes", "narrow lanes") for kernel in KERNELS]


@pytest.mark.parametrize(("kernel", "name"), [*product(NARROW, NETWORKS), ("lanes", "hill")])
def test_steady_moments_are_the_master_equations(kernel, name):
    scores = steady_scores(kernel, name)
    assert np.abs(scores).max() < bound(len(scores), 63)


def test_the_saturating_law_has_mean_six():
    exact = solved("saturating")
    assert exact.moments(exact.steady())[0] == pytest.approx([6])


@pytest.mark.parametrize(
    ("name", "wrong"), [("saturating", saturating(half=5.1)), ("hill", repressed(exponent=2.4))]
)
def test_a_wrong_constant_is_caught(name, wrong):
    scores = steady_scores("narrow lanes", name, wrong)
    assert np.abs(scores).max() > bound(len(scores), 63)


def course_scores(kernel, name, stretch=1.0):
    model, exact, replicas = model_of(NETWORKS[name]), solved(name), 16_384
    running, ensemble, scores = make_kernel(model, None, kernel), start(model, replicas), []
    for time in (1.0, 2.0):
        remaining = np.full(replicas, stretch)
        while remaining.any():
            running.evolve(ensemble, remaining, 5)
        mean, deviation = exact.moments(exact.at(time))
        scores += [*((ensemble.counts.mean(axis=1) - mean) / deviation * np.sqrt(replicas))]
    return np.array(scores)


@pytest.mark.parametrize("name", NETWORKS)
def test_time_courses_are_the_master_equations(name):
    scores = course_scores("lanes", name)
    assert np.abs(scores).max() < bound(len(scores))


def test_a_wrong_clock_is_caught():
    scores = course_scores("lanes", "saturating", stretch=1.1)
    assert np.abs(scores).max() > bound(len(scores))


def test_a_sweep_over_the_constants_of_laws_compiles_once():
    lanes.compiled_sample.cache_clear()
    for half, exponent in [(4, 2.3), (1, 1.7), (9, 3.1)]:
        model = model_of(repressed(half, exponent))
        make_kernel(model, np.array([3.0, 4.0]), "lanes").sample(start(model), 10)
    assert lanes.compiled_sample.cache_info().misses == 1


@pytest.mark.parametrize(
    ("law", "bits"),
    [
        (lambda x: 4 * x[0] ** 4 / (625 + x[0] ** 4), 32),
        (lambda x: 4 * x[0] ** 9 / (5.0**9 + x[0] ** 9), 64),
        (lambda x: 4e-45 * x[0] / (5e-45 + 1e-45 * x[0]), 64),
        (lambda x: (1e7 + 0.4 * x[0]) - 1e7, 64),
        (lambda x: np.where(x[0] < 5 + 1e-9, 1, 4), 64),
    ],
    ids=["safe", "overflow", "underflow", "cancellation", "threshold"],
)
def test_single_precision_is_only_for_laws_that_it_holds(law, bits):
    model, typical = model_of([(2, (1,)), (law, (-1,))]), np.array([5.0])
    kernel = make_kernel(model, typical, "lanes")
    assert kernel.precision(start(model), 1000).shape.bits == bits


@pytest.mark.parametrize("kernel", KERNELS)
def test_a_law_of_order_zero_can_stop_and_then_adds_nothing(kernel):
    model = model_of([(lambda x: 1 - x[0] / 49, (1,))], lambda x: [1 / (49 - x[0]), np.log(x[0])])
    running, ensemble = make_kernel(model, None, kernel), start(model)
    sums, fired = running.sample(ensemble, 200)
    assert fired == 49 * 64
    assert np.all(ensemble.counts == 49)
    assert np.isfinite(sums[:, 0]).tolist() == [True] * 5 + [False, True, False]
    assert not running.sample(ensemble, 200)[0].any()


def run(kernel, model, how):
    running, ensemble = make_kernel(model, None, kernel), start(model)
    if how == "sample":
        running.sample(ensemble, 12)
    else:
        running.evolve(ensemble, np.full(64, 1e9), 12)
    return ensemble.counts


def with_gap(value):
    """The second law is `value` at X = 3 alone, which lies between two samples."""
    return [(1, (1, 0)), (lambda x: np.where(np.equal(x[0], 3), value, 1e-30) - 0, (0, 1))]


@pytest.mark.parametrize("how", ["sample", "evolve"])
@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("value", [-1e-9, -5, np.nan, np.inf, -np.inf])
def test_a_law_that_is_no_propensity_is_named_with_its_state(kernel, how, value):
    with pytest.raises(LawError, match=f"'r1' is {value:.4g} at the counts 'X' = 3:"):
        run(kernel, model_of(with_gap(value), None), how)


@pytest.mark.parametrize("how", ["sample", "evolve"])
def test_a_law_within_rounding_of_zero_is_zero(how):
    assert np.all(run("lanes", model_of(with_gap(-1e-15), None), how).T == [12, 0])


@pytest.mark.parametrize("kernel", KERNELS)
def test_the_law_of_a_dead_reaction_may_be_anything(kernel):
    network = model_of(with_gap(np.nan), None).network
    model = Model(replace(network, rates=np.array([1.0, 0.0])))
    assert np.all(run(kernel, model, "sample").T == [12, 0])


SPECIAL = [0, 1, -1, 0.5, -0.5, 2, -2, 3, -3, 2.5, 1e-310, 1e-300, 1e300, 709.5, -744, 800, -800]
ARGUMENTS = np.array([*SPECIAL, np.inf, -np.inf, np.nan, 0.99999, 1.00001, 41.7, -0.03])


def looked_up(count):
    """ARGUMENTS[count]."""
    value = ARGUMENTS[0]
    for index in range(1, len(ARGUMENTS)):
        value = np.where(np.equal(count, index), ARGUMENTS[index], value)
    return value


def every_operation(x):
    first, second = looked_up(x[0]), looked_up(x[1])
    return [first.apply(name, *[first, second, 7][:n]) for name, (n, _) in OPERATIONS.items()]


def powers_and_steps(x):
    exponents = [0, 1, 2, 3, 7, 16, 0.5, 2.5, -1, -1.5, 0.3, 2.3, 14.9, -2.3]
    powers = [(x[0] / 3 + offset) ** exponent for exponent in exponents for offset in (0, 0.1)]
    # The last bit decides each of these.
    steps = [np.floor(x[0] / 49), np.floor(2 ** x[1]), np.less(x[1] ** 3 / 49, 7)]
    return [*powers, *steps, np.exp(x[0] / 7 - 300), np.log(x[0] / 2000)]


def lanes_and_numpy(formulas, states):
    """The values of observables, with one state a replica, each held for unit time."""
    model = model_with_laws([(1, (0, 0, 1))], [0, 0, 0], formulas)
    ensemble = start(model, len(states))
    ensemble.counts[:2] = states.T
    expected = model.network.observe(ensemble.counts.T).T[3:]
    return make_kernel(model, None, "lanes").sample(ensemble, 1)[0][-len(expected) :], expected


def test_every_operation_is_numpys():
    states = np.indices((len(ARGUMENTS),) * 2).reshape(2, -1).T
    found, expected = lanes_and_numpy(every_operation, states)
    for name, row, expected_row in zip(OPERATIONS, found, expected, strict=True):
        np.testing.assert_allclose(row, expected_row, 1e-12, 1e-322, err_msg=name)


def test_quick_powers_and_exact_steps_are_numpys():
    counts = np.arange(4096)
    found, expected = lanes_and_numpy(powers_and_steps, np.column_stack([counts, counts % 50]))
    np.testing.assert_allclose(found, expected, 1e-13)
    assert not np.allclose(found * (1 + 1e-12), expected, 1e-13, 0)
