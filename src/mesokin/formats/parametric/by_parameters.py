"""A model's rates as formulas of chosen parameters, from a trace of its conversion."""

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial, reduce
from typing import Any

import numpy as np

from mesokin.errors import StudyError, quoted
from mesokin.formats.contract import ModelFile
from mesokin.formats.converted import Converted
from mesokin.network import Network
from mesokin.network.parameters import ParameterFormulas
from mesokin.numerics.builder import Builder, folded
from mesokin.numerics.tracing import Step, Trace, Traced, recorded, sum_of

VOLUME = "(volume)"
"""The name of the volume among the parameters, which no id can be."""

_NUDGE = 1e-7
_OPERATIONS: dict[Callable[..., Any], str] = {
    operator.add: "add",
    operator.sub: "subtract",
    operator.mul: "multiply",
    operator.truediv: "divide",
    operator.pow: "power",
    math.pow: "power",
    sum_of: "add",
}


class _Graph:
    """Traced numbers as nodes. The trace's inputs are variables, numbered from `first`."""

    def __init__(self, trace: Trace, first: int) -> None:
        self.builder = Builder()
        self._trace = trace
        self._nodes = {
            each.place: self.builder.leaf("variable", first + each.place) for each in trace.inputs()
        }

    def _at(self, place: int) -> int:
        if place in self._nodes:
            return self._nodes[place]
        return self.builder.constant(self._trace.values[place])

    def _of_step(self, step: Step) -> int:
        apply = self.builder.apply
        if step.function is folded:
            operation, *arguments = step.arguments
            return apply(self._trace.values[operation], *map(self._at, arguments))
        nodes = [*map(self._at, step.arguments)]
        if step.function in (operator.neg, abs):
            is_turned = step.function is operator.neg or self._trace.values[step.arguments[0]] < 0
            return apply("multiply", self.builder.constant(-1 if is_turned else 1), *nodes)
        return reduce(partial(apply, _OPERATIONS[step.function]), nodes)

    def numbers(self, numbers: Sequence[Any]) -> list[int]:
        wanted = {number.place for number in numbers if isinstance(number, Traced)}
        for step in reversed(self._trace.steps):
            if step.result in wanted:
                wanted.update(step.arguments)
        for step in self._trace.steps:
            if step.result in wanted and step.result not in self._nodes:
                self._nodes[step.result] = self._of_step(step)
        return [
            self._at(number.place) if isinstance(number, Traced) else self.builder.constant(number)
            for number in numbers
        ]


def _convert(file: ModelFile, values: Mapping[str, float]) -> Converted:
    settings = {name: value for name, value in values.items() if name != VOLUME}
    return file.convert(settings, values.get(VOLUME), [])


def _has_same_reactions(first: Network, second: Network) -> bool:
    parts = operator.attrgetter("reactants", "changes", "has_law")
    return all(map(np.array_equal, parts(first), parts(second)))


def _traced_nearby(
    file: ModelFile, values: Mapping[str, float], names: Sequence[str], network: Network
) -> tuple[Trace, Converted] | None:
    """At the values themselves, a factor of 1 or a term of 0 would drop out of the formulas.

    None if the network has other reactions nearby.
    """
    trace = Trace(
        values[name] + (values[name] or 1) * _NUDGE * (1 + index / len(names))
        for index, name in enumerate(names)
    )
    with suppress(StudyError):
        nearby = _convert(file, {**values, **dict(zip(names, trace.inputs(), strict=True))})
        if _has_same_reactions(recorded(nearby.network), network):
            return trace, nearby
    return None


def by_parameters(
    file: ModelFile, settings: Mapping[str, float], volume: float | None, names: Sequence[str]
) -> ParameterFormulas:
    """At one point. `names` are ids or `VOLUME`, and those not set have their values in the file.

    A parameter that decides which reactions there are, as a stoichiometry does, is a StudyError.
    """
    converted = file.convert(settings, volume, [])
    network = converted.network
    values = {**settings} | ({} if volume is None else {VOLUME: volume})
    for name in (name for name in names if name not in values):
        values[name] = converted.volume if name == VOLUME else file.value_of(name, settings)
    if not (found := _traced_nearby(file, values, names, network)):
        faulty = [name for name in names if not _traced_nearby(file, values, [name], network)]
        raise StudyError(
            f"{quoted((faulty or names)[0])}: the least change of it gives the model other "
            "reactions, as for a rate of 0, a stoichiometry or an order of mass action, so nothing "
            "has a derivative by it here: leave it out, or give it another value"
        )
    trace, nearby = found
    assert nearby.unrounded
    numbers = nearby.unrounded()

    graph = _Graph(trace, first=len(numbers.variables))
    rates = graph.numbers(numbers.rates)
    observables: list[int] = []
    if laws := numbers.laws:
        constants = graph.numbers(numbers.constants)
        nodes = graph.builder.copy_in(laws.formulas, [*laws.rates, *laws.observables], constants)
        for reaction, node in zip(laws.reactions, nodes, strict=False):
            rates[reaction] = node
        observables = nodes[len(laws.rates) :]
    start = graph.numbers([*numbers.initial, *numbers.variables])
    formulas, places = graph.builder.finish([*rates, *observables, *start])
    return ParameterFormulas(
        network=network,
        names=tuple(names),
        values=np.array([values[name] for name in names], dtype=np.float64),
        formulas=formulas,
        rates=places[: len(rates)],
        observables=places[len(rates) : -len(start)],
        start=places[-len(start) :],
    )
