"""Whether a change leaves point ids, simulated bits and theory values as they were.

    PYTHONPATH=OLD_CHECKOUT/src python verification/same_numbers.py before.pkl --record
    python verification/same_numbers.py before.pkl

It uses the public API alone, so any release can record. Record and compare on one machine. The
public models are read from the folder `--public`, which holds `sbml/` and `networks/`.
"""

import argparse
import pickle
import re
import sys
import tarfile
import tempfile
import time
import warnings
from pathlib import Path

from common import ROOT

# isort: split
import numpy as np
import pandas as pd

import mesokin

THEORY_TOLERANCE = 1e-6
"""Of a column's largest value at a point: the solvers of a time course keep to it."""
EXACT_COLUMNS = ("point", "events", "replicas", "status", "converged", "time", "omega")
SIMULATED = re.compile(r"_ssa|^conc_plain|^z_|^reduced_total")
QUICK = {"precision": {"relative": 0.1, "max_events": 2e7}, "master_equation": {"max_states": 5000}}

GENE = "=> M; 4/(1 + (P/K)^2); M => ; M; M => M + P; 5*M; P => ; 0.2*P; K = 20"
COURSE = {"times": {"stop": 10, "points": 6}, "replicas": 512}
STEP = {"volume": 20, "k1": 5, "k_off": 0.5, "k_cat": 0.5, "enzyme_copies": 4, "eta": 0.6}
TYPED = {
    "gene course": (GENE, COURSE),
    "exp and log": ("=> X; 30*exp(-X/40); X => ; X*ln(2 + X/9)^1.3; y := sqrt(X)", {}),
    "exp and log course": ("=> X; 300*exp(-X/400); X => ; X*ln(2 + X/90)^1.3; X = 90", COURSE),
    "net law": ("=> S; 1.5; P => ; P/2; S -> P; (6*S/4 - P/2)/(1 + S/4 + P/2)", {}),
    "epidemic": ("S + I => 2 I; 0.01*S*I; I => S; I; S = 189; I = 11", COURSE),
    "event": ("=> X; k; X => ; X; k = 5; at (time > 2): k = 20; at (X > 18): X = 0", COURSE),
    "law of time": ("=> X; 10*(1 + sin(time)); X => ; X^2/10", COURSE),
    "oscillator": ("=> X; 100; 2 X + Y => 3 X; X^2*Y/1e4; X => Y; 3*X; X => ; X", {}),
    "two modes": ("=> X; 40; X => ; 2.6*X; 2 X => 3 X; 0.032*X^2; 3 X => 2 X; 1e-4*X^3", {}),
    "dies out": ("X => 2 X; 2*X; X => ; X; 2 X => X; 0.02*X^2; X = 50", {}),
    "runs out": ("A => B; A; A + B => C; 0.1*A*B; A = 30", {}),
    "rare": ("=> X; 0.04; X => ; X; => Y; 1 + 100*X^4/(1 + X^4); Y => ; Y", {}),
}
PATHWAYS = {
    "bursts": STEP | {"burst": {"geometric": 3}},
    "long chain": STEP | {"N": 80, "topology": "chain"},
    "long shared": STEP | {"N": 80},
    "long blocks": STEP | {"N": 90, "topology": {"blocks": 3}},
}
EXTRAS = {
    "histograms": {"network": STEP, "histograms": True},
    "trajectories": {"network": {"reactions": GENE}, "histograms": True, "trajectories": 3}
    | COURSE,
}
BIOMODELS = range(1, 1000, 14)
LARGEST_FILE = 150_000


def study_of(**sweep):
    return QUICK | {"sweeps": {"s": sweep}}


def own_cases():
    for path in sorted([*ROOT.glob("config/*.yaml"), *ROOT.glob("config/*/study.yaml")]):
        yield str(path.relative_to(ROOT)), path
    for name, (reactions, keys) in TYPED.items():
        yield f"typed/{name}", study_of(network={"reactions": reactions}, **keys)
    for name, network in PATHWAYS.items():
        yield f"pathway/{name}", study_of(network=network)
    for name, sweep in EXTRAS.items():
        yield f"folder/{name}", study_of(**sweep)


def public_cases(public, scratch):
    for path in sorted(public.glob("sbml/models/*.xml")):
        yield f"public/{path.stem}", study_of(network={"model": path})
    for path in sorted(public.glob("sbml/dsmts/*/*l3v1.xml"))[::3]:
        yield f"public/{path.stem}", study_of(network={"model": path}, **COURSE)
    for name in ("multistate", "multisite2", "egfr_net"):
        network = {"model": public / "networks" / f"{name}.net"}
        yield f"public/{name}", study_of(network=network, times=[0.5, 1], replicas=64)
    wanted = {f"BIOMD{number:010}.xml" for number in BIOMODELS}
    with tarfile.open(public / "sbml" / "biomodels.tar.xz") as archive:
        for member in archive:
            path = scratch / Path(member.name).name
            if path.name in wanted and member.size < LARGEST_FILE:
                path.write_bytes(archive.extractfile(member).read())
                network = {"model": path, "volume": "0.01 fL"}
                yield f"public/{path.stem}", study_of(network=network, **COURSE)


def outcome(name, study, scratch):
    """The study's tables by kind, or the words with which it is refused; and its warnings."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            if name.startswith("folder/"):
                mesokin.simulate(study, out=scratch / name)
                results = mesokin.load_results(scratch / name)
                kinds = ("tables", "histograms", "trajectories")
                found = {kind: t for kind in kinds for t in getattr(results, kind).values()}
            else:
                found = {"tables": mesokin.simulate(study)}
        except mesokin.StudyError as error:
            found = {"refusal": pd.DataFrame({"note": [str(error)]})}
    said = [str(each.message) for each in caught if each.category is UserWarning]
    found["warnings"] = pd.DataFrame({"note": said})
    folders = "|".join(re.escape(str(folder)) for folder in (scratch, ROOT))
    for table in found.values():
        table.attrs = {}
        if "note" in table:
            table["note"] = table["note"].astype(str).str.replace(folders, "", regex=True)
    return found


def is_simulated(kind, column):
    return kind != "tables" or column in EXACT_COLUMNS or bool(SIMULATED.search(column))


def differences(kind, old, new):
    if list(old.columns) != list(new.columns) or len(old) != len(new):
        yield f"{kind}: other columns or rows"
        return
    for column in old.columns.drop(["run", "engine"], errors="ignore"):
        a, b = old[column], new[column]
        if a.equals(b):
            continue
        if a.dtype.kind != "f" or b.dtype != a.dtype:
            row = np.argmax(a.astype(str).to_numpy() != b.astype(str).to_numpy())
            yield f"{kind}.{column}: {a.iloc[row]!r} is now {b.iloc[row]!r}"
            continue
        scale = a.abs().groupby(old["point"]).transform("max") + 1e-300
        gap = ((a - b).abs() / scale).max()
        if not a.isna().equals(b.isna()):
            yield f"{kind}.{column}: other rows are empty"
        elif is_simulated(kind, column) or gap > THEORY_TOLERANCE:
            yield f"{kind}.{column}: off by {gap:.2g} of its largest value"


def compare(old, new):
    if old.keys() != new.keys():
        return [f"gave {', '.join(old)}, and now gives {', '.join(new)}"]
    return [text for kind in old for text in differences(kind, old[kind], new[kind])]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("file", type=Path, help="the recorded tables")
    parser.add_argument("--record", action="store_true", help="write the file")
    parser.add_argument("--only", nargs="+", default=[""], help="parts of the cases' names")
    parser.add_argument("--list", action="store_true", help="the recorded cases and their seconds")
    parser.add_argument("--public", type=Path, default=ROOT.parent / "shared")
    options = parser.parse_args()
    recorded = {} if options.record else pickle.loads(options.file.read_bytes())
    if options.list:
        for name, (seconds, found) in recorded.items():
            print(f"{name}: {seconds:.1f} s{', refused' * ('refusal' in found)}")
        return

    n_cases = n_changed = 0
    with tempfile.TemporaryDirectory() as folder:
        scratch, public = Path(folder), options.public.resolve()
        for name, study in [*own_cases(), *public_cases(public, scratch)]:
            if not any(part in name for part in options.only):
                continue
            began = time.process_time()
            found = outcome(name, study, scratch)
            seconds = time.process_time() - began
            if options.record:
                recorded[name] = seconds, found
            changes = compare(recorded[name][1], found)
            n_cases, n_changed = n_cases + 1, n_changed + bool(changes)
            print(f"{name}: {seconds:.1f} s (was {recorded[name][0]:.1f})", flush=True)
            print(*(f"    {change}\n" for change in changes), sep="", end="")
    if options.record:
        options.file.write_bytes(pickle.dumps(recorded))
    print(f"{n_changed} of {n_cases} cases differ")
    sys.exit(n_changed > 0 or not n_cases)


if __name__ == "__main__":
    main()
