"""Keeps every design that is simulated valid and stable, and finds a stable start."""

import numpy as np

from optdeds._numerics.quadratic import Polytope
from optdeds._problem.domain import Domain
from optdeds._problem.start import nearest_design
from optdeds._types import Floats

_HALVINGS = 40
_COMFORTABLE_LOAD = 0.8


def furthest_safe(
    domain: Domain, bounds: Polytope, x: Floats, target: Floats, least_headroom: Floats
) -> Floats:
    """The target, or a point part of the way there, that is valid and keeps some headroom."""
    target = np.clip(target, bounds.lower, bounds.upper)
    for _ in range(_HALVINGS):
        if domain.guards.hold(target) and (
            not len(least_headroom)
            or (domain.headroom(domain.parameters(target)) >= least_headroom).all()
        ):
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
    """Minimize the highest load, down to a comfortable one, with whole numbers relaxed."""
    from scipy import optimize

    def log_loads(point: Floats) -> Floats:
        loads = 1 - domain.headroom(domain.parameters(point))
        return np.log(np.clip(np.nan_to_num(loads, nan=1e300), 1e-6, 1e300))

    target = np.log(_COMFORTABLE_LOAD) - 0.05
    for _ in range(_HALVINGS):  # Each pass is rescaled, since the way may span many decades.
        centre, scale, before = x, domain.scale(x), log_loads(x).max()
        region = domain.guards.confine(bounds.around(x, scale), x, scale, 10).within(-10, 10)

        def slack(v: Floats, centre: Floats = centre, scale: Floats = scale) -> Floats:
            return v[-1] - log_loads(centre + scale * v[:-1])

        rows = np.hstack([region.rows, np.zeros((len(region.rows), 1))])
        constraints = [optimize.NonlinearConstraint(slack, 0, np.inf)] + [
            optimize.LinearConstraint(rows[some], region.low[some], region.high[some])
            for some in (region.low == region.high, region.low != region.high)
            if some.any()
        ]
        found = optimize.minimize(
            lambda v: v[-1] + 1e-4 * (v[:-1] ** 2).mean(),
            np.append(np.zeros(len(x)), before),
            method="SLSQP",
            bounds=optimize.Bounds(
                np.append(region.lower, target), np.append(region.upper, np.inf)
            ),
            constraints=constraints,
            options={"ftol": 1e-10},
        )
        moved = np.clip(centre + scale * found.x[:-1], bounds.lower, bounds.upper)
        after = log_loads(moved).max()
        x = moved if after < before else x
        if not target + 0.01 < after < before - 1e-6:
            break
    return x
