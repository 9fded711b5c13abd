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
from mesokin.network.reachability import Flags, needs
from mesokin.theory.switches import steps_in

_LEVELS = (1, 2, 3, 5, 7, 10, 30, 100, 1e3, 1e4, 1e6, 1e9, 1e12, 1e16, 1e20, 1e24)
_SMOOTH = 1e8
"""Above this count, the difference that one molecule makes is lost in rounding."""
_OVERFLOWING = 1e100


def trial_counts(network: Network) -> Floats:
    """Rows of counts from 1 up, of all sizes, at which to ask whether a law can be positive."""
    alike = np.outer(_LEVELS, np.ones(network.n_species))
    mixed = np.random.default_rng(0).choice(_LEVELS, alike.shape)
    return np.vstack([np.maximum(network.initial, 1), alike, mixed])


def has_step(laws: Laws | None, roots: Sequence[int]) -> bool:
    """Whether a comparison or a floor under the roots reads a count."""
    return laws is not None and any(map(laws.formulas.reads, steps_in(laws.formulas, roots)))


def outlasted(batch: Batch) -> Flags:
    """By point and species: whether a law stays positive with too few of them for its reaction."""
    found, network = np.zeros(batch.initial.shape, dtype=bool), batch.network
    if not network.laws or not network.orders[network.has_law].any():
        return found
    laws, required = network.laws.with_open_constants, needs(network)
    values = np.hstack([batch.variables, batch.constants])[:, None]
    trials = np.repeat(trial_counts(network)[None], len(batch), axis=0)
    trials[:, 0] = np.maximum(batch.initial, 1)
    for reaction, rate in zip(laws.reactions, laws.rates, strict=True):
        for species in np.flatnonzero(required[reaction]):
            counts = trials.copy()
            counts[..., species] = required[reaction, species] - 1
            is_positive = (laws.evaluate((rate,), counts, 0, values) > 0).any(axis=(1, 2))
            found[:, species] |= is_positive & (batch.rates[:, reaction] != 0)
    return found


def is_rough(network: Network) -> bool:
    laws = network.laws
    return laws is not None and (
        has_step(laws, laws.rates) or bool(outlasted(Batch([Model(network)])).any())
    )


def exploding(network: Network, fluxes: Floats) -> Flags:
    """By row of fluxes: whether the largest is about to overflow, and feeds on what it makes.

    A law such as exp(X) does so long before any count is vast.
    """
    feeds_itself = np.zeros(network.n_reactions, dtype=bool)
    if (laws := network.laws) and np.any(fluxes > _OVERFLOWING):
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
        turns: Ints = np.argsort(np.argsort(-fractions, axis=-1), axis=-1)
        is_added = turns[..., None, :] < np.arange(self.n_species + 1)[:, None]
        corners = base[..., None, :] + (is_added & ~is_smooth[..., None, :])
        with np.errstate(all="ignore"):
            values = np.fmax(self.propensities(corners)[..., self.has_law], 0)
            rises = np.take_along_axis(np.diff(values, axis=-2), turns[..., None], axis=-2)
            slopes = np.swapaxes(rises, -1, -2)
            fluxes = values[..., 0, :] + (slopes * fractions[..., None, :]).sum(axis=-1)
        if is_smooth.any():
            exact = super().flux_gradient(counts)[..., self.has_law, :] * (fluxes[..., None] > 0)
            slopes = np.where(is_smooth[..., None, :], exact, slopes)
        return fluxes, np.where(np.isfinite(slopes), slopes, 0)

    @cached_property
    def _without_laws(self) -> Network:
        return Network(**{f.name: getattr(self, f.name) for f in fields(self) if f.name != "laws"})

    def linearised(self, counts: Floats, falling: bool = False) -> tuple[Floats, Floats]:
        """The fluxes and their gradient, from one call of `planes`, which is most of the cost."""
        plain = self._without_laws
        fluxes, gradient = plain.fluxes(counts), plain.flux_gradient(counts, falling)
        fluxes[..., self.has_law], gradient[..., self.has_law, :] = self.planes(counts)
        return fluxes, gradient

    def fluxes(
        self, counts: Floats, time: Floats | float = 0, variables: Floats | None = None
    ) -> Floats:
        fluxes = self.rates * self.factors(counts).prod(axis=-1)
        fluxes[..., self.has_law] = self.planes(counts)[0]
        return fluxes

    def flux_gradient(
        self,
        counts: Floats,
        falling: bool = False,
        time: float = 0,
        variables: Floats | None = None,
    ) -> Floats:
        return self.linearised(counts, falling)[1]
