"""A change of variables that parts a Jacobian's fast modes from its slow ones.

An orthogonal transformation mixes all entries, so a slow mode is lost in the rounding of a fast
one. Elimination does not, if the fast modes belong to variables of their own, such as the complexes
of a scarce enzyme. This is Chang's transformation.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from mesokin.numerics.operations import Floats, Ints

_MOST_VARIABLES, _TRIED_GAPS, _MOST_ROUNDS, _SETTLED = 600, 5, 100, 1e-13
_MOST_CANCELLED = 1e8
"""Of the slow block. Fast exchange between two variables leaves it no digits."""


class Parted(NamedTuple):
    """The Jacobian is `basis` times the two blocks on a diagonal, times `inverse`."""

    slow: Floats
    fast: Floats
    basis: Floats
    inverse: Floats


def _fixed_point(step: Callable[[Floats], Any], x: Floats) -> Floats:
    for _ in range(_MOST_ROUNDS):
        last, x = x, step(x)
        if (np.abs(x - last).max(axis=0) <= _SETTLED * np.abs(x).max(axis=0)).all():
            return x
    raise np.linalg.LinAlgError


def _parted(jacobian: Floats, order: Ints, k: int) -> Parted:
    """With the first `k` variables of that order as the slow ones."""
    ordered = jacobian[np.ix_(order, order)]
    a, b, c, d = ordered[:k, :k], ordered[:k, k:], ordered[k:, :k], ordered[k:, k:]
    lower = _fixed_point(lambda x: np.linalg.solve(d + x @ b, c + x @ a), 0 * c)
    slow, fast = a - b @ lower, d + lower @ b
    if (np.abs(np.diagonal(a)) > _MOST_CANCELLED * np.abs(np.diagonal(slow))).any():
        raise np.linalg.LinAlgError
    upper = _fixed_point(lambda x: np.linalg.solve(fast.T, (b + slow @ x).T).T, 0 * b)
    ones, others = np.eye(k), np.eye(len(d))
    basis = np.block([[ones, upper], [-lower, others - lower @ upper]])
    inverse = np.block([[ones - upper @ lower, -upper], [lower, others]])
    places = np.argsort(order)
    return Parted(slow, fast, basis[places], inverse[:, places])


def _by_speed(jacobian: Floats) -> tuple[Ints, Floats]:
    """The variables from the slowest up, and each one's rate with the faster ones in balance."""
    rest, left, order, rates = jacobian, np.arange(len(jacobian)), [], []
    while len(left):
        pivot = np.abs(np.diagonal(rest)).argmax()
        order.append(left[pivot])
        rates.append(abs(rest[pivot, pivot]))
        rest = rest - np.outer(rest[:, pivot] / rest[pivot, pivot], rest[pivot])
        rest, left = np.delete(np.delete(rest, pivot, 0), pivot, 1), np.delete(left, pivot)
    return np.array(order[::-1]), np.array(rates[::-1])


def partings(jacobian: Floats) -> list[Parted]:
    """At the widest gaps between the variables' rates, where the modes do part."""
    found: list[Parted] = []
    if len(jacobian) > _MOST_VARIABLES:
        return found
    with np.errstate(all="ignore"):
        order, rates = _by_speed(jacobian)
        for gap in np.argsort(rates[:-1] / rates[1:], kind="stable")[:_TRIED_GAPS].tolist():
            with suppress(np.linalg.LinAlgError):
                found.append(_parted(jacobian, order, gap + 1))
    return found
