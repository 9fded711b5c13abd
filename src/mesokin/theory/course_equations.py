"""The equations of a time course as data: the rate equations, and the expansion to either order.

They are written once for each structure, with all of a point's values as variables. The equations
are in docs/methods/theories.md, and `polynomials.py` says how terms are cut into blocks.
Symmetric arrays are followed by their distinct entries, of the free species. Every count is
followed, since one that is left over from a total could not be tiny.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import cache, cached_property
from itertools import combinations_with_replacement, permutations, product
from math import prod

import numpy as np

from mesokin.network import Floats, Ints, Model
from mesokin.network.batch import Batch
from mesokin.numerics.ode.program import Term
from mesokin.numerics.ode.system import Block, Floors, System, system_of
from mesokin.numerics.tape import FIRST_COUNT
from mesokin.theory.course_fluxes import Fluxes, Monomial, Slots, Species
from mesokin.theory.kinetics import kept_by_structure
from mesokin.theory.polynomials import CUTS

_RISING_FLOOR = 0.01
"""Of a count. A covariance can be all rounding error, so its floor must rise with the counts."""
_RISING_FLOOR_OF_SECOND = 1e-5  # The second order's terms are far smaller than the counts.


class _Tensor:
    """A symmetric array of unknowns, from the place `first` on."""

    def __init__(self, free: list[int], rank: int, first: int) -> None:
        entries = combinations_with_replacement(sorted(free), rank)
        self.places = {entry: place for place, entry in enumerate(entries, first)}
        self.end = first + len(self.places)
        self._free, self.rank = free, rank

    @cached_property
    def table(self) -> Ints:
        """The place of each entry, by the numbers of free species."""
        places = [self.places[tuple(sorted(e))] for e in product(self._free, repeat=self.rank)]
        return np.array(places, np.int64).reshape((len(self._free),) * self.rank)


class _Expansion:
    """Its tensors are C, m1, and for the second order K, C1 and m2. Each needs those before it."""

    def __init__(self, equations: "CourseEquations", order: int) -> None:
        network, free = equations.network, equations.free.tolist()
        self._tensors = tensors = equations.tensors[: 5 if order > 1 else 2]
        self.covariance, self.shift, self.third, self.correction, self.further = equations.tensors
        self._of = fluxes = Fluxes(network, equations.laws, tensors[-1].end, order)
        self.program = fluxes.program
        self._total, self._one = self.program.total, self.program.one
        self._links = [
            {free[number]: weight for number, weight in enumerate(row) if weight}
            for row in equations.link.tolist()
        ]
        self._free = dict.fromkeys(free)
        self._jacobian, self._one_way = (self._of_free(fluxes.jacobian(b)) for b in (False, True))
        self.entry, self._crossed = cache(self._entry), cache(self._crossed_with)

    def _of_free(self, jacobian: list[tuple[int, int, int]]) -> dict[int, dict[int, int]]:
        """Its slots, by row and column."""
        terms: dict[int, dict[int, list[Term]]] = {s: defaultdict(list) for s in self._free}
        for row, column, slope in jacobian:
            for species, weight in self._links[column].items() if row in terms else ():
                terms[row][species].append((weight, slope, self._one))
        return {
            row: {column: self._total(each) for column, each in columns.items()}
            for row, columns in terms.items()
        }

    def _entry(self, tensor: _Tensor, *species: int) -> int:
        """Of any species, free or not."""
        for place, each in enumerate(species):
            if each not in self._free:
                others = (*species[:place], *species[place + 1 :])
                return self._total(
                    (weight, self.entry(tensor, *sorted((free, *others))), self._one)
                    for free, weight in self._links[each].items()
                )
        return FIRST_COUNT + tensor.places[tuple(sorted(species))]

    def _block(
        self, tensor: _Tensor, by_reaction: Callable[[int], int],
        more: Callable[[Species], Iterable[Term]] = lambda _: (),
    ) -> Block:  # fmt: skip
        """J acts on each index. Each reaction adds a value times its changes, beside `more`."""
        fluxes, block, rank = self._of, Block([], []), tensor.rank

        @cache
        def net(number: int, *others: int) -> int:
            """What a reversible reaction does to one index. It vanishes in a fast equilibrium."""
            changes, signs = fluxes.reversible[number]
            terms: list[Term] = []
            for reaction, sign in signs.items():
                slopes = fluxes.slopes[reaction]
                terms += [(sign, slope, self.entry(tensor, s, *others)) for s, slope in slopes]
                if amount := prod(changes.get(other, 0) for other in others):
                    terms.append((sign**rank * amount / rank, by_reaction(reaction), self._one))
            return self._total(terms)

        for entry, row in tensor.places.items():
            terms: list[Term] = []
            for i, species in enumerate(entry):
                others = (*entry[:i], *entry[i + 1 :])
                for other, slope in self._jacobian[species].items():
                    column = tensor.places[tuple(sorted((other, *others)))]
                    if slope != self.program.zero:
                        block.slopes.append((row, column, slope))
                    if other in self._one_way[species]:
                        terms.append((1, self._one_way[species][other], FIRST_COUNT + column))
                for number in fluxes.reversible_of[species]:
                    amount = fluxes.reversible[number].changes[species]
                    terms.append((amount, net(number, *others), self._one))
            terms += [*fluxes.shared(entry, by_reaction), *more(entry)]
            block.derivatives.append(self._total(terms))
        return block

    def _whole(self, reaction: int, tensor: _Tensor, *more: int) -> list[Term]:
        """The terms whose slots make one entry of the tensor, together with `more` species."""
        terms = self._of.terms(reaction, tensor.rank - len(more))
        return [(1, term.weight, self.entry(tensor, *term.species, *more)) for term in terms]

    def _first(self, term: Monomial, slots: Slots) -> int:
        """A block of the first order."""
        if len(slots) > 1:
            return self.entry(self.covariance, *(term.species[slot] for slot in slots))
        shift, one = self.entry(self.shift, term.species[slots[0]]), self._one
        return self._total([(1, shift, one), (-term.offsets[slots[0]], one, one)])

    def _excess(self, reaction: int) -> int:
        """How far a mean propensity lies above its flux, to first order, but for the shift."""
        # A repeated reactant gives n (n - 1), not n^2.
        taken = [(-each.offsets[0], each.weight, self._one) for each in self._of.terms(reaction, 1)]
        return self._total([*self._whole(reaction, self.covariance), *taken])

    def _third_source(self, entry: Species) -> Iterator[Term]:
        fluxes, covariance = self._of, self.covariance
        for i, j, k in permutations(entry):
            for reaction, amount in fluxes.changed_by[i].items():
                if other := fluxes.changes[reaction].get(j):
                    slopes = fluxes.slopes[reaction]
                    moved = self._total((1, g, self.entry(covariance, s, k)) for s, g in slopes)
                    yield amount * other / 2, moved, self._one
                for (first, second), _, weight in fluxes.terms(reaction, 2):
                    left = self.program.product(weight, self.entry(covariance, first, j))
                    yield amount, left, self.entry(covariance, second, k)

    def _crossed_with(self, reaction: int, species: int) -> int:
        """The first correction to a propensity's covariance with a count, but for C1."""
        changes = defaultdict(list)
        for degree, slot in [(size, each) for size in (2, 3) for each in range(size)]:
            others = tuple(other for other in range(degree) if other != slot)
            for term in self._of.terms(reaction, degree):
                changes[term.species[slot]].append((1, term.weight, self._first(term, others)))
        of_slopes = [
            (1, self._total(terms), self.entry(self.covariance, read, species))
            for read, terms in changes.items()
        ]
        return self._total([*self._whole(reaction, self.third, species), *of_slopes])

    def _first_excess(self, reaction: int) -> int:
        """As `_excess`, with the shift."""
        moved = self._whole(reaction, self.shift)
        return self._total([*moved, (1, self._excess(reaction), self._one)])

    def _correction_source(self, entry: Species) -> Iterator[Term]:
        for i, j in permutations(entry):
            for reaction, amount in self._of.changed_by[i].items():
                yield amount, self._crossed(reaction, j), self._one

    def _second_excess(self, reaction: int) -> int:
        """The terms of the second order in a mean propensity, but for that of m2."""
        products = [
            (1, term.weight, self.program.product(*(self._first(term, block) for block in cut)))
            for degree, cuts in CUTS.items()
            for term in self._of.terms(reaction, degree)
            for cut in cuts
        ]
        wholes = *self._whole(reaction, self.correction), *self._whole(reaction, self.third)
        return self._total([*wholes, *products])

    def system(self) -> System:
        fluxes, species = self._of, range(len(self._links))
        flux = fluxes.fluxes.__getitem__
        blocks = [
            fluxes.block(),
            self._block(self.covariance, flux),
            self._block(self.shift, self._excess),
        ]
        if len(self._tensors) > 2:
            blocks += [
                self._block(self.third, flux, self._third_source),
                self._block(self.correction, self._first_excess, self._correction_source),
                self._block(self.further, self._second_excess),
            ]
            sizes = [self.entry(t, s) for t in (self.shift, self.further) for s in species]
            sizes += [
                self.entry(t, s, s) for t in (self.covariance, self.correction) for s in species
            ]
            pairs = [(0, 0)] * self.further.end
            return system_of(
                self.program, blocks, Floors([species], pairs, _RISING_FLOOR_OF_SECOND), sizes
            )
        # A free species' group has all that move with it. The others' are their own.
        groups = [[s] for s in species]
        number = {free: len(groups) + place for place, free in enumerate(self._jacobian)}
        groups += [[s for s in species if free in self._links[s]] for free in number]
        pairs = [(s, s) for s in species]
        pairs += [(number[e[0]], number[e[-1]]) for t in self._tensors for e in t.places]
        return system_of(self.program, blocks, Floors(groups, pairs, _RISING_FLOOR), fluxes.fluxes)


class CourseEquations:
    """Of all models of one structure. The variables are those of `given_values`."""

    def __init__(self, model: Model) -> None:
        self._model, self.network = model, model.network
        self.laws = model.laws and model.laws.with_open_constants

    @cached_property
    def _reduction(self) -> tuple[Ints, Floats]:
        reduction = self._model.reduction()
        return reduction.free, reduction.link

    @property
    def free(self) -> Ints:
        return self._reduction[0]

    @property
    def link(self) -> Floats:
        return self._reduction[1]

    @cached_property
    def tensors(self) -> list[_Tensor]:
        """C, m1, K, C1 and m2, whose unknowns follow the counts."""
        tensors, first = [], self.network.n_species
        for rank in (2, 1, 3, 2, 1):
            tensors.append(_Tensor(self.free.tolist(), rank, first))
            first = tensors[-1].end
        return tensors

    @cached_property
    def rate_equations(self) -> System:
        species = range(self.network.n_species)
        fluxes = Fluxes(self.network, self.laws, len(species), 0)
        floors = Floors([[s] for s in species], [(s, s) for s in species], 0)
        return system_of(fluxes.program, [fluxes.block()], floors)

    @cached_property
    def first_order(self) -> System:
        """It watches the fluxes."""
        return _Expansion(self, 1).system()

    @cached_property
    def second_order(self) -> System:
        """It watches each species' m1, m2, C and C1."""
        return _Expansion(self, 2).system()


_shared_equations = kept_by_structure(CourseEquations)


def equations_of(batch: Batch) -> CourseEquations:
    return _shared_equations(batch.models[0])


def given_values(batch: Batch) -> Floats:
    """By point: the variables at time 0, the constants, and the rates."""
    return np.hstack([batch.values, batch.rates])


def law_values(batch: Batch, variables: Floats) -> Floats:
    """By point and time: the variables of `Laws.with_open_constants`, from those of events."""
    constants = batch.constants[:, None]
    if not variables.shape[-1]:
        return constants
    return np.concatenate([variables, np.repeat(constants, variables.shape[1], axis=1)], axis=-1)
