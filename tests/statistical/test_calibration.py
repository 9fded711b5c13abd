"""A small part of `make calibrate`."""

import calibrate
import few_molecules
import hidden_modes
import pytest
from scipy import stats
from support import bound

from mesokin.estimate.thresholds import steady as thresholds
from mesokin.network import Model, Network

FAMILIES = ["1 copy, eta 0.8, loose", "50 copies, eta 0.8, loose", "shared, 2 steps"]


def test_intervals_cover_the_exact_mean():
    scores = calibrate.collect(FAMILIES, 100)
    assert all(rows[:, 3].all() for rows in scores.values())
    assert calibrate.faults(scores) == []


def test_a_kernel_with_one_rate_off_by_one_percent_fails():
    assert calibrate.faults(calibrate.collect(["50 copies, eta 0.8, loose"], 20, fault=1.01))


@pytest.mark.parametrize(
    ("reactions", "initial"),
    [
        ([(1e-3, [0, 1], {0: -1, 1: -1, 2: 1}), (1, [2], {0: 1, 1: 1, 2: -1})], [5, 5, 0]),
        ([(0.005, [], {0: 1}), (1, [0, 0, 0], {0: -1}), (1, [0], {0: -1})], [0]),
    ],
)
@pytest.mark.system
def test_states_that_no_sample_met_widen_the_interval(monkeypatch, reactions, initial):
    def largest_z():
        network = Model(Network.from_reactions(reactions, initial))
        return max(abs(few_molecules.z_score(network, seed)) for seed in range(10))

    assert largest_z() < bound(10, 61)
    monkeypatch.setattr(thresholds, "UNSEEN_VISITS", 0)
    assert largest_z() > bound(10, 61)


@pytest.mark.system
def test_random_networks_get_a_true_interval_or_none():
    seeds = [seed for seed in hidden_modes.seeds_with_truth(64, first=0) if seed % 2 == 0]
    trials = [hidden_modes.trial(seed, 2e7) for seed in seeds]
    covered, _, answered, *_ = hidden_modes.outcomes(trials).values()
    assert not any(trial.is_out_by(bound(3 * len(seeds), 61)) for trial in trials)
    assert stats.binom.cdf(sum(covered), len(covered), 0.95) > 1e-4
    assert stats.binom.cdf(sum(answered), len(answered), 0.9) > 1e-4
    assert max(trial.identity for trial in trials) < bound(9 * len(seeds), 61)


def test_the_end_of_a_long_chain_forgets_its_start():
    assert abs(calibrate.start_independence(relative=0.3)) < bound(1, 62)


@pytest.mark.long
def test_the_verdict_is_right_on_networks_that_did_not_set_it():
    import verdict

    assert verdict.main(verdict.HELD_OUT_SEED, 300) == 0
