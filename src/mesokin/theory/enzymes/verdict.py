"""Whether the paper's formula can be trusted, from the parameters alone."""

import numpy as np

from mesokin.network import Floats, Pathway
from mesokin.theory.contract import Method, Part, Question, Theory
from mesokin.theory.enzymes.closed_form import is_exact
from mesokin.theory.mqssa import relative_correction
from mesokin.theory.steady_state.pathways import pathway_counts

SMALL = 0.1
"""What the conditions take "much less than" to mean."""
GAPS = (-0.04, 0.07)
"""How far the paper's correction may lie from EMRE's, which is itself mostly a little low."""
LARGEST_CORRECTION = 0.2
"""A relative correction past which the next order in 1/V, which EMRE lacks, starts to count."""

CONDITIONS = {
    "time_scales_apart": "time scales not apart",
    "enzyme_scarce": "enzyme not scarce",
    "catalysis_slow": "k_cat not small beside k_off",
    "equal_K_M": "unequal K_M on one enzyme",
}
"""Each condition's column, and the words for its failure."""
K1_GIVEN = "k1 given"
"""A working column: without k1 there is no EMRE to judge by."""


def conditions(pathway: Pathway) -> dict[str, bool | None]:
    """None for the one that needs k1, when that is unknown."""
    n, counts = pathway.n_steps, pathway_counts(pathway)
    free, competing = counts[2 * n + pathway.enzyme], counts[:n] + pathway.michaelis
    least = np.full(len(pathway.copies), np.inf)
    np.minimum.at(least, pathway.enzyme, pathway.michaelis)
    slow = None if pathway.k_off is None else bool(np.all(pathway.k_cat <= SMALL * pathway.k_off))
    return {
        "time_scales_apart": bool(free.sum() <= SMALL * competing.sum()),
        "enzyme_scarce": bool(np.all(free <= SMALL * competing)),
        "catalysis_slow": n == 1 or slow,
        "equal_K_M": bool(np.all(pathway.michaelis <= (1 + SMALL) * least[pathway.enzyme])),
    }


def _annotate(question: Question, theory: Theory, omega: float | Floats) -> dict[str, object]:
    pathway, levels = question.model.pathway, theory.levels
    if not levels:
        return {}
    emre_correction = (levels.get("emre", np.nan) / levels["re"] - 1)[0]
    met, paper = conditions(pathway), relative_correction(pathway)
    with np.errstate(divide="ignore", invalid="ignore"):
        gap = paper / emre_correction - 1
    doubtful = np.abs(emre_correction) > LARGEST_CORRECTION
    judged = np.where((gap >= GAPS[0]) & (gap <= GAPS[1]), "holds", "fails")
    judged = np.where(doubtful | np.isnan(gap), "unknown", judged)
    return {
        "verdict": np.where(is_exact(pathway), "holds", judged),
        "failed_conditions": "; ".join(CONDITIONS[name] for name in met if met[name] is False),
        **met,
        "mqssa_gap_percent": 100 * gap,
        K1_GIVEN: float(pathway.has_rates),
    }


METHOD = Method(
    needs=Pathway,
    needs_rates=False,
    columns=("verdict", "failed_conditions", *CONDITIONS, "mqssa_gap_percent"),
    working_columns=(K1_GIVEN,),
    steady=Part(annotate=_annotate),
)
