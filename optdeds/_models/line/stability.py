"""Whether the queues of a line settle, which with blocking the loads alone cannot tell.

A queue can grow without bound only at the head of a segment. It does unless the segment's *pace*,
its time per job when it never starves, is shorter than that of whatever feeds it.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from optdeds._contract.distribution import Family
from optdeds._contract.sampling import PathState
from optdeds._contract.seeds import derive_seed
from optdeds._errors import Stopped
from optdeds._models.line.engine import line_engine
from optdeds._models.line.model import Line
from optdeds._types import Floats

_SUSPECT_BACKLOG = 20
"""Jobs waiting, on average over a stretch, at which a pilot run is worth its cost."""
_BATCHES = 16
_BATCH_JOBS = (1_000, 8_000, 64_000)
_SURE = 4.0
_ROUNDING = 1e-9


class Pace(NamedTuple):
    """Bounds on the time per job."""

    low: float
    high: float
    steady: bool
    """Whether nothing is random."""

    def then(self, other: "Pace") -> "Pace":
        """The pace after an unlimited buffer and the other part."""
        steady = self.steady and other.steady
        return Pace(max(self.low, other.low), max(self.high, other.high), steady)

    def keeps_up_with(self, feed: "Pace") -> bool:
        if self.steady and feed.steady:
            return self.high <= feed.low * (1 + _ROUNDING)
        return self.high < feed.low * (1 - _ROUNDING)


def pace_bounds(line: Line, parameters: Floats, segment: range) -> Pace:
    """The slowest station sets one bound. At all times some station works at full strength."""
    stations = line.stations[segment.start : segment.stop]
    paces = [parameters[s.service.mean] / s.working_servers(parameters) for s in stations]
    steady = all(station.service.family is Family.FIXED for station in stations)
    if segment.start == 0 and line.arrivals and line.loses_arrivals(parameters):
        steady &= line.arrivals.family is Family.FIXED
        return Pace(max(parameters[line.arrivals.mean], *paces), math.inf, steady)
    return Pace(max(paces), max(paces) if steady else sum(paces), steady)


def on_its_own(line: Line, parameters: Floats, segment: range) -> Line:
    """The segment as a line that never starves, or loses arrivals if it did so before."""
    endless = line.stations[segment.start].working_servers(parameters) == math.inf
    losing = segment.start == 0 and line.loses_arrivals(parameters)
    return _part(line, segment[endless:], losing)


@functools.lru_cache(maxsize=1024)
def _part(line: Line, places: range, with_arrivals: bool) -> Line:
    arrivals = line.arrivals if with_arrivals else None
    stations = line.stations[places.start : places.stop]
    return Line(stations=stations, arrivals=arrivals, jobs=None, skip=None)


class Watch:
    """Raises `Stopped` for a queue that grows for ever: at once if bounds tell, else in `check`."""

    def __init__(self, line: Line, parameters: Floats) -> None:
        self._line, self._parameters = line, parameters
        self._doubtful: list[tuple[int, float]] = []
        self._cleared = not line.long_run or self._plainly_stable()
        if self._cleared:
            return
        segments = line.segments(parameters)
        bounds = [pace_bounds(line, parameters, segment) for segment in segments]
        self._parts = list(zip(segments, bounds, strict=True))
        for head, pace, feed in self._queues(bounds):
            if pace.keeps_up_with(feed):
                continue
            if pace.low >= feed.high * (1 - _ROUNDING):
                raise self._unstable(head, pace.low, feed.high)
            service = parameters[line.stations[head].service.mean]
            self._doubtful.append((head, service + _SUSPECT_BACKLOG * feed.low))

    def check(self, totals: Floats) -> None:
        """Look at the average stays of a stretch."""
        if not self._cleared and any(totals[1 + head] > most for head, most in self._doubtful):
            self._run_pilots()
            self._cleared = True

    def _plainly_stable(self) -> bool:
        """The common cases, quickly."""
        line, parameters = self._line, self._parameters
        unlimited = line.capacities(parameters) == math.inf
        if line.arrivals is None or not unlimited[0]:
            return not unlimited[1:].any()
        paces = line.means(parameters) / line.servers(parameters)
        slowest = np.add.reduceat(paces, np.flatnonzero(unlimited)).max()
        return bool(slowest < parameters[line.arrivals.mean])

    def _queues(self, paces: list[Pace]) -> list[tuple[int, Pace, Pace]]:
        """For each unlimited queue: its station, the pace of its segment, and that of its feed."""
        arrivals, feed, queues = self._line.arrivals, None, []
        if arrivals and not self._line.loses_arrivals(self._parameters):
            gap = self._parameters[arrivals.mean]
            feed = Pace(gap, gap, arrivals.family is Family.FIXED)
        for (segment, _), pace in zip(self._parts, paces, strict=True):
            if feed:
                queues.append((segment.start, pace, feed))
            feed = feed.then(pace) if feed else pace
        return queues

    def _run_pilots(self) -> None:
        """Narrow the bounds by simulation. A queue that cannot be shown to settle is unstable."""
        for jobs in _BATCH_JOBS:
            paces = [self._pilot(segment, bounds, jobs) for segment, bounds in self._parts]
            unsure = [q for q in self._queues(paces) if not q[1].keeps_up_with(q[2])]
            if not unsure:
                return
            head, pace, feed = unsure[0]
            if pace.low > feed.high:
                break
        raise self._unstable(head, (pace.low + pace.high) / 2, (feed.low + feed.high) / 2)

    def _pilot(self, segment: range, bounds: Pace, jobs: int) -> Pace:
        if bounds.low == bounds.high:
            return bounds
        part = on_its_own(self._line, self._parameters, segment)
        engine, cycles = line_engine(part, self._parameters), []
        state: PathState = {}
        for batch in range(1 + _BATCHES):
            seed = derive_seed(0, "pilot", segment.start, batch)
            state, _, totals, _ = engine(state, seed, jobs * len(part.stations))
            cycles.append(totals[0])
        mean, error = np.mean(cycles[1:]), np.std(cycles[1:], ddof=1) / math.sqrt(_BATCHES)
        return Pace(float(mean - _SURE * error), float(mean + _SURE * error), bounds.steady)

    def _unstable(self, head: int, pace: float, feed: float) -> Stopped:
        stations = self._line.stations
        blocked = (
            head + 1 < len(stations) and self._parameters[stations[head + 1].capacity] < math.inf
        )
        return Stopped(
            "unstable",
            f"The queue at station {stations[head].name!r} grows for ever: a job comes every "
            f"{feed:.4g}, and {'with blocking ' * bool(blocked)}it passes one on every {pace:.4g}. "
            "Time in the system then has no long-run mean. Give the station a capacity, make it "
            f"{'or those after it ' * bool(blocked)}faster, or set jobs for a batch.",
        )
