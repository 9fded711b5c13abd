"""What only the fast kernels meet in a model with a clock: legs, inputs, and handing over."""

from copy import deepcopy
from itertools import pairwise

import numpy as np
import pytest
from courses import advance, course, is_poisson
from law_networks import network_of
from support import bound

from mesokin.estimate.course.sampler import CourseRun
from mesokin.estimate.goals import Goal
from mesokin.network import Model
from mesokin.network.laws import LawError
from mesokin.ssa import Ensemble, choose, make_kernel, new_ensemble
from mesokin.ssa.choice import kernels_taking
from mesokin.ssa.codegen import jit, lanes

FAST = ["lanes", "rejection"]


def births(law, variables=None, events=()):
    """All of these have one shape in lanes, if their laws read no count."""
    return network_of({"X": 0}, [({"X": 1}, law)], events=events, variables=variables)


def wave(height=20, base=1, events=(("2 <= t", {"k": "2 * k"}, {"delay": 0.5}),)):
    return births(f"k * ({base} + sin(3 * t))", {"k": height}, events)


def wave_mean(time, height=20):
    def integral(start, end):
        return end - start - (np.cos(3 * end) - np.cos(3 * start)) / 3

    return height * (integral(0, time) + integral(2.5, max(time, 2.5)))


@pytest.mark.parametrize(
    ("law", "trigger", "kernels"),
    [
        ("X * sin(t) + choose(t < 1, X, 2)", "(3 < X) & (2 < t)", [*FAST, "interpreter"]),
        ("choose(X < t, 1, 2)", "3 < X", ["rejection", "interpreter"]),
        ("1 + sin(X * t)", "3 < t", ["rejection", "interpreter"]),
        ("X", "X < t", ["interpreter"]),
        ("X", "X < floor(t)", ["interpreter"]),
    ],
)
def test_each_kernel_takes_what_it_can_bound(law, trigger, kernels):
    model = Model(births(law, events=[(trigger, {"X": 0})]))
    assert {kernel.name for kernel in kernels_taking(model)} == set(kernels)
    assert choose(model).kernel.name == kernels[0] or "lanes" not in kernels


def test_a_large_network_with_a_clock_runs_in_the_rejection_kernel_and_stays_poisson():
    """Molecules enter a line at the rate of a wave. None gets to its end."""
    names = [f"X{index}" for index in range(300)]
    hops = [({a: -1, b: 1}, 5) for a, b in pairwise(names)]
    supply, dose = ({"X0": 1}, "20 * (1 + sin(3 * t))"), ("1 <= t", {"X9": "X9 + 50"})
    network = network_of(dict.fromkeys(names, 0), [supply, *hops], events=[dose])
    assert choose(Model(network)).kernel.name == "rejection"
    totals = course("rejection", network, [2], 1000).sum(axis=-1) - 50
    assert is_poisson(totals, [wave_mean(2)])
    assert not is_poisson(totals, [1.05 * wave_mean(2)])


def test_rates_times_and_doses_are_data_so_a_sweep_compiles_once():
    course("lanes", wave(), [3], 32)
    known = lanes.compiled_legs.cache_info().misses
    for height, time in [(0, 1), (1e-6, 2), (3e3, 0.1)]:
        course("lanes", wave(height, events=[(f"{time} <= t", {"k": 7})]), [3], 32)
    assert lanes.compiled_legs.cache_info().misses == known


@pytest.mark.parametrize("kernel", FAST)
def test_an_input_beyond_single_precision_is_followed_too(kernel):
    network = births("k * (1 + sin(1e-60 * t))", {"k": 1e-59})
    counts = course(kernel, network, [np.pi * 1e60], 2048)[..., 0]
    assert is_poisson(counts, [10 * (np.pi + 2)])
    assert not is_poisson(counts, [10.3 * (np.pi + 2)])


@pytest.mark.parametrize("kernel", FAST)
def test_a_negative_law_is_refused_in_the_interpreters_words(kernel):
    with pytest.raises(LawError, match=r"at time 1\.[23]\d*, the law of reaction number 1 is -"):
        course(kernel, wave(base=0.5), [3], 32)


@pytest.mark.parametrize("kernel", FAST)
def test_a_law_whose_bounds_dip_under_zero_is_right_in_the_interpreters_hands(kernel):
    counts = course(kernel, births("k * (sin(3 * t) * sin(3 * t))", {"k": 20}), [4], 1024)[..., 0]
    mean = 20 * (2 - np.sin(24) / 12)
    assert is_poisson(counts, [mean])
    assert not is_poisson(counts, [1.04 * mean])


@pytest.mark.parametrize("kernel", FAST)
def test_each_replica_has_its_own_variables(kernel):
    """The first birth, after the time 1, stops a supply that fades. So a replica has one more."""
    events = [("(0 < X) & (1 < t)", {"k": 0, "X": "X + 100"})]
    counts = course(kernel, births("k * exp(0 - t)", {"k": 1}, events), [0.5, 1, 3], 4096)[..., 0]
    assert counts[:2].max() < 100
    assert np.all((counts[2] == 0) | (counts[2] == 100 + np.maximum(counts[1], 1)))
    empty = np.exp(np.exp(-3) - 1)
    assert abs(np.mean(counts[2] == 0) - empty) < bound(1) * np.sqrt(empty * (1 - empty) / 4096)


@pytest.mark.parametrize("names", [("interpreter", "lanes"), ("lanes", "rejection", "interpreter")])
def test_kernels_go_on_with_each_others_runs_at_any_step(names):
    """As with a checkpoint of the interpreter's, in which an event may be waiting."""
    kernels = [make_kernel(Model(wave()), name=name) for name in names]
    ensemble, remaining = new_ensemble(np.zeros(1, dtype=int), 2048, "1", 0), np.full(2048, 4.0)
    while remaining.any():
        for kernel in kernels:
            kernel.evolve(ensemble, remaining, 9)
            ensemble = Ensemble.restore(ensemble.arrays())
    assert is_poisson(ensemble.counts, [wave_mean(4)])
    assert not is_poisson(ensemble.counts, [1.02 * wave_mean(4)])


def test_a_run_that_is_stored_after_every_call_gives_the_same_bits():
    model, times, goal = Model(wave(2000)), np.linspace(0, 4, 3), Goal(replicas=2100)
    whole, stored = (CourseRun(model, times, "1", 0) for _ in range(2))
    while whole.advance(goal):
        stored.advance(goal)
        stored = CourseRun(model, times, "1", 0, stored.snapshot())
    for name, array in whole.snapshot().arrays.items():
        assert np.array_equal(array, stored.snapshot().arrays[name], equal_nan=True), name
    assert whole.events == stored.events


def test_a_stored_block_that_fills_no_vector_ends_as_the_interpreter_would_end_it():
    model, times, goal = Model(wave()), np.linspace(0, 4, 5), Goal(replicas=50)
    begun = CourseRun(model, times, "1", 0)
    begun.kernel = make_kernel(model, name="interpreter")
    for _ in range(3):
        begun.advance(goal)
    resumed = CourseRun(model, times, "1", 0, deepcopy(begun.snapshot()))
    for run in (begun, resumed):
        while run.advance(goal):
            pass
    assert resumed.kernel.method.name == "lanes"
    assert np.array_equal(begun.snapshot().arrays["tail"], resumed.snapshot().arrays["tail"])


def test_every_vector_width_gives_the_same_bits(monkeypatch):
    network, histories = wave(events=[("30 < X", {"k": "k / 2", "X": 0})]), set()
    for bits in (128, 256, 512):
        monkeypatch.setattr(jit, "vector_bits", lambda bits=bits: bits)
        kernel = make_kernel(Model(network), name="lanes")
        ensemble = new_ensemble(np.zeros(1, dtype=int), 64, "1")
        for _ in range(3):
            advance(kernel, ensemble, np.linspace(0, 4, 64), 100)
        histories.add(b"".join(array.tobytes() for array in ensemble.arrays().values()))
    assert len(histories) == 1


def test_a_budget_ends_a_call_of_countless_empty_legs():
    network = births("k", {"k": 0}, [("0 < sin(1e6 * t)", {"X": "X + 1"})])
    kernel, remaining = make_kernel(Model(network), name="rejection"), np.ones(1)
    assert 0 < kernel.evolve(new_ensemble(np.zeros(1, dtype=int), 1, "1"), remaining, 1000) < 1000
    assert remaining[0] > 0.99
