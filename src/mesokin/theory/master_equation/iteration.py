"""BiCGSTAB for a drained generator, compiled.

The preconditioner is an incomplete factorisation that changes only the diagonal. With Eisenstat's
trick, an iteration then reads the matrix no more often than one without a preconditioner.
"""

from functools import cache
from typing import Any

import numpy as np
from scipy import sparse

from mesokin.compiling import Compiled, compile_function, inlined
from mesokin.network import Floats, Ints

Triangle = tuple[Any, Any, Floats]
"""By rows: where each starts, the columns and the values."""


@inlined
def _less_row(value: float, triangle: Triangle, row: Any, values: Floats) -> float:
    starts, columns, entries = triangle
    for place in range(starts[row], starts[row + np.uint64(1)]):
        value -= entries[place] * values[columns[place]]
    return value


def _factorise(
    matrix: Triangle, order: Ints, places: Ints, lower: Triangle, upper: Triangle, pivots: Floats
) -> None:
    """Renumber the states, and part what lies below the diagonal from what lies above it.

    Each row of the triangles is then divided by its pivot. The pivots start as the diagonal.
    """
    starts, columns, entries = matrix
    below = above = 0
    for row in range(len(order)):
        for place in range(starts[order[row]], starts[order[row] + 1]):
            column = places[columns[place]]
            if column < row:
                lower[1][below], lower[2][below] = column, entries[place]
                below += 1
            elif column > row:
                upper[1][above], upper[2][above] = column, entries[place]
                above += 1
        lower[0][row + 1], upper[0][row + 1] = below, above
        for place in range(lower[0][row], lower[0][row + 1]):
            column = lower[1][place]
            for back in range(upper[0][column], upper[0][column + 1]):
                if upper[1][back] == row:
                    pivots[row] -= lower[2][place] * upper[2][back]
        for bounds, _, values in (lower, upper):
            for place in range(bounds[row], bounds[row + 1]):
                values[place] /= pivots[row]


def _bicgstab(
    lower: Triangle, upper: Triangle, rest: Floats, work: Floats, tolerance: float, most: int
) -> None:
    """`work` has the target in its first row, and gets the solution in its second.

    A row of a triangle waits for the one before it, so the vectors' updates and products cost
    nothing if they share its loop.
    """
    residual, solution, shadow, direction = work[0], work[1], work[2], work[3]
    image, second_image, solved, swept = work[4], work[5], work[6], work[7]
    size, length, overlap = len(rest), 0.0, 0.0
    for turn in range(size):
        row = np.uint64(turn)
        residual[row] = _less_row(residual[row], lower, row, residual)
        length += residual[row] ** 2
        overlap += shadow[row] * residual[row]
    enough = tolerance**2 * length
    kept = weight = 0.0
    for _ in range(most):
        for turn in range(size):
            row = np.uint64(size - 1 - turn)
            direction[row] = residual[row] + kept * (direction[row] - weight * image[row])
            solved[row] = _less_row(direction[row], upper, row, solved)
        along = 0.0
        for turn in range(size):
            row = np.uint64(turn)
            swept[row] = _less_row(direction[row] + rest[row] * solved[row], lower, row, swept)
            image[row] = swept[row] + solved[row]
            along += shadow[row] * image[row]
        step, length = overlap / along, 0.0
        for turn in range(size):
            row = np.uint64(size - 1 - turn)
            solution[row] += step * solved[row]
            residual[row] -= step * image[row]
            length += residual[row] ** 2
            solved[row] = _less_row(residual[row], upper, row, solved)
        if not length > enough:
            return
        shared = square = 0.0
        for turn in range(size):
            row = np.uint64(turn)
            swept[row] = _less_row(residual[row] + rest[row] * solved[row], lower, row, swept)
            second_image[row] = swept[row] + solved[row]
            shared += second_image[row] * residual[row]
            square += second_image[row] ** 2
        weight, before, overlap = shared / square, overlap, 0.0
        for turn in range(size):
            row = np.uint64(turn)
            solution[row] += weight * solved[row]
            residual[row] -= weight * second_image[row]
            overlap += shadow[row] * residual[row]
        kept = overlap / before * step / weight


@cache
def _compiled() -> tuple[Compiled, Compiled]:
    triangle = "Tuple((uint32[::1], uint32[::1], float64[::1])), "
    of_factorise = f"({triangle}int64[::1], int64[::1], {2 * triangle}float64[::1])"
    of_bicgstab = f"({2 * triangle}float64[::1], float64[:, ::1], float64, int64)"
    return (
        compile_function(_factorise, of_factorise, (), False),
        compile_function(_bicgstab, of_bicgstab, (), False),
    )


class Iteration:
    """For a matrix with its diagonal replaced. The factorisation takes the states in `order`."""

    def __init__(self, matrix: sparse.csr_array, diagonal: Floats, order: Ints) -> None:
        size, count = len(order), matrix.nnz
        self._places = np.empty(size, dtype=np.int64)
        self._places[order] = np.arange(size)
        self._lower, self._upper = (
            (np.zeros(size + 1, np.uint32), np.empty(count, np.uint32), np.empty(count))
            for _ in range(2)
        )
        rows = (matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), matrix.data)
        self._order, self._pivots = order, diagonal[order]
        _compiled()[0](rows, order, self._places, self._lower, self._upper, self._pivots)
        self._rest = diagonal[order] / self._pivots - 2

    def solve(self, target: Floats, tolerance: float, most_iterations: int) -> Floats:
        """An estimate, which the caller has to check."""
        work = np.zeros((8, len(target)))
        work[0] = target[self._order] / self._pivots
        np.random.default_rng(0).random(out=work[2])
        _compiled()[1](self._lower, self._upper, self._rest, work, tolerance, most_iterations)
        return np.asarray(work[1][self._places])
