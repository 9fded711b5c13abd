"""Whether a kernel's time course follows the model's rates, by an exact identity.

Over any span of length h, X(end) - X(start) - h S a(X(u), u) has mean 0 if the time u is uniform
in the span. A few extra replicas run the course through the kernel, and stop at such times. The
propensities a come from the model. Their residuals give one score for each reaction, and a species
reports the worst among its reactions, allowing for their number. A model with events
has no score: they move counts, and can raise a rate for too short a time to be sampled.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from mesokin.estimate.course.flux_scores import Spans, reaction_scores
from mesokin.estimate.run import call_length
from mesokin.estimate.thresholds import course as thresholds
from mesokin.network import Floats, Ints, Model, Network
from mesokin.network.batch import Batch, alike
from mesokin.ssa.batches import OneByOne, choose_each
from mesokin.ssa.contract import BatchKernel, Ensembles, Kernel
from mesokin.ssa.streams import new_ensembles, seeded

_STREAM = (0, 2)
"""Follows the shard in the streams' key. No block's key is as long."""
_PILOT_LANES, _LANES, _MOST_LANES = 32, 64, 1024
# A vector waits for its slowest lane at every stop, so an extra replica costs as much as two.
_USUAL_SHARE, _LARGEST_SHARE = 0.015, 0.025
# A course this cheap in all its extra replicas is checked whole, whatever share of the run that is.
_CHEAP_EVENTS = 200_000
# Its check need be no sharper than its run, whose cost it would be many times over.
_CHEAP_SHARE, _SPANS_A_REPLICA, _LEAST_SPANS = 0.5, 8, 1024
# The check is one step of the run, which cannot be interrupted.
_MOST_NANOSECONDS = 3e9
_SPANS, _EARLY_SHARE, _MOST_COUNTS = 4096, 4, 2**21
_MOST_STOPS = 128
_COUNTS_AT_ONCE, _FIRINGS_AT_ONCE = 2**22, 2**18
"""Of the points that are simulated together, and of those that are scored together, in cache."""
_EPOCH_RATIO, _MOST_EPOCHS = 8, 6


Sources = Sequence[np.random.PCG64]
"""Of random numbers, one for each point of the batch."""


class Run(NamedTuple):
    """What is checked."""

    end: float
    replicas: int
    events: Floats
    """By point of the batch. They may be too many, or infinite."""


class _Effort(NamedTuple):
    """Each field has one entry for each point that is checked."""

    points: Ints
    lanes: Ints
    spans: Ints
    """Of one replica, in the last epoch."""
    end: Floats
    events: Floats

    def part(self, rows: Ints) -> "_Effort":
        return _Effort._make(field[rows] for field in self)


def _evolve(kernel: BatchKernel, ensembles: Ensembles, remaining: Floats, most: Floats) -> Floats:
    """Use up `remaining`. Returns the events by point, or infinity where `most` were too few."""
    events = np.zeros(len(remaining))
    # Some kernels set aside memory for every step of a call, and most spans are short.
    longest = call_length(ensembles.counts.shape[1]) // 64
    steps = np.minimum(np.maximum(most, 0) / remaining.shape[1] + 1, longest).astype(np.int64)
    while (is_due := (is_short := remaining.any(axis=1)) & (events <= most)).any():
        events += kernel.evolve(ensembles, remaining, steps * is_due)
    return np.where(is_short, np.inf, events)


def _epoch_ends(batch: Batch, end: Floats) -> Floats:
    """Epochs grow from the time of the first large change, so that a fast start has short spans.

    By epoch and point. Where a point has fewer epochs, the first ones end at 0.
    """
    turnover = batch.network.turnover(batch.propensities(batch.initial[:, None])[:, 0].T)
    pace = (turnover / np.maximum(batch.initial.T, 1)).max(axis=0)
    spread = np.log(np.maximum(end * pace / _EPOCH_RATIO, 1))
    earlier = np.minimum(np.ceil(spread / np.log(_EPOCH_RATIO)), _MOST_EPOCHS - 1)
    from_last = np.arange(earlier.max(), -1, -1)[:, None]
    return np.where(from_last > earlier, 0, end * np.exp(-spread * from_last / earlier.clip(1)))


def _epochs(
    kernel: BatchKernel, batch: Batch, effort: _Effort, sources: Sources
) -> Iterator[tuple[int, Ints, Spans]]:
    """Each epoch's number, some rows of `effort`, and their spans. All have one size of effort."""
    lanes, budget = int(effort.lanes[0]), effort.events.copy()
    ensembles = new_ensembles(batch, effort.points, lanes, sources)
    generators = [np.random.Generator(sources[point]) for point in effort.points.tolist()]
    ends = _epoch_ends(batch.part(effort.points), effort.end)
    for epoch, (start, end) in enumerate(zip([0 * budget, *ends], ends, strict=False)):
        spans = -(-int(effort.spans[0]) // (1 if epoch == len(ends) - 1 else _EARLY_SHARE))
        length, n_done = (end - start) / spans, np.zeros(len(budget), dtype=np.int64)
        states = np.empty((*ensembles.counts.shape[:2], 2 * spans + 1, lanes), dtype=np.int64)
        states[:, :, 0] = ensembles.counts
        # A time shared by all replicas would give them one error, which their spread cannot show.
        places = np.zeros((len(budget), spans, lanes))
        for row in np.flatnonzero(length).tolist():
            generators[row].random(out=places[row])
        for span in range(spans):
            for stop, share in enumerate((places[:, span], 1 - places[:, span]), 2 * span + 1):
                budget -= _evolve(kernel, ensembles, share * length[:, None], budget)
                states[:, :, stop] = ensembles.counts
            n_done += (budget >= 0) & (length > 0)
        times = start[:, None, None] + (np.arange(spans)[:, None] + places) * length[:, None, None]
        size = _FIRINGS_AT_ONCE // (spans * lanes * (batch.network.n_reactions + 1)) + 1
        for group in alike(n_done.tolist()):
            done = n_done[group[0]]
            for rows in np.array_split(group, -(-len(group) // size)) if done else ():
                seen = states[rows, :, : 2 * done + 1]
                yield epoch, rows, Spans(length[rows], seen, start[rows], times[rows, :done])


def worst(scores: Floats) -> Floats:
    """The farthest score along the first axis, as a Gaussian score that allows for their number."""
    sizes, tests = np.nan_to_num(np.abs(scores), nan=-1), np.isfinite(scores).sum(axis=0)
    farthest = np.take_along_axis(scores, sizes.argmax(axis=0)[None], axis=0)[0]
    single = log_ndtr(-np.abs(farthest)) + np.log(2)
    with np.errstate(divide="ignore", invalid="ignore"):
        exact = np.log(-np.expm1(tests * np.log1p(-np.exp(single))))
        any_of = np.where(single < -30, single + np.log(tests), exact)
    return np.asarray(-np.sign(farthest) * ndtri_exp(any_of - np.log(2)))


def _reporters(network: Network) -> Ints:
    """For each reaction, a row of the table: one that it changes if possible, best a species."""
    reaction, species, _ = network.changes.T
    place = np.full(network.n_species, -1)
    place[network.observed] = np.arange(len(network.observed))
    reporters = np.full(network.n_reactions, -1)
    np.maximum.at(reporters, reaction, place[species])
    if laws := network.laws:
        for row, root in enumerate(laws.observables, len(network.observed)):
            changing = reaction[np.isin(species, laws.formulas.reads(root))]
            reporters[changing[reporters[changing] < 0]] = row
    # A reaction that changes nothing observed goes with the one before it.
    return np.asarray(np.where(reporters < 0, np.maximum.accumulate(reporters), reporters).clip(0))


def _scores(kernel: BatchKernel, batch: Batch, effort: _Effort, sources: Sources) -> Floats:
    """By row of `effort`, and by row of the table."""
    network, n_points = batch.network, len(effort.points)
    by_epoch = np.full((_MOST_EPOCHS, network.n_reactions, n_points), np.nan)
    for group in alike(zip(effort.lanes.tolist(), effort.spans.tolist(), strict=True)):
        counts = 2 * effort.lanes[group[0]] * effort.spans[group[0]] * network.n_species
        for part in np.array_split(group, -(-len(group) // max(_COUNTS_AT_ONCE // counts, 1))):
            for epoch, rows, spans in _epochs(kernel, batch, effort.part(part), sources):
                own = batch.part(effort.points[part[rows]])
                by_epoch[epoch][:, part[rows]] = reaction_scores(own, spans).T
    by_reaction = worst(by_epoch)
    reporters, scores = _reporters(network), np.full((n_points, network.n_observed), np.nan)
    for place in np.unique(reporters[np.isfinite(by_reaction).any(axis=1)]):
        scores[:, place] = worst(by_reaction[reporters == place])
    return scores


def _effort(kernel: BatchKernel, batch: Batch, points: Ints, run: Run, sources: Sources) -> _Effort:
    """From a pilot, which shows what a replica costs."""
    network, width, (end, replicas, events) = batch.network, kernel.width, run
    trying, usual = (max(1 if network.is_large else n, width) for n in (_PILOT_LANES, _LANES))
    pilot, most = new_ensembles(batch, points, trying, sources), max(_CHEAP_SHARE * replicas, usual)
    # A small run has shown by itself whether the few lanes that it can have are cheap.
    is_known = (most == usual) & (events[points] * usual < _CHEAP_EVENTS * replicas)
    remaining = np.where(is_known[:, None], 0, np.full(trying, end, dtype=np.float64))
    allowed = np.full(len(points), _CHEAP_EVENTS * trying / usual)
    cheap = usual * (allowed // np.maximum(_evolve(kernel, pilot, remaining, allowed), 1))
    wanted = np.maximum(_USUAL_SHARE * replicas, np.minimum(cheap, most))
    spans = np.where(cheap > 0, np.clip(_SPANS_A_REPLICA * replicas, _LEAST_SPANS, _SPANS), _SPANS)
    spans = np.minimum(spans, _MOST_COUNTS // network.n_species)
    lanes = np.minimum(wanted.clip(0, _MOST_LANES), spans).astype(np.int64)
    lanes = np.maximum(lanes // width, 1) * width
    # A run of few replicas cannot afford a whole vector of extra ones for all of its course.
    share = np.minimum(_LARGEST_SHARE * replicas / lanes, 1)
    ends = np.maximum(end * share, end - remaining.mean(axis=1))
    nanoseconds = np.array([1 + choice.nanoseconds for choice in choose_each(batch)])[points]
    stops = np.clip(spans // lanes, 1, _MOST_STOPS)
    return _Effort(points, lanes, stops, ends, _MOST_NANOSECONDS / nanoseconds)


def _closer(effort: _Effort, n_species: int) -> _Effort:
    lanes = effort.lanes * thresholds.CLOSER
    room = thresholds.CLOSER * _MOST_COUNTS // (lanes * n_species)
    spans = np.clip(room, 1, thresholds.CLOSER * effort.spans)
    return effort._replace(lanes=lanes, spans=spans, events=effort.events * thresholds.CLOSER)


def measure_each(
    kernel: BatchKernel, batch: Batch, points: Ints, run: Run, streams: Sequence[tuple[str, int]]
) -> Floats:
    """As `measure`, by point of the batch, for these `points`. Any may join the kernel's errors."""
    network = batch.network
    scores = np.full((len(batch), network.n_observed), np.nan)
    if network.events or not (run.end > 0 and len(points)):
        return scores
    sources = [seeded(*stream, *_STREAM) for stream in streams]
    effort = _effort(kernel, batch, points, run, sources)
    scores[points] = _scores(kernel, batch, effort, sources)
    suspicious = np.flatnonzero(np.abs(worst(scores[points].T)) > thresholds.SUSPICIOUS)
    if len(suspicious):
        closer = _closer(effort.part(suspicious), network.n_species)
        scores[closer.points] = _scores(kernel, batch, closer, sources)
    # The last digits of a matrix product depend on the machine.
    return scores.round(3)


def measure(
    kernel: Kernel, model: Model, end: float, replicas: int, run_id: str, shard: int,
    events: float = np.inf,
) -> Floats:  # fmt: skip
    """One z for each row of the table, for a run of so many `replicas`. NaN if it cannot tell."""
    alone, run = OneByOne([kernel]), Run(end, replicas, np.array([events]))
    scores = measure_each(alone, Batch([model]), np.zeros(1, np.int64), run, [(run_id, shard)])
    if alone.errors:
        raise alone.errors[0]
    return np.asarray(scores[0])
