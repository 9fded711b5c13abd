"""Translating the laws of all points of a batch, with the program that each would get alone.

A program depends on its exponents, on the signs of its other constants, and on their sizes only
where a value may leave the range of its precision. So one translation serves points that agree in
the first two, if the ranges hold for all their constants at once.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mesokin.network import Floats, Ints, Network
from mesokin.network.batch import Batch, alike
from mesokin.network.reachability import Flags
from mesokin.numerics.formulas import Formulas, Node, needed
from mesokin.ssa.codegen.program import Translation, in_single, with_inputs
from mesokin.ssa.codegen.ranges import DOUBLE, SINGLE, Format, Range, ranges

_UNBOUNDED = DOUBLE._replace(magnitude=10**9)


class Translated(NamedTuple):
    points: Ints
    translation: Translation | None
    """Its constants are none of the points'. None without laws."""
    constants: Floats
    fits_single: Flags
    """These two are by point."""


def _ranges(formulas: Formulas, constants: Floats, limits: Format) -> list[Range | None]:
    """That hold with any row of `constants`. A column that varies has one sign."""
    least, most = constants.min(axis=0), constants.max(axis=0)
    varies = (least > 0) & (least < most)
    graph = tuple(
        Node("variable", node.arguments)
        if node.operation == "constant" and varies[node.arguments[0]]
        else node
        for node in formulas.graph
    )
    spans = [
        Range(math.log2(low), math.log2(high), False, 1) if low > 0 else None
        for low, high in zip(least, most, strict=True)
    ]
    return ranges(Formulas(graph, formulas.constants), limits, spans)


def _stays_in_range(formulas: Formulas, constants: Floats) -> bool:
    return _ranges(formulas, constants, DOUBLE) == _ranges(formulas, constants, _UNBOUNDED)


def _together(network: Network, points: Ints, given: Floats, units: Floats) -> Translated | None:
    """For points with these `given` constants. None if they may need different programs."""
    laws, varies = network.laws, (given != given[0]).any(axis=0)
    assert laws is not None
    # With constants that are all different, those of the program show where they came from.
    shares = np.random.default_rng(0).random(given.shape[1])
    least, most = given.min(axis=0), given.max(axis=0)
    marks = np.where(varies, least + shares * (most - least), given[0])
    marked = laws.with_values(marks, laws.variables)
    graph, plain = laws.formulas.graph, with_inputs(marked, laws.roots(), {})[0]
    operations = [graph[node].operation for node in needed(graph, laws.roots())]
    if operations != [node.operation for node in plain.graph]:
        return None  # Constants have been folded into new ones.
    translation = Translation(replace(network, laws=marked))
    rows = np.vstack([marks, given])[:, varies]
    sources = np.hstack([rows, 1 / rows])
    source, column = np.nonzero(sources[0][:, None] == translation.constants)
    constants = np.tile(translation.constants, (len(points), 1))
    constants[:, column] = sources[1:, source]
    is_clear = (
        len(set(column)) == len(column) and not np.isin(sources[0], (*given[0], 0.5, 1)).any()
    )
    in_range = (
        _stays_in_range(marked.formulas, given),
        _stays_in_range(translation.formulas, constants),
    )
    if not (is_clear and all(in_range)):
        return None

    double, single = (_ranges(translation.formulas, constants, f) for f in (DOUBLE, SINGLE))
    if any((found := double[n]) is None or found.roundings == math.inf for n in translation.roots):
        return Translated(points, translation, constants, np.zeros(len(points), dtype=bool))
    of_laws = [single[node] for node in translation.roots]
    if all(in_single(of_laws, unit) for unit in set(units.tolist()) - {0}):
        return Translated(points, translation, constants, units > 0)
    return None


def _alike(network: Network, points: Ints, units: Floats) -> Translated:
    """For points with the constants of this network."""
    if network.laws is None:
        return Translated(points, None, np.zeros((len(points), 0)), units > 0)
    translation = Translation(network)
    fits = [unit > 0 and translation.fits_single(unit) for unit in units.tolist()]
    constants = np.tile(translation.constants, (len(points), 1))
    return Translated(points, translation, constants, np.array(fits))


def translate(batch: Batch, units: Floats) -> Iterator[Translated]:
    """Points that go together agree on their dead reactions. Those with a unit of 0 fit nothing."""
    graph = batch.network.laws.formulas.graph if batch.network.laws else ()
    exponents = [graph[node.arguments[1]] for node in graph if node.operation == "power"]
    fixed = [node.arguments[0] for node in exponents if node.operation == "constant"]
    given = batch.constants
    kinds = np.where(np.isfinite(given), np.sign(given), given)
    deciding = np.hstack([batch.rates > 0, batch.variables, given[:, fixed], kinds])
    for points in alike(row.tobytes() for row in deciding):
        groups, network = (
            alike(row.tobytes() for row in given[points]),
            batch.models[points[0]].network,
        )
        # A power of 0 is a constant, and may be folded with others.
        may_share = (
            len(groups) > 2 and np.isfinite(given[points]).all() and given[points[0], fixed].all()
        )
        if may_share and (found := _together(network, points, given[points], units[points])):
            yield found
            continue
        for rows in groups:
            yield _alike(batch.models[points[rows[0]]].network, points[rows], units[points[rows]])
