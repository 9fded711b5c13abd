"""A kernel for long pathways with any rates, whose cost a jump grows like log16(N).

It draws an enzyme from one tree and then a step from that enzyme's own. A free enzyme count
multiplies its whole binding tree (partial propensities), so a shared enzyme costs no more than a
private one. Rates are rounded up to integers and the excess is rejected, which keeps it exact.
"""

import math
from functools import cache

import numpy as np

from mesokin.network import Floats, Ints, Pathway
from mesokin.ssa.contract import Ensemble, Method, Workload
from mesokin.ssa.integrals import STEP_WORDS
from mesokin.ssa.kernels.long_pathways import is_long
from mesokin.ssa.kernels.pathway_kernel import WIDTH, PathwayKernel
from mesokin.ssa.memory import aligned_zeros

_NANOSECONDS = 45


def _quantum(pathway: Pathway, molecules: float) -> float:
    """The smallest power of two in which no integer total overflows with so many molecules."""
    top_binding = (pathway.k_on * pathway.copies[pathway.enzyme]).max()
    most_binding = max(molecules, 2.0**22) * top_binding
    most_release = pathway.copies.sum() * pathway.release.max()
    _, exponent = np.frexp(pathway.inflow + most_binding + most_release)
    return float(2.0 ** (exponent - 61))


class TreeKernel(PathwayKernel):
    def __init__(self, method: Method, workload: Workload) -> None:
        from mesokin.ssa.codegen.forest import forest_of

        super().__init__(method, workload)
        self._steps = forest_of(self.pathway.enzyme)
        self._enzymes = forest_of(np.zeros(len(self.pathway.copies), dtype=np.int64))
        self._table = cache(self._tabulate)

    def _tabulate(self, quantum: float) -> Ints:
        """One row a step, then one that stands for both the input and the final product."""
        from mesokin.ssa.codegen import tree as code
        from mesokin.ssa.codegen.records import FATE_BITS

        pathway = self.pathway
        n = pathway.n_steps
        certain = 2.0**FATE_BITS
        entry = np.append(pathway.k_on, pathway.inflow) / quantum
        release = pathway.release / quantum
        table = aligned_zeros((n + 1) * len(code.COLUMNS), np.int64).reshape(n + 1, -1)
        table[:n, code.BIND] = np.ceil(entry[:n])
        table[:, code.RELEASE] = np.ceil(np.append(release, entry[n]))
        table[:, code.KEEP_ENTRY] = certain * entry / np.ceil(entry)
        table[:n, code.KEEP_RELEASE] = certain * release / np.ceil(release)
        table[:n, code.CATALYSE] = certain * (pathway.k_cat / quantum) / np.ceil(release)
        table[:n, code.ENZYME] = pathway.enzyme
        table[:n, code.SLOT] = self._steps.leaf_slots
        table[:n, code.ENZYME_SLOT] = self._enzymes.leaf_slots[pathway.enzyme]
        # The product binds at rate 0, so any real place in the trees will do for it.
        places = [code.ENZYME, code.SLOT, code.ENZYME_SLOT]
        table[n, places] = table[n - 1, places]
        return table

    def _run(self, ensemble: Ensemble, results: Floats, steps: int, timed: bool) -> None:
        from mesokin.ssa.codegen.tree import TREE_ENZYME_WORDS, Shape, compiled

        pathway, trees, top = self.pathway, self._steps, self._enzymes
        quantum = _quantum(pathway, self._most_molecules(ensemble, steps))
        weight_words = (top.n_slots + 8) + 2 * (trees.n_slots + 8)
        enzyme_words = len(pathway.copies) * TREE_ENZYME_WORDS
        step_words = (pathway.n_steps + 1) * STEP_WORDS
        words = weight_words + enzyme_words + step_words
        own = (self._table(quantum), quantum, trees.links, trees.n_slots, top.links, top.n_slots)
        kernel = compiled(Shape(trees.levels, top.levels, self.width, timed))
        kernel((*own, *self._arguments(ensemble, results, steps, words)))


def _nanoseconds(workload: Workload) -> float:
    if not is_long(workload.model):
        return math.inf
    # A rate under one quantum would be rounded far up, and most of its draws rejected.
    pathway = workload.model.pathway
    slowest = min(pathway.inflow, pathway.k_on.min(), pathway.release.min())
    return _NANOSECONDS if slowest > _quantum(pathway, workload.molecules) else math.inf


METHOD = Method(
    name="tree",
    needs=Pathway,
    width=WIDTH,
    nanoseconds=_nanoseconds,
    least_nanoseconds=_NANOSECONDS,
    make=TreeKernel,
)
