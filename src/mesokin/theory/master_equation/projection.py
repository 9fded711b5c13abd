"""A time course on one box of states, where what leaves the box stays lost.

The loss bounds the error of every probability: Munsky & Khammash, "The finite state projection
algorithm for the solution of the chemical master equation", J. Chem. Phys. 124, 044104 (2006).
Time advances by uniformisation, a Poisson mixture of the powers of one matrix. Its stages depend
on the last time alone, so the other output times change nothing.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import gammaln, xlogy

from mesokin.network import Floats
from mesokin.theory.master_equation.solution import TooLargeError
from mesokin.theory.master_equation.state_space import StateSpace, reached

_NEGLIGIBLE = 1e-40
"""A state with less probability, which no likelier state leads to, is given up as lost."""
_LEAST_STAGE = 1000
"""Jumps."""
_BATCH = 16
_TOO_LONG = "its time course has too many jumps for its number of states"


class Course(NamedTuple):
    """One row a time. The moments, of the space's values, are those of the probability left."""

    mean: Floats
    deviation: Floats
    lost: Floats
    """One column: all that has been lost so far."""
    crossed: Floats
    """What has been lost across each side."""
    work: float
    last: list[tuple[int, list[float]]]
    """The species' distributions at the last time."""


def _last_jump(expected: float) -> int:
    return int(expected + 10 * np.sqrt(expected) + 20)


def _poisson(expected: float) -> tuple[slice, Floats]:
    """The numbers of jumps that matter, and their chances."""
    jumps = np.arange(max(int(expected - 12 * np.sqrt(expected)), 0), _last_jump(expected) + 1)
    chances = np.exp(xlogy(jumps, expected) - expected - gammaln(jumps + 1))
    return slice(jumps[0], jumps[-1] + 1), chances / chances.sum()


def _work(jumps: float, states: int) -> float:
    return jumps * (states + 1000)


def _stage(
    space: StateSpace, current: Floats, rate: float, expected: float, values: Floats
) -> tuple[Floats, Floats]:
    """The probabilities after the stage, and the sums of `values` after each number of jumps."""
    staying = 1 - (space.jumps.sum(axis=1) + space.escapes) / rate
    step = (space.jumps.T / rate + sparse.diags_array(np.maximum(staying, 0))).tocsr()
    window, chances = _poisson(expected)
    chances = np.concatenate([np.zeros(window.start), chances, np.zeros(_BATCH)])
    powers, after, sums = np.empty((_BATCH, len(current))), np.zeros_like(current), []
    for first in range(0, window.stop, _BATCH):
        current = np.where(current > 1e-150, current, 0)  # Subnormal numbers are slow.
        for row in powers:
            row[:], current = current, step @ current
        sums.append(powers @ values)
        if first + _BATCH > window.start:
            after += chances[first : first + _BATCH] @ powers
    return after, np.concatenate(sums)


def _moments(sums: Floats, origin: Floats) -> tuple[Floats, Floats]:
    """From sums about 0 and about the start. The nearer of the two keeps more digits."""
    averages = sums[:, 1:] / np.maximum(sums[:, :1], 1e-300)
    mean, square, shift, shifted_square = np.hsplit(averages, 4)
    is_nearer_0 = np.abs(mean) < np.abs(origin) / 2
    variance = np.where(is_nearer_0, square - mean**2, shifted_square - shift**2)
    return mean, np.sqrt(np.maximum(variance, 0))


def least_work(space: StateSpace, stop: float) -> float:
    """That of the closed classes, which never empty."""
    speeds = space.jumps.sum(axis=1) + space.escapes
    return _work(speeds[space.closed].max() * stop, space.closed.sum())


def solve(space: StateSpace, times: Floats, most_work: float) -> Course:
    """`times` rise. Work is states times uniformised jumps."""
    origin, n_losses = space.values[space.start].astype(float), 1 + len(space.leaks)
    if least_work(space, times[-1]) > most_work:
        raise TooLargeError(_TOO_LONG)

    current, losses = np.eye(1, len(space.states), space.start)[0], np.zeros(n_losses)
    now, work = 0.0, 0.0
    rows: list[Floats] = []
    while len(rows) < len(times):
        # Once the fast states have emptied for good, the rest needs fewer jumps.
        kept = reached(space.jumps, current >= min(_NEGLIGIBLE, current.max()))
        if not kept.all():
            losses[0] += current[~kept].sum()
            space, current = space.part(np.flatnonzero(kept)), current[kept]
        rate = float((space.jumps.sum(axis=1) + space.escapes).max()) or 1 / (times[-1] or 1)
        end = min(now + max(_LEAST_STAGE / rate, now / 2), times[-1])
        work += _work(_last_jump(rate * (end - now)), len(current))
        if work > most_work:
            raise TooLargeError(_TOO_LONG)

        counts, shifts = space.values.astype(float), space.values - origin
        leaving = np.column_stack([space.escapes, space.leaks.T]) / rate
        powers = [np.ones(len(counts)), counts, counts**2, shifts, shifts**2]
        values = np.column_stack([leaving, *powers])
        current, sums = _stage(space, current, rate, rate * (end - now), values)
        sums[:, :n_losses] = np.cumsum(np.vstack([losses, sums[:-1, :n_losses]]), axis=0)
        for time in [*times[len(rows) : np.searchsorted(times, end, "right")], end]:
            window, chances = _poisson(rate * (time - now))
            rows.append(chances @ sums[window])
        now, losses = end, rows.pop()[:n_losses]
    table = np.array(rows)
    moments, lost = _moments(table[:, n_losses:], origin), (table[:, :1], table[:, 1:n_losses])
    return Course(*moments, *lost, work, space.distributions(current))
