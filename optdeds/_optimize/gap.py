"""An upper confidence bound on how much better a design near this one can be.

The gain that the step promises estimates the gap, but noise inflates it and can also hide it.
Solving the same program on each resample of the planes shows how large that noise is, with
bounds, limits and kinks all taken into account.
"""

import math
from dataclasses import dataclass

import numpy as np

from optdeds._numerics.statistics import student_quantile
from optdeds._optimize.local import Local
from optdeds._optimize.step import Step, inner
from optdeds._types import Floats

_CONFIDENCE = 0.965
"""Of one test. It is above 95% because a run makes a few tests that could pass by luck."""


@dataclass(frozen=True)
class Gap:
    """In the units of `Local`. Up to its curvature, the bending is a noncentral chi-square."""

    step: Step
    noise: float
    """The bending that noise alone would give, on average."""
    spread: float
    """The standard deviation of that."""
    straight_error: float
    """The standard error of the rest of the gain, which comes from reaching limits and kinks."""
    quantile: float

    @property
    def bound(self) -> float:
        straight = abs(self.step.gain - self.step.bending) + self.quantile * self.straight_error
        return self._bending_bound(self.step.bending) + straight

    def bound_after(self, growth: float) -> float:
        """The bound to expect near the optimum, from a sample `growth` times as long."""
        straight = (self.quantile + 1) * self.straight_error
        return self._bending_bound(2.5 * self.noise) / growth + straight / math.sqrt(growth)

    def _bending_bound(self, seen: float) -> float:
        z, noise, spread = self.quantile, self.noise, self.spread
        # With few directions, the triangle inequality is the tighter of two bounds.
        triangle = (math.sqrt(seen) + math.sqrt(noise + 1.1 * z * spread)) ** 2
        # With many, it is the largest gap G for which G + noise, less z of its standard
        # deviations, is what was seen. The variance is at most spread**2 + 2√2 G spread.
        rise, excess = math.sqrt(2) * z * z * spread, max(seen - noise, 0.0)
        normal = excess + rise + math.sqrt(rise * rise + 2 * rise * excess + (z * spread) ** 2)
        return min(triangle, normal)


def assess_gap(local: Local, metric: Floats) -> Gap:
    step = local.step(metric)
    program, planes = local.program, local.planes
    paths = len(planes.heights)
    quantile = student_quantile(_CONFIDENCE, paths - 1)
    if (planes.slopes == planes.slopes[0]).all() and (planes.heights == planes.heights[0]).all():
        return Gap(step, 0.0, 0.0, 0.0, quantile)
    resampled = planes.resampled()
    moves, straight = program.solve_each(resampled.heights, resampled.slopes, metric)
    errors, straight = moves - step.move, straight - (step.gain - step.bending)
    gram = inner(errors, metric, errors)
    noise = float(np.trace(gram)) / (2 * paths)
    # Products of different paths' errors estimate the squared norm of their covariance, which
    # lies between that of noise spread over all directions and that of noise in only one.
    squared = ((gram**2).sum() - (np.diag(gram) ** 2).sum()) / (paths * (paths - 1))
    squared = np.clip(squared, 4 * noise**2 / len(step.move), 4 * noise**2)
    return Gap(step, noise, math.sqrt(squared / 2), math.sqrt((straight**2).mean()), quantile)
