"""Rough seconds for one master equation. Planning asks at every point, so nothing is solved."""

from collections.abc import Hashable

import numpy as np

from mesokin.network import Floats, Network
from mesokin.network.conservation import reduce
from mesokin.theory.contract import Question
from mesokin.theory.steady_state.pathways import pathway_counts

_OPEN_SIDE = 100
"""The counts in a box, of a species that no conserved total bounds."""
_JUMPS_OF_LAWS = 1000
"""Added to those of mass action, since evaluating a law at each point would slow planning."""
MOST_WORK = 6e8
"""Of a time course, in states times uniformised jumps: a second or two."""

# Seconds.
_TO_REFUSE, _TO_START = 0.0015, 0.007
_A_STEADY_STATE, _A_STATE_OF_A_PATHWAY = 6.5e-8, 6e-6
"""The first is for each state and each of its band."""
_A_LISTED_STATE, _A_JUMP_OF_A_STATE = 5e-7, 7.5e-10

_last_box: dict[Hashable, tuple[float, Floats]] = {}
"""The points of a sweep mostly share one."""


def _rough_box(network: Network) -> tuple[float, Floats]:
    """Its states, and each mass-action propensity in a busy one, without its rate."""
    tables = network.reactants, network.changes, network.has_law, network.initial
    key = tuple(table.tobytes() for table in tables)
    if key not in _last_box:
        _last_box.clear()
        reduction = reduce(network)
        sides, totals = np.full(len(reduction.free), np.inf), reduction.expand(0 * reduction.free)
        for total, row in zip(totals, reduction.link, strict=True):
            if np.all(row <= 0):
                sides[row < 0] = np.minimum(sides[row < 0], 1 + total / -row[row < 0])
        sides = np.where(sides < np.inf, sides, _OPEN_SIDE + network.initial[reduction.free])
        counts = np.maximum(reduction.expand(sides / 3), 1)
        # A law may use up hundreds of molecules, whose product overflows.
        with np.errstate(over="ignore"):
            products = np.where(network.has_law, 0, network.reactant_products(counts, False))
        _last_box[key] = float(np.exp(np.minimum(np.log(sides).sum(), 100))), products
    return _last_box[key]


def _of_course(states: float, jumps: float) -> float:
    """Each jump has a cost of its own, and so has each stage."""
    work = min((states + 1500) * (jumps + 500), 3 * MOST_WORK)
    return _A_LISTED_STATE * states + _A_JUMP_OF_A_STATE * work


def of_network(question: Question) -> float:
    network, budget = question.model.network, question.max_states
    states, products = _rough_box(network)
    # A box that seems too large may turn out to fit.
    chance, states = min(budget / states, 1) ** 0.7, min(states, budget)
    if question.times is None:
        return _TO_REFUSE + chance * (_TO_START + _A_STEADY_STATE * states**1.5)
    jumps = float(network.rates @ products * question.times[-1])
    jumps += _JUMPS_OF_LAWS if network.laws and network.laws.rates else 0
    return _TO_REFUSE + chance * (_TO_START + _of_course(states, jumps))


def of_pathway(question: Question) -> float:
    """Its one mode has a known size."""
    pathway = question.model.pathway
    if pathway.saturation.max() >= 1:
        return of_network(question)
    substrates, complexes, _ = np.split(pathway_counts(pathway), pathway.n_steps * np.r_[1, 2])
    geometric_tail = -25 / np.log(pathway.saturation.max())
    queues = np.maximum(15 + substrates + 14 * np.sqrt(substrates), geometric_tail)
    bound = np.minimum(pathway.copies[pathway.enzyme] + 1, 10 + 7 * np.sqrt(complexes))
    if (states := float(np.prod(queues * bound))) > question.max_states:
        return _TO_REFUSE
    if question.times is None:
        return _A_STATE_OF_A_PATHWAY * states
    busy = np.concatenate([queues / 2, bound / 2, pathway.copies])
    jumps = question.model.network.fluxes(busy).sum() * question.times[-1]
    return _TO_START + _of_course(states, float(jumps))
