"""When the rate equations give the true means: in a first-order model.

Its propensities are weighted sums of counts, whose weights may change with time or by timed events.
The mean of such a sum is the sum of the means.
"""

from functools import lru_cache

import numpy as np

from mesokin.network import Floats, Model, Network
from mesokin.network.laws import Laws
from mesokin.network.reachability import needs
from mesokin.numerics.formulas import Formulas, Graph, Node
from mesokin.theory.rough_laws import bounds
from mesokin.theory.switches import net_laws

_SPANS = 16
"""Of time. Bounds over shorter spans are tighter."""
_MANY = 1e30
_ROUNDS = 3
"""Of all events, after which a variable that still moves is taken to be unbounded."""
_MOST_SPECIES = 2000


@lru_cache(maxsize=8)
def _are_sums(graph: Graph, roots: tuple[int, ...]) -> bool:
    """Of counts. A choice between two such sums is one, unless the counts make the choice."""
    formulas = Formulas(graph, np.zeros(0))
    plain = tuple(
        Node("add", node.arguments[1:])
        if node.operation == "choose" and not formulas.reads(node.arguments[0])
        else node
        for node in graph
    )
    return all(map(Formulas(plain, np.zeros(0)).is_linear, roots))


def _by_span(laws: Laws, roots: list[int], most: Floats, variables: Floats, stop: float) -> Floats:
    """Bounds by root, end and span of time, for counts from 0 to `most`."""
    edges = np.linspace(0, stop, _SPANS + 1 if stop else 2)
    counts = np.repeat([[0 * most], [most]], len(edges) - 1, axis=1)
    return bounds(laws, roots, counts, variables[:, None], np.array([edges[:-1], edges[1:]]))


def _range_of_variables(laws: Laws, n_species: int, stop: float) -> Floats:
    """The least and the most that events can make each."""
    found = np.array([laws.variables, laws.variables])
    assigned = [each for event in laws.events for each in event.assignments if each.kind != "count"]
    for turn in range(2 * _ROUNDS if assigned else 0):
        before, values = found.copy(), [each.value for each in assigned]
        ends = _by_span(laws, values, np.zeros(n_species), before, stop)
        for each, (low, high) in zip(assigned, ends, strict=True):
            own = found[:, each.target]
            own[:] = np.minimum(own[0], low.min()), np.maximum(own[1], high.max())
        if np.array_equal(found, before):
            return found
        if turn >= _ROUNDS - 1:  # As `k = 2*k` does, it keeps moving.
            limits = np.array([np.where(found[0] < 0, -np.inf, 0), np.full(found.shape[1], np.inf)])
            found = np.where(found == before, found, limits)
    return np.full(found.shape, [[-np.inf], [np.inf]]) if assigned else found


def _are_propensities(network: Network, laws: Laws, rates: dict[int, int], stop: float) -> bool:
    """Whether no law, by its place, is ever negative, or positive without its reactant."""
    variables = _range_of_variables(laws, network.n_species, stop)
    required = needs(network)[network.has_law]
    for place, root in rates.items():
        for most in (0, _MANY):
            ((low, high),) = _by_span(
                laws, [root], np.full(network.n_species, most), variables, stop
            )
            if not (low >= -1e-14 * np.minimum(high, _MANY**2)).all():
                return False
        if required[place].any():
            without = np.where(required[place], 0, _MANY)
            if not (_by_span(laws, [root], without, variables, stop) == 0).all():
                return False
    return True


def _rounding(laws: Laws, n_species: int) -> float:
    """The largest share of a dose or a set count that a simulation rounds away. NaN for an event
    that depends on the counts in any other way."""
    formulas, share = laws.formulas, 0.0
    for event in laws.events:
        nodes = [node for node in (event.trigger, event.delay, event.priority) if node is not None]
        nodes += [each.value for each in event.assignments if each.kind != "count"]
        if any(map(formulas.reads, nodes)):
            return np.nan
        for value in (each.value for each in event.assignments if each.kind == "count"):
            varies = formulas.reads(value, "time") or formulas.reads(value, "variable")
            if varies or not formulas.is_linear(value):
                return np.nan
            states = np.vstack([np.zeros(n_species), np.eye(n_species)[formulas.reads(value)]])
            dose, *others = laws.evaluate((value,), states)[:, 0]
            weights = np.array(others) - dose
            if not (dose >= 0 and np.allclose(weights, np.rint(weights).clip(min=0), 0, 1e-9)):
                return np.nan
            share = max(share, abs(round(dose) / dose - 1) if dose else 0)
    return share


def gap_to_means(model: Model, stop: float) -> float:
    """The share by which the true means may differ from the rate equations', up to that time.

    NaN unless the model is of the first order.
    """
    if model.is_linear:
        return 0
    if not (laws := model.laws):
        return np.nan
    network = model.network
    if network.orders.max() > 1 or network.n_species > _MOST_SPECIES:
        return np.nan
    formulas, rates = laws.formulas, dict(enumerate(laws.rates))
    # A net law that is never negative has no backward direction.
    for sign, pairs in net_laws(formulas, laws.rates).items():
        for forward, backward in pairs:
            rates[forward] = formulas.graph[sign].arguments[0]
            del rates[backward]
    if not _are_sums(formulas.graph, (*rates.values(), *laws.observables)):
        return np.nan
    share = _rounding(laws, network.n_species)
    # An observable may be a difference of counts, and so be moved by more.
    if np.isnan(share) or (share > 1e-9 and laws.observables):
        return np.nan
    return share if _are_propensities(network, laws, rates, stop) else np.nan
