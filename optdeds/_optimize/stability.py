"""Keeps every design that is simulated valid and stable, and finds a stable start."""

import numpy as np

from optdeds._numerics.quadratic import Polytope
from optdeds._optimize.step import Program
from optdeds._problem.domain import Domain
from optdeds._problem.start import nearest_design
from optdeds._types import Floats

_HALVINGS = 40
_MOST_STEPS = 200
_COMFORTABLE_LOAD = 0.8


def furthest_safe(
    domain: Domain, bounds: Polytope, x: Floats, target: Floats, least_headroom: Floats
) -> Floats:
    """The target, or a point part of the way there, that is valid and keeps some headroom."""
    target = bounds.clip(target)
    for _ in range(_HALVINGS):
        if domain.guards.hold(target) and (domain.headroom_at(target) >= least_headroom).all():
            return target
        target = x + 0.7 * (target - x)
    return x


def stabilize(domain: Domain, bounds: Polytope, x: Floats) -> Floats:
    """A stable design near `x`; or, if there is none, the one with the lowest highest load."""

    def highest_load(point: Floats) -> float:
        worst = domain.busiest(domain.parameters(point))
        return worst.value if worst else 0.0

    def usable(point: Floats) -> Floats | None:
        # Whole numbers are rounded on towards the calm design, and so to the safe side.
        onward = np.where(calm > x, np.ceil(point - 1e-6), np.floor(point + 1e-6))
        found = nearest_design(bounds, np.where(domain.integer, onward, point), domain.integer)
        return found if found is not None and domain.is_valid(found) else None

    calm = _least_loaded(domain, bounds, x)
    designs = [usable(x + share * (calm - x)) for share in np.linspace(0, 1, 33)[1:]]
    loaded = [(highest_load(design), design) for design in (x, *designs) if design is not None]
    lowest = min(load for load, _ in loaded)
    enough = max(_COMFORTABLE_LOAD, lowest + (1 - lowest) / 4) if lowest < 1 else lowest
    return next(design for load, design in loaded if load <= enough)


def _least_loaded(domain: Domain, bounds: Polytope, x: Floats) -> Floats:
    """Lower the highest load as far as a comfortable one, with whole numbers relaxed."""

    def log_loads(point: Floats) -> Floats:
        """Last comes a constant, below which there is nothing to gain."""
        loads = np.nan_to_num(1 - domain.headroom_at(point), nan=1e300)
        return np.log(np.append(np.clip(loads, 1e-6, 1e300), 0.9 * _COMFORTABLE_LOAD))

    damping = 0.1
    for _ in range(_MOST_STEPS):
        scale, now = domain.scale(x), log_loads(x)
        if now.max() < np.log(0.95 * _COMFORTABLE_LOAD) or damping > 1e6:
            break
        # Loads are cheap and free of noise, so differences will do.
        slopes = np.array([log_loads(x + 1e-7 * row) - now for row in np.diag(scale)]).T / 1e-7
        region = domain.guards.confine(bounds.around(x, scale), x, scale, 3).within(-0.75, 3)
        program = Program(region, np.zeros(len(now), dtype=np.int64), np.zeros(1, dtype=bool))
        step = program.solve(now - now.max(), slopes, np.full(len(x), damping / len(x)))
        moved = bounds.clip(x + scale * step.move)
        if step.gain < 1e-9:
            break
        if log_loads(moved).max() < now.max() - 0.1 * step.gain:
            x, damping = moved, max(damping / 2, 0.1)
        else:
            damping *= 4
    return x
