"""Measures the curvature around a design, at probes that are all feasible and stable."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from optdeds._contract.seeds import derive_seed
from optdeds._errors import Stopped
from optdeds._numerics.quadratic import Polytope
from optdeds._numerics.statistics import average, standard_error
from optdeds._optimize.curvature import fit_curvature, pair_count, probe_signs
from optdeds._optimize.local import Lagrangian, Local
from optdeds._optimize.stability import furthest_safe
from optdeds._optimize.zeros import suspecting_zeros
from optdeds._running.oracle import Observation, Oracle
from optdeds._types import Floats

PROBE_PATHS = 4
_WIDEST, _NARROWEST = 0.2, 0.01
_HEADROOM_KEPT = 0.7
_NEARBY = 0.3
"""How far, in scales, a design may move before its curvature counts as unknown.

That is for any one coordinate. Their average may move less, and so may the metrics and a
queue's headroom.
"""
_OFF_THE_KINK, _WITHIN_A_PIECE = 1e-3, 1e-7


@dataclass(frozen=True)
class Curvature:
    """Of a Lagrangian, in scaled steps, and in the objective's own units."""

    mean: Floats
    """(variables, variables); only the diagonal, with many variables."""
    error: Floats
    x: Floats
    metrics: Floats
    headroom: Floats
    prices: Floats
    freedom: Floats
    """Which way the probes could move."""
    width: float
    bias: float
    """How far the width may put it out, as a share of the diagonal."""
    overstated: bool = False
    """Whether a step has since found much less: the probes reached into steeper ground."""

    @property
    def diagonal(self) -> Floats:
        return np.abs(self.mean if self.mean.ndim == 1 else np.diag(self.mean))

    @property
    def concavity(self) -> float:
        """The strongest downward curvature that is beyond doubt."""
        lowest = self.mean if self.mean.ndim == 1 else np.linalg.eigvalsh(self.mean)
        return max(-float(lowest.min()) - 3 * float(self.error.max()), 0.0)

    def applies(self, local: Local, face: Polytope, headroom: Floats, prices: Floats) -> bool:
        """Whether the design is still near enough, in the coordinates that matter."""
        moved = np.abs(local.x - self.x) / local.scale
        seen = local.seen
        drift = np.abs(seen.mean_metrics - self.metrics) - 4 * standard_error(seen.metrics)
        matters = self.diagonal > local.least_curvature * local.units[0]
        return bool(
            not self.overstated
            and (_freedom(face) <= self.freedom).all()
            and (moved[matters] <= _NEARBY).all()
            and self.diagonal @ moved**2 <= self.diagonal.sum() * (_NEARBY / 3) ** 2
            and (drift <= _NEARBY / 2 * np.abs(self.metrics)).all()
            and (np.abs(headroom / self.headroom - 1) <= _NEARBY / 2).all()
            and (np.abs(prices - self.prices) * local.units).sum()
            <= _NEARBY * max((np.abs(prices) * local.units)[1:].sum(), 1e-2 * local.units[0])
        )

    def pooled(self, newer: "Curvature") -> "Curvature":
        # Narrower probes were meant to be rid of this one's bias.
        if newer.width < 0.7 * self.width or (newer.freedom != self.freedom).any():
            return newer
        own, other = (float((one.error**2).mean()) for one in (self, newer))
        share = own / (own + other) if other else 1.0
        mean = (1 - share) * self.mean + share * newer.mean
        error = np.hypot((1 - share) * self.error, share * newer.error)
        return replace(newer if share > 0.5 else self, mean=mean, error=error)


def probe_count(variables: int) -> int:
    """The calls of a sampler that one measurement makes."""
    return 2 * PROBE_PATHS * pair_count(variables)


def measure_curvature(
    oracle: Oracle,
    local: Local,
    bounds: Polytope,
    face: Polytope,
    lagrangian: Lagrangian,
    old: Curvature | None,
    seed: int,
    events: int,
) -> Curvature:
    """Run `events` on each path of each probe, on a `face` of the local region.

    An `old` curvature guides how wide the probes are.
    """
    domain, rng = oracle.formulation.domain, np.random.default_rng(seed)
    headroom = domain.headroom_at(local.x)

    def near(centre: Floats, move: Floats) -> Floats:
        allowed = face.around((centre - local.x) / local.scale, np.ones(len(move)))
        inside = allowed.nearest(move, np.maximum(np.abs(move), 1e-300))
        target = centre + local.scale * (0 if inside is None else inside)
        return furthest_safe(domain, bounds, centre, target, _HEADROOM_KEPT * headroom)

    centre, widths = local.x, _widths(local, old)
    if oracle.kinks:
        # A kink between two probes would pass for curvature. Within one piece, only what is
        # truly smooth shows, and that errs on the side of caution.
        centre = near(centre, _OFF_THE_KINK * rng.uniform(-1, 1, len(centre)))
        widths = np.full(len(centre), _WITHIN_A_PIECE)
    signs = probe_signs(len(centre), rng)
    if len(headroom) and not oracle.kinks:
        # A queue's curvature changes on the scale of its headroom.
        widths = np.minimum(widths, 0.25 * headroom.min() / max(1 - headroom.min(), 1e-9))
    seeds = [derive_seed(seed, place // 2) for place in range(2 * len(signs))]
    while True:
        points = [near(centre, side * row * widths) for row in signs for side in (1, -1)]
        try:
            with suspecting_zeros(local.x, points):
                seen = oracle.observe(points, local.seen.paths, seeds, events, PROBE_PATHS)
            if widths.max() < _NARROWEST or not _doubled(local.seen, seen):
                break
        except Stopped as stop:  # Not all instability shows in the loads beforehand.
            if stop.status != "unstable" or widths.max() < _NARROWEST:
                raise
        widths = widths / 3
    gradients = np.array([_gradient(oracle, one, lagrangian) for one in seen])
    moves = (np.array(points[::2]) - np.array(points[1::2])) / local.scale
    # The slope across a limit that holds can be far noisier than the slope along it.
    changes = face.along((gradients[::2] - gradients[1::2]) * local.scale)
    mean, error = fit_curvature(moves, changes)
    width = float(np.abs(moves).max()) / 2
    return Curvature(
        mean=mean,
        error=error,
        x=local.x,
        metrics=local.seen.mean_metrics,
        headroom=headroom,
        prices=lagrangian.weights.sum(axis=0),
        freedom=_freedom(face),
        width=width or _WIDEST,
        bias=max(width**2 / 4, _swing(seen) ** 2 / 2),
    )


def _swing(probes: Sequence[Observation]) -> float:
    """The largest share by which a probe surely changed a metric. Steep ones bend quickly too."""
    metrics = np.array([probe.metrics for probe in probes]).transpose(1, 0, 2)
    up, down = metrics[:, ::2], metrics[:, 1::2]
    change = np.abs((up - down).mean(axis=0)) - 3 * standard_error(up - down)
    size = (np.abs(up) + np.abs(down)).mean(axis=0)
    return float((change / np.where(size > 0, size, np.inf)).max(initial=0))


def _freedom(face: Polytope) -> Floats:
    """1 for each coordinate that can move on a face, and last the rows that hold, negated."""
    return np.append(face.lower < face.upper, -(face.low == face.high).sum()).astype(float)


def _widths(local: Local, old: Curvature | None) -> Floats:
    """Wide probes beat noise, and narrow ones beat their own bias."""
    if old is None:
        return np.full(len(local.x), _WIDEST / 2)
    noise = np.median(old.error) / (np.median(old.diagonal) or 1)
    width = old.width * (2 if noise > 4 * old.bias else 1)
    if old.overstated or noise < old.bias / 2:
        width = old.width / 2
    # Nor should one coordinate change the objective by more than a few percent.
    sharp = np.sqrt(0.1 * local.units[0] / np.maximum(old.diagonal, 1e-300))
    return np.clip(np.minimum(max(width, _NARROWEST), sharp), 1e-6, _WIDEST)


def _doubled(centre: Observation, probes: Sequence[Observation]) -> bool:
    """Whether some metric is so much larger at a probe that no quadratic fits both."""
    usual = average(np.abs(centre.metrics)) + 2 * standard_error(centre.metrics)
    least = np.abs([probe.metrics for probe in probes]).min(axis=1)
    return bool(((least > 2 * usual) & (usual > 0)).any())


def _gradient(oracle: Oracle, seen: Observation, lagrangian: Lagrangian) -> Floats:
    """(paths, variables)"""
    if oracle.kinks:
        return lagrangian.weights.sum(axis=0) @ oracle.linearize(seen).gradients
    parts = zip(lagrangian.pieces, lagrangian.weights, strict=True)
    each = [weights @ oracle.linearize(seen, piece).gradients for piece, weights in parts]
    return sum(each[1:], each[0])
