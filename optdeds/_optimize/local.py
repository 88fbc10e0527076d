"""The problem as it looks from one design, on one sample."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from optdeds._numerics.quadratic import Polytope
from optdeds._numerics.statistics import average, standard_error
from optdeds._optimize.planes import Planes, Tangent, planes_from
from optdeds._optimize.step import Program, Step
from optdeds._running.oracle import Observation, Oracle
from optdeds._types import Bools, Floats

REACH = 2.0
"""The longest move of a coordinate, in units of its scale."""
_APPROACH_TO_ZERO = 0.75
_PIECES_SOUGHT = 200


@dataclass(frozen=True)
class Accuracy:
    relative: float
    absolute: float

    def size_of(self, objective: float) -> float:
        """What a gap is divided by, to be in the units of the relative tolerance."""
        return max(abs(objective), self.absolute / self.relative)


@dataclass(frozen=True)
class Lagrangian:
    """A weighted sum of the goals' pieces, which is smooth where the goals have kinks."""

    pieces: Sequence[Floats]
    weights: Floats
    """(pieces, goals), in the goals' own units."""


class Local:
    """Works in scaled steps from the design, and in units that make the objective about 1."""

    def __init__(
        self,
        oracle: Oracle,
        seen: Observation,
        bounds: Polytope,
        accuracy: Accuracy,
        others: Sequence[Tangent] = (),
        own: Tangent | None = None,
        concavity: float = 0,
    ) -> None:
        domain, goals = oracle.formulation.domain, oracle.goals
        self._oracle, self.seen, self.x = oracle, seen, seen.x
        # A floor that the search has set puts 0 out of reach, which the domain does not know.
        self.scale = np.minimum(domain.scale(seen.x), np.where(bounds.lower > 0, seen.x, np.inf))
        self.tangents = [own or tangent_at(oracle, seen), *others]
        self.values = self.tangents[0].goals.values
        """(paths, goals), in the goals' own units."""
        self.equality = goals.equality
        self.objective = float(average(self.values[:, 0]))
        self.size = accuracy.size_of(self.objective)
        steepness = np.abs(self.tangents[0].goals.mean_gradients[0] * self.scale).max()
        self.units = goals.sizes(seen.x, seen.mean_metrics)
        self.units[0] = max(self.size, steepness) or 1.0
        self.tolerance = accuracy.relative * self.size / self.units[0]
        """The gap that is accepted, in these units."""
        self.concavity = concavity / self.units[0]
        self.limit_tolerance = accuracy.relative
        # Where no curvature shows, this much stands for a move of half of every scale.
        self.least_curvature = max(self.tolerance, 1e-12) * min(0.5, 2 / len(seen.x))
        region = bounds.around(seen.x, self.scale)
        region = domain.guards.confine(region, seen.x, self.scale, REACH)
        self.relative = np.abs(np.abs(seen.x) - self.scale) <= 1e-12 * self.scale
        """The coordinates whose scale is their own size."""
        down = np.where(self.relative & (bounds.lower > 0), _APPROACH_TO_ZERO, REACH)
        self.region = _forgiving(region).within(-down, REACH)

    @functools.cached_property
    def planes(self) -> Planes:
        return planes_from(self.tangents, self.scale, self.units, self.equality, self.concavity)

    @property
    def program(self) -> Program:
        return Program(self.region, self.planes.goal, self.equality)

    @functools.cached_property
    def excess(self) -> Floats:
        """For each limit, how far it is broken, relative to its size. Negative where it is met."""
        excess = average(self.values) / self.units
        return np.where(self.equality, np.abs(excess), excess)[1:]

    @functools.cached_property
    def excess_error(self) -> Floats:
        return (standard_error(self.values) / self.units)[1:]

    def step(self, metric: Floats, margins: Floats | None = None) -> Step:
        """The best move. Each kink of a formula that the move would cross gets its plane first."""
        for _ in range(_PIECES_SOUGHT):
            planes = self.planes if margins is None else self.planes.raised(margins)
            step = self.program.solve(*planes.mean, metric)
            if not self._oracle.goals.switches:
                break
            piece = self._oracle.piece(self.seen, self.scale * step.move)
            if any(t.x is self.x and np.array_equal(t.piece, piece) for t in self.tangents):
                break
            self.tangents.append(Tangent(self.x, piece, self._oracle.linearize(self.seen, piece)))
            del self.planes
        else:
            return self.program.solve(*self.planes.mean, metric)
        return step

    def weights(self, step: Step) -> Floats:
        """A step's multipliers for all the planes. Those added since then have none."""
        added = len(self.planes.goal) - len(step.weights)
        return np.append(step.weights, np.zeros(added)) if added else step.weights

    def slopes(self, step: Step) -> Floats:
        """(paths, variables): of the objective plus the limits at the step's prices."""
        return self.weights(step) @ self.planes.slopes

    def prices(self, step: Step) -> Floats:
        """(goals,): what one unit of each goal is worth, in the objective's own units."""
        totals = np.bincount(self.planes.goal, self.weights(step), len(self.units))
        return totals * self.units[0] / self.units

    def lagrangian(self, step: Step) -> Lagrangian:
        weights = np.zeros((len(self.tangents), len(self.units)))
        weights[self.planes.source, self.planes.goal] = self.weights(step)
        used = np.flatnonzero(weights.any(axis=1))
        pieces = [self.tangents[place].piece for place in used]
        return Lagrangian(pieces, weights[used] * self.units[0] / self.units)

    def face(self, slopes: Floats) -> Polytope:
        """The region, less the moves off each bound or row that the slopes surely press on."""
        region = self.region

        def pressed(pushes: Floats, low: Floats, high: Floats) -> Bools:
            mean, doubt = average(pushes), 4 * standard_error(pushes)
            return ((low > -1e-9) & (mean > doubt)) | ((high < 1e-9) & (mean < -doubt))

        tight = (region.low > -1e-9) | (region.high < 1e-9)
        loose = (region.lower < -1e-9) & (region.upper > 1e-9)
        if loose.all() and not tight.any():
            return region
        prices = np.zeros((len(slopes), len(tight)))
        if tight.any():
            prices[:, tight] = np.linalg.lstsq(region.rows[tight][:, loose].T, slopes[:, loose].T)[
                0
            ].T
        rows = pressed(prices, region.low, region.high)
        held = pressed(slopes - prices @ region.rows, region.lower, region.upper)
        lower, upper = np.where(held, 0, region.lower), np.where(held, 0, region.upper)
        return Polytope(
            lower, upper, region.rows, np.where(rows, 0, region.low), np.where(rows, 0, region.high)
        )

    def normals(self, step: Step) -> tuple[Bools, Floats]:
        """What holds the step: which coordinates are at a bound, and the rows that are tight."""
        region, planes, weights = self.region, self.planes, self.weights(step)
        near = 1e-9 + np.minimum(np.abs(step.move), 0.1)
        pinned = ((step.move <= region.lower + 1e-12) & (-region.lower <= near)) | (
            (step.move >= region.upper - 1e-12) & (region.upper <= near)
        )
        tight = (step.prices != 0) | (region.low == region.high)
        slopes, aims = planes.mean[1], (planes.goal == 0) & (weights > 0)
        limits = (planes.goal > 0) & (weights != 0)
        return pinned, np.vstack(
            [region.rows[tight], slopes[limits], np.diff(slopes[aims], axis=0)]
        )


def _forgiving(region: Polytope) -> Polytope:
    """Rounding may leave the design a hair outside a row, which no step need mend."""
    if not len(region.rows):
        return region
    exact = region.low == region.high
    low = np.where(exact, region.low, np.minimum(region.low, 0))
    high = np.where(exact, region.high, np.maximum(region.high, 0))
    return Polytope(region.lower, region.upper, region.rows, low, high)


def tangent_at(oracle: Oracle, seen: Observation) -> Tangent:
    piece = oracle.piece(seen)
    return Tangent(seen.x, piece, oracle.linearize(seen, piece))
