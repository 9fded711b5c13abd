"""Covariances and third cumulants of a Jacobian whose time scales are far apart."""

from fractions import Fraction
from itertools import permutations, product

import numpy as np
import pytest

from mesokin.numerics.lyapunov import solve_lyapunov, solve_third_order


def exactly(jacobian, source):
    """The tensor on each of whose indices the Jacobian acts, by elimination in fractions."""
    indices = [*product(range(len(jacobian)), repeat=source.ndim)]
    rows = []
    for index in indices:
        row = dict.fromkeys(indices, Fraction(0))
        for axis, other in product(range(source.ndim), range(len(jacobian))):
            row[*index[:axis], other, *index[axis + 1 :]] += Fraction(jacobian[index[axis], other])
        rows.append(np.array([*row.values(), -Fraction(source[index])]))
    for k in range(len(rows)):
        pivot = rows[k] / rows[k][k]
        rows = [pivot if i == k else row - row[k] * pivot for i, row in enumerate(rows)]
    return np.array([float(row[-1]) for row in rows]).reshape(source.shape)


def enzyme(volume):
    """The Jacobian and the noise of a substrate, its one-copy complex and a product."""
    changes = np.array([[1, 0, 0], [-1, 1, 0], [1, -1, 0], [0, -1, 1], [0, 0, -1]])
    fluxes = volume * np.array([1, 101, 100, 1, 1])
    slopes = [[0, 0, 0], [40.4, -126.25 * volume, 0], [0, 500 * volume, 0], [0, 5 * volume, 0]]
    return changes.T @ [*slopes, [0, 0, 0.7]], changes.T * fluxes @ changes


@pytest.mark.parametrize("volume", [1e3, 1e11, 1e20])
def test_a_scarce_fast_species_leaves_the_slow_modes_their_digits(volume):
    jacobian, noise = enzyme(volume)
    expected = exactly(jacobian, noise)
    deviations = np.sqrt(np.diagonal(expected))
    (found,) = solve_lyapunov(jacobian, noise[None])
    assert np.abs((found - expected) / np.outer(deviations, deviations)).max() < 1e-8

    scaled = jacobian * deviations / deviations[:, None]
    factors = np.random.default_rng(0).normal(size=(3, 3))
    source = sum(np.einsum("i,j,k", *each) for each in permutations(factors))
    left, right = np.eye(3)[None, [0, 0, 2]], np.eye(3)[None, [0, 2, 2]]
    (found,) = solve_third_order(scaled[None], factors[:, None, None], left, right)
    assert found == pytest.approx(exactly(scaled, source)[[0, 0, 2], [0, 2, 2]], abs=1e-7)


def test_fast_exchange_leaves_the_slow_mode_no_digits():
    assert solve_lyapunov(np.array([[-1e15, 1e15], [1e15, -1e15 - 1]]), np.eye(2)[None]) is None
