"""What a network has beyond mass action: other rate laws, observables and events."""

from collections.abc import Hashable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mesokin.errors import StudyError
from mesokin.numerics.builder import Builder
from mesokin.numerics.derivatives import Derivatives, differentiate
from mesokin.numerics.formulas import Floats, Formulas, Ints, Node, check


class Assignment(NamedTuple):
    kind: str
    """`count` or `variable`."""
    target: int
    value: int
    """A node. A count's is in molecules, and a simulation rounds it."""


class Event(NamedTuple):
    """As SBML defines it. The trigger, the delay and the priority are nodes."""

    trigger: int
    assignments: tuple[Assignment, ...]
    delay: int | None = None
    priority: int | None = None
    initial_value: bool = True
    """The trigger's, just before time 0."""
    persistent: bool = True
    values_at_trigger: bool = True


class Names(NamedTuple):
    """For messages alone: they are no part of the process."""

    species: tuple[str, ...] = ()
    reactions: tuple[str, ...] = ()
    events: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Laws:
    formulas: Formulas
    reactions: tuple[int, ...] = ()
    """Those that are not mass action, in rising order."""
    rates: tuple[int, ...] = ()
    """For each of them, the node of its firings in unit time."""
    observables: tuple[int, ...] = ()
    """Nodes, in the file's own units."""
    events: tuple[Event, ...] = ()
    variables: Floats = field(default_factory=lambda: np.zeros(0))
    """At time 0."""
    names: Names = field(default_factory=Names)
    _derived: dict[tuple[str, int], Derivatives] = field(default_factory=dict, init=False)

    def evaluate(
        self,
        roots: tuple[int, ...],
        counts: Floats | Ints,
        time: Floats | float = 0,
        variables: Floats | None = None,
    ) -> Floats:
        given = self.variables if variables is None else variables
        return self.formulas.evaluate(roots, counts, given, time)

    def _derivatives(self, roots: str, order: int) -> Derivatives:
        if (roots, order) not in self._derived:
            self._derived[roots, order] = differentiate(self.formulas, getattr(self, roots), order)
        return self._derived[roots, order]

    @property
    def rate_gradients(self) -> Derivatives:
        return self._derivatives("rates", 1)

    @property
    def rate_curvatures(self) -> Derivatives:
        return self._derivatives("rates", 2)

    @property
    def observable_gradients(self) -> Derivatives:
        return self._derivatives("observables", 1)

    @property
    def observable_curvatures(self) -> Derivatives:
        return self._derivatives("observables", 2)

    def read_time(self, roots: tuple[int, ...]) -> bool:
        return any(self.formulas.reads(root, "time") for root in roots)

    def roots(self) -> list[int]:
        """Every node that is referred to."""
        roots = [*self.rates, *self.observables]
        for event in self.events:
            roots += [n for n in (event.trigger, event.delay, event.priority) if n is not None]
            roots += [assignment.value for assignment in event.assignments]
        return roots

    def species_read(self) -> list[int]:
        return sorted({species for root in self.roots() for species in self.formulas.reads(root)})

    def finished(self, builder: Builder) -> "Laws":
        """With the formulas of the builder that its nodes belong to, and only those it needs."""
        formulas, places = builder.finish(self.roots())
        new = dict(zip(self.roots(), places, strict=True))
        return replace(self.with_nodes(new), formulas=formulas)

    def structure(self) -> Hashable:
        """All that defines the process, but for the values of the constants and variables."""
        nodes = self.formulas.graph, self.rates, self.observables, self.events
        return *nodes, self.reactions, len(self.variables)

    def with_values(self, constants: Floats, variables: Floats) -> "Laws":
        return replace(self, formulas=Formulas(self.formulas.graph, constants), variables=variables)

    @cached_property
    def with_open_constants(self) -> "Laws":
        """For any point of this structure: each constant is a variable, after those of events."""
        graph = tuple(
            Node("variable", (len(self.variables) + node.arguments[0],))
            if node.operation == "constant"
            else node
            for node in self.formulas.graph
        )
        variables = np.append(self.variables, self.formulas.constants)
        return replace(self, formulas=Formulas(graph, np.zeros(0)), variables=variables)

    def stacked(self, variables: Floats) -> "Laws":
        """With a row of variables for each state. The two share their derivatives."""
        stacked = copy(self)
        vars(stacked)["variables"] = variables
        return stacked

    def with_nodes(self, new: Mapping[int, int] | Sequence[int]) -> "Laws":
        """Referring to `new[node]` for each node."""
        events = tuple(
            event._replace(
                trigger=new[event.trigger],
                assignments=tuple(a._replace(value=new[a.value]) for a in event.assignments),
                delay=None if event.delay is None else new[event.delay],
                priority=None if event.priority is None else new[event.priority],
            )
            for event in self.events
        )
        rates, observables = (tuple(new[n] for n in old) for old in (self.rates, self.observables))
        return replace(self, rates=rates, observables=observables, events=events)

    def renumbered(self, new_index: Ints) -> "Laws":
        """For other numbers of the species. Those that are read or assigned to must all remain."""
        graph = tuple(
            Node("count", (int(new_index[node.arguments[0]]),))
            if node.operation == "count"
            else node
            for node in self.formulas.graph
        )
        check(graph)
        events = tuple(
            event._replace(
                assignments=tuple(
                    a._replace(target=int(new_index[a.target])) if a.kind == "count" else a
                    for a in event.assignments
                )
            )
            for event in self.events
        )
        kept = (name for name, new in zip(self.names.species, new_index, strict=False) if new >= 0)
        names = self.names._replace(species=tuple(kept))
        return replace(
            self, formulas=replace(self.formulas, graph=graph), events=events, names=names
        )

    def content(self) -> dict[str, object]:
        """All that defines the process, as JSON."""
        return {
            "graph": [[operation, *arguments] for operation, arguments in self.formulas.graph],
            "constants": [repr(constant) for constant in self.formulas.constants.tolist()],
            "reactions": list(self.reactions),
            "rates": list(self.rates),
            "observables": list(self.observables),
            "events": [[e.trigger, [*map(list, e.assignments)], *e[2:]] for e in self.events],
            "variables": [repr(value) for value in self.variables.tolist()],
        }

    def to_json(self) -> dict[str, object]:
        return self.content() | {"names": [*map(list, self.names)]}

    @classmethod
    def from_json(cls, record: Mapping[str, Any]) -> "Laws":
        graph = tuple(Node(operation, tuple(rest)) for operation, *rest in record["graph"])
        check(graph)
        constants, variables = (
            np.array([*map(float, record[key])]) for key in ("constants", "variables")
        )
        events = tuple(
            Event(trigger, tuple(Assignment(*each) for each in assignments), *rest)
            for trigger, assignments, *rest in record["events"]
        )
        return cls(
            Formulas(graph, constants),
            tuple(record["reactions"]),
            tuple(record["rates"]),
            tuple(record["observables"]),
            events,
            variables,
            Names(*map(tuple, record["names"])),
        )


def as_written(times: Floats) -> Floats:
    """Output times as decimals: 3 * 0.3 is just under 0.9, and would miss an event at 0.9."""
    return np.array([float(f"{time:.14g}") for time in times])


class LawError(StudyError):
    """A law is negative, or no number, in a state that a run has reached."""

    def __init__(self, laws: Laws, reaction: int, counts: Floats | Ints, value: float) -> None:
        def name(names: tuple[str, ...], index: int) -> str:
            return repr(names[index]) if index < len(names) else f"number {index + 1}"

        read = laws.formulas.reads(laws.rates[laws.reactions.index(reaction)])
        state = ", ".join(f"{name(laws.names.species, s)} = {counts[s]:.0f}" for s in read[:8])
        super().__init__(
            f"the law of reaction {name(laws.names.reactions, reaction)} is {value:.4g}"
            + (f" at the counts {state}" if state else "")
            + ": a propensity must be a number from 0 up. Mark the reaction reversible to run "
            "it backwards there, or else keep the law from this value with `piecewise`"
        )
