"""A kernel for long pathways with similar rates, whose cost a jump does not depend on N.

It keeps a list of molecules, the bound ones first, and offers every one the same bounding rate.
A drawn molecule reacts with its true rate's share of that bound, which is exact: it is
thinning (Lewis and Shedler 1979).
"""

import math

import numpy as np

from mesokin.network import Floats, Model, Pathway
from mesokin.ssa.contract import Ensemble, Method, Workload
from mesokin.ssa.integrals import ENZYME_WORDS, STEP_WORDS
from mesokin.ssa.kernels.long_pathways import (
    RateBounds,
    draws_a_reaction,
    has_an_enzyme_a_step,
    has_one_enzyme,
    is_worth_listing,
)
from mesokin.ssa.kernels.pathway_kernel import WIDTH, PathwayKernel
from mesokin.ssa.memory import aligned_zeros

# The list holds each molecule's step in 16 bits.
_MOST_STEPS = 2**16 - 1
_MOLECULES_A_WORD = 4


class MoleculeKernel(PathwayKernel):
    def __init__(self, method: Method, workload: Workload) -> None:
        from mesokin.ssa.codegen.molecules import BIND, CATALYSE, COLUMNS, ENZYME, RELEASE
        from mesokin.ssa.codegen.records import FATE_BITS

        super().__init__(method, workload)
        pathway = self.pathway
        bounds = RateBounds.of(pathway)
        self._bounds = np.array(bounds, dtype=np.float64)
        certain = 2.0**FATE_BITS
        size = (pathway.n_steps + 1) * len(COLUMNS)
        self._table = aligned_zeros(size, np.int64).reshape(-1, len(COLUMNS))
        self._table[:-1, BIND] = certain * pathway.k_on / bounds.binding
        self._table[:-1, RELEASE] = certain * pathway.release / bounds.release
        self._table[:-1, CATALYSE] = certain * pathway.k_cat / bounds.release
        self._table[:-1, ENZYME] = pathway.enzyme

    def _run(self, ensemble: Ensemble, results: Floats, steps: int, timed: bool) -> None:
        from mesokin.ssa.codegen.molecules import Shape, compiled

        step_words = (self.pathway.n_steps + 1) * STEP_WORDS
        enzyme_words = (len(self.pathway.copies) + 1) * ENZYME_WORDS
        list_words = self._most_molecules(ensemble, steps) // _MOLECULES_A_WORD + 1
        words = step_words + enzyme_words + list_words
        kernel = compiled(Shape(self.width, timed))
        kernel((self._table, self._bounds, *self._arguments(ensemble, results, steps, words)))


def _takes(model: Model) -> bool:
    return not has_one_enzyme(model) and model.pathway.n_steps <= _MOST_STEPS


def _nanoseconds(workload: Workload) -> float:
    if workload.typical is None or workload.fluxes is None:
        return math.inf
    # Where no enzyme is shared, steps can be taken one at a time, which is always cheaper.
    if has_an_enzyme_a_step(workload.model) or not is_worth_listing(workload):
        return math.inf
    return 18 * draws_a_reaction(workload.model.pathway, workload.typical, workload.fluxes)


METHOD = Method(
    name="molecules",
    needs=Pathway,
    takes=_takes,
    width=WIDTH,
    nanoseconds=_nanoseconds,
    make=MoleculeKernel,
)
