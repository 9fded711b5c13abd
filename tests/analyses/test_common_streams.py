"""The same random numbers at several values of a parameter."""

import numpy as np
from in_process import carry_out, planned
from scipy import stats
from support import assert_same, study_of, table_of

import mesokin
from mesokin.analyses.choice import extra_of
from mesokin.analyses.task import Task
from mesokin.pipeline import sampling
from mesokin.pipeline.planning.tasks import simulations

REPLICAS = 200
KEYS = {"reactions": "=> X; k\nX => ; X\nk = 20", "grid": {"k": [20, 20.02]}, "times": [1]}


def last_counts(study):
    """By point and replica, of trajectories that went through a job's order."""
    (sweep,), counts = study.sweeps, []
    for simulation in simulations(study).values():
        (task,) = (Task.from_json(task.to_json()) for task in simulation.tasks())
        run = sampling.ExtraRun(task, "trajectories", sampling.finish(task))
        while run.advance(task.goal):
            pass
        shards = [run.snapshot()]
        rows = extra_of("trajectories", sweep.times).rows(sweep, simulation.point, shards.copy)
        counts.append(rows.columns["count"])
    return np.array(counts)


def test_noise_cancels_in_the_difference_of_nearby_points():
    study = study_of(**KEYS, replicas=2, trajectories=REPLICAS)
    own, common = last_counts(study), last_counts(study.with_common_streams())
    assert np.array_equal(own[0], common[0])
    # Each count is Poisson, so a difference of independent ones has twice the mean as its variance.
    variance = -2 * 20 * np.expm1(-1)
    least, most = variance * stats.chi2.ppf([1e-4, 1 - 1e-4], REPLICAS - 1) / (REPLICAS - 1)
    assert least < np.diff(own, axis=0).var(ddof=1) < most
    assert np.diff(common, axis=0).var(ddof=1) < least / 5


def test_a_folder_keeps_runs_on_common_streams_apart_from_the_usual_ones(tmp_path):
    sweep = {"network": {"reactions": KEYS["reactions"]}, "grid": KEYS["grid"], "times": [1]}
    keys = {"master_equation": {"max_states": 0}, "sweeps": {"s": sweep | {"replicas": 50}}}
    study = mesokin.load_study(keys)
    common = study.with_common_streams()
    carry_out(common, tmp_path)
    assert_same(table_of(tmp_path), mesokin.simulate(common))
    assert planned(common.with_common_streams(), tmp_path).pending == []
    (pending,) = planned(study, tmp_path).pending
    assert pending.task.streams == study.sweeps[0].points[1].content
