"""Are the error bars of time courses true? Independent runs, against the master equation.

Usage: course_controls.py [RUNS_FOR_EACH_FAMILY]
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import cache, partial

# First, since it limits the threads of the libraries below.
from common import point_of, print_table

# isort: split
import numpy as np
from calibrate import faults

from mesokin.estimate.course.pooling import pool
from mesokin.estimate.course.sampler import CourseRun
from mesokin.estimate.goals import Goal
from mesokin.network import Model
from mesokin.ssa import make_kernel
from mesokin.study.points import digest
from mesokin.theory.methods import theory_of

ONE = {"volume": 75, "k1": 4, "k_off": 0.6, "k_cat": 0.5, "enzyme_copies": 30, "eta": 0.7}
FEW = ONE | {"volume": 5, "enzyme_copies": 2}
GENE = "=> M; 20 / (1 + (P / 30)^2)\nM => ; M\nM => M + P; 2 * M\nP => ; 0.5 * P"
SCHLOEGL = "=> X; 12\nX => ; 1.8 * X\n2 X => 3 X; 0.06*X*(X-1)\n3 X => 2 X; 4e-4*X*(X-1)*(X-2)"
EPIDEMIC = "S + I => 2 I; 0.02 * S * I\nI => ; I\nS = 150\nI = 12"
OPEN = Goal(relative=0.004, floor=2e-5, replicas=256, is_open=True)

# Name: network, end, goal, shards.
FAMILIES = {
    "30 copies, 256 replicas": (ONE, 20, Goal(replicas=256), 1),
    "30 copies, 3,000 replicas": (ONE, 20, Goal(replicas=3000), 1),
    "30 copies, 4 shards": (ONE, 20, Goal(replicas=1200), 4),
    "30 copies, `replicas: auto`": (ONE, 20, OPEN, 1),
    "2 copies": (FEW, 10, Goal(replicas=2000), 1),
    "2 copies, nearly empty": (FEW | {"eta": 0.02}, 10, Goal(replicas=2000), 1),
    "2 steps on 4 copies": (FEW | {"N": 2, "enzyme_copies": 4}, 6, Goal(replicas=1000), 1),
    "3 steps on 2 copies": (FEW | {"N": 3, "eta": 0.4}, 6, Goal(replicas=1000), 1),
    "dimerisation": ({"reactions": "=> X; 40\n2 X => ; 0.02*X*(X-1)"}, 4, Goal(replicas=1000), 1),
    "Hill-repressed gene": ({"reactions": GENE}, 8, Goal(replicas=1000), 1),
    "epidemic": ({"reactions": EPIDEMIC}, 4, Goal(replicas=1000), 1),
    "escape from a mode": ({"reactions": SCHLOEGL}, 3, Goal(replicas=2000), 1),
}
FAULTY = ["30 copies, 256 replicas", "dimerisation"]


@cache
def case(family):
    keys, stop, _, _ = FAMILIES[family]
    point, sweep = point_of(**keys, times={"stop": stop, "points": 6})
    return point.model, sweep.times, theory_of(point.model, sweep.times, 500_000).levels["cme"]


def run_once(family, seed, fault=1.0):
    """Of one row, in turn: z against the truth, whether it is covered, the plain average's z, and
    the cut in variance. `fault` multiplies the last reaction's rate in the kernel alone."""
    (model, times, exact), (_, _, goal, shards) = case(family), FAMILIES[family]
    snapshots = []
    for shard in range(shards):
        run = CourseRun(model, times, digest(family, seed), shard)
        if fault != 1:
            rates = model.network.rates.copy()
            rates[-1] *= fault
            run.kernel = make_kernel(Model(replace(model.network, rates=rates)))
        while run.advance(goal.share(shard, shards)):
            pass
        snapshots.append(run.snapshot())
    counts = pool(snapshots, goal, model, times).counts
    row = exact.shape[1] + seed % exact[1:].size
    names, truth = ("ssa", "ssa_se", "half_width", "plain", "plain_se"), exact.flat[row]
    mean, error, half_width, plain, plain_error = (counts[name].flat[row] for name in names)
    is_covered, cut = abs(mean - truth) <= half_width, (plain_error / error) ** 2
    return (mean - truth) / error, is_covered, (plain - truth) / plain_error, cut


def collect(families, runs, mapper=map, **options):
    return {
        family: np.array(list(mapper(partial(run_once, family, **options), range(runs))), float)
        for family in families
    }


def _summary(name, rows):
    z, covered, _, cuts = rows[np.isfinite(rows[:, 0])].T
    spread = f"{z.mean():+.2f} ± {z.std():.2f}"
    cut = f"{float(f'{np.median(cuts):.2g}'):,g}"
    return name, len(z), f"{covered.mean():.1%}", spread, f"{np.abs(z).max():.1f}", cut


def main(runs):
    for family in FAMILIES:
        case(family)
    with ProcessPoolExecutor() as workers:
        mapper = partial(workers.map, chunksize=10)
        scores = collect(FAMILIES, runs, mapper)
        broken = faults(collect(FAULTY, runs // 4, mapper, fault=1.05))
    everything = {**scores, "**all**": np.concatenate(list(scores.values()))}
    headings = ("family", "intervals", "coverage", "z against exact", "largest z", "variance cut")
    print_table(headings, [_summary(name, rows) for name, rows in everything.items()])
    print("A kernel with one rate off by 5% gives:", *broken, sep="\n  ")
    problems = faults(scores) + ["the broken kernel passed"] * (not broken)
    print("FAILED:" if problems else "Passed.", *problems, sep="\n  ")
    return bool(problems)


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if sys.argv[1:] else 300))
