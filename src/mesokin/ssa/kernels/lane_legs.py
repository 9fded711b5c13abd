"""The lane kernel within legs, with each replica's own inputs as data."""

import math
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mesokin.network import Model
from mesokin.ssa.contract import Ensemble
from mesokin.ssa.legs import Legs
from mesokin.ssa.timing import Timing

if TYPE_CHECKING:
    from mesokin.ssa.codegen.lanes import Shape
    from mesokin.ssa.codegen.program import Translation
    from mesokin.ssa.codegen.ranges import Range

EXACT_IN_SINGLE = 2**24
LEAST_RATE_IN_SINGLE = 2.0**-100
_COARSE = 8
"""Binary orders to which the inputs' ranges are widened, so that few need judging."""
_DEEPEST = 40
"""Binary orders under a moving input's upper bound, past which it may underflow."""


class _Variant(NamedTuple):
    translation: "Translation"
    shape: "Shape"
    rates: NDArray[np.floating]
    """With the constants."""
    unit: float


def _range_of(least: float, positive: float, greatest: float, moves: bool) -> "Range | None":
    from mesokin.ssa.codegen.ranges import Range

    if not (least >= 0 and greatest < math.inf):
        return None
    if greatest == 0:
        return Range(math.inf, -math.inf, True, 0)
    low = math.floor(math.log2(positive) / _COARSE) * _COARSE
    high = math.ceil(math.log2(greatest) / _COARSE) * _COARSE
    if moves and (least == 0 or low < high - _DEEPEST):
        return Range(high - _DEEPEST, high, True, 1)
    return Range(low, high, least == 0, 1)


class LaneLegs:
    # A draw that is refused costs no more than one that fires.
    spare_share = 0.5

    def __init__(self, model: Model, timing: Timing) -> None:
        from mesokin.ssa.codegen.clock_program import ClockTranslation

        self._network, self._reduction = model.network, model.reduction()
        self.inputs = timing.largest_inputs()
        self._clock = ClockTranslation(timing, self.inputs)
        self._largest_change = int(np.abs(self._network.changes[:, 2]).max(initial=1))

    def _variant(self, bits: int, unit: float) -> _Variant:
        from mesokin.ssa.codegen.lanes import shape_of
        from mesokin.ssa.codegen.program import Translation

        translation = Translation(self._network, self.inputs, trusts_inputs=bits == 32)
        shape = shape_of(self._network, self._reduction, translation)
        shape = shape.with_clock(self._clock.program).sized(bits, in_real_time=True)
        refusal = [1.0] * bool(self.inputs.moving)
        numbers = np.concatenate([self._network.rates * unit, refusal, translation.constants])
        with np.errstate(over="ignore"):
            return _Variant(translation, shape, numbers.astype(f"float{bits}"), unit)

    @cached_property
    def _in_double(self) -> _Variant:
        return self._variant(64, 1.0)

    @cached_property
    def _in_single(self) -> _Variant | None:
        """With the largest rate near 1, products of three counts stay in range."""
        rates = self._network.rates[self._network.rates > 0]
        unit = 2.0 ** -math.frexp(rates.max(initial=0))[1]
        is_in_range = np.all(rates * unit >= LEAST_RATE_IN_SINGLE)
        is_mild = self._network.orders[~self._network.has_law].max(initial=0) <= 3
        return self._variant(32, unit) if is_in_range and is_mild else None

    def _choose(self, ensemble: Ensemble, legs: Legs, steps: int) -> _Variant:
        if (single := self._in_single) is None:
            return self._in_double
        n_fixed = len(self.inputs.fixed)
        known = tuple(
            _range_of(least, positive, greatest, moves=index >= n_fixed)
            for index, (least, positive, greatest) in enumerate(legs.extremes.tolist())
        )
        reach = int(ensemble.counts.max()) + steps * self._largest_change
        is_exact = reach * single.shape.most_summands < EXACT_IN_SINGLE
        fits = is_exact and single.translation.fits_single(single.unit, known)
        return single if fits else self._in_double

    def run(self, ensemble: Ensemble, legs: Legs, steps: int) -> int:
        from mesokin.ssa.codegen.lanes import compiled_legs

        _, shape, rates, unit = self._choose(ensemble, legs, steps)
        taken = np.zeros(1)
        of_jumps = (ensemble.counts, ensemble.streams, rates, *self._clock.constants)
        of_legs = (legs.starts, legs.left, legs.halts, legs.inputs, taken)
        compiled_legs(shape)((*of_jumps, *of_legs, unit, len(legs.left), steps))
        return int(taken[0])
