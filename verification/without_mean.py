"""Is a row affected, where the table says so and has no mean that shows it?

The steady states of best_estimate.py that theory leaves without a verdict get a run that is too
short to settle. The truth is the master equation's, or a product form's.
"""

import argparse
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

# First, since it limits the threads of the libraries below.
from common import print_table

# isort: split
import numpy as np
from best_estimate import FAMILIES, THRESHOLD

from mesokin import StudyError
from mesokin.api import sweep_predictions
from mesokin.estimate.goals import Goal
from mesokin.estimate.steady import pooling
from mesokin.estimate.steady.sampler import SteadyRun
from mesokin.tables.rows import sweep_table
from mesokin.tables.without_mean import GROUNDS, side_by_expansion
from mesokin.theory.methods import theory_of

GOAL, MOST_WRONG = Goal(max_events=5e5), 0.02


def judge(family, seed):
    """Whether theory alone points to a verdict, whether one is given, and if each is wrong."""
    with tempfile.TemporaryDirectory() as folder:
        try:
            sweep, find_truth = FAMILIES[family][0](seed, Path(folder))
        except StudyError:
            return np.zeros(4, int)
    if sweep.times is not None:
        return np.zeros(4, int)
    table, model = sweep_predictions(sweep, False, THRESHOLD), sweep.points[0].model
    base = table["conc_re"]
    sides = side_by_expansion(base, table["conc_emre"], table["conc_ios"], THRESHOLD)
    if not (is_suspect := (sides != 0) & (table["affected"] == "unclear")).any():
        return np.zeros(4, int)
    truth, blur = find_truth()
    if not np.isfinite(truth).all():
        return np.zeros(4, int)
    run = SteadyRun(model, f"{seed}", 0)
    while run.advance(GOAL):
        pass
    outcome = theory_of(model, None), pooling.pool(model, [run.snapshot()], GOAL)
    table = sweep_table(replace(sweep, goal=GOAL), [outcome], simulated=True)
    is_said = table["note"].str.startswith(GROUNDS)
    is_within = np.abs(truth - base) + blur <= THRESHOLD * base.abs()
    flags = (is_suspect, is_suspect & is_within, is_said, is_said & is_within)
    return np.array([each.any() for each in flags], int)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=60)
    parser.add_argument("--workers", type=int)
    options, found = parser.parse_args(), {}
    with ProcessPoolExecutor(options.workers) as workers:
        for family, (_, share) in FAMILIES.items():
            seeds = range(1_000_000, 1_000_000 + round(options.runs * share))
            found[family] = sum(workers.map(partial(judge, family), seeds, chunksize=5))
    found["all"] = *_, said, wrong = sum(found.values())
    headings = ("family", "far off by theory", "wrongly", "affected without a mean", "wrongly")
    print_table(headings, [(family, *each) for family, each in found.items() if each.any()])
    return 0 if said > 0 and wrong <= MOST_WRONG * said else "FAILED: too many are wrong."


if __name__ == "__main__":
    sys.exit(main())
