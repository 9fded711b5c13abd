from dataclasses import replace

import numpy as np
import pytest
from support import ONE_STEP, bound, model_of

from mesokin.estimate.steady import noise_check
from mesokin.network import Model, Network
from mesokin.ssa import make_kernel, new_ensemble
from mesokin.theory.steady_state import steady_state

STIFF = {"k1": 500, "k_off": 50}
CLOCKWORK = {"k_off": 0, "k1": 5000, "eta": 1e-4}
FIRST_ORDER = Model(
    Network.from_reactions(
        [(3, [], {0: 1}), (900, [0], {0: -1, 1: 1}), (700, [1], {0: 1, 1: -1}), (1, [1], {1: -1})],
        [0, 0],
    )
)


def pathway(n=1, topology="shared", **keys):
    return model_of(**ONE_STEP | {"N": n, "topology": topology, "eta": 0.4} | keys)


def settled(model, name):
    typical = steady_state(model).counts
    kernel, ensemble = (
        make_kernel(model, typical, name),
        new_ensemble(model.nearest_state(typical), 64, "1", 0),
    )
    kernel.sample(ensemble, 2000)
    return kernel, ensemble.counts


def measure(kernel, model, *start):
    return noise_check.NoiseCheck(model).measure(kernel, model, *start)


def scores(kernel, model, counts, seed="1"):
    """After a run in which 50,000 molecules entered, which is about the shortest that settles."""
    fluxes = model.network.fluxes(steady_state(model).counts)
    events = int(50_000 * fluxes.sum() / fluxes[0])
    return noise_check.scores(model, [measure(kernel, model, counts, seed, 0, events)])


def in_pairs(model):
    """The same mean input, two molecules at a time."""
    network = model.network
    changes, rates = network.changes.copy(), network.rates.copy()
    changes[0, 2], rates[0] = 2, rates[0] / 2
    return Model(replace(network, changes=changes, rates=rates))


class PairedInput:
    """The chain kernel with next to no input, and pairs of molecules added after a call."""

    def __init__(self, model):
        self._inflow, self._random = model.pathway.inflow, np.random.default_rng(1)
        starved = Model(replace(model.pathway, inflow=1e-6 * self._inflow))
        self._starved = make_kernel(starved, name="chain")
        self.method = self._starved.method
        self._starved._jump_time = make_kernel(model, name="chain")._jump_time

    def sample(self, ensemble, steps):
        sums, fired = self._starved.sample(ensemble, steps)
        pairs = self._random.poisson(self._inflow * sums[0] / 2)
        ensemble.counts[0] += 2 * pairs
        return sums, fired + int(pairs.sum())


@pytest.mark.parametrize("keys", [{}, STIFF, CLOCKWORK], ids=["plain", "stiff", "clockwork"])
@pytest.mark.parametrize(
    ("n", "topology", "name"),
    [
        (1, "shared", "lanes"),
        (40, "shared", "shared"),
        (40, "chain", "chain"),
        (40, {"blocks": 2}, "molecules"),
        (40, {"blocks": 2}, "tree"),
    ],
)
def test_right_kernels_pass(n, topology, name, keys):
    model = pathway(n, topology, **keys)
    kernel, counts = settled(model, name)
    found = np.array([scores(kernel, model, counts, f"{seed:x}") for seed in range(3)])
    assert np.isfinite(found[:, 0]).all()
    assert np.nanmax(np.abs(found)) < bound(found.size)


@pytest.mark.parametrize(
    ("model", "name"),
    [
        (pathway(), "lanes"),
        (pathway(**STIFF), "lanes"),
        (pathway(40, **STIFF), "direct"),
        (FIRST_ORDER, "lanes"),
    ],
)
def test_input_in_pairs_fails(model, name):
    kernel, counts = settled(model, name)
    assert abs(scores(kernel, model, counts)[0]) < bound(1)
    wrong = make_kernel(in_pairs(model), steady_state(model).counts, name)
    assert scores(wrong, model, counts)[0] > bound(100)


@pytest.mark.parametrize("keys", [{}, STIFF])
def test_input_in_pairs_fails_in_real_time(keys):
    model = pathway(40, "chain", **keys)
    assert scores(PairedInput(model), model, settled(model, "chain")[1])[0] > bound(100)


def test_the_measure_repeats_and_leaves_the_run_alone():
    model = pathway()
    kernel, counts = settled(model, "lanes")
    kept = counts.copy()
    first, second = (measure(kernel, model, counts, "1", 0, 0) for _ in range(2))
    assert np.array_equal(first, second)
    assert np.array_equal(counts, kept)


def test_where_nothing_can_happen_there_is_no_score():
    decay = Model(Network.from_reactions([(1, [0], {0: -1})], [5]))
    counts = np.zeros((1, 64), dtype=np.int64)
    found = measure(make_kernel(decay), decay, counts, "1", 0, 10**7)
    assert np.isnan(noise_check.scores(decay, [found])).all()
    assert np.isnan(noise_check.scores(decay, [])).all()
