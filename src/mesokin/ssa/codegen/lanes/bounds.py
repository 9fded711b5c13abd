"""Interval arithmetic in lanes: bounds on a law at given counts, from those on its moving inputs.

Where a value may be no number, one of its bounds is NaN.
"""

import math
from collections.abc import Mapping
from itertools import product

from mesokin.numerics.formulas import LEAVES, Graph, needed
from mesokin.ssa.codegen.emit import Value, in_pairs
from mesokin.ssa.codegen.formulas import Evaluation

Interval = tuple[Value, Value]
"""The same object twice, for what does not move."""


def _hull(values: list[Value]) -> Interval:
    least = in_pairs(Value.at_most, values)
    greatest = in_pairs(lambda a, b: (a > b).choose(a, b), values)
    # A comparison passes over a NaN, and a sum does not.
    return least, in_pairs(Value.__add__, values).times_plus(0, greatest)


def _ends(interval: Interval) -> tuple[Value, ...]:
    return interval[:1] if interval[0] is interval[1] else interval


def _chosen(condition: Interval, yes: Interval, no: Interval) -> Interval:
    never = condition[0].equals(0) & condition[1].equals(0)
    if condition[0] is condition[1]:
        return never.choose(no[0], yes[0]), never.choose(no[1], yes[1])
    always, either = (condition[0] > 0) | (condition[1] < 0), _hull([*_ends(yes), *_ends(no)])
    low, high = (never.choose(no[end], always.choose(yes[end], either[end])) for end in (0, 1))
    return low, high


class Bounds:
    """`moving` has the bounds of some variables. All that does not read them is in `points`."""

    def __init__(self, graph: Graph, points: Evaluation, moving: Mapping[int, Interval]) -> None:
        self._graph, self._points = graph, points
        self._moving: set[int] = set()
        self._found: dict[int, Interval] = {}
        for index, (operation, arguments) in enumerate(graph):
            if operation == "variable" and arguments[0] in moving:
                self._found[index] = moving[arguments[0]]
                self._moving.add(index)
            elif operation not in LEAVES and not self._moving.isdisjoint(arguments):
                self._moving.add(index)

    def moves(self, node: int | None) -> bool:
        return node in self._moving

    def _interval(self, node: int) -> Interval:
        return self._found[node] if self.moves(node) else (self._points[node],) * 2

    def of(self, root: int, is_sure: bool) -> Interval:
        """In a law that `is_sure`, no step is negative."""
        for index in needed(self._graph, [root]):
            if self.moves(index) and index not in self._found:
                operation, arguments = self._graph[index]
                intervals = [self._interval(argument) for argument in arguments]
                self._found[index] = self._apply(operation, intervals, is_sure)
        return self._interval(root)

    def _apply(self, operation: str, intervals: list[Interval], is_sure: bool) -> Interval:
        apply = self._points.apply
        if operation == "choose":
            return _chosen(*intervals)
        if len(intervals) == 1:
            return apply(operation, intervals[0][0]), apply(operation, intervals[0][1])
        x, y = intervals
        if operation == "add" or (operation == "multiply" and is_sure):
            return apply(operation, x[0], y[0]), apply(operation, x[1], y[1])
        if operation == "subtract" or (operation == "divide" and is_sure):
            return apply(operation, x[0], y[1]), apply(operation, x[1], y[0])
        low, high = _hull([apply(operation, *corner) for corner in product(_ends(x), _ends(y))])
        if operation == "multiply":
            return low, high
        is_monotone = (y[0] > 0) | (y[1] < 0) if operation == "divide" else ~(x[0] < 0)
        return low, is_monotone.choose(high, math.nan)
