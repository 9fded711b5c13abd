"""Linear systems: dense ones, alone or in a batch, and large sparse ones."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from mesokin.numerics.formulas import Floats

if TYPE_CHECKING:
    from scipy import sparse

A_CALL, _A_FACTOR = 50_000, 300
"""The work of a call from Python, and of an entry in a factor, in products of two numbers."""
_MOST_ITERATIONS = 200  # A system that needs more is cheaper to factor.
_MOST_FACTORED_EXACTLY, _MOST_FILL = 4000, 1e7
"""Unknowns, and entries. Exact factors are nearly dense, so both bound the memory."""
_MOST_SIDE_BY_SIDE = 7
"""Unknowns. Up to here, a call of LAPACK for each system costs more than its arithmetic."""
_MOST_FACTORED_TWICE = 100
"""Unknowns. numpy takes a stack at once, but factors it again for the determinants."""


def solve_each(matrices: Floats, sides: Floats) -> Floats:
    """With one vector for each matrix. A singular one gives NaN, and spoils no other."""
    try:
        return np.asarray(np.linalg.solve(matrices, sides[..., None])[..., 0], float)
    except np.linalg.LinAlgError:
        is_sound = np.linalg.slogdet(matrices)[0] != 0
        found = np.full(sides.shape, np.nan)
        found[is_sound] = np.linalg.solve(matrices[is_sound], sides[is_sound][..., None])[..., 0]
        return found


def _raise_pivots(rows: Floats) -> None:
    """In each system, the row with the largest first entry changes places with the first row.

    The latter also changes its sign, which keeps that of the determinant.
    """
    sizes = np.abs(rows[:, 0])
    largest = sizes.max(axis=0)
    is_lacking = sizes[0] < largest
    for row in range(1, len(rows)) if is_lacking.any() else ():
        if (is_pivot := is_lacking & (sizes[row] == largest)).any():
            pivots = np.where(is_pivot, rows[row], rows[0])
            np.negative(rows[0], out=rows[row], where=is_pivot)
            rows[0] = pivots
            is_lacking ^= is_pivot


def solve_side_by_side(systems: Floats) -> Floats:
    """As `solve_each`, for systems along the last axis, with the right side as their last column.

    They are overwritten. No system's bits depend on the others.
    """
    n = len(systems)
    if not 0 < n <= _MOST_SIDE_BY_SIDE:
        return solve_each(systems[:, :n].transpose(2, 0, 1), systems[:, n].T).T
    with np.errstate(all="ignore"):
        for k in range(n - 1):
            _raise_pivots(systems[k:, k:])
            systems[k, k + 1 :] /= systems[k, k]
            systems[k + 1 :, k + 1 :] -= systems[k + 1 :, k, None] * systems[k, k + 1 :]
        found, last = systems[:, n], systems[-1, -2]
        found[-1] /= np.where(last == 0, np.nan, last)
        for k in range(n - 1, 0, -1):
            found[:k] -= systems[:k, k] * found[k]
    return found


def _solve_with_sign(system: Floats) -> Floats:
    """The solution and then the sign, from one factorisation."""
    from scipy.linalg import lapack

    factors, pivots, found, is_singular = lapack.dgesv(system[:, :-1], system[:, -1])
    swaps = np.count_nonzero(pivots != np.arange(len(pivots)))
    sign = np.sign(np.diagonal(factors)).prod() * (-1) ** swaps
    return np.append(found * np.nan if is_singular else found, sign)


def solve_with_signs(systems: Floats) -> tuple[Floats, Floats]:
    """As `solve_side_by_side`, and then the signs of the determinants."""
    n = len(systems)
    if n > _MOST_FACTORED_TWICE and systems.size:
        both = np.column_stack([*map(_solve_with_sign, systems.transpose(2, 0, 1))])
        return both[:-1], both[-1]
    found = solve_side_by_side(systems)
    if n > _MOST_SIDE_BY_SIDE:
        return found, np.linalg.slogdet(systems[:, :n].transpose(2, 0, 1))[0]
    return found, np.sign(systems[range(n), range(n)]).prod(axis=0)


def approximate_inverse(matrix: "sparse.csc_array") -> Callable[[Floats], Floats]:
    """It is exact wherever the factors fit, and a linear map in any case."""
    from scipy.sparse.linalg import spilu, splu

    if matrix.shape[0] <= _MOST_FACTORED_EXACTLY:
        return splu(matrix, "MMD_AT_PLUS_A").solve
    return spilu(matrix, 1e-10, np.clip(_MOST_FILL / matrix.nnz, 1, 30)).solve


class SparseSystem:
    """Solved by iteration, helped by factors only once that fails. `spend` is told the work."""

    def __init__(
        self, matrix: "sparse.csr_array", spend: Callable[[float], None] = lambda _: None
    ) -> None:
        self._matrix, self._spend = matrix, spend
        diagonal = matrix.diagonal()
        scales = 1 / np.where(diagonal == 0, 1, diagonal)
        self._inverse: Callable[[Floats], Floats] = lambda values: scales * values
        self._has_factors = False

    def solve(self, values: Floats, residual: float = 0) -> Floats:
        """Until what is left over is under `residual`, or under 1e-8 of the values."""
        from scipy.sparse.linalg import LinearOperator, bicgstab

        size = np.abs(values).max()
        if not 0 < size < np.inf:
            return values
        cost = A_CALL + 2 * self._matrix.nnz * (1 + 10 * self._has_factors) + 20 * len(values)
        solution, has_failed = bicgstab(
            self._matrix,
            values / size,
            rtol=1e-8,
            atol=residual / size,
            maxiter=_MOST_ITERATIONS,
            M=LinearOperator(self._matrix.shape, self._inverse, dtype=np.float64),
            callback=lambda _: self._spend(cost),
        )
        if not has_failed or self._has_factors:
            return solution * size
        self._spend(_A_FACTOR * min(20 * self._matrix.nnz, _MOST_FILL))
        self._inverse, self._has_factors = approximate_inverse(self._matrix.tocsc()), True
        return self.solve(values, residual)
