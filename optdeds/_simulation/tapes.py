"""Tapes: blocks of random times, and the pathwise derivatives of those times.

Draw `k` of a distribution is a smooth function of its parameters for a fixed key and `k`. Designs
that share keys therefore have common random numbers, and one kernel serves every distribution.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from optdeds._contract.distribution import Distribution, Family
from optdeds._simulation.jit import inline, kernel
from optdeds._simulation.streams import exp, log, normal, uniform
from optdeds._types import Floats, Ints

# The columns of `Laws.layout`.
_FAMILY, _SHIFT, _SCALE, _SHAPE, _VALUES, _TABLE, _COUNT = range(7)
# A gamma draw is interpolated from a normal one, on a grid wider than any that can occur.
_REACH, _CELLS = 8.75, 560


class Laws(NamedTuple):
    """Several distributions at given parameters, as the kernels of this module take them."""

    layout: Ints
    parameters: Floats
    tables: Floats


def pack_laws(distributions: Sequence[Distribution], parameters: Floats) -> Laws:
    """Prepare distributions for `fill_tape`, which knows them by their place in the sequence."""
    laws = tuple(distributions)
    layout, tables = _layout(laws, parameters[_table_parameters(laws)].tobytes())
    return Laws(layout, np.require(parameters, np.float64, ["C", "W"]), tables)


@functools.lru_cache(maxsize=64)
def _table_parameters(laws: tuple[Distribution, ...]) -> Ints:
    """The parameters from which tables are made."""
    shapes = [law.shape for law in laws if law.family is Family.GAMMA]
    return np.array(shapes + [p for law in laws for p in law.probabilities], dtype=np.int64)


@functools.lru_cache(maxsize=16)
def _layout(laws: tuple[Distribution, ...], packed: bytes) -> tuple[Ints, Floats]:
    """Kept between designs, since most differ only in shifts and scales."""
    value = dict(zip(_table_parameters(laws).tolist(), np.frombuffer(packed).tolist(), strict=True))
    rows, tables, used = [], [np.zeros(0)], 0
    gamma_starts: dict[float, int] = {}
    for law in laws:
        start, table, count = used, law.data, len(law.data)
        if law.family is Family.DISCRETE:
            table, count = np.cumsum([value[p] for p in law.probabilities]), len(law.values)
        elif law.family is Family.GAMMA:
            start, count = gamma_starts.setdefault(value[law.shape], used), _CELLS
            if start == used:
                table = _gamma_table(value[law.shape])
        rows.append((law.family, law.shift, law.scale, law.shape, law.values.start, start, count))
        tables.append(table)
        used += len(table)
    return np.array(rows, dtype=np.int64).reshape(-1, 7), np.concatenate(tables)


@functools.lru_cache(maxsize=512)
def _gamma_table(shape: float) -> Floats:
    """Cubics in the normal score: per cell, four coefficients of log X and four of its slope."""
    step = 1e-4 * shape
    slopes = (_log_gamma_cubics(shape + step) - _log_gamma_cubics(shape - step)) / (2 * step)
    return np.hstack([_log_gamma_cubics(shape), slopes]).ravel()


def _log_gamma_cubics(shape: float) -> Floats:
    """(cells, 4): Hermite interpolation of the log of a gamma quantile with mean 1."""
    from scipy import special

    z, width = np.linspace(-_REACH, _REACH, _CELLS + 1, retstep=True)
    tail = special.ndtr(-np.abs(z))
    x = np.where(z < 0, special.gammaincinv(shape, tail), special.gammainccinv(shape, tail))
    # Where the quantile underflows, the first term of the series for the distribution is exact.
    tiny = (special.log_ndtr(z) + special.gammaln(shape + 1)) / shape
    y = np.where(x > 1e-100, np.log(np.maximum(x, 1e-100)), tiny)
    log_density = shape * y - x - special.gammaln(shape)
    slope = width * np.exp(-0.5 * z * z - 0.5 * math.log(2 * math.pi) - log_density)
    rise, left, right = np.diff(y), slope[:-1], slope[1:]
    return np.column_stack(
        [y[:-1] - math.log(shape), left, 3 * rise - 2 * left - right, left + right - 2 * rise]
    )


@inline
def _gamma_cubic(tables: Floats, table: int, z: float) -> float:
    position = (z + _REACH) * (_CELLS / (2 * _REACH))
    cell = int(position)
    t, at = position - cell, table + 8 * cell
    cubic = 0.0
    for power in range(3, -1, -1):
        cubic = cubic * t + tables[np.uint64(at + power)]
    return cubic


@inline
def _outcome(tables: Floats, table: int, count: int, u: float) -> int:
    """The first outcome whose cumulative probability exceeds `u`."""
    low = 0
    while count > 1:  # A bisection whose only branch is foreseeable.
        half = count // 2
        below = np.float64(u - tables[np.uint64(table + low + half - 1)]).view(np.int64) >> 63
        low, count = low + (half & ~int(below)), count - half
    return low


@inline
def _fill_exponential(key: np.uint64, first: int, out: Floats) -> None:
    """The draws of `exponential`, in two short loops, whose turns the processor can overlap."""
    for i in range(len(out)):
        out[i] = 1.0 - uniform(key, first + i)
    for i in range(len(out)):
        out[i] = -log(out[i])


@kernel
def fill_standard(laws: Laws, law: int, key: np.uint64, first: int, out: Floats) -> None:
    """Draws of the family's standard form X, before scale and shift."""
    row = laws.layout[law]
    family, table, count = row[_FAMILY], row[_TABLE], row[_COUNT]
    shape, tables = laws.parameters[row[_SHAPE]], laws.tables
    if family == Family.EXPONENTIAL:
        _fill_exponential(key, first, out)
    elif family == Family.UNIFORM:
        for i in range(len(out)):
            out[i] = uniform(key, first + i)
    elif family == Family.TRIANGULAR:
        for i in range(len(out)):
            u = uniform(key, first + i)
            root = math.sqrt(u * shape if u < shape else (1 - u) * (1 - shape))
            out[i] = root if u < shape else 1 - root
    elif family == Family.LOGNORMAL or family == Family.GAMMA:
        for i in range(len(out)):  # A loop of its own, which runs in vector lanes.
            out[i] = normal(key, first + i)
        if family == Family.GAMMA:
            for i in range(len(out)):
                out[i] = _gamma_cubic(tables, table, out[i])
        else:
            for i in range(len(out)):
                out[i] = shape * (out[i] - 0.5 * shape)
        for i in range(len(out)):
            out[i] = exp(out[i])
    elif family == Family.WEIBULL:
        _fill_exponential(key, first, out)
        for i in range(len(out)):
            out[i] = exp(log(out[i]) / shape)
    elif family == Family.DISCRETE:
        for i in range(len(out)):
            outcome = _outcome(tables, table, count, uniform(key, first + i))
            out[i] = laws.parameters[row[_VALUES] + outcome]
    elif family == Family.EMPIRICAL:
        for i in range(len(out)):
            out[i] = tables[table + int(uniform(key, first + i) * count)]
    else:
        for i in range(len(out)):
            out[i] = 1.0


@kernel
def fill_tape(laws: Laws, law: int, key: np.uint64, first: int, times: Floats) -> None:
    """Write draws `first`, `first + 1`, ... of one distribution into `times`."""
    fill_standard(laws, law, key, first, times)
    shift = laws.parameters[laws.layout[law, _SHIFT]]
    scale = laws.parameters[laws.layout[law, _SCALE]]
    for i in range(len(times)):
        times[i] = shift + scale * times[i]


@inline
def shift_and_scale(laws: Laws, law: int) -> tuple[int, int]:
    """The parameters by which a time has the derivatives 1 and X."""
    return laws.layout[law, _SHIFT], laws.layout[law, _SCALE]


@kernel
def bends(laws: Laws, law: int, moving: Ints) -> bool:
    """Whether a shape or a discrete value moves, and with it the standard form X."""
    row = laws.layout[law]
    if row[_FAMILY] != Family.DISCRETE:
        return moving[row[_SHAPE]] != 0
    values = 0
    for outcome in range(row[_COUNT]):
        values += moving[row[_VALUES] + outcome] != 0
    return values > 0


@inline
def _triangular_slope(u: float, x: float, mode: float) -> float:
    return (x if u < mode else 1 - x) / (2 * (mode if u < mode else 1 - mode))


@inline
def _lognormal_slope(x: float, sigma: float) -> float:
    return x * (log(x) / sigma - 0.5 * sigma)


@inline
def _weibull_slope(x: float, shape: float) -> float:
    return -x * log(x) / shape


@kernel
def bend(laws: Laws, law: int, key: np.uint64, k: int, x: float) -> tuple[int, float]:
    """The parameter that shapes draw `k`, whose standard form is `x`, and the time's derivative."""
    layout, parameters, tables = laws
    family, table = layout[law, _FAMILY], layout[law, _TABLE]
    parameter, slope = layout[law, _SHAPE], 0.0
    if family == Family.TRIANGULAR:
        slope = _triangular_slope(uniform(key, k), x, parameters[parameter])
    elif family == Family.LOGNORMAL:
        slope = _lognormal_slope(x, parameters[parameter])
    elif family == Family.WEIBULL:
        slope = _weibull_slope(x, parameters[parameter])
    elif family == Family.GAMMA:
        slope = x * _gamma_cubic(tables, table + 4, normal(key, k))
    elif family == Family.DISCRETE:
        outcome = _outcome(tables, table, layout[law, _COUNT], uniform(key, k))
        parameter, slope = layout[law, _VALUES] + outcome, 1.0
    return parameter, slope * parameters[layout[law, _SCALE]]


@kernel
def pull_bends(
    laws: Laws,
    law: int,
    key: np.uint64,
    first: int,
    weights: Floats,
    standard: Floats,
    gradient: Floats,
) -> None:
    """Weigh what `bend` gives for a whole tape of standard draws into `gradient`."""
    row, tables = laws.layout[law], laws.tables
    family, table, count = row[_FAMILY], row[_TABLE], row[_COUNT]
    scale, shape = laws.parameters[row[_SCALE]], laws.parameters[row[_SHAPE]]
    slopes = np.zeros(len(weights))
    if family == Family.DISCRETE:
        for i in range(len(weights)):
            outcome = _outcome(tables, table, count, uniform(key, first + i))
            gradient[row[_VALUES] + outcome] += weights[i] * scale
    elif family == Family.TRIANGULAR:
        for i in range(len(weights)):
            slopes[i] = _triangular_slope(uniform(key, first + i), standard[i], shape)
    elif family == Family.LOGNORMAL:
        for i in range(len(weights)):
            slopes[i] = _lognormal_slope(standard[i], shape)
    elif family == Family.WEIBULL:
        for i in range(len(weights)):
            slopes[i] = _weibull_slope(standard[i], shape)
    elif family == Family.GAMMA:
        for i in range(len(weights)):
            slopes[i] = normal(key, first + i)
        for i in range(len(weights)):
            slopes[i] = standard[i] * _gamma_cubic(tables, table + 4, slopes[i])
    by_shape = 0.0
    for i in range(len(weights)):
        by_shape += weights[i] * slopes[i] if weights[i] != 0 else 0.0
    gradient[row[_SHAPE]] += scale * by_shape


@kernel
def pull_tape(
    laws: Laws,
    law: int,
    key: np.uint64,
    first: int,
    weights: Floats,
    moving: Ints,
    scratch: Floats,
    gradient: Floats,
) -> None:
    """Add to `gradient` the derivative of `weights @ times` by each parameter.

    The times are those of `fill_tape`, drawn again into `scratch`, which is at least as long as
    `weights`. Shapes and discrete values cost more, so they are done only where `moving`, which
    has an entry for each parameter, is not 0.
    """
    row = laws.layout[law]
    standard = scratch[: len(weights)]
    fill_standard(laws, law, key, first, standard)
    by_shift = by_scale = 0.0
    for i in range(len(weights)):
        by_shift += weights[i]
        by_scale += weights[i] * standard[i]
    gradient[row[_SHIFT]] += by_shift
    gradient[row[_SCALE]] += by_scale
    if bends(laws, law, moving):
        pull_bends(laws, law, key, first, weights, standard, gradient)
