"""A stiff solver for large sparse systems: backward differentiation formulas of orders 1 to 5.

Exact factors of a large network's Jacobian are nearly dense, and scipy's solvers take no other way
to solve their linear systems. Here they are solved by iteration, and only where that fails with the
help of factors of bounded size. The formulas are those of variable steps: Hairer, Norsett & Wanner,
Solving Ordinary Differential Equations I, III.5.
"""

from collections.abc import Callable

import numpy as np

from mesokin.numerics.formulas import Floats
from mesokin.numerics.linear import SparseSystem
from mesokin.numerics.ode.problem import Problem

_HIGHEST_ORDER = 5  # Higher orders are stable for few stiff systems.
_MOST_CORRECTIONS = 4  # If Newton's method needs more, a shorter step is cheaper.


def _weights(nodes: Floats, at: Floats | float) -> Floats:
    """Those of the values at the nodes, in the polynomial through them. One row for each `at`."""
    gaps, is_own = nodes[:, None] - nodes, np.eye(len(nodes), dtype=bool)
    factors = (np.asarray(at)[..., None, None] - nodes) / np.where(is_own, 1, gaps)
    return np.where(is_own, 1, factors).prod(axis=-1)


class IterativeBDF:
    """A `Stepper`, for a problem with a sparse Jacobian and a first step."""

    def __init__(self, problem: Problem) -> None:
        from scipy import sparse

        assert problem.jacobian is not None
        assert problem.first_step is not None
        self._problem, self._slopes = problem, problem.jacobian
        self.t, self.y, self.status = 0.0, problem.start, "running"
        self._length, self._order, self._steps_alike = problem.first_step, 1, 0
        # The past, latest first, with times counted from now. A tangent stands in for it at first.
        self._times = np.array([0, -self._length])
        self._states = np.array([self.y, self.y - self._length * problem.derivative(0, self.y)])
        self._jacobian, self._is_fresh = self._slopes(0, self.y).tocsr(), True
        self._convergence = 1.0
        """The factor by which Newton's corrections have lately shrunk."""
        self._system: SparseSystem | None = None
        self._identity = sparse.eye_array(len(self.y), format="csr")
        self._factor, self._units = 0.0, np.ones(len(self.y))

    def _polynomial(self, first: int, order: int, at: Floats | float) -> Floats:
        """Through some of the past. Differences keep a count that rests exactly as it is."""
        rows = slice(first, first + order + 1)
        base = self._states[first]
        return base + _weights(self._times[rows], at) @ (self._states[rows] - base)

    def _system_for(self, factor: float, scales: Floats) -> SparseSystem:
        """In units of each unknown's tolerance, so that iteration does not neglect small ones."""
        if self._system is None or abs(factor / self._factor - 1) > 1e-9:
            scaled = self._jacobian * -factor
            scaled.data *= scales[scaled.indices] / np.repeat(scales, np.diff(scaled.indptr))
            self._system = SparseSystem(scaled + self._identity, self._problem.spend)
            self._factor, self._units = factor, scales
        return self._system

    def _corrected(self, length: float, guess: Floats, scales: Floats) -> Floats | None:
        """By Newton's method: the state at which the polynomial through it has the right slope."""
        nodes, past = self._times[: self._order], self._states[: self._order] - self.y
        factor = 1 / np.sum(1 / (length - nodes))
        known = factor * (_weights(nodes, length) / (length - nodes)) @ past
        system, state, last_size = self._system_for(factor, scales), guess, np.inf
        for _ in range(_MOST_CORRECTIONS):
            slope = self._problem.derivative(self.t + length, state)
            residual = factor * slope + known - (state - self.y)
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
        end = self._problem.end
        while self._length > 1e-15 * self.t + 1e-305:
            length = min(self._length, end - self.t)
            guess = self._polynomial(0, self._order, length)
            scales = self._problem.atol + self._problem.rtol * np.abs(guess)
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
            self.t = end if length == end - self.t else self.t + length
            self.y, self._is_fresh = state, False
            self._times = np.append(0, self._times[: _HIGHEST_ORDER + 1] - length)
            self._states = np.vstack([state, self._states[: _HIGHEST_ORDER + 1]])
            self._last_order = self._order
            self._adapt(scales)
            self.status = "finished" if self.t == end else "running"
            return None
        self.status = "failed"
        return "its steps have become too short"

    def dense_output(self) -> Callable[[Floats], Floats]:
        return lambda times: self._polynomial(0, self._last_order, times - self.t).T
