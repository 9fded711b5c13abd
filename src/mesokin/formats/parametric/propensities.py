"""Laws that are not mass action, as propensities in molecules, and what is doubtful about them."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

from mesokin.errors import first_few, quoted
from mesokin.formats.doubts import Doubt
from mesokin.formats.parametric.algebra import Algebra
from mesokin.formats.parametric.net_laws import Parts, Splitter
from mesokin.formats.parametric.probe import Probe
from mesokin.network.laws import Event

_MOST_LISTED = 4

HIDES_ENZYME = (
    "is simulated as written. It assumes the rate equations for the enzyme, and so hides the "
    "enzyme's own noise: to see that, add `unpack: true` to the sweep, or use a step table"
)
_SATURATING = f"a Michaelis-Menten or Hill law {HIDES_ENZYME}"
_REGULATED = (
    "a Hill law, or another that saturates in a regulator, is simulated as written. It assumes "
    "fast binding, and so hides the noise of binding: to see that, write the binding as reactions"
)
_AS_WRITTEN = "a law that is not mass action is taken as the propensity, as written"
_SPLIT = "a net law is split into a forward and a reverse reaction, by the signs of its terms"
_NOT_SPLIT = (
    "a reversible law that shows no forward and reverse terms runs forward where it is positive "
    "and backward where it is negative. That understates the noise if both directions run at "
    "once: then write each as its own reaction"
)
_STOPS = (
    "a law does not vanish with a species that it uses up, so the reaction is stopped at 0 "
    "molecules: if that is not meant, make the law depend on the species"
)
_WEIGHTS = {
    _SATURATING: 0.01,
    _REGULATED: 0.01,
    _AS_WRITTEN: 0,
    _SPLIT: 0,
    _NOT_SPLIT: 0.01,
    _STOPS: 0.1,
}
ABOUT_LUMPED_LAWS = (HIDES_ENZYME, _REGULATED, _AS_WRITTEN, _SPLIT)
"""How the warnings end that say no more than that laws are taken as written."""


def used_up(changes: Mapping[int, int]) -> list[int]:
    """With repeats."""
    return [species for species, amount in changes.items() for _ in range(-amount)]


def _splitter(
    algebra: Algebra, probe: Probe, variables: Sequence[float], events: Sequence[Event]
) -> Splitter:
    """One that knows which variables may be negative, at first or by an event."""
    signed = {index for index, value in enumerate(variables) if value < 0}
    assignments = [a for event in events for a in event.assignments if a.kind == "variable"]
    while True:
        splitter = Splitter(algebra, probe, signed)
        found = {a.target for a in assignments if splitter.may_be_negative(a.value)}
        if found <= signed:
            return splitter
        signed = signed | found


class Propensities:
    def __init__(
        self,
        algebra: Algebra,
        initial: Sequence[float],
        variables: Sequence[float],
        events: Sequence[Event],
    ) -> None:
        self._algebra = algebra
        self._probe = Probe(algebra.builder, initial, variables)
        self._splitter = _splitter(algebra, self._probe, variables, events)
        self._chosen: dict[str, list[str]] = defaultdict(list)
        self._reads: list[frozenset[int]] = []
        self._summed: list[frozenset[int]] = []
        self._saturates: list[frozenset[int]] = []

    def directions(
        self, name: str, law: int, changes: dict[int, int], reversible: bool
    ) -> list[tuple[int, dict[int, int]]]:
        """Each one's node and changes. `law` is the node of the net firings in unit time."""
        self._chosen[self._kind(law, changes if reversible else used_up(changes))].append(name)
        parts = self._parted(name, law, changes) if reversible else Parts(law, None)
        undone = {species: -amount for species, amount in changes.items()}
        directions = [
            (node, effect)
            for node, effect in zip(parts, (changes, undone), strict=True)
            if node is not None
        ]
        starved = [
            self._probe.without(node, species)
            for node, effect in directions
            for species in set(used_up(effect))
        ]
        if any(value > 0 for value in starved):
            self._chosen[_STOPS].append(name)
        return directions

    def _parted(self, name: str, law: int, changes: Mapping[int, int]) -> Parts:
        parts = self._splitter.parts(law)
        if parts and (parts.forward is None or parts.reverse is None):
            return parts
        if parts and parts.reverse is not None and self._is_reverse(parts.reverse, changes):
            self._chosen[_SPLIT].append(name)
            return parts
        self._chosen[_NOT_SPLIT].append(name)
        algebra = self._algebra
        forward = algebra.if_negative(law, algebra.zero, law)
        return Parts(forward, algebra.if_negative(law, algebra.minus(law), algebra.zero))

    def _is_reverse(self, node: int, changes: Mapping[int, int]) -> bool:
        """Whether negative terms need a product, and none of the reactants that they restore.

        Those of an inhibition, `k S (1 - I / (K + I))`, are no reaction, and would add noise.
        """
        if self._probe.with_all(node) == 0:
            return True
        needed = {species for species in changes if not self._probe.without(node, species) > 0}
        products = {species for species, amount in changes.items() if amount > 0}
        return needed <= products and bool(needed or not products)

    def _saturating(self, law: int) -> frozenset[int]:
        """The species in the sums that it divides by."""
        builder, none = self._algebra.builder, frozenset[int]()
        for node in range(len(self._saturates), law + 1):
            operation, arguments = builder.node(node)
            reads = frozenset(arguments) if operation == "count" else none
            if operation == "count" or not self._probe.reads_counts(node):
                arguments = ()
            reads = reads.union(*(self._reads[each] for each in arguments))
            summed = none.union(*(self._summed[each] for each in arguments))
            self._reads.append(reads)
            self._summed.append(reads if operation in ("add", "subtract") else summed)
            saturates = none.union(*(self._saturates[each] for each in arguments))
            if arguments and operation == "divide":
                saturates |= self._summed[arguments[1]]
            elif arguments and operation == "power" and self._summed[arguments[0]]:
                is_divisor = self._probe.with_all(arguments[1]) < 0
                saturates |= self._summed[arguments[0]] if is_divisor else none
            self._saturates.append(saturates)
        return self._saturates[law]

    def _kind(self, law: int, substrates: Iterable[int]) -> str:
        if not (species := self._saturating(law)):
            return _AS_WRITTEN
        return _REGULATED if species.isdisjoint(substrates) else _SATURATING

    def warnings(self) -> list[str]:
        """One for each choice, with the reactions that it was made for."""
        warnings: list[str] = []
        for choice, weight in _WEIGHTS.items():
            if names := self._chosen[choice]:
                listed = first_few([*map(quoted, names)], _MOST_LISTED)
                text = f"reaction{'s' * (len(names) > 1)} {listed}: {choice}"
                warnings.append(Doubt(text, weight))
        return warnings
