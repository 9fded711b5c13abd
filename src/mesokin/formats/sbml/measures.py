"""Each observable's unit, as it is declared or follows from its rule, and whether it is a count."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from enum import Enum
from functools import reduce

from mesokin.errors import StudyError, quoted
from mesokin.formats import dimensions
from mesokin.formats.converted import Measure
from mesokin.formats.dimensions import SUBSTANCE, VOLUME, Unit
from mesokin.formats.doubts import Doubt
from mesokin.formats.parametric.formula import TIME, Budget, Formula, called
from mesokin.formats.sbml.mathml import rate_of
from mesokin.formats.sbml.scope import Scope

_AMOUNT, _CONCENTRATION = {SUBSTANCE: 1}, {SUBSTANCE: 1, VOLUME: -1}
_MOST_COPIES = 59
"""A whole factor up to this counts the molecules of a complex. 60 or 1000 may convert a unit."""
_SAME_UNIT = ("plus", "minus", "min", "max", "abs", "floor", "ceiling", "rem")


class _Bare(Enum):
    """A value that shows no unit. In a sum it takes that of the other terms."""

    COPIES = "a small whole number"
    UNKNOWN = "any other"


_Found = Unit | _Bare


def _common(terms: Sequence[_Found]) -> _Found:
    units = [term for term in terms if isinstance(term, Unit)]
    if not units:
        return _Bare.COPIES if set(terms) == {_Bare.COPIES} else _Bare.UNKNOWN
    return units[0] if all(map(units[0].matches, units)) else _Bare.UNKNOWN


def _product(first: _Found, second: _Found) -> _Found:
    if isinstance(first, Unit) and isinstance(second, Unit):
        return first * second
    return first if second is _Bare.COPIES else second if first is _Bare.COPIES else _Bare.UNKNOWN


def _power(base: _Found, exponent: float | None) -> _Found:
    if not isinstance(base, Unit) or (exponent is None and not base.matches(Unit())):
        return _Bare.UNKNOWN
    return base ** (exponent or 0)


class _Analysis:
    """Dimensional analysis. A `strict` one trusts no number and no function to be without unit."""

    def __init__(self, scope: Scope, strict: bool = False) -> None:
        self._scope, self._model, self._is_strict = scope, scope.model, strict
        self._is_bare = not any(self._model.species[s].substance.size for s in scope.varying)
        self._budget = Budget()
        self._with_units = {number.owner for number in self._model.declared.numbers}
        self._named: dict[str, _Found] = {TIME: dimensions.of_time(self._model.time)}
        self._calls: dict[tuple[object, ...], _Found] = {}
        self._rates = {rate_of(name): name for name in self._model.values}
        self._reactions = {reaction.id: reaction for reaction in self._model.reactions}

    def substance(self, name: str) -> Unit | None:
        """None where the file leaves open whether a species' amount is one of molecules."""
        species, unit = self._model.species[name], self._model.declared.units.get(name)
        if unit and not unit.parts and (species.is_fixed or self._is_strict):
            return None
        if not species.is_fixed:
            return dimensions.of_substance(species.substance)
        return unit or (dimensions.of_substance(species.substance) if self._is_bare else None)

    def declared(self, name: str) -> Unit | None:
        model = self._model
        if name in model.compartments:
            return dimensions.of_compartment(model.compartments[name])
        if name not in model.species:
            return model.declared.units.get(name)
        species, amount = model.species[name], self.substance(name)
        if amount is None or species.is_amount:
            return amount
        home = dimensions.of_compartment(model.compartments[species.compartment])
        ((part, _),) = home.parts
        if species.per_size == 1:
            return amount / home
        size = (part.size or 1) / species.per_size
        return amount / dimensions.single(part._replace(name=f"{size:g} L", size=size))

    def derived(self, name: str) -> Unit | None:
        """From what sets an id."""
        formula = self._scope.rules.get(name) or self._model.assignments.get(name)
        with suppress(StudyError, RecursionError):
            if formula and isinstance(found := self._of(formula, {}, name), Unit):
                return found
        return None

    def _of_name(self, name: str) -> _Found:
        if name not in self._named:
            self._named[name] = _Bare.UNKNOWN
            self._named[name] = self._meaning(name) or _Bare.UNKNOWN
        return self._named[name]

    def _meaning(self, name: str) -> _Found | None:
        per_time = _power(self._named[TIME], -1)
        if name in self._rates:
            return _product(self._of_name(self._rates[name]), per_time)
        if reaction := self._reactions.get(name):
            members = [each for each, _ in (*reaction.reactants, *reaction.products)]
            counted = [each for each in members if each in self._scope.varying]
            is_converted = any(self._model.species[each].conversion for each in members)
            if is_converted or reaction.per_unit != 1 or not counted:
                return None
            return _product(self.substance(counted[0]) or _Bare.UNKNOWN, per_time)
        return self.declared(name) or self.derived(name)

    def _exponent(self, formula: Formula, bound: Mapping[str, _Found]) -> float | None:
        if any(name in bound or name in self._model.changing for name in formula.names()):
            return None
        exponent = float(self._scope.number(formula))
        return exponent if abs(exponent) < 1000 else None

    def _of(self, formula: Formula, bound: Mapping[str, _Found], owner: str) -> _Found:
        self._budget.spend()
        kind, value, arguments = formula
        if kind == "number":
            is_pure = not self._is_strict and owner not in self._with_units
            is_copies = abs(value) <= _MOST_COPIES and value == round(value)
            return _Bare.COPIES if is_pure and is_copies else _Bare.UNKNOWN
        if kind == "name":
            return bound[value] if value in bound else self._of_name(value)
        parts = [self._of(argument, bound, owner) for argument in arguments]
        if kind == "call":
            if (call := (value, *parts)) not in self._calls:
                parameters, body = called(self._model.functions, value, len(parts))
                self._calls[call] = self._of(body, dict(zip(parameters, parts, strict=True)), owner)
            return self._calls[call]
        if kind in _SAME_UNIT or kind == "piecewise":
            return _common(parts[:: 1 + (kind == "piecewise")])
        if kind == "times":
            return reduce(_product, parts) if parts else _Bare.COPIES
        if kind in ("divide", "quotient") and len(parts) == 2:
            return _product(parts[0], _power(parts[1], -1))
        if kind == "power" and len(parts) == 2:
            return _power(parts[0], self._exponent(arguments[1], bound))
        if kind == "root" and parts:
            degree = self._exponent(arguments[0], bound) if len(parts) > 1 else 2
            return _power(parts[-1], 1 / degree if degree else None)
        return _Bare.UNKNOWN if self._is_strict else Unit()


class Measures:
    def __init__(self, scope: Scope, growth: float | None, notes: list[str]) -> None:
        """`growth` is the volume over the file's own, if the sweep sets it."""
        self._scope, self._model, self._growth, self._notes = scope, scope.model, growth, notes
        self._analysis, self._strict = _Analysis(scope), _Analysis(scope, strict=True)

    def of(self, name: str) -> Measure:
        declared = self._analysis.declared(name)
        if declared and self._is_contradicted(name, declared):
            return Measure()
        if declared and name in self._model.species:
            return self._of_species(name, declared)
        if unit := declared or self._analysis.derived(name):
            return self._of_parameter(name, unit)
        if self._growth is not None:
            self._notes.append(
                f"observable {quoted(name)}: has no unit that can be derived, so its values are "
                "those of its formula, in the file's own units and at the file's own volume"
            )
        return Measure()

    def _is_contradicted(self, name: str, declared: Unit) -> bool:
        """A species has a unit by default, so there only a ratio is taken to contradict it."""
        found = self._strict.derived(name)
        if found is None or found.matches(declared):
            return False
        is_comparable = name not in self._model.species and found.is_known and declared.is_known
        if is_wrong := not found.name or (is_comparable and bool(declared.name)):
            self._notes.append(
                Doubt(
                    f"observable {quoted(name)}: is declared in {declared.name}, but its rule "
                    f"gives {found.name or 'a pure number'}, and SBML converts no units: "
                    "its rows have the rule's values, and no unit"
                )
            )
        return is_wrong

    def _size(self, home: str) -> float | None:
        with suppress(StudyError):
            return None if home in self._model.changing else self._scope.size(home, needed=False)
        return None

    def _of_species(self, name: str, declared: Unit) -> Measure:
        """As a concentration, like any other species, whatever its id means in formulas."""
        species, amount = self._model.species[name], self._analysis.substance(name)
        if amount is None or not (size := self._size(species.compartment)):
            return self._uncounted(declared)
        unit = amount / dimensions.of_compartment(self._model.compartments[species.compartment])
        measure = self._uncounted(unit)._replace(
            factor=1 / size if species.is_amount else species.per_size, home=species.compartment
        )
        if amount.dimension != _AMOUNT:
            return measure
        return measure._replace(molecules=amount.size * size * (self._growth or 1))

    def _uncounted(self, unit: Unit) -> Measure:
        is_unscaled = self._growth is not None and unit.is_extensive
        return Measure(
            unit=unit.name + " at the file's volume" * is_unscaled,
            per_litre=unit.size if unit.dimension == _CONCENTRATION and unit.size > 0 else None,
        )

    def _of_parameter(self, name: str, unit: Unit) -> Measure:
        """It is a count if it adds up whole molecules: amounts, or those of one compartment."""
        measure = self._uncounted(unit)
        if unit.dimension.get(SUBSTANCE) != 1 or not (slopes := self._slopes(name)):
            return measure
        homes = {self._model.species[species].compartment for species in slopes}
        home, amount, size = homes.pop() if len(homes) == 1 else "", unit, 1.0
        if home and unit.dimension != _AMOUNT:
            amount = unit * dimensions.of_compartment(self._model.compartments[home])
            size = self._size(home) or math.nan
        measure, molecules = measure._replace(home=home), amount.size * size
        weights = [slope * molecules for slope in slopes.values()]
        # Files round Avogadro's number to four digits.
        is_whole = all(0.5 < abs(w) < 1e9 and abs(w / round(w) - 1) < 1e-3 for w in weights)
        if amount.dimension != _AMOUNT or not is_whole:
            return measure
        if self._growth is None or unit.dimension != _AMOUNT:
            return measure._replace(molecules=molecules * (self._growth or 1))
        return Measure("molecules", molecules * self._growth, 1.0, home=home)

    def _slopes(self, name: str) -> dict[str, float]:
        """By species, what one molecule adds. Empty unless the rule is linear in the counts."""
        try:
            terms = {term: slope for term, slope in self._scope.polynomial(name).items() if term}
        except (StudyError, RecursionError):
            return {}
        if any(len(term) > 1 or term[0][1] != 1 for term in terms):
            return {}
        return {self._model.counted[term[0][0]]: slope for term, slope in terms.items()}
