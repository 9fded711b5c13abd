"""The kernels for long pathways beside the rejection kernel, on the pathways that each serves."""

import numpy as np
from common import print_table, timed, times
from scale import TOPOLOGIES, pathway

from mesokin.estimate.run import call_length
from mesokin.ssa import make_kernel, new_ensemble
from mesokin.ssa.choice import choose, kernels_taking
from mesokin.theory.steady_state import steady_state


def steady_cost(kernel, ensemble, steps):
    seconds, (_, events) = timed(kernel.sample, ensemble, steps)
    return 1e9 * seconds / events


def course_cost(kernel, ensemble, steps):
    seconds, events = timed(kernel.evolve, ensemble, np.full(ensemble.replicas(), 1e9), steps)
    return 1e9 * seconds / events


def compare(model, is_steady):
    """The chosen kernel, and by name the nanoseconds an event of each that could be."""
    counts = steady_state(model).counts
    typical = counts if is_steady else None
    fluxes = model.network.fluxes(counts) if is_steady else None
    chosen = choose(model, typical, fluxes).kernel.name
    offered = {kernel.name for kernel in kernels_taking(model)}
    names = {chosen, "rejection"} | ({"tree"} & offered)
    runs = {}
    for name in names:
        kernel = make_kernel(model, typical, name)
        ensemble = new_ensemble(model.nearest_state(counts), max(kernel.width, 2), "1", 0)
        runs[name] = (kernel, ensemble, call_length(model.n_species))
    cost = steady_cost if is_steady else course_cost
    # In turns, so that a busy spell slows all alike. The first turn compiles.
    turns = [{name: cost(*run) for name, run in runs.items()} for _ in range(4)]
    return chosen, {name: min(turn[name] for turn in turns) for name in names}


def main():
    rows = []
    for is_steady in (True, False):
        for name, topology in TOPOLOGIES.items():
            for spread in (1, 3, 300):
                for n in (30, 1000, 10_000):
                    chosen, costs = compare(pathway(n, topology, spread), is_steady)
                    run = "steady state" if is_steady else "time course"
                    ratios = (costs.get(k, np.nan) / costs[chosen] for k in ("rejection", "tree"))
                    cells = (chosen, f"{costs[chosen]:.0f}", *map(times, ratios))
                    rows.append((run, name, f"{spread}x", f"{n:,}", *cells))
    headings = ("run", "topology", "spread of rates", "N", "kernel", "ns an event")
    print_table((*headings, "to rejection", "to tree"), rows)


if __name__ == "__main__":
    main()
