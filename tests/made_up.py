"""Tables from made-up theories and runs, so that every status is at hand without simulating."""

from dataclasses import replace
from functools import cache

import numpy as np
from hard_networks import Case
from support import ONE_STEP, study_of

from mesokin.estimate.run import Result, Status
from mesokin.tables.rows import sweep_table
from mesokin.theory.contract import Theory


@cache
def _sweep(points):
    return study_of(**ONE_STEP, grid={"volume": list(range(1, points + 1))}).sweeps[0]


def outcome(status=Status.CONVERGED, note="", replicas=64, cme_error=None, **counts):
    """Keys are levels such as `re` and `cme`, `ssa` with its `se`, and scores such as `z_flux`."""
    counts = {name: np.atleast_2d(np.asarray(value, float)) for name, value in counts.items()}
    scores = {name: counts.pop(name) for name in list(counts) if name.startswith("z_")}
    simulated = {"ssa": counts.pop("ssa")} if "ssa" in counts else {}
    if "se" in counts:
        simulated |= {"ssa_se": counts["se"], "half_width": 2 * counts.pop("se")}
    if "mode_ssa" in counts:
        simulated |= {name: counts.pop(name) for name in ("mode_ssa", "mode_half_width")}
    converged = status in (Status.CONVERGED, Status.ABSORBED)
    result = Result(status, 1000, replicas, converged, simulated, scores, note)
    return Theory(counts, cme_error=cme_error), result


def table_of(*outcomes, times=None, species="X", simulated=True):
    """One point an outcome, at the volumes 1, 2, ... A concentration is a count."""
    sweep, model = _sweep(len(outcomes)), Case("0 -> X @ 1; 2 X -> 0 @ 1").model
    names = list(species)
    points = [replace(p, model=model, species=names, omega=1.0) for p in sweep.points]
    times = None if times is None else np.array(times, float)
    return sweep_table(replace(sweep, points=points, times=times), outcomes, simulated)
