"""How often the verdict on the paper's formula is right, on random networks.

Usage: verdict.py [NETWORKS] [SEED]. The truth is the simulation, to a standard error of about 1.5%.
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
from common import print_table

import mesokin

HELD_OUT_SEED = 3
"""The verdict's thresholds were set on seeds 1 and 2, never on this one."""


def random_network(seed):
    generator = np.random.default_rng(seed)

    def between(low, high, size=None):
        return np.exp(generator.uniform(np.log(low), np.log(high), size))

    n, unequal = int(generator.integers(1, 7)), generator.choice([1.0, 1.5, 4.0])
    topology = [f"E{i}" for i in generator.integers(0, generator.integers(1, n + 1), n)]
    k_cat = between(1, 4, n)
    michaelis = between(2, 300) * between(1, unequal, n)
    k_off = k_cat * between(0.05, 20) * between(1, 2, n)
    return {
        "topology": topology,
        "volume": 1,
        "k_cat": k_cat,
        "k_off": k_off,
        "k1": (k_off + k_cat) / michaelis,
        "enzyme_copies": {name: round(between(1, 30)) for name in sorted(set(topology))},
        "eta": generator.uniform(0.1, 0.9),
    }


def judged(seed):
    sweep = {"network": random_network(seed), "precision": {"relative": 0.03, "max_events": 2e8}}
    with warnings.catch_warnings(action="ignore"):
        return mesokin.simulate({"master_equation": {"max_states": 0}, "sweeps": {"s": sweep}})


def main(seed, networks):
    with ProcessPoolExecutor() as pool:
        table = pd.concat(pool.map(judged, [(seed, index) for index in range(networks)]))
    correction = table["conc_ssa"] - table["conc_re"]
    resolved = table["conc_ssa_se"] < 0.025 * correction.abs()
    table["good"] = (table["conc_mqssa"] - table["conc_ssa"]).abs() <= 0.1 * correction.abs()
    print(
        f"{networks} networks, {len(table)} substrates, {resolved.sum()} of them resolved to 2.5%."
    )
    groups = table[resolved].groupby("verdict")["good"]
    rows = [(verdict, len(good), f"{good.mean():.1%}") for verdict, good in groups]
    print_table(("verdict", "substrates", "paper's correction within 10% of the true one"), rows)
    needless = (table["verdict"][resolved & table["good"]] != "holds").mean()
    print(f"Where the formula was within 10%, the verdict was not `holds` in {needless:.1%}.")
    return int(groups.mean()["holds"] < 0.95)


if __name__ == "__main__":
    count, seed = [*map(int, sys.argv[1:]), None, None][:2]
    sys.exit(main(HELD_OUT_SEED if seed is None else seed, count or 300))
