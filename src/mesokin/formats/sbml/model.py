"""An SBML model as plain data, with one namespace for all of its ids."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from mesokin.formats.converted import Compartment, Scale
from mesokin.formats.parametric.formula import TIME, Formula, Function
from mesokin.formats.sbml.declared import Declared


class Species(NamedTuple):
    compartment: str
    starts_as_amount: bool
    """Whether its initial value is an amount, and not a concentration."""
    is_amount: bool
    """Whether its id means an amount in formulas, and not a concentration."""
    is_fixed: bool
    """Whether reactions leave it alone: it is constant, on the boundary, or set by a rule."""
    substance: Scale
    per_size: float
    """Its compartment's unit of size, in the one that its own concentration refers to."""
    conversion: str
    """The id of its conversion factor, if it has one."""
    molecules: float | None = None
    """In its unit of substance, even if it is fixed. None for a unit such as grams."""


class Reaction(NamedTuple):
    id: str
    reactants: list[tuple[str, Formula]]
    products: list[tuple[str, Formula]]
    reversible: bool
    law: Formula
    per_unit: float
    """One unit of the law, in its species' substance per the model's unit of time."""


class SbmlEvent(NamedTuple):
    id: str
    trigger: Formula
    assignments: dict[str, Formula]
    delay: Formula | None
    priority: Formula | None
    initial_value: bool
    persistent: bool
    values_at_trigger: bool


@dataclass
class SbmlModel:
    species: dict[str, Species]
    reactions: list[Reaction]
    events: list[SbmlEvent]
    values: dict[str, float | None]
    """Of species, parameters, compartments, named stoichiometries and `reaction.parameter`."""
    parameters: list[str]
    compartments: dict[str, Compartment]
    assignments: dict[str, Formula]
    """The initial ones."""
    rules: dict[str, Formula]
    """What holds at all times: assignment rules, each reaction's id, and each rateOf."""
    functions: dict[str, Function]
    time: Scale
    doubts: list[str]
    """Warnings about what the file states and is not applied."""
    declared: Declared
    in_file: Mapping[str, Species] | None = None
    """The species as the file starts them, once keys with units have changed that."""

    @cached_property
    def counted(self) -> list[str]:
        """The species that are counts of molecules."""
        return [name for name, species in self.species.items() if not species.is_fixed]

    @cached_property
    def assigned(self) -> list[str]:
        """By events."""
        return list(dict.fromkeys(name for event in self.events for name in event.assignments))

    @cached_property
    def variables(self) -> dict[str, int]:
        """What events assign to and is no count, with its index."""
        names = [name for name in self.assigned if name not in self.counted]
        return {name: index for index, name in enumerate(names)}

    @cached_property
    def changing(self) -> set[str]:
        """Every id whose value may change with time."""
        return self.following([TIME, *self.counted, *self.variables])

    @cached_property
    def volume_unit(self) -> Scale:
        """That of the first species' compartment that is a volume."""
        homes = [self.compartments[self.species[name].compartment] for name in self.counted]
        volumes = [home for home in (*homes, *self.compartments.values()) if home.dimensions == 3]
        widest = sorted(homes, key=lambda home: -home.dimensions)
        return next((home.unit for home in volumes or widest), Scale(None, ""))

    @cached_property
    def _readers(self) -> dict[str, list[str]]:
        readers = defaultdict(list)
        for name, rule in self.rules.items():
            for read in set(rule.names()):
                readers[read].append(name)
        for name, (parameters, body) in self.functions.items():
            for read in set(body.names()).difference(parameters):
                readers[read].append(name)
        return readers

    def holding(self, names: Collection[str]) -> "SbmlModel":
        """With these species fixed too."""
        fixed = {name: self.species[name]._replace(is_fixed=True) for name in names}
        return replace(self, species=self.species | fixed)

    def starting_as(self, are_amounts: Mapping[str, bool]) -> "SbmlModel":
        """In which these species' initial values are amounts, or else concentrations."""
        changed = {
            name: self.species[name]._replace(starts_as_amount=is_amount)
            for name, is_amount in are_amounts.items()
        }
        return (
            replace(self, species=self.species | changed, in_file=self.species) if changed else self
        )

    def following(self, sources: Iterable[str]) -> set[str]:
        """These ids, and the rules and functions that depend on them."""
        found = set(sources)
        waiting = list(found)
        while waiting:
            new = set(self._readers.get(waiting.pop(), ())) - found
            found |= new
            waiting += new
        return found
