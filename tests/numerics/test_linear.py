import numpy as np
import pytest
from scipy import sparse

from mesokin.numerics import linear
from mesokin.numerics.linear import SparseSystem, approximate_inverse, solve_each, solve_with_signs


def chain(n):
    """Diffusion along a line, with a small loss: iteration needs about n steps."""
    return sparse.diags_array([-1, 2 + 1e-6, -1], offsets=[-1, 0, 1], shape=(n, n), format="csr")


def test_a_singular_matrix_spoils_no_other():
    matrices, sides = np.array([2 * np.eye(2), np.ones((2, 2))]), np.ones((2, 2))
    np.testing.assert_equal(solve_each(matrices, sides), [[0.5, 0.5], [np.nan, np.nan]])
    assert np.isnan(solve_each(matrices[1], sides[1])).all()


@pytest.mark.parametrize("n", [1, 2, 7, 8])
def test_systems_side_by_side_are_solved_as_each_is_alone(n):
    generator = np.random.default_rng(n)
    systems = generator.normal(size=(n, n + 1, 40))
    systems[0, 0, 1:20] *= n == 1  # These need an exchange of rows.
    systems[:, n - 1, 0] = 0
    found = linear.solve_side_by_side(systems.copy())
    assert np.isnan(found[:, 0]).all()
    expected = solve_each(systems[:, :n].transpose(2, 0, 1), systems[:, n].T).T
    np.testing.assert_allclose(found, expected, rtol=1e-9)
    alone = [linear.solve_side_by_side(systems[..., [each]]) for each in range(40)]
    np.testing.assert_equal(found, np.hstack(alone))


@pytest.mark.parametrize(("n", "needs_factors"), [(10, False), (1500, True)])
def test_factors_are_made_only_where_iteration_fails(n, needs_factors):
    work, solution = [], np.linspace(1, 2, n)
    found = SparseSystem(chain(n), work.append).solve(chain(n) @ solution)
    assert found == pytest.approx(solution, rel=1e-6)
    assert (max(work) > 10 * work[0]) == needs_factors


def test_incomplete_factors_stand_in_for_exact_ones(monkeypatch):
    monkeypatch.setattr(linear, "_MOST_FACTORED_EXACTLY", 5)
    solution = np.linspace(1, 2, 10)
    assert approximate_inverse(chain(10).tocsc())(chain(10) @ solution) == pytest.approx(solution)


@pytest.mark.parametrize("n", [3, 20, 101])
def test_every_size_has_its_solutions_and_signs_and_a_singular_system_spoils_no_other(n):
    systems = np.random.default_rng(0).normal(size=(n, n + 1, 8))
    systems[0, :, -1] = 0
    matrices, sides = systems[:, :n].transpose(2, 0, 1).copy(), systems[:, n].T.copy()
    found, signs = solve_with_signs(systems)
    assert np.einsum("sij,js->si", matrices, found)[:-1] == pytest.approx(sides[:-1])
    assert np.isnan(found[:, -1]).any()
    assert signs[:-1].tolist() == np.sign(np.linalg.det(matrices[:-1])).tolist()
