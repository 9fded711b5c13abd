"""How far the simulation lies from each theory, and whether it agrees with all that is exact."""

import numpy as np
import pandas as pd
from scipy.special import stdtrit

LEAST_BOUND = 5
# A tenth of the promised 1 in 1,000, since replicas' means are only nearly Gaussian.
_CHANCE_OF_FAILING = 1e-4
_THEORIES = ("re", "mqssa", "emre", "cme", "exact")
_EXACT = {
    "z_exact": "the one-copy closed form",
    "z_cme": "the master equation",
    "z_flux": "the flux balance",
    "z_control": "the plain average",
}
_CME_ACCURACY = 1e-8
# With less variance than this in the summed counts of an ensemble, its mean is far from Gaussian.
_LEAST_SUMMED_VARIANCE = 1000


def _distances(table: pd.DataFrame) -> pd.DataFrame:
    columns = ["sweep", "point", "species", "step", "time", "converged", "conc_ssa", "conc_ssa_se"]
    rows = table[[*columns, "z_flux", "z_control", "replicas"]].copy()
    correction = table["conc_ssa"] - table["conc_re"]
    is_course = table["time"].notna()
    for theory in _THEORIES:
        error, gap = table["conc_ssa_se"], table["conc_ssa"] - table[f"conc_{theory}"]
        if theory == "cme":
            expected = (table["sd_cme"] / np.sqrt(table["replicas"])).where(is_course, 0)
            summed = (table["sd_cme"] * table["omega"]) ** 2 * table["replicas"]
            blur = _CME_ACCURACY * (table["conc_cme"] + 1 / table["omega"])
            error = np.hypot(np.maximum(error, expected), blur)
            error = error.where(~is_course | (summed > _LEAST_SUMMED_VARIANCE))
        rows[f"z_{theory}"] = gap / error.where(error > 0)
        if theory != "re":
            rows[f"percent_{theory}"] = -100 * gap / correction.where(correction != 0)
    return rows


def validate(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """Each row's distances, in standard errors and percent of the correction, and its verdict."""
    rows = pd.concat([_distances(table) for table in tables], ignore_index=True)
    scores = rows[list(_EXACT)].abs()
    tail = _CHANCE_OF_FAILING / (2 * max(int(scores.count().sum()), 1))
    bound = np.fmax(LEAST_BOUND, -stdtrit(rows.pop("replicas").to_numpy(float) - 2, tail))
    rows["bound"], rows["passed"] = bound, ~scores.gt(bound, axis=0).any(axis=1)
    finding = np.where(
        rows["z_mqssa"].abs() > bound, "the paper's formula misses the simulation", ""
    )
    finding = np.where(rows["conc_ssa_se"].isna(), "not judged: there is no interval", finding)
    for name, words in _EXACT.items():
        finding = np.where(
            scores[name] > bound, f"FAILED: the simulation disagrees with {words}", finding
        )
    rows["finding"] = pd.array(finding, dtype="str")
    return rows
