"""What became of a sweep's enzyme laws, so that its verdict can say what it is about."""

from collections.abc import Iterator, Sequence

from mesokin.network import Network
from mesokin.numerics.formulas import Formulas, needed
from mesokin.study.points import LEFT, LUMPED, UNPACKED, Point


def _denominators(formulas: Formulas, root: int) -> Iterator[int]:
    for operation, arguments in (formulas.graph[node] for node in needed(formulas.graph, [root])):
        if operation == "divide":
            yield arguments[1]
        elif operation == "power":
            kind, (index, *_) = formulas.graph[arguments[1]]
            if kind == "constant" and formulas.constants[index] < 0:
                yield arguments[0]


def _saturates(formulas: Formulas, denominator: int, reactants: Sequence[int]) -> bool:
    """Whether it has a sum that holds a reactant. A plain total, as in S I / N, is no enzyme's."""
    nodes = (formulas.graph[node] for node in needed(formulas.graph, [denominator]))
    terms = [term for operation, arguments in nodes if operation == "add" for term in arguments]
    read = [formulas.reads(term) for term in terms]
    if all(read) and formulas.is_linear(denominator):
        return False
    return any(species in reactants for each in read for species in each)


def _lumped(network: Network) -> Iterator[str]:
    """By their form alone, which is far quicker than unpacking them."""
    laws = network.laws
    assert laws is not None
    for reaction, root in zip(laws.reactions, laws.rates, strict=True):
        reactants, under = network.reactants[reaction].tolist(), _denominators(laws.formulas, root)
        if any(_saturates(laws.formulas, node, reactants) for node in under):
            yield laws.names.reactions[reaction]


def enzyme_laws(points: Sequence[Point]) -> dict[str, list[str]]:
    """As `Sweep.laws`."""
    found: dict[str, list[str]] = {LUMPED: [], UNPACKED: [], LEFT: []}
    last = None
    for point in points:
        if point.unpacked:
            found[UNPACKED] += [name for each in point.unpacked.enzymes for name in each.reactions]
            found[LEFT] += point.unpacked.left
        # Neighbours mostly have the same formulas.
        elif (laws := point.model.laws) and (key := (laws.formulas.graph, laws.rates)) != last:
            found[LUMPED] += _lumped(point.model.network)
            last = key
    return {fate: [*dict.fromkeys(names)] for fate, names in found.items() if names}
