"""Long-run means from the master equation, by code that shares nothing with `mesokin.theory`.

A truncation is trusted on three grounds together: no mode lies outside it, because a weighted total
of the counts falls there or the network is complex balanced; its edge holds almost nothing; and a
larger one agrees with it. The elimination never subtracts (Grassmann, Taksar & Heyman), so tiny
means and the weights of modes that hardly ever switch keep their relative accuracy.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from numba import njit
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

MOST_STATES = 150_000
MOST_WORK = 6e8
"""States times bandwidth squared, for one elimination."""
EDGE_MASS = 1e-14
AGREEMENT = 1e-11
ROUNDING = 3e-13
# Counts at which the drift is probed. Between two of them gain over loss, a ratio of cubics with
# positive terms, rises by less than the margin.
PROBES = np.unique(np.r_[0:5, np.geomspace(5, 1e3, 15), np.geomspace(1e3, 1e13, 35)].round())
MARGIN = 1.2
WEIGHTS = (1, 2, 3, 10, 100, 1e4, 1e7)


class Truth(NamedTuple):
    mean: np.ndarray
    error: np.ndarray
    """A bound on the error of `mean`."""
    sd: np.ndarray
    relaxation: float
    """The slowest relaxation in events, roughly, with those needed to reach a closed class."""
    modes: int
    """The most peaks in any species' distribution, parity aside."""
    closed_classes: int
    transient: bool
    """Whether the initial state is in the end left for good."""


class OutOfReach(Exception):
    """Too many states, or probabilities too small for a double."""


def solve(network) -> Truth | None:
    """The long run from the initial state, or None where truncation might matter."""
    reactions = Reactions.of(network)
    caps = _caps_around_every_mode(reactions)
    if caps is None and _is_complex_balanced(reactions):
        caps = reactions.start + 10
    return None if caps is None else _grow_until_settled(reactions, caps.astype(np.int64))


def _grow_until_settled(reactions, caps):
    smaller = None
    try:
        while True:
            chain = Truncation(reactions, caps)
            if not chain.leaks.any():
                return chain.truth(0.0)
            crowded = chain.edge_mass > EDGE_MASS
            if crowded.any():
                caps, smaller = np.where(crowded, caps * 1.4 + 4, caps).astype(np.int64), None
                continue
            if smaller is not None:
                change = np.abs(chain.mean - smaller.mean)
                if np.all(change <= AGREEMENT * chain.mean):
                    return chain.truth(change)
            caps, smaller = (caps * 1.15 + 4).astype(np.int64), chain
    except OutOfReach:
        return None


class Reactions(NamedTuple):
    """One row a reaction and one column a species."""

    needs: np.ndarray
    jumps: np.ndarray
    rates: np.ndarray
    start: np.ndarray

    @classmethod
    def of(cls, network):
        needs = (network.reactants[:, :, None] == np.arange(len(network.initial))).sum(axis=1)
        jumps = np.zeros_like(needs)
        for reaction, species, amount in network.changes:
            jumps[reaction, species] = amount
        live = (network.rates > 0) & jumps.any(axis=1)
        return cls(needs[live], jumps[live], network.rates[live], network.initial.astype(np.int64))

    def propensities(self, states):
        return _propensities(self.needs, self.rates, states.astype(float))


@njit(cache=True)
def _propensities(needs, rates, states):
    values = np.empty((len(states), len(rates)))
    for row in range(len(states)):
        for reaction in range(len(rates)):
            value = rates[reaction]
            for species in range(needs.shape[1]):
                for taken in range(needs[reaction, species]):
                    value *= max(states[row, species] - taken, 0.0)
            values[row, reaction] = value
    return values


def _is_complex_balanced(reactions):
    """Weakly reversible with deficiency zero: a product of Poisson laws, so with one mode.

    Reversible binding is often of this kind, and has no weighted total that always falls.
    """
    sides = np.r_[reactions.needs, reactions.needs + reactions.jumps]
    complexes, numbers = np.unique(sides, axis=0, return_inverse=True)
    before, after = numbers.reshape(2, -1)
    graph = csr_array((np.ones(len(before)), (before, after)), (len(complexes),) * 2)
    linkages, labels = connected_components(graph, connection="strong")
    deficiency = len(complexes) - linkages - np.linalg.matrix_rank(reactions.jumps)
    return np.array_equal(labels[before], labels[after]) and deficiency == 0


def _caps_around_every_mode(reactions):
    """A box outside which some weighted total of the counts falls: a Lyapunov function."""
    n_species = len(reactions.start)
    totals = np.array(list(itertools.product(range(4), repeat=n_species)))
    totals = totals[(reactions.jumps @ totals.T <= 0).all(axis=0)]
    most = totals @ reactions.start
    limits = np.where(totals > 0, most[:, None] // np.maximum(totals, 1), np.inf).min(axis=0)
    unbounded = np.isinf(limits)
    if not unbounded.any():
        return limits

    axes = [np.unique(np.minimum(PROBES, limit)) for limit in limits]
    probes = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, n_species)
    probes = probes[(probes @ totals.T <= most).all(axis=1)]
    # With the farthest first, most weights are ruled out at once.
    probes = probes[np.argsort(-probes.max(axis=1), kind="stable")]
    weights = itertools.product(*[WEIGHTS if free else (0, *WEIGHTS) for free in unbounded])
    steps = np.array(list(weights), dtype=float) @ reactions.jumps.T
    reach = _least_box(steps, probes * unbounded, reactions.propensities(probes))
    if np.isinf(reach).any():
        return None
    beyond = PROBES[np.searchsorted(PROBES, reach) + 1]
    return np.where(unbounded, np.maximum(beyond, reactions.start) + 6, limits)


@njit(cache=True)
def _least_box(steps, probes, propensities):
    """Over the rows of `steps`, the least box around the probes where that total does not fall."""
    best, least = np.full(probes.shape[1], np.inf), 10.0 * MOST_STATES
    for step in steps:
        box, volume = np.zeros(probes.shape[1]), 0.0
        for row in range(len(probes)):
            drift = 0.0
            for reaction, size in enumerate(step):
                drift += size * propensities[row, reaction] * (MARGIN if size > 0 else 1.0)
            if drift >= 0:
                box = np.maximum(box, probes[row])
                volume = np.prod(box + 8)
                if volume >= least:
                    break
        if volume < least:
            best, least = box, volume
    return best


@njit(cache=True)
def _explore(needs, jumps, start, caps):
    """The states in reach, and where each reaction leads: -1 if nowhere, -2 if out of the box."""
    strides = np.cumprod(caps + 1) // (caps + 1)
    states = np.empty((MOST_STATES + len(jumps), len(start)), np.int64)
    targets = np.empty((len(states), len(jumps)), np.int64)
    states[0] = start
    numbers = {(start * strides).sum(): 0}
    row = 0
    while row < len(numbers) <= MOST_STATES:
        for reaction in range(len(jumps)):
            code, possible, inside = 0, True, True
            for species in range(len(start)):
                count = states[row, species] + jumps[reaction, species]
                possible &= states[row, species] >= needs[reaction, species]
                inside &= count <= caps[species]
                code += count * strides[species]
            if not (possible and inside):
                targets[row, reaction] = -2 if possible else -1
                continue
            if code not in numbers:
                number = len(numbers)
                states[number], numbers[code] = states[row] + jumps[reaction], number
            targets[row, reaction] = numbers[code]
        row += 1
    return states[: len(numbers)], targets[: len(numbers)]


class Truncation:
    """The chain without the jumps that leave a box, and its long-run distribution."""

    def __init__(self, reactions, caps):
        self.states, targets = _explore(reactions.needs, reactions.jumps, reactions.start, caps)
        size = len(self.states)
        if size > MOST_STATES:
            raise OutOfReach
        propensities = reactions.propensities(self.states)
        self.activity = propensities.sum(axis=1)
        outside = self.states[:, None] + reactions.jumps > caps
        self.leaks = (propensities[:, :, None] * outside).sum(axis=1)
        source, reaction = np.nonzero((targets >= 0) & (propensities > 0))
        target = targets[source, reaction]
        self.rates = csr_array((propensities[source, reaction], (source, target)), (size, size))

        _, labels = connected_components(self.rates, connection="strong")
        self.passing = np.isin(labels, labels[source[labels[source] != labels[target]]])
        self.classes = [np.flatnonzero(labels == k) for k in np.unique(labels[~self.passing])]
        arrivals, self.events_to_close, self.edge_mass = self._absorption()
        self.probability = np.zeros(size)
        self.shapes = [self._stationary(members) for members in self.classes]
        for members, shape in zip(self.classes, self.shapes, strict=True):
            self.probability[members] = arrivals[members].sum() * shape
        self.probability /= self.probability.sum()
        self.mean = self.probability @ self.states
        self.edge_mass += self.probability @ (self.leaks > 0)

    def _absorption(self):
        """Where the closed classes are entered, after how many events, and the edge's part."""
        members, arrivals = np.flatnonzero(self.passing), np.zeros(len(self.states))
        no_edge = np.zeros(self.states.shape[1])
        if not self.passing[0]:
            return arrivals + 1, 0.0, no_edge
        times = Elimination(self, members).occupation(members == 0)
        if not times.max() < 1e250:
            if len(self.classes) > 1:
                raise OutOfReach
            return arrivals + 1, np.inf, no_edge
        leaks = self.leaks[members]
        edge = np.minimum(times @ leaks, times @ (leaks > 0) / times.sum())
        return times @ self.rates[members], times @ self.activity[members], edge

    def _stationary(self, members):
        return np.ones(1) if len(members) == 1 else Elimination(self, members).stationary()

    def _relaxation(self, members, shape):
        """Of one closed class, in events: subspace iteration with the generator's inverse."""
        if len(members) == 1:
            return 0.0
        # Times to reach the likeliest state are not so much longer that rounding hides the gap.
        others = np.arange(len(members)) != shape.argmax()
        elimination = Elimination(self, members[others])
        image = np.random.default_rng(0).normal(size=(len(members), min(4, len(members) - 1)))
        image -= shape @ image
        for _ in range(12):
            basis = np.linalg.qr(image)[0]
            image = np.zeros_like(basis)
            image[others] = elimination.accumulated((basis - shape @ basis)[others])
            if not np.abs(image).max() < 1e100:
                return np.inf
            image -= shape @ image
        values, vectors = np.linalg.eig(basis.T @ image)
        residuals = np.linalg.norm(image @ vectors - basis @ vectors * values, axis=0)
        # An oscillation dies away more slowly than the modulus of its eigenvalue says.
        found = values[(residuals < 0.02 * np.abs(values)) & (values.real > 0)]
        time = max([np.abs(values).max(), *(1 / (1 / found).real)])
        return time * (shape @ self.activity[members])

    def truth(self, truncation_error):
        slowest = max(map(self._relaxation, self.classes, self.shapes))
        return Truth(
            mean=self.mean,
            error=truncation_error + ROUNDING * self.mean,
            sd=np.sqrt(self.probability @ (self.states - self.mean) ** 2),
            relaxation=float(self.events_to_close + slowest),
            modes=max(_peaks(np.bincount(counts, self.probability)) for counts in self.states.T),
            closed_classes=len(self.classes),
            transient=bool(self.passing[0]),
        )


def _peaks(distribution):
    # A window of six evens out the combs that jumps of 2 or 3 leave.
    smooth = np.convolve(distribution, np.ones(6))
    slope = np.diff(smooth, prepend=0, append=0)
    rising = slope[np.abs(slope) > 1e-9 * np.r_[smooth, 0]] > 0
    return int(np.sum(rising[:-1] & ~rising[1:]))


class Elimination:
    """The factors of the generator on some of a chain's states, which it may leave."""

    def __init__(self, chain, members):
        rows = chain.rates[members]
        inner = rows[:, members].tocoo()
        elsewhere = np.ones(len(chain.states))
        elsewhere[members] = 0

        def bandwidth(order):
            place = np.argsort(order)
            return int(np.abs(place[inner.row] - place[inner.col]).max(initial=0))

        keys = itertools.permutations(chain.states[members].T)
        self.order = min(map(np.lexsort, keys), key=bandwidth)
        self.place, width = np.argsort(self.order), bandwidth(self.order)
        if len(members) * width**2 > MOST_WORK:
            raise OutOfReach
        source, target = self.place[inner.row], self.place[inner.col]
        self.band = np.zeros((len(members), 2 * width + 1))
        self.band[source, target - source + width] = inner.data
        self.pivots = _eliminate(self.band, (rows @ elsewhere)[self.order])

    def stationary(self):
        if not self.pivots[1:].min() > 1e-280:
            raise OutOfReach
        weights = _balance(self.band, self.pivots)
        return weights[self.place] / weights.sum()

    def occupation(self, start):
        """The expected time in each state before leaving."""
        return _occupation(self.band, self.pivots, start[self.order].astype(float))[self.place]

    def accumulated(self, rewards):
        """From each state, the expected integral of each column before leaving."""
        columns = np.ascontiguousarray(rewards[self.order].T)
        return np.array([_accumulated(self.band, self.pivots, c) for c in columns]).T[self.place]


@njit(cache=True, error_model="numpy")
def _eliminate(band, exits):
    """Remove states from the last on. Row k keeps, left of its middle, where k goes next."""
    width, pivots = band.shape[1] // 2, np.zeros(len(band))
    for k in range(len(band) - 1, -1, -1):
        reach = min(k, width)
        onward = band[k, width - reach : width]
        pivots[k] = onward.sum() + exits[k]
        if pivots[k] == 0:
            continue
        onward /= pivots[k]
        leaving = exits[k] / pivots[k]
        for back in range(1, reach + 1):
            rate = band[k - back, width + back]
            if rate > 0:
                exits[k - back] += rate * leaving
                row = band[k - back, width + back - reach : width + back]
                for column in range(reach):
                    row[column] += rate * onward[column]
    return pivots


@njit(cache=True)
def _balance(band, pivots):
    """Stationary weights, each with its own exponent: a valley can be deeper than 1e-308."""
    width, size = band.shape[1] // 2, len(band)
    fractions, exponents = np.ones(size), np.zeros(size, np.int64)
    for k in range(1, size):
        first = max(0, k - width)
        top, inflow = -(2**30), 0.0
        for j in range(first, k):
            if band[j, width + k - j] > 0:
                top = max(top, exponents[j])
        for j in range(first, k):
            inflow += math.ldexp(fractions[j] * band[j, width + k - j], exponents[j] - top)
        fractions[k], shift = math.frexp(inflow / pivots[k])
        exponents[k] = top + shift
    return fractions * 2.0 ** (exponents - exponents.max()).astype(np.float64)


@njit(cache=True, error_model="numpy")
def _occupation(band, pivots, values):
    width = band.shape[1] // 2
    for k in range(len(band) - 1, 0, -1):
        for j in range(max(0, k - width), k):
            values[j] += values[k] * band[k, width + j - k]
    for k in range(len(band)):
        for j in range(max(0, k - width), k):
            values[k] += values[j] * band[j, width + k - j]
        values[k] /= pivots[k]
    return values


@njit(cache=True, error_model="numpy")
def _accumulated(band, pivots, values):
    width = band.shape[1] // 2
    for k in range(len(band) - 1, -1, -1):
        values[k] /= pivots[k]
        for j in range(max(0, k - width), k):
            values[j] += band[j, width + k - j] * values[k]
    for k in range(len(band)):
        for j in range(max(0, k - width), k):
            values[k] += band[k, width + j - k] * values[j]
    return values
