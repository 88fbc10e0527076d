"""The projected step: the best move on the planes, in the metric of a curvature.

Projecting in the metric of the step keeps its fixed points at the constrained optima. The
multipliers of this program are the prices of the limits, which makes the loop primal-dual.
"""

from dataclasses import dataclass

import numpy as np

from optdeds._errors import Stopped
from optdeds._numerics.quadratic import Minimum, Polytope, minimize_quadratic
from optdeds._types import Bools, Floats, Ints

PENALTY = 1e4
"""The price, in relative terms, past which a limit that the step cannot meet is left unmet."""
_EPIGRAPH_CURVATURE = 1e-3


@dataclass(frozen=True)
class Step:
    move: Floats
    """In scaled coordinates."""
    weights: Floats
    """The multiplier of each plane. The objective's add up to 1."""
    prices: Floats
    """The multiplier of each row of the region."""
    gain: float
    """How much lower the model's objective is after the move."""
    bending: float
    """The part of the gain that depends on the curvature: move @ metric @ move / 2."""
    unmet: Floats
    """For each goal, the excess that remains after the move."""


@dataclass(frozen=True)
class Program:
    """Everything about the step but the numbers of the planes and the metric."""

    region: Polytope
    goal: Ints
    """Of each plane."""
    equality: Bools
    """For each goal."""

    def solve(self, heights: Floats, slopes: Floats, metric: Floats) -> Step:
        count, rows = slopes.shape[1], len(self.region.rows)
        found, metric = self._minimize(heights, slopes, metric)
        move = found.point[:count]
        after = heights + slopes @ move
        bending = float(inner(move, metric, move)) / 2
        unmet = np.zeros(len(self.equality))
        if len(heights) == 1:
            gain = float(heights[0] - after[0]) - bending
            return Step(move, np.ones(1), found.multipliers, gain, bending, unmet)
        weights, aims = found.multipliers[rows:].copy(), self.goal == 0
        weights[aims] /= weights[aims].sum()
        np.maximum.at(unmet, self.goal, np.where(self.equality[self.goal], np.abs(after), after))
        unmet[0] = 0
        gain = float(heights[aims].max() - after[aims].max()) - bending
        return Step(move, weights, found.multipliers[:rows], gain, bending, unmet)

    def solve_each(self, heights: Floats, slopes: Floats, metric: Floats) -> tuple[Floats, Floats]:
        """For several sets of planes: the moves, and the parts of their gains that do not bend."""
        moves, straight = np.zeros(slopes[:, 0].shape), np.zeros(len(slopes))
        free = np.zeros(len(slopes), dtype=bool)
        if len(self.goal) == 1:  # Newton's steps are found all at once, and most often will do.
            downhill = -slopes[:, 0]
            diagonal = metric.ndim == 1
            moves[:] = downhill / metric if diagonal else np.linalg.solve(metric, downhill.T).T
            free = self.region.holds(moves)
        for place in np.flatnonzero(~free):
            step = self.solve(heights[place], slopes[place], metric)
            moves[place], straight[place] = step.move, step.gain - step.bending
        return moves, straight

    def _minimize(self, heights: Floats, slopes: Floats, metric: Floats) -> tuple[Minimum, Floats]:
        """The solution, and the metric that gave it: stiffened, if rounding defeats the solver."""
        for stiffening in (0, 1e-8, 1e-6, 1e-4, 1e-2):
            used = plus_diagonal(metric, np.full(len(metric), stiffening)) if stiffening else metric
            if len(heights) == 1:
                found = minimize_quadratic(used, slopes[0], self.region)
            else:
                found = minimize_quadratic(*self._with_helpers(heights, slopes, used))
            if found is not None:
                return found, used
        raise Stopped(
            "budget",
            "No step could be computed: the limits are too nearly contradictory, or too unlike "
            "in size. Remove limits that repeat others.",
        )

    def _with_helpers(
        self, heights: Floats, slopes: Floats, metric: Floats
    ) -> tuple[Floats, Floats, Polytope]:
        """The program with a variable for the objective's height, and for each limit's excess.

        An equality has a second one, for its shortfall. So the program always has a solution.
        """
        region, count, goals = self.region, slopes.shape[1], len(self.equality)
        membership = (self.goal[:, None] == np.arange(goals)).astype(float)
        helpers = np.hstack([-membership, membership[:, self.equality]])
        extra = helpers.shape[1]
        costs, stiffness, least = np.full(extra, PENALTY), np.full(extra, PENALTY), np.zeros(extra)
        costs[0], stiffness[0], least[0] = 1, _EPIGRAPH_CURVATURE, -np.inf
        if metric.ndim == 1:
            curvature = np.concatenate([metric, stiffness])
        else:
            curvature = np.diag(np.concatenate([np.zeros(count), stiffness]))
            curvature[:count, :count] = metric
        widened = Polytope(
            np.concatenate([region.lower, least]),
            np.concatenate([region.upper, np.full(extra, np.inf)]),
            np.hstack([region.rows, np.zeros((len(region.rows), extra))]),
            region.low,
            region.high,
        )
        low = np.where(self.equality[self.goal], -heights, -np.inf)
        whole = widened.with_rows(np.hstack([slopes, helpers]), low, -heights)
        return curvature, np.concatenate([np.zeros(count), costs]), whole


def inner(a: Floats, metric: Floats, b: Floats) -> Floats:
    """`a @ metric @ b.T`, for a metric that is a matrix or its diagonal."""
    return (a * metric if metric.ndim == 1 else a @ metric) @ b.T


def plus_diagonal(metric: Floats, diagonal: Floats) -> Floats:
    return metric + (diagonal if metric.ndim == 1 else np.diag(diagonal))
