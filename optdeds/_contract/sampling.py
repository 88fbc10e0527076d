"""Sample paths, and what one stretch of a path yields."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TypeAlias

from optdeds._types import Array, Floats

PathState: TypeAlias = Mapping[str, Array]
"""Where a path stands: numeric arrays only, so that it can be saved or sent to a worker.

An empty mapping is a new path. A state is never changed in place. It may be continued at other
values of the continuous parameters, and more than once; when a whole-number parameter, the
metrics, the directions or the number of alternatives change, the core starts new paths.
"""


@dataclass(frozen=True, kw_only=True)
class Sample:
    """The estimates from one stretch of one path.

    The core averages samples, and takes standard errors from the spread between independent
    paths. Each estimate must therefore be unbiased, up to a term that fades as 1 / events.
    """

    values: Floats
    """(metrics,): the metrics that were asked for, in that order."""
    events: int
    """All the events simulated, perturbed paths included."""
    derivatives: Floats | None = None
    """(weights, directions): the derivative of each weighted sum of metrics along each
    direction. At a kink, any one gradient of the pieces that meet there."""
    left: Floats | None = None
    """As `derivatives`, from the left. Given with `right`, when the request is `one_sided`."""
    right: Floats | None = None
    alternatives: Floats | None = None
    """(alternatives, metrics): the metrics at each of the request's alternatives."""


Sampler: TypeAlias = Callable[[PathState, int, int], tuple[PathState, Sample]]
"""`sampler(state, seed, events)` continues a path for about `events` nominal events.

It is a pure function of its arguments, and may be called from several threads at once. The same
state and seed at other parameters should give common random numbers. A model that is not
long-run does whole replications, at least one. Warm-up is the core's job.
"""
