"""S f(x) for a solver that asks for it many thousands of times.

numpy spends most of such a call on its own overhead, so a small network is quicker in plain Python.
Once either has cost about as much as compiling, one compiled loop takes over. It walks the graph as
data, and so serves every network.
"""

import math
import operator
from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property
from typing import Any

import numpy as np

from mesokin.network import Floats, Ints, Network
from mesokin.numerics.formulas import needed
from mesokin.theory.rough_laws import fluxes_near

_WORK_BEFORE_COMPILING = 600_000
"""Nodes evaluated, with 100 more for each call that uses numpy."""
_MOST_IN_PYTHON = 300
"""Nodes and changes."""
_KINDS = (
    *("multiply", "add", "subtract", "divide", "power", "count", "variable", "time"),
    *("less", "less_equal", "equal", "choose", "exp", "log", "floor", "sin", "cos", "tanh"),
)
"""In the order of `_walk`. A graph with any other operation stays with numpy."""
_ON_FLOATS: dict[str, Callable[..., float]] = {
    "multiply": operator.mul, "add": operator.add, "subtract": operator.sub,
    "divide": operator.truediv, "power": math.pow,
    "less": operator.lt, "less_equal": operator.le, "equal": operator.eq,
    "choose": lambda condition, yes, no: yes if condition else no,
    "floor": lambda x: x // 1.0,
    **{name: getattr(math, name) for name in ("exp", "log", "sin", "cos", "tanh")},
}  # fmt: skip
"""The same operations. They raise an error where numpy gives no number."""


def _walk(
    tape: Ints,
    values: Floats,
    terms: Ints,
    rates: Floats,
    changes: Ints,
    time: float,
    counts: Floats,
    variables: Floats,
    velocity: Floats,
) -> bool:
    """Adds to `velocity`, and tells whether all fluxes are numbers."""
    for row in range(len(tape)):
        kind, first = tape[row, 0], tape[row, 2]
        x, y = values[first], values[tape[row, 3]]
        if kind == 0:
            value = x * y
        elif kind == 1:
            value = x + y
        elif kind == 2:
            value = x - y
        elif kind == 3:
            value = x / y
        elif kind == 4:
            value = x**y
        elif kind == 5:
            value = counts[first]
        elif kind == 6:
            value = variables[first]
        elif kind == 7:
            value = time
        elif kind == 8:
            value = 1.0 if x < y else 0.0
        elif kind == 9:
            value = 1.0 if x <= y else 0.0
        elif kind == 10:
            value = 1.0 if x == y else 0.0
        elif kind == 11:
            value = y if x != 0 else values[tape[row, 4]]
        elif kind == 12:
            value = math.exp(x)
        elif kind == 13:
            value = math.log(x)
        elif kind == 14:
            value = x if math.isinf(x) else x // 1.0
        elif kind == 15:
            value = math.sin(x)
        elif kind == 16:
            value = math.cos(x)
        else:
            value = math.tanh(x)
        values[tape[row, 1]] = value

    are_numbers = True
    for row in range(len(changes)):
        reaction = changes[row, 0]
        flux = rates[reaction]
        if terms[reaction, 0] >= 0:
            flux *= values[terms[reaction, 0]]
        else:
            for slot in range(1, terms.shape[1]):
                if terms[reaction, slot] >= 0:
                    flux *= counts[terms[reaction, slot]]
        velocity[changes[row, 1]] += changes[row, 2] * flux
        are_numbers &= math.isfinite(flux)
    return are_numbers


@cache
def compiled_walk() -> Callable[..., bool]:
    from mesokin.compiling import compile_function

    ints, floats = "int64[:, ::1]", "float64[::1]"
    program = f"{ints}, {floats}, {ints}, {floats}, {ints}"
    signature = f"boolean({program}, float64, {floats}, {floats}, {floats})"
    return compile_function(_walk, signature)


def of_mass_action(network: Network, changes: Any) -> Callable[[float, Floats, Floats], Floats]:
    """`changes` is the stoichiometry, dense or sparse."""
    padded, (first, *others) = np.ones(network.n_species + 1), network.reactants.T.copy()

    def velocity(_time: float, counts: Floats, _variables: Floats) -> Floats:
        padded[:-1] = counts
        fluxes = network.rates * padded[first]
        for species in others:
            fluxes *= padded[species]
        return changes @ fluxes

    return velocity


def _in_python(network: Network) -> Callable[[float, Floats, Floats], Floats] | None:
    """None for a network that numpy is quicker for, or that has another operation."""
    laws = network.laws
    assert laws is not None
    graph, nodes = laws.formulas.graph, needed(laws.formulas.graph, laws.rates)
    if network.is_large or len(nodes) + len(network.changes) > _MOST_IN_PYTHON:
        return None
    # One list holds the counts, the variables, the time, the constants and then each result.
    first = {"count": 0, "variable": network.n_species}
    first |= {"time": network.n_species + len(laws.variables)}
    first |= {"constant": first["time"] + 1}
    constants, place = laws.formulas.constants.tolist(), {}
    tape: list[tuple[Callable[..., float], Callable[..., Any], bool]] = []
    for node in nodes:
        operation, arguments = graph[node]
        if operation in first:
            place[node] = first[operation] + arguments[0]
        elif operation in _ON_FLOATS:
            place[node] = first["constant"] + len(constants) + len(tape)
            read = operator.itemgetter(*(place[argument] for argument in arguments))
            tape.append((_ON_FLOATS[operation], read, len(arguments) == 1))
        else:
            return None
    factors = [row[row >= 0].tolist() for row in network.reactants]
    for reaction, node in zip(laws.reactions, laws.rates, strict=True):
        factors[reaction] = [place[node]]
    live = np.flatnonzero(network.rates > 0)
    terms = [(float(network.rates[reaction]), factors[reaction]) for reaction in live]
    changes = network.stoichiometry[:, live]

    def velocity(time: float, counts: Floats, variables: Floats) -> Floats:
        values, fluxes = [*counts.tolist(), *variables.tolist(), float(time), *constants], []
        for function, read, is_unary in tape:
            values.append(function(read(values)) if is_unary else function(*read(values)))
        for flux, places in terms:
            for each in places:
                flux *= values[each]
            fluxes.append(flux)
        if not math.isfinite(sum(fluxes)):
            raise OverflowError
        return np.asarray(changes @ fluxes)

    return velocity


class Velocity:
    """Of a network with laws. Only its own calls decide when it compiles, so results repeat."""

    def __init__(self, network: Network) -> None:
        assert network.laws is not None
        self._network, self._laws, self._work = network, network.laws, 0
        self._numpy_work = 100 + len(network.laws.formulas.graph)
        self._plain = _in_python(network) if type(network) is Network else None

    @cached_property
    def _program(self) -> tuple[Any, ...] | None:
        """The first arguments of `_walk`."""
        network, laws = self._network, self._laws
        graph, tape = laws.formulas.graph, []
        values = np.zeros(max(len(graph), network.n_species, len(laws.variables)))
        for node in needed(graph, laws.rates):
            operation, arguments = graph[node]
            if operation == "constant":
                values[node] = laws.formulas.constants[arguments[0]]
            elif operation in _KINDS:
                tape.append([_KINDS.index(operation), node, *arguments, 0, 0][:5])
            else:
                return None
        nodes = np.full(network.n_reactions, -1)
        nodes[list(laws.reactions)] = laws.rates
        terms = np.column_stack([nodes, network.reactants])
        changes = network.changes[network.rates[network.changes[:, 0]] > 0]
        return np.array(tape, dtype=np.int64).reshape(-1, 5), values, terms, network.rates, changes

    def __call__(self, time: float, counts: Floats, variables: Floats) -> Floats:
        network = self._network
        self._work += 5 + len(self._laws.formulas.graph) // 3 if self._plain else self._numpy_work
        if self._work > _WORK_BEFORE_COMPILING and type(network) is Network and self._program:
            velocity = np.zeros(len(counts))
            if compiled_walk()(*self._program, float(time), counts, variables, velocity):
                return velocity
        elif self._plain:
            with suppress(ArithmeticError, ValueError):
                return self._plain(time, counts, variables)
            self._work += self._numpy_work
        reaction, species, amount = network.changes.T
        terms = amount * fluxes_near(network, counts, time, variables)[reaction]
        return np.bincount(species, terms, network.n_species).astype(np.float64)
