"""Convex quadratic programs: the projection, and so the step, in the metric of a curvature."""

from dataclasses import dataclass

import daqp
import numpy as np

from optdeds._types import Bools, Floats

DENSE_UP_TO = 256
"""With more variables than this, a curvature is only its diagonal."""

_FAR = 1e30
_EQUALITY = 5  # daqp's mark for a constraint that is always active
_FEASIBLE = 1e-11


@dataclass(frozen=True)
class Polytope:
    """`lower <= x <= upper` and `low <= rows @ x <= high`. Any of the limits may be infinite."""

    lower: Floats
    upper: Floats
    rows: Floats
    low: Floats
    high: Floats

    def around(self, x: Floats, scale: Floats) -> "Polytope":
        """The same set, in terms of d where the point is `x + scale * d`."""
        at = self.rows @ x
        lower, upper = (self.lower - x) / scale, (self.upper - x) / scale
        return Polytope(lower, upper, self.rows * scale, self.low - at, self.high - at)

    def with_rows(self, rows: Floats, low: Floats, high: Floats) -> "Polytope":
        return Polytope(
            self.lower,
            self.upper,
            np.concatenate([self.rows, rows]),
            np.concatenate([self.low, low]),
            np.concatenate([self.high, high]),
        )

    def within(self, lower: Floats | float, upper: Floats | float) -> "Polytope":
        lower, upper = np.maximum(self.lower, lower), np.minimum(self.upper, upper)
        return Polytope(np.minimum(lower, upper), upper, self.rows, self.low, self.high)

    def along(self, vectors: Floats) -> Floats:
        """The vectors, (..., n), less their parts across the equalities and fixed coordinates."""
        loose = self.lower < self.upper
        if not len(self.rows):
            return vectors * loose
        vectors, rows = vectors * loose, self.rows[self.low == self.high] * loose
        return vectors - vectors @ np.linalg.pinv(rows) @ rows if len(rows) else vectors

    def clip(self, x: Floats) -> Floats:
        """The nearest point within the bounds, whatever the rows say."""
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def holds(self, points: Floats) -> Bools:
        """Which of the points, (..., n), are in the set."""
        boxed: Bools = np.logical_and.reduce((points >= self.lower) & (points <= self.upper), -1)
        if not len(self.rows):
            return boxed
        at, slack = points @ self.rows.T, 1e-10 * (np.abs(points) @ np.abs(self.rows).T)
        return boxed & ((at >= self.low - slack) & (at <= self.high + slack)).all(axis=-1)

    def contains(self, x: Floats) -> bool:
        return bool(self.holds(x))

    def nearest(self, x: Floats, scale: Floats) -> Floats | None:
        """The point nearest to `x`, with each coordinate in units of its scale. None if empty."""
        if self.contains(clipped := self.clip(x)):
            return clipped
        found = minimize_quadratic(np.ones(len(x)), np.zeros(len(x)), self.around(x, scale))
        return None if found is None else self.clip(x + scale * found.point)


@dataclass(frozen=True)
class Minimum:
    point: Floats
    multipliers: Floats
    """For each row: positive at its high limit, negative at its low one."""


def minimize_quadratic(curvature: Floats, slope: Floats, region: Polytope) -> Minimum | None:
    """Minimize `slope @ d + d @ curvature @ d / 2`. None if the region is empty.

    `curvature` is a positive definite matrix, or the diagonal of one.
    """
    if curvature.ndim == 1 and not len(region.rows):
        return Minimum(region.clip(-slope / curvature), np.zeros(0))
    # The solvers' tolerances are absolute, so they get unit curvature and rows of unit length.
    unit = 1 / np.sqrt(curvature if curvature.ndim == 1 else np.diag(curvature))
    rows = region.rows * unit
    length = np.linalg.norm(rows, axis=1)
    length[length == 0] = 1
    scaled = Polytope(
        region.lower / unit,
        region.upper / unit,
        rows / length[:, None],
        region.low / length,
        region.high / length,
    )
    if curvature.ndim == 2:
        found = _by_active_set(curvature * np.outer(unit, unit), slope * unit, scaled)
    elif len(slope) <= max(DENSE_UP_TO, len(rows)):
        found = _by_active_set(np.eye(len(slope)), slope * unit, scaled)
    else:
        found = _by_dual_newton(slope * unit, scaled)
    if found is None:
        return None
    point = region.clip(found.point * unit)
    return Minimum(point, found.multipliers / length)


def _by_active_set(curvature: Floats, slope: Floats, region: Polytope) -> Minimum | None:
    high = np.minimum(np.concatenate([region.upper, region.high]), _FAR)
    low = np.maximum(np.concatenate([region.lower, region.low]), -_FAR)
    rows = np.ascontiguousarray(region.rows)
    # Marked equalities are quickest, but redundant ones can only be taken as pairs of limits.
    for sense, feasible in ((_EQUALITY * (low == high), _FEASIBLE), (0 * low, 1e2 * _FEASIBLE)):
        point, _, outcome, details = daqp.solve(
            curvature, slope, rows, high, low, sense.astype(np.intc),
            primal_tol=feasible, iter_limit=20 * len(high) + 100,
        )  # fmt: skip
        if outcome > 0:
            return Minimum(np.asarray(point), np.asarray(details["lam"])[len(slope) :])
    return None


def _by_dual_newton(slope: Floats, region: Polytope) -> Minimum | None:
    """For unit curvature, many variables and few rows: Newton's method on the multipliers."""
    above, below = np.isfinite(region.high), np.isfinite(region.low)
    rows = np.concatenate([region.rows[above], -region.rows[below]])
    limits = np.concatenate([region.high[above], -region.low[below]])
    count = len(rows)
    none = np.zeros(0)

    def respond(prices: Floats) -> tuple[Floats, Floats]:
        point = region.clip(-slope - prices @ rows)
        return point, rows @ point - limits

    prices = np.zeros(count)
    for _ in range(200):
        point, excess = respond(prices)
        error = np.abs(np.minimum(prices, -excess)).max(initial=0)
        if error <= _FEASIBLE * max(1.0, np.abs(point).max()):
            multipliers = np.zeros(len(region.rows))
            multipliers[above] += prices[: above.sum()]
            multipliers[below] -= prices[above.sum() :]
            return Minimum(point, multipliers)
        free = rows[:, (point > region.lower) & (point < region.upper)]
        room = Polytope(-prices / error, np.full(count, np.inf), np.zeros((0, count)), none, none)
        found = _by_active_set(free @ free.T + 1e-9 * np.eye(count), -excess / error, room)
        if found is None:
            break
        step, short, long = error * found.point, 0.0, 1.0
        if respond(prices + step)[1] @ step < 0:
            for _ in range(50):  # The dual is concave: bisect for where it stops rising.
                middle = (short + long) / 2
                rising = respond(prices + middle * step)[1] @ step > 0
                short, long = (middle, long) if rising else (short, middle)
        prices = np.maximum(prices + long * step, 0)
    return None
