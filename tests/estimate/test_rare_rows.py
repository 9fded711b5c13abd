import numpy as np
import pytest
from scipy import stats
from support import ONE_STEP, bound, model_of

from mesokin.estimate.course import rare_rows
from mesokin.estimate.course import sampler as course
from mesokin.estimate.course import sums as course_sums
from mesokin.estimate.course.certain_rows import certain_rows
from mesokin.estimate.course.pooling import pool
from mesokin.estimate.goals import Goal
from mesokin.estimate.old_engines import upgraded
from mesokin.estimate.old_engines.course import is_in_doubt, resume, stands
from mesokin.estimate.run import Snapshot
from mesokin.network import Model, Network

JACKPOTS = Model(
    Network.from_reactions([(1, [0], {0: 1}), (1e-4, [0], {1: 1}), (1, [1], {1: 1})], [1, 0])
)
CONVERSION = Model(Network.from_reactions([(1, [0], {0: -1, 1: 1}), (1, [2], {2: -1})], [10, 0, 0]))


def finish(model, times, replicas, stored=None):
    run = course.CourseRun(model, np.array(times, dtype=float), "1", 0, stored)
    while run.advance(Goal(replicas=replicas)):
        pass
    return run.snapshot()


def as_first_engine(snapshot):
    numbers = {k: v for k, v in snapshot.numbers.items() if k not in ("piece", "controlling")}
    return upgraded(Snapshot(numbers, {name: snapshot.arrays[name] for name in ("full", "tail")}))


def test_pooled_sums_are_those_of_the_whole_sample():
    counts = np.random.default_rng(1).geometric(0.1, (3, 500)) + 10**6
    parts = [course_sums.of_counts(part) for part in np.split(counts, [7], axis=1)]
    assert course_sums.merge(*parts) == pytest.approx(course_sums.of_counts(counts), rel=1e-8)


@pytest.mark.parametrize("hits", [6, 12, 30])
def test_the_intervals_of_a_rare_count_cover(hits):
    runs, replicas = 4000, 500
    counts = np.random.default_rng(hits).poisson(hits / replicas, (runs, replicas))
    sums, quantile = course_sums.of_counts(counts), stats.t.ppf(0.975, replicas - 1)
    verdict = rare_rows.judge(sums, np.zeros(runs, dtype=bool), quantile)
    plain = quantile * stats.sem(counts, axis=1)
    miss, given = np.abs(counts.mean(axis=1) - hits / replicas), ~verdict.withheld

    def shortfall(covers):
        return (0.95 - covers.mean()) / np.sqrt(0.95 * 0.05 / len(covers))

    assert shortfall((miss <= plain * verdict.widening)[given]) < bound(3)
    assert given.mean() > 0.9 or hits < 30
    assert shortfall(miss <= plain) > bound(3) or hits > 6


def test_jackpots_get_a_note_and_ordinary_rows_keep_students_interval():
    times = np.array([0, 0.01, 6])
    result = pool([finish(JACKPOTS, times, 2048)], Goal(replicas=2048), JACKPOTS, times)
    error, half_width = result.counts["ssa_se"], result.counts["half_width"]
    assert np.array_equal(np.isnan(error), [[False, False], [False, True], [False, True]])
    assert np.array_equal(np.isnan(half_width), result.note != "")
    assert np.isfinite(result.counts["ssa"]).all()
    assert not error[0].any()
    assert half_width[2, 0] == error[2, 0] * stats.t.ppf(0.975, 2047)
    assert "none of the 2,048 replicas has any" in result.note[1, 1]
    assert "rests on about" in result.note[2, 1]
    assert "Try `replicas` of" in result.note[2, 1]


def test_only_the_model_makes_a_row_certain():
    certain = certain_rows(CONVERSION.network, np.array([0, 20, 40.0]))
    assert certain.tolist() == [[True] * 3, [False, False, True], [True] * 3]
    assert not certain_rows(JACKPOTS.network, np.array([1e-9, 100])).any()


@pytest.mark.parametrize(
    ("model", "times", "doubted"),
    [
        (model_of(**ONE_STEP | {"N": 3}), [0, 0.5, 2, 8], False),
        (CONVERSION, [0, 1, 7, 10, 20, 40], False),
        (JACKPOTS, [0, 6], True),
    ],
)
def test_a_run_of_the_first_engine_is_judged_from_its_sums(model, times, doubted):
    times, goal = np.array(times, dtype=float), Goal(replicas=3000)
    new = finish(model, times, goal.replicas)
    old = course.CourseRun(model, times, "1", 0, as_first_engine(new))
    assert not old.advance(goal)
    resumed = resume(model, times, "1", 0, as_first_engine(new))
    assert resumed.events == (0 if doubted else old.events)
    assert stands(old, as_first_engine(new)) != doubted
    assert not is_in_doubt(course.CourseRun(model, times, "1", 0, new))

    theirs, ours = (
        pool([as_first_engine(new)], goal, model, times),
        pool([new], goal, model, times),
    )
    assert np.array_equal(theirs.counts["ssa"], ours.counts["plain"])
    assert np.array_equal(theirs.counts["ssa_se"], ours.counts["plain_se"], equal_nan=True)
    assert np.isnan(theirs.scores["z_flux"]).all()
    grown, direct = (finish(model, times, 4500, start) for start in (as_first_engine(new), None))
    for name in ("full", "tail", "z_flux"):
        assert np.array_equal(grown.arrays[name], direct.arrays[name], equal_nan=True)
