"""One suite for every kernel, against master equations solved here."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from courses import course, is_poisson
from law_networks import network_of
from scipy.integrate import solve_ivp
from support import ONE_STEP, BruteForce, bound, brute_force_pathway, model_of

from mesokin.estimate.steady.intervals import Ratio
from mesokin.network import Model, Network, Pathway
from mesokin.network.moments import CrossMoments, Moments
from mesokin.ssa import make_kernel, new_ensemble
from mesokin.ssa.choice import kernels_taking
from mesokin.ssa.kernels import KERNELS
from mesokin.ssa.stride import sampling_stride
from mesokin.theory.steady_state import steady_state

# Fast catalysis, unequal steps and unequal copies: unlike the paper's networks.
BASE = {"volume": 3, "k1": [9, 14, 20], "k_off": [1, 6, 0.2], "k_cat": [7, 3, 11], "eta": 0.2}
PAIR = BASE | {key: BASE[key][:2] for key in ("k1", "k_off", "k_cat")}
PATHWAYS = {
    "shared": PAIR | {"enzyme_copies": 2},
    "chain": PAIR | {"topology": "chain", "enzyme_copies": {"E0": 1, "E1": 3}},
    "alike": BASE | {"N": 2, "k1": 9, "k_off": 2, "k_cat": 5, "enzyme_copies": 2},
    "list": BASE | {"topology": ["a", "b", "a"], "enzyme_copies": {"a": 1, "b": 2}, "eta": 0.15},
}
# 0 -> 2 A, A + A -> B, B -> 0, A + B -> B
DIMERS = Model(
    Network.from_reactions(
        [
            (2.0, [], {0: 2}),
            (0.3, [0, 0], {0: -2, 1: 1}),
            (1.0, [1], {1: -1}),
            (0.2, [0, 1], {0: -1}),
        ],
        [0, 0],
    )
)


def variants(model):
    """The listed kernels that take a model. Lanes that know the steady state run other code."""
    return [*(kernel.name for kernel in kernels_taking(model)), "narrow lanes"]


GENERAL = variants(DIMERS)
PLAIN = [kernel.name for kernel in kernels_taking(DIMERS)]
CASES = [(kernel, name) for name, keys in PATHWAYS.items() for kernel in variants(model_of(**keys))]
LONG_CASES = [
    (kernel.name, topology)
    for topology in ("shared", "chain", {"blocks": 20})
    for kernel in kernels_taking(model_of(**ONE_STEP | {"N": 290, "topology": topology}))
    if kernel.needs is Pathway
]


def test_every_listed_kernel_has_its_own_name_and_a_case():
    names = [kernel.name for kernel in KERNELS]
    assert len(set(names)) == len(names)
    assert set(names) <= {kernel for kernel, _ in CASES}


@cache
def solved(name):
    if name == "dimers":
        reactions = [
            (lambda x: 2.0, (2, 0)),
            (lambda x: 0.3 * x[0] * (x[0] - 1), (-2, 1)),
            (lambda x: x[1], (0, -1)),
            (lambda x: 0.2 * x[0] * x[1], (-1, 0)),
        ]
        return DIMERS, BruteForce(reactions, (0, 0), 40)
    model = model_of(**PATHWAYS[name])
    return model, brute_force_pathway(model, 16 if model.pathway.n_steps == 2 else 11)


def kernel_of(model, name):
    if name == "narrow lanes":
        return make_kernel(model, steady_state(model).counts, "lanes")
    return make_kernel(model, None, name)


def start(model, replicas=64, stream="1"):
    return new_ensemble(model.network.initial.astype(int), replicas, stream, 0)


def steady_scores(kernel, name, simulated=None):
    """z of every moment that a kernel collects."""
    model, exact = solved(name)
    network, ensemble = model.network, start(model)
    running = kernel_of(simulated or model, kernel)
    running.sample(ensemble, 2000)
    sums = sum(running.sample(ensemble, 10_080)[0] for _ in range(9 if "lanes" in kernel else 3))
    states = exact.states
    if name in PATHWAYS:
        bound_to = np.eye(len(model.pathway.copies))[model.pathway.enzyme]
        states = np.hstack(
            [states, model.pathway.copies - states[:, model.pathway.n_steps :] @ bound_to]
        )
    products = (network.propensities(states) / network.rates)[:, Moments(network).nonlinear]
    terms = np.hstack([np.ones((len(states), 1)), states, products])
    columns = [terms[:, 1:], states[:, network.observed] ** 2]
    if kernel == "narrow lanes":
        centred = steady_state(simulated or model).counts
        cross = CrossMoments(Moments(network), model.reduction().free, centred)
        offsets = (states[:, cross.free] - cross.centre).T
        columns += [offset[:, None] * terms[:, cross.factors] for offset in offsets]
    truth = exact.steady() @ np.hstack(columns)
    average = Ratio.of(sums[1:], sums[0])
    # With one enzyme molecule, some products are always 0.
    return (average.mean - truth) / np.maximum(average.error, 1e-12)


@pytest.mark.parametrize(("kernel", "name"), [*CASES, *((kernel, "dimers") for kernel in GENERAL)])
def test_steady_moments_are_the_master_equations(kernel, name):
    scores = steady_scores(kernel, name)
    assert np.abs(scores).max() < bound(len(scores), 63)


@pytest.mark.parametrize(("kernel", "name"), [case for case in CASES if case[1] != "list"])
def test_a_kernel_with_one_wrong_rate_is_caught(kernel, name):
    pathway = solved(name)[0].pathway
    scores = steady_scores(kernel, name, Model(replace(pathway, k_cat=pathway.k_cat * [1, 1.05])))
    assert np.abs(scores).max() > bound(len(scores), 63)


def course_scores(kernel, name, stretch=1.0):
    model, exact = solved(name)
    if kernel == "wide lanes":
        # A reaction too rare to matter, and too rare for single precision.
        network, kernel = model.network, "lanes"
        reactants = np.vstack([network.reactants, network.reactants[0]])
        model = Model(replace(network, reactants=reactants, rates=np.append(network.rates, 1e-9)))
    replicas = 1024 if kernel == "direct" else 16_384
    running, ensemble, scores = kernel_of(model, kernel), start(model, replicas), []
    for time in (0.5, 1.0):
        remaining = np.full(replicas, 0.5 * stretch)
        while remaining.any():
            running.evolve(ensemble, remaining, 50 if kernel == "direct" else 3)
        mean, deviation = exact.moments(exact.at(time))
        scores += [
            *((ensemble.counts[: len(mean)].mean(axis=1) - mean) / deviation * np.sqrt(replicas))
        ]
    return np.array(scores)


TIMED = [(kernel.replace("narrow", "wide"), name) for kernel, name in CASES]


@pytest.mark.parametrize(("kernel", "name"), [*TIMED, *((kernel, "dimers") for kernel in PLAIN)])
def test_time_courses_are_the_master_equations(kernel, name):
    scores = course_scores(kernel, name)
    assert np.abs(scores).max() < bound(len(scores))


def test_a_wrong_clock_is_caught():
    scores = course_scores("lanes", "dimers", stretch=1.1)
    assert np.abs(scores).max() > bound(len(scores))


@pytest.mark.parametrize(("kernel", "name"), CASES)
def test_same_streams_give_same_numbers_and_enzyme_is_conserved(kernel, name):
    model = solved(name)[0]
    running, ensembles = kernel_of(model, kernel), [start(model, stream=s) for s in "112"]
    (first, fired), (again, _), (other, _) = (running.sample(e, 500) for e in ensembles)
    assert np.array_equal(first, again)
    assert len(np.unique(np.hstack([first, other]), axis=1).T) == 128
    counts, n = ensembles[0].counts, model.pathway.n_steps
    held = np.eye(len(model.pathway.copies))[model.pathway.enzyme].T @ counts[n : 2 * n]
    assert counts.min() >= 0
    assert np.all(held + counts[2 * n :] == model.pathway.copies[:, None])
    assert 0 < fired <= 500 * 64 * (1.1 if kernel == "chain" else 1)


@pytest.mark.parametrize(("kernel", "topology"), LONG_CASES)
def test_long_pathways_pass_on_what_enters(kernel, topology):
    """Deep trees and long lists: each step's complexes and binding must balance the inflow."""
    rates = {
        "k_cat": {"cycle": [20, 31, 47]},
        "k_off": {"cycle": [1, 9]},
        "k1": {"cycle": [50, 80]},
    }
    model = model_of(N=290, topology=topology, volume=1, enzyme_copies=3, eta=0.1, **rates)
    running, ensemble = kernel_of(model, kernel), start(model, 32)
    running.sample(ensemble, 200_000)
    sums = running.sample(ensemble, 200_000)[0]
    firings = Ratio.of(Moments(model.network).expected_firings(sums)[1:], sums[0])
    expected = model.network.fluxes(steady_state(model).counts)[1:]
    assert np.abs((firings.mean - expected) / firings.error).max() < bound(len(expected), 31)


def test_a_chain_that_is_flooded_or_barely_binds_ends_its_time_course_promptly():
    rates = {"k1": [1e-3, 1e3], "k_off": [1e6, 1], "k_cat": [1e-9, 1]}
    model = model_of(
        topology="chain", volume=1, enzyme_copies=2, k_in=50, times={"stop": 1}, **rates
    )
    ensemble, remaining = start(model), np.ones(64)
    kernel_of(model, "chain").evolve(ensemble, remaining, 1000)
    assert not remaining.any()
    assert abs(ensemble.counts[0].mean() - 50) < bound(1) * np.sqrt(50 / 64)


@pytest.mark.parametrize("kernel", GENERAL)
def test_a_switch_is_on_one_eleventh_of_the_time(kernel):
    switch = Model(
        Network.from_reactions([(0.1, [0], {0: -1, 1: 1}), (1.0, [1], {0: 1, 1: -1})], [1, 0])
    )
    sums = kernel_of(switch, kernel).sample(start(switch), 420)[0]
    assert sums[2] / sums[0] == pytest.approx(1 / 11, rel=1e-5)


@pytest.mark.parametrize("kernel", PLAIN)
def test_a_cycle_as_long_as_the_sampling_stride_is_seen_whole(kernel):
    ring = [(1.0 + i, [i], {i: -1, (i + 1) % 7: 1}) for i in range(7)]
    model = Model(Network.from_reactions(ring, [1] + [0] * 6))
    sums = kernel_of(model, kernel).sample(start(model), 7 * 11 * 60)[0][:, 0]
    holding = 1 / np.arange(1, 8)
    assert sums[1:8] / sums[0] == pytest.approx(holding / holding.sum())


@pytest.mark.parametrize("k_off", [0, 1e-7, 1e-3, 1])
def test_the_stride_avoids_a_cycle_that_only_a_rare_reaction_breaks(k_off):
    ring = [(1.0, [i], {i: -1, (i + 1) % 7: 1}) for i in range(7)]
    model = Model(Network.from_reactions([*ring, (k_off / 2, [1], {0: 1, 1: -1})], [1] + [0] * 6))
    assert sampling_stride(model.network, np.full(7, 1 / 7), 7) == 11


@pytest.mark.parametrize("kernel", PLAIN)
def test_a_network_that_runs_out_stops(kernel):
    decay = Model(Network.from_reactions([(1.0, [0], {0: -1})], [5]))
    ensemble = start(decay)
    sums, fired = kernel_of(decay, kernel).sample(ensemble, 100)
    assert (fired, ensemble.counts.any(), np.isfinite(sums).all()) == (5 * 64, False, True)


@pytest.mark.parametrize("kernel", PLAIN)
def test_rare_reactions_keep_their_odds_after_fast_ones(kernel):
    reactions = [(1e9, [0], {0: -1}), (1e-9, [1], {1: -1, 2: 1}), (3e-9, [1], {1: -1})]
    model = Model(Network.from_reactions(reactions, [1000, 400, 0]))
    ensemble = start(model)
    assert kernel_of(model, kernel).sample(ensemble, 2000)[1] == 1400 * 64
    assert abs(ensemble.counts[2].mean() - 100) < bound(1) * np.sqrt(400 * 0.25 * 0.75 / 64)


@pytest.mark.parametrize("kernel", PLAIN)
def test_billions_on_both_sides_of_a_binding_do_not_wrap(kernel):
    model = Model(Network.from_reactions([(1e-9, [0, 1], {0: -1, 1: -1})], [4e9, 4e9]))
    ensemble = start(model)
    sums, _ = kernel_of(model, kernel).sample(ensemble, 70)
    assert np.all(ensemble.counts == 4_000_000_000 - 70)
    assert sums[0] == pytest.approx(70 / 1.6e10, rel=1e-6)


@pytest.mark.parametrize(("kernel", "name"), CASES)
def test_a_kernel_does_what_it_declares(kernel, name):
    model = model_of(**PATHWAYS[name])
    typical = steady_state(model).counts
    known = typical if kernel == "narrow lanes" else None
    made = make_kernel(model, known, kernel.removeprefix("narrow "))
    start, moments = model.nearest_state(typical), Moments(model.network)
    sums, _ = made.sample(new_ensemble(start, 64, "1", 0), 1)

    has_cross_moments = made.method.sampling(made.workload).has_cross_moments
    assert (len(sums) > moments.size) == has_cross_moments
    # Before one jump, all of the time is spent in the first state.
    stayed = np.allclose(sums[moments.counts], sums[0] * start[:, None])
    assert stayed != made.method.steps_are_time


# Each molecule comes and goes by itself, so each count is Poisson, about the doses that it keeps.
DOSED = network_of(
    dict.fromkeys(("Wave", "Pulse", "Fade", "Kept"), 0),
    [
        ({"Wave": 1}, "10 * (1 + sin(3 * t))"),
        ({"Wave": -1}, "k * Wave"),
        ({"Pulse": 1}, "choose(t - floor(t) < 0.25, 40, 0) + 1e7 * ((2.5 < t) & (t < 2.500001))"),
        ({"Pulse": -1}, "Pulse * (1 + tanh(t - 2) * cos(t) / 2)"),
        ({"Fade": 1}, "dose * exp(3 * (given - t))"),
        ({"Kept": 1}, 2),
    ],
    events=[
        ("1.5 <= t", {"k": 3}),
        ("t - floor(t) < 0.5", {"dose": "dose + 30", "given": "t", "Kept": "Kept + 7"}),
    ],
    variables={"k": 1, "dose": 0, "given": 0},
)
WITH_A_CLOCK = [kernel.name for kernel in kernels_taking(Model(DOSED))]


def integrated(velocity, start, times):
    """In quarters of a unit of time, within which all the laws here are smooth."""
    found = {0: np.array(start, dtype=float)}
    for end in np.arange(0.25, max(times) + 0.1, 0.25):
        span, options = (end - 0.25, end), {"args": (end - 0.125,), "rtol": 1e-8, "atol": 1e-10}
        found[end] = solve_ivp(velocity, span, found[end - 0.25], **options).y[:, -1]
    return np.array([found[time] for time in times])


@pytest.mark.parametrize("kernel", WITH_A_CLOCK)
def test_doses_pulses_and_waves_give_the_poisson_counts_of_their_rate_equations(kernel):
    def velocity(t, x, middle):
        return [
            10 * (1 + np.sin(3 * t)) - (3 if middle > 1.5 else 1) * x[0],
            40 * (middle % 1 < 0.25) - x[1] * (1 + np.tanh(t - 2) * np.cos(t) / 2),
            30 * (middle // 1) * np.exp(3 * (middle // 1 - t)),
            2,
            # What is left of the narrow pulse's 10 molecules, as a logarithm.
            -1 * (middle > 2.5) * (1 + np.tanh(t - 2) * np.cos(t) / 2),
        ]

    times = np.array([1.25, 2, 3.75])
    *means, survival = integrated(velocity, np.zeros(5), times).T
    means[1] = means[1] + 10 * np.exp(survival) * (times > 2.5)
    counts = course(kernel, DOSED, times, 2048)
    counts[..., 3] -= 7 * (times[:, None] // 1)
    for species, expected in enumerate(means):
        assert is_poisson(counts[..., species], expected)
        assert not is_poisson(counts[..., species], 1.06 * expected)


def mixed_laws(x, t):
    """Of the counts and of time at once, with steps that are negative."""
    birth = (6 - x) * (2 + np.sin(2 * t)) / (1 + x * t) + np.exp(-x * t)
    return birth, x * (1 + (x * t) ** 0.5 if t < 1 else 2 + np.log(x + t))


@pytest.mark.parametrize("kernel", WITH_A_CLOCK)
def test_laws_that_mix_counts_and_time_and_a_trigger_on_a_count_obey_the_master_equation(kernel):
    birth = "(6 - X) * (2 + sin(2 * t)) / (1 + X * t) + exp((0 - X) * t)"
    death = "X * choose(t < 1, 1 + (X * t) ** 0.5, 2 + log(X + t))"
    reset = ("2.5 <= X * X / 10", {"X": "X - 4"})
    network = network_of({"X": 0}, [({"X": 1}, birth), ({"X": -1}, death)], events=[reset])

    def velocity(t, odds, middle):
        inside = np.clip(t, middle - 0.125, middle + 0.125 - 1e-12)
        births, deaths = odds * mixed_laws(np.arange(5), inside)
        arrivals = np.bincount([1, 2, 3, 4, 1, 0, 0, 1, 2, 3], [*births, *deaths])
        return arrivals - births - deaths

    times, replicas = [0.5, 1, 2], 8192
    exact = integrated(velocity, np.eye(5)[0], times)

    def worst(times):
        counts = course(kernel, network, times, replicas)[..., 0].astype(int)
        shares = np.array([np.bincount(row, minlength=5) for row in counts]) / replicas
        return np.abs((shares - exact) / np.sqrt(exact * (1 - exact) / replicas)).max()

    assert worst(times) < bound(exact.size) < worst(1.15 * np.array(times))
