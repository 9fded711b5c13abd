"""How cost grows with the size of a network and of a step table."""

import tempfile
import tracemalloc
from pathlib import Path

import numpy as np
from common import point_of, print_table, timed

from mesokin.estimate.run import call_length
from mesokin.estimate.steady.intervals import Estimator
from mesokin.estimate.steady.points import Points
from mesokin.ssa import make_kernel, new_ensemble
from mesokin.theory.methods import theory_of
from mesokin.theory.mqssa import relative_correction
from mesokin.theory.steady_state import steady_state
from mesokin.theory.steady_state.pathways import pathway_counts

TOPOLOGIES = {"shared": "shared", "chain": "chain", "blocks of 3": {"blocks": 3}}


def pathway(n, topology, spread=3):
    """Each rate varies from step to step by a factor of `spread`."""
    generator = np.random.default_rng(0)
    bases = {"k1": 1000, "k_off": 0.5, "k_cat": 20}
    rates = {key: {"cycle": base * spread ** generator.random(97)} for key, base in bases.items()}
    return point_of(N=n, topology=topology, volume=500, enzyme_copies=4, eta=0.5, **rates)[0].model


def event_costs(models):
    """Nanoseconds an event, measured in turns so that a busy spell slows all alike."""
    runs = []
    for model in models:
        state = steady_state(model)
        ensemble = new_ensemble(model.nearest_state(state.counts), 8, "1", 0)
        runs.append(
            (make_kernel(model, state.counts), ensemble, call_length(model.network.n_species))
        )
    costs = [
        [timed(kernel.sample, ensemble, steps) for kernel, ensemble, steps in runs]
        for _ in range(4)
    ]
    best = np.min(
        [[1e9 * seconds / events for seconds, (_, events) in turn] for turn in costs], axis=0
    )
    return type(runs[-1][0]).__name__, best


def peak_megabytes(model):
    """Of one kernel call and one estimate."""
    state = steady_state(model)
    kernel = make_kernel(model, state.counts)
    tracemalloc.start()
    sums, _ = kernel.sample(new_ensemble(model.nearest_state(state.counts), 32, "1", 0), 1000)
    seconds = timed(Estimator(Points([model], [state])).estimate, sums[:, None])[0]
    peak = tracemalloc.get_traced_memory()[1] / 2**20
    tracemalloc.stop()
    return f"{peak:.1f} MB, {1e3 * seconds:.0f} ms"


def table_seconds(rows):
    with tempfile.TemporaryDirectory() as folder:
        lines = (f"S{i},E{i},{1 + i % 7},{2 + i % 5},3\n" for i in range(rows))
        path = Path(folder, "steps.csv")
        path.write_text("substrate,enzyme,k_cat,K_M,enzyme_copies\n" + "".join(lines))
        return timed(point_of, steps=path, volume=1, eta=0.5)[0]


def main():
    sizes, rows = (100, 1000, 10_000), []
    for spread in (3, 300):
        for name, topology in TOPOLOGIES.items():
            kernel, costs = event_costs([pathway(n, topology, spread) for n in sizes])
            rows.append(
                (name, f"{spread}x", kernel, *costs.round(), f"{costs[-1] / costs[0]:.1f}x")
            )
    print_table(
        ("ns an event", "spread of rates", "kernel", *(f"N = {n:,}" for n in sizes), "growth"), rows
    )

    memory = [
        (name, *(peak_megabytes(pathway(n, kind)) for n in sizes))
        for name, kind in TOPOLOGIES.items()
    ]
    print_table(("memory of a call, time of an estimate", *(f"N = {n:,}" for n in sizes)), memory)

    def theory_seconds(n):
        steps = pathway(n, {"blocks": 3}).pathway
        return timed(lambda: (pathway_counts(steps), relative_correction(steps)))[0]

    sizes = (10_000, 100_000, 1_000_000)
    print_table(
        ("seconds", *(f"N = {n:,}" for n in sizes)),
        [
            (
                "rate equations and the paper's formula",
                *(f"{theory_seconds(n):.2g}" for n in sizes),
            ),
            ("reading a step table", *(f"{table_seconds(n):.2g}" for n in sizes[:2]), ""),
        ],
    )
    seconds, theory = timed(theory_of, pathway(1000, "chain"), None)
    print(
        f"EMRE for a chain of 1000 steps: {seconds:.0f} s; finite: "
        f"{np.isfinite(theory.levels['emre']).all()}"
    )


if __name__ == "__main__":
    main()
