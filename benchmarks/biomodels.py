"""CPU time of `predict` for one time course of each BioModel that loads, once compiled.

Usage: biomodels.py ARCHIVE [--every N] [--verbose]

ARCHIVE is a tar file with one SBML file a model. Each runs to time 100 in its own unit, and in
1 fL if its own volume is refused. The time includes reading the file.
"""

import argparse
import tarfile
import tempfile
import time
import warnings
from pathlib import Path

# First, since it limits the threads of the libraries below.
from common import print_table

# isort: split
import numpy as np

import mesokin
from mesokin.numerics.ode import integrator

TIMES = {"stop": 100, "points": 11}


def predicted(network):
    """The seconds and the table, or None if the model is refused."""
    began = time.process_time()
    try:
        table = mesokin.predict({"sweeps": {"s": {"network": network, "times": TIMES}}})
    except mesokin.StudyError:
        return None
    return time.process_time() - began, table


def files(archive, every, folder):
    with tarfile.open(archive) as members:
        found = {Path(m.name).name: members.extractfile(m).read() for m in members if m.isfile()}
    for name in sorted(name for name in found if name.endswith(".xml"))[::every]:
        (folder / name).write_bytes(found[name])
        yield folder / name


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("archive", type=Path)
    parser.add_argument("--every", type=int, default=1, help="take only every n-th model")
    parser.add_argument("--verbose", action="store_true", help="print every model")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    integrator.compile_now()
    predicted({"reactions": "=> X; 9; 2 X => ; X^2; at (time > 1): X = 0"})

    spent = {}
    with tempfile.TemporaryDirectory() as folder:
        for path in files(options.archive, options.every, Path(folder)):
            if found := predicted({"model": path}) or predicted({"model": path, "volume": "1 fL"}):
                spent[path.stem], table = found
                if options.verbose:
                    given = table.filter(regex="^conc_(re|emre|ios)$").notna().mean().round(2)
                    print(f"{path.stem}: {found[0]:.2f} s, rows {given.to_dict()}", flush=True)
    seconds, slowest = np.array([*spent.values()]), max(spent, key=spent.get)
    shares = (f"{np.mean(seconds < most):.1%}" for most in (1, 2))
    row = len(spent), f"{np.median(seconds):.2g} s", *shares, f"{spent[slowest]:.3g} s ({slowest})"
    print_table(("BioModels that load", "median", "under 1 s", "under 2 s", "slowest"), [row])


if __name__ == "__main__":
    main()
