"""Whether a kernel's time course follows the model's rates, by an exact identity.

Over any span of length h, X(end) - X(start) - h S a(X(u), u) has mean 0 if the time u is uniform
in the span. A few extra replicas run the course through the kernel, and stop at such times. The
propensities a come from the model. Their residuals give one score for each reaction, and a species
reports the worst among its reactions, allowing for their number. A model with events
has no score: they move counts, and can raise a rate for too short a time to be sampled.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from mesokin.estimate.course.flux_scores import Spans, reaction_scores
from mesokin.estimate.run import call_length
from mesokin.estimate.thresholds import course as thresholds
from mesokin.network import Floats, Ints, Model, Network
from mesokin.ssa import Ensemble, Kernel, new_ensemble
from mesokin.ssa.choice import choose

_STREAM = (0, 2)
"""Follows the shard in the streams' key. No block's key is as long."""
_LANES, _MOST_LANES = 64, 1024
# A vector waits for its slowest lane at every stop, so an extra replica costs as much as two.
_USUAL_SHARE, _LARGEST_SHARE = 0.015, 0.025
# A course this cheap in all its extra replicas is checked whole, whatever share of the run that is.
_CHEAP_EVENTS = 200_000
# The check is one step of the run, which cannot be interrupted.
_MOST_NANOSECONDS = 3e9
_SPANS, _EARLY_SHARE, _MOST_COUNTS = 4096, 4, 2**21
_MOST_STOPS = 128
_EPOCH_RATIO, _MOST_EPOCHS = 8, 6


class _Effort(NamedTuple):
    lanes: int
    spans: int
    """Of one replica, in the last epoch."""
    end: float
    events: float


def _evolve(kernel: Kernel, ensemble: Ensemble, remaining: Floats, most_events: float) -> float:
    """Use up `remaining`. Returns the events, or infinity if `most_events` did not suffice."""
    events = 0
    # Some kernels set aside memory for every step of a call, and most spans are short.
    longest = call_length(len(ensemble.counts)) // 64
    steps = int(np.clip(most_events / len(remaining) + 1, 1, longest))
    while remaining.any():
        if events > most_events:
            return np.inf
        events += kernel.evolve(ensemble, remaining, steps)
    return events


def _epoch_ends(network: Network, end: float) -> Floats:
    """Epochs grow from the time of the first large change, so that a fast start has short spans."""
    reaction, species, amount = network.changes.T
    turnover = np.abs(amount) * network.propensities(network.initial)[reaction]
    pace = np.bincount(species, turnover, network.n_species) / np.maximum(network.initial, 1)
    spread = max(end * pace.max() / _EPOCH_RATIO, 1)
    epochs = min(int(np.ceil(np.log(spread) / np.log(_EPOCH_RATIO))) + 1, _MOST_EPOCHS)
    return end * spread ** np.linspace(0, -1, epochs)[::-1]


def _epochs(
    kernel: Kernel, network: Network, effort: _Effort, run_id: str, *part: int
) -> Iterator[Spans]:
    ensemble = new_ensemble(network.initial.astype(np.int64), effort.lanes, run_id, *part)
    generator, budget = np.random.default_rng([int(run_id, 16), *part]), effort.events
    ends = _epoch_ends(network, effort.end)
    for end, length in zip(ends, np.diff(ends, prepend=0), strict=True):
        spans = effort.spans if end == ends[-1] else -(-effort.spans // _EARLY_SHARE)
        states = [ensemble.counts.copy()]
        # A time shared by all replicas would give them one error, which their spread cannot show.
        places = generator.random((spans, effort.lanes))
        for place in places:
            for share in (place, 1 - place):
                budget -= _evolve(kernel, ensemble, share * length / spans, budget)
                states.append(ensemble.counts.copy())
            if budget < 0:
                del states[-2:]
                break
        if len(states) > 1:
            times = end - length + (np.arange(spans)[:, None] + places) * length / spans
            stacked = np.stack(states, axis=1)
            yield Spans(length / spans, stacked, end - length, times[: len(states) // 2])
        if budget < 0:
            return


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


def _scores(kernel: Kernel, network: Network, effort: _Effort, run_id: str, *part: int) -> Floats:
    by_epoch = [
        reaction_scores(network, spans) for spans in _epochs(kernel, network, effort, run_id, *part)
    ]
    by_reaction = worst(np.array([np.full(network.n_reactions, np.nan), *by_epoch]))
    reporters, scores = _reporters(network), np.full(network.n_observed, np.nan)
    for place in np.unique(reporters[np.isfinite(by_reaction)]):
        scores[place] = worst(by_reaction[reporters == place])
    return scores


def _effort(kernel: Kernel, model: Model, pilot: Ensemble, end: float, replicas: int) -> _Effort:
    most_events = _MOST_NANOSECONDS / (1 + choose(model).nanoseconds)
    remaining = np.full(pilot.replicas(), end, dtype=np.float64)
    events = _evolve(kernel, pilot, remaining, _CHEAP_EVENTS)
    wanted = max(_USUAL_SHARE * replicas, len(remaining) * (_CHEAP_EVENTS // max(events, 1)))
    spans = min(_SPANS, _MOST_COUNTS // len(pilot.counts))
    lanes = max(int(min(wanted, _MOST_LANES, spans)) // kernel.width, 1) * kernel.width
    # A run of few replicas cannot afford a whole vector of extra ones for all of its course.
    end = max(end * min(_LARGEST_SHARE * replicas / lanes, 1), end - remaining.mean())
    return _Effort(lanes, int(np.clip(spans // lanes, 1, _MOST_STOPS)), end, most_events)


def measure(
    kernel: Kernel, model: Model, end: float, replicas: int, run_id: str, shard: int
) -> Floats:
    """One z for each row of the table, for a run of so many `replicas`. NaN if it cannot tell."""
    network, part = model.network, (shard, *_STREAM)
    if network.events:
        return np.full(network.n_observed, np.nan)
    lanes = max(1 if network.is_large else _LANES, kernel.width)
    pilot = new_ensemble(network.initial.astype(np.int64), lanes, run_id, *part)
    effort = _effort(kernel, model, pilot, end, replicas)
    scores = _scores(kernel, network, effort, run_id, *part, 0)
    if abs(worst(scores)) > thresholds.SUSPICIOUS:
        lanes = effort.lanes * thresholds.CLOSER
        room = thresholds.CLOSER * _MOST_COUNTS // (lanes * network.n_species)
        spans = int(np.clip(room, 1, thresholds.CLOSER * effort.spans))
        closer = _Effort(lanes, spans, effort.end, effort.events * thresholds.CLOSER)
        scores = _scores(kernel, network, closer, run_id, *part, 1)
    # The last digits of a matrix product depend on the machine.
    return scores.round(3)
