"""Networks whose laws are Python functions of the counts, so that a test can also call them."""

from dataclasses import replace

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from mesokin.network import Model, Network
from mesokin.network.laws import Laws, Names
from mesokin.numerics.builder import Builder


class Traced(NDArrayOperatorsMixin):
    """Stands for a count or a formula, and records what operators and numpy functions do to it."""

    def __init__(self, builder, node):
        self.builder, self.node = builder, node

    def node_of(self, value):
        return value.node if isinstance(value, Traced) else self.builder.constant(value)

    def apply(self, operation, *arguments):
        return Traced(self.builder, self.builder.apply(operation, *map(self.node_of, arguments)))

    def __array_ufunc__(self, function, method, *arguments):
        return self.apply(function.__name__, *arguments)

    def __array_function__(self, function, types, arguments, keywords):
        assert function is np.where
        return self.apply("choose", *arguments)


def model_with_laws(reactions, initial, observables=None):
    """`reactions` are pairs of a law and the change of each species, which uses up what it lowers.

    A number in place of a law is a mass-action rate. `observables` returns a list of formulas.
    """
    builder = Builder()
    counts = [Traced(builder, builder.leaf("count", species)) for species in range(len(initial))]
    triples, rates = [], {}
    for reaction, (law, change) in enumerate(reactions):
        used = [species for species, amount in enumerate(change) for _ in range(-amount)]
        triples.append((1 if callable(law) else law, used, dict(enumerate(change))))
        if callable(law):
            rates[reaction] = counts[0].node_of(law(counts))
    laws = Laws(
        builder.finish([])[0],
        tuple(rates),
        tuple(rates.values()),
        tuple(map(counts[0].node_of, observables(counts) if observables else ())),
        names=Names(tuple("XYZ"[: len(initial)]), tuple(f"r{j}" for j in range(len(reactions)))),
    )
    return Model(replace(Network.from_reactions(triples, initial), laws=laws.finished(builder)))


def propensity_of(law, change):
    """Of one such reaction, as a function of one state, written apart from the library's."""

    def propensity(state):
        ways = 1.0
        for count, amount in zip(state, change, strict=True):
            for taken in range(-amount):
                ways *= max(count - taken, 0)
        if not callable(law):
            return law * ways
        return float(law(np.array(state, dtype=float))) if ways else 0.0

    return propensity
