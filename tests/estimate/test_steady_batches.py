"""A steady state in a batch gets the numbers that it gets alone."""

import numpy as np
import pytest
from support import ONE_STEP, bound

import mesokin
from mesokin.analyses.choice import main_of
from mesokin.analyses.task import Task
from mesokin.estimate.run import Snapshot
from mesokin.estimate.steady import quadratic, short_runs
from mesokin.pipeline import sampling

pytestmark = pytest.mark.filterwarnings("ignore:.*as written")

GENE = "=> M; k/(1 + (P/K)^2); M => ; M; M => M + P; 3*M; P => ; 0.2*P; share := P/(K + M)"
SCHLOGL = "=> X; k; X => ; 1.2*X; 2 X => 3 X; 0.07*X*(X - 1); 3 X => 2 X; c*X*(X - 1)*(X - 2)"
CASES = {
    "laws": ({"reactions": GENE}, {"k": [0.01, 2, 9], "K": [5, 40]}),
    "modes": ({"reactions": SCHLOGL}, {"k": [0.3, 3], "c": [1e-4, 1e-3, 1e-2]}),
    "pathway": (ONE_STEP, {"volume": [10, 30], "eta": [0.2, 0.6]}),
}


def tasks_of(network, grid):
    sweep = {"network": network, "grid": grid, "precision": {"max_events": 3e6, "relative": 0.2}}
    (sweep,) = mesokin.load_study({"sweeps": {"s": sweep}}).sweeps
    return [
        Task(p.run, p.content, p.content, p.model, None, sweep.goal, 0, 1, 0, {})
        for p in sweep.points
    ]


@pytest.mark.parametrize("name", CASES)
def test_a_batch_gives_each_point_its_own_cost_run_and_result(name, monkeypatch):
    monkeypatch.setattr(short_runs, "_LEAST_SECONDS", np.inf)
    tasks = tasks_of(*CASES[name])
    main, goal, models = main_of(None), tasks[0].goal, [task.model for task in tasks]
    assert main.costs(models, goal) == [main.cost(model, goal) for model in models]
    begun = dict(sampling.finish_short(tasks))
    # A point that could leave its mode goes alone.
    assert len(begun) == (2 if name == "modes" else len(tasks))
    assert sum(isinstance(run, Snapshot) for run in begun.values()) > 1
    snapshots = [sampling.finish(task, begun.get(place)) for place, task in enumerate(tasks)]
    results = main.pool_each(models, [[snapshot] for snapshot in snapshots], goal)
    for task, snapshot, result in zip(tasks, snapshots, results, strict=True):
        alone = sampling.finish(task)
        np.testing.assert_equal(vars(snapshot), vars(alone))
        np.testing.assert_equal(vars(result), vars(main.pool(task.model, [alone], goal)))


@pytest.mark.parametrize(("limit", "value"), [("_MOST_EVENTS", 5e5), ("_LEAST_SECONDS", -1)])
def test_a_run_that_leaves_its_batch_goes_on_with_the_same_numbers(limit, value, monkeypatch):
    monkeypatch.setattr(short_runs, limit, value)
    tasks = tasks_of(*CASES["pathway"])[:2]
    begun = dict(sampling.finish_short(tasks))
    for place, task in enumerate(tasks):
        assert not begun[place].reached(task.goal)
        assert (begun[place].events > 0) == (limit == "_MOST_EVENTS")
        alone = sampling.finish(task)
        np.testing.assert_equal(vars(sampling.finish(task, begun[place])), vars(alone))


def test_the_linear_part_of_a_laws_noise_is_cancelled_and_moves_no_mean(monkeypatch):
    (task,) = tasks_of({"reactions": GENE}, {"k": [2], "K": [40]})

    def messenger():
        result = sampling.pool(task.model, None, [sampling.finish(task)], task.goal)
        mean, error = (result.counts[name][0, 0] for name in ("ssa", "ssa_se"))
        return mean, error, error**2 * result.events

    mean, error, variance = messenger()
    monkeypatch.setattr(quadratic, "_linear_part", lambda *_: 0)
    other_mean, other_error, other_variance = messenger()
    assert other_variance > 1.5 * variance
    assert abs(mean - other_mean) < bound(1, 61) * (error + other_error)
