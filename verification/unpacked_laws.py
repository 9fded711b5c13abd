"""How many published laws are unpacked, why the others are not, and whether the steps are right.

    python verification/unpacked_laws.py ARCHIVE [--every K]

ARCHIVE is a tar file with one SBML file a model. Each is unpacked at the volume that gives its most
plentiful species 10,000 molecules, or a larger one if another would round to none. With the free
molecules clamped at random counts, the steady flux of every enzyme's steps is compared with that of
its laws in the published network. The exit status is 1 if one misses by 0.1%, or a model crashes.
"""

import argparse
import re
import sys
import tempfile
import time
import traceback
from collections import Counter
from pathlib import Path

import numpy as np
from common import ROOT, print_table
from published_verdicts import extracted

from mesokin import StudyError
from mesokin.formats.given_units import NO_UNITS
from mesokin.formats.model_files import format_of
from mesokin.formats.unpack.model import Request, unpack
from mesokin.formats.unpack.words import ADDED_COMPETITION

sys.path.append(str(ROOT / "tests"))
from clamped_flux import flux_errors

MOLECULES, STATES, TOLERANCE = 1e4, 5, 1e-3


def converted(path):
    """None for a model that is refused as published."""
    try:
        file = format_of(path.name).load_reader()(path.read_bytes(), NO_UNITS)
    except StudyError:
        return None
    found = None
    for volume in (None, 1e12):
        try:
            found = file.convert({}, volume, [])
            break
        except StudyError:
            continue
    if found is None or not (most := found.network.initial.max()):
        return found
    for molecules in (MOLECULES, MOLECULES**2):
        try:
            return file.convert({}, found.volume * molecules / most, [])
        except StudyError:
            continue
    return found


def errors_of(published, steps, enzymes, rng):
    """Laws that leave out the competition for their enzyme hold where each has it to itself."""
    competing = {r for each in enzymes if ADDED_COMPETITION in each.kind for r in each.reactions}
    errors = flux_errors(published, steps, enzymes, rng, STATES)
    alone = [name for names in errors if competing.intersection(names) for name in names]
    errors = {names: error for names, error in errors.items() if competing.isdisjoint(names)}
    for name in alone:
        steps, done = unpack(published, Request([name], {}), [])
        errors |= flux_errors(published, steps, done.enzymes, rng, STATES)
    return errors


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("archive", type=Path)
    parser.add_argument("--every", type=int, default=1, help="take every K-th model")
    options = parser.parse_args()
    counts, reasons, worst, slowest = Counter(), Counter(), 0.0, 0.0
    rng = np.random.default_rng(1)
    with tempfile.TemporaryDirectory() as folder:
        for path in extracted(options.archive, Path(folder))[:: options.every]:
            counts["models"] += 1
            if (published := converted(path)) is None:
                continue
            counts["models that are read"] += 1
            try:
                began = time.process_time()
                steps, done = unpack(published, Request(None, {}), [])
                slowest = max(slowest, time.process_time() - began)
                errors = errors_of(published, steps, done.enzymes, rng)
            except Exception:
                counts["crashes"] += 1
                print(path.name, traceback.format_exc())
                continue
            counts["models with a law that is not mass action"] += bool(done.enzymes or done.left)
            counts["models with a law unpacked"] += bool(done.enzymes)
            counts["laws unpacked"] += len({r for each in done.enzymes for r in each.reactions})
            counts["enzymes"] += len(done.enzymes)
            counts["enzymes that are species"] += sum(bool(each.species) for each in done.enzymes)
            counts["enzymes that are shared"] += sum(len(e.reactions) > 1 for e in done.enzymes)
            kinds = [each.kind for each in done.enzymes]
            counts["of them, with added competition"] += sum(ADDED_COMPETITION in k for k in kinds)
            reasons.update(re.sub(r"'.*'", "X", why) for why in done.left.values())
            for reactions, error in errors.items():
                worst = max(worst, error)
                if not error < TOLERANCE:
                    counts["misses"] += 1
                    print(path.name, *reactions, f"misses by {error:.3g}")
    print_table(["", "count"], counts.items())
    print_table(["why a law stays as written", "laws"], reasons.most_common())
    print(
        f"The largest error of a flux is {worst:.2g}, and the slowest model took {slowest:.1f} s."
    )
    return bool(counts["misses"] or counts["crashes"])


if __name__ == "__main__":
    sys.exit(main())
