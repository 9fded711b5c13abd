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
from mesokin.network.batch import Batch
from mesokin.network.laws import Laws

_GROUP, _OVERLAP = 128, 8
_MOST_REACTIONS_A_SPECIES, _MOST_REACTIONS_A_GROUP = 256, 768
_PROBES, _PIECES_OF_TIME, _NODES_AT_ONCE = 512, 32, 2**18
_BOUNDLESS = 1e12
"""Firings in one span, for a law without a bound. It leaves no test of its species any power."""


class Spans(NamedTuple):
    """Like all arrays here, each has the points of a batch on its first axis."""

    length: Floats
    states: Ints
    """By species, stop and replica. Even stops are the spans' edges, and odd ones lie within."""
    start: Floats
    times: Floats
    """Of the stops within, by span and replica."""


def _groups(network: Network, states: Ints) -> Iterator[Ints]:
    """Species in the order of their first reactions, in sets small enough for dense algebra."""
    changed, first, reactions = np.unique(
        network.changes[:, 1], return_index=True, return_counts=True
    )
    is_kept = reactions <= _MOST_REACTIONS_A_SPECIES
    if network.is_large:  # It is alone in its batch.
        is_kept &= states[0, changed].any(axis=(1, 2))
    order = np.argsort(first[is_kept])
    species, ends = changed[is_kept][order], np.cumsum(reactions[is_kept][order])
    start = stop = 0
    while stop < len(species):
        most = (ends[start - 1] if start else 0) + _MOST_REACTIONS_A_GROUP
        stop = min(start + _GROUP, int(np.searchsorted(ends, most, "right")))
        yield species[start:stop]
        start = max(stop - _OVERLAP, (start + stop + 1) // 2)


def _times_reactants(factors: Floats, network: Network, reactions: Ints, counts: Floats) -> Floats:
    """A factor for each of a few reactions, times their combinations in each column of `counts`."""
    values = np.repeat(factors[..., None], counts.shape[2], axis=2)
    reactants, offsets = network.reactants[reactions], network.offsets[reactions]
    for row, slot in np.argwhere(reactants >= 0).tolist():
        count, taken = counts[:, reactants[row, slot]], offsets[row, slot]
        values[:, row] *= count - taken if taken else count
    return values


def _highest_propensities(batch: Batch, highest: Ints) -> Floats:
    """With each count as high as was seen, or as one reaction can make it, and no factor 0."""
    network, highest = batch.network, highest.copy()
    np.maximum.at(highest.T, network.changes[:, 1], network.changes[:, 2:])
    return batch.rates * np.maximum(network.factors(highest) - network.offsets, 1).prod(axis=-1)


def _law_propensities(batch: Batch, laws: Laws, counts: Floats, times: Floats) -> Floats:
    """By law and column of `counts`. What a kernel would refuse counts as 0."""
    size = max(_NODES_AT_ONCE // (len(batch) * len(laws.formulas.graph)), 64)
    edges, reactions = np.arange(size, counts.shape[2], size), np.array(laws.reactions)
    parts = zip(np.split(counts.swapaxes(1, 2), edges, 1), np.split(times, edges, 1), strict=True)
    values = np.concatenate([batch.evaluate(laws.rates, *p).swapaxes(1, 2) for p in parts], axis=2)
    can_fire = _times_reactants(batch.rates[:, reactions], batch.network, reactions, counts) > 0
    values *= batch.rates[:, reactions, None]
    return np.where(can_fire & (values > 0) & (values < np.inf), values, 0)


def _probes(
    network: Network, lowest: Ints, highest: Ints, generator: np.random.Generator
) -> Floats:
    """Columns of counts, in the box that one reaction can reach from the states that were seen.

    Most laws are highest in a corner. The first probe is the top one, and the last the bottom one.
    """
    _, species, amount = network.changes.T
    lowest, highest = lowest.copy(), highest.copy()
    np.minimum.at(lowest.T, species, np.maximum(lowest[:, species] + amount, 0).T)
    np.maximum.at(highest.T, species, (highest[:, species] + amount).T)
    draws = generator.random((network.n_species, _PROBES))
    widths = (highest - lowest + 1.0)[..., None]
    probes = np.where(draws < np.linspace(1, 0, _PROBES), widths, 1)
    probes[..., 1:-1:2] = np.rint(np.exp(np.log(widths) * draws[:, 1:-1:2]))
    return np.asarray(probes + (lowest[..., None] - 1))


def _highest_laws(batch: Batch, laws: Laws, spans: Spans, highest: Ints) -> Floats:
    """In any of the probes, at any time."""
    generator, times = np.random.default_rng(0), spans.times.reshape(len(batch), -1)
    probes = _probes(batch.network, spans.states.min(axis=(2, 3)), highest, generator)
    times = times[:, generator.integers(times.shape[1], size=_PROBES)]
    values = _law_propensities(batch, laws, probes, times)
    most = values.max(axis=2)

    # A pulse may be too short for any sample to meet it.
    pieces = np.linspace(0, spans.times.shape[1], _PIECES_OF_TIME + 1)
    is_timed = np.array([laws.read_time((root,)) for root in laws.rates])
    for point, law in np.argwhere(is_timed & (batch.rates[:, batch.network.has_law] > 0)).tolist():
        own, edges = batch.models[point].laws, spans.start[point] + spans.length[point] * pieces
        assert own is not None
        for probe in {0, _PROBES - 1, values[point, law].argmax()}:
            state = probes[point, :, probe], own.variables
            _, bounds = own.formulas.bound_in_time(own.rates[law], *state, edges)
            most[point, law] = np.fmax.reduce(bounds, initial=most[point, law])
    return np.asarray(most)


def _squares(rows: Floats) -> Floats:
    return np.asarray(np.einsum("pjs,pjs->pj", rows, rows))


def _score(changes: Floats, moves: Ints, firings: Floats, largest: Floats) -> Floats:
    """`firings` are each span's estimates of the expected ones, and none can pass `largest`."""
    expected, squares, spans = firings.sum(axis=2), _squares(firings), firings.shape[2]
    # Each reaction's own noise, that of sampling its propensity, and what no sample may have met.
    noise = expected + np.maximum(squares - expected**2 / spans, 0) + largest**2 + 1
    covariance = changes * noise[:, None] @ changes.T
    # Conserved totals make the covariance singular, and their residuals are exactly 0.
    covariance *= 1 + 1e-11 * np.eye(len(changes))
    weights = np.linalg.solve(covariance, changes[None]).swapaxes(1, 2)
    reach = weights @ changes
    terms = weights @ (moves - changes @ firings)
    total = terms.sum(axis=2)

    # A sample that missed a few large terms has too small a mean and too small a variance alike.
    typical = np.maximum(squares / np.maximum(expected, 1e-300), 1)
    variance = np.maximum(_squares(terms), (reach**2 @ expected[..., None])[..., 0])
    variance += np.abs(total) * np.abs(reach * typical[:, None]).max(axis=2)
    variance += 2 * np.square(reach * np.maximum(largest, 1)[:, None]).max(axis=2)
    error = np.sqrt(variance)
    can_tell = np.diagonal(reach, 0, 1, 2) * expected > thresholds.LEAST_POWER * error
    can_tell |= np.abs(total) > thresholds.PLAIN_MISS * error
    is_sampled = expected**2 > thresholds.LEAST_SAMPLED_HITS * squares
    return np.where(can_tell & is_sampled, total / error, np.nan)


def reaction_scores(batch: Batch, spans: Spans) -> Floats:
    """A z for each reaction, positive if it fires too often. NaN where doubling would hide."""
    network, states, length = batch.network, spans.states, spans.length[:, None]
    scores, highest = np.full(batch.rates.shape, np.nan), states.max(axis=(2, 3))
    within = states[:, :, 1::2].astype(np.float64).reshape(*highest.shape, -1)
    reaction, species, amount = network.changes.T
    largest = length * _highest_propensities(batch, highest)
    of_laws = within[:, :0]
    if (laws := network.laws) and laws.rates:
        of_laws = _law_propensities(batch, laws, within, spans.times.reshape(len(batch), -1))
        most = np.maximum(_highest_laws(batch, laws, spans, highest), of_laws.max(axis=2))
        largest[:, network.has_law] = np.minimum(length * most, _BOUNDLESS)
    law_numbers = np.cumsum(network.has_law) - 1
    place = np.zeros(network.n_species, dtype=np.int64)
    for group in _groups(network, states):
        rows, place[group] = np.isin(species, group), np.arange(len(group))
        reactions, columns = np.unique(reaction[rows], return_inverse=True)
        changes = np.zeros((len(group), len(reactions)))
        changes[place[species[rows]], columns] = amount[rows]
        moves = np.diff(states[:, :, ::2].take(group, 1), axis=2).reshape(
            len(batch), len(group), -1
        )
        firings = _times_reactants(length * batch.rates[:, reactions], network, reactions, within)
        has_law = network.has_law[reactions]
        firings[:, has_law] = length[..., None] * of_laws[:, law_numbers[reactions[has_law]]]
        found = _score(changes, moves, firings, largest[:, reactions])
        scores[:, reactions] = np.where(np.isnan(found), scores[:, reactions], found)
    return scores
