"""Time courses straight from a kernel."""

import numpy as np
from support import bound

from mesokin.network import Model
from mesokin.ssa import make_kernel, new_ensemble


def advance(kernel, ensemble, remaining, steps=10_000):
    """The first call runs the events of time 0, even if nothing remains."""
    kernel.evolve(ensemble, remaining, steps)
    while remaining.any():
        kernel.evolve(ensemble, remaining, steps)


def course(name, network, times, replicas, steps=10_000):
    """All that is observed, by time, replica and row."""
    kernel = make_kernel(Model(network), name=name)
    lanes = -(-replicas // kernel.width) * kernel.width
    ensemble, seen = new_ensemble(network.initial.astype(int), lanes, "1", 0), []
    for time, gap in zip(times, np.diff(times, prepend=0.0), strict=True):
        advance(kernel, ensemble, gap * (np.arange(lanes) < replicas), steps)
        seen.append(network.observe(ensemble.counts.T, time, ensemble.variables(network)))
    return np.array(seen)[:, :replicas]


def poisson_scores(counts, means):
    """Of the mean and of the variance, at each time."""
    means, replicas = np.asarray(means, dtype=float), counts.shape[1]
    of_mean = (counts.mean(axis=1) - means) / np.sqrt(means / replicas)
    of_variance = (counts.var(axis=1) - means) / np.sqrt((means + 2 * means**2) / replicas)
    return np.abs([*of_mean, *of_variance])


def is_poisson(counts, means):
    scores = poisson_scores(counts, means)
    return scores.max() < bound(len(scores))
