"""A program of formulas and then sums of products, as tables that one compiled loop runs.

Every value has a slot, as on a tape. A program is cut into parts, each of which computes all that
some slots need. What no unknown and no time bears on is computed once, by the part `SETUP`.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from mesokin.compiling import compiled, inlined
from mesokin.numerics.operations import Floats
from mesokin.numerics.sparse_lu import Indices
from mesokin.numerics.tape import FIRST_COUNT, Code, Tape, compute

SETUP = 0

Term = tuple[float, int, int]
"""A weight and two slots, to be multiplied."""


class Program(NamedTuple):
    code: Code
    steps: Indices
    results: Indices
    """Rows of a slot, a formula's slot, that of its factor, and whether it is a derivative."""
    sums: Indices
    """Rows of a slot, and where its terms start and stop."""
    factors: Indices
    weights: Floats
    parts: Indices
    """By part: where it starts in `steps`, `results` and `sums`."""
    n_counts: int
    """The first unknowns, which formulas read. The last slots are spare, one for each."""


class ProgramBuilder:
    """Its methods give slots. The tape's counts are the unknowns, and its variables are given."""

    def __init__(self, tape: Tape, constants: Floats, n_counts: int) -> None:
        self.tape, self._constants, self.n_counts = tape, constants, n_counts
        self.zero, self.one = len(tape.code), len(tape.code) + 1
        self._results: dict[int, tuple[int, int, bool]] = {}
        self._sums: dict[int, tuple[Term, ...]] = {}
        self._known: dict[tuple[Term, ...], int] = {(): self.zero}
        self._inputs: list[Sequence[int]] = [()] * tape.first_step
        self._varies = [slot < tape.first_variable for slot in range(tape.first_step)]
        for inputs in [*tape.code[tape.first_step :, 1:4].tolist(), (), ()]:
            self._new_slot(inputs)

    def _new_slot(self, inputs: Sequence[int]) -> int:
        self._inputs.append(inputs)
        self._varies.append(any(self._varies[slot] for slot in inputs))
        return len(self._inputs) - 1

    def result(self, node: int, factor: int, is_derivative: bool) -> int:
        """A formula times a factor, or 0 if that is.

        A solver strays just under 0, where a root is no number: such a formula is read at 0.
        A derivative that is no number is taken as 0.
        """
        slot = self._new_slot((self.tape.slots[node], factor))
        self._results[slot] = self.tape.slots[node], factor, is_derivative
        return slot

    def total(self, terms: Iterable[Term]) -> int:
        merged: dict[tuple[int, int], float] = defaultdict(float)
        for weight, a, b in terms:
            a, b = (b, a) if a == self.one else (a, b)
            if b == self.one and len(inner := self._sums.get(a, ())) == 1:
                weight, a, b = weight * inner[0][0], *inner[0][1:]
            if a != self.zero != b:
                merged[(a, b) if b == self.one or a < b else (b, a)] += weight
        kept = tuple((weight, a, b) for (a, b), weight in merged.items() if weight)
        if len(kept) == 1 and kept[0][0] == 1 and kept[0][2] == self.one:
            return kept[0][1]
        if kept not in self._known:
            self._known[kept] = self._new_slot([slot for term in kept for slot in term[1:]])
            self._sums[self._known[kept]] = kept
        return self._known[kept]

    def product(self, *slots: int) -> int:
        found = self.one
        for slot in slots:
            found = self.total([(1, found, slot)])
        return found

    def _needed(self, slots: Iterable[int]) -> list[int]:
        found = set(waiting := list(slots))
        while waiting:
            new = set(self._inputs[waiting.pop()]) - found
            found |= new
            waiting += new
        return sorted(found)

    def finish(self, wanted: Sequence[Iterable[int]]) -> tuple[Program, Floats]:
        """With a part for each of `wanted`, after `SETUP`; and its slots, with the constants."""
        needs = [self._needed(slots) for slots in wanted]
        fixed = sorted({slot for slots in needs for slot in slots if not self._varies[slot]})
        steps: list[int] = []
        results, sums, parts, terms = [], [], [(0, 0, 0)], list[Term]()
        for slots in [fixed, *([s for s in slots if self._varies[s]] for slots in needs)]:
            for slot in slots:
                if slot in self._sums:
                    sums.append((slot, len(terms), len(terms) + len(self._sums[slot])))
                    terms += self._sums[slot]
                elif slot in self._results:
                    results.append((slot, *self._results[slot]))
                elif self._inputs[slot]:
                    steps.append(slot)
            parts.append((len(steps), len(results), len(sums)))
        values = np.zeros(len(self._inputs) + self.n_counts)
        values[: self.zero], values[self.one] = self.tape.new_values(self._constants), 1
        program = Program(
            self.tape.code, np.array(steps, np.uint32), table(results, 4), table(sums, 3),
            table([term[1:] for term in terms], 2), np.array([t[0] for t in terms], np.float64),
            table(parts, 3), self.n_counts,
        )  # fmt: skip
        return program, values


def table(rows: Sequence[Sequence[int]], width: int) -> Indices:
    return np.array(rows, dtype=np.uint32).reshape(-1, width)


@inlined
def _run_formulas(program: Program, part: int, values: Floats) -> None:
    code, steps, results, _, _, _, parts, n_counts = program
    for is_retry in range(2):
        compute(code, steps, parts[part, 0], parts[part + 1, 0], values)
        are_numbers = True
        for row in range(parts[part, 1], parts[part + 1, 1]):
            if is_retry and math.isfinite(values[results[row, 0]]):
                continue
            factor = values[results[row, 2]]
            value = factor * values[results[row, 1]] if factor != 0 else 0.0
            if not math.isfinite(value):
                if results[row, 3]:
                    value = 0.0
                else:
                    are_numbers = False
            values[results[row, 0]] = value
        if are_numbers and not is_retry:
            return
        for count in range(n_counts):
            slot, spare = FIRST_COUNT + count, len(values) - 1 - count
            if is_retry:
                values[slot] = values[spare]
            else:
                values[spare] = values[slot]
                if values[slot] < 0:
                    values[slot] = 0.0


@compiled
def run(program: Program, part: int, values: Floats) -> None:
    """Fills in one part's slots, from the time, the unknowns and the variables."""
    _, _, _, sums, factors, weights, parts, _ = program
    if parts[part, 1] < parts[part + 1, 1] or part == SETUP:
        _run_formulas(program, part, values)
    for row in range(parts[part, 2], parts[part + 1, 2]):
        total, term = 0.0, sums[row, 1]
        # Sums are short, and LLVM would unroll a `for` loop at a loss.
        while True:
            total += weights[term] * (values[factors[term, 0]] * values[factors[term, 1]])
            term += 1
            if term == sums[row, 2]:
                break
        values[sums[row, 0]] = total
