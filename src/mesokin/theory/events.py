"""Events on a deterministic path, by the rules of SBML Level 3."""

from typing import NamedTuple

import numpy as np

from mesokin.network import Floats
from mesokin.network.laws import Event, Laws

_MOST_AT_ONCE = 5000


class CourseError(ArithmeticError):
    """Why a course cannot go on, as a clause, and then what to try."""


class _Pending(NamedTuple):
    due: float
    number: int
    values: Floats | None
    """None if they are computed when the event is carried out."""


class Agenda:
    """The triggers' last values, the events that wait, and the variables that they have set."""

    def __init__(self, laws: Laws) -> None:
        self._laws = laws
        self._triggers = tuple(event.trigger for event in laws.events)
        self._were_true = np.array([event.initial_value for event in laws.events], dtype=bool)
        self._pending: list[_Pending] = []
        self._generator = np.random.default_rng(0)
        self.variables = laws.variables.copy()
        self.has_drawn_lots = False

    @property
    def next_due(self) -> float:
        return min((each.due for each in self._pending), default=np.inf)

    def _evaluate(self, nodes: tuple[int, ...], counts: Floats, time: float) -> Floats:
        """With the same bits as the search for switches, or a trigger might not hold yet."""
        return self._laws.formulas.compute(nodes, counts, self.variables, time)

    def _values(self, event: Event, counts: Floats, time: float) -> Floats:
        return self._evaluate(tuple(each.value for each in event.assignments), counts, time)

    def _name(self, number: int) -> str:
        names = self._laws.names.events
        return repr(names[number]) if number < len(names) else f"number {number + 1}"

    def has_news(self, counts: Floats, time: float) -> bool:
        """Whether a trigger has changed."""
        return bool(np.any((self._evaluate(self._triggers, counts, time) != 0) != self._were_true))

    def _read_triggers(self, counts: Floats, time: float) -> None:
        events, are_true = self._laws.events, self._evaluate(self._triggers, counts, time) != 0
        self._pending = [
            each
            for each in self._pending
            if are_true[each.number] or events[each.number].persistent
        ]
        for number in np.flatnonzero(are_true & ~self._were_true).tolist():
            event = events[number]
            delay = 0 if event.delay is None else self._evaluate((event.delay,), counts, time)[0]
            if not delay >= 0:
                raise CourseError(f"the delay of event {self._name(number)} is {delay:.4g}")
            values = self._values(event, counts, time) if event.values_at_trigger else None
            self._pending.append(_Pending(time + delay, number, values))
        self._were_true = are_true

    def _take_next(self, counts: Floats, time: float) -> _Pending | None:
        """The due event of highest priority, with ties broken at random, or else the oldest."""
        due = [place for place, each in enumerate(self._pending) if each.due <= time]
        if not due:
            return None
        nodes = {place: self._laws.events[self._pending[place].number].priority for place in due}
        ranks = {
            place: np.fmax(self._evaluate((node,), counts, time)[0], -np.inf)
            for place, node in nodes.items()
            if node is not None
        }
        highest = max(ranks.values(), default=0)
        first = [place for place in ranks if ranks[place] == highest] or due[:1]
        self.has_drawn_lots |= len(first) > 1
        return self._pending.pop(first[self._generator.integers(len(first))])

    def carry_out(self, counts: Floats, time: float) -> int:
        """Applies all events of this moment to `counts`, in place, and returns their number."""
        if not self._triggers:
            return 0
        for done in range(_MOST_AT_ONCE):
            self._read_triggers(counts, time)
            if (pending := self._take_next(counts, time)) is None:
                return done
            event = self._laws.events[pending.number]
            values = self._values(event, counts, time) if pending.values is None else pending.values
            for assignment, value in zip(event.assignments, values, strict=True):
                targets = counts if assignment.kind == "count" else self.variables
                targets[assignment.target] = value
        raise CourseError(
            f"events set each other off over {_MOST_AT_ONCE} times at one moment. Give one a delay"
        )
