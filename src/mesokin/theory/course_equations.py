"""The equations of a time course as data: the rate equations, and the expansion to either order.

They are written once for each structure, with all of a point's values as variables. The equations
are in docs/methods/theories.md, and `series.py` says how reactant slots are cut into blocks.
Symmetric arrays are followed by their distinct entries, of the free species. Every count is
followed, since one that is left over from a total could not be tiny.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator
from functools import cache, cached_property
from itertools import combinations, combinations_with_replacement, permutations

import numpy as np

from mesokin.network import Floats, Ints, Model, Network
from mesokin.network.batch import Batch
from mesokin.network.laws import Laws
from mesokin.numerics.builder import Builder
from mesokin.numerics.ode.program import ProgramBuilder, Term
from mesokin.numerics.ode.system import Block, Floors, System, system_of
from mesokin.numerics.tape import FIRST_COUNT

RISING_FLOOR = 0.01
"""Of a count. A covariance can be all rounding error, so its floor must rise with the counts."""
_RISING_FLOOR_OF_SECOND = 1e-5  # The second order's terms are far smaller than the counts.
_MOST_KEPT = 8  # Structures.

Species = tuple[int, ...]
Slots = tuple[int, ...]
"""Of a reaction's reactants."""


class _Fluxes:
    """The fluxes and their derivatives, as slots of a program with so many unknowns."""

    def __init__(self, network: Network, laws: Laws | None, n_unknowns: int, order: int) -> None:
        graph, n_given = Builder(), len(network.values()) - network.n_species
        of_laws: list[tuple[int, Species, int]] = []
        if laws and laws.rates:
            nodes = graph.copy_in(laws.formulas, laws.rates)
            of_laws += [(r, (), node) for r, node in zip(laws.reactions, nodes, strict=True)]
            for found in [laws.rate_gradients, *([laws.rate_curvatures] if order else [])]:
                nodes = graph.copy_in(found.formulas, found.nodes)
                for (law, *species), node in zip(found.places.T.tolist(), nodes, strict=True):
                    of_laws.append((laws.reactions[law], tuple(species), node))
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
        self.slopes = [
            [(species, self.weight(reaction, (slot,))) for slot, species in enumerate(reactants)]
            for reaction, reactants in enumerate(self.reactants)
        ]
        self.curvatures: list[list[tuple[Species, int]]] = [[] for _ in self.reactants]
        """Of the other laws alone."""
        for (reaction, species, _), node in zip(of_laws, roots, strict=True):
            slot = program.result(node, self._first_rate + reaction, is_derivative=bool(species))
            if not species:
                self.fluxes[reaction] = slot
            elif len(species) == 1:
                self.slopes[reaction].append((species[0], slot))
            else:
                self.curvatures[reaction].append((species, slot))

        terms = defaultdict(list)
        for changes, slopes in zip(self.changes, self.slopes, strict=True):
            for row, amount in changes.items():
                for column, slope in slopes:
                    terms[row, column].append((amount, slope, program.one))
        self.jacobian = [(*place, program.total(each)) for place, each in terms.items()]

    def weight(self, reaction: int, slots: Slots) -> int:
        """A flux of mass action without these slots' counts."""
        others = (s for slot, s in enumerate(self.reactants[reaction]) if slot not in slots)
        return self.program.product(self._first_rate + reaction, *(FIRST_COUNT + s for s in others))

    def shared(self, species: Species, by_reaction: Callable[[int], int]) -> Iterator[Term]:
        """The terms of a sum over reactions, each times its changes of all these species."""
        for reaction, amount in self.changed_by[species[0]].items():
            for other in species[1:]:
                amount *= self.changes[reaction].get(other, 0)
            if amount:
                yield amount, by_reaction(reaction), self.program.one

    def block(self) -> Block:
        """The rate equations."""
        drifts = (self.shared((s,), self.fluxes.__getitem__) for s in range(len(self.changed_by)))
        return Block([*map(self.program.total, drifts)], self.jacobian)


class _Tensor:
    """A symmetric array of unknowns, from the place `first` on."""

    def __init__(self, free: list[int], rank: int, first: int) -> None:
        entries = combinations_with_replacement(sorted(free), rank)
        self.places = {entry: place for place, entry in enumerate(entries, first)}
        self.end = first + len(self.places)
        self.table: Ints = np.empty((len(free),) * rank, dtype=np.int64)
        """The place of each entry, by the numbers of free species."""
        for numbers in np.ndindex(self.table.shape):
            self.table[numbers] = self.places[tuple(sorted(free[number] for number in numbers))]


class _Expansion:
    """Its tensors are C, m1, and for the second order K, C1 and m2. Each needs those before it."""

    def __init__(self, equations: "CourseEquations", order: int) -> None:
        network, free = equations.network, equations.free.tolist()
        self._tensors = tensors = equations.tensors[: 5 if order > 1 else 2]
        self.covariance, self.shift, self.third, self.correction, self.further = equations.tensors
        self._of = fluxes = _Fluxes(network, equations.laws, tensors[-1].end, order)
        self.program, self._offsets = fluxes.program, network.offsets.tolist()
        self._total, self._one = self.program.total, self.program.one
        self._links = [
            {free[number]: weight for number, weight in enumerate(row) if weight}
            for row in equations.link.tolist()
        ]
        self._free = set(free)
        terms: dict[int, dict[int, list[Term]]] = {species: defaultdict(list) for species in free}
        for row, column, slope in fluxes.jacobian:
            for species, weight in self._links[column].items() if row in terms else ():
                terms[row][species].append((weight, slope, self._one))
        self._jacobian = {
            row: {column: self._total(each) for column, each in columns.items()}
            for row, columns in terms.items()
        }
        self.entry = cache(self._entry)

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

    def _block(self, tensor: _Tensor, source: Callable[[Species], Iterable[Term]]) -> Block:
        """J acts on each index of the tensor, and the source is added."""
        block = Block([], [])
        for entry, row in tensor.places.items():
            slopes = [
                (row, tensor.places[tuple(sorted((*entry[:i], other, *entry[i + 1 :])))], slope)
                for i, species in enumerate(entry)
                for other, slope in self._jacobian[species].items()
                if slope != self.program.zero
            ]
            own = [(1.0, slope, FIRST_COUNT + column) for _, column, slope in slopes]
            block.derivatives.append(self._total([*own, *source(entry)]))
            block.slopes.extend(slopes)
        return block

    def _cumulants(self, tensor: _Tensor, reaction: int, *more: int) -> dict[Slots, int]:
        """For each choice of reactant slots that makes an entry together with `more` species."""
        reactants = self._of.reactants[reaction]
        return {
            slots: self.entry(tensor, *(reactants[slot] for slot in slots), *more)
            for slots in combinations(range(len(reactants)), tensor.table.ndim - len(more))
        }

    def _weighted(self, reaction: int, values: dict[Slots, int]) -> list[Term]:
        return [(1, self._of.weight(reaction, slots), value) for slots, value in values.items()]

    def _first(self, reaction: int) -> dict[Slots, int]:
        """All blocks of the first order."""
        one, offsets = self._one, self._offsets[reaction]
        moved = {
            slots: self._total([(1, shift, one), (-offsets[slots[0]], one, one)])
            for slots, shift in self._cumulants(self.shift, reaction).items()
        }
        return moved | self._cumulants(self.covariance, reaction)

    def _excess(self, reaction: int) -> int:
        """How far a mean propensity lies above its flux, to first order, but for the shift."""
        fluxes, offsets = self._of, self._offsets[reaction]
        terms = self._weighted(reaction, self._cumulants(self.covariance, reaction))
        for slot in range(len(fluxes.reactants[reaction])):
            # A repeated reactant gives n (n - 1), not n^2.
            terms.append((-offsets[slot], fluxes.weight(reaction, (slot,)), self._one))
        for (a, b), curvature in fluxes.curvatures[reaction]:
            terms.append((0.5 if a == b else 1, curvature, self.entry(self.covariance, a, b)))
        return self._total(terms)

    def _third_source(self, entry: Species) -> Iterator[Term]:
        fluxes, covariance = self._of, self.covariance
        yield from fluxes.shared(entry, fluxes.fluxes.__getitem__)
        for i, j, k in permutations(entry):
            for reaction, amount in fluxes.changed_by[i].items():
                if other := fluxes.changes[reaction].get(j):
                    slopes = fluxes.slopes[reaction]
                    moved = self._total((1, g, self.entry(covariance, s, k)) for s, g in slopes)
                    yield amount * other / 2, moved, self._one
                for (a, first), (b, second) in combinations(
                    enumerate(fluxes.reactants[reaction]), 2
                ):
                    weight = fluxes.weight(reaction, (a, b))
                    left = self.program.product(weight, self.entry(covariance, first, j))
                    yield amount, left, self.entry(covariance, second, k)

    def _crossed(self, reaction: int, species: int) -> int:
        """The first correction to a propensity's covariance with a count, but for C1."""
        terms = self._weighted(reaction, self._cumulants(self.third, reaction, species))
        first = self._first(reaction)
        for slot, reactant in enumerate(self._of.reactants[reaction]):
            others = {(slot, *slots): value for slots, value in first.items() if slot not in slots}
            excess = self._total(self._weighted(reaction, others))
            terms.append((1, excess, self.entry(self.covariance, reactant, species)))
        return self._total(terms)

    def _correction_source(self, entry: Species) -> Iterator[Term]:
        yield from self._of.shared(entry, lambda r: self._total(self._weighted(r, self._first(r))))
        for i, j in permutations(entry):
            for reaction, amount in self._of.changed_by[i].items():
                yield amount, self._crossed(reaction, j), self._one

    def _second_excess(self, reaction: int) -> int:
        """The terms of the second order in a mean propensity, but for that of m2."""
        first = self._first(reaction)
        values = self._cumulants(self.correction, reaction) | self._cumulants(self.third, reaction)
        products = {
            (*a, *b): self.program.product(first[a], first[b])
            for a, b in combinations(first, 2)
            if not set(a) & set(b)
        }
        return self._total([*self._weighted(reaction, values), *self._weighted(reaction, products)])

    def system(self) -> System:
        fluxes, species = self._of, range(len(self._links))
        sources: list[Callable[[Species], Iterable[Term]]] = [
            lambda entry: fluxes.shared(entry, fluxes.fluxes.__getitem__),
            lambda entry: fluxes.shared(entry, self._excess),
            self._third_source,
            self._correction_source,
            lambda entry: fluxes.shared(entry, self._second_excess),
        ]
        blocks = [fluxes.block(), *map(self._block, self._tensors, sources)]
        if len(self._tensors) > 2:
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
        return system_of(self.program, blocks, Floors(groups, pairs, RISING_FLOOR), fluxes.fluxes)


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
        fluxes = _Fluxes(self.network, self.laws, len(species), 0)
        floors = Floors([[s] for s in species], [(s, s) for s in species], 0)
        return system_of(fluxes.program, [fluxes.block()], floors)

    @cached_property
    def first_order(self) -> System:
        """It watches the fluxes."""
        return _Expansion(self, 1).system()

    @cached_property
    def second_order(self) -> System:
        """Of mass action. It watches each species' m1, m2, C and C1."""
        return _Expansion(self, 2).system()


_kept: dict[Hashable, CourseEquations] = {}


def equations_of(batch: Batch) -> CourseEquations:
    model = batch.models[0]
    # A pathway has free species of its own choice.
    key = type(model.definition).__name__, model.network.structure()
    _kept[key] = found = _kept.pop(key, None) or CourseEquations(model)
    if len(_kept) > _MOST_KEPT:
        del _kept[next(iter(_kept))]
    return found


def given_values(batch: Batch) -> Floats:
    """By point: the variables at time 0, the constants, and the rates."""
    return np.hstack([batch.values, batch.rates])


def law_values(batch: Batch, variables: Floats) -> Floats:
    """By point and time: the variables of `Laws.with_open_constants`, from those of events."""
    constants = batch.constants[:, None]
    if not variables.shape[-1]:
        return constants
    return np.concatenate([variables, np.repeat(constants, variables.shape[1], axis=1)], axis=-1)
