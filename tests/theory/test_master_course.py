"""The master equation's time courses follow their probability, and count all that they lose."""

import numpy as np
import pytest
from hard_networks import Case
from law_networks import network_of
from scipy import sparse
from scipy.sparse.linalg import expm_multiply
from scipy.stats import poisson

from mesokin.network import Model
from mesokin.network.conservation import reduce
from mesokin.theory.contract import Question
from mesokin.theory.master_equation import beyond, course, grid, jumps, state_space
from mesokin.theory.master_equation.projection import Allowance, Course, Limits
from mesokin.theory.master_equation.solution import TooLargeError
from mesokin.theory.master_equation.state_space import Box, build
from mesokin.theory.methods import theories_of, theory_effort, theory_of

TIMES = np.array([0, 0.5, 1, 3])


def space_of(network, high, budget=100_000):
    box = Box(np.zeros(len(high), dtype=int), np.array(high))
    return build(network, reduce(network), box, network.initial.astype(int), budget)


def followed(space, loss, times=TIMES, states=100_000):
    run = Course(space, Allowance(np.zeros(1), np.array([loss])), Limits(states, 1e9, 0))
    return run, run.follow(times)[0]


def gene(most=4.0):
    reactions = [({"M": 1}, f"{most} / (1 + (P / 10) ** 2)"), ({"M": -1}, 1.0)]
    return network_of({"M": 0, "P": 0}, [*reactions, ({"P": 1}, "3 * M"), ({"P": -1}, 0.5)])


def exact_gene(time):
    """By M and P, on a box that loses under 1e-15."""
    m, p = (counts.ravel() for counts in np.indices((32, 160)))
    rates = {160: 4 / (1 + (p / 10) ** 2), -160: 1.0 * m, 1: 3.0 * m, -1: 0.5 * p}
    matrix = sparse.dia_array(([*rates.values()], [-shift for shift in rates]), (m.size, m.size))
    matrix = matrix - sparse.diags_array(sum(rates.values()))
    return expm_multiply(time * matrix.tocsr(), np.eye(1, m.size)[0]).reshape(32, 160)


@pytest.mark.parametrize("loss", [1e-6, 1e-10])
def test_the_loss_is_the_whole_error_of_a_box_that_must_grow(loss):
    first = space_of(gene(), [3, 5])
    (run, moments), exact = followed(first, loss), exact_gene(TIMES[-1])
    found = np.zeros((200, 400))
    found[tuple(run.space.states.T)] = run.probabilities
    gaps, lost = exact - found[:32, :160], moments.lost[-1, 0]
    assert np.all(run.space.box.high > first.box.high)
    assert gaps.min() > -1e-15
    assert gaps.sum() == pytest.approx(lost, rel=1e-3, abs=1e-13)
    assert 1e-3 * loss < lost < loss
    means = [np.average(counts, weights=exact) for counts in np.indices(exact.shape)]
    assert moments.mean[-1] == pytest.approx(means, abs=100 * lost)


def test_what_leaves_a_box_that_cannot_grow_stays_lost():
    space, times = space_of(Case("A -> B @ 1; B -> 0 @ 1", "A = 2").network, [2, 1]), 10 * TIMES
    run, moments = followed(space, 1e-12, times, len(space.states))
    assert run.is_full
    # The second A must convert before the first B decays, which has an even chance.
    assert moments.lost[:, 0] == pytest.approx((1 - np.exp(-2 * times) * (1 + 2 * times)) / 2)


def test_numpy_gives_the_bits_of_the_compiled_jumps(monkeypatch):
    monkeypatch.setattr(jumps._LOOP, "_is_stored", False)
    results = []
    for work_left in (1e12, 0):
        monkeypatch.setattr(jumps._LOOP, "work_left", work_left)
        run, moments = followed(space_of(gene(), [8, 40]), 1e-8, TIMES[:3])
        results.append([run.probabilities, *moments])
        assert (jumps._LOOP.work_left > 0) == bool(work_left)
    assert all(map(np.array_equal, *results))


@pytest.mark.parametrize("times", [TIMES, None])
def test_a_point_does_not_depend_on_its_batch(monkeypatch, times):
    models = [Model(gene(most)) for most in (0.5, 1.0, 2.0)]
    alone = theory_of(models[1], times, 100_000)
    monkeypatch.setattr(beyond, "_MOST_WAITING", 2000)
    among = theories_of(models, times, 100_000)[1]
    for level in ("cme", "sd_cme"):
        assert np.array_equal(alone.levels[level], among.levels[level])
    assert np.array_equal(alone.cme_error, among.cme_error)


def test_an_outlook_does_not_depend_on_its_batch():
    edges = [beyond.edge_of(space_of(gene(most), [9, 30]), 0.5) for most in (2.0, 40.0)]
    alone, among = beyond.outlooks(edges[:1])[0], beyond.outlooks(edges)[0]
    assert all(map(np.array_equal, alone, among))


def test_a_try_that_loses_too_much_is_repeated(monkeypatch):
    monkeypatch.setattr(course, "_AIMS", (1e7, 0.5))
    theory = theory_of(Case("0 <-> X @ 50, 1").model, TIMES, 100_000)
    means = -50 * np.expm1(-TIMES)
    assert theory.levels["cme"][:, 0] == pytest.approx(means, rel=1e-9)
    assert theory.cme_error[-1] < 2e-11
    least, chances = theory.distributions[0]
    assert chances == pytest.approx(
        poisson.pmf(least + np.arange(len(chances)), means[-1]), abs=2e-11
    )


def test_the_rate_falls_once_the_fast_states_are_empty():
    times = np.array([0, 1e-9, 1, 10])
    model = Case("A -> B @ 1e9; B -> 0 @ 1", "A = 20").model
    shares = np.exp(-np.outer(times, [1e9, 1])) @ [[1, -1], [0, 1]]
    levels = theory_of(model, times, 100_000).levels
    assert levels["cme"] == pytest.approx(20 * shares, rel=1e-7, abs=1e-15)
    assert levels["sd_cme"] == pytest.approx(np.sqrt(20 * shares * (1 - shares)), 1e-7, 1e-9)


def test_a_tiny_spread_of_a_large_count_keeps_its_digits():
    theory = theory_of(Case("X -> 0 @ 1e-17", "X = 1000000000").model, TIMES, 100_000)
    assert theory.levels["sd_cme"][:, 0] == pytest.approx(np.sqrt(1e-8 * TIMES), rel=1e-7)


def test_early_times_are_solved_where_the_whole_box_is_too_large():
    times = np.array([0, 0.1, 0.5, 1e4])
    theory = theory_of(Case("0 -> A @ 4; 0 -> B @ 6").model, times, 100_000)
    assert theory.levels["cme"][:3] == pytest.approx(np.outer(times[:3], [4, 6]))
    assert np.isnan(theory.levels["cme"][3]).all()
    assert "at late times" in theory.notes[-1]


def test_a_box_is_refused_unlisted_only_if_the_start_reaches_too_much(monkeypatch):
    sizes, fill = [], state_space.fill
    monkeypatch.setattr(
        state_space, "fill", lambda *a: sizes.append(a[2].lengths.max()) or fill(*a)
    )
    network = Case("A -> B @ 1; B -> 0 @ 1", "A = 150").network
    with pytest.raises(TooLargeError):
        space_of(network, [150, 150], 8000)
    assert max(sizes) < 40
    assert len(space_of(network, [150, 150], 11_476).states) == 151 * 152 // 2


def test_tiles_that_share_a_key_stay_apart():
    tiles = np.zeros((4, 16))
    tiles[:, 0], tiles[2, 1] = 1, 1e-30
    table, starts = grid._distinct(tiles)
    assert np.array_equal(table[starts[:, None] + np.arange(16)], tiles)
    assert len(table) == 32


def test_the_effort_grows_with_the_jumps_and_is_small_for_what_cannot_fit():
    def seconds(model, times):
        with_it, without = (theory_effort(Question(model, times, n)) for n in (100_000, 0))
        return with_it.seconds - without.seconds

    small, vast = Model(gene()), Case("A <-> B @ 1, 1; B <-> C @ 1, 1", "A = 1000000").model
    assert seconds(small, 100 * TIMES) > 5 * seconds(small, TIMES) > 25 * seconds(vast, TIMES) > 0
    assert seconds(small, None) > 5 * seconds(vast, None) > 0
