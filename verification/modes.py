"""Does `conc_mode` ± `conc_mode_error` hold the mean of a mode, and is `mode_lifetime` a bound?

`mode_networks` has the networks and the truth.
"""

import argparse
import hashlib
import itertools
import pickle
import sys
import warnings
from pathlib import Path
from typing import NamedTuple

# First, since it limits the threads of the libraries below.
from common import OUTPUT, print_table

# isort: split
import mode_networks
import numpy as np
import pandas as pd
from mode_networks import KINDS, Truth, kind_of, random_network

import mesokin
from mesokin.estimate.run import Status
from mesokin.estimate.steady.pooling import pool
from mesokin.estimate.steady.sampler import SteadyRun

COLUMNS = ["conc_mode", "conc_mode_error", "mode_lifetime"]
HELD_OUT = 1_000_000
"""Only seeds under this one may be used to shape a method."""
LEAST_COVERAGE = 0.93
THRESHOLD = 0.05
FAR_OUT = 2.5
"""Half-widths, which is 5 standard errors of a simulation."""
BARRIERS = (0, 1e2, 1e4, 1e8, np.inf)
"""Lifetimes, in relaxation times, by which the report divides the networks."""


class Trial(NamedTuple):
    """One network against its truth. NaN stands for no value."""

    seed: int
    truth: Truth
    estimate: np.ndarray
    error: np.ndarray
    lifetime: float
    note: str
    has_alarm: bool
    """Whether a check of the kernel failed."""
    verdicts: np.ndarray

    @property
    def misses(self):
        """In errors. The truth is good to about 1e-9."""
        miss = np.abs(self.estimate - self.truth.mean) - 1e-9 * self.truth.mean
        return np.maximum(miss, 0) / np.maximum(self.error, 1e-300)

    @property
    def miss(self):
        """Of one species, since the errors of a network's species go together."""
        return self.misses[self.seed // len(KINDS) % len(self.estimate)]

    @property
    def has_false_no(self):
        """Whether `affected_mode` denies a correction that is over the threshold."""
        is_affected = np.abs(self.truth.mean / self.truth.stable_state - 1) > THRESHOLD
        return bool(np.any(is_affected & (self.verdicts == "no")))

    @property
    def barrier(self):
        return self.truth.lifetime / self.truth.relaxation


def truth_of(seed):
    """None where the solver gives no certain one."""
    source = hashlib.sha256(Path(mode_networks.__file__).read_bytes()).hexdigest()[:12]
    path = OUTPUT / f"modes-{source}" / f"{seed}.pickle"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(pickle.dumps(mode_networks.solve(random_network(seed))))
    return pickle.loads(path.read_bytes())


def _by_replicas(study):
    """A table with the simulation's own values, whatever theory says."""
    (sweep,) = study.sweeps
    (point,) = sweep.points
    run = SteadyRun(point.model, point.content, 0)
    while run.advance(sweep.goal):
        pass
    result = pool(point.model, [run.snapshot()], sweep.goal)
    found = result.counts | result.scores
    levels = dict(zip(COLUMNS, ("mode_ssa", "mode_half_width", "mode_lifetime"), strict=True))
    columns = {name: found[level][0] for name, level in levels.items() if level in found}
    scores = [values for name, values in result.scores.items() if name.startswith("z_")]
    columns["status"] = Status.FAILED_CHECK if np.any(np.abs(scores) > 5) else result.status
    return pd.DataFrame({"species": point.names, "note": np.ravel(result.note)[0], **columns})


METHODS = {"predict": mesokin.predict, "simulate": mesokin.simulate, "replicas": _by_replicas}


def trial(seed, method="predict", budget=2e7):
    network, precision = random_network(seed), {"max_events": budget}
    with warnings.catch_warnings(action="ignore"):
        study = mesokin.build_network(reactions=str(network), precision=precision, seed=seed)
        table = METHODS[method](study)
    rows = table.set_index("species").loc[list(network.names)]
    estimate, error, lifetime = rows.reindex(columns=COLUMNS).to_numpy(float).T
    note, has_alarm = str(rows["note"].iloc[0]), Status.FAILED_CHECK in [*rows.get("status", [])]
    verdicts = rows.reindex(columns=["affected_mode"]).to_numpy(str)[:, 0]
    return Trial(seed, truth_of(seed), estimate, error, lifetime[0], note, has_alarm, verdicts)


def outcomes(trials):
    """For each figure, a yes or a no from every trial that bears on it."""
    answered = [t for t in trials if np.isfinite(t.miss)]
    return {
        "answered": [np.isfinite(t.miss) for t in trials],
        "covered": [t.miss <= 1 for t in answered],
        f"any species over {FAR_OUT} errors out": [np.any(t.misses > FAR_OUT) for t in answered],
        "lifetime over its bound": [
            t.lifetime <= t.truth.lifetime for t in trials if np.isfinite(t.lifetime)
        ],
    }


def faults(trials):
    """What falls short, in words."""
    _, covered, far_out, bounded = outcomes(trials).values()
    found = [] if covered else ["no network is answered"]
    if sum(covered) < LEAST_COVERAGE * len(covered):
        found.append(f"only {_share(covered)} intervals cover")
    found += [f"seed {t.seed} fails a check" for t in trials if t.has_alarm]
    found += [f"seed {t.seed} has a false `no`" for t in trials if t.has_false_no]
    if any(far_out):
        found.append(f"{_share(far_out)} networks are far out")
    if sum(bounded) < LEAST_COVERAGE * len(bounded):
        found.append(f"only {_share(bounded)} lifetimes are over their bounds")
    return found


def _share(answers):
    return f"{sum(answers)} of {len(answers)}" + (f" ({np.mean(answers):.1%})" if answers else "")


def describe(t):
    return (
        f"seed {t.seed} ({kind_of(t.seed).__name__}): truth {t.truth.mean}, "
        f"estimate {t.estimate} ± {t.error}, {t.misses.max():.2g} errors out; "
        f"lifetime {t.truth.lifetime:.2g}, bound {t.lifetime:.2g}. {t.note}"
    )


def report(trials):
    parts = {
        k.__name__.replace("_", " "): [t for t in trials if kind_of(t.seed) is k] for k in KINDS
    }
    for low, high in itertools.pairwise(BARRIERS):
        name = f"lasts {low:g} to {high:g} relaxation times"
        parts[name] = [t for t in trials if low <= t.barrier < high]
    parts["all"] = trials
    rows = [(name, *map(_share, outcomes(part).values())) for name, part in parts.items()]
    print_table(("networks", *outcomes([])), rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("method", choices=METHODS, help="`replicas` is `simulate` without theory")
    parser.add_argument("networks", nargs="?", type=int, default=180)
    parser.add_argument("--first", type=int, default=HELD_OUT, help="the first seed")
    parser.add_argument("--budget", type=float, default=2e7, help="events for each network")
    parser.add_argument("--list", action="store_true", help="show each miss and each silence")
    options = parser.parse_args()

    trials = []
    seeds = filter(truth_of, itertools.count(options.first))
    for seed in itertools.islice(seeds, options.networks):
        trials.append(t := trial(seed, options.method, options.budget))
        if options.list and (not t.misses.max() <= 1 or t.lifetime > t.truth.lifetime):
            print(describe(t), flush=True)
    report(trials)
    worst = np.nanmax([0, *(miss for t in trials for miss in t.misses)])
    print(f"The worst miss of any species is {worst:.2g} errors.")
    found = faults(trials)
    return f"FAILED: {'; '.join(found)}." if found else 0


if __name__ == "__main__":
    sys.exit(main())
