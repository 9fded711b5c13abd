"""A point in a batch gets the numbers that it gets alone."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from support import bound

import mesokin
from mesokin.analyses.choice import main_of
from mesokin.analyses.task import Task
from mesokin.estimate.course import flux_check
from mesokin.network import Model
from mesokin.network.batch import Batch
from mesokin.network.laws import LawError
from mesokin.pipeline import sampling
from mesokin.ssa import choose
from mesokin.ssa.batches import batch_kernel
from mesokin.ssa.codegen.batch_program import translate
from mesokin.ssa.codegen.program import Translation
from mesokin.store.runs import load_snapshot, save_snapshot

pytestmark = pytest.mark.filterwarnings("ignore:.*as written")

GENE = "=> M; k/(1 + (P/K)^2); M => ; M; M => M + P; 3*M; P => ; 0.2*P; share := P/(K + M)"
GENE_GRID = {"k": [0.01, 2, 9], "K": [5, 40]}
EPIDEMIC = "S + I => 2 I; b*S*I; I => R; g*I; S = n; I = 3"
EPIDEMIC_GRID = {"b": [0, 0.01], "g": [0.5, 40], "n": [90, 2**24]}
DOSE = "=> X; k; X => ; d*X; d = 1; at time > 1.5: d = 2; loss := d*X"
CROWDED = "=> X; 9*(1 - X/K)^0.5; X => ; X"


def study_of(reactions, grid, **keys):
    sweep = {"network": {"reactions": reactions}, "grid": grid, "times": [0, 1, 2, 4]}
    sweeps = {"s": sweep | {"replicas": 40} | keys}
    return mesokin.load_study({"master_equation": {"max_states": 0}, "sweeps": sweeps})


def tasks_of(reactions, grid, **keys):
    (sweep,) = study_of(reactions, grid, **keys).sweeps
    return [
        Task(p.run, p.content, p.content, p.model, sweep.times, sweep.goal, 0, 1, 0, {})
        for p in sweep.points
    ]


def through_checkpoints(task, path):
    run = sampling.start(task)
    while run.advance(task.goal):
        save_snapshot(path, run.snapshot(), {})
        run = sampling.start(task, load_snapshot(path).snapshot)
    return run.snapshot()


@pytest.mark.parametrize(
    ("reactions", "grid", "n_short"),
    [(GENE, GENE_GRID, 6), (EPIDEMIC, EPIDEMIC_GRID, 6), (DOSE, {"k": [3, 8]}, 2)],
    ids=["laws", "mass action", "event"],
)
def test_a_batch_gives_each_point_its_own_cost_run_and_result(reactions, grid, n_short, tmp_path):
    tasks = tasks_of(reactions, grid, precision={"max_events": 1e6})
    main, goal, models = main_of(tasks[0].times), tasks[0].goal, [task.model for task in tasks]
    for model, in_batch in zip(models, main.costs(models, goal), strict=True):
        assert in_batch._replace(saved_seconds=0) == main.cost(model, goal)
    together = dict(sampling.finish_short(tasks))
    assert len(together) == n_short
    results = sampling.pool_each([(tasks[place], [run]) for place, run in together.items()])
    for (place, snapshot), result in zip(together.items(), results, strict=True):
        task = tasks[place]
        alone = sampling.finish(task) if place else through_checkpoints(task, tmp_path / "run")
        np.testing.assert_equal(vars(snapshot), vars(alone))
        np.testing.assert_equal(
            vars(result), vars(sampling.pool(task.model, task.times, [alone], goal))
        )


@pytest.mark.parametrize("keys", [{"replicas": 256}, {"precision": {"max_events": 100}}])
def test_runs_with_controls_or_without_budget_go_alone(keys):
    assert not list(sampling.finish_short(tasks_of(GENE, {"k": [5, 9], "K": [5]}, **keys)))


def test_a_point_that_fails_leaves_the_others_in_their_batch():
    grid = {"K": [4, 2.5, 6]}
    tasks = tasks_of(CROWDED, grid)
    assert dict(sampling.finish_short(tasks)).keys() == {0, 2}
    with pytest.raises(LawError, match="'X' = 3"):
        sampling.finish(tasks[1])
    with pytest.warns(UserWarning, match="failed at 1 of 3 points.*LawError"):
        table = mesokin.simulate(study_of(CROWDED, grid))
    assert table.dropna(subset="conc_ssa")["K"].unique().tolist() == [4, 6]


def test_an_error_goes_to_the_item_at_fault():
    found = sampling.each_or_error(lambda items: [1 / item for item in items], [1, 2, 0, 4, 5])
    assert isinstance(found.pop(2), ZeroDivisionError)
    assert found == [1, 0.5, 0.25, 0.2]


@pytest.mark.parametrize(
    ("law", "values", "n_translations"),
    [
        ("3/(1 + (X/K)^2)", [1, 2, 3, 7], 1),
        ("3*(1 - X/K)", [1, 2, 3, 7], 1),
        ("piecewise(K, X < 3, 1)", [1, 2, 3, 7], 1),
        ("3/(1 + (X/K)^2)", [1e-14, 2, 3, 7], 4),
        ("3/(1 + (X/K)^7.3)", [1e-50, 2, 3, 7], 4),
        ("3/(1 + (X/5)^K)", [1.5, 2, 2.3, 7], 4),
    ],
)
def test_points_share_a_translation_only_if_it_is_each_ones_own(law, values, n_translations):
    batch = Batch([task.model for task in tasks_of(f"=> X; {law}; X => ; X", {"K": values})])
    groups = list(translate(batch, np.ones(len(batch))))
    assert len(groups) == n_translations
    for points, translation, constants, fits_single in groups:
        for point, own_constants, fits in zip(points, constants, fits_single, strict=True):
            own = Translation(batch.models[point].network)
            assert (own.program, own.never_zero) == (translation.program, translation.never_zero)
            assert (own.constants.tolist(), own.fits_single(1)) == (own_constants.tolist(), fits)


@pytest.mark.parametrize("factor", [1, 1.5])
def test_the_flux_check_of_a_small_run_is_calibrated_and_finds_a_wrong_rate(factor):
    (task,) = tasks_of(GENE, {"k": [5], "K": [20]})
    network, points = task.model.network, np.arange(100)
    wrong = Model(replace(network, rates=network.rates * [1, 1, factor, 1]))
    kernel = batch_kernel(Batch([wrong] * len(points)), choose(wrong).kernel)
    run, streams = flux_check.Run(10, 100, np.full(len(points), 2e4)), [("1", p) for p in points]
    batch = Batch([task.model] * len(points))
    scores = flux_check.measure_each(kernel, batch, points, run, streams)[:, 1]
    assert np.all((np.abs(scores) > bound(len(points))) == (factor != 1))
    assert (np.sum(scores**2) < stats.chi2.isf(1e-4, len(points))) == (factor == 1)
