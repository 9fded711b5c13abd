"""A network's laws and observables, rewritten as the operations that vector lanes do quickly."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from mesokin.network import Network
from mesokin.network.laws import Laws
from mesokin.numerics.builder import Builder
from mesokin.numerics.formulas import LEAVES, STEPS, Formulas, Graph, Node, needed
from mesokin.ssa.codegen.ranges import (
    DOUBLE,
    SINGLE,
    Range,
    constant_at,
    ranges,
)
from mesokin.ssa.timing import Inputs

_LARGEST_MULTIPLIED_EXPONENT = 16
# 2^-15 of a propensity: less than single precision may cost a rare reaction of any kind.
_MOST_ROUNDINGS_IN_SINGLE = 512
_ONE = Range(0, 0, False, 1)


class Law(NamedTuple):
    reaction: int
    node: int | None
    """None if the reaction is dead."""
    needs: tuple[tuple[int, int], ...] = ()
    """Pairs of a species and its least count, where the formula is not 0 below that by itself."""
    is_sure: bool = True
    """Whether it is a number from 0 up in every state, so that it needs no check."""


class Program(NamedTuple):
    """All that the generated code depends on. The graph has some operations of its own.

    `square_root` and `positive_power` are powers, the latter with no special case but a base of 0.
    `library_exp`, `library_log` and `library_power` are the C library's. The `quick_` ones are in
    `elementary`.
    """

    graph: Graph = ()
    laws: tuple[Law, ...] = ()
    observables: tuple[int, ...] = ()


def _before_steps(graph: Graph) -> set[int]:
    """The nodes whose last bit may decide a comparison, a floor or a choice."""
    deciding: list[int] = []
    for operation, arguments in graph:
        if operation in STEPS:
            deciding += arguments
        elif operation == "choose":
            deciding.append(arguments[0])
    return set(needed(graph, deciding))


def with_inputs(
    laws: Laws, roots: Sequence[int], inputs: Mapping[int, int], has_time: bool = False
) -> tuple[Formulas, tuple[int, ...]]:
    """With a variable, by its number, in place of each node in `inputs`.

    Without events, the model's variables are constants. Observables of a steady state see time 0.
    """
    builder, formulas, new = Builder(), laws.formulas, {}
    for index in needed(formulas.graph, roots):
        operation, arguments = formulas.graph[index]
        if index in inputs:
            new[index] = builder.leaf("variable", inputs[index])
        elif operation == "count" or (operation == "time" and has_time):
            new[index] = builder.leaf(operation, arguments[0])
        elif operation == "time":
            new[index] = builder.constant(0)
        elif operation in LEAVES:
            source = formulas.constants if operation == "constant" else laws.variables
            new[index] = builder.constant(source[arguments[0]])
        else:
            new[index] = builder.apply(operation, *(new[argument] for argument in arguments))
    return builder.finish([new[root] for root in roots])


def _multiplied_out(builder: Builder, base: int, exponent: float, half: int) -> int:
    """A power whose exponent is a multiple of the constant `half`."""
    if exponent == 0:
        return builder.constant(1)
    if exponent < 0:
        inverse = _multiplied_out(builder, base, -exponent, half)
        return builder.apply("divide", builder.constant(1), inverse)
    if exponent <= 1:
        return base if exponent == 1 else builder.apply("power", base, half)
    part = exponent // 2 if exponent % 2 == 0 else exponent % 1 or 1
    factors = (_multiplied_out(builder, base, each, half) for each in (exponent - part, part))
    return builder.apply("multiply", *factors)


def cheapened(
    formulas: Formulas, roots: tuple[int, ...], variables: Sequence[Range | None] = ()
) -> tuple[Formulas, tuple[int, ...]]:
    """Products in place of small powers, and of division by a constant."""
    graph, known = formulas.graph, ranges(formulas, DOUBLE, variables)
    before_steps = _before_steps(graph)
    unsure = [index for index, found in enumerate(known) if found is None]
    # 1 - X / K must be exactly 0 at X = K, which a product with 1 / K may miss.
    delicate = before_steps.union(needed(graph, unsure))
    builder = Builder(formulas)
    half = builder.constant(0.5)
    reciprocals: dict[int, int] = {}
    new: list[int] = []
    for index, (operation, arguments) in enumerate(graph):
        if operation in LEAVES:
            new.append(index)
            continue
        inputs = [new[argument] for argument in arguments]
        last = constant_at(formulas, arguments[-1])
        if operation == "divide" and last is not None and index not in delicate:
            if inputs[1] not in reciprocals:
                reciprocals[inputs[1]] = builder.constant(1 / last)
            new.append(builder.apply("multiply", inputs[0], reciprocals[inputs[1]]))
        elif operation == "power" and last is not None and _multiplies(last, index in before_steps):
            new.append(_multiplied_out(builder, inputs[0], last, half))
        else:
            new.append(builder.apply(operation, *inputs))
    return builder.finish([new[root] for root in roots])


def _multiplies(exponent: float, must_round_once: bool) -> bool:
    if must_round_once:
        return exponent in (0.5, 1, 2)
    return abs(exponent) <= _LARGEST_MULTIPLIED_EXPONENT and exponent % 0.5 == 0


def specialised(formulas: Formulas, known: list[Range | None]) -> Graph:
    graph = list(formulas.graph)
    before_steps = _before_steps(formulas.graph)
    for index, (operation, arguments) in enumerate(graph):
        if operation == "power" and constant_at(formulas, arguments[1]) == 0.5:
            graph[index] = Node("square_root", arguments[:1])
        elif operation in ("exp", "log", "power") and index in before_steps:
            graph[index] = Node(f"library_{operation}", arguments)
        elif operation == "power" and known[index]:
            graph[index] = Node("positive_power", arguments)
    return tuple(graph)


def _law(network: Network, reaction: int, node: int, known: Range | None) -> Law:
    used = Counter(network.reactants[reaction, : network.orders[reaction]].tolist())
    implied = {(species, 1) for species in known.zero_without} if known else set()
    needs = tuple(need for need in used.items() if need not in implied)
    return Law(reaction, node, needs, is_sure=known is not None)


def in_single(laws: Sequence[Range | None], unit: float) -> bool:
    """Whether single precision holds laws with these ranges, in this unit of time."""
    shift = math.log2(unit)
    return all(
        found is not None
        and found.roundings <= _MOST_ROUNDINGS_IN_SINGLE
        and max(abs(shift), -(found.low + shift), found.high + shift) <= SINGLE.magnitude
        for found in laws
    )


class Translation:
    """The `program` of a network that has laws, its `constants`, and what is sure of them.

    With a clock, the program's variables are the `inputs`, and it has no observables. One that
    `trusts_inputs` takes them to be numbers from 0 up, and may only run where it `fits_single`.
    """

    def __init__(
        self, network: Network, inputs: Inputs | None = None, trusts_inputs: bool = False
    ) -> None:
        laws = network.laws
        assert laws is not None
        nodes = zip(laws.reactions, laws.rates, strict=True)
        live = {reaction: node for reaction, node in nodes if network.rates[reaction] > 0}
        wanted = [*live.values(), *(() if inputs else laws.observables)]
        fixed, moving = inputs or ((), ())
        places = {node: place for place, node in enumerate((*fixed, *moving))}
        given = [_ONE if trusts_inputs else None] * (len(fixed) + len(moving))
        formulas, roots = cheapened(*with_inputs(laws, wanted, places), given)
        live = dict(zip(live, roots, strict=False))
        known = ranges(formulas, DOUBLE, given)
        described = [
            _law(network, reaction, live[reaction], known[live[reaction]])
            if reaction in live
            else Law(reaction, None)
            for reaction in laws.reactions
        ]
        # A moving input may come arbitrarily near 0, where the quick power fails.
        normal = ranges(formulas, DOUBLE, [*given[: len(fixed)], *[None] * len(moving)])
        self.program = Program(specialised(formulas, normal), tuple(described), roots[len(live) :])
        self.constants = formulas.constants
        self.never_zero = [
            reaction
            for reaction, node in live.items()
            if network.orders[reaction] == 0 and (found := known[node]) and not found.can_vanish
        ]
        """The reactions whose laws are positive in every state."""
        self.formulas, self.roots = formulas, list(live.values())
        """What the program computes, and the nodes of the laws that can fire."""
        self._in_single: dict[tuple[Range | None, ...], list[Range | None]] = {}

    def fits_single(self, unit: float, inputs: tuple[Range | None, ...] = ()) -> bool:
        """Whether single precision holds every law, in this unit of time, in every state."""
        if inputs not in self._in_single:
            known = ranges(self.formulas, SINGLE, inputs)
            self._in_single[inputs] = [known[node] for node in self.roots]
        return in_single(self._in_single[inputs], unit)
