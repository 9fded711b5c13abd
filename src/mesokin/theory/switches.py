"""The moments at which comparisons and floors change along a path, to the last digit of time.

Each is watched alone, and not the truth value that they make up together. So the window in
`X > 5 and X < 5.001` is found however long the step that spans it. A comparison
that turns back, as in `sin(X) > 0.999999`, shows itself by a dip in the gap between its sides.
"""

from collections.abc import Iterator, Sequence
from itertools import count

import numpy as np

from mesokin.network import Floats
from mesokin.network.reachability import Flags
from mesokin.network.thresholds import settling
from mesokin.numerics.formulas import LEAVES, STEPS, Formulas
from mesokin.numerics.ode.problem import Path
from mesokin.theory.events import CourseError

_SECTIONS = 64
_DEPTH = 5
"""How many times over a dip is looked at more closely."""
_MOST_SAMPLINGS = 10_000
"""Ends a search in a gap that is all rounding error, which has dips within dips for ever."""


def steps_in(formulas: Formulas, roots: Sequence[int]) -> list[int]:
    """The nodes under the roots whose values jump.

    Those inside a margin for rounding are left out: they compare rounding errors, and so flicker.
    """
    graph, waiting = formulas.graph, list(roots)
    seen: set[int] = set()
    edges: set[int] = set()
    while waiting:
        if (node := waiting.pop()) in seen:
            continue
        seen.add(node)
        if settled := settling(formulas, node):
            waiting.append(settled[0])
            edges.update(settled[1:])
        elif graph[node].operation not in LEAVES:
            waiting += graph[node].arguments
    return sorted(node for node in seen | edges if graph[node].operation in STEPS)


def net_laws(formulas: Formulas, rates: Sequence[int]) -> dict[int, list[tuple[int, int]]]:
    """By each comparison that splits a net law by its sign: the places of its two directions.

    The two add up to the law again, so nothing jumps, however often rounding changes its sign.
    """
    graph = formulas.graph
    forward, backward = dict[int, list[int]](), dict[int, list[int]]()
    for place, (operation, arguments) in enumerate(graph[rate] for rate in rates):
        if operation == "choose" and graph[arguments[0]].operation == "less":
            sign, yes, no = arguments
            law, zero = graph[sign].arguments
            if (yes, no) == (zero, law):
                forward.setdefault(sign, []).append(place)
            elif no == zero and graph[yes] == ("subtract", (zero, law)):
                backward.setdefault(sign, []).append(place)
    return {
        sign: [*zip(places, backward[sign], strict=False)]
        for sign, places in forward.items()
        if sign in backward
    }


def signs_of_net_laws(formulas: Formulas, rates: Sequence[int]) -> set[int]:
    return set(net_laws(formulas, rates))


def _dips(times: Floats, gaps: Floats) -> Flags:
    """By the first of each three times: whether a gap, as a parabola, comes much nearer to 0."""
    sizes, widths = gaps * np.sign(gaps[0]), np.diff(times, axis=0)[..., None]
    with np.errstate(all="ignore"):
        slopes = np.diff(sizes, axis=0) / widths
        bend = np.diff(slopes, axis=0) / (widths[:-1] + widths[1:])
        slope = slopes[:-1] + bend * widths[:-1]
        offset = -slope / (2 * bend)
        lowest = sizes[1:-1] + slope * offset / 2
    is_between = (bend > 0) & (offset > -widths[:-1]) & (offset < widths[1:])
    nearest = np.minimum(np.minimum(sizes[:-2], sizes[2:]), sizes[1:-1])
    return np.asarray((is_between & (lowest < nearest / 2)).any(axis=-1))


class Switches:
    """Watches the given comparisons and floors along a path."""

    def __init__(self, formulas: Formulas, nodes: Sequence[int]) -> None:
        self._formulas, self.nodes = formulas, tuple(nodes)
        steps = [formulas.graph[node] for node in nodes]
        self._is_equality = np.array([step.operation == "equal" for step in steps])
        left, right = ([step.arguments[side] for step in steps] for side in (0, -1))
        self._roots, self.sides = (*nodes, *left, *right), list(zip(left, right, strict=True))

    def _sample(self, path: Path, variables: Floats, times: Floats) -> tuple[Floats, Floats]:
        """By time and switch: its position, and the gap between its two sides.

        An equality has three positions, so that it is not stepped over.
        """
        values = self._formulas.compute(self._roots, path(times), variables, times)
        own, left, right = values.reshape(len(times), 3, -1).swapaxes(0, 1)
        side = (left > right).astype(float) - (left < right)
        positions = np.where(self._is_equality, side, np.where(np.isnan(own), np.inf, own))
        return positions, left - right

    def may_change(self, path: Path, variables: Floats, times: Floats) -> Flags:
        """By column of `times`: whether `first_change` would find a hint there."""
        sampled = self._sample(path, variables, times.ravel())
        positions, gaps = (each.reshape(*times.shape, -1) for each in sampled)
        has_changed = (positions != positions[0]).any(axis=(0, 2))
        return np.asarray(has_changed | _dips(times, gaps).any(axis=0))

    def first_change(self, path: Path, variables: Floats, times: Floats) -> float | None:
        """The first time at which a switch is not as at `times[0]`, if `times` hint at one."""
        return self._search(path, variables, times, _DEPTH, count()) if self.nodes else None

    def _search(
        self, path: Path, variables: Floats, times: Floats, depth: int, samplings: Iterator[int]
    ) -> float | None:
        if next(samplings) > _MOST_SAMPLINGS:
            raise CourseError(
                "a comparison keeps grazing its threshold, as that of a conserved total does by "
                "rounding. Move the threshold by half a molecule"
            )
        positions, gaps = self._sample(path, variables, times)
        changed = np.flatnonzero((positions != positions[0]).any(axis=1))
        unchanged = changed[0] if changed.size else len(times)
        within = slice(unchanged + 1)
        for first in np.flatnonzero(_dips(times[within], gaps[within])) if depth else ():
            closer = np.linspace(times[first], times[first + 2], _SECTIONS + 1)
            if (found := self._search(path, variables, closer, depth - 1, samplings)) is not None:
                return found
        if not changed.size:
            return None
        before, after = times[unchanged - 1], float(times[unchanged])
        if np.nextafter(before, np.inf) >= after:
            return after
        closer = np.linspace(before, after, _SECTIONS + 1)
        return self._search(path, variables, closer, 0, samplings) or after
