"""The names of a .net file as nodes of one graph, at one point of a sweep."""

from collections.abc import Mapping

from mesokin import limits
from mesokin.errors import StudyError, quoted, suggestion
from mesokin.formats.net.expressions import CONSTANTS, Arithmetic, Expression
from mesokin.formats.net.read import Net
from mesokin.numerics.builder import Builder


class Scope:
    """A species stands for its count over `volume`, so the file's formulas hold at any volume."""

    def __init__(self, net: Net, settings: Mapping[str, float], volume: float) -> None:
        self.net = net
        self.volume = volume
        self.builder = Builder()
        self._arithmetic = Arithmetic(self.builder)
        self.settings = settings
        self._definitions = net.parameters | net.functions
        self._open: list[str] = []
        self._nodes = {
            name: self.builder.constant(settings[name])
            for name in net.parameters
            if name in settings
        }
        varying = [number for number, species in net.species.items() if not species.is_fixed]
        self.index = {number: index for index, number in enumerate(varying)}
        """By the file's number, the network's index of each species that is not fixed."""

    def node(self, expression: Expression) -> int:
        return self._arithmetic.node(expression, self.named)

    def named(self, name: str) -> int:
        if name not in self._nodes:
            if name in self._open:
                raise StudyError(f"{quoted(name)} is defined by itself: break the circle")
            if len(self._open) > 2 * limits.NESTING:
                raise StudyError(f"{quoted(name)} ends a long chain: define names before their use")
            self._open.append(name)
            self._nodes[name] = self._meaning(name)
            self._open.pop()
        return self._nodes[name]

    def _meaning(self, name: str) -> int:
        if name in self._definitions:
            return self.node(self._definitions[name].expression)
        if name in self.net.groups:
            terms = [
                self.times(weight, self.amount(number)) for weight, number in self.net.groups[name]
            ]
            return self._arithmetic.total(terms)
        if name in CONSTANTS:
            return self.builder.constant(CONSTANTS[name])
        mend = suggestion(name, [*self._definitions, *self.net.groups, *CONSTANTS])
        raise StudyError(f"{quoted(name)} is not defined: {mend}")

    def times(self, factor: float, node: int) -> int:
        if factor == 1:
            return node
        return self.builder.apply("multiply", self.builder.constant(factor), node)

    def initial(self, number: int) -> float:
        species = self.net.species[number]
        value = self.settings.get(species.name)
        if value is None:
            value = self.builder.value(self.node(species.initial))
        if value is None or not 0 <= value * self.volume <= limits.MAGNITUDE:
            raise StudyError(
                f"species {quoted(species.name)}: must start at a constant from 0 to 1e60"
            )
        return value

    def amount(self, number: int, taken: int = 0) -> int:
        """Less the molecules that a reaction has `taken` already. A fixed species loses none."""
        if number not in self.index:
            return self.builder.constant(self.initial(number))
        count = self.builder.leaf("count", self.index[number])
        if taken:
            count = self.builder.apply("subtract", count, self.builder.constant(taken))
        return self.times(1 / self.volume, count)
