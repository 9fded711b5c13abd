"""Do means and deviations hold on random networks of 4 to 10 species, some of them very rare?

Each network's stationary distribution is a product over its species, so the truth needs no master
equation. The open networks are Jackson's, and the others are mass action in detailed balance.
"""

import argparse
import itertools
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from typing import NamedTuple

# First, since it limits the threads of the libraries below.
from common import point_of, print_table

# isort: split
import numpy as np

from mesokin.estimate.course import pooling as course_pooling
from mesokin.estimate.course.sampler import CourseRun
from mesokin.estimate.goals import Goal
from mesokin.estimate.steady import pooling
from mesokin.estimate.steady.sampler import SteadyRun

HELD_OUT = 100_000
"""The seeds from here on set none of the method's rules."""
SEEDS_A_SHAPE = 10
"""Consecutive seeds differ only in constants, so that they share a kernel."""
Z_95, FAR = 1.96, 5
COUNTS = np.arange(3000)
RELAXATIONS, REPLICAS = 25, 4096
"""A time course that is so long has forgotten its start."""

# How molecules leave a species: the law's text, its value, and the most that it can carry.
LAWS = {
    "linear": ("{x}", lambda x, k: x, np.inf),
    "saturated": ("{x}/({k} + {x})", lambda x, k: x / (k + x), 1),
    "sigmoid": ("{x}^2/({k}^2 + {x}^2)", lambda x, k: x**2 / (k**2 + x**2), 1),
    "capped": ("min({x}, 1 + {k})/(1 + {k})", lambda x, k: np.minimum(x / (1 + k), 1), 1),
    "crowded": ("{x}*(1 + {x}/{k})", lambda x, k: x * (1 + x / k), np.inf),
}


class Drawn(NamedTuple):
    reactions: str
    mean: np.ndarray
    deviation: np.ndarray
    slowest: float
    """About the longest time that a species needs to forget its count."""


def between(generator, low, high, size=None):
    return np.exp(generator.uniform(np.log(low), np.log(high), size))


def moments(load, leaving):
    """Of the count whose probabilities rise by load / leaving(count) from one to the next."""
    logs = np.append(0, np.cumsum(np.log(load / leaving(COUNTS[1:]))))
    shares = np.exp(logs - logs.max())
    shares /= shares.sum()
    assert shares[-1] < 1e-30
    mean = shares @ COUNTS
    return mean, np.sqrt(shares @ (COUNTS - mean) ** 2)


def open_network(laws, shape, generator):
    """Molecules enter, move between species by the law of the one that they are in, and leave."""
    n = shape.integers(4, 11)
    # Column n is the way out. Each species has one, and is fed from outside or by an earlier one.
    links, is_fed = shape.random((n, n + 1)) < 1 / n, shape.random(n) < 0.4
    if is_line := shape.random() < 0.5:
        # Its last species are far from any supply, and no shortcut leads there.
        links, is_fed = np.tril(links), np.zeros(n, dtype=bool)
    links[:, n] = is_fed[0] = True
    for species in np.flatnonzero(~is_fed):
        links[species - 1 if is_line else shape.integers(species), species] = True
    np.fill_diagonal(links, False)
    routes = links * between(generator, 0.1, 1, links.shape)
    routes /= routes.sum(axis=1, keepdims=True)
    supplies = is_fed * between(generator, 0.01, 30, n)
    flows = np.linalg.solve(np.eye(n) - routes[:, :n].T, supplies)

    lines, truths = [], []
    for i, name in enumerate(shape.choice(laws, n)):
        (text, value, most), k = LAWS[name], float(between(generator, 0.3, 30))
        leaving = partial(value, k=k)
        # Lifetimes are alike, so a species is rare where its flow is small.
        molecules = flows[i] * between(generator, 0.03, 1)
        load = min(leaving(1) * molecules, generator.uniform(0.3, 0.8) * most)
        law = text.format(x=f"X{i}", k=repr(k))
        lines += [f"=> X{i}; {float(supplies[i])!r}"] * int(is_fed[i])
        for j in np.flatnonzero(links[i]):
            product, rate = f"X{j}" * int(j < n), float(flows[i] / load * routes[i, j])
            lines.append(f"X{i} => {product}; {rate!r}*{law}")
        truths.append(moments(load, leaving))
    mean, deviation = np.transpose(truths)
    exits = flows * routes[:, n]
    return Drawn("\n".join(lines), mean, deviation, (deviation**2 / exits).max())


def binding_network(shape, generator):
    """Mass action in detailed balance, so each count is Poisson."""
    n = shape.integers(4, 11)
    mean, losses = between(generator, 1e-4, 30, n), between(generator, 0.3, 3, n)
    lines = []
    for i in range(n):
        lines += [
            f"=> X{i}; {float(mean[i] * losses[i])!r}",
            f"X{i} => ; {float(losses[i])!r}*X{i}",
        ]
    for _ in range(n // 2):
        a, b, c = shape.choice(n, 3, replace=False)
        b = a if shape.random() < 0.3 else b
        flux = mean[[a, b, c]].min() * between(generator, 0.1, 10)
        on, off = float(flux / (mean[a] * mean[b])), float(flux / mean[c])
        # Else one meeting of two rare molecules would be a million times faster than all the rest.
        slowed = min(30 / on, 1)
        pair = f"X{a}*(X{a} - 1)" if a == b else f"X{a}*X{b}"
        lines.append(f"X{a} + X{b} => X{c}; {on * slowed!r}*{pair}")
        lines.append(f"X{c} => X{a} + X{b}; {off * slowed!r}*X{c}")
    return Drawn("\n".join(lines), mean, np.sqrt(mean), 1 / losses.min())


KINDS = {
    "first order (Poisson)": partial(open_network, ["linear"]),
    "binding (Poisson)": binding_network,
    "saturated (negative binomial)": partial(open_network, ["saturated"]),
    "five laws": partial(open_network, list(LAWS)),
}


def kind_of(seed):
    return list(KINDS)[seed // SEEDS_A_SHAPE % len(KINDS)]


def drawn_of(seed):
    shape = np.random.default_rng([3, seed // SEEDS_A_SHAPE])
    return KINDS[kind_of(seed)](shape, np.random.default_rng([4, seed]))


class Trial(NamedTuple):
    seed: int
    events: int
    means: np.ndarray
    deviations: np.ndarray
    """By species: the estimate's distance from the truth in standard errors, or NaN without one."""


def trial_of(seed, budget, is_course):
    drawn = drawn_of(seed)
    point = point_of(reactions=drawn.reactions, seed=seed)[0]
    model, order = point.model, [point.names.index(f"X{i}") for i in range(len(drawn.mean))]
    if is_course:
        times, goal = np.array([RELAXATIONS * drawn.slowest]), Goal(replicas=REPLICAS)
        run = CourseRun(model, times, point.content, 0)
        pool = partial(course_pooling.pool, model=model, times=times)
    else:
        run, goal = SteadyRun(model, point.content, 0), Goal().as_meant()
        pool = partial(pooling.pool, model)
    goal = replace(goal, max_events=budget)
    while run.advance(goal):
        pass
    counts = pool([run.snapshot()], goal).counts

    def scores(name, truth):
        if f"{name}_se" not in counts:
            return np.full(len(order), np.nan)
        # The constants in the text, and the truth's sums, are rounded too.
        error = np.hypot(counts[f"{name}_se"][-1, order], 1e-13 * truth)
        return (counts[name][-1, order] - truth) / error

    return Trial(seed, run.events, scores("ssa", drawn.mean), scores("sd_ssa", drawn.deviation))


def _trials(seeds, **options):
    return [trial_of(seed, **options) for seed in seeds]


def summary(name, trials):
    row = [name, len(trials)]
    for scores in zip(*((trial.means, trial.deviations) for trial in trials), strict=True):
        sizes = np.abs(np.hstack(scores))
        known = sizes[~np.isnan(sizes)]
        row += [f"{len(known):,} of {len(sizes):,}"] * (len(row) == 2)
        row += [f"{np.mean(known < Z_95):.1%}", int(np.sum(known > FAR))]
        row += [f"{known.max(initial=0):.2g}"]
    return row


def faults(trials):
    """A network's species are correlated, so they count as one."""
    for what in ("means", "deviations"):
        sizes = [np.abs(getattr(trial, what)) for trial in trials]
        known = np.hstack(sizes)[~np.isnan(np.hstack(sizes))]
        if np.mean(known < Z_95) < 0.95 - 3 * np.sqrt(0.95 * 0.05 / len(trials)):
            yield f"coverage of the {what} is over 3 standard errors under 95%"
        if np.mean(known > FAR) > 0.001 or known.max() > 2 * FAR:
            yield f"too many {what} are over {FAR} standard errors out"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("networks", nargs="?", type=int, default=400)
    parser.add_argument("--first", type=int, default=HELD_OUT, help="the first seed")
    parser.add_argument("--budget", type=float, default=1e8, help="events for each network")
    parser.add_argument("--course", action="store_true", help="time courses from empty")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--list", action="store_true", help="show each network that misses by 4")
    options = parser.parse_args()

    seeds = range(options.first, options.first + options.networks)
    shapes = [list(group) for _, group in itertools.groupby(seeds, kind_of)]
    work, trials = partial(_trials, budget=options.budget, is_course=options.course), []
    with ProcessPoolExecutor(options.workers) as pool:
        for trial in itertools.chain.from_iterable(pool.map(work, shapes)):
            trials.append(trial)
            if options.list and np.any(np.abs([trial.means, trial.deviations]) > 4):
                print(kind_of(trial.seed), trial, flush=True)
    by_kind = {kind: [each for each in trials if kind_of(each.seed) == kind] for kind in KINDS}
    rows = [summary(kind, group) for kind, group in by_kind.items() if group]
    of_each = ("coverage", f"over {FAR}", "largest z")
    headings = ("family", "networks", "rows with an error", *(f"mean: {h}" for h in of_each))
    print_table((*headings, *(f"sd: {h}" for h in of_each)), [*rows, summary("**all**", trials)])
    found = list(faults(trials))
    return f"FAILED: {'; '.join(found)}." if found else 0


if __name__ == "__main__":
    sys.exit(main())
