"""Coverage of sd_ssa_se and of the histograms' errors, against the master equation.

Usage: beyond_mean.py [SEEDS]

One row of each run counts for the deviation. Every bin counts for the histograms.
"""

import sys
from concurrent.futures import ProcessPoolExecutor

# First, since it limits the threads of the libraries below.
from common import print_table

# isort: split
import warnings
from functools import cache

import numpy as np
import pandas as pd

import mesokin
from mesokin.analyses.choice import extra_of
from mesokin.pipeline import sampling
from mesokin.pipeline.planning.tasks import simulations
from mesokin.theory.methods import theory_of

STEP = {"volume": 20, "k1": 5, "k_off": 0.5, "k_cat": 0.5, "enzyme_copies": 10, "eta": 0.8}
GENE = "=> M; 0.5\nM => ; 2 * M\nM => M + P; 12 * M\nP => ; 0.2 * P"
MODES = "=> X; 2 + 26 * X^3 / (12^3 + X^3)\nX => ; X"
RACE = "A => B; A\nA + B => 2 B; 0.05 * A * B\nA => C; A\nA = 20"
END = {"times": [4], "replicas": 2000}
FAMILIES = {
    "one step, 10 copies": STEP,
    "one step, 1 copy, eta 0.95": STEP | {"enzyme_copies": 1, "volume": 2, "eta": 0.95},
    "one step, 300 copies": STEP | {"enzyme_copies": 300, "volume": 600},
    "chain of 2": STEP | {"N": 2, "topology": "chain", "enzyme_copies": 2, "eta": 0.5},
    "nearly empty": STEP | {"volume": 2, "enzyme_copies": 2, "eta": 0.02},
    "birth and death": {"reactions": "=> X; 2000\nX => ; X"},
    "bursty gene": {"reactions": GENE},
    "dimerisation": {"reactions": "=> X; 3\n2 X => ; 0.2 * X * (X - 1)"},
    "two modes": {"reactions": MODES},
    "runs out": {"reactions": RACE},
    "course, one step": STEP | END,
    "course, 100 replicas": STEP | END | {"replicas": 100},
    "course, bursty gene": {"reactions": GENE} | END,
    "course, rare survivor": {"reactions": "X => ; X\nX = 2"} | END,
    "course, epidemic": {"reactions": "S + I => 2 I; S * I / 20\nI => ; I\nS = 40; I = 1"} | END,
}
Z_95, FAR = 1.96, 5


def sweep_of(name, seed):
    with warnings.catch_warnings(action="ignore"):
        keys = {"precision": {"relative": 0.2, "floor": 0.002}, "histograms": True, "seed": seed}
        return mesokin.build_network(**FAMILIES[name], **keys)


@cache
def exact(name):
    sweep = sweep_of(name, 0).sweeps[0]
    return theory_of(sweep.points[0].model, sweep.times, 400_000)


def bin_scores(rows, distribution):
    """With the probability outside the bins."""
    least, shares = distribution
    below = np.append(0, np.cumsum(shares))
    start, stop = (
        below[np.clip(edge.astype(int) - least, 0, len(shares))]
        for edge in (rows["count"], rows["count"] + rows["width"])
    )
    return (
        (rows["probability"] - (stop - start)) / rows["probability_se"]
    ).to_numpy(), stop - start


def one_run(job):
    """The deviation's score, the bins' scores, and their exact probabilities."""
    name, seed = job
    study, theory = sweep_of(name, seed), exact(name)
    sweep, (simulation,) = study.sweeps[0], simulations(study).values()
    point, (task,) = sweep.points[0], simulation.tasks()
    run = sampling.finish(task)
    counts = sampling.pool(point.model, sweep.times, [run], sweep.goal).counts
    varied = np.flatnonzero(theory.levels["sd_cme"][-1] > 1e-3)
    row = varied[seed % len(varied)]
    if "sd_ssa_se" not in counts:
        return np.nan, [], []
    gap = counts["sd_ssa"][-1, row] - theory.levels["sd_cme"][-1, row]
    # The master equation has an error of its own.
    error = np.hypot(counts["sd_ssa_se"][-1, row], 1e-6 * theory.levels["sd_cme"][-1, row])
    extra = sampling.ExtraRun(task, "histograms", run)
    while extra.advance(task.own_goal):
        pass
    pooled = extra_of("histograms", sweep.times).rows(sweep, point, lambda: [extra.snapshot()])
    rows = pd.DataFrame(pooled.columns)
    rows = rows[rows["species"] == point.names[row]]
    return gap / error, *bin_scores(rows, theory.distributions[row])


def summary(name, deviations, bins, shares):
    deviations, likely = deviations[np.isfinite(deviations)], bins[shares > 0.005]
    return (
        name,
        len(deviations),
        f"{np.mean(np.abs(deviations) < Z_95):.1%}",
        f"{deviations.mean():+.2f} ± {deviations.std():.2f}",
        len(bins),
        f"{np.mean(np.abs(bins) < Z_95):.1%}",
        f"{likely.mean():+.2f} ± {likely.std():.2f}",
        f"{max(np.abs(deviations).max(), np.abs(bins).max()):.1f}",
    )


def faults(name, deviations, bins):
    """A run's bins are correlated, so they count as one."""
    deviations = deviations[np.isfinite(deviations)]
    least = 0.95 - 3 * np.sqrt(0.95 * 0.05 / len(deviations))
    for what, scores in (("sd_ssa", deviations), ("the bins", bins)):
        if np.mean(np.abs(scores) < Z_95) < least:
            yield f"{name}: coverage of {what} is over 3 standard errors under 95%"
        if np.mean(np.abs(scores) > FAR) > 0.002:
            yield f"{name}: too many of {what} are over {FAR} standard errors out"


def main(seeds=100, first=2000):
    rows, found, every = [], [], []
    with ProcessPoolExecutor() as pool:
        for name in FAMILIES:
            runs = list(
                pool.map(one_run, [(name, first + seed) for seed in range(seeds)], chunksize=10)
            )
            scores = [np.hstack(part) for part in zip(*runs, strict=True)]
            rows.append(summary(name, *scores))
            found += faults(name, *scores[:2])
            every.append(scores)
    scores = [np.hstack(part) for part in zip(*every, strict=True)]
    headings = ("family", "deviations", "coverage", "z", "bins", "coverage", "z, bins over 0.5%")
    print_table((*headings, "largest z"), [*rows, summary("**all**", *scores)])
    sys.exit("\n".join([*found, *faults("all", *scores[:2])]) or None)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
