"""Events a second and time to equal precision, beside the peers, on one core and in one run.

Usage: speed.py [steady] [course] [controls] [stiff] [sbml FOLDER]

Every measurement has a process of its own, which gives its peak memory and lets a peer time out.
"""

import multiprocessing
import os
import resource
import sys
import tempfile
import warnings
from dataclasses import replace
from functools import partial
from operator import itemgetter
from pathlib import Path

import numpy as np
from common import OUTPUT, ROOT, figure, point_of, print_table, timed, times
from peers import PEERS

import mesokin
from mesokin.estimate.course import sampler as course
from mesokin.estimate.course.pooling import pool
from mesokin.estimate.forecast import forecast_for
from mesokin.estimate.goals import Goal
from mesokin.estimate.run import call_length
from mesokin.estimate.steady.intervals import Estimator
from mesokin.estimate.steady.points import Points
from mesokin.estimate.steady.quadratic import QuadraticControls
from mesokin.estimate.steady.sampler import SteadyRun
from mesokin.ssa import choose, make_kernel, new_ensemble
from mesokin.theory.steady_state import steady_state

PATIENCE = float(os.environ.get("BENCH_PATIENCE", "15"))
"""Seconds that a peer gets for one case, set-up included."""
WITHOUT_AVX512 = {"NUMBA_CPU_NAME": "x86-64-v3", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma,+bmi2"}
SBML_VOLUMES = {
    "iNA_enzymekinetics2": 5e-16,
    "iNA_gene1": 2e-14,
    "BIOMD0000000405": 10,
    "BIOMD0000000026": 5e-15,
}


def peak_megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def _child(queue, environment, function, arguments):
    os.environ.update(environment)
    warnings.simplefilter("ignore")
    result = function(*arguments)
    queue.put({"megabytes": peak_megabytes()} | result)


def apart(function, *arguments, patience=600, **environment):
    """The function's result from a new process with an empty compile cache; None if out of time."""
    queue = multiprocessing.SimpleQueue()
    with tempfile.TemporaryDirectory() as cache:
        environment["NUMBA_CACHE_DIR"] = cache
        child = multiprocessing.Process(
            target=_child, args=(queue, environment, function, arguments)
        )
        child.start(), child.join(patience), child.kill()
    return None if queue.empty() else queue.get()


def ours(model, kernel_name=None, precision=False):
    """With `precision`, also the variance of one event's worth of data, for both estimators."""
    state, network = steady_state(model), model.network
    start = model.nearest_state(state.counts)
    setup, kernel = timed(make_kernel, model, state.counts, kernel_name)
    ensemble = new_ensemble(start, 64 if network.n_species < 500 else 8, "1", 0)
    setup += timed(kernel.sample, ensemble, 1)[0]
    steps = call_length(network.n_species) // (50 if kernel_name == "direct" else 1)
    spent, rates = 0, []
    while spent < 0.6 or len(rates) < 3:
        seconds, (_, events) = timed(kernel.sample, ensemble, steps)
        spent, rates = spent + seconds, [*rates, events / seconds]
    result = {"rate": np.median(rates), "setup": setup, "megabytes": peak_megabytes()}
    if precision:
        result |= variances(model, kernel, start)
    return result


def variances(model, kernel, start):
    """Of one event's worth of data: with our controls, and for a plain time average."""
    state, is_long = steady_state(model), model.network.n_species > 500
    # In the long chain only the first steps are used, which settle without the rest.
    window, first = (
        min(forecast_for(model).pace(state).burn_in, 1_000_000),
        slice(10 if is_long else 100),
    )

    points = Points([model], [state])

    def estimate(kernel, condense):
        ensemble = new_ensemble(start, 32 if is_long else 256, "2", 0)
        kernel.sample(ensemble, window)
        sums, events = kernel.sample(ensemble, 6 * max(window, 20_000))
        return Estimator(points).estimate(condense(sums[:, None])), events

    if choose(model, state.counts).has_cross_moments:
        own, own_events = estimate(kernel, QuadraticControls.of(points).condense)
        # Our kernel skips many states, which a peer's average should not pay for.
        plain, events = estimate(make_kernel(model, None, "lanes"), np.asarray)
    else:
        own, own_events = plain, events = estimate(kernel, np.asarray)
    result = {
        "controlled": own_events * np.mean((own.error / own.mean)[first] ** 2),
        "plain": events * np.mean((plain.plain_error / own.mean)[first] ** 2),
        "mean": own.mean[0, 0],
        "variance": events * plain.plain_error[0, 0] ** 2,
        "deviation": own.deviation[0, 0],
    }
    if not is_long:
        goal, run = Goal(), SteadyRun(model, "3", 0)
        allowed = goal.half_width(own.mean, state.counts[: len(own.mean), None])
        result["plain events"] = events * np.max((1.96 * plain.plain_error / allowed) ** 2)
        result["run"] = timed(lambda: list(iter(lambda: run.advance(goal), False)))[0]
    return result


def peer(name, model):
    """Events are counted as the steady total flux times the duration: most peers report none."""
    state = steady_state(model)
    network = replace(model.network, initial=model.nearest_state(state.counts).astype(float))
    flux = network.fluxes(state.counts).sum()
    setup, run = timed(PEERS[name], network)
    setup += timed(run, 10 / flux, 2, 1)[0]
    events, seconds = 1e4, 0
    while seconds < 0.35:
        events *= min(10, 0.5 / seconds) if seconds else 1
        seconds = timed(run, events / flux, 1, 2)[0]
    samples = 2000 if network.n_species < 500 else 100
    counts = run(events / flux, samples, 3)[1:, 0]
    return {
        "rate": events / seconds,
        "setup": setup,
        "events": events,
        "mean": counts.mean(),
        "samples": samples,
    }


def steady_cases():
    paper = {
        sweep.name: sweep.points for sweep in mesokin.load_study(ROOT / "config/paper.yaml").sweeps
    }
    chain = {"topology": "chain", "N": 1000, "volume": 500, "k1": 1000, "k_off": 0.5, "k_cat": 20}
    return {
        "fig1, 100 copies": paper["fig1"][6].model,
        "fig1, 1000 copies": paper["fig1"][9].model,
        "fig3b": paper["fig3b"][0].model,
        "fig4b": paper["fig4b"][0].model,
        "fig2, N = 100": paper["fig2"][-1].model,
        "chain, N = 1000": point_of(**chain, enzyme_copies=4, eta=0.5)[0].model,
    }


def race(function, *arguments):
    """Each peer's result, and the name of the fastest."""
    results = {name: apart(function, name, *arguments, patience=PATIENCE) for name in PEERS}
    return results, max(
        (name for name in results if results[name]), key=lambda name: results[name]["rate"]
    )


def _cell(result):
    if result is None:
        return f"not done in {PATIENCE:g} s"
    return f"{result['rate'] / 1e6:.4g} ({result['setup']:.1f} s, {result['megabytes']:.0f} MB)"


def steady():
    cases, ratios, whole_runs, details, worst = steady_cases(), [], [], {}, 0
    for name, model in cases.items():
        own, older = apart(ours, model, None, True), apart(ours, model, **WITHOUT_AVX512)
        peers, best = race(peer, model)
        for result in filter(None, peers.values()):
            variance = (
                own["variance"] / result["events"] + own["deviation"] ** 2 / result["samples"]
            )
            worst = max(worst, abs(result["mean"] - own["mean"]) / np.sqrt(variance))
        speed, saving = own["rate"] / peers[best]["rate"], own["plain"] / own["controlled"]
        ratios.append(
            (name, best, speed, speed * saving, older["rate"] / peers[best]["rate"], saving)
        )
        if "run" in own:
            theirs = own["plain events"] / peers[best]["rate"]
            whole_runs.append(
                (name, f"{own['run']:.2g}", f"{theirs:,.0f}", times(theirs / own["run"]))
            )
        details[name] = {"mesokin": own, "mesokin, no AVX-512": older}
        details[name] |= {"mesokin, reference kernel": apart(ours, model, "direct"), **peers}
    print_table(("a whole run to 2%", "mesokin [s]", "fastest peer [s]", "ratio"), whole_runs)
    print_table(
        (
            "network",
            "fastest peer",
            "events a second",
            "time to equal precision",
            "events a second, no AVX-512",
            "time to equal precision, no AVX-512",
        ),
        [
            (name, best, *(times(r) for r in (a, b, c, c * saving)))
            for name, best, a, b, c, saving in ratios
        ],
    )
    tools = list(details[next(iter(cases))])
    print_table(
        ("million events a second (set-up, peak memory)", *cases),
        [(t, *(_cell(details[c][t]) for c in cases)) for t in tools],
    )
    print(
        f"The peers' means of the first substrate lie within {worst:.1f} standard errors of ours.\n"
    )

    canvas = figure(6.5, 2.6)
    axes, rows = canvas.subplots(), np.arange(len(cases))
    for column, shift, colour, label in (
        (2, -0.2, "#0072B2", "events a second"),
        (3, 0.2, "#D55E00", "time to equal precision"),
    ):
        bars = axes.barh(
            rows + shift, [row[column] for row in ratios], 0.38, color=colour, label=label
        )
        axes.bar_label(bars, fmt=times, padding=2, fontsize=7)
    axes.set(xscale="log", xlim=(1, 1e11), xlabel="times as fast as the fastest peer")
    axes.set_yticks(rows, list(cases)), axes.invert_yaxis(), axes.legend(loc="lower right")
    canvas.savefig(OUTPUT / "speed.png")
    return worst < 5


TIMES, REPLICAS = np.linspace(0, 50, 51), 10_000


def run_course(model, times, goal, has_controls=True, seed="1"):
    run = course.CourseRun(model, times, seed, 0)
    if not has_controls:
        run.counters.controlling = course._Controlling.OFF
    while run.advance(goal):
        pass
    return pool([run.snapshot()], goal, model, times)


def our_ensemble(model):
    """Bare, as the peers' are."""
    ensemble = partial(run_course, model, TIMES, Goal(replicas=REPLICAS), has_controls=False)
    first, (seconds, result) = (
        timed(ensemble)[0],
        min(map(timed, [ensemble] * 3), key=itemgetter(0)),
    )
    mean = result.counts["ssa"][-1, 0]
    return {"rate": REPLICAS / seconds, "setup": first - seconds, "mean": mean}


def peer_ensemble(name, model, stop=50.0, replicas=400):
    setup, run = timed(PEERS[name], model.network)
    setup += timed(run, stop, 50, 1)[0]
    seconds, ends = timed(
        lambda: np.array([run(stop, 50, seed + 2)[-1, 0] for seed in range(replicas)])
    )
    return {
        "rate": replicas / seconds,
        "setup": setup,
        "mean": ends.mean(),
        "error": ends.std() / replicas**0.5,
    }


def time_course():
    model = steady_cases()["fig1, 100 copies"]
    own, older = apart(our_ensemble, model), apart(our_ensemble, model, **WITHOUT_AVX512)
    peers, best = race(peer_ensemble, model)
    results = {"mesokin": own, "mesokin, no AVX-512": older, **peers}
    print_table(
        ("10,000 time courses", "seconds", "set-up", "to the fastest peer", "mean count at t = 50"),
        [
            (
                name,
                f"{REPLICAS / r['rate']:.3g}",
                f"{r['setup']:.1f}",
                times(r["rate"] / peers[best]["rate"]),
                f"{r['mean']:.1f}",
            )
            for name, r in results.items()
            if r
        ],
    )
    return all(abs(r["mean"] - own["mean"]) < 5 * r["error"] for r in peers.values() if r)


ONE_STEP = {"volume": 300, "k1": 4, "k_off": 0.6, "k_cat": 0.5, "enzyme_copies": 120, "eta": 0.7}
COURSES = {
    "one step, 120 copies": (ONE_STEP, 60),
    "chain of 3 steps, 120 copies each": (ONE_STEP | {"N": 3, "topology": "chain"}, 60),
    "one step, 3 copies": (ONE_STEP | {"volume": 7.5, "enzyme_copies": 3}, 2000),
    "Brusselator": (
        {"reactions": "=> X; 50\n2 X + Y => 3 X; X*(X-1)*Y/2500\nX => Y; 3*X\nX => ; X"},
        40,
    ),
    "toggle switch": (
        {"reactions": "=> A; 50/(1+(B/15)^3)\n=> B; 50/(1+(A/15)^3)\nA => ; A\nB => ; B"},
        200,
    ),
}


def with_and_without(model, stop):
    """The least of three times each, in turns, and the median row's cut in variance."""
    one = partial(run_course, model, np.linspace(0, stop, 51), Goal(replicas=REPLICAS))
    counts = one().counts
    seconds = np.min([[timed(one, controls)[0] for controls in (True, False)] for _ in "123"], 0)
    cuts = (counts["plain_se"][1:] / counts["ssa_se"][1:]) ** 2
    return {"with": seconds[0], "without": seconds[1], "cut": np.nanmedian(cuts)}


def controls():
    rows = []
    for name, (keys, stop) in COURSES.items():
        model = point_of(**keys, times={"stop": stop})[0].model
        own, ratios = apart(with_and_without, model, stop), ["", ""]
        if own["cut"] > 1 and "reactions" not in keys:
            peers, best = race(peer_ensemble, model, float(stop), 100)
            both = (own, apart(with_and_without, model, stop, **WITHOUT_AVX512))
            ratios = [times(REPLICAS / r["with"] * r["cut"] / peers[best]["rate"]) for r in both]
        slowdown = f"{own['with'] / own['without']:.2f}x"
        rows.append((name, f"{own['with']:.2f}", slowdown, times(own["cut"]), *ratios))
    headings = ("10,000 courses", "seconds", "to a bare run", "variance cut")
    print_table((*headings, "time to equal precision", "no AVX-512"), rows)
    return True


def stiff():
    """Nearly every event is a binding that is undone. The first mean is 83.174 molecules."""
    rates = {"k1": 1001 / 20, "k_off": 1000, "k_cat": 1}
    chain = {"topology": "chain", "N": 3, "volume": 1, "enzyme_copies": 5, "eta": 0.8}
    seconds, table = timed(mesokin.simulate, mesokin.build_network(**rates, **chain))
    first = table.iloc[0]
    print(
        f"The stiff chain: {first.conc_ssa:.4f} ± {first.conc_ssa_high - first.conc_ssa:.4f}, "
        f"{first.status} after {first.events:.2g} events and {seconds:.0f} s.\n"
    )
    return first.converged


def sbml(folder):
    rows = []
    for name, volume in SBML_VOLUMES.items():
        model = point_of(sbml=Path(folder, f"{name}.xml"), volume=volume)[0].model
        own, older, (peers, best) = (
            apart(ours, model),
            apart(ours, model, **WITHOUT_AVX512),
            race(peer, model),
        )
        speeds = (times(result["rate"] / peers[best]["rate"]) for result in (own, older))
        rows.append(
            (
                name,
                volume,
                f"{steady_state(model).counts.sum():,.0f}",
                f"{own['rate'] / 1e6:.0f}",
                f"{best}: {peers[best]['rate'] / 1e6:.3g}",
                *speeds,
            )
        )
    print_table(
        (
            "model",
            "volume",
            "molecules",
            "million events a second",
            "fastest peer",
            "ratio",
            "no AVX-512",
        ),
        rows,
    )


if __name__ == "__main__":
    # Forked children have not imported numba, so each can choose its processor.
    multiprocessing.set_start_method("fork")
    runs = {"steady": steady, "course": time_course, "controls": controls, "stiff": stiff}
    parts = sys.argv[1:] or list(runs)
    agreed = [run() for part, run in runs.items() if part in parts]
    if "sbml" in parts:
        sbml(parts[parts.index("sbml") + 1])
    sys.exit(0 if all(agreed) else "A peer does not reach our mean.")
