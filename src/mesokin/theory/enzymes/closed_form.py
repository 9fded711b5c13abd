"""The paper's formula is exact for a first step that has a single enzyme molecule to itself."""

import numpy as np

from mesokin.network import Floats, Pathway
from mesokin.network.reachability import Flags
from mesokin.theory.contract import Allowance, Check, Estimate, Method, Part, Question, Theory

_ROUNDING = 1e-9
"""As a share of the mean."""


def is_exact(pathway: Pathway) -> Flags:
    """By step."""
    alone = pathway.copies[0] == 1 and np.count_nonzero(pathway.enzyme == 0) == 1
    return (np.arange(pathway.n_steps) == 0) & bool(alone)


def _annotate(question: Question, theory: Theory, omega: float | Floats) -> dict[str, object]:
    mean = theory.levels.get("mqssa", np.nan) / omega
    return {"conc_exact": np.where(is_exact(question.model.pathway), mean, np.nan)}


_ESTIMATE = Estimate(
    name="closed form",
    in_words="the closed form",
    is_exact=True,
    offer=lambda table: (table["conc_exact"], _ROUNDING * table["conc_exact"]),
    check=Check("exact", lambda table: Allowance(_ROUNDING * table["conc_exact"])),
)

METHOD = Method(
    needs=Pathway,
    needs_rates=False,
    columns=("conc_exact",),
    steady=Part(estimate=_ESTIMATE, annotate=_annotate),
)
