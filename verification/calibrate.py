"""Are the error bars true? Independent runs, through the real stopping rule, with known answers.

Usage: calibrate.py [RUNS_FOR_EACH_FAMILY]
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import cache, partial

import numpy as np
from common import OUTPUT, figure, point_of, print_table

from mesokin.estimate.goals import Goal
from mesokin.estimate.steady import pooling
from mesokin.estimate.steady import sampler as steady
from mesokin.network import Model
from mesokin.ssa import make_kernel
from mesokin.study.points import digest
from mesokin.theory.methods import theory_of

ONE = {"volume": 2, "k1": 5, "k_off": 0.5, "k_cat": 0.5, "enzyme_copies": 1}
MANY = ONE | {"volume": 100, "enzyme_copies": 50}
TWO = {"volume": 500, "k1": 1000, "k_off": 0.5, "k_cat": [20, 35], "enzyme_copies": 5, "eta": 0.5}
LONG = ONE | {"topology": "chain", "N": 34, "k_cat": {"cycle": [0.5, 0.7]}, "eta": 0.4}

# Name: network, relative precision, shards. A loose goal is met by the shortest run, and a tight
# one takes several times as long. The longest chain has linear controls only.
FAMILIES = {
    "1 copy, eta 0.1, tight": (ONE | {"eta": 0.1}, 0.001, 1),
    "1 copy, eta 0.1, loose": (ONE | {"eta": 0.1}, 0.3, 1),
    "1 copy, eta 0.5, tight": (ONE | {"eta": 0.5}, 0.001, 1),
    "1 copy, eta 0.8, loose": (ONE | {"eta": 0.8}, 0.3, 1),
    "1 copy, eta 0.95": (ONE | {"eta": 0.95}, 0.05, 1),
    "1 copy, stiff": (ONE | {"k1": 500, "k_off": 100, "eta": 0.5}, 0.1, 1),
    "1 copy, double precision": (ONE | {"k_off": 1e-5, "eta": 0.6}, 0.002, 1),
    "50 copies, eta 0.8, loose": (MANY | {"eta": 0.8}, 0.5, 1),
    "50 copies, eta 0.8, tight": (MANY | {"eta": 0.8}, 0.0004, 1),
    "50 copies, eta 0.3, tight": (MANY | {"eta": 0.3}, 0.001, 1),
    "5 copies, eta 0.95": (ONE | {"volume": 10, "enzyme_copies": 5, "eta": 0.95}, 0.1, 1),
    "shared, 2 steps": (TWO, 0.02, 1),
    "shared, 2 steps, 4 shards": (TWO, 0.002, 4),
    "chain, 2 steps": (TWO | {"topology": "chain", "enzyme_copies": 2, "volume": 200}, 0.02, 1),
    "chain, 12 steps, first": (LONG | {"N": 12}, 0.5, 1),
    "chain, 34 steps, first": (LONG, 0.5, 1),
}
FAULTY = ["1 copy, eta 0.5, tight", "50 copies, eta 0.8, loose", "shared, 2 steps"]


@cache
def case(family):
    """The model, and the exact mean of each substrate, or NaN."""
    model = point_of(**FAMILIES[family][0])[0].model
    if model.pathway.n_steps > 2 or model.pathway.copies.sum() == 1:
        exact = theory_of(model, None).levels["mqssa"][0]
        return model, np.where(np.arange(model.pathway.n_steps) == 0, exact, np.nan)
    return model, theory_of(model, None, 500_000).levels["cme"][0]


def run_once(family, seed, fault=1.0, max_events=2e10):
    """z against the truth, whether the interval holds it, z between the two estimates, converged.

    `fault` multiplies the catalytic rate in the kernel alone.
    """
    (model, exact), (_, relative, shards) = case(family), FAMILIES[family]
    goal, snapshots = Goal(relative=relative, max_events=max_events), []
    for shard in range(shards):
        run = steady.SteadyRun(model, digest(family, seed), shard)
        if fault != 1:
            broken = Model(replace(model.pathway, k_cat=model.pathway.k_cat * fault))
            run.kernel = make_kernel(broken, run.state.counts)
        while run.advance(goal.share(shard, shards)):
            pass
        snapshots.append(run.snapshot())
    result = pooling.pool(model, snapshots, goal)
    if "ssa_se" not in result.counts:
        return np.nan, np.nan, np.nan, result.converged
    # One substrate a run, in turn, so that all scores are independent.
    step = np.flatnonzero(np.isfinite(exact))[seed % np.isfinite(exact).sum()]
    gap = result.counts["ssa"][0, step] - exact[step]
    covered = abs(gap) <= result.counts["half_width"][0, step]
    agreement = result.scores["z_control"][0, step]
    return gap / result.counts["ssa_se"][0, step], covered, agreement, result.converged


def faults(scores):
    """What is wrong with a mapping from families to arrays of `run_once` results."""
    scores = {family: rows[np.isfinite(rows[:, 0])] for family, rows in scores.items()}
    scores = {family: rows for family, rows in scores.items() if len(rows)}
    found, everything = [], np.concatenate(list(scores.values()))
    margin = 3 / np.sqrt(len(everything))
    least = min(0.93, 0.95 - margin * np.sqrt(0.95 * 0.05))
    if not everything[:, 1].mean() >= least:
        found.append(f"overall coverage is under {least:.1%}")
    for family, rows in scores.items():
        if not rows[:, 1].mean() >= 0.95 - 3 * np.sqrt(0.95 * 0.05 / len(rows)):
            found.append(f"{family}: coverage is over 3 standard errors under 95%")
    for name, z in (("truth", everything[:, 0]), ("plain average", everything[:, 2])):
        if not abs(z.mean()) <= max(0.1, margin):
            found.append(f"z against the {name} has mean {z.mean():.2f}")
        if not min(0.85, 1 - margin) <= z.std() <= max(1.1, 1 + margin):
            found.append(f"z against the {name} has deviation {z.std():.2f}")
    return found


def collect(families, runs, mapper=map, **options):
    return {
        family: np.array(
            list(mapper(partial(run_once, family, **options), range(runs))), dtype=float
        )
        for family in families
    }


def start_independence(seed=0, relative=0.05):
    """z between a long chain's last step from the usual start, and from 40 molecules a step."""
    model, results = case("chain, 34 steps, first")[0], []
    for crowded in (False, True):
        run, goal = steady.SteadyRun(model, digest("start", seed, crowded), 0), Goal(relative)
        if crowded:
            run.ensemble.counts[: model.pathway.n_steps] = 40
        while run.advance(goal):
            pass
        results.append(pooling.pool(model, [run.snapshot()], goal).counts)
    means, errors = ([counts[name][0, -1] for counts in results] for name in ("ssa", "ssa_se"))
    return (means[0] - means[1]) / np.hypot(*errors)


def plot(scores):
    canvas = figure(7.5, 3.4)
    left, right = canvas.subplots(1, 2, width_ratios=(3, 2.4))
    runs = len(next(iter(scores.values())))
    error = 100 * np.sqrt(0.95 * 0.05 / runs)
    left.axvspan(95 - 2 * error, 95 + 2 * error, color="#e4e4e4", label="95% ± 2 standard errors")
    left.plot(
        [100 * rows[:, 1].mean() for rows in scores.values()], list(scores), "o", color="#111"
    )
    left.set(xlabel=f"intervals that hold the exact mean, of {runs} [%]", xlim=(88, 100))
    left.invert_yaxis()
    left.legend(loc="lower left", bbox_to_anchor=(0, 1))
    z, x = np.concatenate(list(scores.values()))[:, 0], np.linspace(-4, 4, 200)
    right.hist(z, np.linspace(-4, 4, 33), density=True, color="#9db8cc", label="all runs")
    right.plot(
        x, np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi), color="#D55E00", label="standard normal"
    )
    right.set(xlabel="(simulated - exact) / standard error", ylabel="density")
    right.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2)
    canvas.savefig(OUTPUT / "coverage.png")


def _summary(name, rows):
    z, covered, agreement, converged = rows.T
    spreads = (f"{values.mean():+.2f} ± {values.std():.2f}" for values in (z, agreement))
    return name, len(rows), f"{converged.mean():.1%}", f"{covered.mean():.1%}", *spreads


def main(runs):
    with ProcessPoolExecutor() as pool:
        scores = collect(FAMILIES, runs, pool.map)
        everything = {**scores, "**all**": np.concatenate(list(scores.values()))}
        headings = ("family", "runs", "converged", "coverage", "z against exact", "z against plain")
        print_table(headings, [_summary(name, rows) for name, rows in everything.items()])
        plot(scores)
        problems = faults(scores)
        problems += ["a run did not converge"] * (not everything["**all**"][:, 3].all())

        rows = []
        for budget in (1e3, 1e5, 1e7, 3e7, 1e8):
            short = collect(["1 copy, eta 0.95"], runs, pool.map, max_events=budget)[
                "1 copy, eta 0.95"
            ]
            given, missed = np.isfinite(short[:, 1]).sum(), int((short[:, 1] == 0).sum())
            rows.append((f"{budget:.0e}", runs, int(short[:, 3].sum()), given, missed))
            if missed > 0.05 * runs + 3 * np.sqrt(0.05 * runs):
                problems.append(f"runs cut at {budget:.0e} events give wrong intervals")
        print_table(("budget", "runs", "converged", "with an interval", "of which miss"), rows)

        starts = np.array(list(pool.map(start_independence, range(32))))
        print(
            "Last step of a long chain, usual against crowded start: "
            f"z = {starts.mean():+.2f} ± {starts.std():.2f}"
        )
        if abs(starts.mean()) > 3 / np.sqrt(len(starts)):
            problems.append("the last step of a long chain remembers its start")

        broken = faults(collect(FAULTY, runs // 4, pool.map, fault=1.01, max_events=1e8))
        print("A kernel with k_cat off by 1% gives:", *broken, sep="\n  ")
        problems += ["the broken kernel passed"] * (not broken)
    print("FAILED:" if problems else "Passed.", *problems, sep="\n  ")
    return bool(problems)


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if sys.argv[1:] else 300))
