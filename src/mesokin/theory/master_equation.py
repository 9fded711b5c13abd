"""The chemical master equation on a box of states that grows until its edge holds no mass."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import LinearOperator, bicgstab, splu
from scipy.special import gammaln, xlogy

from mesokin.network import Floats, Ints, Model, as_network
from mesokin.network.conservation import Reduction, nearest_state, reduce
from mesokin.theory.state_space import Box, StateSpace, build
from mesokin.theory.system_size import Expansion

EDGE_MASS = 1e-11
"""The most probability that may rest on any one side of the box."""

_MOST_BAND_BYTES = 2e8
_MOST_TRANSIENT_WORK = 3e8
"""States times uniformised jumps: about two seconds."""


@dataclass(frozen=True, eq=False)
class Solution:
    states: Ints
    probabilities: Floats
    """One row a time, or a single row for the steady state."""
    edge_mass: float

    def moments(self) -> Expansion:
        centre = np.rint(self.probabilities[-1] @ self.states)
        offsets = self.states - centre
        mean = self.probabilities @ offsets
        variance = self.probabilities @ offsets**2 - mean**2
        return Expansion(centre + mean, np.sqrt(np.maximum(variance, 0)))

    def distribution(self, species: int) -> tuple[int, list[float]]:
        """The least count of one species, and the last probabilities of the counts from it up."""
        counts = self.states[:, species]
        least = int(counts.min())
        return least, np.bincount(counts - least, self.probabilities[-1]).tolist()


def _sweeps(matrix: sparse.csr_array) -> LinearOperator:
    """Symmetric Gauss-Seidel. Factoring a triangle is free, and gives a compiled solver."""
    options = {"permc_spec": "NATURAL", "diag_pivot_thresh": 0, "relax": 1, "panel_size": 1}
    lower, upper = (
        splu(part(matrix, format="csc"), **options) for part in (sparse.tril, sparse.triu)
    )
    diagonal = matrix.diagonal()
    return LinearOperator(matrix.shape, lambda v: upper.solve(diagonal * lower.solve(v)))


def _stationary(space: StateSpace) -> Floats | None:
    size, start = len(space.states), space.start
    entries = space.generator.tocoo()
    below, above = (int((sign * (entries.row - entries.col)).max(initial=0)) for sign in (1, -1))
    # Draining one likely state and refilling it at a fixed rate makes the system regular.
    drain = np.zeros(size)
    drain[start] = space.generator[start, start] or -1
    if 8 * size * (2 * below + above) < _MOST_BAND_BYTES:
        band = np.zeros((2 * below + above + 1, size), order="F")
        band[below + above + entries.row - entries.col, entries.col] = entries.data
        band[below + above] += drain
        *_, weights, failed = lapack.dgbsv(below, above, band, drain, overwrite_ab=True)
    else:
        matrix = space.generator + sparse.diags_array(drain)
        sweeps = _sweeps(matrix)
        weights, failed = bicgstab(matrix, drain, M=sweeps, rtol=1e-12, maxiter=2000)
    if failed:
        return None
    weights = np.maximum(weights, 0)
    return np.asarray(weights / weights.sum())[None]


def _transient(times: Floats, space: StateSpace) -> Floats | None:
    """Uniformisation: a Poisson mixture of the powers of one stochastic matrix."""
    rate = float(-space.generator.diagonal().min()) or 1.0
    if rate * times[-1] * (len(space.states) + 1000) > _MOST_TRANSIENT_WORK:
        return None
    step = (sparse.eye_array(len(space.states)) + space.generator / rate).tocsr()
    current = np.eye(1, len(space.states), space.start)[0]
    history = []
    for expected in rate * np.diff(times, prepend=0):
        jumps = np.arange(int(expected + 8 * np.sqrt(expected) + 12))
        power, current = current, np.zeros_like(current)
        for weight in np.exp(xlogy(jumps, expected) - expected - gammaln(jumps + 1)):
            current += weight * power
            power = step @ power
        history.append(current / current.sum())
    return np.array(history)


def _grown(box: Box, reduction: Reduction, solution: Solution, masses: Floats) -> Box:
    """Move each heavy side out to where its tail, falling as it has so far, is negligible."""
    reach = (solution.probabilities @ solution.states[:, reduction.free]).T
    distance = np.stack([reach.min(axis=1) - box.low, box.high - reach.max(axis=1)]) + 1
    decades = np.log(np.clip(masses, 1e-300, 0.01))
    extra = np.ceil(distance * (np.log(EDGE_MASS / 3) / decades - 1)) + 1
    low, high = np.where(masses > EDGE_MASS, extra, 0).astype(np.int64)
    return Box(np.maximum(box.low - low, 0), box.high + high)


def _first_box(reduction: Reduction, guess: Expansion, start: Ints) -> Box:
    """Wide enough for a Gaussian, and more for a skewed count, at every row of `guess`."""
    mean, deviation = np.atleast_2d(np.maximum(guess.mean, 0), guess.deviation)
    skew = deviation**2 / np.maximum(mean, 1e-9)
    least = (mean - 7.5 * deviation - 8).min(axis=0)
    most = (mean + 7 * deviation + 13 * np.minimum(skew, 1 + 3 * deviation) + 1).max(axis=0)
    return Box.around(reduction, np.minimum(least, start), np.maximum(most, start))


def _solve(
    model: Model, guess: Expansion, start: Ints, budget: int,
    method: Callable[[StateSpace], Floats | None],
) -> Solution | None:  # fmt: skip
    network, reduction = as_network(model), reduce(model)
    box = _first_box(reduction, guess, start)
    for _ in range(12):
        space = build(network, reduction, box, start, budget, recurrent=method is _stationary)
        if space is None or (probabilities := method(space)) is None:
            break
        masses = (space.edges @ probabilities.T).max(axis=1).reshape(2, -1)
        solution = Solution(space.states, probabilities, float(masses.sum()))
        if masses.max(initial=0) <= EDGE_MASS:
            return solution
        box = _grown(box, reduction, solution, masses)
    return None


def first_box_fits(model: Model, guess: Expansion, budget: int) -> bool:
    reduction, start = reduce(model), nearest_state(model, np.maximum(guess.mean, 0))
    return _first_box(reduction, guess, start).states(reduction, budget) is not None


def steady(model: Model, guess: Expansion, budget: int) -> Solution | None:
    """None if the solution needs more than `budget` states. `guess` only sizes the first box."""
    start = nearest_state(model, np.maximum(guess.mean, 0))
    return _solve(model, guess, start, budget, _stationary)


def transient(model: Model, guess: Expansion, times: Floats, budget: int) -> Solution | None:
    start = as_network(model).initial.astype(np.int64)
    # Every time's probabilities are kept, so many times lower the budget.
    budget = min(budget, 10_000_000 // len(times))
    return _solve(model, guess, start, budget, partial(_transient, times))
