"""Where reactions run out: what is certain, what may be hidden, and when the run has settled."""

import numpy as np
import pytest
from hard_networks import Case
from support import model_of

from mesokin.estimate.steady import outcomes
from mesokin.estimate.steady.burn_in import BurnIn
from mesokin.estimate.steady.checkpoint import Progress, Schedule
from mesokin.network.moments import Moments
from mesokin.ssa import new_ensemble

REPLICAS, BATCH = 1024, 1000
FORK = Case("A -> B @ 1; A -> C @ 1", "A = 5").network
OPEN = Case("0 <-> X @ 10, 1").network


def ended(network, ends, firings):
    """Replicas that have stopped, in equal numbers at each row of `ends`."""
    ensemble = new_ensemble(np.array(ends), REPLICAS, "1")
    schedule = Schedule(1, stopped=REPLICAS)
    return Progress(schedule, ensemble, None, None, None, None, np.array(firings, dtype=float))


def allowance(network, ends, firings):
    return outcomes.outcome_allowance(Moments(network), ended(network, ends, firings)).tolist()


def running(network, early, late, burn_in=BATCH):
    """Two batches, from counts by sample, species and replica."""
    batches = [sum(map(Moments(network).of_states, counts)) for counts in (early, late)]
    schedule = Schedule(1, burn_in=burn_in, batch_end=burn_in + BATCH, steps=burn_in + 2 * BATCH)
    return Progress(schedule, new_ensemble(late[-1].T, REPLICAS, "1"), *batches, None, None)


def poisson(mean, samples, seed):
    return np.random.default_rng(seed).poisson(mean, (samples, 1, REPLICAS))


@pytest.mark.parametrize(
    ("reactions", "initial", "last", "certain"),
    [
        ("A -> B @ 1; B -> C @ 1", "A = 5", [0, 0, 5], "ABC"),
        ("A -> B @ 1; A -> C @ 1", "A = 5", [0, 2, 3], "A"),
        ("A -> B @ 1; A -> C @ 1; C -> B @ 1", "A = 5", [0, 5, 0], "ABC"),
        ("A + B -> 2 A @ 1; A + B -> 2 B @ 1", "A = 5; B = 3", [8, 0], ""),
    ],
)
def test_the_species_that_end_alike_in_every_outcome(reactions, initial, last, certain):
    case = Case(reactions, initial)
    found = outcomes.certain(case.network, np.array(last))
    assert "".join(np.array(case.names)[found]) == certain


def test_a_well_sampled_fork_is_allowed_the_farthest_outcome_seen():
    assert allowance(FORK, [[0, 1, 4], [0, 2, 3], [0, 2, 3], [0, 4, 1]], [2304, 2816]) == [0, 2, 2]


def test_a_branch_that_never_fired_is_allowed_all_that_the_total_permits():
    assert allowance(FORK, [[0, 5, 0]], [5120, 0.1]) == pytest.approx([0, 5, 5])


def test_a_branch_that_never_fired_and_could_make_any_number_has_no_bound():
    network = Case("A -> 0 @ 1; A -> G @ 1e-6; G -> G + P @ 1", "A = 1").network
    assert allowance(network, [[0, 0, 0]], [1024, 1e-3, 0]) == pytest.approx([0, 1, np.inf])


def test_an_observable_goes_as_far_as_its_species_can():
    reactions = "A => B; A\nA => C; A\nA = 5\ntriple := 3*B\nleft := 2*A"
    network = model_of(reactions=reactions).network
    found = allowance(network, [[0, 1, 4], [0, 2, 3], [0, 2, 3], [0, 4, 1]], [2304, 2816])
    assert sorted(found[3:]) == [0, 6]


def test_a_stopped_replica_gives_its_last_state_and_a_running_one_its_time_average():
    moments = Moments(FORK)
    samples = outcomes.samples(moments, ended(FORK, [[0, 1, 4]], [1, 1]))
    assert samples[moments.counts, 0].tolist() == [0, 1, 4]
    moments, steady = Moments(OPEN), np.full((3, 1, REPLICAS), 7)
    samples = outcomes.samples(moments, running(OPEN, steady, steady + 4))
    assert samples[moments.counts] == pytest.approx(9)


@pytest.mark.parametrize(
    ("samples", "later_mean", "burn_in", "verdict"),
    [
        (50, 10, BATCH, BurnIn.SETTLED),
        (10, 10, BATCH, BurnIn.UNSURE),
        (50, 10, 40, BurnIn.TOO_SHORT),
        (50, 11, BATCH, BurnIn.TOO_SHORT),
    ],
)
def test_the_burn_in_is_judged_within_each_replica(samples, later_mean, burn_in, verdict):
    """Half the replicas have an outcome far from the others', which must not look like memory."""
    outcome = 100 * (np.arange(REPLICAS) % 2)
    early, late = poisson(10, samples, 1) + outcome, poisson(later_mean, samples, 2) + outcome
    found, needed = outcomes.judge(Moments(OPEN), running(OPEN, early, late, burn_in))
    assert found == verdict
    if verdict != BurnIn.TOO_SHORT:
        # Independent samples so far apart have a correlation time of half their distance. The
        # variance behind it has a standard error of sqrt(2 / 1024), and this allows five.
        assert needed == pytest.approx(100 * BATCH / samples / 2, rel=5 * np.sqrt(2 / REPLICAS))


@pytest.mark.parametrize(("rate", "slow"), [(1e-6, [2]), (1, [])])
def test_a_rare_reaction_that_changes_a_parity_is_slow(rate, slow):
    network = Case(f"0 <-> 2 X @ 10, 0.1; X -> 0 @ {rate}").network
    counts = np.full((5, 1, REPLICAS), 10)
    progress = running(network, counts, counts)
    assert outcomes.slow_reactions(Moments(network), progress).tolist() == slow


BINDING = "L + R <-> C @ 1, 1; C -> I @ 1; I -> L + R @ 1"


@pytest.mark.parametrize(
    ("reactions", "vanishing"),
    [
        ("L <-> C @ 1, 1; C -> D @ 1", "CL"),
        (f"0 <-> R @ 5, 1; {BINDING}; I -> D @ 1", "CIL"),
        ("L <-> C @ 1, 1; C -> D @ 1; D <-> I @ 1, 1; I -> 0 @ 1", "CDIL"),
        # Nothing drains; the receptors can run out first; the ligand multiplies; a pair is needed.
        (f"0 <-> R @ 5, 1; {BINDING}", ""),
        (f"{BINDING}; I -> D @ 1", ""),
        ("L -> C @ 1; C -> 2 L @ 1; C -> D @ 1", ""),
        ("2 L <-> C @ 1, 1; C -> D @ 1", ""),
    ],
)
def test_species_that_turn_into_each_other_drain_away_together(reactions, vanishing):
    case = Case(reactions, "L = 5")
    assert (
        "".join(sorted(np.array(case.names)[outcomes.bound_to_vanish(case.network)])) == vanishing
    )
