"""Finds the discontinuities and the pulses of formulas of time, ahead of an ODE solver.

At rest a solver takes long steps, and would step over a pulse. Interval arithmetic misses none: a
span of time is cut up until no comparison is in doubt on any part, or until each function such as
`exp` changes so little on each part that a few samples show its shape. A smooth pulse shows by its
flanks, where it is steepest. A solver that lands on one finds the rest by its own error control.
"""

from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from mesokin.network import Floats, Ints
from mesokin.network.reachability import Flags
from mesokin.numerics.formulas import LEAVES, STEPS, Formulas, needed
from mesokin.numerics.ode.problem import Path
from mesokin.theory.events import CourseError

_FUNCTIONS = ("exp", "sinh", "cosh", "sin", "cos", "tan", "gamma", "tanh", "arctan", "arcsinh")
_FLAT = 1e-40
"""A function that stays under this has no shape that matters."""
_OCTAVES = np.ldexp(1.0, 2 * np.arange(-116, 512))
"""The first cuts. They are the same whatever the last time."""
_FEWEST_SPANS, _MOST_SPANS, _MOST_BOUNDS = 16, 4096, 500_000
"""Limits on the spans that are cut up at once, and on spans times nodes. The rest wait."""
_MOST_SCANS = 100
_TOO_INTRICATE = "a formula of time is too intricate to search for pulses. Simplify it"
_NARROWEST, _SHORTEST = 3e-8, 1e-11
"""Shares of the time: the narrowest pulse that rounding spares, and the shortest span to cut."""
_MOST_KEPT = 64

Found = TypeVar("Found")
_kept: dict[Hashable, Any] = {}
"""The latest scans. Each theory asks for the same, and so do points that differ in other values."""


class _Bounds(NamedTuple):
    of: dict[int, Floats]
    matters: dict[int, Flags]
    """By span: False in a branch that is not taken, or under a factor of 0."""


class Flanks(NamedTuple):
    """The moments at which some function is steepest, in order."""

    times: Floats
    widths: Floats
    """How long it stays steep. It is 0 where a pulse is too narrow to follow."""
    edges: Floats
    """The edges of the spans that were searched."""
    changes: Floats
    """The sum of `_change` up to each edge."""


def _sizes(x: Floats) -> Floats:
    """Bounds on the absolute value."""
    return np.array([np.maximum(np.maximum(x[0], -x[1]), 0), np.maximum(-x[0], x[1])])


def _change(operation: str, inputs: list[Floats], own: Floats) -> Floats:
    """How far a function's argument moves. Up to 1, it is much like a polynomial."""
    x, y = inputs[0], inputs[-1]
    own = 1 / _sizes(y) if operation == "divide" else own
    if operation == "power":
        # As for exp(y log x). Where the log is infinite and y is 0, their product is 0.
        corners = np.log(_sizes(x))[:, None] * y
        corners[np.isnan(corners)] = 0
        is_mild = (y[0] == y[1]) & (y[0] >= 0) & (y[0] <= 4)
        change = np.where(is_mild, 0, np.ptp(corners, axis=(0, 1)) / 2)
    elif operation in ("divide", "log"):
        low, high = np.log(_sizes(y))
        change = high - low
    elif operation in ("tanh", "arctan", "arcsinh"):
        change = 2 * (np.arcsinh(x[1]) - np.arcsinh(x[0]))
    else:
        change = x[1] - x[0]
    is_flat = (own[0] == own[1]) | (np.abs(own).max(axis=0) < _FLAT)
    return np.where(is_flat | np.isnan(change), 0, change)


def _parts(low: Floats, high: Floats, n_parts: int) -> tuple[Floats, Floats]:
    """Each span in parts that hold equally many floating-point numbers."""
    first: Ints = low.view(np.int64)[:, None]
    lengths = high.view(np.int64)[:, None] - first
    cuts = first + np.minimum(np.arange(n_parts + 1) * -(-lengths // n_parts), lengths)
    low, high = cuts[:, :-1].ravel().view(np.float64), cuts[:, 1:].ravel().view(np.float64)
    return low[low < high], high[low < high]


def _steepest(times: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The times and widths of the peaks in the slope of each column of values."""
    lengths, middles = np.diff(times)[:, None], (times[1:] + times[:-1]) / 2
    slopes, gaps = np.abs(np.diff(values, axis=0)) / lengths, np.diff(middles)[:, None]
    rounding = 1e-14 * (np.abs(values[1:]) + slopes * times[1:, None]) / lengths + _FLAT
    rises = np.diff(slopes, axis=0)
    is_peak = (rises[:-1] >= 0) & (rises[1:] < 0)
    is_peak &= rises[:-1] - rises[1:] > rounding[:-2] + rounding[1:-1] + rounding[2:]
    bends = -np.diff(rises / gaps, axis=0) / (gaps[1:] + gaps[:-1])
    columns, rows = np.nonzero(is_peak.T)
    found, widths = middles[rows + 1], np.sqrt(slopes[rows + 1, columns] / bends[rows, columns])
    is_narrow = np.maximum(np.diff(found), widths[1:]) < _NARROWEST * found[1:]
    widths[:-1][is_narrow & (np.diff(columns) == 0)] = 0
    return found, widths


class TimeFormulas:
    """Searches the nodes that read time, among those that some roots need."""

    def __init__(self, formulas: Formulas, roots: Sequence[int]) -> None:
        self._formulas, graph = formulas, formulas.graph
        self._roots = [root for root in roots if formulas.reads(root, "time")]
        self._nodes = [node for node in needed(graph, self._roots) if formulas.reads(node, "time")]
        self._timed = set(self._nodes)
        self._inner = [node for node in self._nodes if graph[node].operation not in LEAVES]
        arguments = {each for node in self._inner for each in graph[node].arguments}
        self._given = tuple(sorted(arguments - self._timed))
        self._counted = {node for node in (*self._nodes, *self._given) if formulas.reads(node)}
        self._n_counts = 1 + max((formulas.reads(node)[-1] for node in self._counted), default=0)
        self.variables_read = sorted(
            {each for root in self._roots for each in formulas.reads(root, "variable")}
        )
        self.most_spans = int(np.clip(_MOST_BOUNDS // (1 + len(self._nodes)), 64, _MOST_SPANS))

        steps = [node for node in self._inner if graph[node].operation in STEPS]
        self.switches = tuple(node for node in steps if node not in self._counted)
        self._all_curves = [node for node in self._inner if self._is_curve(node)]
        # What a switch compares has no other effect, so its shape is of no concern to a solver.
        shaping = set(self._roots)
        for node in reversed(self._inner):
            if node in shaping and node not in self.switches:
                shaping.update(graph[node].arguments)
        self.are_constant = all(graph[node].operation != "time" for node in shaping)
        """Whether the roots are constant between switches."""
        self.curves = tuple(node for node in self._all_curves if node in shaping)
        self.curves_of_counts = tuple(
            n for n in self._inner if n in self._counted and graph[n].operation in _FUNCTIONS
        )

    def remembered(self, scan: Callable[..., Found], *arguments: float, variables: Floats) -> Found:
        """One of the methods that look at time alone."""
        key = self._identity, scan.__name__, arguments, variables[self.variables_read].tobytes()
        _kept[key] = found = _kept.pop(key, None) or scan(*arguments, variables)
        if len(_kept) > _MOST_KEPT:
            del _kept[next(iter(_kept))]
        return found

    @cached_property
    def _identity(self) -> Hashable:
        """All but the variables that bears on a scan, in which a count may be anything."""
        graph, constants = self._formulas.graph, self._formulas.constants
        under = (
            graph[n] for n in needed(graph, [n for n in self._given if n not in self._counted])
        )
        read = [node.arguments[0] for node in under if node.operation == "constant"]
        nodes = tuple((node, graph[node]) for node in needed(graph, self._roots))
        return nodes, tuple(self._roots), constants[read].tobytes()

    def _is_curve(self, node: int) -> bool:
        """Whether it is a function of time alone that is no polynomial, or divides by one."""
        operation, arguments = self._formulas.graph[node]
        if operation == "divide":
            return arguments[1] in self._timed and arguments[1] not in self._counted
        return operation in (*_FUNCTIONS, "log", "power") and node not in self._counted

    def _counts(self, times: Floats, path: Path | None = None) -> Floats:
        return path(times) if path else np.broadcast_to(np.nan, (len(times), self._n_counts))

    def _at(
        self, nodes: tuple[int, ...], times: Floats, variables: Floats, path: Path | None = None
    ) -> Floats:
        """Values that round as the bounds do, which decides the moment of a switch."""
        return self._formulas.compute(nodes, self._counts(times, path), variables, times)

    def _bounds(
        self, low: Floats, high: Floats, variables: Floats, path: Path | None = None
    ) -> _Bounds:
        """Without a path, the counts may be anything. With one, they run straight in each span."""
        graph, span = self._formulas.graph, np.array([low, high])
        if path:
            ends = self._at(self._given, span.ravel(), variables, path)
            given = np.sort(ends.T.reshape(len(self._given), *span.shape), axis=1)
        else:
            given = np.empty((len(self._given), *span.shape))
            given[:] = self._at(self._given, low[:1], variables).T[:, :, None]
            given[[node in self._counted for node in self._given]] = [[-np.inf], [np.inf]]
        # Time itself is the first of the nodes that read it.
        inputs = dict(zip(self._given, given, strict=True)) | {self._nodes[0]: span}
        of = self._formulas.bound(self._inner, inputs)

        matters = dict.fromkeys(self._nodes, np.zeros(len(low), dtype=bool))
        matters |= dict.fromkeys(self._roots, np.ones(len(low), dtype=bool))
        for node in reversed(self._inner):
            operation, arguments = graph[node]
            # A node that keeps one value hides all that is under it.
            is_open = matters[node] & (of[node][0] != of[node][1])
            if operation == "divide" and self._is_curve(node):
                is_open &= ~(
                    (_sizes(of[arguments[1]])[0] > 1 / _FLAT) & (_sizes(of[node])[1] < _FLAT)
                )
            for slot, argument in enumerate(arguments):
                if argument in matters:
                    is_taken: Flags | bool = True
                    if operation == "choose" and slot:
                        least, most = _sizes(of[arguments[0]])
                        is_taken = most != 0 if slot == 1 else least == 0
                    matters[argument] = matters[argument] | (is_open & is_taken)
        return _Bounds(of, matters)

    def _largest_change(self, curves: Sequence[int], bounds: _Bounds) -> Floats:
        largest = np.zeros(bounds.of[self._nodes[0]].shape[1])
        for node in curves:
            operation, arguments = self._formulas.graph[node]
            change = _change(operation, [bounds.of[each] for each in arguments], bounds.of[node])
            largest = np.maximum(largest, np.where(bounds.matters[node], change, 0))
        return largest

    def _shapes(
        self, curves: tuple[int, ...], times: Floats, variables: Floats, path: Path | None
    ) -> Floats:
        """A column of values for each curve, and for each exponential its logistic function."""
        nodes = [self._formulas.graph[curve] for curve in curves]
        operations = np.array([node.operation for node in nodes])
        is_quotient = operations == "divide"
        read = np.where(is_quotient, [node.arguments[-1] for node in nodes], curves)
        counts = self._counts(times, path)
        values = self._formulas.evaluate(tuple(read.tolist()), counts, variables, times)
        values[:, is_quotient] **= -1
        return np.hstack([values, 1 / (1 + values[:, operations == "exp"])])

    def _has_hidden_pulse(self, curves: tuple[int, ...], bounds: _Bounds, ends: Floats) -> Flags:
        """By span: whether a function rises far above its sizes at the ends, and not to a pole."""
        found = np.zeros(ends.shape[0], dtype=bool)
        for column, node in enumerate(curves):
            operation, arguments = self._formulas.graph[node]
            top = _sizes(bounds.of[node])[1]
            top = 1 / _sizes(bounds.of[arguments[1]])[0] if operation == "divide" else top
            # An exponential of a bounded argument only overflows.
            overflows = (operation == "exp") & (bounds.of[arguments[0]][1] < np.inf)
            is_pole = (top == np.inf) & ~overflows
            found |= bounds.matters[node] & ~is_pole & (top > 2 * ends[:, column] + _FLAT)
        return found

    def _is_clear(self, low: Floats, high: Floats, variables: Floats) -> Flags:
        """By span and switch: whether three samples show that its two sides do not cross.

        Bounds cannot show that where the sides move together, as in `time > 0.999*time`.
        """
        steps = [self._formulas.graph[node] for node in self.switches]
        sides = tuple(step.arguments[side] for side in (0, -1) for step in steps)
        times = np.concatenate([low, (low + high) / 2, high])
        values = self._formulas.evaluate(sides, self._counts(times), variables, times)
        left, right = np.moveaxis(values.reshape(3, len(low), 2, -1), 2, 0)
        is_floor = np.array([step.operation == "floor" for step in steps])
        gaps = left - np.where(is_floor, np.round(left[1]), right)
        is_apart = (np.sign(gaps) == np.sign(gaps[0])).all(axis=0)
        is_apart &= ~is_floor | (np.ptp(np.floor(left), axis=0) == 0)
        is_straight = np.abs(gaps[0] - 2 * gaps[1] + gaps[2]) <= np.abs(gaps).min(axis=0) / 4
        return np.asarray((is_apart & is_straight) | np.isnan(gaps).all(axis=0))

    def find_switches(
        self, start: float, stop: float, most_spans: int, variables: Floats
    ) -> tuple[Floats, float]:
        """The first moment after each switch, and the time up to which the list is complete."""
        low, high, last = np.array([start]), np.array([stop]), []
        while len(low):
            low, high = _parts(low, high, int(np.clip(64 // len(low), 8, 32)))
            bounds = self._bounds(low, high, variables)
            doubts = np.column_stack(
                [bounds.matters[n] & (bounds.of[n][0] < bounds.of[n][1]) for n in self.switches]
            )
            is_kept = doubts.any(axis=1)
            if is_kept.sum() > most_spans:
                is_rough = self._largest_change(self._all_curves, bounds) > 0.25
                is_kept &= is_rough | (doubts & ~self._is_clear(low, high, variables)).any(axis=1)
            low, high = low[is_kept], high[is_kept]
            if len(low) > most_spans:
                low, high, stop = low[:most_spans], high[:most_spans], float(low[most_spans])
            is_last = np.nextafter(low, np.inf) >= high
            last.append(high[is_last])
            low, high = low[~is_last], high[~is_last]
        found = np.sort(np.concatenate(last))
        found = found[found <= stop]
        before, after = (
            self._at(self.switches, times, variables) for times in (np.nextafter(found, 0), found)
        )
        return found[(before != after).any(axis=1)], stop

    def find_flanks(
        self, start: float, stop: float, last: float, variables: Floats, path: Path | None = None,
        edges: Floats = _OCTAVES,
    ) -> Flanks:  # fmt: skip
        """The flanks between two switches, not far beyond `last`. A long list may end early.

        With a path, they are those of functions that read counts too. It cuts first at `edges`.
        """
        curves = self.curves_of_counts if path else self.curves
        cuts = np.concatenate([[start], edges[(start < edges) & (stop > edges)], [stop]])
        low, high, done = cuts[:-1], cuts[1:], []
        too_narrow: list[float] = []
        while len(low):
            bounds = self._bounds(low, high, variables, path)
            change = self._largest_change(curves, bounds)
            if (is_blurred := (change > 1) & (high - low < _SHORTEST * high)).any():
                ends = np.abs([self._shapes(curves, end, variables, path) for end in (low, high)])
                too_narrow += list(
                    low[is_blurred & self._has_hidden_pulse(curves, bounds, ends.max(0))]
                )
            is_done = (change <= 1) | is_blurred | (high <= _OCTAVES[0]) | (low > last)
            done.append(np.array([low, high, np.minimum(change, 1)])[:, is_done])
            low, high = low[~is_done], high[~is_done]
            if len(low) > self.most_spans:
                stop = float(low[self.most_spans])
            low, high = _parts(low[: self.most_spans], high[: self.most_spans], 8)
        spans = np.hstack(done)
        spans = spans[:, (spans[1] <= stop) & (spans[0] <= last)]
        low, high, change = spans[:, np.argsort(spans[0])]
        times = np.unique(np.append(np.linspace(low, high, 4, endpoint=False), high[-1]))
        found, widths = _steepest(times, self._shapes(curves, times, variables, path))
        found, widths = np.append(found, too_narrow), np.append(widths, np.zeros(len(too_narrow)))
        order, changes = np.argsort(found), np.append(0, np.cumsum(change))
        return Flanks(found[order], widths[order], np.append(start, high), changes)


def _first_skipped(flanks: Flanks, start: float, end: float) -> float | None:
    first, last = np.searchsorted(flanks.times, (start, end), "right")
    for time, width in zip(flanks.times[first:last], flanks.widths[first:last], strict=True):
        if width == 0 and start < (just_before := float(time) * (1 - 100 * _NARROWEST)):
            return just_before
        if width == 0:
            raise CourseError(
                f"a pulse at time {time:.6g} is too narrow for the digits of time. "
                "Write it as an event"
            )
        if width < end - start and time < end:
            return float(time)
    return None


def _may_skip(flanks: Flanks, edges: Floats, known_until: float) -> Flags:
    """By step: False where `_first_skipped` has nothing to find."""
    within = slice(*np.searchsorted(flanks.times, edges[[0, -1]], "right"))
    steps, found = np.searchsorted(edges, flanks.times[within]) - 1, edges[1:] > known_until
    found[steps[flanks.widths[within] < np.diff(edges)[steps]]] = True
    return found


class Timetable:
    """Looks ahead as a solver goes, and afresh once an event has set a variable that it reads."""

    def __init__(self, formulas: TimeFormulas, last: float) -> None:
        self._formulas, self._last = formulas, last
        self._variables: Floats | None = None
        self._flanks: Flanks | None = None

    def _scan_for_flanks(self, start: float) -> Flanks:
        assert self._variables is not None
        # The solver's last step ends at the last time, but the cuts do not depend on it.
        beyond = _OCTAVES[np.searchsorted(_OCTAVES, self._last)]
        stop = min(np.nextafter(self._switch, 0), beyond)
        formulas = self._formulas
        self._flanks = formulas.remembered(
            formulas.find_flanks, start, stop, self._last, variables=self._variables
        )
        is_whole = self._flanks.edges[-1] >= min(stop, self._last)
        self._flanks_until = self._switch if is_whole else self._flanks.edges[-2]
        return self._flanks

    def next_switch(self, time: float, variables: Floats) -> float:
        """The time of the next switch, or infinity. Call it whenever the solver restarts."""
        formulas, read = self._formulas, self._formulas.variables_read
        if self._variables is None or np.any(variables[read] != self._variables[read]):
            self._variables, self._spans = variables.copy(), _FEWEST_SPANS
            self._switches, self._switches_until, self._switch = np.zeros(0), time, time
        if time < self._switch:
            return self._switch
        self._flanks, self._switch = None, np.inf
        for _ in range(_MOST_SCANS):
            place = np.searchsorted(self._switches, time, "right")
            if place < len(self._switches):
                self._switch = float(self._switches[place])
            if self._switch < np.inf or not formulas.switches or self._switches_until >= self._last:
                return self._switch
            self._switches, self._switches_until = formulas.remembered(
                formulas.find_switches,
                self._switches_until,
                self._last,
                self._spans,
                variables=variables,
            )
            self._spans = min(4 * self._spans, formulas.most_spans)
        raise CourseError(_TOO_INTRICATE)

    def calm_span(self, time: float) -> float:
        """How long from now no function changes much, which limits a solver's first step."""
        if not self._formulas.curves:
            return np.inf
        flanks = self._flanks
        if flanks is None or not flanks.edges[0] <= time < self._flanks_until:
            flanks = self._scan_for_flanks(time)
        change = np.interp(time, flanks.edges, flanks.changes) + 0.5
        return float(np.interp(change, flanks.changes, flanks.edges, right=np.inf)) - time

    def may_leap(self, path: Path, edges: Floats) -> Flags:
        """By step, between two `edges`: whether to ask `first_leapt` and `first_leapt_along`."""
        found, start, end = np.zeros(len(edges) - 1, dtype=bool), edges[0], edges[-1]
        if self._flanks is not None:
            found |= _may_skip(self._flanks, edges, self._flanks_until)
        if self._formulas.curves_of_counts and end > start:
            assert self._variables is not None
            cuts = np.union1d(edges, _OCTAVES)
            flanks = self._formulas.find_flanks(start, end, end, self._variables, path, cuts)
            found |= _may_skip(flanks, edges, flanks.edges[-1])
        return found

    def first_leapt(self, start: float, end: float) -> float | None:
        """The first flank that a step is too long to have seen."""
        flanks = self._flanks
        if flanks is None:
            return None
        for _ in range(_MOST_SCANS):
            found = _first_skipped(flanks, start, end)
            if found is not None or end <= self._flanks_until:
                return found
            flanks = self._scan_for_flanks(float(flanks.edges[-3]))
        raise CourseError(_TOO_INTRICATE)

    def first_leapt_along(self, path: Path, start: float, end: float) -> float | None:
        """The same, for the functions that read counts as well as time."""
        assert self._variables is not None
        flanks = self._formulas.find_flanks(start, end, end, self._variables, path)
        found = _first_skipped(flanks, start, end)
        return float(flanks.edges[-1]) if found is None and flanks.edges[-1] < end else found
