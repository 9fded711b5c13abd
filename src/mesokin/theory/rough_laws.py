"""Laws whose rate equations mislead: those with a step, or still positive without reactants.

Molecules feel a law at whole counts only, and not at all once a reactant has run out. Between
whole counts, `Interpolated` joins those values by planes, which gives a drift without jumps.
"""

from collections.abc import Sequence
from dataclasses import fields
from functools import cached_property

import numpy as np

from mesokin.network import Floats, Ints, Model, Network
from mesokin.network.batch import Batch
from mesokin.network.laws import Laws
from mesokin.network.reachability import Flags, needs, reads
from mesokin.numerics.formulas import LEAVES, needed
from mesokin.theory.switches import signs_of_net_laws, steps_in

_LEVELS = (1, 2, 3, 5, 7, 10, 30, 100, 1e3, 1e4, 1e6, 1e9, 1e12, 1e16, 1e20, 1e24)
_SMOOTH = 1e8
"""Above this count, the difference that one molecule makes is lost in rounding."""
_OVERFLOWING = 1e100
_DEVIATIONS, _MOLECULES = 6, 5
"""Beyond the sum of these a step is not felt. Few molecules have a longer tail than a Gaussian."""


def trial_counts(batch: Batch) -> Floats:
    """By point: rows of counts from 1 up, of all sizes, at which to try whether a law fires."""
    alike = np.outer(_LEVELS, np.ones(batch.network.n_species))
    rows = np.vstack([alike, np.random.default_rng(0).choice(_LEVELS, alike.shape)])
    own = np.maximum(batch.initial, 1)[:, None]
    return np.hstack([own, np.broadcast_to(rows, (len(batch), *rows.shape))])


def has_step(laws: Laws | None, roots: Sequence[int]) -> bool:
    """Whether a comparison or a floor under the roots reads a count."""
    return laws is not None and any(map(laws.formulas.reads, steps_in(laws.formulas, roots)))


def bounds(
    laws: Laws, roots: Sequence[int], counts: Floats, variables: Floats, times: Floats | float = 0
) -> Floats:
    """By root, end and state. `counts` are by end, state and species: the least, then the most."""
    nodes, graph = needed(laws.formulas.graph, roots), laws.formulas.graph
    leaves = tuple(node for node in nodes if graph[node].operation in LEAVES)
    ends = np.moveaxis(laws.evaluate(leaves, counts, times, variables), -1, 0)
    given = dict(zip(leaves, ends, strict=True))
    found = laws.formulas.bound([node for node in nodes if node not in given], given)
    return np.array([found[root] for root in roots])


def within_noise(means: Floats, deviations: Floats) -> Floats:
    """The least and the most that each count is likely ever to be, on a new first axis."""
    reach = _DEVIATIONS * deviations + _MOLECULES * (deviations > 1e-4)
    return np.array([np.maximum(means - reach, 0), np.maximum(means + reach, 0)])


def felt_steps(laws: Laws, roots: Sequence[int], counts: Floats) -> Flags:
    """By state and root of stacked laws: whether it has a step or a kink between those counts.

    A net law's split by its sign is none, since the drift stays smooth.
    """
    formulas, found = laws.formulas, np.zeros((counts.shape[1], len(roots)), dtype=bool)
    signs = signs_of_net_laws(formulas, laws.rates)
    own = [{*filter(formulas.reads, steps_in(formulas, [root]))} - signs for root in roots]
    if steps := sorted(set().union(*own)):
        always = np.array([[0], [np.inf]])
        low, high = bounds(laws, steps, counts, laws.variables, always).swapaxes(0, 1)
        # Events may move a threshold anywhere.
        is_felt = (low != high) | bool(laws.events)
        for number, nodes in enumerate(own):
            found[:, number] = is_felt[np.isin(steps, [*nodes])].any(axis=0)
    return found


def outlasted(batch: Batch) -> Flags:
    """By point and species: whether a law stays positive with too few of them for its reaction."""
    found, network = np.zeros(batch.initial.shape, dtype=bool), batch.network
    if not network.laws or not network.orders[network.has_law].any():
        return found
    laws, required, trials = network.laws, needs(network), trial_counts(batch)
    for reaction, rate in zip(laws.reactions, laws.rates, strict=True):
        for species in np.flatnonzero(required[reaction]):
            counts = trials.copy()
            counts[..., species] = required[reaction, species] - 1
            is_positive = (batch.evaluate((rate,), counts) > 0).any(axis=(1, 2))
            found[:, species] |= is_positive & (batch.rates[:, reaction] != 0)
    return found


def are_rough(batch: Batch) -> Flags:
    laws = batch.network.laws
    return np.asarray(outlasted(batch).any(axis=1) | has_step(laws, laws.rates if laws else ()))


def is_rough(network: Network) -> bool:
    return bool(are_rough(Batch([Model(network)]))[0])


def exploding(network: Network, fluxes: Floats) -> Flags:
    """By row of fluxes: whether the largest is about to overflow, and feeds on what it makes.

    A law such as exp(X) does so long before any count is vast.
    """
    feeds_itself = np.zeros(network.n_reactions, dtype=bool)
    if not (laws := network.laws) or not np.any(fluxes > _OVERFLOWING):
        return np.zeros(fluxes.shape[:-1], dtype=bool)
    for reaction, rate in zip(laws.reactions, laws.rates, strict=True):
        made = network.stoichiometry[laws.formulas.reads(rate), reaction] > 0
        feeds_itself[reaction] = made.any() and not network.orders[reaction]
    of_others = fluxes[..., ~feeds_itself].max(axis=-1, initial=_OVERFLOWING)
    return np.asarray(fluxes[..., feeds_itself].max(axis=-1, initial=0) > of_others)


def fluxes_near(
    network: Network, counts: Floats, time: Floats | float = 0, variables: Floats | None = None
) -> Floats:
    """The fluxes. A solver may step just under 0, where a root is NaN: that is read at 0."""
    fluxes = network.fluxes(counts, time, variables)
    if network.laws is None or np.isfinite(fluxes).all():
        return fluxes
    at_zero = network.fluxes(np.maximum(counts, 0), time, variables)
    return np.where(np.isfinite(fluxes), fluxes, at_zero)


class Interpolated(Network):
    """A network whose laws are linear between whole counts."""

    @classmethod
    def of(cls, network: Network) -> "Interpolated":
        return cls(**{field.name: getattr(network, field.name) for field in fields(network)})

    def planes(self, counts: Floats) -> tuple[Floats, Floats]:
        """The laws' values and their slopes, on the simplex of whole states around `counts`."""
        is_smooth = counts > _SMOOTH
        base = np.where(is_smooth, counts, np.floor(np.maximum(counts, 0)))
        fractions = counts - base
        # The corners add one molecule of each species, in the order of falling fractions.
        read = np.unique(self._law_places[1])
        turns = np.full(counts.shape, len(read))
        turns[..., read] = np.argsort(np.argsort(-fractions[..., read], axis=-1), axis=-1)
        is_added = np.greater.outer(np.arange(len(read) + 1), turns)
        with np.errstate(all="ignore"):
            corners = base + (is_added & ~is_smooth)
            values = np.fmax(self.propensities(corners)[..., self.has_law], 0)
            rises = np.moveaxis(np.diff(values, axis=0, append=values[-1:]), 0, -1)
            slopes = np.take_along_axis(rises, turns[..., None, :], axis=-1)
            moves = np.ascontiguousarray(slopes * fractions[..., None, :])
            fluxes = values[0] + moves.sum(axis=-1)
        if is_smooth.any() and self.laws:
            gradients, exact = self.laws.rate_gradients, np.zeros(slopes.shape)
            laws, species = gradients.places
            exact[..., laws, species] = gradients.at(counts, self.laws.variables)
            slopes = np.where(is_smooth[..., None, :], exact * (fluxes[..., None] > 0), slopes)
        return fluxes, np.where(np.isfinite(slopes), slopes, 0)

    @cached_property
    def _law_places(self) -> tuple[Ints, ...]:
        return np.nonzero(reads(self)[self.has_law])

    @cached_property
    def slope_places(self) -> tuple[Ints, Ints]:
        (reactions, species, *_), (laws, read) = self._slots, self._law_places
        return np.append(reactions, np.flatnonzero(self.has_law)[laws]), np.append(species, read)

    def fluxes(
        self, counts: Floats | Ints, time: Floats | float = 0, variables: Floats | None = None,
        falling: bool = False,
    ) -> Floats:  # fmt: skip
        fluxes = self.rates * self.reactant_products(counts, falling)
        fluxes[..., self.has_law] = self.planes(np.asarray(counts, float))[0]
        return fluxes

    def flux_slopes(
        self, counts: Floats, falling: bool = False, time: float = 0,
        variables: Floats | None = None,
    ) -> tuple[Ints, Ints, Floats]:  # fmt: skip
        laws, species = self._law_places
        of_laws = self.planes(counts)[1][..., laws, species]
        slopes = np.concatenate([self.mass_action_slopes(counts, falling), of_laws], axis=-1)
        return *self.slope_places, slopes

    def linearised(self, counts: Floats) -> tuple[Floats, Floats]:
        """The fluxes and their gradient, from one call of `planes`, which is most of the cost."""
        plain = self._without_laws
        fluxes, gradient = plain.fluxes(counts), plain.flux_gradient(counts)
        fluxes[..., self.has_law], gradient[..., self.has_law, :] = self.planes(counts)
        return fluxes, gradient

    @cached_property
    def _without_laws(self) -> Network:
        return Network(**{f.name: getattr(self, f.name) for f in fields(self) if f.name != "laws"})
