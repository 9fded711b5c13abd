"""Are the error bars true on random networks so small that a run sees only some of their states?

Usage: few_molecules.py [NETWORKS_OF_EACH_KIND]. The truth is the master equation.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from unittest.mock import patch

import numpy as np
from common import print_table

from mesokin.estimate.goals import Goal
from mesokin.estimate.steady import pooling
from mesokin.estimate.steady import sampler as steady
from mesokin.network import Model, Network, Pathway
from mesokin.study.points import digest
from mesokin.theory.master_equation import boxes
from mesokin.theory.methods import theory_of

# Name: reactions as (factor on a random rate, reactants, changes), and the largest initial counts.
NETWORKS = {
    "dimerisation": (
        [(1, [], {0: 1}), (1, [0, 0], {0: -2, 1: 1}), (1, [1], {1: -1}), (0.03, [0], {0: -1})],
        [0, 0],
    ),
    "closed binding": (
        [(0.2, [0, 1], {0: -1, 1: -1, 2: 1}), (1, [2], {0: 1, 1: 1, 2: -1})],
        [40, 40, 0],
    ),
    "self-repressing gene": (
        [
            (1, [0], {2: 1}),
            (1, [0, 2], {0: -1, 1: 1, 2: -1}),
            (1, [1], {0: 1, 1: -1, 2: 1}),
            (1, [2], {2: -1}),
        ],
        [1, 0, 0],
    ),
    "third-order decay": ([(1, [], {0: 1}), (0.01, [0, 0, 0], {0: -1}), (1, [0], {0: -1})], [0]),
}
KINDS = ["one step", "two steps", *NETWORKS]
HELD_OUT = 10_000
"""The allowance for unseen states was shaped on seeds under this one."""
ONE_STEP_TIMES = 7
"""One step is held to 93%, which 300 runs cannot tell from 95%."""


def random_model(kind, seed):
    generator = np.random.default_rng([KINDS.index(kind), seed])

    def between(low, high, size=None):
        return np.exp(generator.uniform(np.log(low), np.log(high), size))

    if kind in NETWORKS:
        reactions, most = NETWORKS[kind]
        drawn = [(factor * between(0.03, 30), *rest) for factor, *rest in reactions]
        return Model(Network.from_reactions(drawn, [n and round(between(1, n)) for n in most]))
    n = 1 + KINDS.index(kind)
    most_copies, most_eta, most_michaelis = (30, 0.9, 300) if n == 1 else (4, 0.5, 20)
    enzyme, k_cat = np.array([0, generator.integers(2)][:n]), between(1, 4, n)
    copies = np.round(between(1, most_copies, enzyme.max() + 1))
    inflow = between(1e-3, most_eta) * (copies / np.bincount(enzyme, 1 / k_cat)).min()
    michaelis = between(0.01, most_michaelis) * between(1, 3, n)
    return Model(Pathway(inflow, k_cat, michaelis, k_cat * between(1e-3, 100), enzyme, copies))


def z_score(model, seed):
    """Of one species, in turn. NaN without a master equation or an interval."""
    # These errors can be far smaller than those for which the default box is meant.
    with patch.object(boxes, "EDGE_MASS", 1e-15):
        levels = theory_of(model, None, 60_000).levels
    run, goal = steady.SteadyRun(model, digest("few", seed), 0), Goal(max_events=2e7)
    while "cme" in levels and run.advance(goal):
        pass
    counts = pooling.pool(model, [run.snapshot()], goal).counts
    if "ssa_se" not in counts:
        return np.nan
    scores = ((counts["ssa"] - levels["cme"]) / counts["ssa_se"])[0]
    return scores[seed % len(scores)]


def _score(kind, seed):
    return z_score(random_model(kind, seed), seed)


def main(networks):
    rows, passed = [], True
    with ProcessPoolExecutor() as pool:
        for kind in KINDS:
            seeds = range(
                HELD_OUT, HELD_OUT + networks * (ONE_STEP_TIMES if kind == KINDS[0] else 1)
            )
            z = np.array(list(pool.map(partial(_score, kind), seeds, chunksize=10)))
            z = z[np.isfinite(z)]
            covered, largest = np.mean(np.abs(z) < 2), np.abs(z).max()
            rows.append((kind, len(z), f"{covered:.1%}", f"{z.std():.2f}", f"{largest:.1f}"))
            passed &= covered > 0.95 - 3 * np.sqrt(0.95 * 0.05 / len(z))
            passed &= kind != KINDS[0] or covered >= 0.93
            passed &= np.mean(np.abs(z) > 4) < 0.01
    print_table(("network", "runs", "coverage", "deviation of z", "largest z"), rows)
    return 0 if passed else "FAILED: the intervals are too narrow."


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if sys.argv[1:] else 300))
