"""Trajectories a CPU-second with timed events and with laws of time, beside libRoadRunner.

Usage: clock.py [--only WORD ...]

Both read the same text. Ours are whole runs, with their checks and their pooling. libRoadRunner
holds each propensity fixed between two reactions, so it is not exact here, and its means are only
shown. Compiling is left out on both sides.
"""

import argparse
import multiprocessing
import sys
import time

# First, since it limits the threads of the libraries below.
from common import point_of, print_table, times

# isort: split
import numpy as np
from speed import apart, run_course

from mesokin.estimate.goals import Goal
from mesokin.ssa import choose

LEAST_RATIO = 15
STOP, N_TIMES = 50, 11
REPLICAS = {"gene": (10_000, 100), "cascade": (100, 1)}
"""Ours and the peer's."""


def gene(supply, *events):
    lines = [f"=> M; {supply} / (1 + (P / 100)^2)", "M => ; M", "M => M + P; 5 * M"]
    return [*lines, "P => ; 0.2 * P", "M = 0", "P = 0", "k = 5", *events]


def cascade(supply, *events, layers=100):
    """Each layer is switched on by the one before it: 202 reactions."""
    lines = [f"=> P0; 10 * {supply}", "P0 => ; P0", "P0 = 50", "k = 5"]
    for layer in range(1, layers + 1):
        on, off = f"P{layer}", f"Q{layer}"
        lines += [f"{off} + P{layer - 1} => {on} + P{layer - 1}; 0.01 * {off} * P{layer - 1}"]
        lines += [f"{on} => {off}; 0.5 * {on}", f"{on} = 50", f"{off} = 50"]
    return [*lines, *events]


def cases(model, species):
    every_five = "time - 5 * floor(time / 5)"
    return {
        "a timed event": model("k", "at (time >= 22): k = 15"),
        "a dose every 5": model("k", f"at ({every_five} < 1): {species} = {species} + 20"),
        "a sine": model("k * (1 + sin(time))"),
        "pulses": model(f"piecewise(3 * k, {every_five} < 2, k / 5)"),
        "a dose that fades": model("piecewise(1, time < 12, 1 + 20 * exp((12 - time) / 10))"),
        "a trigger on a count": model("k", f"at ({species} > 11 && k > 4): k = 4"),
    }


CASES = {
    **{f"gene, {name}": lines for name, lines in cases(gene, "M").items()},
    **{f"cascade, {name}": lines for name, lines in cases(cascade, "P0").items()},
}


def best_rate(run, replicas):
    """Of three, for a function that simulates so many trajectories. With its result."""
    rates = []
    for _ in range(3):
        began = time.process_time()
        result = run(replicas)
        rates.append(replicas / (time.process_time() - began))
    return max(rates), result


def ours(model, replicas):
    outputs = np.linspace(0, STOP, N_TIMES)
    return best_rate(lambda n: run_course(model, outputs, Goal(replicas=n)), replicas)


def roadrunner(text, species, replicas):
    import antimony
    import roadrunner

    # It would warn of each event in time, in each trajectory.
    roadrunner.Logger.setLevel(roadrunner.Logger.LOG_FATAL)
    antimony.loadAntimonyString(text)
    runner = roadrunner.RoadRunner(antimony.getSBMLString(antimony.getMainModuleName()))
    runner.setIntegrator("gillespie")
    runner.integrator.variable_step_size = False
    runner.integrator.seed = 1
    runner.timeCourseSelections = [species]

    def last():
        # Events change parameters, which a plain reset leaves as they are.
        runner.resetAll()
        return runner.simulate(0, STOP, N_TIMES)[-1, 0]

    rate, mean = best_rate(lambda n: np.mean([last() for _ in range(n)]), replicas)
    return {"rate": rate, "mean": mean}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", nargs="+", default=[""], help="words in the cases' names")
    only, rows, ratios = parser.parse_args().only, [], []
    for name, lines in CASES.items():
        if not any(word in name for word in only):
            continue
        text, (replicas, peer_replicas) = "\n".join(lines), REPLICAS[name.partition(",")[0]]
        model = point_of(reactions=text, times={"stop": STOP})[0].model
        rate, result = ours(model, replicas)
        row = [name, choose(model).kernel.name, f"{result.events / replicas:.2g}", f"{rate:,.0f}"]
        mean = f"{result.counts['plain'][-1, 0]:.3g}"
        # libRoadRunner never returns from a law that is piecewise in time.
        if "piecewise" in text:
            rows.append((*row, "does not end", "", mean))
            continue
        species = model.laws.names.species[model.observed[0]]
        peer = apart(roadrunner, text, species, peer_replicas)
        ratios.append(rate / peer["rate"])
        rows.append((*row, f"{peer['rate']:.3g}", times(ratios[-1]), f"{mean}, {peer['mean']:.3g}"))
    headings = ("trajectories a second", "kernel", "steps", "mesokin", "libRoadRunner", "ratio")
    print_table((*headings, "last means of a species"), rows)
    return 0 if min(ratios, default=np.inf) >= LEAST_RATIO else f"A ratio is under {LEAST_RATIO}."


if __name__ == "__main__":
    multiprocessing.set_start_method("fork")
    sys.exit(main())
