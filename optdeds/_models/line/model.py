"""A production line: stations in series."""

import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from optdeds._contract.distribution import Distribution, Family
from optdeds._contract.model import Load, Part
from optdeds._contract.sampling import Sampler
from optdeds._errors import bad_input
from optdeds._formula.syntax import qualified
from optdeds._models.station import Station, open_span
from optdeds._models.timed import TimedModel
from optdeds._types import Floats, Ints

LINE_METRICS = ("sojourn", "throughput", "cycle_time")
STATION_METRICS = ("sojourn", "utilization")


@dataclass(frozen=True, kw_only=True, eq=False)
class Line(TimedModel):
    """With no `arrivals` the first station never starves. With `jobs` the line runs one batch."""

    stations: tuple[Station, ...]
    arrivals: Distribution | None
    jobs: int | None
    """The parameter for the size of the batch."""
    skip: int | None
    """The parameter for the jobs that are left out of times in the system."""

    @functools.cached_property
    def metrics(self) -> tuple[str, ...]:
        """LINE_METRICS, then makespan for a batch, then STATION_METRICS for each station."""
        each = (qualified(s.name, metric) for s in self.stations for metric in STATION_METRICS)
        return (*LINE_METRICS, *(() if self.long_run else ("makespan",)), *each)

    @property
    def long_run(self) -> bool:
        return self.jobs is None

    @functools.cached_property
    def times(self) -> tuple[Distribution, ...]:
        """Each station's service, and last the time between arrivals, if there are any."""
        services = tuple(station.service for station in self.stations)
        return (*services, self.arrivals) if self.arrivals else services

    @functools.cached_property
    def shifts_and_scales(self) -> Ints:
        """(2, times): the parameters for the shift and the scale of each of `times`."""
        return np.array([(law.shift, law.scale) for law in self.times]).T

    @functools.cached_property
    def sojourns(self) -> frozenset[str]:
        """The metrics that are times in the system, or at a station."""
        return frozenset({"sojourn", *(qualified(s.name, "sojourn") for s in self.stations)})

    @property
    def dispensable_metrics(self) -> frozenset[str]:
        """A line that never starves has a throughput even while a queue in it grows for ever."""
        return frozenset() if self.arrivals else self.sojourns

    def means(self, parameters: Floats) -> Floats:
        """(stations,): the mean service times."""
        return parameters[self._columns[0]]

    def servers(self, parameters: Floats) -> Floats:
        """(stations,): how many can be in service at once; may be inf."""
        return np.minimum(parameters[self._columns[1]], self.capacities(parameters))

    def capacities(self, parameters: Floats) -> Floats:
        """(stations,): the places, those in service included; may be inf."""
        return parameters[self._columns[2]]

    def skipped(self, parameters: Floats) -> int:
        return 0 if self.skip is None else round(parameters[self.skip])

    def loses_arrivals(self, parameters: Floats) -> bool:
        """Whether an arrival can find the first station full."""
        return self.arrivals is not None and math.isfinite(parameters[self.stations[0].capacity])

    def segments(self, parameters: Floats) -> list[range]:
        """The runs of stations that can block one another. Unlimited room begins a new one."""
        heads = np.flatnonzero(self.capacities(parameters)[1:] == math.inf) + 1
        bounds = [0, *heads.tolist(), len(self.stations)]
        return [range(head, stop) for head, stop in itertools.pairwise(bounds)]

    def follows_bottleneck(self, parameters: Floats, metrics: Sequence[str]) -> bool:
        """Whether the metrics depend only on the pace of the slowest of several segments."""
        return (
            self.long_run
            and (self.arrivals is None or self.loses_arrivals(parameters))
            and self.sojourns.isdisjoint(metrics)
            and bool((self.capacities(parameters)[1:] == math.inf).any())
        )

    def has_kinks(self, parameters: Floats, metrics: Sequence[str]) -> bool:
        """Whether paths with different derivatives may tie with positive probability."""
        atomic, discrete = self._atomic
        parallel = bool(discrete) and bool((self.servers(parameters)[discrete] > 1).any())
        return atomic > 1 or parallel or self.follows_bottleneck(parameters, metrics)

    def simulator(self, parameters: Floats, metrics: Sequence[str]) -> Sampler:
        from optdeds._models.line.simulator import line_sampler

        return line_sampler(self, parameters, metrics)

    def verify(self, parameters: Floats) -> None:
        for place in np.flatnonzero(self.capacities(parameters) < parameters[self._columns[1]]):
            self.stations[place].verify(parameters)
        if self.jobs is not None and self.skip is not None:
            jobs, skip = parameters[self.jobs], parameters[self.skip]
            if skip >= jobs:
                raise bad_input(
                    "line.skip",
                    f"Skipping {skip:g} of {jobs:g} jobs leaves none to measure.",
                    "Make skip less than jobs.",
                )
        if self.arrivals is None:
            self._verify_pace(parameters)

    def loads(self, parameters: Floats) -> Sequence[Load]:
        """With no arrivals, each load is relative to the bottleneck's."""
        binding = self.long_run and bool(self.arrivals) and not self.loses_arrivals(parameters)
        return [
            Load(station.name, load, binding)
            for station, load in zip(self.stations, self._loads(parameters).tolist(), strict=True)
        ]

    def span(self, parameters: Floats) -> int:
        count = len(self.stations)
        if self.jobs is not None:
            return count * round(parameters[self.jobs])
        means, capacities = self.means(parameters), self.capacities(parameters)
        loads = self._loads(parameters)
        if self.arrivals:
            pace = parameters[self.arrivals.mean]
        else:
            pace = (means / self.servers(parameters)).max()
            # A queue that never settles has no say in how soon the departures do.
            loads[(capacities == math.inf) & (loads >= 1)] = 0.5
            loads[0] = 0.5
        return open_span(np.full(count, 1 / pace), means, loads, capacities)

    def parts(self, parameters: Floats) -> Sequence[Part]:
        names = [*(station.name for station in self.stations), "exit"]
        parts = [
            Part(station.name, station.details(parameters), {following: ""})
            for station, following in zip(self.stations, names[1:], strict=True)
        ]
        if self.arrivals:
            mean = f"{parameters[self.arrivals.mean]:.6g}"
            details = {"service": self.arrivals.text, "mean": mean}
            parts.insert(0, Part("arrivals", details, {names[0]: ""}))
        return parts

    @functools.cached_property
    def _columns(self) -> Ints:
        """(3, stations): the parameters for the mean, the servers and the capacity."""
        return np.array([(s.service.mean, s.servers, s.capacity) for s in self.stations]).T

    @functools.cached_property
    def _atomic(self) -> tuple[int, list[int]]:
        """How many times are atomic, and the stations whose service has several atoms."""
        services = enumerate(self.times[: len(self.stations)])
        discrete = [i for i, law in services if law.atomic and law.family is not Family.FIXED]
        return sum(law.atomic for law in self.times), discrete

    def _loads(self, parameters: Floats) -> Floats:
        paces = self.means(parameters) / self.servers(parameters)
        return paces / (parameters[self.arrivals.mean] if self.arrivals else paces.max() or 1)

    def _verify_pace(self, parameters: Floats) -> None:
        """A line that never starves needs something to keep its throughput finite."""
        first, means = self.stations[0], self.means(parameters)
        if self.long_run and first.working_servers(parameters) == math.inf:
            raise bad_input(
                f"{first.key}.servers",
                "With no arrivals, unlimited servers here would start endless jobs at once.",
                "Limit the servers, or give the line arrivals or jobs.",
            )
        paces = means / self.servers(parameters) if self.long_run else means
        if not paces.any():
            raise bad_input(
                f"{first.key}.service",
                "Nothing holds the jobs up, so the throughput is infinite.",
                "Make a service time more than 0, or give the line arrivals.",
            )
