from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from support import ONE_STEP, bound, model_of

from mesokin.estimate.course import flux_check
from mesokin.estimate.course import sampler as course
from mesokin.estimate.course.pooling import pool
from mesokin.estimate.goals import Goal
from mesokin.network import Model, Network
from mesokin.ssa import make_kernel

PULSE = Model(
    Network.from_reactions(
        [(10, [0], {0: -1, 1: 1}), (1, [1], {1: -1}), (0.02, [1, 1], {1: -2, 2: 1})], [60, 0, 0]
    )
)
# Brief and violent episodes, which times drawn at random mostly miss.
IGNITION = Model(
    Network.from_reactions(
        [
            (1e-3, [0], {0: -1, 1: 1}),
            (1, [0, 1], {0: -1, 1: 1}),
            (50, [1], {1: -1}),
            (9, [], {0: 1}),
        ],
        [100, 0],
    )
)
FLEETING = Model(
    Network.from_reactions(
        [(1, [], {0: 20}), (3000, [0], {0: -1, 1: 1}), (1, [1], {1: -1})], [0, 0]
    )
)


def pathway(n=1, topology="shared", **keys):
    return model_of(**ONE_STEP | {"N": n, "topology": topology, "eta": 0.5} | keys)


def with_k_cat_doubled(model, step):
    steps = model.pathway
    k_cat = steps.k_cat.copy()
    k_cat[step] *= 2
    return Model(replace(steps, k_cat=k_cat, michaelis=(k_cat + steps.k_off) / steps.k_on))


def scores(kernel, model, end, seed=1):
    return flux_check.measure(kernel, model, end, 10_000, f"{seed:x}", 0)


@pytest.mark.parametrize(
    ("model", "name", "end"),
    [
        (pathway(), "lanes", 20),
        (pathway(k1=2000, k_off=200), "lanes", 10),
        (pathway(40, "chain"), "chain", 60),
        (pathway(40), "tree", 200),
    ],
)
def test_a_doubled_k_cat_fails_at_its_own_step(model, name, end):
    step = model.pathway.n_steps // 8
    assert np.nanmax(np.abs(scores(make_kernel(model, name=name), model, end))) < bound(40)
    wrong = np.abs(scores(make_kernel(with_k_cat_doubled(model, step), name=name), model, end))
    assert np.nanmax(wrong) > bound(10**4)
    assert np.nanargmax(wrong) in (step, step + 1)


@pytest.mark.parametrize("reaction", range(3))
def test_a_run_fails_for_a_wrong_rate_between_its_two_output_times(reaction):
    goal, rates = Goal(replicas=10_000), PULSE.network.rates.copy()
    rates[reaction] *= 2
    run = course.CourseRun(PULSE, np.array([0, 40.0]), "1", 0)
    run.kernel = make_kernel(Model(replace(PULSE.network, rates=rates)))
    while run.advance(goal):
        pass
    assert np.nanmax(pool([run.snapshot()], goal, PULSE, run.times).scores["z_flux"]) > bound(10**4)


@pytest.mark.parametrize(
    ("model", "end"), [(pathway(), 20), (PULSE, 40), (IGNITION, 20), (FLEETING, 5)]
)
def test_a_right_kernel_scores_no_wider_than_a_gaussian(model, end):
    kernel = make_kernel(model)
    found = np.array([scores(kernel, model, end, seed) for seed in range(30)])
    found = found[np.isfinite(found)]
    assert np.abs(found).max() < bound(found.size)
    assert np.sum(found**2) < stats.chi2.isf(1e-4, found.size)


def test_the_worst_of_several_scores_is_gaussian():
    several = np.random.default_rng(1).standard_normal((6, 5000))
    several[4:, ::2] = np.nan
    assert stats.kstest(flux_check.worst(several), "norm").pvalue > 1e-4
    assert stats.kstest(np.nanmax(several, axis=0), "norm").pvalue < 1e-4
    assert flux_check.worst(np.array([-300, 1.0])) == pytest.approx(-300, abs=0.01)
    assert np.isnan(flux_check.worst(np.full(3, np.nan)))
