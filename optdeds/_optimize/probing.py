"""Measures the curvature around a design, at probes that are all feasible and stable."""

from dataclasses import dataclass

import numpy as np

from optdeds._contract.seeds import derive_seed
from optdeds._numerics.quadratic import Polytope
from optdeds._optimize.curvature import fit_curvature, probe_signs
from optdeds._optimize.local import Lagrangian, Local
from optdeds._optimize.stability import furthest_safe
from optdeds._running.oracle import Observation, Oracle
from optdeds._types import Floats

PROBE_PATHS = 4
WIDEST = 0.2
NARROWEST = 0.01
_HEADROOM_KEPT = 0.7
_NEARBY = 0.3
"""How far, in scales, a design may move before its curvature counts as unknown."""
_OFF_THE_KINK, _WITHIN_A_PIECE = 1e-3, 1e-7


@dataclass(frozen=True)
class Curvature:
    """Of a Lagrangian, in scaled steps, and in the objective's own units."""

    replicates: Floats
    """(replicates, variables, variables); only the diagonals, with many variables."""
    x: Floats
    headroom: Floats
    prices: Floats
    width: float
    effort: float
    """Events times the square of the width, to which the precision is proportional."""

    @property
    def diagonal(self) -> Floats:
        mean = self.replicates.mean(axis=0)
        return np.abs(mean if mean.ndim == 1 else np.diag(mean))

    def applies(self, local: Local, headroom: Floats, prices: Floats) -> bool:
        """Whether the design is still near enough, in the coordinates that matter."""
        moved = np.abs(local.x - self.x) / local.scale
        matters = self.diagonal > local.least_curvature * local.units[0]
        worth = np.abs(prices) * local.units
        return bool(
            (moved[matters] <= _NEARBY).all()
            and (np.abs(headroom / self.headroom - 1) <= _NEARBY).all()
            and (np.abs(prices - self.prices) * local.units <= _NEARBY * worth.max(initial=0)).all()
            and np.allclose(prices, self.prices, rtol=2 * _NEARBY, atol=0)
        )

    def pooled(self, newer: "Curvature") -> "Curvature":
        effort = self.effort + newer.effort
        share = newer.effort / effort
        return Curvature(
            (1 - share) * self.replicates + share * newer.replicates,
            *(newer.x, newer.headroom, newer.prices)
            if share > 0.5
            else (self.x, self.headroom, self.prices),
            (1 - share) * self.width + share * newer.width,
            effort,
        )


def probe_count(bounds: Polytope) -> int:
    """The calls of a sampler that one measurement makes."""
    return 2 * PROBE_PATHS * len(probe_signs(len(bounds.lower), np.random.default_rng(0)))


def measure_curvature(
    oracle: Oracle,
    local: Local,
    bounds: Polytope,
    lagrangian: Lagrangian,
    widths: Floats,
    seed: int,
    events: int,
) -> Curvature:
    """Probe each coordinate by its width, for `events` on each path of each probe."""
    domain, rng = oracle.formulation.domain, np.random.default_rng(seed)
    headroom = domain.headroom(domain.parameters(local.x))

    def near(centre: Floats, move: Floats) -> Floats:
        allowed = local.region.around((centre - local.x) / local.scale, np.ones(len(move)))
        inside = allowed.nearest(move, np.maximum(np.abs(move), 1e-300))
        target = centre + local.scale * (0 if inside is None else inside)
        return furthest_safe(domain, bounds, centre, target, _HEADROOM_KEPT * headroom)

    centre = local.x
    if oracle.kinks:
        # A kink between two probes would pass for curvature. Within one piece, only what is
        # truly smooth shows, and that errs on the side of caution.
        centre = near(centre, _OFF_THE_KINK * rng.uniform(-1, 1, len(centre)))
        widths = np.full(len(centre), _WITHIN_A_PIECE)
    signs = probe_signs(len(centre), rng)
    if len(headroom) and not oracle.kinks:
        widths = widths * min(1.0, 1.5 * headroom.min() / widths.max())
    points = [near(centre, side * row * widths) for row in signs for side in (1, -1)]
    seeds = [derive_seed(seed, place // 2) for place in range(len(points))]
    seen = oracle.observe(points, local.seen.paths, seeds, events, PROBE_PATHS)
    gradients = np.array([_gradient(oracle, one, lagrangian) for one in seen])
    moves = (np.array(points[::2]) - np.array(points[1::2])) / local.scale
    replicates = fit_curvature(moves, (gradients[::2] - gradients[1::2]) * local.scale)
    width = float(np.abs(moves).max()) / 2
    effort = max(events * float((moves**2).mean()), 1e-300)
    return Curvature(replicates, local.x, headroom, lagrangian.weights.sum(axis=0), width, effort)


def _gradient(oracle: Oracle, seen: Observation, lagrangian: Lagrangian) -> Floats:
    """(paths, variables)"""
    if oracle.kinks:
        return lagrangian.weights.sum(axis=0) @ oracle.linearize(seen).gradients
    parts = zip(lagrangian.pieces, lagrangian.weights, strict=True)
    return np.sum(
        [weights @ oracle.linearize(seen, piece).gradients for piece, weights in parts], 0
    )
