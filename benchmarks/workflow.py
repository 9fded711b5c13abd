"""What the workflow adds to the simulation.

Usage: workflow.py [paper] [dry] [small] [growth]
"""

import gc
import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import yaml
from common import ROOT, print_table, timed

import mesokin
from mesokin.pipeline import compute
from mesokin.pipeline.aggregate import aggregate
from mesokin.pipeline.packing import Slots
from mesokin.pipeline.plan import make_plan
from mesokin.pipeline.tasks import simulations
from mesokin.store.layout import Layout
from mesokin.store.parquet import read_table, write_arrays
from mesokin.store.theory import stored_theory

PAPER = ROOT / "config" / "paper.yaml"
NETWORK = {"N": 3, "k1": 1000, "k_off": 0.5, "k_cat": 20, "enzyme_copies": 5, "eta": 0.5}


def run(study, out, *flags):
    """Seconds for `mesokin run`, from an empty compile cache."""
    words = [sys.executable, "-m", "mesokin", "run", study, "--out", out, *flags]
    with tempfile.TemporaryDirectory() as cache:
        options = {"env": os.environ | {"NUMBA_CACHE_DIR": cache}, "capture_output": True}
        return timed(subprocess.run, words, check=True, **options)[0]


def sweep_file(folder, points, **top):
    sweep = {"network": NETWORK, "grid": {"volume": {"linear": [400, 600], "points": points}}}
    (folder / "study.yaml").write_text(yaml.safe_dump({"sweeps": {"s": sweep}, **top}))
    return folder / "study.yaml"


def run_headers(out):
    return [read_table(path)[1] for path in out.glob("runs/*.parquet")]


def paper(folder):
    rows = []
    for cores in ("2", "1"):
        tries = [folder / f"{cores}-{attempt}" for attempt in range(3)]
        total, out = min((run(PAPER, out, "--cores", cores), out) for out in tries)
        began, receipts = (out / "work/plan.json").stat().st_mtime, out.glob("work/receipts/*")
        simulated, ended = (
            max(p.stat().st_mtime for p in receipts),
            (out / "work/passed.json").stat().st_mtime,
        )
        sampling = sum(header["seconds"] for header in run_headers(out))
        parts = (total, total - (ended - began), simulated - began, ended - simulated, sampling)
        rows.append((cores, *(f"{seconds:.1f}" for seconds in parts)))
    headings = (
        "cores",
        "total [s]",
        "planning and exit",
        "Snakemake's start and simulate jobs",
        "tables, figures, report",
        "core-seconds of compiling and sampling",
    )
    print_table(headings, rows)
    print(f"Two cores are {float(rows[1][1]) / float(rows[0][1]):.2f} times as fast as one.")
    print(
        "The largest process took "
        f"{resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024:.0f} MB."
    )

    plain = folder / "plain.yaml"
    plain.write_text(PAPER.read_text() + "master_equation: {max_states: 0}\n")
    without = min(run(plain, folder / f"plain-{attempt}", "--cores", "2") for attempt in range(3))
    print(f"The master equation and its figures add {float(rows[0][1]) / without - 1:.0%}.")

    busy = [sys.executable, "-c", "import pandas, matplotlib.figure; sum(range(10**8))"]
    alone = timed(subprocess.run, busy)[0]
    pair = timed(lambda: [job.wait() for job in [subprocess.Popen(busy) for _ in range(2)]])[0]
    print(
        f"Two independent processes do {2 * alone / pair:.2f} "
        "times the work of one on this machine."
    )

    ratios = []
    for simulation in simulations(mesokin.load_study(PAPER)).values():
        (task,) = simulation.tasks()
        warm = compute.start(task)
        warm.advance(task.goal)
        ratios.append(simulation.cost.seconds / timed(compute.finish, task)[0])
    good = np.count_nonzero(np.abs(np.log(ratios)) < np.log(3))
    print(
        f"Estimated over measured time: {min(ratios):.2f} to {max(ratios):.2f}; "
        f"within 3x for {good} of {len(ratios)} points.\n"
    )


def dry(folder):
    few, many = (run(sweep_file(folder, points), folder / "out", "-n") for points in (4, 10_000))
    print(f"Dry run: {few:.1f} s for 4 points, {many:.1f} s for 10,000: {many / few:.1f} times.\n")


def small(folder):
    study = sweep_file(folder, 1000, precision={"relative": 0.011})
    total, tasks = (
        run(study, folder / "out", "--cores", "2"),
        simulations(mesokin.load_study(study)).values(),
    )
    sample = [simulation.tasks()[0] for simulation in tasks][::20]

    def bare_kernel(task):
        events = read_table(Layout(folder / "out").run(task.name))[1]["state"]["events"]
        fresh = compute.start(task)
        fresh.kernel.sample(fresh.ensemble, 1)
        return timed(fresh.kernel.sample, fresh.ensemble, events // 64)[0]

    kernel_seconds = 20 * sum(map(bare_kernel, sample))
    print(
        f"1,000 points with {kernel_seconds:.0f} s in the kernel take {total:.0f} s on 2 cores: "
        f"{2 * total / kernel_seconds:.2f} times.\n"
    )


def planned(path, layout):
    return make_plan(mesokin.load_study(path), layout, Slots(100, True))


def growth(folder):
    """Every point's files are links to one point's: aggregation reads them all the same."""
    gc.set_threshold(200_000)  # As the command and the jobs do.
    rows = []
    for points in (10_000, 100_000):
        layout, path = Layout(folder / str(points)), sweep_file(folder, points)
        planning, plan = timed(planned, path, layout)
        planning += timed(plan.save)[0]
        task = plan.pending[0].task
        snapshot = compute.finish(task)
        write_arrays(folder / "run", snapshot.arrays, {"state": snapshot.numbers})
        stored_theory(folder / "theory", task.model, None, task.max_states, 1)
        for source, target in (("run", layout.run), ("theory", layout.theory)):
            target("").parent.mkdir()
            for item in plan.pending:
                target(item.task.name if source == "run" else item.task.run).symlink_to(
                    folder / source
                )
        rows.append((f"{points:,}", f"{planning:.1f}", f"{timed(aggregate, layout, 's')[0]:.1f}"))
    print_table(("points", "planning [s]", "aggregation [s]"), rows)


if __name__ == "__main__":
    for part in (paper, dry, small, growth):
        if part.__name__ in sys.argv or not sys.argv[1:]:
            with tempfile.TemporaryDirectory() as scratch:
                part(Path(scratch))
