"""From the counts in many equal spans of time, how far each reaction is from its stated rate.

The spans' residuals r have mean 0, and a wrong rate of reaction j moves them along its changes S_j.
The sharpest test of that is the sum of S_j' C^-1 r, where C is the covariance of r. Its weights
cancel the fast reactions of a stiff network, whose noise would drown a slow one.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mesokin.estimate.thresholds import course as thresholds
from mesokin.network import Floats, Ints, Network
from mesokin.network.laws import Laws

_GROUP, _OVERLAP = 128, 8
_MOST_REACTIONS_A_SPECIES, _MOST_REACTIONS_A_GROUP = 256, 768
_PROBES, _PIECES_OF_TIME, _STATES_AT_ONCE = 512, 32, 1024
_BOUNDLESS = 1e12
"""Firings in one span, for a law without a bound. It leaves no test of its species any power."""


class Spans(NamedTuple):
    length: float
    states: Ints
    """By species, stop and replica. Even stops are the spans' edges, and odd ones lie within."""
    start: float
    times: Floats
    """Of the stops within, by span and replica."""


def _groups(network: Network, states: Ints) -> Iterator[Ints]:
    """Species in the order of their first reactions, in sets small enough for dense algebra."""
    changed, first, reactions = np.unique(
        network.changes[:, 1], return_index=True, return_counts=True
    )
    is_kept = reactions <= _MOST_REACTIONS_A_SPECIES
    if network.is_large:
        is_kept &= states[changed].any(axis=(1, 2))
    order = np.argsort(first[is_kept])
    species, ends = changed[is_kept][order], np.cumsum(reactions[is_kept][order])
    start = stop = 0
    while stop < len(species):
        most = (ends[start - 1] if start else 0) + _MOST_REACTIONS_A_GROUP
        stop = min(start + _GROUP, int(np.searchsorted(ends, most, "right")))
        yield species[start:stop]
        start = max(stop - _OVERLAP, (start + stop + 1) // 2)


def _propensities(network: Network, reactions: Ints, counts: Ints) -> Floats:
    """Of a few reactions, by reaction and column of `counts`."""
    values = np.repeat(network.rates[reactions, None], counts.shape[1], axis=1)
    for reactants, taken in zip(
        network.reactants[reactions].T, network.offsets[reactions].T, strict=True
    ):
        used = np.flatnonzero(reactants >= 0)
        values[used] *= counts[reactants[used]] - taken[used, None]
    return values


def _highest_propensities(network: Network, states: Ints) -> Floats:
    """With each count as high as was seen, or as one reaction can make it, and no factor 0."""
    highest = states.max(axis=(1, 2))
    np.maximum.at(highest, *network.changes[:, 1:].T)
    return network.rates * np.maximum(network.factors(highest) - network.offsets, 1).prod(axis=-1)


def _law_propensities(network: Network, counts: Floats, times: Floats) -> Floats:
    """By law and column of `counts`. What a kernel would refuse counts as 0."""
    edges = np.arange(_STATES_AT_ONCE, len(times), _STATES_AT_ONCE)
    parts = zip(np.split(counts.T, edges), np.split(times, edges), strict=True)
    values = np.vstack([network.propensities(*part)[:, network.has_law] for part in parts])
    return np.where(np.isfinite(values) & (values > 0), values, 0).T


def _probes(network: Network, states: Ints, generator: np.random.Generator) -> Floats:
    """Columns of counts, in the box that one reaction can reach from the states that were seen.

    Most laws are highest in a corner. The first probe is the top one, and the last the bottom one.
    """
    _, species, amount = network.changes.T
    lowest, highest = states.min(axis=(1, 2)), states.max(axis=(1, 2))
    np.minimum.at(lowest, species, np.maximum(lowest[species] + amount, 0))
    np.maximum.at(highest, species, highest[species] + amount)
    draws = generator.random((network.n_species, _PROBES))
    places = (draws < np.linspace(1, 0, _PROBES)).astype(np.float64)
    places[:, 1:-1:2] = draws[:, 1:-1:2]
    widths = (highest - lowest + 1)[:, None]
    return np.asarray(lowest[:, None] + np.rint(widths**places) - 1)


def _highest_laws(network: Network, laws: Laws, spans: Spans) -> Floats:
    """In any of the probes, at any time."""
    generator = np.random.default_rng(0)
    probes = _probes(network, spans.states, generator)
    values = _law_propensities(network, probes, generator.choice(spans.times.ravel(), _PROBES))
    most = values.max(axis=1)

    # A pulse may be too short for any sample to meet it.
    edges = spans.start + spans.length * np.linspace(0, len(spans.times), _PIECES_OF_TIME + 1)
    for law, root in enumerate(laws.rates):
        if laws.read_time((root,)) and network.rates[laws.reactions[law]] > 0:
            for probe in {0, _PROBES - 1, values[law].argmax()}:
                state = probes[:, probe], laws.variables
                _, bounds = laws.formulas.bound_in_time(root, *state, edges)
                most[law] = np.fmax.reduce(bounds, initial=most[law])
    return np.asarray(most)


def _score(changes: Floats, moves: Ints, firings: Floats, largest: Floats) -> Floats:
    """`firings` are each span's estimates of the expected ones, and none can pass `largest`."""
    expected, spans = firings.sum(axis=1), firings.shape[1]
    squares = np.einsum("js,js->j", firings, firings)
    # Each reaction's own noise, that of sampling its propensity, and what no sample may have met.
    noise = expected + np.maximum(squares - expected**2 / spans, 0) + largest**2 + 1
    covariance = changes * noise @ changes.T
    # Conserved totals make the covariance singular, and their residuals are exactly 0.
    covariance[np.diag_indices_from(covariance)] *= 1 + 1e-11
    weights = np.linalg.solve(covariance, changes).T
    reach = weights @ changes
    terms = weights @ (moves - changes @ firings)
    total = terms.sum(axis=1)

    # A sample that missed a few large terms has too small a mean and too small a variance alike.
    typical = np.maximum(squares / np.maximum(expected, 1e-300), 1)
    variance = np.maximum(np.einsum("js,js->j", terms, terms), reach**2 @ expected)
    variance += np.abs(total) * np.abs(reach * typical).max(axis=1)
    variance += 2 * np.square(reach * np.maximum(largest, 1)).max(axis=1)
    error = np.sqrt(variance)
    can_tell = np.diag(reach) * expected > thresholds.LEAST_POWER * error
    can_tell |= np.abs(total) > thresholds.PLAIN_MISS * error
    is_sampled = expected**2 > thresholds.LEAST_SAMPLED_HITS * squares
    return np.where(can_tell & is_sampled, total / error, np.nan)


def reaction_scores(network: Network, spans: Spans) -> Floats:
    """A z for each reaction, positive if it fires too often. NaN where doubling would hide."""
    states, scores = spans.states, np.full(network.n_reactions, np.nan)
    within = states[:, 1::2].reshape(len(states), -1)
    reaction, species, amount = network.changes.T
    largest = spans.length * _highest_propensities(network, states)
    of_laws = np.zeros((0, within.shape[1]))
    if network.laws and network.laws.rates:
        of_laws = _law_propensities(network, within.astype(np.float64), spans.times.ravel())
        highest = np.maximum(_highest_laws(network, network.laws, spans), of_laws.max(axis=1))
        largest[network.has_law] = np.minimum(spans.length * highest, _BOUNDLESS)
    law_numbers = np.cumsum(network.has_law) - 1
    place = np.zeros(len(states), dtype=np.int64)
    for group in _groups(network, states):
        rows, place[group] = np.isin(species, group), np.arange(len(group))
        reactions, columns = np.unique(reaction[rows], return_inverse=True)
        changes = np.zeros((len(group), len(reactions)))
        changes[place[species[rows]], columns] = amount[rows]
        moves = np.diff(states[group, ::2], axis=1).reshape(len(group), -1)
        propensities = _propensities(network, reactions, within)
        has_law = network.has_law[reactions]
        propensities[has_law] = of_laws[law_numbers[reactions[has_law]]]
        firings = spans.length * propensities
        found = _score(changes, moves, firings, largest[reactions])
        scores[reactions] = np.where(np.isnan(found), scores[reactions], found)
    return scores
