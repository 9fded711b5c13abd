"""What the scripts of verification/ and benchmarks/ share."""

import os
import time
import warnings
from pathlib import Path

for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ[name] = "1"

ROOT = Path(__file__).resolve().parents[1]
OUTPUT = ROOT / "results" / Path(__file__).parent.name


def point_of(**keys):
    """The one point of a sweep with these keys, and the sweep."""
    import mesokin

    with warnings.catch_warnings(action="ignore"):
        sweep = mesokin.build_network(**keys).sweeps[0]
    return sweep.points[0], sweep


def timed(function, *arguments, **options):
    began = time.perf_counter()
    result = function(*arguments, **options)
    return time.perf_counter() - began, result


def print_table(headings, rows):
    """As Markdown, ready for the docs."""
    for row in (headings, ["---"] * len(headings), *rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print()


def figure(width, height):
    import matplotlib
    from matplotlib.figure import Figure

    from mesokin.figures.style import STYLE

    matplotlib.rcParams.update(STYLE | {"savefig.dpi": 150})
    OUTPUT.mkdir(parents=True, exist_ok=True)
    return Figure((width, height), layout="constrained")


def times(ratio):
    """Two digits, since a ratio moves by up to a factor of 2 between runs."""
    rounded = float(f"{ratio:.2g}")
    return f"{rounded:,.0f}x" if rounded >= 10 else f"{rounded:.2g}x"
