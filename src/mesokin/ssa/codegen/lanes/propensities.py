"""The propensities of one replica in each lane."""

import math
from collections.abc import Iterator, Mapping

from mesokin.numerics.rounding import NEGLIGIBLE
from mesokin.ssa.codegen.emit import F64, Memory, Value, in_pairs
from mesokin.ssa.codegen.formulas import Evaluation
from mesokin.ssa.codegen.lanes.shape import Shape

RUN = 5
"""Reactions whose propensities are added in one chain. The chains then run side by side."""


class Totals:
    """The running totals of the propensities, from those within each run of reactions."""

    def __init__(self, runs: list[list[Value]]) -> None:
        self._runs = runs
        self.total = list(self.by_run())[-1][-1]

    def by_run(self, less: Value | None = None) -> Iterator[list[Value]]:
        """Each run is emitted when it is asked for, so that few values need registers at once."""
        totals = [partial - less if less else partial for partial in self._runs[0]]
        yield totals
        for run in self._runs[1:]:
            totals = [totals[-1] + partial for partial in run]
            yield totals


class Combinations:
    """Each reaction's propensity without its rate, as `values`. Negative laws count as 0."""

    def __init__(
        self, shape: Shape, counts: list[Value], formulas: Evaluation | Mapping[int, Value]
    ) -> None:
        self._counts, self._formulas = counts, formulas
        self._unsure_nodes = [law.node or 0 for law in shape.program.laws if not law.is_sure]
        self.values: list[Value] = []
        for reactants in shape.reactants:
            product = counts[0].like(1)
            for slot, species in enumerate(reactants):
                product *= counts[species] - reactants[:slot].count(species)
            self.values.append(product)
        self.unsure: list[Value] = []
        """The laws that may be negative or no number, as they are."""
        for law in shape.program.laws:
            value = counts[0].like(0) if law.node is None else formulas[law.node]
            for species, least in law.needs:
                value = (counts[species] > least - 1).choose(value, 0)
            if not law.is_sure:
                self.unsure.append(value)
                value = (value < 0).choose(value.like(0), value)
            self.values[law.reaction] = value

    def totals(self, rates: Memory) -> Totals:
        """In the precision of the counts."""
        kind, runs = self._counts[0].kind, list[list[Value]]()
        for start in range(0, len(self.values), RUN):
            run: list[Value] = []
            for reaction, product in enumerate(self.values[start : start + RUN], start):
                rate = rates[reaction].to(kind.element).broadcast(kind.count)
                # Adding to 0 turns -0 into 0, so that a state at rest waits for ever.
                run.append(rate.times_plus(product, run[-1] if run else 0))
            runs.append(run)
        return Totals(runs)

    def check(self, total: Value, fault: Memory) -> None:
        """Report the first law that is negative, or that makes the total NaN or infinite.

        A law that is negligible beside the total, or beside its own terms, is a rounded 0.
        `fault` starts as zeros. It gets a 1, a row that marks the lanes at fault, and a row for
        each count.
        """
        if not self.unsure:
            return
        code, least = total.emitter, in_pairs(Value.at_most, self.unsure)
        margin, is_wrong = total * -NEGLIGIBLE, ~(total < math.inf)
        with code.rarely(((least < margin) | is_wrong).count_true() > 0):
            assert isinstance(self._formulas, Evaluation)
            for node, value in zip(self._unsure_nodes, self.unsure, strict=True):
                at_most = self._formulas.scale(node).times_plus(NEGLIGIBLE, value)
                is_wrong |= (value < margin) & ~(value.like(0) <= at_most)
            with code.rarely(is_wrong.count_true() > 0), code.rarely(fault[0] < 1):
                fault[0] = code.constant(F64, 1)
                for row, values in enumerate([is_wrong.choose(total.like(1), 0), *self._counts]):
                    fault[1 + row * total.kind.count] = values.to(F64)
