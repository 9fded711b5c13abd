"""How the laws and triggers of a model read time, which says what a fast kernel must be told.

A *leg* is a span of time in which no event is due, so the variables keep their values. The formulas
that read no count are a kernel's *inputs*. A *fixed* one has one value in a leg. A *moving* one
reads time, and has a lower and an upper bound.
"""

from collections.abc import Iterable
from typing import NamedTuple

from mesokin.network.laws import Laws
from mesokin.numerics.formulas import COMPARISONS, LEAVES, STEPS, needed

_BOUNDED_IN_LANES = ("add", "subtract", "multiply", "divide", "power", "exp", "log")


class Inputs(NamedTuple):
    """Nodes."""

    fixed: tuple[int, ...]
    moving: tuple[int, ...]


class Timing:
    def __init__(self, laws: Laws) -> None:
        self.laws, self._graph = laws, laws.formulas.graph
        self.reads_counts, self.reads_time = self._reading("count"), self._reading("time")
        triggers = [event.trigger for event in laws.events]
        self.count_events = [e for e, node in enumerate(triggers) if node in self.reads_counts]
        """Those that a reaction may trigger."""
        self.count_triggers = [triggers[event] for event in self.count_events]
        self.watched = [
            (event, node) for event, trigger in enumerate(triggers) for node in self._parts(trigger)
        ]
        """Events, with conditions of time alone. Until one of them changes, time triggers none."""

    def _reading(self, leaf: str) -> set[int]:
        found: set[int] = set()
        for index, (operation, arguments) in enumerate(self._graph):
            if operation == leaf or (operation not in LEAVES and not found.isdisjoint(arguments)):
                found.add(index)
        return found

    def _arguments(self, node: int) -> tuple[int, ...]:
        return () if self._graph[node].operation in LEAVES else self._graph[node].arguments

    def _frontier(self, roots: Iterable[int], inner: set[int]) -> list[int]:
        """The first nodes, on each way down from the roots, that are not `inner` nor constants."""
        seen, waiting = set(), list(roots)
        while waiting:
            if (node := waiting.pop()) not in seen:
                seen.add(node)
                waiting += self._arguments(node) if node in inner else ()
        return sorted(node for node in seen - inner if self._graph[node].operation != "constant")

    def _is_condition(self, node: int) -> bool:
        return self._graph[node].operation in COMPARISONS and node not in self.reads_counts

    def _parts(self, trigger: int) -> list[int]:
        if trigger not in self.reads_counts:
            return [trigger] if trigger in self.reads_time else []
        passed = {node for node in self.reads_time if not self._is_condition(node)}
        return [node for node in self._frontier([trigger], passed) if node in self.reads_time]

    @property
    def has_legs(self) -> bool:
        """Not if a trigger weighs counts against time, as `X < time` does."""
        passed = {node for node in self.reads_time if not self._is_condition(node)}
        clocks = {node for node in passed if self._graph[node].operation == "time"}
        return clocks.isdisjoint(self._frontier(self.count_triggers, passed - clocks))

    @property
    def switches(self) -> list[int]:
        """The nodes of laws that jump at certain times, whatever the counts."""
        timed = self.reads_time.intersection(needed(self._graph, self.laws.rates))
        return sorted(n for n in timed - self.reads_counts if self._graph[n].operation in STEPS)

    @property
    def fits_lanes(self) -> bool:
        """Whether lanes can bound each law from the bounds of its moving inputs."""
        mixed = self.reads_counts & self.reads_time
        for node in mixed.intersection(needed(self._graph, self.laws.rates)):
            operation, arguments = self._graph[node]
            is_plain_choice = operation == "choose" and arguments[0] not in mixed
            if not (operation in _BOUNDED_IN_LANES or is_plain_choice):
                return False
        return self.has_legs

    def largest_inputs(self) -> Inputs:
        """So that a kernel computes no more at each jump than it must."""
        of_laws = self._frontier(self.laws.rates, self.reads_counts)
        moving = [node for node in of_laws if node in self.reads_time]
        fixed = {*of_laws, *self._frontier(moving, self.reads_time)}.difference(moving)
        fixed.update(self._frontier(self.count_triggers, self.reads_counts))
        return Inputs(tuple(sorted(fixed)), tuple(moving))

    def leaves(self) -> Inputs:
        """The variables that laws and count triggers read, by their indices, and the laws' time."""
        nodes = needed(self._graph, [*self.laws.rates, *self.count_triggers])
        variables = [node for node in nodes if self._graph[node].operation == "variable"]
        of_laws = needed(self._graph, self.laws.rates)
        time = [node for node in of_laws if self._graph[node].operation == "time"]
        return Inputs(tuple(sorted(variables, key=self._graph.__getitem__)), tuple(time))
