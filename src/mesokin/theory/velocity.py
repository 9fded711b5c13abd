"""The rate equations' right side, S f(x), for the solver that seeks a steady state.

numpy spends most of such a call on its own overhead, so a small network is quicker in plain Python.
Once either has cost about as much as compiling, one compiled loop takes over for any network.

The three ways round differently, and runs start from the state that is found. So a change to which
is used when is a change of `ENGINE_VERSION`.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from mesokin.compiling import compile_function, inlined
from mesokin.network import Floats, Ints, Network
from mesokin.numerics.tape import FIRST_COUNT, TIME, Code, compute
from mesokin.theory.rough_laws import fluxes_near

_WORK_BEFORE_COMPILING = 600_000
"""Nodes evaluated, with 100 more for each call that uses numpy."""
_MOST_IN_PYTHON = 300
"""Nodes and changes."""
_LEFT_TO_NUMPY = (
    *("gamma", "tan", "sinh", "cosh"),
    *("arcsin", "arccos", "arctan", "arcsinh", "arccosh", "arctanh"),
)
"""The tape has these too, but not with the bits that stored runs were made with."""


@inlined
def _find_fluxes(
    code: Code, steps: Ints, rates: Floats, factors: Ints, values: Floats, fluxes: Floats
) -> None:
    """Each is its rate times the values in its row of `factors`, which is padded with -1."""
    compute(code, steps, 0, len(steps), values)
    for reaction, flux in enumerate(rates):
        for slot in factors[reaction]:
            if slot >= 0:
                flux *= values[slot]
        fluxes[reaction] = flux


def _walk(
    code: Code, steps: Ints, rates: Floats, factors: Ints, values: Floats, fluxes: Floats,
    changes: Ints, time: float, counts: Floats, variables: Floats, velocity: Floats,
) -> bool:  # fmt: skip  # pragma: no cover (compiled)
    """Adds to `velocity`, and tells whether all fluxes are numbers."""
    values[TIME] = time
    for slot, count in enumerate(counts, FIRST_COUNT):
        values[slot] = count
    for slot, variable in enumerate(variables, FIRST_COUNT + len(counts)):
        values[slot] = variable
    _find_fluxes(code, steps, rates, factors, values, fluxes)
    are_numbers = True
    for reaction, species, amount in changes:
        velocity[species] += amount * fluxes[reaction]
        are_numbers &= math.isfinite(fluxes[reaction])
    return are_numbers


@cache
def compiled_walk() -> Callable[..., bool]:
    row, table = "f8[::1]", "i8[:, ::1]"
    tables = f"u4[:, ::1], i8[::1], {row}, {table}, {row}, {row}, {table}"
    signature = f"({tables}, f8, {row}, {row}, {row})"
    return compile_function(_walk, signature, counts_references=False)


class Velocity:
    """Of a network with laws. Only its own calls decide when it compiles, so results repeat."""

    def __init__(self, network: Network) -> None:
        laws = network.laws
        assert laws is not None
        self._network, self._work, self._n_nodes = network, 0, len(laws.formulas.graph)
        sizes = {"n_counts": network.n_species, "n_variables": len(laws.variables)}
        tape = laws.formulas.tape(laws.rates, **sizes)
        # A subclass has fluxes of its own.
        self._uses_tape = type(network) is Network and tape.operations.isdisjoint(_LEFT_TO_NUMPY)
        is_small = len(tape.slots) + len(network.changes) <= _MOST_IN_PYTHON
        self._uses_python = self._uses_tape and is_small and not network.is_large

        is_factor = (network.reactants >= 0) & ~network.has_law[:, None]
        factors = np.where(is_factor, FIRST_COUNT + network.reactants, -1)
        factors[network.has_law, 0] = tape.slots_of(laws.rates)
        is_live, values = network.rates > 0, tape.new_values(laws.formulas.constants)
        changes = network.changes[is_live[network.changes[:, 0]]]
        changes[:, 0] = np.cumsum(is_live)[changes[:, 0]] - 1
        tables = tape.code, tape.steps, network.rates[is_live], factors[is_live]
        self._arrays = (*tables, values, np.zeros(is_live.sum()), changes)
        if self._uses_python:
            self._lists = [table.tolist() for table in tables]
            self._from_constants_on = values[tape.first_constant :].tolist()
            self._stoichiometry = network.stoichiometry[:, np.flatnonzero(is_live)]

    def _in_python(self, time: float, counts: Floats, variables: Floats) -> Floats | None:
        """None if any operation gives no number."""
        values = [float(time), *counts.tolist(), *variables.tolist(), *self._from_constants_on]
        code, steps, rates, factors = self._lists
        fluxes = rates.copy()
        try:
            with np.errstate(all="raise"):
                _find_fluxes(code, steps, rates, factors, values, fluxes)  # type: ignore[arg-type]
        except FloatingPointError:
            return None
        return self._stoichiometry @ fluxes if math.isfinite(sum(fluxes)) else None

    def __call__(self, time: float, counts: Floats, variables: Floats) -> Floats:
        network, numpy_work = self._network, 100 + self._n_nodes
        self._work += 5 + self._n_nodes // 3 if self._uses_python else numpy_work
        if self._uses_tape and self._work > _WORK_BEFORE_COMPILING:
            velocity = np.zeros(len(counts))
            if compiled_walk()(*self._arrays, float(time), counts, variables, velocity):
                return velocity
        elif self._uses_python:
            if (found := self._in_python(time, counts, variables)) is not None:
                return found
            self._work += numpy_work
        reaction, species, amount = network.changes.T
        terms = amount * fluxes_near(network, counts, time, variables)[reaction]
        return np.bincount(species, terms, network.n_species).astype(np.float64)
