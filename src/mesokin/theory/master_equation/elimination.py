"""The time that a Markov chain spends in each state, by elimination without subtraction.

Each pivot is the sum of the rates that are left in its row, and not a difference, so the rarest
jump keeps its digits beside the most frequent. Grassmann, Taksar & Heyman, "Regenerative analysis
and steady state distributions for Markov chains", Operations Research (1985), 1107-1116.
"""

import numpy as np
from scipy import sparse
from scipy.linalg.blas import dtrsm

from mesokin.compiling import Loop, inlined_as
from mesokin.network import Floats
from mesokin.theory.master_equation.solution import NoSolutionError

_PANEL = 48
"""States that go one at a time, before one matrix product passes their jumps on to the rest."""
_MOST_BYTES = 3e8
_MOST_PRODUCTS = 2e10
_LEAST_PIVOT = 1e-280

TOO_RARE = "its modes switch too rarely for floating point"


def log(values: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.log(values)


def bandwidth(jumps: sparse.csr_array) -> int:
    source, target = jumps.tocoo().coords
    return int(np.abs(source - target).max(initial=1))


def is_affordable(jumps: sparse.csr_array) -> bool:
    size, band = jumps.shape[0], bandwidth(jumps)
    return bool(8 * size * band <= _MOST_BYTES and size * band**2 <= _MOST_PRODUCTS)


def _remove_in_loops(panel: Floats, state: int) -> float:
    onward, pivot = panel[state, state + 1 :], 0.0
    for rate in onward:
        pivot += rate
    for column in range(len(onward)):
        onward[column] /= pivot
    for other in range(state + 1, len(panel)):
        inflow, row = panel[other, state], panel[other, state + 1 :]
        for column in range(len(onward)):
            row[column] += inflow * onward[column]
    return pivot


@inlined_as(_remove_in_loops)
def _remove(panel: Floats, state: int) -> float:
    """Pass one state's jumps on to the later ones, and return its pivot."""
    onward = panel[state, state + 1 :]
    pivot = onward.cumsum()[-1]  # In the order of a loop, unlike `sum`.
    onward /= pivot
    panel[state + 1 :, state + 1 :] += panel[state + 1 :, state, None] * onward
    return float(pivot)


def _remove_all(panel: Floats, pivots: Floats) -> None:
    for state in range(len(pivots)):
        pivots[state] = _remove(panel, state)


def _log_sum_in_loops(first: float, logs: Floats, factors: Floats) -> float:
    for place in range(len(factors)):
        first = np.logaddexp(first, logs[place] + factors[place])
    return first


@inlined_as(_log_sum_in_loops)
def _log_sum(first: float, logs: Floats, factors: Floats) -> float:
    return float(np.logaddexp.reduce(logs[: len(factors)] + factors, initial=first))


def _substitute_all(entering: Floats, inflows: Floats, times: Floats) -> None:
    for state in range(len(entering) - 1, -1, -1):
        times[state] = _log_sum(entering[state], times[state + 1 :], inflows[state])


_REMOVE, _SUBSTITUTE = Loop(_remove_all, 100_000), Loop(_substitute_all, 200_000)
"""Their work is in states."""


def _eliminate(window: Floats, count: int) -> Floats:
    """Remove the first states of a dense matrix of rates in place, and return their pivots.

    Below the diagonal, each one's column is left with the rates into it at its removal.
    """
    head, tail = slice(count), slice(count, None)
    panel = np.empty((count, count + 1))
    panel[:, head], panel[:, count] = window[head, head], window[head, tail].sum(axis=1)
    pivots = np.empty(count)
    _REMOVE(panel, pivots)
    if not np.all(pivots > _LEAST_PIVOT):
        raise NoSolutionError(TOO_RARE)
    window[head, head] = panel[:, head]
    # No entry off these triangles' diagonals is positive, so the solves only ever add.
    triangles = -panel[:, head]
    np.fill_diagonal(triangles, pivots)
    chances = dtrsm(1.0, triangles, window[head, tail], lower=True)
    window[tail, head] = dtrsm(1.0, triangles, window[tail, head], side=1, diag=True)
    window[tail, tail] += window[tail, head] @ chances
    return pivots


def log_occupation(jumps: sparse.csr_array, entries: Floats, exits: Floats) -> Floats:
    """The log of the time in each state, for a chain that is entered and left at these rates.

    Logarithms, because two modes and the barrier between them can differ by far more than 1e308.
    """
    size, band = len(entries), bandwidth(jumps)
    # High counts go first: the way down from a state is seldom rare enough to underflow.
    jumps, entries, exits = jumps[::-1][:, ::-1], entries[::-1], exits[::-1]
    inflows, entering = np.zeros((size, band)), np.empty(size)
    left, sources = np.zeros((1, 1)), np.repeat(np.arange(size), np.diff(jumps.indptr))
    for loop in (_REMOVE, _SUBSTITUTE):
        if loop.stays_in_python(size):
            loop.work_left -= size
    for first in range(0, size, _PANEL):
        count = min(_PANEL, size - first)
        near = slice(first, min(first + count + band, size))
        # The last row and column are the outside. The states of the last window keep their rates.
        window = np.zeros((near.stop - first + 1,) * 2)
        span = slice(jumps.indptr[first], jumps.indptr[near.stop])
        rows, columns = sources[span] - first, jumps.indices[span] - first
        is_near = (columns >= 0) & (columns < len(window) - 1)
        window[rows[is_near], columns[is_near]] = jumps.data[span][is_near]
        window[-1, :-1], window[:-1, -1] = entries[near], exits[near]
        old = len(left) - 1
        window[:old, :old] = left[:-1, :-1]
        window[-1, :old], window[:old, -1] = left[-1, :-1], left[:-1, -1]

        pivots, panel = _eliminate(window, count), np.arange(count)[:, None]
        into = np.zeros((count, count + band))
        into[:, : len(window) - 1] = window[:-1, :count].T
        inflows[first : first + count] = log(into[panel, panel + 1 + np.arange(band)])
        inflows[first : first + count] -= log(pivots)[:, None]
        entering[first : first + count] = log(window[-1, :count]) - log(pivots)
        left = window[count:, count:]

    times = np.full(size + band, -np.inf)
    _SUBSTITUTE(entering, inflows, times)
    return times[:size][::-1]


def log_stationary(jumps: sparse.csr_array) -> Floats:
    """The log probabilities of a chain whose states all lead to each other."""
    entries, exits = jumps[:1, 1:].toarray()[0], jumps[1:, :1].toarray()[:, 0]
    weights = np.append(0, log_occupation(jumps[1:, 1:], entries, exits))
    weights -= weights.max()
    return np.asarray(weights - np.log(np.exp(weights).sum()))
