"""Builds the requests that estimators get."""

import functools
from dataclasses import dataclass

import numpy as np

from optdeds._contract.directions import Directions
from optdeds._contract.estimator import Request
from optdeds._contract.model import Model
from optdeds._formula.function import Jacobian
from optdeds._problem.domain import Domain
from optdeds._types import Floats, Ints

_HEADROOM_CHANGE = 0.15
"""The share by which a probe may change a station's headroom, 1 - load."""


@dataclass(frozen=True, eq=False)
class Neighbourhood:
    """The designs that an estimator may probe, by moving some coordinates of `x`."""

    domain: Domain
    x: Floats
    columns: Ints

    def __call__(self, step: Floats) -> Floats | None:
        domain, moved = self.domain, self.x.copy()
        moved[self.columns] += step
        if (moved < domain.polytope.lower).any() or (moved > domain.polytope.upper).any():
            return None
        if not domain.guards.hold(moved, totals=False):
            return None
        parameters = domain.parameters(moved)
        if len(self._headroom):
            # Queues vary on the scale of their headroom, which near saturation is the finer one.
            change = np.abs(domain.headroom(parameters) / self._headroom - 1).max()
            if not change <= _HEADROOM_CHANGE:
                return None
        return parameters

    @functools.cached_property
    def _headroom(self) -> Floats:
        return self.domain.headroom_at(self.x)


def plain_request(
    model: Model,
    parameters: Floats,
    metrics: tuple[str, ...],
    events: int,
    alternatives: Floats | None = None,
) -> Request:
    """A request for values only."""
    nowhere = np.zeros(0, dtype=np.int64)
    jacobian = Jacobian((len(parameters), 0), nowhere, nowhere, np.zeros(0))
    return Request(
        model=model,
        parameters=parameters,
        metrics=metrics,
        events=events,
        weights=np.zeros((0, len(metrics))),
        directions=Directions(jacobian, np.zeros(0), _nowhere),
        alternatives=np.zeros((0, len(parameters))) if alternatives is None else alternatives,
    )


def _nowhere(step: Floats) -> None:
    return None
