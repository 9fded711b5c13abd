"""What a steady state is, and the kinds of it that a network can have."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property

import numpy as np

from mesokin.network import Floats
from mesokin.network.reachability import Flags


class Regime(StrEnum):
    REGULAR = "regular"
    ABSORBING = "absorbing"
    EXHAUSTING = "exhausting"
    FRAGILE = "fragile"
    MULTISTABLE = "multistable"
    OSCILLATING = "oscillating"
    UNSTABLE = "unstable"
    OUT_OF_REACH = "out of reach"


_STATEMENTS = {
    Regime.REGULAR: "",
    Regime.ABSORBING: "The reactions run out: the model ends in an absorbing state.",
    Regime.EXHAUSTING: "Some reactions run out, and the mean is over the states that they leave.",
    Regime.FRAGILE: "",  # `theory/modes.py` names the species.
    Regime.MULTISTABLE: (
        "The rate equations have several stable steady states; conc_re is the one reached from "
        "the initial state. A run gives a long-run mean only if it switches freely between states."
    ),
    Regime.OSCILLATING: (
        "The rate equations reach no stable steady state: they oscillate, so conc_re is empty. "
        "A mean is over the whole cycle, and is compared with their average over it, conc_re_cycle."
    ),
    Regime.UNSTABLE: (
        "The search found no stable steady state: the rate equations may grow, drift, or swing "
        "towards extinction. Nothing is simulated: use a time course (`times`)."
    ),
    Regime.OUT_OF_REACH: (
        "Within the solver's work the rate equations did not settle with reactions still running, "
        "and the network is too large for a search: it may have a steady state that was not "
        "found. Nothing is simulated: use a time course (`times`)."
    ),
}
_MAY_ESCAPE = (
    "From other counts the rate equations grow without bound. If noise takes the molecules there, "
    "they pile up for good and have no long-run mean: conc_mode is the mean before."
)


@dataclass(frozen=True, eq=False)
class SteadyState:
    counts: Floats
    """All species; NaN where there is no stable state."""
    centre: Floats
    """Where the equations are linearised: `counts`, or the zero inside an oscillation."""
    regime: Regime = Regime.REGULAR
    solve: Callable[[Floats], Floats] | None = None
    """Applies the inverse Jacobian, at constant conserved totals, to columns of drifts."""
    slowest_rate: Callable[[], float] | None = None
    """Finds the decay rate of the slowest mode, which is costly in a long pathway."""
    rivals: tuple[Floats, ...] = ()
    """Other stable states of the drift with the same conserved totals."""
    runaways: tuple[Floats, ...] = ()
    """States from which the rate equations grow without bound."""
    mortal: tuple[int, ...] = ()
    """In a fragile state: species that can die out."""
    is_interpolated: bool = False
    """The laws as written have no steady state, and this is one of `rough_laws.Interpolated`."""
    remark: str = ""
    """What a table should say besides the regime's statement."""

    @classmethod
    def missing(cls, n_species: int, regime: Regime = Regime.UNSTABLE) -> "SteadyState":
        return cls(np.full(n_species, np.nan), np.full(n_species, np.nan), regime)

    @property
    def is_alone(self) -> bool:
        """Whether it is stable, and nothing else is known that could hold the molecules."""
        has_others = self.rivals or self.runaways or self.is_interpolated or self.remark
        return self.regime == Regime.REGULAR and not has_others

    @property
    def has_modes(self) -> bool:
        """Whether the molecules could reach another state, die out, or pile up for good."""
        return bool(self.rivals or self.runaways) or self.regime == Regime.FRAGILE

    @property
    def oscillates(self) -> bool:
        """Also where a species could die out."""
        may_oscillate = self.regime in (Regime.OSCILLATING, Regime.FRAGILE)
        return may_oscillate and bool(np.isnan(self.counts).any())

    @property
    def statements(self) -> list[str]:
        """What a table says of it."""
        escape = _MAY_ESCAPE * bool(self.runaways)
        return [text for text in (_STATEMENTS[self.regime], self.remark, escape) if text]

    @cached_property
    def relaxation_time(self) -> float:
        return 1 / self.slowest_rate() if self.slowest_rate else 0.0


States = list[SteadyState]
"""One for each point of a batch."""


def are(states: States, *regimes: Regime) -> Flags:
    return np.array([state.regime in regimes for state in states], dtype=bool)


def centres_of(states: States) -> Floats:
    """By species and point."""
    return np.array([state.centre for state in states]).T


def updated(states: States, changes: dict[int, SteadyState]) -> States:
    return [changes.get(point, state) for point, state in enumerate(states)]
