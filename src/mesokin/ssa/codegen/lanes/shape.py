"""What the code of the lane kernel is generated from."""

from typing import NamedTuple

import numpy as np

from mesokin.network import Floats, Network
from mesokin.network.conservation import Reduction
from mesokin.ssa.codegen import jit
from mesokin.ssa.codegen.clock_program import ClockProgram
from mesokin.ssa.codegen.lanes.changes import choices
from mesokin.ssa.codegen.program import Program, Translation

Terms = tuple[tuple[int, int], ...]
"""Pairs of a species and a whole coefficient."""


class Shape(NamedTuple):
    """All that the generated code depends on: no rate and no constant."""

    reactants: tuple[tuple[int, ...], ...]
    changes: tuple[Terms, ...]
    derived: tuple[tuple[int, Terms], ...]
    """Species that are cheaper to compute from a conserved total than to update."""
    observed: tuple[int, ...]
    n_species: int
    can_stop: bool
    program: Program = Program()
    crossed: tuple[int, ...] = ()
    factors: tuple[int, ...] = ()
    """With `crossed`, the species and the rows of `CrossMoments`."""
    bits: int = 64
    width: int = 8
    clock: ClockProgram | None = None

    def sized(self, bits: int, in_real_time: bool) -> "Shape":
        """Several vectors in flight hide the latency of a jump, until registers run out."""
        in_flight = 2 if len(self.reactants) <= (24 if in_real_time else 10) else 1
        return self._replace(bits=bits, width=in_flight * jit.vector_bits() // bits)

    def with_clock(self, clock: ClockProgram) -> "Shape":
        """A last reaction, which changes nothing, takes the draws that thinning refuses."""
        refusal = ((),) * bool(clock.moving.nodes)
        reactants, changes = self.reactants + refusal, self.changes + refusal
        return self._replace(reactants=reactants, changes=changes, can_stop=True, clock=clock)

    @property
    def most_summands(self) -> int:
        """How many counts add up, at worst, on the way to a derived one."""
        return 1 + 2 * max((len(terms) for _, terms in self.derived), default=0)

    def column(self, species: int) -> list[int]:
        """Its change in each reaction."""
        return [dict(terms).get(species, 0) for terms in self.changes]


def _terms(coefficients: Floats) -> Terms:
    return tuple((int(index), int(coefficients[index])) for index in np.flatnonzero(coefficients))


def shape_of(network: Network, reduction: Reduction, translation: Translation | None) -> Shape:
    derived = []
    for species in np.setdiff1d(np.arange(network.n_species), reduction.free).tolist():
        link = np.zeros(network.n_species)
        link[reduction.free] = reduction.link[species]
        updates = choices([network.stoichiometry[species].tolist()])
        needs_no_products = np.all(np.isin(link, (-1, 0, 1)))
        if needs_no_products and np.count_nonzero(link) <= updates:
            derived.append((species, _terms(link)))
    is_constant = (network.orders == 0) & ~network.has_law
    never_stops = np.any(network.rates[is_constant] > 0) or (translation and translation.never_zero)
    return Shape(
        reactants=tuple(tuple(s for s in row if s >= 0) for row in network.reactants.tolist()),
        changes=tuple(_terms(column) for column in network.stoichiometry.T),
        derived=tuple(derived),
        observed=tuple(network.observed.tolist()),
        n_species=network.n_species,
        can_stop=not never_stops,
        program=translation.program if translation else Program(),
    )
