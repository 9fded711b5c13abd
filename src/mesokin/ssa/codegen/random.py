"""Vector random numbers for emitted kernels.

The generators are xoshiro256+ and xoshiro128+ (Blackman & Vigna), one state a lane. Their
lowest bits are linear, so those are only ever a number's last digits.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager

from mesokin.ssa.codegen.emit import F32, F64, FLOAT_FORMATS, I32, I64, Memory, Value, Variable

_SHIFT_AND_ROTATION = {32: (9, 11), 64: (17, 45)}
# The shifts and odd factors of MurmurHash3's finalisers (Appleby).
_HASH = {
    32: ((16, 13, 16), (0x85EBCA6B, 0xC2B2AE35)),
    64: ((33, 33, 33), (0xFF51AFD7ED558CCD, 0xC4CEB9FE1A85EC53)),
}


class Generator:
    """The streams of `width` neighbouring replicas. A 32-bit one uses each word's low half."""

    def __init__(self, streams: Memory, stride: Value, width: int, bits: int = 64) -> None:
        self._words = [streams.at(stride * row) for row in range(4)]
        self._width, self._bits = width, bits
        self._real, self._integer, self._digits, self._bias, self._sqrt_half = FLOAT_FORMATS[bits]
        self._state = [Variable(word.load(0, width).to(self._integer)) for word in self._words]

    def save(self) -> None:
        for word, state in zip(self._words, self._state, strict=True):
            value = state.value.to(I64)
            if self._bits == 32:
                value = value | (word.load(0, self._width) >> 32 << 32)
            word[0] = value

    @contextmanager
    def uncounted(self) -> Iterator[None]:
        """Afterwards each stream goes on from a hash of its present state, whatever was drawn.

        All lanes of a vector take a step together, so one that finishes early still uses up random
        numbers. Without this its later ones would depend on the processor's vector width.
        """
        words = [state.value for state in self._state]
        yield
        # Each step can be undone and keeps 0, so streams neither merge nor reach the dead state.
        last = words[-1]
        for state, word in zip(self._state, words, strict=True):
            state.value = last = self._hashed(last ^ word)

    def _hashed(self, word: Value) -> Value:
        shifts, factors = _HASH[self._bits]
        for shift, factor in zip(shifts, factors, strict=False):
            word = (word ^ (word >> shift)) * factor
        return word ^ (word >> shifts[-1])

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
        return self._midpoint(self.bits())

    def _midpoint(self, bits: Value) -> Value:
        one = self._bias << self._digits
        between_one_and_two = (bits >> (self._bits - self._digits)) | one
        return between_one_and_two.view(self._real) - (1 - 2.0 ** -(self._digits + 1))

    def refined(self, uniform: Value) -> Value:
        """The last single-precision `uniform`, spread evenly over its cell.

        It draws nothing, which would move the streams of the lanes that have no use for it.
        """
        noise = self._hashed(self._state[1].value ^ self._hashed(self._state[2].value))
        return uniform.to(F64) + ((noise >> 3).to(F64) + (0.5 - 2**28)) * 2.0**-52

    def exponential(self) -> Value:
        """Minus the logarithm of a uniform, to the lanes' precision, with no library call."""
        bits, digits = self.bits(), self._digits
        pattern = self._midpoint(bits).view(self._integer)
        halvings = (pattern.like(self._sqrt_half + (1 << digits) - 1) - pattern) >> digits
        near_one = (pattern + (halvings << digits)).view(self._real)
        excess = near_one - 1
        if self._bits == 32:
            # The spare bits spread the shortest waits, which alone can end a very quiet spell.
            excess = (bits << digits).to(F32).times_plus(2.0**-55, excess)
        # log(m) = 2 atanh(s) with |s| < 0.172, where each term of the series gains five bits.
        s, last = excess / (near_one + 1), 2 * (digits // 5) - 1
        square, series = s * s, s.like(-2 / last)
        for odd in range(last - 2, 0, -2):
            series = series.times_plus(square, -2 / odd)
        # Processors without AVX-512 convert only 32-bit integers in vectors.
        return halvings.to(I32).to(self._real).times_plus(math.log(2), series * s)
