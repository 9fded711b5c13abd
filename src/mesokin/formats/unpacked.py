"""What a point keeps of the unpacking of its laws. Constants are in molecules and model time."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mesokin.network import Floats, Model

COPIES, K_CAT, OFF_RATIO = "enzyme_copies", "k_cat", "k_off_ratio"
"""The words of the keys that shape an unpacked enzyme."""


class State(NamedTuple):
    """A complex, which the free enzyme makes by binding all its ligands at once."""

    name: str
    ligands: list[str]
    constant: float
    """The free enzyme times the ligands, over the complex, at a steady state."""
    k_on: float
    k_off: float


class Turnover(NamedTuple):
    reaction: str
    state: str
    """The name of a complex, or of the free enzyme."""
    k_cat: float
    forward: bool
    regulators: list[str]
    """What its rate depends on. `k_cat` is then the largest, or failing that the first."""


class Enzyme(NamedTuple):
    name: str
    """Of the species that is its free form."""
    reactions: list[str]
    species: str
    """The model's own, if its laws name one."""
    copies: float
    """At the start."""
    kind: str
    """Its mechanism in words."""
    states: list[State]
    catalyses: list[Turnover]


class Unpacked(NamedTuple):
    published: Model | None
    """None if no law was unpacked."""
    names: list[str]
    omega: Floats
    """Of the published model's rows, as a point's."""
    enzymes: list[Enzyme]
    left: dict[str, str]
    """By reaction, why its law stays as written. Mass action is not listed."""

    def to_json(self) -> list[Any]:
        published = self.published and self.published.to_json()
        return [published, self.names, self.omega.tolist(), self.enzymes, self.left]

    @classmethod
    def from_json(cls, record: Sequence[Any]) -> "Unpacked":
        published, names, omega, enzymes, left = record
        enzymes = [
            Enzyme._make([*own, [*map(State._make, states)], [*map(Turnover._make, catalyses)]])
            for *own, states, catalyses in enzymes
        ]
        return cls(published and Model.from_json(published), names, np.array(omega), enzymes, left)
