"""Verdicts on published steady states, against long runs of bngsim.

    python verification/verdicts_by_peer.py ARCHIVE [--models N]

ARCHIVE, the volumes and the budget are those of published_verdicts.py. Few of the models that the
peer can afford are affected there, so those are sought in a hundredth of that volume. Models are
taken in the order of their names until each verdict has half of them. One is passed over if the
two simulators would read it as different processes (see biomodels_means.py), or if its rate
equations do not settle within the peer's budget of firings.
"""

import argparse
import logging
import tempfile
import warnings
from contextlib import suppress
from itertools import islice
from pathlib import Path

import libsbml
import numpy as np
from biomodels_means import CHANCE, converted, has_net_law, in_molecules
from common import point_of, print_table
from published_verdicts import EVENTS, extracted, verdict_of, volume_of
from scipy.stats import t as student

import mesokin
from mesokin.estimate.forecast import forecast_for
from mesokin.tables.scales import base_of
from mesokin.theory.rate_equations import course

REPLICAS, FIRINGS, SAMPLES = 16, 1e6, 4000
"""The firings and samples of one replica, whose first half is burn-in."""
THRESHOLD, SETTLED = 0.05, 2e-3
SHARES_OF_VOLUME = {"not affected": 1, "affected": 0.01}
SLOW_SWITCH = "BIOMD0000000027", "affected, long run"
"""By the master equation, it takes 9 times as long to switch as the peer runs. It is shown, and
not counted."""


def stop_for(model):
    """The longest power of 2 that the budget reaches, or None if the firings soon end."""
    forecast, stop = forecast_for(model), None
    for power in range(-10, 31, 2):
        firings = forecast.course_size(2.0**power)[0]
        if not firings <= FIRINGS:
            break
        stop = 2.0**power, firings
    return stop[0] * min(4, FIRINGS / stop[1]) if stop and stop[1] > FIRINGS / 100 else None


def settles(network, stop):
    """Whether the rate equations' averages over the last two quarters agree."""
    counts = course(network, np.linspace(0, stop, SAMPLES + 1), 1e-6)[SAMPLES // 2 + 1 :]
    third, fourth = (half.mean(axis=0) for half in np.split(counts, 2))
    return np.allclose(third, fourth, rtol=SETTLED, atol=1e-3)


def peer_means(document, point, stop):
    """By species that the peer counts: each replica's time average, in molecules."""
    import bngsim

    model = document.getModel()
    species = [model.getSpecies(name) for name in point.names[: len(point.model.network.observed)]]
    sizes = [model.getCompartment(each.getCompartment()).getSize() for each in species]
    molecules = point.omega[: len(sizes)] / sizes
    if not np.allclose(molecules, molecules[0], rtol=1e-9, atol=0):
        return {}
    names = [each.getId() for each in species]
    text, _ = in_molecules(document, float(molecules[0]), names)
    peer = bngsim.Simulator(bngsim.Model.from_sbml_string(text), method="ssa", codegen=False)
    runs = peer.run_replicates(REPLICAS, (0, stop), SAMPLES + 1, seed=1, timeout=60)
    columns = [runs[0].expression_names.index(f"row_{name}") for name in names]
    means = [np.asarray(run.expressions)[SAMPLES // 2 :, columns].mean(axis=0) for run in runs]
    return dict(zip(names, np.transpose(means), strict=True))


def compared(table, theirs, in_mode):
    """The peer's own verdict, and t of mesokin's means and of the rate equations' against it."""
    rows = table.set_index("species").reindex(list(theirs))
    replicas = np.array(list(theirs.values())) / rows[["omega"]].to_numpy()
    mean, error = replicas.mean(axis=1), replicas.std(axis=1, ddof=1) / np.sqrt(REPLICAS)
    name = "conc_mode" if in_mode else "conc_best"
    base, best, bar = (c.to_numpy() for c in (base_of(rows), rows[name], rows[f"{name}_error"]))
    # A species that is hardly ever present has no spread to judge by.
    is_seen = (np.count_nonzero(replicas, axis=1) == REPLICAS) & (error > 0)
    gap, width = np.abs(mean - base), student.isf(0.025, REPLICAS - 1) * error
    verdict = "too noisy"
    if (gap - width > THRESHOLD * base)[is_seen].any():
        verdict = "affected"
    elif (gap + width < THRESHOLD * base)[is_seen].all():
        verdict = "not affected"
    known = is_seen & np.isfinite(best)
    ours = np.maximum(np.abs(best - mean) - bar, 0)[known] / error[known]
    return verdict, ours, gap[known] / error[known]


def checked(path, wanted):
    document = converted(libsbml.readSBMLFromFile(str(path)), "expandFunctionDefinitions")
    if has_net_law(document.getModel()) or not (volume := volume_of(path)):
        return None
    volume *= SHARES_OF_VOLUME[wanted]
    point, _ = point_of(model=path, volume=volume)
    network = point.model.network
    if network.offsets[~network.has_law].any():
        return None
    if not (stop := stop_for(point.model)) or not settles(network, stop):
        return None
    sweep = {"network": {"model": path, "volume": volume}, "precision": {"max_events": EVENTS}}
    table = mesokin.simulate({"sweeps": {"s": sweep}})
    if not (verdict := verdict_of(table)) or not verdict.startswith(wanted):
        return None
    theirs = peer_means(document, point, stop)
    found = theirs and compared(table, theirs, verdict.endswith("mode"))
    return (verdict, *found) if found and len(found[1]) else None


def all_checked(paths, wanted):
    import bngsim

    for path in paths:
        with suppress(mesokin.StudyError, bngsim.BngsimError):
            if found := checked(path, wanted):
                yield path, found


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("archive", type=Path)
    parser.add_argument("--models", type=int, default=20)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    rows, every = [], []
    with tempfile.TemporaryDirectory() as folder:
        paths = extracted(options.archive, Path(folder))
        for wanted in reversed(SHARES_OF_VOLUME):
            for path, found in islice(all_checked(paths, wanted), options.models // 2):
                verdict, theirs, ours, equations = found
                every += [*ours] * ((path.stem, verdict) != SLOW_SWITCH)
                worst = (f"{each.max():.1f}" for each in (ours, equations))
                rows.append((path.stem, verdict, theirs, len(ours), *worst))
                print(*rows[-1], flush=True)
    print_table(["model", "mesokin", "bngsim", "rows", "largest t", "of the rate equations"], rows)
    bound = student.isf(CHANCE / (2 * len(every)), REPLICAS - 1)
    print(f"{len(rows)} models, {len(every)} rows: largest t {max(every):.2f}, bound {bound:.2f}")
    raise SystemExit(not max(every) < bound)


if __name__ == "__main__":
    main()
