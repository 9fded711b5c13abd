"""A steady-state run's way through its phases, and an earlier engine's way back into them."""

from itertools import groupby

import pytest
from hard_networks import HARD, Case
from support import ONE_STEP, model_of

from mesokin.estimate import ENGINE_VERSION
from mesokin.estimate.goals import Goal
from mesokin.estimate.old_engines import upgraded
from mesokin.estimate.old_engines.steady import resume, stands
from mesokin.estimate.run import Snapshot
from mesokin.estimate.steady.checkpoint import Phase, Schedule
from mesokin.estimate.steady.sampler import SteadyRun

STARTING, SAMPLING, CHECKING, SETTLED = Phase
PATHWAY, LOOSE = model_of(**ONE_STEP), Goal(relative=0.9)
RUNS_OUT = Case("E + S <-> C @ 1, 1; C -> E + P @ 1", "E = 1; S = 20").model


def phases(run, goal):
    """Those that the run passes on its way to its end."""
    seen = [run.progress.schedule.phase]
    while run.advance(goal):
        seen.append(run.progress.schedule.phase)
    return [phase for phase, _ in groupby(seen)]


def finished(model, goal=LOOSE):
    run = SteadyRun(model, "1", 0)
    phases(run, goal)
    return run


def as_engine_1(run, **numbers):
    kept = ("stride", "head_end", "next_look", "burn", "steps", "events", "settled", "stopped")
    new = run.snapshot()
    arrays = {name: new.arrays[name] for name in ("counts", "streams", "head", "rest", "surprise")}
    return upgraded(Snapshot({name: new.numbers[name] for name in kept} | numbers, arrays))


def test_a_run_settles_and_only_a_tighter_goal_takes_it_back_to_sampling():
    run = SteadyRun(PATHWAY, "1", 0)
    assert phases(run, LOOSE) == [STARTING, SAMPLING, CHECKING, SETTLED]
    assert phases(run, LOOSE) == [SETTLED]
    tight = Goal(relative=1e-9, floor=0, max_events=1.5 * run.events)
    assert phases(run, tight)[-4:] == [CHECKING, SAMPLING, CHECKING, SETTLED]
    # The budget is spent, and the checks were still made.
    assert run.progress.schedule.settled
    assert not run.reached(tight)


@pytest.mark.parametrize(("events", "passed"), [(10, [STARTING]), (1e3, [STARTING, SAMPLING])])
def test_a_budget_under_the_burn_in_never_reaches_the_checks(events, passed):
    run = SteadyRun(PATHWAY, "1", 0)
    assert phases(run, Goal(max_events=events)) == passed
    assert events - 64 < run.events <= events


def test_scouts_that_stay_away_send_the_run_back_to_sampling():
    run = SteadyRun(HARD["Schlogl with a far mode"].model, "1", 0)
    passed = phases(run, Goal(max_events=3e6))
    assert passed[:4] == [STARTING, SAMPLING, CHECKING, SAMPLING]
    assert SETTLED not in passed
    assert not run.progress.scouts.joined.all()


@pytest.mark.parametrize(
    ("phase", "events", "flags"),
    [
        (STARTING, 0, (False, False)),
        (SAMPLING, 5, (False, False)),
        (CHECKING, 5, (True, False)),
        (SETTLED, 5, (False, True)),
    ],
)
def test_a_phase_is_stored_as_the_flags_of_released_files(phase, events, flags):
    schedule = Schedule(7, phase, burn_in=420, batch_end=840, next_check=1260, events=events)
    numbers = schedule.numbers()
    assert (numbers["stationary"], numbers["settled"]) == flags
    assert (numbers["burn"], numbers["head_end"], numbers["next_look"]) == (420, 840, 1260)
    assert Schedule.restore(numbers) == schedule


@pytest.mark.parametrize(("engine", "passed"), [(2, [CHECKING]), (3, []), (ENGINE_VERSION, [])])
def test_only_an_earlier_engines_interval_is_checked_again(engine, passed):
    stored = finished(PATHWAY).snapshot()
    stored.numbers["engine"] = engine
    run = resume(PATHWAY, "1", 0, stored)
    assert phases(run, LOOSE) == [*passed, SETTLED]
    assert stands(run, stored)


def test_a_run_of_engine_1_gets_a_noise_check_only_once_it_samples_again():
    stored = as_engine_1(finished(PATHWAY))
    run = resume(PATHWAY, "1", 0, stored)
    assert phases(run, LOOSE) == [CHECKING, SETTLED]
    assert run.progress.noise is None
    assert stands(run, stored)
    phases(run, Goal(relative=1e-9, floor=0, max_events=1.2 * run.events))
    assert run.progress.noise is not None
    assert run.snapshot().numbers["engine"] == ENGINE_VERSION
    assert not stands(run, stored)


def test_scouts_check_a_run_of_engine_1_that_has_spent_its_budget():
    model = HARD["Schlogl with a far mode"].model
    unscouted = SteadyRun(model, "1", 0)
    unscouted.judge.needs_scouts = False
    phases(unscouted, LOOSE)
    stored = as_engine_1(unscouted)
    run = resume(model, "1", 0, stored)
    assert phases(run, Goal(max_events=unscouted.events)) == [CHECKING, SAMPLING]
    assert unscouted.events < run.events <= 2 * unscouted.events
    assert not stands(run, stored)


def test_a_run_of_engine_1_is_made_again_if_it_cannot_be_trusted():
    with_stopped_replica = as_engine_1(finished(PATHWAY), stopped=1)
    assert resume(PATHWAY, "1", 0, with_stopped_replica).events == 0
    # Its replicas all ended alike, and it did not count whether a reaction never fired.
    unanimous = as_engine_1(finished(RUNS_OUT), settled=False)
    assert unanimous.numbers["settled"]
    assert resume(RUNS_OUT, "1", 0, unanimous).events == 0
