"""A model's formulas as nodes of one graph, whose leaves are counts, variables and the time."""

import math
from collections.abc import Mapping
from dataclasses import replace

from mesokin.errors import StudyError, located, quoted
from mesokin.formats.parametric.algebra import Algebra
from mesokin.formats.parametric.formula import TIME, Budget, Formula, called
from mesokin.formats.sbml.model import SbmlEvent
from mesokin.formats.sbml.scope import Scope
from mesokin.network.laws import Assignment, Event, Laws
from mesokin.quantities import AVOGADRO

_REVISIONS = 1e-6
"""Relative. The values of Avogadro's number recommended since 1986 all lie within it."""


def _todays(value: float) -> float:
    """Avogadro's number times a power of ten, for any earlier value of it. Else as it is.

    COPASI writes a count as `A * factor * c`, with the value of its day. That differs from today's
    in the seventh digit, so one molecule would be 1.0000002, and never equal to 1.
    """
    if not 1 < value < 1e60:
        return value
    exact = AVOGADRO * 10.0 ** round(math.log10(value / AVOGADRO))
    return exact if 1e-12 < abs(value / exact - 1) < _REVISIONS else value


def _todays_formula(formula: Formula) -> Formula:
    if formula.kind == "number":
        return formula._replace(value=_todays(formula.value))
    return formula._replace(arguments=tuple(map(_todays_formula, formula.arguments)))


class Nodes:
    """At `growth` times the volume, a formula sees the counts divided by `growth`.

    So it is always read at the file's own size, and in the file's own units.
    """

    def __init__(self, scope: Scope, counts: Mapping[str, int], growth: float | None) -> None:
        """`counts` has the index of each species that changes. Any other is a constant."""
        self.algebra = Algebra()
        self._scope = scope
        self._counts = counts
        self._growth = growth
        self._budget = Budget()
        self._named = {TIME: self.algebra.builder.leaf("time")}
        self._calls: dict[tuple[str, tuple[int, ...]], int] = {}

    def molecules(self, at_own_size: float) -> int:
        """The node of a factor from the file's units to molecules."""
        is_resized = not self._scope.overrides.keys().isdisjoint(self._scope.model.compartments)
        if self._growth is None and not is_resized:
            return self.algebra.number(at_own_size)
        return self.algebra.builder.constant(at_own_size * (self._growth or 1))

    def of(self, formula: Formula) -> int:
        try:
            return self._of(formula, {})
        except RecursionError:
            raise StudyError(
                "is defined through itself, or nested too deeply: simplify it"
            ) from None

    def law(self, molecules: float, formula: Formula) -> int:
        """In firings, of which one unit of the formula is `molecules` at the file's own size."""
        return self.algebra.product(self.molecules(molecules), self.of(formula))

    def _of(self, formula: Formula, bound: Mapping[str, int]) -> int:
        self._budget.spend()
        kind, value, arguments = formula
        if kind == "number":
            return self.algebra.number(value)
        if kind == "name":
            if value in bound:
                return bound[value]
            if value not in self._named:
                self._named[value] = self._symbol(value)
            return self._named[value]
        nodes = tuple([self._of(argument, bound) for argument in arguments])
        if kind != "call":
            return self.algebra.operate(kind, nodes)
        if (value, nodes) not in self._calls:
            parameters, body = called(self._scope.model.functions, value, len(nodes))
            self._calls[value, nodes] = self._of(body, dict(zip(parameters, nodes, strict=True)))
        return self._calls[value, nodes]

    def _symbol(self, name: str) -> int:
        scope, builder = self._scope, self.algebra.builder
        if name in scope.rules:
            return self._of(scope.rules[name], {})
        if name in scope.model.variables:
            return builder.leaf("variable", scope.model.variables[name])
        if name not in self._counts:
            return builder.constant(scope.value(name))
        # A quotient is exact at a threshold, where a product with the inverse may not be.
        count = builder.leaf("count", self._counts[name])
        return self.algebra.divide(count, self.molecules(scope.molecules(name)))

    def _assignment(self, name: str, formula: Formula) -> Assignment:
        if name not in self._counts:
            return Assignment("variable", self._scope.model.variables[name], self.of(formula))
        unit = self.molecules(self._scope.molecules(name))
        return Assignment("count", self._counts[name], self.algebra.product(unit, self.of(formula)))

    def event(self, event: SbmlEvent) -> Event:
        with located(f"event {quoted(event.id)}"):
            return Event(
                trigger=self.algebra.truth(self.of(event.trigger)),
                assignments=tuple(self._assignment(*each) for each in event.assignments.items()),
                delay=None if event.delay is None else self.of(event.delay),
                priority=None if event.priority is None else self.of(event.priority),
                initial_value=event.initial_value,
                persistent=event.persistent,
                values_at_trigger=event.values_at_trigger,
            )

    def observable(self, name: str) -> int:
        with located(f"the assignmentRule for {quoted(name)}"):
            return self.of(Formula("name", name))

    def meant_constants(self, laws: Laws) -> list[float]:
        """Those of its formulas, as thresholds should see them."""
        builder, roots = self.algebra.builder, laws.roots()
        meant = self._with_todays_avogadro()
        return [*map(meant.get, builder.constant_nodes(roots), builder.constants(roots))]

    def _with_todays_avogadro(self) -> dict[int, float]:
        """The constant nodes that it changes, with their values."""
        model, algebra = self._scope.model, self.algebra
        if all(model.species[name].substance.size in (None, 1) for name in self._counts):
            return {}
        meant = {node: _todays(value) for value, node in algebra.numbers.items()}
        values = {name: value and _todays(value) for name, value in model.values.items()}
        starts = {name: _todays_formula(formula) for name, formula in model.assignments.items()}
        if values != model.values or starts != model.assignments:
            scope = Scope(replace(model, values=values, assignments=starts), self._scope.overrides)
            for name, node in self._named.items():
                if name not in scope.rules and algebra.builder.value(node) is not None:
                    meant[node] = scope.value(name)
        return algebra.recomputed(meant)
