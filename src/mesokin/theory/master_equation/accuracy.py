"""How far the master equation's means may lie from the true ones."""

from collections.abc import Callable

import numpy as np

from mesokin.network import Floats
from mesokin.theory.contract import Allowance, Check, Columns, Estimate

# A simulated mean's standard error can be 1e-11 of it, which no solver matches.
_STEADY_SHARE, _COURSE_SHARE, _MOLECULES = 2e-7, 1e-6, 1e-8


def _estimate(share: float, weight_of: Callable[[Floats], Floats]) -> Estimate:
    """`share` is the solver's error. `weight_of` turns the probability that was left out into the
    share of the root mean square count by which it may move the mean."""

    def slack(table: Columns) -> Floats:
        size = np.hypot(table["conc_cme"], np.nan_to_num(table["sd_cme"]))
        return np.hypot(size, 1 / table["omega"]) * weight_of(np.fmax(table["cme_error"], 0))

    def offer(table: Columns) -> tuple[Floats, Floats]:
        mean = table["conc_cme"]
        return mean, share * np.abs(mean) + _MOLECULES / table["omega"] + slack(table)

    def allowance(table: Columns) -> Allowance:
        rounding = _STEADY_SHARE * table["conc_cme"] + _MOLECULES / table["omega"]
        return Allowance(rounding, slack(table), table["sd_cme"])

    return Estimate(
        name="master equation",
        in_words="the master equation",
        is_exact=True,
        offer=offer,
        check=Check("cme", allowance),
    )


STEADY = _estimate(_STEADY_SHARE, lambda on_edge: on_edge)
COURSE = _estimate(_COURSE_SHARE, np.sqrt)
"""What a time course has lost may have gone far, so the Cauchy-Schwarz bound is taken."""
