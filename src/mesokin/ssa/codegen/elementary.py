"""Functions in vector lanes, to a few roundings, with no library call and no branch."""

import math

from mesokin.ssa.codegen.emit import FLOAT_FORMATS, I32, FloatFormat, Value, bits_of

# The terms of each series, by the bits of the format.
_EXP_TERMS, _LOG_TERMS = {32: 8, 64: 14}, {32: 5, 64: 10}
# log 2 in two parts. The first is so short that its product with a binary exponent is exact.
_LOG_TWO_HEAD, _LOG_TWO_TAIL = 0.693359375, -2.1219444005469058e-4
_SINE_TERMS = 10
_PI_TAIL = 1.2246467991473532e-16
"""What `math.pi` lacks."""


def _polynomial(x: Value, coefficients: list[float]) -> Value:
    """Lowest power first. Terms are joined in pairs, which keeps the chain of operations short."""
    terms = [x.like(coefficient) for coefficient in coefficients]
    while len(terms) > 1:
        pairs = zip(terms[::2], terms[1::2], strict=False)
        unpaired = terms[-1:] if len(terms) % 2 else []
        terms = [high.times_plus(x, low) for low, high in pairs] + unpaired
        x = x * x
    return terms[0]


def _rounder(form: FloatFormat) -> float:
    """Adding this rounds to a whole number, and leaves that number in the lowest bits."""
    return 1.5 * 2.0**form.digits


def _two_to_the(rounded: Value, form: FloatFormat) -> Value:
    """Of a whole number that still has the rounder added."""
    return ((rounded.view(form.integer) + form.bias) << form.digits).view(form.real)


def _exp_parts(x: Value, form: FloatFormat) -> tuple[Value, Value]:
    """exp(x) = m 2^k. Returns m, and k plus the rounder."""
    rounded = x.times_plus(1 / math.log(2), _rounder(form))
    doublings = rounded - _rounder(form)
    rest = doublings.times_plus(-_LOG_TWO_TAIL, doublings.times_plus(-_LOG_TWO_HEAD, x))
    series = [1 / math.factorial(order) for order in range(_EXP_TERMS[bits_of(x.kind)])]
    return _polynomial(rest, series), rounded


def exp(x: Value) -> Value:
    form = FLOAT_FORMATS[bits_of(x.kind)]
    limit = float(form.bias)
    x = (x > limit).choose(x.like(limit), x)
    x = (x < -limit).choose(x.like(-limit), x)
    near_one, rounded = _exp_parts(x, form)
    # With 2^k in two factors, the product overflows and underflows as it should.
    first = (rounded - _rounder(form)).times_plus(0.5, _rounder(form))
    second = rounded - (first - _rounder(form))
    return near_one * _two_to_the(first, form) * _two_to_the(second, form)


def _log_of_normal(x: Value, form: FloatFormat) -> Value:
    """x = m 2^k with m near 1, and log m = 2 atanh(s) with s = (m - 1) / (m + 1)."""
    pattern = x.view(form.integer)
    one_bits = form.bias << form.digits
    biased = (pattern + (one_bits - form.sqrt_half_bits)) >> form.digits
    near_one = (pattern + one_bits - (biased << form.digits)).view(form.real)
    doublings = biased.to(I32).to(form.real) - form.bias
    s = (near_one - 1) / (near_one + 1)
    orders = range(_LOG_TERMS[bits_of(x.kind)])
    series = _polynomial(s * s, [2 / (2 * order + 1) for order in orders])
    return series.times_plus(s, doublings * math.log(2))


def log(x: Value) -> Value:
    form = FLOAT_FORMATS[bits_of(x.kind)]
    is_subnormal = x < 2.0 ** (1 - form.bias)
    normal = is_subnormal.choose(x * 2.0**form.digits, x)
    excess = is_subnormal.choose(x.like(form.digits * math.log(2)), 0)
    ordinary = _log_of_normal(normal, form) - excess
    unless_positive = x.equals(0).choose(x.like(-math.inf), math.nan)
    return (x > 0).choose((x < math.inf).choose(ordinary, x), unless_positive)


def positive_power(base: Value, exponent: Value) -> Value:
    """For a base and a result that are well within the range of normal numbers, or both 0."""
    form = FLOAT_FORMATS[bits_of(base.kind)]
    near_one, rounded = _exp_parts(exponent * _log_of_normal(base, form), form)
    return (base > 0).choose(near_one * _two_to_the(rounded, form), 0)


def power(base: Value, exponent: Value) -> Value:
    size = base.intrinsic("fabs")
    magnitude = size.equals(1).choose(size, exp(exponent * log(size)))
    is_whole = exponent.floor().equals(exponent)
    is_even = (exponent * 0.5).floor().equals(exponent * 0.5)
    if_fractional = (size < math.inf).choose(base.like(math.nan), magnitude)
    if_negative = is_whole.choose(is_even.choose(magnitude, magnitude * -1), if_fractional)
    return exponent.equals(0).choose(base.like(1), (base < 0).choose(if_negative, magnitude))


def sin(x: Value) -> Value:
    """In double precision. sin(x) = (-1)^k sin(x - k pi), for the nearest whole k."""
    form = FLOAT_FORMATS[64]
    rounded = x.times_plus(1 / math.pi, _rounder(form))
    half_turns = rounded - _rounder(form)
    rest = half_turns.times_plus(-_PI_TAIL, half_turns.times_plus(-math.pi, x))
    signed = (rest.view(form.integer) ^ (rounded.view(form.integer) << 63)).view(form.real)
    series = [(-1) ** order / math.factorial(2 * order + 1) for order in range(_SINE_TERMS)]
    return signed * _polynomial(rest * rest, series)


def cos(x: Value) -> Value:
    return sin(x + math.pi / 2)


def tanh(x: Value) -> Value:
    return x.like(1) - x.like(2) / (exp(x + x) + 1)
