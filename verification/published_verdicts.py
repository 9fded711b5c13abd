"""How many published models get a verdict, and why the others do not.

    python verification/published_verdicts.py ARCHIVE [--theory] [--first K] [--cores N]

ARCHIVE is a tar file with one SBML file a model. Of those that are taken as a steady state, every
fourth is run, from the K-th on, at the volume that gives its most plentiful species 10,000
molecules at the start. A verdict is a `yes` in any row or a `no` in all, for the long run or for
the mode. With --theory nothing is simulated.
"""

import argparse
import re
import signal
import tarfile
import tempfile
import time
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from common import point_of, print_table

import mesokin

EVERY, MOLECULES, EVENTS = 4, 1e4, 5e8
MOST_SECONDS, REFUSED = 300, "refused"


class OutOfTime(BaseException):
    """No Exception, which a sweep would take for one point's failure."""


def volume_for(molecules, path, volume, **keys):
    point, _ = point_of(model=path, **({} if volume is None else {"volume": volume}), **keys)
    most = point.model.network.initial.max()
    return float(point.labels["volume"] * molecules / most) if most else None


def volume_of(path):
    """None if the model is no steady state, or starts empty."""
    # At its own size a model's counts may be rounded, even to none.
    for trial in (None, 1e12):
        try:
            vast = volume_for(1e12, path, trial)
            if volume := vast and volume_for(MOLECULES, path, vast):
                return volume
        except mesokin.StudyError as error:
            if "round to none" not in str(error):
                break
    return None


def verdict_of(table):
    for column, scope in (("affected", "long run"), ("affected_mode", "mode")):
        if (table[column] == "yes").any():
            return f"affected, {scope}"
        if (table[column] == "no").all():
            return f"not affected, {scope}"
    return None


def reason_of(table):
    """The start of the commonest note of the open rows, without its names and numbers."""
    notes = table.loc[(table["affected"] != "no") & (table["affected_mode"] != "no"), "note"]
    note = notes.mode().iloc[0] if len(notes) else ""
    for name in sorted(set(table["species"]), key=len, reverse=True):
        note = re.sub(rf"(?<!\w){re.escape(name)}(?!\w)", "X", note)
    return re.sub(r"\d[\d.,e+-]*", "N", note)[:100] or "no note"


def give_up(*_):
    raise OutOfTime


@contextmanager
def time_limit():
    """Raises OutOfTime after MOST_SECONDS of this process's own time."""
    signal.signal(signal.SIGPROF, give_up)
    signal.setitimer(signal.ITIMER_PROF, MOST_SECONDS)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)


def judged(answer, case):
    """Its verdict or None, the reason for none, and the seconds."""
    path, volume = case
    sweep = {"network": {"model": path, "volume": volume}, "precision": {"max_events": EVENTS}}
    began = time.process_time()
    try:
        with time_limit():
            table = answer({"sweeps": {"s": sweep}})
        found = (verdict, "") if (verdict := verdict_of(table)) else (None, reason_of(table))
    except mesokin.StudyError as error:
        is_rounded = "round to none" in str(error)
        found = None, REFUSED + ": a species rounds to no molecule" * is_rounded
    except OutOfTime:
        found = None, f"over {MOST_SECONDS} s"
    return *found, time.process_time() - began


def extracted(archive, folder):
    with tarfile.open(archive) as members:
        for member in members:
            if member.isfile() and member.name.endswith(".xml"):
                (folder / Path(member.name).name).write_bytes(members.extractfile(member).read())
    return sorted(folder.iterdir())


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("archive", type=Path)
    parser.add_argument("--theory", action="store_true")
    parser.add_argument("--first", type=int, default=0, choices=range(EVERY))
    parser.add_argument("--cores", type=int, default=2)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    judge, outcomes = partial(judged, mesokin.predict if options.theory else mesokin.simulate), []
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(options.cores) as pool:
        paths = extracted(options.archive, Path(folder))
        steady = [case for case in zip(paths, pool.map(volume_of, paths), strict=True) if case[1]]
        cases = steady[options.first :: EVERY]
        for (path, _), (verdict, reason, seconds) in zip(
            cases, pool.map(judge, cases), strict=True
        ):
            print(f"{path.stem}: {verdict or reason} ({seconds:.1f} s)", flush=True)
            outcomes.append((verdict, reason))
    answered = Counter(verdict for verdict, _ in outcomes if verdict)
    print_table(("verdict", "models"), answered.most_common())
    print_table(("why none", "models"), Counter(r for v, r in outcomes if not v).most_common())
    taken = sum(not reason.startswith(REFUSED) for _, reason in outcomes)
    print(f"{len(cases) - taken} of {len(cases)} are refused at that volume.")
    print(f"{answered.total()} of the other {taken} get a verdict: {answered.total() / taken:.0%}.")


if __name__ == "__main__":
    main()
