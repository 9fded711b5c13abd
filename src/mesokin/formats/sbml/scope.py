"""What each id of a model is at one point of a sweep: its first value, and whether it changes."""

import math
from collections import Counter
from collections.abc import Collection, Mapping

from mesokin.errors import StudyError, quoted
from mesokin.formats.parametric.formula import TIME, Formula
from mesokin.formats.parametric.mass_action import Equation
from mesokin.formats.parametric.polynomials import (
    Evaluator,
    NotPolynomialError,
    Polynomial,
    constant,
    number,
)
from mesokin.formats.sbml.model import Reaction, SbmlModel
from mesokin.numerics.tracing import decided

_MOST_STOICHIOMETRY = 10_000


class Scope:
    """Initial assignments and rules are resolved as they are needed."""

    def __init__(self, model: SbmlModel, overrides: Mapping[str, float]) -> None:
        self.model = model
        self.overrides = overrides
        self.compartments: Collection[str] = model.compartments
        self.evaluate = Evaluator(model.functions)
        self.rules = {name: rule for name, rule in model.rules.items() if name not in overrides}
        self.varying = {name: index for index, name in enumerate(model.counted)}
        self._values: dict[str, float] = {TIME: 0.0}
        self._polynomials: dict[str, Polynomial | None] = {}

    def number(self, formula: Formula) -> float:
        """At time 0."""
        return number(self.evaluate(formula, lambda name: constant(self.value(name))), "a constant")

    def value(self, name: str) -> float:
        """At time 0."""
        if name not in self._values:
            self._values[name] = self._compute(name)
        return self._values[name]

    def _compute(self, name: str) -> float:
        model = self.model
        formula = self.rules.get(name) or model.assignments.get(name)
        if formula and name not in self.overrides:
            return self.number(formula)
        value = self.overrides.get(name, model.values.get(name))
        if name in model.species and value is not None:
            species = model.species[name]
            if species.starts_as_amount and not species.is_amount:
                value /= self.room(name)
            elif species.is_amount and not species.starts_as_amount:
                value *= self.room(name)
        if value is None or decided(math.isnan, value):
            raise StudyError(f"{quoted(name)} has no finite value: give it one")
        return value

    def size(self, compartment: str, needed: bool = True) -> float:
        sources = (self.overrides, self.rules, self.model.assignments)
        is_given = any(compartment in source for source in sources)
        is_unset = self.model.values[compartment] is None and not is_given
        size = 1.0 if is_unset and not needed else self.value(compartment)
        if not 0 < size < math.inf:
            raise StudyError(f"compartment {quoted(compartment)}: its size must be above 0")
        return size

    def room(self, name: str) -> float:
        """The size of a species' compartment, in the unit that its concentration refers to."""
        species = self.model.species[name]
        return self.size(species.compartment) * species.per_size

    def molecules(self, name: str) -> float:
        """In one unit of what a species' id means in formulas."""
        species = self.model.species[name]
        return (species.substance.size or 1) * (1 if species.is_amount else self.room(name))

    def _steady_number(self, formula: Formula, what: str) -> float:
        if not self.model.changing.isdisjoint(formula.names()):
            raise StudyError(f"{what} varies: make it a constant")
        return self.number(formula)

    def conversion(self, name: str) -> float:
        """A species' conversion factor, or 1."""
        if not (factor := self.model.species[name].conversion):
            return 1
        return self._steady_number(
            Formula("name", factor), f"the conversionFactor {quoted(factor)}"
        )

    def _side(
        self, references: list[tuple[str, Formula]], factors: Mapping[str, float]
    ) -> Counter[int]:
        amounts: dict[str, float] = {}
        for name, formula in references:
            if name in self.varying:
                amount = self._steady_number(formula, f"the stoichiometry of {quoted(name)}")
                amounts[name] = amounts.get(name, 0) + amount
        side: Counter[int] = Counter()
        for name, amount in amounts.items():
            what = f"the stoichiometry {amount:g} of {quoted(name)}"
            if factor := self.model.species[name].conversion:
                what += f", times the conversionFactor {quoted(factor)},"
            amount *= factors[name]
            if abs(amount) > _MOST_STOICHIOMETRY or not math.isclose(amount, round(amount)):
                raise StudyError(f"{what} must be whole, and at most {_MOST_STOICHIOMETRY:,}")
            side[self.varying[name]] = decided(round, amount)
        return side

    def equation(self, reaction: Reaction, factors: Mapping[str, float]) -> Equation:
        """In molecules, of which `factors` has each species' for a stoichiometry of 1.

        A negative stoichiometry belongs to the other side.
        """
        used = self._side(reaction.reactants, factors)
        made = self._side(reaction.products, factors)
        return Equation(+used + -made, +made + -used, reaction.reversible)

    def polynomial(self, name: str) -> Polynomial:
        """In the counts, at all times."""
        if name in self.varying:
            return {((self.varying[name], 1),): 1 / self.molecules(name)}
        if name == TIME or name in self.model.variables:
            raise NotPolynomialError("changes with time")
        if name not in self.rules:
            return constant(self.value(name))
        if name not in self._polynomials:
            # This stays if the rule is no polynomial, so that it is tried only once.
            self._polynomials[name] = None
            self._polynomials[name] = self.evaluate(self.rules[name], self.polynomial)
        if (known := self._polynomials[name]) is None:
            raise NotPolynomialError("has a rule that is no polynomial")
        return known
