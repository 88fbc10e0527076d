"""Random numbers by counter: draw `k` of a stream is a pure function of its key and `k`.

Nothing needs saving, any draw can be had again, and a loop over `k` runs in vector lanes. A
stream is a stretch of SplitMix64 (Steele, Lea and Flood, "Fast splittable pseudorandom number
generators") that starts at a hashed place in its period of 2**64.

Only AVX-512 converts between 64-bit integers and floats in vector lanes. So these functions never
convert: they place an integer in the mantissa of a power of two, or read it from there.
"""

import math

import numpy as np

from optdeds._simulation.jit import inline

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_MIX_1 = np.uint64(0xBF58476D1CE4E5B9)
_MIX_2 = np.uint64(0x94D049BB133111EB)
_MANTISSA = np.uint64(52)
_BIAS = 1023
_ONE_BITS = np.float64(1.0).view(np.uint64)
_ROOT_HALF_BITS = np.float64(math.sqrt(0.5)).view(np.uint64)
_WHOLE = 2.0**52  # From here to its double, the mantissa counts in ones.
_WHOLE_BITS = np.float64(_WHOLE).view(np.uint64)
_LOG_2 = math.log(2.0)
_EXP_SERIES = tuple(1 / math.factorial(n) for n in range(12, -1, -1))


@inline
def random_bits(key: np.uint64, k: int) -> np.uint64:
    """64 random bits."""
    z = key + np.uint64(k) * _GOLDEN
    z = (z ^ (z >> np.uint64(30))) * _MIX_1
    z = (z ^ (z >> np.uint64(27))) * _MIX_2
    return z ^ (z >> np.uint64(31))


@inline
def stream_key(seed: int, stream: int) -> np.uint64:
    """The key of one of a seed's independent streams."""
    return random_bits(random_bits(np.uint64(seed), 1), stream)


@inline
def uniform(key: np.uint64, k: int) -> float:
    """A uniform draw, strictly between 0 and 1."""
    one_to_two = np.uint64(_ONE_BITS | random_bits(key, k) >> np.uint64(12)).view(np.float64)
    return float(one_to_two - (1.0 - 2.0**-53))


@inline
def exponential(key: np.uint64, k: int) -> float:
    """An exponential draw with mean 1, which grows with `uniform(key, k)`."""
    return -log(1.0 - uniform(key, k))


@inline
def log(x: float) -> float:
    """The logarithm of a positive normal number, to 1e-15. Unlike libm's, it vectorizes."""
    bits = np.float64(x).view(np.uint64)
    biased = (bits + (_ONE_BITS - _ROOT_HALF_BITS)) >> _MANTISSA
    exponent = np.uint64(_WHOLE_BITS | biased).view(np.float64) - (_WHOLE + _BIAS)
    mantissa = np.uint64(bits + _ONE_BITS - (biased << _MANTISSA)).view(np.float64)  # √½ to √2
    # log m = 2 artanh s, whose series converges fast for |s| < 0.172.
    s = (mantissa - 1.0) / (mantissa + 1.0)
    q = s * s
    q2 = q * q
    low = (2 + q * (2 / 3)) + q2 * (2 / 5 + q * (2 / 7))
    high = (2 / 9 + q * (2 / 11)) + q2 * ((2 / 13 + q * (2 / 15)) + q2 * (2 / 17))
    return float(exponent * _LOG_2 + s * (low + q2 * q2 * high))


@inline
def exp(x: float) -> float:
    """The exponential function, to 1e-13, with `x` kept within ±708. This one vectorizes too."""
    x = min(max(x, -708.0), 708.0)
    exponent = np.floor(x * (1 / _LOG_2) + 0.5)
    rest = x - exponent * _LOG_2
    series = 0.0
    for coefficient in _EXP_SERIES:
        series = series * rest + coefficient
    biased = np.float64(exponent + (_WHOLE + _BIAS)).view(np.uint64)
    return float(series * np.uint64(biased << _MANTISSA).view(np.float64))


@inline
def normal(key: np.uint64, k: int) -> float:
    """A standard normal draw, by Box and Muller's method."""
    angle = math.pi * (uniform(~key, k) - 0.5)
    sine = 1.0  # Taylor's series, which vectorizes too.
    for term in range(9):
        n = 18.0 - 2.0 * term
        sine = 1.0 - sine * (angle * angle * (1.0 / (n * (n + 1.0))))
    return math.sqrt(2.0 * exponential(key, k)) * angle * sine
