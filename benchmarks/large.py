"""Trajectories a second on large networks, beside bngsim and rebop, on one core and in one run.

Usage: large.py [FOLDER] [--only NAME ...] [--short]

FOLDER has the five .net files of Loman et al. Without it, only the generated network is run.
"""

import argparse
import multiprocessing
import sys
import tempfile
import time
from pathlib import Path

# First, since it limits the threads of the libraries below.
from common import point_of, print_table, timed, times

# isort: split
import numpy as np
import peers
from speed import PATIENCE, WITHOUT_AVX512, apart, run_course

import mesokin
from mesokin.estimate.goals import Goal
from mesokin.pipeline import sampling
from mesokin.pipeline.planning.tasks import simulations

HORIZONS = {"multistate": 10, "multisite2": 10, "egfr_net": 2, "fceri_gamma2": 50, "BCR": 2}
AGGREGATION, AGGREGATION_HORIZON = "aggregation", 10
OUTPUTS, SECONDS = 11, 2.5
"""Times of a trajectory, and how long each tool is run for at least."""
MOST_STANDARD_ERRORS = 5
ROUNDS = 3


def write_aggregation(path, sizes=300, monomers=20_000):
    """Any two clusters join if the result is not too large, and any cluster splits anywhere."""
    reactions = []
    for small in range(1, sizes // 2 + 1):
        for large in range(small, sizes - small + 1):
            half = "0.5*" * (small == large)
            reactions.append(f"{small},{large} {small + large} {half}join")
            reactions.append(f"{small + large} {small},{large} {half}split")
    blocks = {
        "parameters": [f"join {4 / monomers}", "split 0.002"],
        "species": [f"A{size}() {monomers * (size == 1)}" for size in range(1, sizes + 1)],
        "reactions": reactions,
        "groups": ["monomers 1", "clusters " + ",".join(map(str, range(1, sizes + 1)))],
    }
    with path.open("w") as file:
        for name, lines in blocks.items():
            numbered = (f"{number} {line}" for number, line in enumerate(lines, 1))
            print(f"begin {name}", *numbered, f"end {name}", sep="\n", file=file)


def model_of(path, stop):
    return point_of(model=path, times={"stop": stop})[0].model


def ours(path, stop):
    """Whole runs without controls, with their set-up and their checks, but not the compiling."""
    model, outputs = model_of(path, stop), np.linspace(0, stop, OUTPUTS)
    run_course(model, outputs * 1e-3, Goal(replicas=2), has_controls=False)
    replicas, seconds = 2, 0
    while seconds < SECONDS:
        replicas = int(replicas * min(1.5 * SECONDS / seconds, 30)) if seconds else 10
        goal = Goal(replicas=replicas, max_events=1e15)
        seconds, result = timed(run_course, model, outputs, goal, False)
    found = {name: result.counts[name][-1] for name in ("plain", "sd_ssa")}
    return found | {"rate": replicas / seconds, "n": replicas, "events": result.events / replicas}


def bngsim(path, stop, codegen):
    import bngsim

    model = bngsim.Model.from_net(str(path))
    simulator = bngsim.Simulator(model, method="ssa", codegen=codegen)

    def run(duration, seed):
        model.reset()
        result = simulator.run(t_span=(0, duration), n_points=OUTPUTS, seed=seed)
        return np.asarray(result.observables)[-1]

    return run


def rebop(path, stop, sparse):
    network = model_of(path, stop).network
    run = peers.rebop(network, sparse=sparse)
    return lambda duration, seed: network.observe(run(duration, OUTPUTS - 1, seed)[-1])


PEERS = {
    "bngsim (interpreted)": (bngsim, False),
    "bngsim (compiled)": (bngsim, None),
    "rebop (sparse)": (rebop, True),
    "rebop (dense)": (rebop, False),
}


def peer(name, path, stop, seconds):
    make, mode = PEERS[name]
    run, ends = make(path, stop, mode), []
    run(stop * 1e-6, 1)
    began = time.perf_counter()
    while time.perf_counter() - began < seconds:
        ends.append(run(stop, len(ends) + 2))
    rate = len(ends) / (time.perf_counter() - began)
    return {"rate": rate, "n": len(ends), "mean": np.mean(ends, axis=0)}


def fastest_peer(path, stop):
    """By the first fiftieth of the course, so that a slow mode need not be waited for."""
    trials = {name: apart(peer, name, path, stop / 50, 0.3, patience=PATIENCE) for name in PEERS}
    return max(PEERS, key=lambda name: trials[name]["rate"] if trials[name] else 0)


def disagreement(own, other):
    """In standard errors. A group that seldom has a molecule is allowed one."""
    error = np.sqrt(own["sd_ssa"] ** 2 * (1 / own["n"] + 1 / other["n"]) + 1 / other["n"] ** 2)
    return np.max(np.abs(own["plain"] - other["mean"]) / error)


def take_turns(best, path, stop):
    """Ours, ours without AVX-512 and the peer's, each in its round of median speed.

    They take turns because the machine's speed drifts.
    A peer that needs more than its time for one trajectory is run once.
    """
    rounds = []
    for _ in range(ROUNDS):
        own, other = apart(ours, path, stop), apart(peer, best, path, stop, SECONDS)
        older = apart(ours, path, stop, **WITHOUT_AVX512) if has_avx512() else own
        if other is None or other["rate"] * SECONDS < 1:
            return own, older, other
        rounds.append((own, older, other))
    by_tool = zip(*rounds, strict=True)
    return [sorted(runs, key=lambda run: run["rate"])[ROUNDS // 2] for runs in by_tool]


def race(paths, stretches):
    rows, worst = [], 0
    for name, (path, horizon) in paths.items():
        best = fastest_peer(path, horizon)
        for stop in (horizon * stretch for stretch in stretches):
            own, older, other = take_turns(best, path, stop)
            row = [name, stop, f"{own['events']:.2g}", f"{own['rate']:.3g}"]
            if other is None:
                rows.append((*row, f"{best}: not done", "", "", ""))
                continue
            worst = max(worst, z := disagreement(own, other))
            ratios = (times(each["rate"] / other["rate"]) for each in (own, older))
            rows.append((*row, f"{best}: {other['rate']:.3g}", *ratios, f"{z:.1f}"))
    headings = ("network", "to t =", "events", "trajectories a second", "fastest peer", "ratio")
    print_table((*headings, "no AVX-512", "groups' largest z"), rows)
    return worst < MOST_STANDARD_ERRORS


def has_avx512():
    return "avx512f" in Path("/proc/cpuinfo").read_text()


def our_start(path, stop, small):
    """From the file, through planning, to the first stretch of one event."""
    run_course(model_of(small, 1e-3), np.array([0, 1e-3]), Goal(replicas=2))
    began = time.perf_counter()
    study = mesokin.build_network(model=path, times={"stop": stop}, replicas=10)
    run = sampling.start(next(iter(simulations(study).values())).tasks()[0])
    run._begin(1)
    run.kernel.evolve(run._block.ensemble, np.full(1, float(stop)), 1)
    seconds = time.perf_counter() - began
    mesokin.simulate(study)
    return {"seconds": seconds}


def peer_start(path, stop):
    import bngsim as _  # noqa: F401  Neither side's imports count.

    return {"seconds": timed(lambda: bngsim(path, stop, False)(stop * 1e-6, 1))[0]}


def few_replicas(path, stop):
    model, outputs = model_of(path, stop), np.linspace(0, stop, OUTPUTS)
    run_course(model, outputs * 1e-3, Goal(replicas=2))
    return {n: timed(run_course, model, outputs, Goal(replicas=n))[0] for n in (10, 100)}


def start(path, stop, small):
    own, other = apart(our_start, path, stop, small), apart(peer_start, path, stop)
    few = apart(few_replicas, path, stop)
    print(
        f"{path.stem}, from its file to its first event: {own['seconds']:.1f} s, and bngsim "
        f"{other['seconds']:.1f} s. A whole run peaks at {own['megabytes']:.0f} MB. "
        f"10 replicas take {few[10]:.2f} s, and 100 take {few[100]:.2f} s.\n"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument("--only", nargs="+", default=[*HORIZONS, AGGREGATION])
    parser.add_argument("--short", action="store_true", help="without the longer horizon")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        known = HORIZONS if options.folder else {}
        paths = {name: (options.folder / f"{name}.net", stop) for name, stop in known.items()}
        paths[AGGREGATION] = Path(scratch, "aggregation.net"), AGGREGATION_HORIZON
        write_aggregation(paths[AGGREGATION][0])
        chosen = {name: case for name, case in paths.items() if name in options.only}
        agreed = race(chosen, (1,) if options.short else (1, 5))
        if "fceri_gamma2" in chosen:
            start(*paths["fceri_gamma2"], paths[AGGREGATION][0])
    return 0 if agreed else "A peer does not reach our means."


if __name__ == "__main__":
    multiprocessing.set_start_method("fork")
    sys.exit(main())
