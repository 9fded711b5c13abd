"""A network's fluxes and their derivatives as slots of a program, and its rate equations.

The two directions of a reversible reaction are subtracted before anything else is added to them.
The rounding error of a fast equilibrium then lies along that reaction, which soon undoes it.
Spread over the species, it would pile up in the slow ones and keep the solver's steps short.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator
from itertools import combinations
from typing import NamedTuple

from mesokin.network import Network
from mesokin.network.laws import Laws
from mesokin.network.reachability import Flags
from mesokin.numerics.builder import Builder
from mesokin.numerics.ode.program import ProgramBuilder, Term
from mesokin.numerics.ode.system import Block
from mesokin.numerics.tape import FIRST_COUNT
from mesokin.theory.taylor import taylor

Species = tuple[int, ...]
Slots = tuple[int, ...]
"""Of a reaction's reactants, or of a term."""


class Monomial(NamedTuple):
    """A term of a propensity, as in `polynomials.py`."""

    species: Species
    offsets: tuple[int, ...]
    weight: int


class Reversible(NamedTuple):
    changes: dict[int, int]
    signs: dict[int, int]
    """By reaction: 1 if it makes these changes, and -1 if it undoes them."""


def _reversible(changes: list[dict[int, int]], has_law: Flags) -> list[Reversible]:
    """Those of several species. Both are by reaction. Any law may itself be a difference."""
    found: dict[Hashable, Reversible] = {}
    for reaction, amounts in enumerate(changes):
        if len(amounts) > 1:
            sign = 1 if amounts[min(amounts)] > 0 else -1
            forward = {species: sign * amounts[species] for species in sorted(amounts)}
            found.setdefault(tuple(forward.items()), Reversible(forward, {})).signs[reaction] = sign
    return [
        each
        for each in found.values()
        if len(set(each.signs.values())) > 1 or has_law[[*each.signs]].any()
    ]


class Fluxes:
    """The fluxes and their derivatives, as slots of a program with so many unknowns."""

    def __init__(self, network: Network, laws: Laws | None, n_unknowns: int, order: int) -> None:
        graph, n_given = Builder(), len(network.values()) - network.n_species
        of_laws: list[tuple[int, Species, int]] = []
        if laws and laws.rates:
            nodes = graph.copy_in(laws.formulas, laws.rates)
            of_laws += [(r, (), node) for r, node in zip(laws.reactions, nodes, strict=True)]
            found = taylor(laws.formulas, laws.rates, max(2 * order, 1))
            nodes = graph.copy_in(found.formulas, found.nodes)
            for (law, species), node in zip(found.terms, nodes, strict=True):
                of_laws.append((laws.reactions[law], species, node))
        formulas, roots = graph.finish([node for *_, node in of_laws])
        tape = formulas.tape(roots, n_counts=n_unknowns, n_variables=n_given, has_quick_powers=True)
        self.program = program = ProgramBuilder(tape, formulas.constants, network.n_species)
        self._first_rate = tape.first_constant - network.n_reactions

        self.reactants = [[s for s in row if s >= 0] for row in network.reactants.tolist()]
        """Of mass action alone."""
        for reaction in laws.reactions if laws else ():
            self.reactants[reaction] = []
        self.changes: list[dict[int, int]] = [{} for _ in self.reactants]
        self.changed_by: list[dict[int, int]] = [{} for _ in range(network.n_species)]
        for reaction, species, amount in network.changes.tolist():
            self.changes[reaction][species] = self.changed_by[species][reaction] = amount

        self.fluxes = [self.weight(reaction, ()) for reaction in range(network.n_reactions)]
        self._offsets = network.offsets.tolist()
        self._of_laws: dict[tuple[int, int], list[Monomial]] = defaultdict(list)
        for (reaction, species, _), node in zip(of_laws, roots, strict=True):
            slot = program.result(node, self._first_rate + reaction, is_derivative=bool(species))
            if species:
                term = Monomial(species, (0,) * len(species), slot)
                self._of_laws[reaction, len(species)].append(term)
            else:
                self.fluxes[reaction] = slot
        self.slopes = [
            [(term.species[0], term.weight) for term in self.terms(reaction, 1)]
            for reaction in range(network.n_reactions)
        ]

        self.reversible = _reversible(self.changes, network.has_law)
        self.is_one_way = [True] * network.n_reactions
        self.reversible_of: list[list[int]] = [[] for _ in self.changed_by]
        """By species: the numbers of those that change it."""
        for number, (changes, signs) in enumerate(self.reversible):
            for reaction in signs:
                self.is_one_way[reaction] = False
            for changed in changes:
                self.reversible_of[changed].append(number)

    def jacobian(self, only_one_way: bool = False) -> list[tuple[int, int, int]]:
        """The row, the column and the slot of each entry."""
        terms = defaultdict(list)
        for changes, slopes, is_one_way in zip(
            self.changes, self.slopes, self.is_one_way, strict=True
        ):
            for row, amount in changes.items() if is_one_way or not only_one_way else ():
                for column, slope in slopes:
                    terms[row, column].append((amount, slope, self.program.one))
        return [(*place, self.program.total(each)) for place, each in terms.items()]

    def weight(self, reaction: int, slots: Slots) -> int:
        """A flux of mass action without these slots' counts."""
        others = (s for slot, s in enumerate(self.reactants[reaction]) if slot not in slots)
        return self.program.product(self._first_rate + reaction, *(FIRST_COUNT + s for s in others))

    def terms(self, reaction: int, degree: int) -> Iterator[Monomial]:
        yield from self._of_laws.get((reaction, degree), ())
        reactants, offsets = self.reactants[reaction], self._offsets[reaction]
        for slots in combinations(range(len(reactants)), degree):
            species, taken = (tuple(each[slot] for slot in slots) for each in (reactants, offsets))
            yield Monomial(species, taken, self.weight(reaction, slots))

    def shared(self, species: Species, by_reaction: Callable[[int], int]) -> Iterator[Term]:
        """The terms of a sum over one-way reactions, times their changes of all these species."""
        for reaction, amount in self.changed_by[species[0]].items():
            for other in species[1:]:
                amount *= self.changes[reaction].get(other, 0)
            if amount and self.is_one_way[reaction]:
                yield amount, by_reaction(reaction), self.program.one

    def block(self) -> Block:
        """The rate equations."""
        total, one = self.program.total, self.program.one
        terms = [[*self.shared((s,), self.fluxes.__getitem__)] for s in range(len(self.changed_by))]
        for changes, signs in self.reversible:
            net = total((sign, self.fluxes[reaction], one) for reaction, sign in signs.items())
            for species, amount in changes.items():
                terms[species].append((amount, net, one))
        return Block([*map(total, terms)], self.jacobian())
