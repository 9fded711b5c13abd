"""The mean while replicas stay in their first mode, against the leading eigenvector."""

import numpy as np
import pytest
from mode_networks import Network, Reaction, solve
from support import bound, model_of, study_of

import mesokin
from mesokin.estimate.goals import Goal
from mesokin.estimate.run import Snapshot
from mesokin.estimate.steady.exits import Exits
from mesokin.estimate.steady.pooling import pool
from mesokin.estimate.steady.sampler import SteadyRun

GOAL = Goal(relative=0.1, max_events=2e7)
HALF_WIDTHS = bound(8, 61) / 2


def network_of(start, *reactions):
    return Network("X", [Reaction(*r) for r in reactions], np.array([start]), np.c_[:200])


def logistic(capacity, start=None):
    reactions = [("X", "XX", 2.0), ("X", "", 1.0), ("XX", "X", 1 / capacity)]
    return network_of(start or capacity, *reactions)


# From about 3 molecules it passes to about 45, and soon comes back.
SWITCH = network_of(0, ("", "X", 3.0), ("X", "", 1.2), ("XX", "XXX", 0.085), ("XXX", "XX", 0.0014))


def finish(network, goal=GOAL, shard=0, reload=False):
    run = SteadyRun(model := model_of(reactions=str(network)), "1", shard)
    while run.advance(goal):
        run = SteadyRun(model, "1", shard, run.snapshot()) if reload else run
    return run


def result_of(*runs, goal=GOAL):
    return pool(runs[0].model, [run.snapshot() for run in runs], goal)


def miss(result, network):
    """In half-widths."""
    gap = result.counts["mode_ssa"].item() - solve(network).mean.item()
    return abs(gap) / result.counts["mode_half_width"].item()


def test_a_population_that_lives_for_ages_has_a_mean_while_it_lives():
    truth = solve(logistic(50))
    assert (truth.mean.item(), truth.lifetime) == (
        pytest.approx(48.90266, abs=1e-5),
        pytest.approx(3.4e6, rel=0.01),
    )
    study = study_of(reactions=str(logistic(50)), precision={"max_events": 2e7})
    row = mesokin.simulate(study).iloc[0]
    assert abs(row["conc_mode"] - 48.90266) < HALF_WIDTHS * row["conc_mode_error"]
    assert row["conc_mode_error"] < 0.02 * (50 - 48.90266)
    assert 1e3 < row["mode_lifetime"] < truth.lifetime
    assert (row["status"], row["affected_mode"]) == ("no steady state", "no")
    assert np.isnan(row["conc_ssa"])
    assert "flux balance" in row["checked_by"]


def test_while_none_leaves_the_replicas_are_shared_and_last_a_third_of_their_time():
    run = finish(logistic(80))
    result, time = result_of(run), run.mode.progress.sums[0].sum()
    assert run.events == run.mode.events
    assert result.scores["mode_lifetime"].item() == pytest.approx(time / 3, rel=0.002)
    assert miss(result, logistic(80)) < HALF_WIDTHS


@pytest.mark.parametrize("network", [logistic(25), logistic(25, start=1), SWITCH])
def test_the_few_that_leave_are_restarted(network):
    run = finish(network, goal := Goal(relative=1e-3, max_events=2e7))
    result, lifetime = result_of(run, goal=goal), solve(network).lifetime
    assert run.mode.stay.exits >= 16
    assert miss(result, network) < HALF_WIDTHS
    assert lifetime / 5 < result.scores["mode_lifetime"].item() < 2 * lifetime
    assert "too often for its mean to be known any more sharply" in str(result.note)
    assert run.mode.events < result.events <= goal.max_events


def test_unwatched_replicas_give_the_mean_of_both_modes(monkeypatch):
    monkeypatch.setattr(Exits, "ridges", np.zeros((0, 1)))
    monkeypatch.setattr(Exits, "blur", lambda *_: np.zeros(1))
    goal = Goal(relative=0.1, max_events=3e7)
    assert miss(result_of(finish(SWITCH, goal), goal=goal), SWITCH) > HALF_WIDTHS


def test_where_many_leave_there_is_no_mode_and_the_long_run_has_its_answer():
    result = result_of(finish(logistic(8)))
    assert (result.status, result.counts["ssa"].item()) == ("absorbed", 0)
    assert "mode_ssa" not in result.counts
    assert "mode_lifetime" not in result.scores
    assert "no lasting mode" in result.note.item()
    assert "`times: {stop: " in result.note.item()


@pytest.mark.parametrize("network", [logistic(25), SWITCH])
def test_interruptions_change_nothing(network):
    goal = Goal(max_events=1e6)
    direct, resumed = (finish(network, goal, reload=each).snapshot() for each in (False, True))
    assert direct.numbers == resumed.numbers
    assert direct.numbers["stay_all_exits"]
    assert all(np.array_equal(direct.arrays[name], resumed.arrays[name]) for name in direct.arrays)


def test_shards_add_up():
    runs = [finish(logistic(80), GOAL.share(shard, 2), shard) for shard in range(2)]
    both, *each = (result_of(*some) for some in (runs, runs[:1], runs[1:]))
    lifetimes = [result.scores["mode_lifetime"].item() for result in each]
    assert both.scores["mode_lifetime"].item() == pytest.approx(sum(lifetimes))
    assert both.counts["mode_half_width"] < max(r.counts["mode_half_width"] for r in each)
    assert miss(both, logistic(80)) < HALF_WIDTHS


def test_a_run_that_is_too_short_asks_for_more_events():
    result = result_of(finish(logistic(80), Goal(max_events=1e5)))
    assert set(result.counts) == {"mode_unsettled", "mode_unsettled_half_width"}
    assert result.note.endswith("raise precision.max_events.")


def test_a_run_that_was_stored_without_its_mode_stays_in_use():
    run = finish(logistic(80))
    whole = run.snapshot()
    stored = Snapshot(
        *(
            {name: value for name, value in part.items() if not name.startswith(("mode_", "stay_"))}
            for part in (whole.numbers, whole.arrays)
        )
    )
    assert not SteadyRun(run.model, "1", 0, stored).advance(GOAL)
    result = pool(run.model, [stored], GOAL)
    assert (result.status, result.counts) == ("no steady state", {})
    assert "simulate into a new folder" in result.note
