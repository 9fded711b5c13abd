"""What the clock and a fast kernel tell each other. `timing` says what legs and inputs are."""

from typing import NamedTuple, Protocol

import numpy as np

from mesokin.network import Floats
from mesokin.ssa.contract import Ensemble
from mesokin.ssa.timing import Inputs

# Why a kernel has halted a replica before the end of its leg.
TRIGGERED = 1
"""A reaction has changed a trigger."""
IN_DOUBT = 2
"""A law may be negative or no number in this state, at some time of the leg."""

# The columns of `Legs.extremes`.
LEAST, LEAST_POSITIVE, GREATEST = range(3)


class Legs(NamedTuple):
    """The next leg of each replica."""

    starts: Floats
    ends: Floats
    left: Floats
    """Its length, or 0 for a replica that has none. The kernel lowers it as time passes."""
    halts: Floats
    """0, unless the kernel gives one of the reasons above."""
    inputs: Floats
    """One column a replica. The rows have the fixed inputs, the lower bounds of the moving ones,
    their upper bounds, and whether each trigger that reads counts holds."""
    extremes: Floats
    """By input, over all the legs of this call. NaN if any value is."""

    @classmethod
    def empty(cls, replicas: int, inputs: Inputs, n_triggers: int) -> "Legs":
        n_inputs = len(inputs.fixed) + len(inputs.moving)
        rows = np.zeros((n_inputs + len(inputs.moving) + n_triggers, replicas))
        starts, ends, left, halts = np.zeros((4, replicas))
        return cls(starts, ends, left, halts, rows, np.zeros((n_inputs, 3)))


class Runner(Protocol):
    """The part of a fast kernel that fires reactions within legs."""

    inputs: Inputs
    spare_share: float
    """Of its draws, how many may fall between the bounds of a law before a shorter leg pays."""

    def run(self, ensemble: Ensemble, legs: Legs, steps: int) -> int:
        """Up to about so many steps in each replica. Returns those of all."""
