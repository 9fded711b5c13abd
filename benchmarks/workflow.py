"""What the workflow adds to the simulation.

Usage: workflow.py [tutorial] [estimate] [paper] [cost] [dry] [small] [exact] [files] [growth]
                   [courses] [--models FOLDER]

FOLDER holds BIOMD0000000026.xml.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, redirect_stdout, suppress
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
import psutil
import pyarrow.parquet as pq
import yaml
from common import ROOT, print_table, timed
from sweeps import EPIDEMIC, GENE, cpu_seconds, kinase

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


def command(*words, cache, cores=slice(2)):
    """Seconds by the clock and of CPU time, with this compile cache, on a slice of the cores."""
    allowed, began = sorted(os.sched_getaffinity(0))[cores], cpu_seconds()
    options = {"env": os.environ | {"NUMBA_CACHE_DIR": str(cache)}, "capture_output": True}
    options["preexec_fn"] = lambda: os.sched_setaffinity(0, allowed)
    words = [sys.executable, "-m", "mesokin", *words]
    return timed(subprocess.run, words, check=True, **options)[0], cpu_seconds() - began


def run(study, out, *flags, cores=slice(2)):
    """Seconds for `mesokin run`, from an empty compile cache."""
    with tempfile.TemporaryDirectory() as cache:
        return command("run", study, "--out", out, *flags, cache=cache, cores=cores)[0]


def estimate_for(study):
    """The dry run's core-seconds."""
    nowhere = Layout(study.with_name("nowhere"))
    return estimated_seconds(make_plan(mesokin.load_study(study), nowhere, Slots(2, False)))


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


def tutorial(folder):
    """With a warm compile cache. The best of some rounds, since other load only adds time."""
    timing = partial(command, cache=folder / "cache")
    timing("init", folder)
    run_in = partial(timing, "run", study := folder / "study.yaml", "--cores", "2", "--out")
    run_in(folder / "warm")
    kinds = {
        "`mesokin run`": lambda turn: run_in(folder / str(turn)),
        "The same on its finished folder": lambda turn: run_in(folder / str(turn)),
        "`mesokin predict`": lambda _: timing("predict", study),
    }
    rows = [(kind, *min(map(once, range(ROUNDS)))) for kind, once in kinds.items()]
    print_table(
        ("the tutorial", "on 2 cores [s]", "CPU [s]"),
        [(kind, f"{clock:.1f}", f"{spent:.1f}") for kind, clock, spent in rows],
    )


def estimate(folder, models=None):
    """The dry run's, beside runs from an empty compile cache and from a warm one."""
    cases = {"gene": GENE, "SIR epidemic": EPIDEMIC}
    cases |= {"BioModel 26": kinase(models.absolute())} if models else {}
    sweeps = {f"{name}, time courses": case.course for name, case in cases.items()}
    sweeps["gene, steady states"] = GENE.study
    studies = {"the tutorial": ROOT / "config" / "pathway" / "study.yaml"}
    for name, sweep in sweeps.items():
        for kind, content in (("", sweep(1000)), (", master equation", sweep(200, None))):
            studies[name + kind] = folder / f"{len(studies)}.yaml"
            studies[name + kind].write_text(json.dumps(content, default=str))
    rows = []
    for number, (name, study) in enumerate(studies.items()):
        place, expected = folder / str(number), estimate_for(study)
        timing = partial(command, "run", study, "--cores", "2", "--out", cache=place / "cache")
        cold, warm = (timing(place / out)[1] for out in ("cold", "warm"))
        ratios = f"{expected / cold:.2f} and {expected / warm:.2f}"
        rows.append((name, *(f"{seconds:.1f}" for seconds in (expected, cold, warm)), ratios))
    headings = ("CPU seconds", "estimated", "empty cache", "warm cache", "estimated over measured")
    print_table(headings, rows)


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


@contextmanager
def watched_memory():
    """Megabytes of all our descendants together, every half second. Shared pages count in each."""
    totals, ended = [0], threading.Event()

    def watch():
        while not ended.wait(0.5):
            with suppress(psutil.Error):
                processes = psutil.Process().children(recursive=True)
                totals.append(sum(each.memory_info().rss for each in processes) / 2**20)

    (watcher := threading.Thread(target=watch)).start()
    try:
        yield totals
    finally:
        ended.set()
        watcher.join()


def courses(folder):
    """Samples of the gene's time course, each from an empty compile cache."""
    rows = []
    for points in (1000, 10_000, 100_000):
        (study := folder / f"{points}.yaml").write_text(yaml.safe_dump(GENE.course(points)))
        words = ("run", study, "--cores", "2", "--out", folder / str(points))
        with watched_memory() as megabytes:
            seconds, spent = command(*words, cache=folder / f"cache-{points}")
        rows.append([points, seconds, max(megabytes), spent])
    # Only now, since a forked child would count the memory of these plans.
    for row in rows:
        row.append(estimate_for(folder / f"{row[0]}.yaml"))
    headings = ("points", "on 2 cores [s]", "all processes [MB]", "CPU [s]", "estimated [s]")
    print_table(headings, [[f"{value:,.0f}" for value in row] for row in rows])
    print(f"100,000 points take {rows[2][1] / rows[1][1]:.1f} times as long as 10,000.\n")


def main():
    every = (tutorial, estimate, paper, cost, dry, small, exact, files, growth, courses)
    parts = {part.__name__: part for part in every}
    parser = argparse.ArgumentParser()
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--models", type=Path)
    options = parser.parse_args()
    parts["estimate"] = partial(estimate, models=options.models)
    warnings.simplefilter("ignore")
    for name in options.parts:
        with tempfile.TemporaryDirectory() as scratch:
            parts[name](Path(scratch))


if __name__ == "__main__":
    main()
