"""The step where the metrics have kinks: a proximal bundle method on one fixed sample.

A gradient there is that of one critical path, and need not point downhill. The program over the
planes of several nearby designs moves against the shortest vector in their convex hull, which
does. On common random numbers the sample is a deterministic function, so each move can be tried.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from optdeds._optimize.local import Local, tangent_at
from optdeds._optimize.planes import Tangent
from optdeds._optimize.step import Step, plus_diagonal
from optdeds._running.oracle import Observation, Oracle
from optdeds._types import Floats

_SUFFICIENT = 0.1
"""The share of its promised gain that a move must deliver."""
_MOST_PLANES = 300


@dataclass(frozen=True)
class Trail:
    x: Floats
    outposts: Floats
    iterations: int


def follow_kinks(
    oracle: Oracle,
    local: Local,
    *,
    curvature: Floats,
    margins: Floats,
    enough: float,
    try_move: Callable[[Local, Floats], Observation | None],
    localize: Callable[[Observation, list[Tangent], Tangent], Local],
) -> Trail:
    """Descend until the planes promise less than `enough`, with only `curvature` to hold them.

    Both are in the objective's own units. `try_move` observes the design after a move, on the
    same sample, or returns None when the budget is spent.
    """
    count = len(local.x)
    damping, tried = 1.0, 0
    while tried < 40 + 10 * min(count, 100):
        stiffness = np.abs(local.planes.mean[1]).max(axis=0)
        step = local.step(plus_diagonal(curvature / local.units[0], damping * stiffness), margins)
        penalties = 2 * np.abs(local.prices(step))
        shortfall = _merit(local, local.values, margins, penalties) - local.objective
        promised = (step.gain + step.bending) * local.units[0] + shortfall
        promised -= penalties @ (step.unmet * local.units)
        if promised < enough:
            if damping * stiffness.max() < local.least_curvature / 10:
                break
            damping /= 8
            continue
        if (seen := try_move(local, step.move)) is None:
            break
        tried += 1
        tangent, kept = tangent_at(oracle, seen), _worth_keeping(local, step)
        gained = (
            local.objective + shortfall - _merit(local, tangent.goals.values, margins, penalties)
        )
        if gained >= _SUFFICIENT * promised:
            damping *= 0.5 if gained > 0.5 * promised else 1
            local = localize(seen, [local.tangents[0], *kept], tangent)
        else:
            # A plane that had to be lowered may not bar this move, so the next must be shorter.
            damping *= 2 if gained < -3 * promised or local.concavity else 1
            local = localize(local.seen, [tangent, *kept], local.tangents[0])
    final = local.step(curvature / local.units[0], margins)
    outposts = [t.x for t in _worth_keeping(local, final, spare=count + 2) if t.x is not local.x]
    return Trail(local.x, np.array(outposts).reshape(-1, count), tried)


def _merit(local: Local, values: Floats, margins: Floats, penalties: Floats) -> float:
    """The objective, plus each limit's excess at its penalty."""
    means = values.mean(axis=0)
    excess = np.where(local.equality, np.abs(means), np.maximum(means + margins * local.units, 0))
    return float(means[0] + penalties[1:] @ excess[1:])


def _worth_keeping(local: Local, step: Step, spare: int | None = None) -> list[Tangent]:
    """The other tangents that hold the step, and the newest of the rest."""
    spare = 2 * len(local.x) + 10 if spare is None else spare
    holding = set(local.planes.source[local.weights(step) != 0].tolist())
    newest = [place for place in range(1, len(local.tangents)) if place not in holding]
    kept = holding | set(newest[: max(min(spare, _MOST_PLANES - len(holding)), 0)])
    return [local.tangents[place] for place in sorted(kept - {0})]
