"""The errors of the expansions, for many points and states at once."""

import numpy as np
import pytest
from support import study_of

import mesokin
from mesokin.network.batch import Batch, by_structure
from mesokin.theory import kinetics
from mesokin.theory.held_species import Held
from mesokin.theory.methods import theories_of

EPIDEMIC = "S + I => 2 I; b*S*I | I => R; I/10 | S = 990 | I = 30 | u := b*(S + I) | v := b*S*I"
PATCHES = "X = 40 | Y = 50" + "".join(
    f" | {a} => 2 {a}; b*{a} | {a} => ; {a} | 2 {a} => {a}; {a}^2/90 | {a} => {b}; {a}/10"
    for a, b in ("XY", "YX")
)
REMOVER = "=> Y; 100 | E + Y => E; E*Y | => E; b | E => ; b*E/12 | E = 12 | Y = 8"
GENE = "=> M; 90/(1 + (P/b)^2) | M => ; M | M => M + P; 4*M | P => ; P/5 | u := M/(b + P)"


def models_of(reactions, values):
    studies = (study_of(reactions=f"{reactions} | b = {b}".replace(" | ", "\n")) for b in values)
    models = [mesokin.load_study(study).sweeps[0].points[0].model for study in studies]
    assert len(by_structure(models)) == 1
    return models


@pytest.mark.parametrize(
    ("reactions", "values", "stop"),
    [
        (EPIDEMIC, [2e-4, 3e-3, 6e-4], 20),
        (PATCHES, [1.3, 1.6, 2.5], 1e4),
        (REMOVER, [1e-5, 3], 1e5),
        (GENE, [5, 300, 900], 9),
    ],
)
def test_a_course_has_the_same_errors_in_any_batch(reactions, values, stop, monkeypatch):
    models, times = models_of(reactions, values), np.linspace(0, stop, 4)
    alone = [theories_of([model], times, 0)[0] for model in models]
    monkeypatch.setattr(kinetics, "_MOST_COUNTS", 150)
    for one, other in zip(alone, theories_of(models, times, 0), strict=True):
        np.testing.assert_equal(one.levels, other.levels)
        assert one.doubts == other.doubts
    assert any((one.levels["ios_error"] > 0).any() for one in alone)


@pytest.mark.parametrize(
    ("reactions", "values"),
    [
        (f"=> X; 1e-12 | {PATCHES}", [1.3, 1.6, 2.5]),
        (REMOVER, [1e-5, 3]),
        (GENE, [5, 300, 900]),
    ],
)
def test_so_has_a_steady_state(reactions, values):
    models = models_of(reactions, values)
    together = theories_of(models, None)
    for model, other in zip(models, together, strict=True):
        (one,) = theories_of([model], None)
        np.testing.assert_equal(one.levels, other.levels)
        assert one.doubts == other.doubts
    assert any({"ios_error", "emre_error"} & one.levels.keys() for one in together)


def test_a_course_whose_fluxes_have_no_slopes_has_an_error():
    (model,) = models_of("=> X; b | u := X^2", [30])
    (theory,) = theories_of([model], np.array([0.0, 1.0]))
    assert (theory.levels["ios_error"] < 1e-6).all()
    assert theory.levels["ios"][1] == pytest.approx([30, 930])


def test_each_state_has_the_kinetics_of_its_own_point():
    reactions = "=> X; 5/(1 + (Y/b)^2) | 2 X + Y => Z; b*X^2*Y | Z => Y; Z | Y = 9 | u := b*X*Z"
    models, points = models_of(reactions, [3, 7]), np.array([1, 0, 1])
    counts = np.random.default_rng(0).uniform(1, 9, (3, 3))
    together = kinetics.Kinetics(Batch(models)).of(points)
    for state, point in enumerate(points):
        network, here = models[point].network, counts[:, state]
        pairs = [
            (together.fluxes, network.fluxes(here)),
            (together.jacobians, models[point].reduction().restrict(network.jacobian(here))),
            (together.observe, network.observe(here)),
            (together.observed_slopes, network.observe_changes(here, np.eye(3))),
        ]
        for function, expected in pairs:
            assert function(counts)[..., state] == pytest.approx(expected, rel=1e-12)


def test_a_substrate_settles_around_a_held_enzyme_until_it_piles_up():
    (model,) = models_of(REMOVER, [1])
    enzyme = model.network.initial.argmax()
    counts = np.where(model.network.initial == 12, 12, 100 / 12)[:, None]
    problems = np.zeros(2, int), np.full(2, enzyme)
    held = Held.at(kinetics.Kinetics(Batch([model])), counts, np.full(1, np.inf), *problems)
    levels = np.array([[12, 9, 6, 3, 0], [12, 15, 18, 24, 30]], float).T
    with np.errstate(all="ignore"):
        path, is_balanced = held.along(levels)
    assert path[enzyme] == pytest.approx(levels, abs=1e-9)
    assert (is_balanced == (levels > 0)).all()
    assert (path[1 - enzyme] * levels)[is_balanced] == pytest.approx(100, rel=1e-4)
    assert path[1 - enzyme, -1, 0] > 1e9
