"""The distribution of a sum of exponential times: a hitting time, given the states visited.

The slowest `KEPT` stages are kept as they are. The rest count through their first three moments.
"""

import cmath
import math

import numpy as np

from optdeds._simulation.jit import lean_inline, lean_kernel
from optdeds._types import Floats

KEPT = 64

# The layout of one sum, in an array of floats. The kept stages' means follow.
MEAN, VARIANCE, _COUNT, _FLOOR, _REST, _FIRST = 0, 1, 2, 3, 4, 7
SIZE = _FIRST + KEPT

TAIL = 6.0
"""A sum is this many standard deviations below its mean with a chance under 2e-8."""
_NEARLY_NORMAL = 40
_DAMPING = 20.0
_AVERAGED = np.array([math.comb(11, j) / 2**11 for j in range(12)])


@lean_inline
def clear(stages: Floats) -> None:
    for place in range(_FIRST):
        stages[place] = 0.0


@lean_inline
def add_stage(stages: Floats, hold: float) -> None:
    """Add an exponential time with mean `hold`."""
    stages[MEAN] += hold
    stages[VARIANCE] += hold * hold
    if hold > stages[_FLOOR]:
        hold = _keep(stages, hold)
    stages[_REST] += hold
    stages[_REST + 1] += hold * hold
    stages[_REST + 2] += hold * hold * hold


@lean_kernel
def _keep(stages: Floats, hold: float) -> float:
    """Keep a stage. Returns the one that makes way for it, or 0."""
    count, dropped = int(stages[_COUNT]), stages[_FLOOR]
    place = _FIRST + count
    if count < KEPT:
        stages[_COUNT] += 1
    else:
        place = _FIRST
        while stages[place] != dropped:
            place += 1
    stages[place] = hold
    if stages[_COUNT] == KEPT:
        stages[_FLOOR] = hold
        for place in range(_FIRST, SIZE):
            stages[_FLOOR] = min(stages[_FLOOR], stages[place])
    return dropped


@lean_kernel
def chance_within(stages: Floats, time: float) -> float:
    """The chance that the sum is at most `time`."""
    mean, spread = stages[MEAN], math.sqrt(stages[VARIANCE])
    cubes, slowest = stages[_REST + 2], 0.0
    for place in range(_FIRST, _FIRST + int(stages[_COUNT])):
        cubes += stages[place] ** 3
        slowest = max(slowest, stages[place])
    if time >= mean + TAIL * spread + TAIL**2 / 2 * slowest:
        return 1.0
    if time < mean - TAIL * spread:
        return 0.0
    shape = (spread**3 / cubes) ** 2
    if stages[_REST] == 0 or shape < _NEARLY_NORMAL:
        return min(max(_invert(stages, time, 15 + int(1.5 * time / spread)), 0.0), 1.0)
    # The normal approximation, corrected for skew by Wilson and Hilferty's cube root.
    ratio = max(1 + (time - mean) / (spread * math.sqrt(shape)), 0.0)
    z = 3 * math.sqrt(shape) * (ratio ** (1 / 3) - 1 + 1 / (9 * shape))
    return 0.5 * math.erfc(-z / math.sqrt(2.0))


@lean_inline
def _invert(stages: Floats, time: float, terms: int) -> float:
    """Invert the Laplace transform by Euler summation. Repeated rates need no special care."""
    partial = result = 0.0
    for k in range(terms + len(_AVERAGED)):
        s = complex(_DAMPING / 2, k * math.pi) / time
        part = (_transform(stages, s) / s).real / time
        partial += part / 2 if k == 0 else -part if k % 2 else part
        if k >= terms:
            result += _AVERAGED[k - terms] * partial
    return math.exp(_DAMPING / 2) * result


@lean_inline
def _transform(stages: Floats, s: complex) -> complex:
    """E exp(-s T), with a shifted gamma distribution in place of the stages not kept."""
    product = 1 + 0j
    for place in range(_FIRST, _FIRST + int(stages[_COUNT])):
        product *= 1 + s * stages[place]
        if abs(product.real) + abs(product.imag) > 1e100:
            return 0j
    if stages[_REST] == 0:
        return 1 / product
    scale = stages[_REST + 2] / stages[_REST + 1]
    shape = stages[_REST + 1] / scale**2
    shift = stages[_REST] - shape * scale
    return cmath.exp(-s * shift - shape * cmath.log(1 + s * scale)) / product
