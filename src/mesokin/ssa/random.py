"""Vector random numbers for emitted kernels.

The generators are xoshiro256+ and xoshiro128+ (Blackman & Vigna), one state a lane. Only their
high bits decide anything, since the lowest are linear.
"""

import math

from mesokin.ssa.emit import F32, F64, I32, I64, Memory, Value, Variable

_SHIFT_AND_ROTATION = {32: (9, 11), 64: (17, 45)}
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD


class Generator:
    """The streams of `width` neighbouring replicas. A 32-bit one uses each word's low half."""

    def __init__(self, streams: Memory, stride: Value, width: int, bits: int = 64) -> None:
        self._words = [streams.at(stride * row) for row in range(4)]
        self._width, self._bits = width, bits
        element = I32 if bits == 32 else I64
        self._state = [Variable(word.load(0, width).to(element)) for word in self._words]

    def save(self) -> None:
        for word, state in zip(self._words, self._state, strict=True):
            value = state.value.to(I64)
            if self._bits == 32:
                value = value | (word.load(0, self._width) >> 32 << 32)
            word[0] = value

    def bits(self) -> Value:
        shift, rotation = _SHIFT_AND_ROTATION[self._bits]
        a, b, c, d = (state.value for state in self._state)
        mixed = d ^ b
        rotated = (mixed << rotation) | (mixed >> (self._bits - rotation))
        following = (a ^ mixed, b ^ c ^ a, c ^ a ^ (b << shift), rotated)
        for state, value in zip(self._state, following, strict=True):
            state.value = value
        return a + d

    def uniform(self) -> Value:
        """The midpoints of 2^23 or 2^52 equal cells of (0, 1): never 0 and never 1."""
        real, digits, one = (F32, 23, 0x3F8 << 20) if self._bits == 32 else (F64, 52, 0x3FF << 52)
        between_one_and_two = ((self.bits() >> (self._bits - digits)) | one).view(real)
        return between_one_and_two - (1 - 2.0 ** -(digits + 1))

    def exponential(self) -> Value:
        """Minus the logarithm of a uniform, to double precision, with no library call."""
        pattern = self.uniform().view(I64)
        halvings = (pattern.like(_SQRT_HALF_BITS + (1 << 52) - 1) - pattern) >> 52
        near_one = (pattern + (halvings << 52)).view(F64)
        # log(m) = 2 atanh(s) with |s| < 0.172, where ten terms of the series suffice.
        s = (near_one - 1) / (near_one + 1)
        square, series = s * s, s.like(-2 / 19)
        for odd in range(17, 0, -2):
            series = series.times_plus(square, -2 / odd)
        whole = (halvings | (0x433 << 52)).view(F64) - 2.0**52
        return whole.times_plus(math.log(2), series * s)
