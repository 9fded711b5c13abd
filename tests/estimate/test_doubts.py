"""The reason that a steady-state run gives for having no interval, from made-up replicas."""

import numpy as np
from hard_networks import HARD, Case

from mesokin.estimate.steady.checkpoint import Progress, Schedule
from mesokin.estimate.steady.doubts import why_no_interval
from mesokin.estimate.steady.judge import Judge
from mesokin.ssa import new_ensemble
from mesokin.theory.steady_state import steady_state


def reason(case, states, **schedule):
    """Of 64 replicas that have stayed for long, in equal numbers, at each row of `states`."""
    judge = Judge(case.model, steady_state(case.model, for_sampling=True))
    ensemble = new_ensemble(np.array(states), 64, "1")
    sums = 100 * judge.moments.of_states(ensemble.counts)
    progress = Progress(Schedule(1, **schedule), ensemble, sums, sums, None, None)
    return why_no_interval(judge, progress)


def test_replicas_that_still_differ_are_too_short_unless_there_is_another_mode():
    status, note = reason(Case("0 <-> X @ 10, 1"), [[5], [20]], burn_in=60)
    assert status == "too short to judge"
    assert "means of {0} still range from 5 to 20 molecules" in note
    status, note = reason(HARD["Schlogl with a far mode"], [[5], [30]], burn_in=60)
    assert status == "not mixed"
    assert "from 5 to 30 molecules. They seldom pass between {0} = " in note


def test_replicas_that_differ_little_are_not_said_to_be_in_two_states():
    _, note = reason(HARD["Schlogl with a far mode"], [[192], [199]], burn_in=60)
    assert "from 192 to 199 molecules. The run is too short to average out" in note


def test_replicas_that_ran_away_are_counted():
    case = Case("0 <-> X @ 1, 1; 2 X -> 3 X @ 0.1")
    status, note = reason(case, [[1], [1], [1], [10**5]])
    assert status == "no steady state"
    assert note.startswith("16 of 64 replicas ran away: {0} piled up to 1e+05 molecules.")
    assert reason(case, [[1], [100]])[0] == "too short to judge"


def test_reactions_that_have_yet_to_run_out_ask_for_more_events():
    status, note = reason(Case("A -> B @ 1; A -> C @ 1", "A = 5"), [[2, 1, 2]])
    assert status == "too short to judge"
    assert note.startswith("The reactions had not run out in every replica")
