"""Do a time course's intervals cover where a few replicas carry the mean?

Whole runs, over many seeds, of networks whose means have closed forms. Each case's times go from
rows that hardly a replica reaches to ordinary ones. Exits with 1 if a case covers too little.
"""

import sys
from typing import NamedTuple

import common
import numpy as np
from scipy.linalg import expm
from scipy.special import bdtr, stdtrit

from mesokin.estimate.course import sampler as course
from mesokin.estimate.course.pooling import pool
from mesokin.estimate.goals import Goal
from mesokin.network import Floats, Model, Network

SEEDS = 200
LEAST_COVERAGE = 0.93


class Case(NamedTuple):
    name: str
    reactions: list
    initial: list
    times: Floats
    replicas: int
    species: int = 0


def jackpots(mutation, start, times, replicas, growth=1):
    reactions = [(1, [0], {0: 1}), (mutation, [0], {1: 1}), (growth, [1], {1: 1})]
    name = f"jackpots, mutation {mutation:g}, mutants grow at {growth:g}"
    return Case(name, reactions, [start, 0], times, replicas, species=1)


DECAY, CONVERSION = (1, [0], {0: -1}), (1, [0], {0: -1, 1: 1})
BURSTS = [(0.2 * 0.8 ** (size - 1), [], {0: size}) for size in range(1, 25)]
CASES = [
    Case("Poisson, 2 to 200 hits", [(1, [], {0: 1})], [0], np.geomspace(1e-3, 0.1, 9), 2000),
    Case("Poisson, 30 hits", [(1, [], {0: 1})], [0], np.array([0.015]), 2000),
    Case("a decay's tail", [DECAY], [40], np.linspace(5, 12, 8), 2000),
    Case("nearly all converted", [CONVERSION], [25, 0], np.linspace(4, 11, 8), 1000, 1),
    Case("hardly begun", [DECAY], [500], np.geomspace(2e-6, 4e-4, 8), 1000),
    Case("geometric bursts", BURSTS, [0], np.geomspace(5e-3, 1, 8), 2000),
    Case("dying lineages", [(0.8, [0], {0: 1}), DECAY], [1], np.linspace(3, 24, 8), 4000),
    Case("30 replicas", [(1, [], {0: 1}), DECAY], [0], np.geomspace(0.03, 3, 8), 30),
    jackpots(1e-5, 1, np.linspace(1, 7, 7), 2000),
    jackpots(3e-3, 1, np.linspace(0.5, 5, 10), 4000),
    jackpots(1e-3, 10, np.linspace(0.5, 4, 8), 2000),
    jackpots(2e-3, 2, np.linspace(0.5, 4, 8), 2000, growth=1.5),
    jackpots(1e-3, 3, np.linspace(0.5, 5, 10), 2000, growth=0.5),
]


def exact_means(network, times):
    """Of a first-order network, whose means obey the rate equations."""
    size, nothing = network.n_species, np.zeros(network.n_species)
    rates = np.zeros((size + 1, size + 1))
    rates[:-1, :-1], rates[:-1, -1] = (
        network.jacobian(nothing),
        network.drift(network.fluxes(nothing)),
    )
    return np.array([expm(rates * time)[:-1] @ np.append(network.initial, 1) for time in times])


def measure(number, case):
    """By seed and time: whether an interval is given, whether it covers, and whether t's would."""
    model, goal = (
        Model(Network.from_reactions(case.reactions, case.initial)),
        Goal(replicas=case.replicas),
    )
    exact, outcomes = exact_means(model.network, case.times)[:, case.species], []
    for seed in range(SEEDS):
        run = course.CourseRun(model, case.times, f"{number + 1:x}{seed:04x}", 0)
        while run.advance(goal):
            pass
        result = pool([run.snapshot()], goal, model, case.times)
        mean, half, deviation = (
            result.counts[name][:, case.species] for name in ("ssa", "half_width", "sd_ssa")
        )
        plain = deviation / np.sqrt(case.replicas) * stdtrit(case.replicas - 1, 0.975)
        flux = np.fmax.reduce(np.abs(result.scores["z_flux"]).ravel(), initial=0)
        miss = np.abs(mean - exact)
        outcomes.append([np.isfinite(half), miss <= half, miss <= plain, np.full(len(miss), flux)])
    return np.transpose(outcomes, (1, 0, 2))


def main():
    rows, passed = [], True
    for number, case in enumerate(CASES):
        given, covers, plain, flux = measure(number, case)
        coverage = f"{covers.sum() / given.sum():.1%}" if given.any() else ""
        shares = (f"{given.mean():.1%}", coverage, f"{(given - covers).mean():.1%}")
        rows.append(
            (
                case.name,
                case.replicas,
                given.size,
                *shares,
                f"{plain.mean():.1%}",
                f"{flux.max():.1f}",
            )
        )
        # A run's rows share its replicas, so only runs count as independent.
        runs = int(given.any(axis=1).sum())
        covered = round(runs * covers.sum() / max(given.sum(), 1))
        passed &= bdtr(covered, runs, LEAST_COVERAGE) > 0.01
    headings = [
        "case",
        "replicas",
        "rows",
        "with an interval",
        "of which cover",
        "all rows that miss",
    ]
    common.print_table([*headings, "Student's t alone covers", "largest z_flux"], rows)
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
