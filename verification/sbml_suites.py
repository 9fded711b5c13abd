"""How much of the public SBML suites mesokin runs, and how well.

    python verification/sbml_suites.py FOLDER

FOLDER holds `dsmts/`, with a folder for each case of the stochastic suite, `semantic.tar.xz`, with
one for each case of the semantic suite, and `biomodels.tar.xz`, with one file a model.
"""

import argparse
import io
import json
import multiprocessing
import re
import signal
import tarfile
import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import libsbml
import numpy as np
import pandas as pd
import scipy.integrate  # noqa: F401  It is imported once, and not by each case's process.

import mesokin
from mesokin import StudyError
from mesokin.formats.converted import Converted
from mesokin.formats.sbml.convert import convert
from mesokin.formats.sbml.model_file import SbmlFile
from mesokin.formats.sbml.read import read_sbml
from mesokin.formats.sbml.scope import Scope
from mesokin.network import Floats
from mesokin.numerics.ode import integrator
from mesokin.theory.rate_equations import follow

RUNS = 10_000
FEWEST_MOLECULES = 1e10
"""Of a species that is present, so that rounding to whole molecules does not show."""
TIMES = np.linspace(0, 100, 11) + np.append(0, np.full(10, 0.0123))
"""For BioModels, in each one's own unit. They avoid the round times at which events fire."""
AGREEMENT = 1e-3
"""Of the largest value of each species or observable."""
_PATIENCE = 20
"""A case's limit on the clock, in its limit of CPU time."""


class Outcome(NamedTuple):
    verdict: str
    detail: str = ""
    seconds: float = 0
    """Of CPU time."""


Case = tuple[str, Callable[[], Outcome]]


def unpacked(archive: Path) -> dict[str, bytes]:
    """By each file's own name."""
    with tarfile.open(archive) as members:
        files = ((member.name, members.extractfile(member)) for member in members)
        return {Path(name).name: file.read() for name, file in files if file}


def stochastic_misses(folder: Path, seed: int) -> set[tuple[str, str, int]]:
    """Each (species, statistic, time) outside the suite's ranges."""
    network = {"model": folder / f"{folder.name}-sbml-l3v1.xml"}
    sweep = {"network": network, "times": {"stop": 50, "points": 51}, "replicas": RUNS}
    study = {"seed": seed, "master_equation": {"max_states": 0}, "sweeps": {"case": sweep}}
    table = mesokin.simulate(study)
    truth = pd.read_csv(folder / f"{folder.name}-results.csv")
    misses = set()
    for species, rows in table.groupby("species"):
        if f"{species}-mean" not in truth:
            continue
        mu, sigma = (truth[f"{species}-{part}"].to_numpy() for part in ("mean", "sd"))
        mean, sd = ((rows[column] * rows["omega"]).to_numpy() for column in ("conc_ssa", "sd_ssa"))
        about_mu = sd**2 * (RUNS - 1) / RUNS + (mean - mu) ** 2
        z = np.sqrt(RUNS) * (mean - mu) / sigma
        y = np.sqrt(RUNS / 2) * (about_mu / sigma**2 - 1)
        # The suite expects case 3, which is skewed, to miss Y late.
        is_excused = (int(folder.name) == 3) & (np.arange(len(y)) >= 10)
        passes = {
            "Z": np.where(sigma > 0, np.abs(z) < 3, np.isclose(mean, mu)),
            "Y": (sigma == 0) | (np.abs(y) < 5) | is_excused,
        }
        for statistic, passed in passes.items():
            misses |= {(str(species), statistic, int(row)) for row in np.flatnonzero(~passed)}
    return misses


def judge_stochastic(folder: Path) -> Outcome:
    """As the suite says, a miss is chance unless it repeats with another seed."""
    misses = stochastic_misses(folder, 1)
    repeated = misses and misses & stochastic_misses(folder, 2)
    return Outcome("fails", str(sorted(repeated)[:3])) if repeated else Outcome("passes")


def at_large_volume(data: bytes) -> tuple[Converted, Scope]:
    scope = Scope(read_sbml(data), {})
    counts, sizes = [], [1e-30]
    for name in scope.model.counted:
        try:
            counts.append(scope.value(name) * scope.molecules(name))
            sizes.append(scope.size(scope.model.species[name].compartment, needed=False))
        except StudyError:
            continue
    fewest = min((count for count in counts if count > 0), default=1)
    growth = min(FEWEST_MOLECULES / fewest, 1e30)
    return convert(scope.model, {}, max(sizes) * growth, [], {}), scope


def courses(data: bytes, times: Floats, amounts: set[str]) -> tuple[dict[str, Floats], str]:
    """By id, in the file's units, and any notes. Species not in `amounts` are concentrations."""
    converted, scope = at_large_volume(data)
    network = converted.network.without_dead_reactions()  # As in a study.
    course = follow(network, times)
    found = {}
    for index, name in enumerate(converted.names):
        molecules = converted.substances[index].size or 1
        found[name] = course.counts[:, index] / molecules / converted.sizes[index]
    for index, name in enumerate(converted.observables, len(network.observed)):
        found[name] = course.observed[:, index]
    for name in found.keys() & scope.model.species.keys():
        species = scope.model.species[name]
        is_amount = name in converted.observables and species.is_amount
        size = scope.size(species.compartment, needed=False)
        found[name] = found[name] * size ** ((name in amounts) - is_amount)
    return found, " ".join(course.notes)


def judge_semantic(data: bytes, settings_text: str, results: bytes) -> Outcome:
    """By the case's own tolerances, on each of its columns that is a species or an observable."""
    settings = dict(re.findall(r"^(\w+):[ \t]*(.*?)\s*$", settings_text, re.MULTILINE))
    truth = pd.read_csv(io.BytesIO(results), skipinitialspace=True).rename(columns=str.strip)
    amounts = set(re.findall(r"\w+", settings["amount"]))
    found, notes = courses(data, truth.iloc[:, 0].to_numpy(float), amounts)
    compared = [name for name in truth.columns[1:] if name in found]
    for name in compared:
        expected = truth[name].to_numpy(float)
        tolerances = float(settings["relative"]), float(settings["absolute"])
        agrees = np.isclose(found[name], expected, *tolerances, equal_nan=True)
        for row in np.flatnonzero(~agrees):
            where = f"{name} at time {truth.iloc[row, 0]:g}"
            return Outcome(
                "differs", f"{where} is {found[name][row]:.7g}, not {expected[row]:.7g}. {notes}"
            )
    return Outcome("matches" if compared else "has no column to compare")


def judge_load(data: bytes) -> Outcome:
    try:
        SbmlFile(data).convert({}, None, [])
    except StudyError as error:
        if "`volume`" not in str(error):
            raise
        at_large_volume(data)
        return Outcome("loads once `volume` is set")
    return Outcome("loads")


def _moments_of_equality(data: bytes) -> list[float]:
    """libRoadRunner sees a trigger such as `time == 2` only if an output time falls on it."""
    model = libsbml.readSBMLFromString(data.decode())
    events = model.getModel().getListOfEvents()
    triggers = [libsbml.formulaToL3String(event.getTrigger().getMath()) for event in events]
    equalities = " ".join(text for text in triggers if "==" in text)
    named = [float(number) for number in re.findall(r"== ([\d.e+-]+)", equalities)]
    return [time for time in (*named, *range(101 * bool(equalities))) if time <= TIMES[-1]]


def of_roadrunner(data: bytes, names: list[str], tolerance: float) -> Floats:
    import roadrunner

    roadrunner.Logger.setLevel(roadrunner.Logger.LOG_FATAL)
    config = roadrunner.Config
    config.setValue(config.LLVM_BACKEND, config.LLJIT)  # It compiles in a third of the time.
    runner = roadrunner.RoadRunner(data.decode())
    runner.integrator.relative_tolerance = tolerance
    runner.integrator.absolute_tolerance = tolerance * 1e-6
    runner.integrator.maximum_num_steps = 1_000_000
    species = {*runner.model.getFloatingSpeciesIds(), *runner.model.getBoundarySpeciesIds()}
    selections = [f"[{name}]" if name in species else name for name in names]
    stops = np.union1d(TIMES, _moments_of_equality(data))
    values = np.array(runner.simulate(times=stops.tolist(), selections=selections))
    return values[np.isin(stops, TIMES)]


def judge_against_roadrunner(data: bytes) -> Outcome:
    found, notes = courses(data, TIMES, set())
    ours = np.column_stack(list(found.values()))
    outcome = Outcome("libRoadRunner fails")
    for tolerance in (1e-10, 1e-12, 1e-7):
        try:
            theirs = of_roadrunner(data, list(found), tolerance)
        except RuntimeError:
            continue
        scales = np.where(np.isfinite(theirs), np.abs(theirs), 0).max(axis=0)
        # What is only rounding in the largest of a model's values is not compared.
        allowed = AGREEMENT * scales + 1e-12 * scales.max()
        agrees = np.isclose(ours, theirs, 0, allowed, equal_nan=True)
        if agrees.all():
            return Outcome("agrees")
        if outcome.verdict != "differs":
            row, column = np.argwhere(~agrees)[0]
            where = f"{list(found)[column]} at time {TIMES[row]:g}"
            values = f"{ours[row, column]:.6g}, not {theirs[row, column]:.6g}"
            outcome = Outcome("differs", f"{where} is {values}. {notes}")
    return outcome


def stochastic_cases(folder: Path) -> Iterator[Case]:
    for case in sorted((folder / "dsmts").glob("[0-9]*")):
        yield case.name, partial(judge_stochastic, case)


def semantic_cases(folder: Path) -> Iterator[Case]:
    """Those with reactions."""
    files = unpacked(folder / "semantic.tar.xz")
    for case in sorted(name[:5] for name in files if name.endswith("-settings.txt")):
        data = files.get(f"{case}-sbml-l3v2.xml") or files.get(f"{case}-sbml-l3v1.xml", b"")
        if b"<reaction " in data and f"{case}-results.csv" in files:
            settings = files[f"{case}-settings.txt"].decode()
            yield case, partial(judge_semantic, data, settings, files[f"{case}-results.csv"])


def biomodels(judge: Callable[[bytes], Outcome], folder: Path) -> Iterator[Case]:
    for name, data in sorted(unpacked(folder / "biomodels.tar.xz").items()):
        yield Path(name).stem, partial(judge, data)


PARTS: dict[str, Callable[[Path], Iterator[Case]]] = {
    "stochastic": stochastic_cases,
    "semantic": semantic_cases,
    "load": partial(biomodels, judge_load),
    "roadrunner": partial(biomodels, judge_against_roadrunner),
}


def within(seconds: float, judge: Callable[[], Outcome]) -> Outcome:
    """In a process of its own, which is ended after so many seconds of CPU time."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)

    def work() -> None:
        signal.setitimer(signal.ITIMER_PROF, seconds)
        try:
            with warnings.catch_warnings(action="ignore"):
                outcome = judge()
        except StudyError as error:
            outcome = Outcome("refused", str(error))
        sender.send(outcome._replace(seconds=time.process_time()))

    process = context.Process(target=work)
    process.start()
    sender.close()
    try:
        has_ended = receiver.poll(_PATIENCE * seconds)
        outcome: Outcome = receiver.recv() if has_ended else Outcome("out of time")
    except EOFError:
        process.join()
        outcome = Outcome("out of time" if process.exitcode == -signal.SIGPROF else "crashes")
    process.kill()
    process.join()
    return outcome


def reason(refusal: str) -> str:
    """Without the names and numbers that tell one model's refusal from another's."""
    return re.sub(r"'[^']*('|\.\.\.)|-?\d[\d.e+-]*", "_", refusal)[:90]


def recorded(path: Path | None) -> dict[tuple[str, str], Outcome]:
    """The last outcome of each part's cases, but for those that more time might change."""
    lines = path.read_text().splitlines() if path and path.exists() else []
    last = {(part, name): Outcome(*rest) for part, name, *rest in map(json.loads, lines)}
    return {key: outcome for key, outcome in last.items() if outcome.verdict != "out of time"}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--parts", nargs="+", choices=list(PARTS), default=list(PARTS))
    parser.add_argument("--cases", default="", help="a pattern that a case's name must hold")
    parser.add_argument("--seconds", type=float, default=120, help="of CPU time, for each case")
    parser.add_argument("--verbose", action="store_true", help="print every case")
    parser.add_argument(
        "--record", type=Path, help="a file of outcomes to add to; its cases are not run again"
    )
    options = parser.parse_args()
    known = recorded(options.record)
    integrator.compile_now()  # Once, and not in each case's process.
    if "roadrunner" in options.parts:
        import roadrunner  # noqa: F401
    for part in options.parts:
        verdicts: Counter[str] = Counter()
        reasons: Counter[str] = Counter()
        for name, judge in PARTS[part](options.folder):
            if not re.search(options.cases, name):
                continue
            outcome = known.get((part, name)) or within(options.seconds, judge)
            if options.record and (part, name) not in known:
                with options.record.open("a") as record:
                    print(json.dumps([part, name, *outcome]), file=record)
            verdict, detail, seconds = outcome
            verdicts[verdict] += 1
            if verdict == "refused":
                reasons[reason(detail)] += 1
            if options.verbose or verdict in ("fails", "differs", "crashes", "out of time"):
                print(f"{part} {name}: {verdict} in {seconds:.1f} s: {detail}", flush=True)
        counts = ", ".join(f"{count} {verdict}" for verdict, count in verdicts.most_common())
        print(f"{part}, of {verdicts.total()}: {counts}")
        for text, count in reasons.most_common():
            print(f"  {count:4} refused: {text}", flush=True)


if __name__ == "__main__":
    main()
