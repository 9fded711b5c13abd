"""Does the expansion about a cycle hold an oscillator's long-run mean within its error?

    python verification/cycles.py [N] [--first SEED] [--events E] [--model FILE VOLUME]...

`oscillators` has the networks and the truth. With --model, only those files are tested.
"""

import argparse
import sys
import warnings

# First, since it limits the threads of the libraries below.
from common import print_table

# isort: split
import numpy as np
import oscillators
import pandas as pd

import mesokin
from mesokin.tables.answers import as_answered
from mesokin.theory.orbits.shooting import find_cycle

HELD_OUT = 3300
"""Only seeds under this one may be used to shape the method."""
LEAST_COVERAGE = 0.95
THRESHOLD = 0.05
NOISE = 3
"""Standard errors of the truth. A row is sharp if its error is larger."""


def trial(kind, seed, events, **keys):
    """The rows of one model, with the truth if any has an estimate."""
    study = mesokin.build_network(**keys)
    table = as_answered(mesokin.predict(study))
    columns = {"conc_re_cycle": "base", "conc_best": "mean", "conc_best_error": "error"}
    rows = table[list(columns)].rename(columns=columns)
    rows = rows.assign(kind=kind, seed=seed, verdict=table["affected"], truth=np.nan, noise=np.nan)
    if rows["base"].isna().all():
        return rows[:0]
    if rows["mean"].notna().any():
        model = study.sweeps[0].points[0].model
        cycle = find_cycle(model)
        truth = oscillators.simulated(model, cycle, events, seed)
        units = (rows["base"] / cycle.means).fillna(1)
        rows["truth"], rows["noise"] = truth.mean * units, NOISE * truth.standard_error * units
    return rows


def judged(rows):
    known = rows[rows["mean"].notna()]
    miss, gap = (known["truth"] - known["mean"]).abs(), (known["truth"] - known["base"]).abs()
    allowed, is_sharp = THRESHOLD * known["base"].abs(), known["error"] > known["noise"]
    is_yes, is_no = known["verdict"] == "yes", known["verdict"] == "no"
    is_wrong = is_yes & (gap + known["noise"] < allowed) | is_no & (gap - known["noise"] > allowed)
    return {
        "models": rows["seed"].nunique(),
        "rows": len(rows),
        "with an estimate": len(known),
        "held, with the truth's noise": (miss <= known["error"] + known["noise"]).sum(),
        "sharp": is_sharp.sum(),
        "held, without it": (is_sharp & (miss <= known["error"])).sum(),
        "held, if the shift is left out": (is_sharp & (gap <= known["error"])).sum(),
        "`yes`": is_yes.sum(),
        "`no`": is_no.sum(),
        "wrong": is_wrong.sum(),
    }


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("n", type=int, nargs="?", default=165)
    parser.add_argument("--first", type=int, default=HELD_OUT)
    parser.add_argument("--events", type=float, default=1e8)
    parser.add_argument("--model", nargs=2, action="append", metavar=("FILE", "VOLUME"))
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    cases = [
        (oscillators.kind_of(seed), seed, {"reactions": oscillators.random_oscillator(seed)})
        for seed in range(options.first, options.first + options.n)
    ]
    if options.model:
        keys = [{"model": path, "volume": float(volume)} for path, volume in options.model]
        cases = [(own["model"].rsplit("/")[-1], seed, own) for seed, own in enumerate(keys)]
    trials = [trial(kind, seed, options.events, **keys) for kind, seed, keys in cases]
    rows = pd.concat(trials, ignore_index=True)
    total = judged(rows)
    by_kind = {kind: judged(own) for kind, own in rows.groupby("kind", sort=False)} | {"all": total}
    print_table(("oscillators", *total), [(kind, *own.values()) for kind, own in by_kind.items()])
    is_missed = (rows["truth"] - rows["mean"]).abs() > rows["error"] + rows["noise"]
    if is_missed.any():
        print(rows[is_missed].to_string(index=False))
    is_held = total["held, without it"] >= LEAST_COVERAGE * total["sharp"]
    sys.exit(int(total["wrong"] > 0 or not is_held))


if __name__ == "__main__":
    main()
