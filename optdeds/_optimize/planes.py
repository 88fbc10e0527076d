"""What is known around a design: tangent planes of the objective and of the limits.

A smooth goal has one plane. At a kink it has one for each piece, and is modelled by the highest.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from optdeds._numerics.statistics import average, standard_error
from optdeds._running.oracle import Linearization
from optdeds._types import Bools, Floats, Ints


@dataclass(frozen=True)
class Tangent:
    """The goals linearized at one design, on one piece of their formulas."""

    x: Floats
    piece: Floats
    goals: Linearization


@dataclass(frozen=True)
class Planes:
    """Heights and slopes, path by path, in scaled steps and in units of each goal's size.

    The objective's heights are measured from its value at the design. A limit's height is its
    excess, which must not be positive.
    """

    heights: Floats
    """(paths, planes)"""
    slopes: Floats
    """(paths, planes, variables)"""
    goal: Ints
    """(planes,): 0 for the objective, or the number of the limit."""
    source: Ints
    """(planes,): the place of the tangent that gave the plane."""

    @functools.cached_property
    def mean(self) -> tuple[Floats, Floats]:
        return average(self.heights), average(self.slopes)

    def resampled(self) -> "Planes":
        """With each path's planes drawn towards the mean, until they vary as the mean does."""
        (height, slope), shrink = self.mean, 1 / np.sqrt(len(self.heights) - 1)
        heights, slopes = shrink * (self.heights - height), shrink * (self.slopes - slope)
        return replace(self, heights=height + heights, slopes=slope + slopes)

    def raised(self, margins: Floats) -> "Planes":
        """With each goal's planes higher by its margin."""
        return replace(self, heights=self.heights + margins[self.goal]) if margins.any() else self


def planes_from(
    tangents: Sequence[Tangent], scale: Floats, sizes: Floats, equality: Bools, concavity: float
) -> Planes:
    """The planes at the design of the first tangent.

    `concavity` is the strongest downward curvature that is known, in the units of the planes.
    """
    centre, limits = tangents[0], np.arange(len(sizes)) > 0
    if len(tangents) == 1:
        heights, slopes = centre.goals.values * limits, centre.goals.gradients * scale
        goal = np.arange(len(sizes))
        return Planes(heights / sizes, slopes / sizes[:, None], goal, np.zeros_like(goal))
    values = np.stack([t.goals.values for t in tangents], axis=1)  # (paths, tangents, goals)
    gradients = np.stack([t.goals.gradients for t in tangents], axis=1)
    offsets = np.array([centre.x - t.x for t in tangents])
    below = values[:, :1] - values - np.einsum("ptgv,tv->ptg", gradients, offsets)
    # Where a goal is not convex, a distant plane can pass through the design by accident, and
    # would bar the way down. So each is lowered at least as far as the goal is seen to sag.
    gaps, distances = below.mean(axis=0), ((offsets / scale) ** 2).sum(axis=1, keepdims=True)
    above = np.maximum(-gaps - 3 * standard_error(below) - 1e-12 * sizes, 0)
    sag = (above / np.where(distances > 0, distances, np.inf)).max(axis=0)
    below += np.maximum(np.abs(gaps), 2 * np.maximum(sag, concavity / 2 * sizes) * distances) - gaps
    heights = values[:, :1] * limits - below
    kept = np.ones(values.shape[1:], dtype=bool)
    # Another tangent adds nothing to a goal that it does not bend, nor to an equality.
    kept[1:] = (gradients[:, 1:] != gradients[:, :1]).any(axis=(0, 3)) & ~equality
    source, goal = np.nonzero(kept)
    slopes = gradients[:, source, goal] * scale / sizes[goal, None]
    return Planes(heights[:, source, goal] / sizes[goal], slopes, goal, source)
