"""The rows of a time course in which the model itself leaves no room for chance.

They are time 0, species that only events by the clock change, if anything does, species that have
run out, those that conservation then fixes, and observables of all these and of conserved totals.
Only there does agreement among all replicas mean an error of 0.
"""

import numpy as np

from mesokin.estimate.thresholds import course as thresholds
from mesokin.network import Floats, Network
from mesokin.network.conservation import unexplained
from mesokin.network.laws import Laws
from mesokin.network.reachability import Flags
from mesokin.network.sparse import changes_or_sketch
from mesokin.numerics.formulas import LEAVES, needed

_MOST_DECAYING = 64
_CANCELLED = 1e-14


def assigned_species(network: Network) -> Flags:
    """By species: whether an event assigns to it."""
    assignments = [each for event in network.events for each in event.assignments]
    targets = [each.target for each in assignments if each.kind == "count"]
    return np.isin(np.arange(network.n_species), targets)


def _first_order(network: Network) -> Flags:
    return np.asarray((network.orders == 1) & ~network.has_law)


def _decaying(network: Network) -> Flags:
    """The species that only first-order reactions of other such species make."""
    reaction, species, amount = network.changes.T
    decaying = np.isin(np.arange(network.n_species), species) & ~assigned_species(network)
    while True:
        bounded = _first_order(network) & decaying[network.reactants[:, 0]]
        fed = species[(amount > 0) & ~bounded[reaction]]
        if not decaying[fed].any():
            return decaying
        decaying[fed] = False


def _run_out(network: Network, times: Floats) -> Flags:
    """By time and species. Without the other kinds of loss, means obey linear equations."""
    run_out = np.zeros((len(times), network.n_species), dtype=bool)
    decaying = np.zeros(0, dtype=bool) if network.is_large else _decaying(network)
    if not 0 < decaying.sum() <= _MOST_DECAYING:
        return run_out
    from scipy.linalg import expm  # Most pooling needs no scipy.linalg.

    linear = np.where(_first_order(network)[:, None], network.flux_gradient(network.initial), 0)
    rates = network.drift(linear)[np.ix_(decaying, decaying)]
    with np.errstate(all="ignore"):
        bounds = np.array([expm(rates * time) @ network.initial[decaying] for time in times])
    # A species that is scarce because it has hardly begun has not run out.
    has_aged = np.outer(times, -np.diag(rates)) > 1
    run_out[:, decaying] = has_aged & (np.abs(bounds) < thresholds.NONE_LEFT)
    return run_out


def _breaks_ties_at_random(network: Network) -> bool:
    return sum(event.priority is not None for event in network.events) > 1


def _left_to_chance(network: Network) -> dict[str, Flags]:
    """The counts that reactions change, and all that events carry their chance to."""
    laws = network.laws
    random = {"count": np.isin(np.arange(network.n_species), network.changes[:, 1])}
    if laws is None:
        return random
    random["variable"] = np.zeros(len(laws.variables), dtype=bool)

    def is_random(node: int | None) -> bool:
        return node is not None and any(
            flags[laws.formulas.reads(node, kind)].any() for kind, flags in random.items()
        )

    may_tie, has_spread = _breaks_ties_at_random(network), True
    while has_spread:
        has_spread = False
        for event in laws.events:
            is_tied = may_tie and event.priority is not None
            has_random_turn = is_tied or any(map(is_random, (event.trigger, event.delay)))
            for kind, target, value in event.assignments:
                if not random[kind][target] and (has_random_turn or is_random(value)):
                    random[kind][target] = has_spread = True
    return random


def _fixed_observables(laws: Laws, changes: Floats, random_variables: Flags) -> Flags:
    """Those that no column of `changes` moves. Sums of counts are followed, as they may cancel."""
    graph, constants = laws.formulas.graph, laws.formulas.constants
    still, unknown = np.zeros(changes.shape[1]), np.full(changes.shape[1], np.nan)
    moves: dict[int, Floats | None] = {}  # None for a node that nothing moves.

    def factor(node: int) -> float:
        return (
            constants[graph[node].arguments[0]] if graph[node].operation == "constant" else np.nan
        )

    def move_of(operation: str, arguments: tuple[int, ...]) -> Floats | None:
        if operation == "count":
            return changes[arguments[0]] if changes[arguments[0]].any() else None
        if operation == "variable":
            return unknown if random_variables[arguments[0]] else None
        if operation in LEAVES or all(moves[node] is None for node in arguments):
            return None
        first, *_, last = (still if (m := moves[node]) is None else m for node in 2 * arguments)
        if operation in ("add", "subtract"):
            total = first + last if operation == "add" else first - last
            total[np.abs(total) < _CANCELLED * np.abs(first)] = 0
            return total if total.any() else None
        if operation == "multiply":
            return last * factor(arguments[0]) if first is still else first * factor(arguments[1])
        return first / factor(arguments[1]) if operation == "divide" else unknown

    with np.errstate(all="ignore"):
        for node in needed(graph, laws.observables):
            moves[node] = move_of(*graph[node])
    return np.array([moves[node] is None for node in laws.observables], dtype=bool)


def certain_rows(network: Network, times: Floats) -> Flags:
    """By time, and by observed species and then observable."""
    live, laws = network.without_dead_reactions(), network.laws
    random, run_out = _left_to_chance(live), _run_out(live, times)
    certain = np.zeros((len(times), network.n_observed), dtype=bool)
    of_species, of_observables = np.hsplit(certain, [len(network.observed)])
    of_species[:] = ~random["count"][network.observed]
    for known in np.unique(run_out, axis=0):
        # The dense matrix is too large for a long pathway, which does not need it.
        if not (known.any() or of_observables.size):
            continue
        # An event may move a species in any way, by itself. The last column is for the variables.
        assigned = np.flatnonzero(assigned_species(live) & random["count"])
        by_events = np.arange(live.n_species)[:, None] == assigned
        changes = np.hstack([changes_or_sketch(live, np.ones(live.n_reactions)), by_events])
        left = unexplained(np.pad(changes, ((0, 0), (0, 1))), known)
        rows = (run_out == known).all(axis=1)
        of_species[rows] |= ~left[network.observed].any(axis=1)
        if laws:
            of_observables[rows] = _fixed_observables(laws, left, random["variable"])
    certain[times == 0] |= not _breaks_ties_at_random(network)
    return certain
