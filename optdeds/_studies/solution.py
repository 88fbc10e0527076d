"""The result of `solve`."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from optdeds._studies.results import NOT_IN_JSON, Estimate, Result
from optdeds._types import Floats


@dataclass(frozen=True)
class Constraint:
    text: str
    slack: float | None
    """How far the design is inside the limit; negative if outside."""
    price: float | None
    """How much better the objective gets for one more unit of room. For an equality, that is
    one more on its right-hand side. None where only whole numbers are decided."""
    slack_stderr: float | None


@dataclass(frozen=True)
class Iterate:
    """A design on the way, and what the sample drawn there said of it."""

    events: int
    seconds: float
    x: Floats
    objective: Estimate
    gap: float | None


@dataclass(frozen=True, kw_only=True)
class Solution(Result):
    status: str
    """converged, budget, infeasible, unstable, deadlock or interrupted."""
    message: str
    variables: dict[str, Any]
    objective: Estimate | None
    """From samples that did not choose the design. None if it could not be simulated."""
    gap: float | None
    """A 95% upper bound on the distance from the local optimum, relative as `tolerance` is."""
    tolerance: float
    optimum: str | None
    """What kind of optimum a converged design is."""
    metrics: dict[str, Estimate]
    constraints: tuple[Constraint, ...]
    estimators: dict[str, str]
    iterations: int
    warm_up: int
    """The events discarded at the start of each path that measured the final metrics."""
    _absolute_tolerance: float = field(default=0.0, repr=False, metadata=NOT_IN_JSON)
    _history: tuple[Iterate, ...] = field(default=(), repr=False, metadata=NOT_IN_JSON)


def design_of(solution: Solution) -> Floats:
    return np.concatenate([np.ravel(v) for v in solution.variables.values()]).astype(float)
