"""Elementary operations for compiled loops: the exponential and the logarithm, and sums of vectors.

A loop that calls `math.exp` must take its values one at a time. These versions are plain arithmetic, so the compiler
takes four or eight at once with the processor's vector instructions, which is about four times as fast. Numba can do
that itself only with Intel's own library, which other processors lack. Tests hold each to NumPy's, to 15 digits.

A float is a sign bit, 11 bits of a binary exponent that is biased by 1023, and 52 bits of a fraction.
"""

import math

import numpy as np

from mortlab.support.arrays import Array
from mortlab.support.compiling import arithmetic, in_place

_FRACTION_BITS, _BIAS = 52, 1023
# log 2 in two parts. The first has few enough digits for its product with an exponent to be exact.
_LOG_2_HIGH, _LOG_2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_LOG_2 = math.log(2)
# Added to this, a small number is rounded to a whole one, which then stands in the last bits of the sum.
_ROUNDER = 1.5 * 2.0**_FRACTION_BITS
# Between these, exp is finite and has its full precision.
_LOWEST_POWER, _HIGHEST_POWER = -708.0, 709.4
_SMALLEST_NORMAL = float(np.finfo(float).tiny)
_ROOT_HALF = math.sqrt(0.5)

# Taylor's series, from the highest power down: of e^r in r, and of atanh(s) / s in s².
# Each is summed by a loop of its own, since the compiler must know its length to unroll it.
_EXP_SERIES = np.array([1 / math.factorial(n) for n in range(13, -1, -1)])
_ATANH_SERIES = np.array([1 / n for n in range(19, 0, -2)])


@arithmetic
def _bits_of(x: float) -> int:
    return np.float64(x).view(np.int64)  # type: ignore[return-value]


@arithmetic
def _from_bits(bits: int) -> float:
    return np.int64(bits).view(np.float64)


@arithmetic
def exp(x: float) -> float:
    """Return e^x. It is 0 below x = -708, and infinite above 709.4.

    With x = k log 2 + r, for the nearest whole k, it is 2^k e^r.
    """
    rounded = x / _LOG_2 + _ROUNDER
    k = rounded - _ROUNDER
    r = x - k * _LOG_2_HIGH - k * _LOG_2_LOW
    series = 0.0
    for term in range(len(_EXP_SERIES)):
        series = series * r + _EXP_SERIES[term]
    value = series * _from_bits((_bits_of(rounded) + _BIAS) << _FRACTION_BITS)
    value = 0.0 if x < _LOWEST_POWER else value
    return math.inf if x > _HIGHEST_POWER else value


@arithmetic
def log(x: float) -> float:
    """Return log x. A positive x below 2.2e-308 counts as that.

    With x = 2^k m, for m between √½ and √2, it is k log 2 + 2 atanh(s), where s = (m - 1) / (m + 1).
    """
    bits = _bits_of(_SMALLEST_NORMAL if x < _SMALLEST_NORMAL else x)
    exponent = (bits - _bits_of(_ROOT_HALF)) >> _FRACTION_BITS
    m = _from_bits(bits - (exponent << _FRACTION_BITS))
    k = _from_bits(_bits_of(_ROUNDER) + exponent) - _ROUNDER
    s = (m - 1) / (m + 1)
    series = 0.0
    for term in range(len(_ATANH_SERIES)):
        series = series * (s * s) + _ATANH_SERIES[term]
    value = k * _LOG_2 + 2 * s * series
    value = value if x < math.inf else x
    value = -math.inf if x == 0 else value
    return math.nan if x < 0 else value


@arithmetic
def log1p(x: float) -> float:
    """Return log(1 + x), with its full precision near x = 0."""
    total = 1 + x
    lost_in_rounding = (x - (total - 1)) / total
    return log(total) + (lost_in_rounding if abs(x) < 1 else 0.0)


@in_place
def total_of(values: Array) -> float:
    """Add up a vector. Numba's own `sum` takes one value at a time, and is slow to compile."""
    total = 0.0
    for i in range(len(values)):
        total += values[i]
    return total


@in_place
def dot(first: Array, second: Array) -> float:
    """Return the sum of products, over the length of the first vector."""
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@arithmetic
def add_multiple(target: Array, factor: float, source: Array) -> None:
    """Add a multiple of one vector to another, in place, over the length of the target."""
    for i in range(len(target)):
        target[i] += factor * source[i]
