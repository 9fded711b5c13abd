"""Stationary probabilities by ordinary linear algebra: fast, but blind to rare switches."""

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from mesokin.network import Floats, Ints
from mesokin.theory.master_equation.iteration import Iteration
from mesokin.theory.master_equation.solution import Mask, NoSolutionError
from mesokin.theory.master_equation.state_space import StateSpace

_MOST_BAND_BYTES = 2e8
_WIDEST_QUICK_BAND, _SMALL_WORK = 32, 2e7
"""Past both, iteration is quicker than elimination. The work is states times the band squared."""
_MOST_IMBALANCE = 1e-12
"""Of all the flows between states."""
_MOST_ERROR = 5e-7
"""Of any mean, as a share of it."""
_INACCURATE = "it is too stiff for a quick solver, and too large for the careful one"


def _drain(departures: Floats, likely: int) -> Floats:
    """Draining one likely state and refilling it at a fixed rate makes the system regular."""
    drain = np.zeros(len(departures))
    drain[likely] = -departures[likely] or -1
    return drain


def _balanced(
    arrivals: sparse.csr_array, diagonal: Floats, drain: Floats, order: Ints
) -> Floats | None:
    """Weights by iteration, or None. BiCGSTAB's own residual drifts, so it is restarted."""
    iteration = Iteration(arrivals, diagonal, order)
    weights, residual = np.zeros(len(order)), drain
    with np.errstate(all="ignore"):
        for tolerance in (1e-12, 1e-4, 1e-4):
            weights += iteration.solve(residual, tolerance, 2000)
            residual = drain - arrivals @ weights - diagonal * weights
            if np.abs(residual).sum() < _MOST_IMBALANCE * (-diagonal @ np.abs(weights)):
                return weights
    return None


def solve(space: StateSpace, order: Ints) -> Floats:
    """For a chain that is known to have one mode, near its start. `order` is for iteration."""
    departures, arrivals = space.jumps @ np.ones(len(order)), space.jumps.T.tocsr()
    size, drain = len(order), _drain(departures, space.start)
    diagonal = drain - departures
    offsets = np.repeat(np.arange(size, dtype=np.int32), np.diff(arrivals.indptr))
    offsets -= arrivals.indices
    below, above = int(offsets.max(initial=0)), -int(offsets.min(initial=0))
    weights = None
    fits = 8 * size * (2 * below + above) < _MOST_BAND_BYTES
    if not fits or (below > _WIDEST_QUICK_BAND and size * below * above > _SMALL_WORK):
        weights = _balanced(arrivals, diagonal, drain, order)
    if weights is None and fits:
        band = np.zeros((2 * below + above + 1, size), order="F")
        band[below + above + offsets, arrivals.indices] = arrivals.data
        band[below + above] += diagonal
        *_, solved, failed = lapack.dgbsv(below, above, band, drain, overwrite_ab=True)
        weights = None if failed else solved
    if weights is None:
        # The states' own order is slower, but breaks down less often.
        weights = _balanced(arrivals, diagonal, drain, np.arange(size))
    if weights is None:
        raise NoSolutionError(_INACCURATE)
    weights = np.maximum(weights, 0)
    return np.asarray(weights / weights.sum())


def _iterate(matrix: sparse.csr_array, target: Floats, tolerance: float) -> Floats:
    """A solution without negative entries. BiCGSTAB's own residual drifts, so it is restarted."""
    solution = np.zeros_like(target)
    iteration = Iteration(matrix, matrix.diagonal(), np.arange(len(target)))
    with np.errstate(all="ignore"):
        for _ in range(4):
            residual = target - matrix @ solution
            if not (scale := np.abs(residual).max()) > tolerance * np.abs(target).max():
                break
            step = iteration.solve(residual / scale, max(tolerance, 1e-8), 250)
            solution = np.maximum(solution + scale * step, 0)
    return solution


def solve_checked(space: StateSpace, likely: int) -> tuple[Floats, float, Mask]:
    """For any chain: the probabilities, a bound on the mean time to reach the likely state, and
    the columns of the space's values that are inaccurate, since they hang on unlikely states.

    A residual is probability that is wrongly fed in, and it stays until it is drained. So the
    residuals times the times to the drain bound the error, and a hidden mode cannot pass.
    """
    departures = space.jumps.sum(axis=1)
    drain = _drain(departures, likely)
    matrix = (space.jumps.T + sparse.diags_array(drain - departures)).tocsr()
    backward, ones = matrix.T.tocsr(), np.ones(len(drain))
    waits = _iterate(backward, -ones, 1e-4)
    # The inverse has one sign, so waits that nearly solve their equations bound the true ones.
    least = (-(backward @ waits) - 1e-15 * (abs(backward) @ waits)).min()
    if not least > 0.5:
        raise NoSolutionError(_INACCURATE)
    waits, weights = waits / least, _iterate(matrix, drain, 1e-15)
    error = waits @ (np.abs(drain - matrix @ weights) + 2e-16 * (abs(matrix) @ weights))
    if not np.all(error * np.ptp(space.states, axis=0) <= _MOST_ERROR * (weights @ space.states)):
        raise NoSolutionError(_INACCURATE)
    sizes = weights @ np.abs(space.values)
    is_inaccurate = error * np.ptp(space.values, axis=0) > _MOST_ERROR * sizes
    return weights / weights.sum(), float(waits.max()), is_inaccurate
