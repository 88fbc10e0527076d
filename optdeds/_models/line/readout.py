"""From a line's totals to its metrics, and to their derivatives.

Each metric is a factor times one total, or a factor over the total that is the line's clock.
"""

import functools
import math
from collections.abc import Sequence

import numpy as np

from optdeds._contract.estimator import Request
from optdeds._models.line.model import LINE_METRICS, STATION_METRICS, Line
from optdeds._types import Floats, Ints

_KINDS = (*LINE_METRICS, "makespan", *(f"station {metric}" for metric in STATION_METRICS))
_SOJOURN, _THROUGHPUT, _CYCLE_TIME, _MAKESPAN, _STAY, _UTILIZATION = range(len(_KINDS))
_POWERS = np.array([1.0, -1.0, 1.0, 1.0, 1.0, -1.0])


class Readout:
    """Metric `m` is `factors[m] * total ** powers[m]`."""

    def __init__(self, line: Line, parameters: Floats, metrics: Sequence[str]) -> None:
        self._line = line
        self._kinds, stations, self._totals = _parse(line, tuple(metrics))
        self.stations = stations
        """The station of each metric: the last one, for a metric of the whole line."""
        jobs = 1.0 if line.jobs is None else parameters[line.jobs]
        per_counted = 1 / (jobs - line.skipped(parameters))
        factors = np.array([per_counted, jobs, 1 / jobs, 1, per_counted, jobs])[self._kinds]
        self._busy = self._kinds == _UTILIZATION
        servers = line.servers(parameters)[stations]
        self._per_mean = np.where(self._busy, factors / np.where(servers < math.inf, servers, 1), 0)
        self.factors = np.where(
            self._busy, self._per_mean * line.means(parameters)[stations], factors
        )
        self.powers = _POWERS[self._kinds]

    def values(self, totals: Floats) -> Floats:
        with_sojourn = np.empty(len(totals) + 1)
        with_sojourn[:-1], with_sojourn[-1] = totals, np.add.reduce(totals[1:])
        return self.factors * with_sojourn[self._totals] ** self.powers

    def coefficients(self, weights: Floats) -> Floats:
        """(rows, totals): the part of each weighted sum of metrics that is linear in the totals."""
        linear = np.zeros((len(weights), len(self._line.stations) + 2))
        np.add.at(linear.T, self._totals, (weights * self.factors * (self.powers > 0)).T)
        linear[:, 1:-1] += linear[:, -1:]
        return linear[:, :-1]

    def by_means(self, weights: Floats, parameters: int) -> Floats:
        """(rows, parameters): the gradient of `weights @ factors`. A utilization's holds a mean."""
        gradient = np.zeros((len(weights), parameters))
        for metric in np.flatnonzero(self._busy).tolist():
            mean = self._line.stations[self.stations[metric]].service.mean
            gradient[:, mean] += weights[:, metric] * self._per_mean[metric]
        return gradient


class ChainRule:
    """The sums of totals that a request needs differentiated, and the way back to its own sums."""

    def __init__(self, readout: Readout, request: Request) -> None:
        linear, reciprocal = readout.coefficients(request.weights), readout.powers < 0
        rows = np.flatnonzero(linear.any(axis=1))
        self._over_clock = bool(request.weights[:, reciprocal].any())
        clock = np.eye(1, linear.shape[1])[: self._over_clock]
        self.coefficients = np.concatenate([linear[rows], clock])
        self._select = np.eye(len(linear), dtype=np.float64)[:, rows]
        if self._over_clock:
            self._numerators = (request.weights @ (readout.factors * reciprocal))[:, None]
            by_means = readout.by_means(request.weights, len(request.parameters))
            self._numerator_slopes = request.directions.project(by_means)

    def __call__(self, totals: Floats, slopes: Floats) -> Floats:
        """From the derivatives of `coefficients @ totals` to (weights, directions)."""
        if not self._over_clock:
            return self._select @ slopes
        quotients = self._numerator_slopes - self._numerators * (slopes[-1] / totals[0])
        return self._select @ slopes[:-1] + quotients / totals[0]


@functools.lru_cache(maxsize=16)
def _parse(line: Line, metrics: tuple[str, ...]) -> tuple[Ints, Ints, Ints]:
    """Each metric's kind, station and total. The total past the last is the sum of all stays."""
    count = len(line.stations)
    whole = len(line.metrics) - count * len(STATION_METRICS)
    place_of = {name: place for place, name in enumerate(line.metrics)}
    places = np.array([place_of[name] for name in metrics], dtype=np.int64)
    stations, which = np.divmod(places - whole, len(STATION_METRICS))
    kinds = np.where(places < whole, places, _STAY + which)
    stations[places < whole] = count - 1
    return (
        kinds,
        stations,
        np.select([kinds == _SOJOURN, kinds == _STAY], [count + 1, stations + 1]),
    )
