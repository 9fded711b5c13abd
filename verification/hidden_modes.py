"""Does the simulator, unaided, give a true interval or none on random networks?

The truth is a master equation solved by `reference_solver`.
"""

import argparse
import hashlib
import itertools
import json
import os
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

# First, since it limits the threads of the libraries below.
from common import OUTPUT, print_table

# isort: split
import numpy as np
import random_networks
import reference_solver
from random_networks import SEEDS_A_SHAPE, kind_of, random_network
from reference_solver import Reactions, Truth

from mesokin.estimate.goals import Goal
from mesokin.estimate.steady import pooling
from mesokin.estimate.steady import sampler as steady
from mesokin.network import Model
from mesokin.study.points import digest

HELD_OUT = 2_000_000
"""Only seeds under this one may be used to shape the simulator's checks."""
LEAST_COVERAGE = 0.93
MOST_FAR_OUT = 1e-3
LEAST_ANSWERED = 0.9
RELAXATIONS = 100_000
"""A network is owed an interval if the budget holds this many of its slowest relaxation."""
RAISED = "raised an exception"


class Trial(NamedTuple):
    """One run against its truth. Arrays hold NaN for a species without a value."""

    seed: int
    budget: float
    truth: Truth
    estimate: np.ndarray
    se: np.ndarray
    half_width: np.ndarray
    status: str
    note: str
    identity: float
    """The largest score of an exact identity, which fails validation past about 5."""

    @property
    def species(self):
        """The one that counts for coverage, since the errors of a network's species go together."""
        return self.seed % len(self.estimate)

    @property
    def miss(self):
        return np.maximum(np.abs(self.estimate - self.truth.mean) - self.truth.error, 0)

    @property
    def has_interval(self):
        return np.isfinite(self.half_width)

    @property
    def covers(self):
        return bool((self.miss <= self.half_width)[self.species])

    @property
    def is_noisy(self):
        """Whether the standard error is more than rounding."""
        return bool((self.se > 1e-12 * np.abs(self.estimate))[self.species])

    @property
    def fits(self):
        return self.truth.relaxation * RELAXATIONS <= self.budget

    def is_out_by(self, standard_errors):
        return bool(np.any(self.has_interval & ~(self.miss <= standard_errors * self.se)))


@cache
def _truth_folder():
    sources = (Path(module.__file__).read_bytes() for module in (random_networks, reference_solver))
    return OUTPUT / f"truths-{hashlib.sha256(b''.join(sources)).hexdigest()[:12]}"


def truth_of(seed):
    """None where the solver gives no certain one."""
    path = _truth_folder() / f"{seed}.json"
    if not path.exists():
        truth = reference_solver.solve(random_network(seed))
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(f".{os.getpid()}")
        draft.write_text(json.dumps(truth, default=np.ndarray.tolist))
        draft.replace(path)
    fields = json.loads(path.read_text())
    return fields and Truth(*(np.array(f) if isinstance(f, list) else f for f in fields))


def seeds_with_truth(networks, first=HELD_OUT):
    return list(itertools.islice(filter(truth_of, itertools.count(first)), networks))


def trial(seed, budget):
    """Run the network of a seed that has a truth."""
    return trial_of(Model(random_network(seed)), truth_of(seed), seed, budget)


def trial_of(model, truth, seed, budget):
    goal = Goal(max_events=budget)
    try:
        run = steady.SteadyRun(model, digest("random", seed), 0)
        while run.advance(goal):
            pass
        result = pooling.pool(model, [run.snapshot()], goal)
        counts, status, note = result.counts, str(result.status), result.note
        scores = (z for name, z in result.scores.items() if name.startswith("z_"))
        identity = max((np.abs(np.nan_to_num(z)).max() for z in scores), default=0)
    except Exception as error:
        counts, status, note, identity = {}, RAISED, repr(error), 0
    absent = np.full((1, model.n_observed), np.nan)
    columns = (counts.get(name, absent)[0] for name in ("ssa", "ssa_se", "half_width"))
    return Trial(seed, budget, truth, *columns, status, note, identity)


def _trials(seeds, budget):
    return [trial(seed, budget) for seed in seeds]


def run_trials(seeds, budget, workers):
    """A shape's networks stay in one process, which compiles their kernel once."""
    shapes = [list(group) for _, group in itertools.groupby(seeds, lambda s: s // SEEDS_A_SHAPE)]
    with ProcessPoolExecutor(workers) as pool:
        for trials in pool.map(partial(_trials, budget=budget), shapes):
            yield from trials


def outcomes(trials):
    """For each figure, a yes or a no from every trial that bears on it."""
    judged = [t for t in trials if t.has_interval[t.species]]
    return {
        "covered": [t.covers for t in judged],
        "over 5 se out": [t.is_out_by(5) for t in trials],
        "answered, of those that fit": [t.has_interval.all() for t in trials if t.fits],
        "covered, rounding aside": [t.covers for t in judged if t.is_noisy],
        "false alarms": [t.identity > 5 for t in trials],
    }


def faults(trials):
    """What falls short, in words."""
    covered, far_out, answered, *_ = outcomes(trials).values()
    found = [f"seed {t.seed} raised {t.note}" for t in trials if t.status == RAISED]
    if sum(covered) < LEAST_COVERAGE * len(covered):
        found.append(f"only {_share(covered)} intervals cover")
    if sum(far_out) > MOST_FAR_OUT * len(far_out):
        found.append(f"{_share(far_out)} networks are over 5 standard errors out")
    if sum(answered) < LEAST_ANSWERED * len(answered):
        found.append(f"only {_share(answered)} networks that fit the budget have an interval")
    return found


def _share(answers):
    return f"{sum(answers)} of {len(answers)}" + (f" ({np.mean(answers):.1%})" if answers else "")


def readable(network):
    def side(counts):
        terms = [f"{n} {name}" for n, name in zip(counts, "XYZ", strict=False) if n]
        return " + ".join(term.removeprefix("1 ") for term in terms) or "0"

    needs, jumps, rates, start = Reactions.of(network)
    steps = zip(needs, needs + jumps, rates, strict=True)
    reactions = "; ".join(f"{side(a)} -> {side(b)} @ {rate:.4g}" for a, b, rate in steps)
    return f"{reactions}; from {side(start)}"


def describe(t, kind, network, names="XYZ"):
    verdict = "MISS" if t.is_out_by(4) else "ALARM" if t.identity > 5 else "SILENT"
    lines = [
        f"{verdict} seed {t.seed} ({kind.__name__}): {t.status}; "
        f"relaxes in {t.truth.relaxation:.2g} events",
        network,
    ]
    with np.errstate(divide="ignore", invalid="ignore"):
        rows = zip(names, t.truth.mean, t.truth.sd, t.estimate, t.se, t.miss / t.se, strict=False)
    for name, mean, sd, estimate, se, z in rows:
        lines.append(
            f"{name}: truth {mean:.12g} (sd {sd:.3g}), run {estimate:.12g} ± {se:.2g}, z {z:.3g}"
        )
    return "\n    ".join(filter(None, [*lines, *np.unique(t.note)]))


def report(trials, kinds=random_networks.KINDS, kind_of=kind_of):
    rows = []
    for kind in [*kinds, None]:
        part = [t for t in trials if kind in (None, kind_of(t.seed))]
        if part:
            name = kind.__name__.replace("_", " ") if kind else "all"
            rows.append((name, *map(_share, outcomes(part).values())))
    print_table(("networks", *outcomes([])), rows)
    rows = []
    for status, number in Counter(t.status for t in trials).most_common():
        part = [t for t in trials if t.status == status]
        rows.append((status, number, sum(t.fits for t in part), sum(t.is_out_by(5) for t in part)))
    print_table(("status", "networks", "that fit the budget", "over 5 se out"), rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("networks", nargs="?", type=int, default=2000)
    parser.add_argument("--first", type=int, default=HELD_OUT, help="the first seed")
    parser.add_argument("--budget", type=float, default=1e8, help="events for each network")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--list", action="store_true", help="show each miss and each silence")
    parser.add_argument("--truths-only", action="store_true", help="fill the cache, run nothing")
    options = parser.parse_args()

    seeds = seeds_with_truth(options.networks, options.first)
    print(f"{len(seeds)} of the seeds {options.first} to {seeds[-1]} have a truth.\n", flush=True)
    if options.truths_only:
        return 0
    trials = []
    for t in run_trials(seeds, options.budget, options.workers):
        trials.append(t)
        silent = t.status == RAISED or (t.fits and not t.has_interval.all())
        if options.list and (silent or t.is_out_by(4) or t.identity > 5):
            network = readable(random_network(t.seed))
            print(describe(t, kind_of(t.seed), network), end="\n\n", flush=True)
    report(trials)
    found = faults(trials)
    return f"FAILED: {'; '.join(found)}." if found else 0


if __name__ == "__main__":
    sys.exit(main())
