"""A stiff solver for large sparse systems: backward differentiation formulas of orders 1 to 5.

Exact factors of a large network's Jacobian are nearly dense, and scipy's solvers take no other way
to solve their linear systems. Here they are solved by iteration, and only where that fails with the
help of factors of bounded size. The formulas are those of variable steps: Hairer, Norsett & Wanner,
Solving Ordinary Differential Equations I, III.5.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, bicgstab, spilu, splu

from mesokin.numerics.formulas import Floats

A_CALL, _A_FACTOR = 50_000, 300
"""Work, in products of two numbers."""
_MOST_ITERATIONS = 200
_MOST_FACTORED_EXACTLY, _MOST_FILL = 4000, 1e7
_HIGHEST_ORDER, _MOST_CORRECTIONS = 5, 4


def approximate_inverse(matrix: sparse.csc_array) -> Callable[[Floats], Floats]:
    """It is exact wherever the factors fit, and a linear map in any case."""
    if matrix.shape[0] <= _MOST_FACTORED_EXACTLY:
        return splu(matrix, "MMD_AT_PLUS_A").solve
    return spilu(matrix, 1e-10, np.clip(_MOST_FILL / matrix.nnz, 1, 30)).solve


class LinearSystem:
    def __init__(self, matrix: sparse.csr_array, spend: Callable[[float], None]) -> None:
        self._matrix, self._spend = matrix, spend
        diagonal = matrix.diagonal()
        scales = 1 / np.where(diagonal == 0, 1, diagonal)
        self._inverse: Callable[[Floats], Floats] = lambda values: scales * values
        self._has_factors = False

    def solve(self, values: Floats, residual: float = 0) -> Floats:
        """Until what is left over is under `residual`, or under 1e-8 of the values."""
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


def _weights(nodes: Floats, at: Floats | float) -> Floats:
    """Those of the values at the nodes, in the polynomial through them. One row for each `at`."""
    gaps, is_own = nodes[:, None] - nodes, np.eye(len(nodes), dtype=bool)
    factors = (np.asarray(at)[..., None, None] - nodes) / np.where(is_own, 1, gaps)
    return np.where(is_own, 1, factors).prod(axis=-1)


class IterativeBDF:
    """With as much of the interface of scipy's solvers as `piecewise` uses."""

    def __init__(
        self,
        fun: Callable[[float, Floats], Floats],
        t0: float,
        y0: Floats,
        t_bound: float,
        *,
        jac: Callable[[float, Floats], sparse.csc_array],
        rtol: float,
        atol: Floats | float,
        first_step: float,
        spend: Callable[[float], None],
    ) -> None:
        self._derivative, self._slopes, self._spend = fun, jac, spend
        self._end, self._relative, self._absolute = t_bound, rtol, atol
        self.t, self.y, self.status = t0, y0, "running"
        self._length, self._order, self._steps_alike = first_step, 1, 0
        # The past, latest first, with times counted from now. A tangent stands in for it at first.
        self._times = np.array([0, -first_step])
        self._states = np.array([y0, y0 - first_step * fun(t0, y0)])
        self._jacobian, self._is_fresh = jac(t0, y0).tocsr(), True
        self._convergence = 1.0
        """The factor by which Newton's corrections have lately shrunk."""
        self._system: LinearSystem | None = None
        self._identity = sparse.eye_array(len(y0), format="csr")
        self._factor, self._units = 0.0, np.ones(len(y0))

    def _polynomial(self, first: int, order: int, at: Floats | float) -> Floats:
        """Through some of the past. Differences keep a count that rests exactly as it is."""
        rows = slice(first, first + order + 1)
        base = self._states[first]
        return base + _weights(self._times[rows], at) @ (self._states[rows] - base)

    def _system_for(self, factor: float, scales: Floats) -> LinearSystem:
        """In units of each unknown's tolerance, so that iteration does not neglect small ones."""
        if self._system is None or abs(factor / self._factor - 1) > 1e-9:
            scaled = self._jacobian * -factor
            scaled.data *= scales[scaled.indices] / np.repeat(scales, np.diff(scaled.indptr))
            self._system = LinearSystem(scaled + self._identity, self._spend)
            self._factor, self._units = factor, scales
        return self._system

    def _corrected(self, length: float, guess: Floats, scales: Floats) -> Floats | None:
        """By Newton's method: the state at which the polynomial through it has the right slope."""
        nodes, past = self._times[: self._order], self._states[: self._order] - self.y
        factor = 1 / np.sum(1 / (length - nodes))
        known = factor * (_weights(nodes, length) / (length - nodes)) @ past
        system, state, last_size = self._system_for(factor, scales), guess, np.inf
        for _ in range(_MOST_CORRECTIONS):
            residual = factor * self._derivative(self.t + length, state) + known - (state - self.y)
            change = self._units * system.solve(residual / self._units, 0.02)
            state, size = state + change, np.abs(change / scales).max()
            # Trust in an earlier rate fades, so that it is measured again now and then.
            is_first = last_size == np.inf
            self._convergence = (
                min(2 * self._convergence + 1e-3, 1) if is_first else size / last_size
            )
            if size < 1e-3 or size * self._convergence < 0.05 * (1 - self._convergence):
                return state
            if not size < last_size:
                break
            last_size = size
        return None

    def _stretch(self, order: int, scales: Floats) -> float:
        """By how much the last step could have been longer, at this order."""
        miss = np.abs((self.y - self._polynomial(1, order, 0)) / scales).max()
        return float(max(miss / (order + 1), 1e-12) ** (-1 / (order + 1)))

    def _adapt(self, scales: Floats) -> None:
        """Seldom, since steps of one length share a matrix, and keep the formulas stable."""
        self._steps_alike += 1
        if self._steps_alike <= self._order:
            return
        highest = min(self._order + 1, _HIGHEST_ORDER, len(self._times) - 2)
        orders = range(max(self._order - 1, 1), highest + 1)
        stretch, order = max((0.8 * self._stretch(order, scales), order) for order in orders)
        if not 0.9 < stretch < 1.2:
            self._length *= min(stretch, 10 if order == 1 else 4)
            self._order, self._steps_alike = order, 0

    def step(self) -> str | None:
        """None, or why it has failed."""
        while self._length > 1e-15 * self.t + 1e-305:
            length = min(self._length, self._end - self.t)
            guess = self._polynomial(0, self._order, length)
            scales = self._absolute + self._relative * np.abs(guess)
            state = self._corrected(length, guess, scales)
            if state is None and not self._is_fresh:
                self._jacobian = self._slopes(self.t + length, guess).tocsr()
                self._system, self._is_fresh = None, True
                continue
            error = np.inf if state is None else np.abs((state - guess) / scales).max()
            error *= length / (length - self._times[self._order])
            if state is None or error > 1:
                self._length = length * max(0.8 * error ** (-1 / (self._order + 1)), 0.25)
                self._steps_alike = 0
                continue
            self.t = self._end if length == self._end - self.t else self.t + length
            self.y, self._is_fresh = state, False
            self._times = np.append(0, self._times[: _HIGHEST_ORDER + 1] - length)
            self._states = np.vstack([state, self._states[: _HIGHEST_ORDER + 1]])
            self._last_order = self._order
            self._adapt(scales)
            self.status = "finished" if self.t == self._end else "running"
            return None
        self.status = "failed"
        return "its steps have become too short"

    def dense_output(self) -> Callable[[Floats], Floats]:
        """Within the last step, and until the next. One column a time."""
        return lambda times: self._polynomial(0, self._last_order, times - self.t).T
