"""Small linear programs, against scipy's solver."""

import numpy as np
import pytest
from scipy.optimize import linprog

from mesokin.numerics.simplex import cheapest


@pytest.mark.parametrize(("n_rows", "n_unknowns"), [(1, 2), (3, 8), (7, 5)])
def test_the_cost_is_the_least_and_the_bounds_hold(n_rows, n_unknowns):
    generator = np.random.default_rng(n_rows)
    matrix = generator.integers(-2, 2, (n_rows, n_unknowns)).astype(float)
    costs = np.vstack([-np.ones(n_unknowns), generator.normal(size=(11, n_unknowns))])
    floors, highest = generator.integers(0, 9, (12, n_rows)), 10.0 ** (np.arange(12) % 4)
    found = cheapest(costs, matrix, floors, highest)
    for x, cost, floor, top in zip(found, costs, floors, highest, strict=True):
        assert cost @ x == pytest.approx(linprog(cost, -matrix, floor, bounds=(0, top)).fun)
        assert np.concatenate([floor + matrix @ x, x, top - x]).min() > -1e-9
        assert (cheapest(cost[None], matrix, floor[None], top[None]) == x).all()


def test_without_constraints_it_is_a_corner_of_the_box():
    found = cheapest(np.array([[1.0, -1]]), np.zeros((0, 2)), np.zeros((1, 0)), np.array([5.0]))
    assert found.tolist() == [[0, 5]]
