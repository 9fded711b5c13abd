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


def solve_each(matrices: Floats, sides: Floats) -> Floats:
    """With one vector for each matrix. A singular one gives NaN, and spoils no other."""
    try:
        return np.asarray(np.linalg.solve(matrices, sides[..., None])[..., 0], float)
    except np.linalg.LinAlgError:
        is_sound = np.linalg.slogdet(matrices)[0] != 0
        found = np.full(sides.shape, np.nan)
        found[is_sound] = np.linalg.solve(matrices[is_sound], sides[is_sound][..., None])[..., 0]
        return found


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
