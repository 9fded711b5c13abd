"""How often does a sample name an idle constant as a driver, and how often the strongest one?

The samples are the study's own, and the corrections are random functions of 1 to 4 constants.
Usage: false_drivers.py [SAMPLES OF EACH SIZE] [FIRST SEED]
"""

import sys

# First, since it limits the threads of the libraries below.
from common import print_table

# isort: split
import numpy as np
import pandas as pd

from mesokin.study.sample import _sobol
from mesokin.tables.sample import _LEAST_SHARE, drivers
from mesokin.tables.verdicts import PERCENT

HELD_OUT = 100_000
"""The seeds from here on set none of the method's rules."""
POINTS, CONSTANTS = (16, 24, 32, 64, 100, 256, 1024), (2, 3, 6, 12, 30, 200)
MOST_FALSE = 0.01
FORMS = (
    lambda x, weights: x @ weights,
    lambda x, weights: (x * weights).max(axis=1),
    lambda x, weights: -np.log(np.exp(4 * x * weights).sum(axis=1)),
    lambda x, weights: np.abs(x @ weights + 0.1),
    lambda x, weights: (0.6 + x * weights).prod(axis=1),
)


def trial(points, seed):
    """Whether an idle constant is named, and whether the one with the largest weight is."""
    generator = np.random.default_rng([points, seed])
    n = generator.choice(CONSTANTS)
    shares, names = _sobol(points, n, seed), [f"k{i}" for i in range(n)]
    active = generator.choice(n, generator.integers(1, min(n, 5)), replace=False)
    weights = generator.uniform(0.2, 1, len(active)) * generator.choice([-1, 1], len(active))
    form, noise = FORMS[generator.integers(len(FORMS))], generator.choice([0, 0, 0.2])
    cases = []
    for case in range(generator.choice([1, 1, 4])):
        logs = form(shares[:, active] - 0.5, weights * generator.uniform(0.8, 1.2, len(active)))
        logs += noise * logs.std() * generator.normal(size=points)
        cases.append(
            pd.DataFrame(shares, columns=names).assign(case=case, **{PERCENT: np.exp(logs)})
        )
    found = drivers(pd.concat(cases, ignore_index=True), names, ["case"])
    named = {names.index(name) for name, (share, _) in found.items() if share >= _LEAST_SHARE}
    return bool(named - set(active)), active[np.abs(weights).argmax()] in named, len(active) == 1


def main(samples=200, first=HELD_OUT):
    rows, false = [], 0
    for points in POINTS:
        wrong, found, alone = np.transpose([trial(points, first + n) for n in range(samples)])
        false += wrong.sum()
        shares = (f"{found[which].mean():.0%}" for which in (alone, ~alone))
        rows.append((points, f"{wrong.sum()} of {samples}", *shares))
    headings = ("an idle constant is named", "the only driver is", "the strongest of 2 to 4 is")
    print_table(("points", *headings), rows)
    most = MOST_FALSE * samples * len(POINTS)
    sys.exit("FAILED: too many idle constants are named." if false > most + 3 * most**0.5 else 0)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
