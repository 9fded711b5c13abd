"""The replicas of one vector, whose state stays in registers."""

from collections.abc import Iterable

from mesokin.ssa.codegen.emit import F32, F64, I64, Memory, Value, Variable, in_pairs, vector
from mesokin.ssa.codegen.formulas import Evaluation
from mesokin.ssa.codegen.lanes.changes import words_of
from mesokin.ssa.codegen.lanes.propensities import Combinations, Totals
from mesokin.ssa.codegen.lanes.shape import Shape, Terms
from mesokin.ssa.codegen.random import Generator


class Lanes:
    """Emits the state of `shape.width` replicas, and the steps of a jump.

    The program's constants follow the `rates`.
    """

    def __init__(
        self, shape: Shape, counts: Memory, streams: Memory, rates: Memory, replicas: Value
    ) -> None:
        self.shape, self.rates, self.constants = shape, rates, rates.at(len(shape.reactants))
        self.real = F32 if shape.bits == 32 else F64
        self._rows = [counts.at(replicas * species) for species in range(shape.n_species)]
        loaded = [row.load(0, shape.width).to(self.real) for row in self._rows]
        self._totals = {
            species: _combine(loaded[species], loaded, terms, -1)
            for species, terms in shape.derived
        }
        self._state = {
            s: Variable(count) for s, count in enumerate(loaded) if s not in self._totals
        }
        self.generator = Generator(streams, replicas, shape.width, shape.bits)
        self.zero = replicas.emitter.constant(vector(self.real, shape.width), 0)
        self._words = words_of({s: shape.column(s) for s in self._state}, self.zero)

    def save(self) -> None:
        for row, count in zip(self._rows, self.counts(), strict=True):
            row[0] = count.to(I64)
        self.generator.save()

    def counts(self) -> list[Value]:
        counts = [
            self._state[species].value if species in self._state else self.zero
            for species in range(self.shape.n_species)
        ]
        for species, terms in self.shape.derived:
            counts[species] = _combine(self._totals[species], counts, terms, 1)
        return counts

    def combinations(self, counts: list[Value]) -> Combinations:
        formulas = Evaluation(self.shape.program.graph, self.constants, count=counts)
        return Combinations(self.shape, counts, formulas)

    def totals(self, fault: Memory) -> Totals:
        """`Combinations.check` describes `fault`."""
        combinations = self.combinations(self.counts())
        totals = combinations.totals(self.rates)
        combinations.check(totals.total, fault)
        return totals

    def changes(self, passed: Iterable[list[Value]]) -> list[Value]:
        """`passed` says of each reaction, in runs, whether a later one fires.

        Reactions are told apart by the totals that a target passes, so no index is formed.
        """
        changes, following = [word.first for word in self._words], 1
        for run in passed:
            beyond = dict(enumerate(run, following))
            pairs = zip(self._words, changes, strict=True)
            changes, following = [word.chosen(c, beyond) for word, c in pairs], following + len(run)
        return changes

    def add(self, changes: list[Value], active: Value | None) -> None:
        counts = self.counts()
        for word, change in zip(self._words, changes, strict=True):
            for species, count in word.added(counts, change, active).items():
                self._state[species].value = count

    def fire(self, totals: Totals, share: Value, active: Value | None) -> None:
        """Fire the first reaction whose running total reaches this share of the total."""
        target = share * totals.total
        passed = ([target > total for total in run] for run in totals.by_run())
        self.add(self.changes(passed), active)


def _combine(start: Value, counts: list[Value], terms: Terms, sign: int) -> Value:
    """`start + sign * sum(coefficient * count)`."""
    parts = [counts[species] * (sign * coefficient) for species, coefficient in terms]
    return in_pairs(Value.__add__, [start, *parts])
