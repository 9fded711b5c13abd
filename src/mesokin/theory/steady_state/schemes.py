"""The steady state of enzyme steps in any shape, from K_M and k_cat alone.

In a steady state each complex is in balance, so the substrates obey the Michaelis-Menten equations
exactly. Their zero is sought from empty.
"""

from collections.abc import Callable

import numpy as np

from mesokin.network import Floats, Ints, Scheme
from mesokin.numerics.linear import solve_each
from mesokin.numerics.roots import Flags, Outcome, Rules, Step, euler_matrix, find_root

_FLOODED = 1e-10  # The share of an enzyme that is free when its substrate has piled up.


class PileUpError(ArithmeticError):
    """A substrate grows without bound."""

    def __init__(self, substrate: int) -> None:
        self.substrate = substrate


def _unless_negative(substrates: Floats, step: Step) -> tuple[Floats, Flags]:
    """A substrate that nothing has reached yet is kept free of rounding errors."""
    moved = step.moved
    cleaned = np.where(moved > 1e-14 * moved.max() * (step.velocity == 0), moved, 0)
    return cleaned, moved.min(axis=0) >= -1e-12 * substrates.max()


class _Equations:
    """A system of one search."""

    def __init__(self, scheme: Scheme) -> None:
        self.scheme, n = scheme, scheme.n_observed
        # A last column takes what stands for no substrate, and is cut off.
        pick = np.eye(n + 1)[:, :n]
        substrates, products = pick[scheme.substrate], pick[scheme.product]
        forward = substrates / scheme.michaelis[:, None]
        backward = products * scheme.product_affinity[:, None]
        self.of_complexes = forward + backward
        self.of_blocked = pick[scheme.inhibitor] * scheme.inhibitor_affinity[:, None]
        """Both by step and substrate: what is bound, for each free enzyme and molecule."""
        steps_of = np.eye(len(scheme.copies))[scheme.enzyme].T
        self._binding = steps_of @ (self.of_complexes + self.of_blocked)
        self._turnover = scheme.k_cat[:, None] * forward - scheme.k_off[:, None] * backward
        self._changes = (products - substrates).T

    def idle(self, substrates: Floats) -> Floats:
        """The share of each enzyme that is free."""
        return 1 / (1 + self._binding @ substrates)

    def _pile_up(self, substrates: Floats) -> PileUpError:
        return PileUpError(int((substrates * self._binding.max(axis=0)).argmax()))

    def _linearised(self, substrates: Floats) -> tuple[Floats, bool, Floats]:
        """The drift, whether it is lost in the rounding of its terms, and its Jacobian."""
        scheme, idle = self.scheme, self.idle(substrates)
        free = (scheme.copies * idle)[scheme.enzyme]
        fluxes = free * (self._turnover @ substrates)
        drift = self._changes @ fluxes
        drift[0] += scheme.inflow
        gross = np.abs(self._changes) @ (free * (np.abs(self._turnover) @ substrates))
        is_balanced = bool((np.abs(drift) <= 1e-13 * gross).all())
        if not is_balanced and idle.min() < _FLOODED:
            raise self._pile_up(substrates)
        competition = (idle[:, None] * self._binding)[scheme.enzyme]
        slopes = free[:, None] * self._turnover - fluxes[:, None] * competition
        return drift, is_balanced, self._changes @ slopes

    def of(self, searches: Ints) -> "_Equations":
        return self

    def step(self, states: Floats, lengths: Floats) -> Step:
        drift, is_balanced, jacobian = self._linearised(states[:, 0])
        moves = solve_each(euler_matrix(jacobian, lengths[0]), drift)
        return Step(drift[:, None], np.array([is_balanced]), states + moves[:, None])

    def settle(self) -> Floats:
        empty = np.zeros(self.scheme.n_observed)
        fastest_time = 1 / np.abs(self._linearised(empty)[2]).max()
        rules = Rules(400, _unless_negative)
        found = find_root(self, empty[:, None], np.array([fastest_time]), rules)
        if found.outcomes[0] != Outcome.FOUND:
            raise self._pile_up(found.states[:, 0])
        return found.states[:, 0]


def scheme_counts(scheme: Scheme) -> Floats:
    """Of all species. Raises PileUpError."""
    equations = _Equations(scheme)
    substrates = equations.settle()
    free = scheme.copies * equations.idle(substrates)
    bound, blocked = (
        free[scheme.enzyme] * (affinities @ substrates)
        for affinities in (equations.of_complexes, equations.of_blocked)
    )
    return np.concatenate([substrates, bound, blocked[scheme.inhibited], free])


def saturation(scheme: Scheme) -> Floats:
    """eta: the share of each enzyme that is in its steps' complexes. Raises PileUpError."""
    bound = scheme_counts(scheme)[scheme.n_observed :][: scheme.n_steps]
    return np.asarray(np.bincount(scheme.enzyme, bound) / scheme.copies)


def inflow_at(saturation: Callable[[float], float], most: float, eta: float) -> float:
    """The inflow under `most` whose largest saturation is `eta`. Raises PileUpError."""
    from scipy.optimize import brentq

    failures = [PileUpError(0)]

    def excess(logarithm: float) -> float:
        try:
            return float(np.nan_to_num(saturation(np.exp(logarithm)) - eta, nan=1))
        except PileUpError as failure:
            failures.append(failure)
            return 1.0

    low = high = np.log(most)
    while excess(low := low - 3) > 0:
        if low < high - 60:
            raise failures[-1]
    if low > high - 4 and excess(low + 3) < 0:
        raise failures[-1]
    logarithm = brentq(excess, low, low + 3, xtol=1e-13)
    if abs(excess(logarithm)) > 1e-7:
        raise failures[-1]
    return float(np.exp(logarithm))
