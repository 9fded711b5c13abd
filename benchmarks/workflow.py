"""What the workflow adds to the simulation.

Usage: workflow.py [paper] [cost] [dry] [small] [exact] [files] [growth] [courses]
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import yaml
from common import ROOT, print_table, timed
from sweeps import GENE, cpu_seconds

import mesokin
from mesokin.pipeline import sampling
from mesokin.pipeline.jobs.simulate import simulate_pack
from mesokin.pipeline.planning.packing import Slots
from mesokin.pipeline.planning.plan import make_plan
from mesokin.pipeline.planning.summary import estimated_seconds
from mesokin.pipeline.planning.tasks import simulations
from mesokin.pipeline.task_work import TaskWork
from mesokin.store.bundles import RUN
from mesokin.store.layout import Layout

ROUNDS = 4
PAPER = ROOT / "config" / "paper.yaml"
NETWORK = {"N": 3, "k1": 1000, "k_off": 0.5, "k_cat": 20, "enzyme_copies": 5, "eta": 0.5}


def run(study, out, *flags, cores=slice(2)):
    """Seconds for `mesokin run`, from an empty compile cache, held to a slice of the cores."""
    words = [sys.executable, "-m", "mesokin", "run", study, "--out", out, *flags]
    allowed = sorted(os.sched_getaffinity(0))[cores]
    with tempfile.TemporaryDirectory() as cache:
        options = {"env": os.environ | {"NUMBA_CACHE_DIR": cache}, "capture_output": True}
        options["preexec_fn"] = lambda: os.sched_setaffinity(0, allowed)
        return timed(subprocess.run, words, check=True, **options)[0]


def sweep_file(folder, points, **top):
    sweep = {"network": NETWORK, "grid": {"volume": {"linear": [400, 600], "points": points}}}
    (folder / "study.yaml").write_text(yaml.safe_dump({"sweeps": {"s": sweep}, **top}))
    return folder / "study.yaml"


def run_headers(out):
    rows = pq.read_table(
        sorted(out.glob("runs/*")), columns=["header"], filters=[("kind", "=", RUN)]
    )
    return [*map(json.loads, rows["header"].to_pylist())]


def stages(total, out):
    """Seconds: in all, before the first job, simulating, after that, and sampling on all cores."""
    ended = (out / "work/passed.json").stat().st_mtime
    began = (out / "logs/simulate").stat().st_mtime
    simulated = max(path.stat().st_mtime for path in out.glob("work/receipts/*"))
    in_kernels = sum(header["seconds"] for header in run_headers(out))
    return total, total - (ended - began), simulated - began, ended - simulated, in_kernels


def side_by_side(studies, folder):
    """Seconds for two runs at once, on a core each, so that both meet the same busy spells."""

    def one(core):
        return run(studies[core], folder / str(core), "--cores", "1", cores=slice(core, core + 1))

    with ThreadPoolExecutor(2) as pool:
        return list(pool.map(one, range(2)))


def spread(values, form):
    return f"{np.median(values):{form}} ({min(values):{form}} to {max(values):{form}})"


def paper(folder):
    """The kinds of run take turns, and each ratio is of neighbours, so that busy spells cancel."""
    plain = folder / "plain.yaml"
    plain.write_text(PAPER.read_text() + "master_equation: {max_states: 0}\n")
    kinds = {
        "2 cores, no master equation": (plain, 2, 2),
        "2 cores": (PAPER, 2, 2),
        "1 core": (PAPER, 1, 1),
        "`--cores 1`, with the other core free": (PAPER, 1, 2),
    }
    seconds, pairs = {kind: [] for kind in kinds}, []
    for turn in range(ROUNDS):
        for index, (kind, (study, asked, allowed)) in enumerate(kinds.items()):
            out = folder / f"{turn}-{index}"
            seconds[kind].append(
                stages(run(study, out, "--cores", str(asked), cores=slice(allowed)), out)
            )
        pairs.append(side_by_side((PAPER, plain), folder / f"{turn}-pair"))
    headings = ("run", "total [s]", "start-up", "simulate jobs", "tables, figures, report")
    print_table(
        (*headings, "core-seconds of compiling and sampling"),
        [(kind, *np.median(rows, axis=0).round(1)) for kind, rows in seconds.items()],
    )
    without, two, one, asked_one = (np.array(rows)[:, 0] for rows in seconds.values())
    print(f"Two cores are {spread(one / two, '.2f')} times as fast as one,")
    print(f"and {spread(asked_one / two, '.2f')} times as fast as `--cores 1`.")
    beside, plain_beside = np.array(pairs).T
    print(f"Two independent runs do {spread(2 * one / beside, '.2f')} times the work of one.")
    print(f"The master equation and its figures add {spread(two / without - 1, '.0%')} on 2 cores,")
    print(f"and {spread(beside / plain_beside - 1, '.0%')} side by side on a core each.")
    largest = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024
    print(f"The largest process took {largest:.0f} MB.")


def cost(_):
    ratios = []
    for simulation in simulations(mesokin.load_study(PAPER)).values():
        (task,) = simulation.tasks()
        warm = sampling.start(task)
        warm.advance(task.goal)
        ratios.append(simulation.cost.seconds / timed(sampling.finish, task)[0])
    good = np.count_nonzero(np.abs(np.log(ratios)) < np.log(3))
    print(
        f"Estimated over measured time: {min(ratios):.2f} to {max(ratios):.2f}; "
        f"within 3x for {good} of {len(ratios)} points.\n"
    )


def dry(folder):
    few, many = (run(sweep_file(folder, points), folder / "out", "-n") for points in (4, 10_000))
    print(f"Dry run: {few:.1f} s for 4 points, {many:.1f} s for 10,000: {many / few:.1f} times.\n")


def small(folder):
    study = sweep_file(folder, 1000, precision={"relative": 0.0015})
    total, tasks = (
        run(study, folder / "out", "--cores", "2"),
        simulations(mesokin.load_study(study)).values(),
    )
    sample = [simulation.tasks()[0] for simulation in tasks][::20]

    events_of = {each["run"]: each["state"]["events"] for each in run_headers(folder / "out")}

    def bare_kernel(task):
        events = events_of[task.run]
        fresh = sampling.start(task)
        fresh.kernel.sample(fresh.ensemble, 1)
        return timed(fresh.kernel.sample, fresh.ensemble, events // 64)[0]

    kernel_seconds = 20 * sum(map(bare_kernel, sample))
    print(
        f"1,000 points with {kernel_seconds:.0f} s in the kernel take {total:.0f} s on 2 cores: "
        f"{2 * total / kernel_seconds:.2f} times.\n"
    )


def exact(folder):
    """Sweeps in which every point gets the master equation too."""
    one = {"k1": 5, "k_off": 0.5, "k_cat": 0.5, "enzyme_total": 0.5}
    etas = {"linear": [0.1, 0.8], "points": 20}
    sweeps = {
        "one step, 1 to 99 copies": (one, list(range(2, 200, 4))),
        "two steps, 5 shared copies": (NETWORK | {"N": 2}, {"linear": [100, 600], "points": 50}),
    }
    rows = []
    for number, (name, (network, volumes)) in enumerate(sweeps.items()):
        sweep = {"network": network, "grid": {"volume": volumes, "eta": etas}}
        (folder / "study.yaml").write_text(yaml.safe_dump({"sweeps": {"s": sweep}}))
        out = folder / str(number)
        total = run(folder / "study.yaml", out, "--cores", "2")
        solved = pd.read_parquet(out / "tables/s.parquet").groupby("point")["conc_cme"].count()
        sampling_seconds = sum(header["seconds"] for header in run_headers(out))
        rows.append((name, f"{total:.0f}", f"{sampling_seconds:.0f}", int((solved > 0).sum())))
    print_table(("1,000 points", "total [s]", "core-seconds of sampling", "with conc_cme"), rows)


def files_in(out):
    return sum(path.is_file() for path in out.rglob("*"))


def files(folder):
    study = sweep_file(folder, 2000, master_equation={"max_states": 0})
    total = run(study, folder / "out", "--cores", "2")
    print(f"2,000 points take {total:.0f} s, and leave {files_in(folder / 'out')} files.\n")


def stored_sweep(folder, points):
    """The jobs of a cluster run, in which every point gets copies of the first one's rows."""
    folder.mkdir()
    study = mesokin.load_study(sweep_file(folder, points, master_equation={"max_states": 0}))
    plan, rows = make_plan(study, Layout(folder / "out"), Slots(100, True)), []
    plan.save()
    do = TaskWork.do

    def copy_first(work, theory_of):
        if not rows:
            with patch.object(work._storage.writer, "add", rows.append):
                do(work, theory_of)
        for row in rows:
            work._storage.writer.add(row._replace(label=row.label._replace(run=work._task.run)))
        work.places, work.reached = dict.fromkeys(row.label.kind for row in rows), True

    with patch.object(TaskWork, "do", copy_first), patch("signal.signal"), redirect_stdout(None):
        for name in plan.jobs["simulate"]:
            simulate_pack(plan.layout, name)
    return plan


def aggregation(plan):
    """Seconds on 2 cores, and the largest job's megabytes."""

    def job(script, name):
        words = [sys.executable, ROOT / "scripts" / script, plan.layout.root, name]
        # A forked child would count our own memory.
        probe = "import resource as r, subprocess as s, sys; s.run(sys.argv[1:], check=True); "
        probe += "print(r.getrusage(r.RUSAGE_CHILDREN).ru_maxrss)"
        done = subprocess.run(
            [sys.executable, "-c", probe, *words], check=True, capture_output=True
        )
        return int(done.stdout.split()[-1]) / 1024

    def every_job():
        with ThreadPoolExecutor(2) as cores:
            peaks = list(cores.map(partial(job, "pool.py"), plan.jobs["pool"]))
        return max(*peaks, job("aggregate.py", "s"))

    return timed(every_job)


def repooling(plan):
    """As after an upgrade, when no stored result stands."""
    with patch("mesokin.pipeline.planning.parts.result_code", lambda: "other"):
        make_plan(plan.study, plan.layout, plan.slots).save()
    return aggregation(plan)[0]


def growth(folder):
    rows = []
    for points in (10_000, 100_000):
        place = folder / str(points)
        plan = stored_sweep(place, points)
        planning = run(place / "study.yaml", place / "none", "-n")
        seconds, megabytes = aggregation(plan)
        whole = run(place / "study.yaml", place / "out", "--cores", "2")
        again = repooling(plan) if points == 10_000 else np.nan
        jobs = len(plan.jobs["simulate"]) + len(plan.jobs["pool"])
        figures = (f"{value:.0f}" for value in (planning, seconds, megabytes, again, whole))
        rows.append((f"{points:,}", jobs, files_in(place / "out"), *figures))
    headings = ("points", "jobs", "files", "dry run [s]", "aggregation [s]", "its peak [MB]")
    print_table((*headings, "with pooling [s]", "plan to report [s]"), rows)


def courses(folder):
    """Samples of the gene's time course, each from an empty compile cache."""
    rows = []
    for points in (1000, 10_000, 100_000):
        (study := folder / f"{points}.yaml").write_text(yaml.safe_dump(GENE.course(points)))
        began, out = cpu_seconds(), folder / str(points)
        seconds, spent = run(study, out, "--cores", "2"), cpu_seconds() - began
        largest = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024
        rows.append([points, seconds, largest, spent])
    # Only now, since a forked child would count the memory of these plans.
    for row in rows:
        study = mesokin.load_study(folder / f"{row[0]}.yaml")
        row.append(estimated_seconds(make_plan(study, Layout(folder / "none"), Slots(2, False))))
    headings = ("points", "on 2 cores [s]", "largest process [MB]", "CPU [s]", "estimated [s]")
    print_table(headings, [[f"{value:,.0f}" for value in row] for row in rows])


if __name__ == "__main__":
    for part in (paper, cost, dry, small, exact, files, growth, courses):
        if part.__name__ in sys.argv or not sys.argv[1:]:
            with tempfile.TemporaryDirectory() as scratch:
                part(Path(scratch))
