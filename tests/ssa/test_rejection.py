"""What only the rejection kernel meets: large networks, and tables that have to follow them."""

from dataclasses import replace

import numpy as np
import pytest
from law_networks import network_of
from scipy import stats
from support import ONE_STEP, bound, model_of

from mesokin.network import Model, Network
from mesokin.network.laws import LawError
from mesokin.ssa import choose, make_kernel, new_ensemble
from mesokin.ssa.codegen.rejection import chance, layout


def ends(model, time, replicas, kernel="rejection", steps=10**6):
    ensemble = new_ensemble(model.network.initial.astype(int), replicas, "1", 0)
    running, remaining = make_kernel(model, None, kernel), np.full(replicas, time)
    while remaining.any():
        running.evolve(ensemble, remaining, steps)
    return ensemble.counts


def test_the_times_of_draws_have_their_laws():
    stream = np.array([1, 2**40, 3, 2**63], dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    with np.errstate(over="ignore"):
        samples = [
            ([chance.gamma(stream, 3) for _ in range(3000)], stats.gamma(3), stats.gamma(3.3)),
            ([chance.gamma(stream, 7) for _ in range(3000)], stats.gamma(7), stats.gamma(7.5)),
            ([chance.place_of(stream, 9, 20) for _ in range(3000)], stats.beta(9, 12), None),
        ]
        under = np.array([chance.points_under(stream, 40, 0.8) for _ in range(1000)])
    for values, right, wrong in samples:
        assert stats.kstest(values, right.cdf).pvalue > 1e-4
        assert stats.kstest(values, (wrong or stats.beta(9, 11)).cdf).pvalue < 1e-4
    assert abs(under.mean() - 32) < bound(2) * np.sqrt(6.4 / 1000)
    assert abs(under.var() / 6.4 - 1) < bound(2) * np.sqrt(2 / 1000)


def relay(length, hub_rate=0.01):
    """Molecules pass down a line, each hop with the help of one shared catalyst."""
    hops = [(hub_rate, [i, length], {i: -1, i + 1: 1}) for i in range(length - 1)]
    return Model(Network.from_reactions(hops, [30] + [0] * (length - 1) + [100]))


@pytest.mark.parametrize("steps", [7, 10**6])
def test_species_that_come_and_go_keep_the_clock(steps):
    """The hops of all 30 molecules up to time 20 are Poisson, with the mean 600."""

    def score(model):
        hops = np.arange(2000) @ ends(model, 20.0, 400, steps=steps)[:-1]
        return (hops.mean() - 600) / np.sqrt(600 / 400), hops.var() / 600

    z, variance = score(relay(2000))
    assert abs(z) < bound(2)
    assert abs(variance - 1) < bound(2) * np.sqrt(2 / 400)
    assert score(relay(2000, 0.0102))[0] > bound(2)


def test_a_scarce_hub_that_comes_and_goes_drives_its_many_reactions():
    """Its mean is 1 - exp(-5 t). The hops are listed backwards, among dead reactions."""

    def score(hub_rate):
        hops = [(k, [i, 300], {i: -1, i + 1: 1}) for i in range(298, -1, -1) for k in (0, hub_rate)]
        of_hub = [(5.0, [], {300: 1}), (5.0, [300], {300: -1})]
        model = Model(Network.from_reactions(hops + of_hub, [30] + [0] * 300))
        assert layout.reactions_of(model.network).headroom.nonzero()[0].tolist() == [300]
        made = np.arange(300) @ ends(model, 10.0, 1000)[:-1]
        return (made.mean() - 30 * (10 - 1 / 5)) / stats.sem(made)

    assert abs(score(1.0)) < bound(1) < score(1.06)


def test_a_wrong_law_is_named_whatever_its_place_in_the_table():
    reactions = [({"B": -1}, "B"), ({"A": -1}, "A * (B - 9)"), ({"A": 1}, 1)]
    model = Model(network_of({"A": 3, "B": 3}, reactions))

    def message(kernel):
        with pytest.raises(LawError) as error:
            ends(model, 1.0, 32, kernel)
        return str(error.value)

    assert layout.reactions_of(model.network).numbers[1] != 1
    assert message("rejection") == message("interpreter")


def test_reactions_of_any_form_agree_with_the_direct_method():
    reactions = [
        (3.0, [], {0: 5}),
        (0.002, [0, 0, 1], {0: -2, 2: 1}),
        (0.4, [2], {2: -1, 0: 1, 1: 1, 3: 2}),
        (1e4, [3, 3], {3: -2, 4: 1}),
        (0.3, [1, 4], {1: -1, 4: -1}),
        (0.2, [0], {0: -1}),
    ]
    model = Model(Network.from_reactions(reactions, [0, 6, 0, 0, 0]))
    slower = Model(replace(model.network, rates=model.network.rates * [1, 0.8, 1, 1, 1, 1]))
    reference = ends(model, 6.0, 3000, "direct")

    def worst(simulated):
        counts = ends(simulated, 6.0, 20_000)
        error = np.hypot(stats.sem(counts, axis=1), stats.sem(reference, axis=1))
        return np.abs((counts.mean(axis=1) - reference.mean(axis=1)) / error).max()

    assert worst(model) < bound(5) < worst(slower)


def test_it_is_chosen_for_large_networks_but_leaves_pathways_their_kernels():
    assert choose(relay(2000)).kernel.name == "rejection"
    assert choose(relay(5)).kernel.name == "lanes"
    assert choose(model_of(**ONE_STEP | {"N": 500})).kernel.name == "tree"
