"""Does the error of `conc_best` hold the truth, where it comes from theory alone?

The truth is the master equation's or a product form's, or else a simulation's that is at least
twice as sharp. A network counts by its worst row. The default seeds played no part in setting the
rules, which were fitted to `--first-seed 0`.
"""

import argparse
import re
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import starmap
from pathlib import Path
from typing import NamedTuple

# First, since it limits the threads of the libraries below.
from common import point_of, print_table

# isort: split
import awkward_networks
import numpy as np
import pandas as pd
import random_laws
import random_networks
import random_pathways

from mesokin import StudyError
from mesokin.api import sweep_predictions
from mesokin.estimate.goals import Goal
from mesokin.estimate.steady import pooling
from mesokin.estimate.steady.sampler import SteadyRun
from mesokin.network import Model
from mesokin.theory.methods import theory_of

LEAST_COVERAGE, SHARP, THRESHOLD = 0.9, 0.02, 0.05
FAR_OUT, MOST_FAR_OUT = 10, 1 / 500
"""A miss in errors, and the share of networks that may have one, or a false `affected: no`."""
OF_MASTER_EQUATION = 1e-7
"""Its own error, as a share of a mean."""
STIFF_CHAIN = {"topology": "chain", "N": 3, "volume": 1, "enzyme_copies": 5, "eta": 0.8}
STIFF_CHAIN |= {"k_cat": 1, "k_off": 1000, "k1": 1001 / 20}
STIFF_MEAN = 83.174
FEW_COPIES = "one step, 2 to 8 copies, K_M of 1 to 50"


def sweep_of(keys):
    return point_of(**{k: v.tolist() if isinstance(v, np.ndarray) else v for k, v in keys.items()})[
        1
    ]


def of_model(model, times=None):
    sweep = sweep_of(STIFF_CHAIN)
    names = [f"X{index}" for index in range(model.n_observed)]
    return replace(
        sweep, times=times, points=[replace(sweep.points[0], model=model, species=names)]
    )


def truth_of(sweep):
    """Means in molecules, and their half-widths."""
    model = sweep.points[0].model
    exact = theory_of(model, sweep.times, 30_000).levels.get("cme")
    if exact is not None or not model.steps() or sweep.times is not None:
        exact = np.nan if exact is None else exact.ravel()
        return exact, OF_MASTER_EQUATION * np.abs(exact)
    goal, run = Goal(relative=0.002, max_events=2e8), SteadyRun(model, "1", 0)
    while run.advance(goal):
        pass
    counts = pooling.pool(model, [run.snapshot()], goal).counts
    return [np.ravel(counts[name]) if name in counts else np.nan for name in ("ssa", "half_width")]


def with_truth(sweep):
    """The sweep that is predicted, and a function that gives its true means."""
    return sweep, partial(truth_of, sweep)


def of_pathway(family, seed, folder):
    return with_truth(sweep_of(family(np.random.default_rng([3, seed]))))


def of_shape(seed, folder):
    return with_truth(sweep_of(random_pathways.any_shape(np.random.default_rng([4, seed]), folder)))


def without_k1(seed, folder):
    generator = np.random.default_rng([5, seed])
    family = (random_pathways.several_steps, random_pathways.shared_enzymes)[seed % 2]
    keys = family(generator)
    asked = sweep_of({key: value for key, value in keys.items() if key != "k1"})
    return asked, partial(truth_of, sweep_of(keys))


def of_mass_action(seed, folder):
    return with_truth(of_model(Model(random_networks.random_network(17 * seed))))


def of_laws(seed, folder):
    return with_truth(of_model(random_laws.Drawn.of(21 * seed).model()))


def of_laws_in_time(seed, folder):
    model = random_laws.Drawn.of(21 * seed).model()
    stop = random_pathways.between(np.random.default_rng([8, seed]), 0.3, 30)
    return with_truth(of_model(model, np.linspace(0, stop, 4)))


def of_course(seed, folder):
    generator = np.random.default_rng([6, seed])
    if seed % 2:
        times = {"stop": random_pathways.between(generator, 0.3, 10), "points": 4}
        keys = random_pathways.few_copies(generator)
        return with_truth(sweep_of(keys | {"k1": 3 * keys["k_cat"] / keys["K_M"], "times": times}))
    network = random_networks.random_network(17 * seed)
    counts = network.initial + 1
    lifetime = counts.sum() / network.fluxes(counts).sum()
    stop = lifetime * random_pathways.between(generator, 0.3, 10)
    return with_truth(of_model(Model(network), np.linspace(0, stop, 4)))


def of_awkward(kind, seed, folder):
    drawn = awkward_networks.draw(kind, seed)
    return of_model(drawn.model(), drawn.times), drawn.truth


# Name: how to draw one, and its share of the runs.
FAMILIES = {
    FEW_COPIES: (partial(of_pathway, random_pathways.few_copies), 2),
    "one step, far wider": (partial(of_pathway, random_pathways.one_step), 1),
    "chains of 2 to 5 steps": (partial(of_pathway, random_pathways.several_steps), 0.5),
    "shared enzymes": (partial(of_pathway, random_pathways.shared_enzymes), 0.5),
    "both, without k1": (without_k1, 0.5),
    "branched, reversible, inhibited, bursts": (of_shape, 0.5),
    "mass action with hidden modes": (of_mass_action, 2),
    "other laws": (of_laws, 1),
    "other laws, in time courses": (of_laws_in_time, 0.5),
    "time courses": (of_course, 0.5),
    **{name: (partial(of_awkward, kind), 1.5) for name, kind in awkward_networks.KINDS.items()},
}


class Trial(NamedTuple):
    """Of one network. NaN where it has no estimate, or no truth to judge by."""

    has_estimate: float = np.nan
    """In one row, taken in turn."""
    miss: float = np.nan
    """The largest of any row, as a share of that row's error."""
    sharpness: float = np.nan
    """The one row's error, as a share of the correction."""
    false_no: bool = False
    unexplained: bool = False


def judge(family, seed):
    with tempfile.TemporaryDirectory() as folder:
        try:
            sweep, find_truth = FAMILIES[family][0](seed, Path(folder))
        except StudyError:
            return Trial()
    table = sweep_predictions(sweep, False, THRESHOLD)
    is_open = (table["time"] != 0) & (table["best_method"] != "rate equations")
    if not is_open.any():
        return Trial()
    row = table.index[is_open][seed // 2 % is_open.sum()]
    best, error = table["conc_best"].where(is_open), table["conc_best_error"]
    unexplained = (table["conc_best"].isna() & (table["note"] == "")).any()
    trial = Trial(best.notna()[row], unexplained=unexplained)
    if best.isna().all():
        return trial
    truth, blur = find_truth()
    gap, base = (best - truth).abs(), table["conc_re"]
    # A blurred truth can show a miss, but not that an error holds.
    beyond_blur = (gap - 2 * blur).where(gap - 2 * blur > error)
    is_affected = (base - truth).abs() - 2 * blur > np.maximum(THRESHOLD * base.abs(), 3e-6)
    return trial._replace(
        miss=(gap.where(blur < error / 2, beyond_blur) / error).max(),
        sharpness=(error / (base - truth).abs())[row],
        false_no=(is_affected & is_open & (table["affected"] == "no")).any(),
    )


def row_of(name, trials):
    misses = trials["miss"].dropna()
    return (
        name,
        len(trials),
        f"{trials['has_estimate'].mean():.0%}",
        len(misses),
        f"{(misses <= 1).mean():.1%}",
        f"{misses.max():.2g}",
        int(trials["false_no"].sum()),
        f"{(trials['sharpness'] < SHARP).mean():.0%}",
    )


def faults_of(found):
    whole = pd.concat(found.values())
    most = MOST_FAR_OUT * whole["miss"].count()
    for family, trials in found.items():
        if not (trials["miss"].dropna() <= 1).mean() >= LEAST_COVERAGE:
            yield f"the errors hold too seldom for {family}"
        if family == FEW_COPIES and (trials["sharpness"] < SHARP).mean() < 0.5:
            yield f"the errors are too wide for {family}"
    if (whole["miss"] > FAR_OUT).sum() > most:
        yield f"too many miss by over {FAR_OUT} times their error"
    if whole["false_no"].sum() > most:
        yield "too many are falsely not affected"
    if whole["unexplained"].any():
        yield "a row has neither an estimate nor a note"
    first = sweep_predictions(sweep_of(STIFF_CHAIN), False, THRESHOLD).iloc[0]
    print(
        f"The stiff chain: {first.conc_best:.4f} ± {first.conc_best_error:.4f}, for {STIFF_MEAN}."
    )
    if not abs(first.conc_best - STIFF_MEAN) <= first.conc_best_error + 5e-4:
        yield "the stiff chain misses"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=1_000_000)
    parser.add_argument("--families", default="", help="a regular expression for their names")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--list", action="store_true", help="show the seed of each miss")
    options, found = parser.parse_args(), {}
    with ProcessPoolExecutor(options.workers) as workers:
        for family in filter(re.compile(options.families).search, FAMILIES):
            runs = round(options.runs * FAMILIES[family][1])
            seeds = range(options.first_seed, options.first_seed + runs)
            trials = workers.map(partial(judge, family), seeds, chunksize=5)
            trials = pd.DataFrame(trials, seeds, dtype=float).dropna(subset="has_estimate")
            found[family] = trials
            if options.list:
                misses = trials.loc[trials["miss"] > 1, "miss"].round(1).to_dict()
                print(*row_of(family, trials), misses, sep=" | ", flush=True)
    headings = ("family", "networks", "with an estimate", "judged", "hold the truth", "worst miss")
    print_table(
        (*headings, "false `no`", "error under 2% of the correction"),
        [*starmap(row_of, found.items()), row_of("all", pd.concat(found.values()))],
    )
    faults = list(faults_of(found))
    return f"FAILED: {'; '.join(faults)}." if faults else 0


if __name__ == "__main__":
    sys.exit(main())
