"""A time course in single precision must give a rare reaction its odds."""

from functools import cache

import numpy as np
import pytest
from support import bound

from mesokin import compiling
from mesokin.network import Model, Network
from mesokin.ssa import make_kernel, new_ensemble
from mesokin.ssa.codegen import lanes
from mesokin.ssa.codegen.lanes import close_calls

REPLICAS = 256


def scores(births, duration):
    """Each species is born by its reactions, given as (rate, species), so its count is Poisson."""
    rates, species = zip(*births, strict=True)
    start = np.zeros(max(species) + 1, dtype=int)
    network = Network.from_reactions([(rate, [], {made: 1}) for rate, made in births], start)
    kernel, ensemble = make_kernel(Model(network), name="lanes"), new_ensemble(start, REPLICAS, "1")
    remaining = np.full(REPLICAS, duration)
    while remaining.any():
        kernel.evolve(ensemble, remaining, 2**16)
    expected = np.bincount(species, rates) * duration * REPLICAS
    return (ensemble.counts.sum(axis=1) - expected) / np.sqrt(expected)


@pytest.fixture
def uncached(monkeypatch):
    monkeypatch.setattr(compiling, "_cache_folder", lambda: None)
    monkeypatch.setattr(lanes, "compiled_evolve", cache(lanes.compiled_evolve.__wrapped__))


@pytest.mark.parametrize("is_broken", [False, True])
def test_reactions_that_single_precision_rounds_away_still_fire(monkeypatch, uncached, is_broken):
    if is_broken:
        monkeypatch.setattr(close_calls, "margin", lambda reactions: 0)
    found = scores([(1.0, 0), *[(0.9 * 2**-24, 1)] * 5, (0.01, 2)], 1e6)
    assert (np.abs(found).max() > bound(3)) == is_broken


def test_a_reaction_that_turns_rare_within_a_call_keeps_its_odds():
    """A burst of catalyst leaves 1,000 molecules a chance of 4e-8 each to escape it."""
    reactions = [(1e-3, [0], {0: -1, 1: 1}), (1.0, [0, 2, 2], {0: -1})]
    burst = (1.0, [3], {3: -1, 2: 160, 0: 1000})
    start, replicas = np.array([0, 0, 0, 1]), 2**19
    kernel = make_kernel(Model(Network.from_reactions([*reactions, burst], start)), name="lanes")
    ensemble = new_ensemble(start, replicas, "1")
    kernel.evolve(ensemble, np.full(replicas, 100.0), 2000)
    expected = replicas * 1000 * 1e-3 / (160 * 159)
    assert abs(ensemble.counts[1].sum() - expected) < bound(1) * np.sqrt(expected)


def test_waits_shorter_than_a_cell_of_single_precision_have_their_odds():
    start = np.array([0])
    kernel = make_kernel(Model(Network.from_reactions([(1.0, [], {0: 1})], start)), name="lanes")
    ensemble = new_ensemble(start, 512, "1")
    # Each of the first draws that fall in the last cell, whose waits are up to 2^-23.
    ensemble.streams[0], ensemble.streams[3] = 2**32 - 1 - np.arange(512), 0
    kernel.evolve(ensemble, np.full(512, 100.5 * 2.0**-32), 10)
    assert ensemble.counts.sum() == 100


def test_close_calls_change_no_odds_however_many_there_are(monkeypatch, uncached):
    monkeypatch.setattr(close_calls, "margin", lambda reactions: 0.05)
    rates = [0.02, 0.3, 1e-4, 0.04, 0.2, 0.01, 0.3, 0.1, 0.03]
    found = scores(list(zip(rates, range(len(rates)), strict=True)), 2e4)
    assert np.abs(found).max() < bound(len(rates))


def test_a_derived_count_stays_exact_when_its_total_is_past_single_precision():
    cycle = [(1e-7, [s], {s: -1, (s + 1) % 3: 1}) for s in range(3)]
    start = np.array([2**23 + 1, 2**23 + 3, 2**23 + 5])
    kernel = make_kernel(Model(Network.from_reactions(cycle, start)), name="lanes")
    ensemble = new_ensemble(start, 64, "1")
    assert kernel.evolve(ensemble, np.full(64, 100.0), 1000) > 0
    assert np.all(ensemble.counts.sum(axis=0) == start.sum())
