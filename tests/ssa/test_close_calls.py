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
from mesokin.ssa.kernels import lanes as lane_kernel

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


@pytest.mark.parametrize("is_broken", [False, True])
def test_reactions_that_single_precision_rounds_away_still_fire(monkeypatch, is_broken):
    if is_broken:
        monkeypatch.setattr(lane_kernel, "_LEAST_SHARE_IN_SINGLE", 0)
    found = scores([(1.0, 0), *[(0.9 * 2**-24, 1)] * 5, (0.01, 2)], 1e6)
    assert (np.abs(found).max() > bound(3)) == is_broken


def test_close_calls_change_no_odds_however_many_there_are(monkeypatch):
    monkeypatch.setattr(close_calls, "margin", lambda reactions: 0.05)
    monkeypatch.setattr(compiling, "_cache_folder", lambda: None)
    monkeypatch.setattr(lanes, "compiled_evolve", cache(lanes.compiled_evolve.__wrapped__))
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
