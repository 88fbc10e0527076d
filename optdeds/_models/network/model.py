"""A queueing network with one class of customers."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from optdeds._contract.distribution import Distribution
from optdeds._contract.model import Load, Model, Part
from optdeds._contract.sampling import Sampler
from optdeds._errors import bad_input
from optdeds._formula.program import StateFormula, value_in
from optdeds._formula.syntax import qualified
from optdeds._models.network.traffic import traffic_solver
from optdeds._models.station import Station, open_span
from optdeds._types import Floats, Ints

EXIT = -1
STATION_METRICS = ("throughput", "length", "sojourn", "utilization", "blocked")
OPEN_METRICS = ("throughput", "length", "sojourn", "loss")
_NAMED = 4
_STATES_VERIFIED, _ROWS_VERIFIED = 200, 200_000
"""The most states tried for one formula, and the most rows of code run for all of them."""
_ROWS_PER_CALL = 4
"""What it costs to begin a formula, in rows."""


@dataclass(frozen=True)
class Route:
    target: int
    """The place of a station, or EXIT."""
    probability: StateFormula
    """A row adds up to 1. In a state where the user's row is far from that, it is NaN."""


@dataclass(frozen=True, kw_only=True)
class NetworkStation(Station):
    rate: StateFormula | None
    """Per server, if service is memoryless. If it reads the state, `service` is only the work
    to be done, which is exponential with mean 1; if not, the two say the same."""
    routing: tuple[Route, ...]
    cost: StateFormula | None
    """Per unit of time, while the station holds anyone."""

    @property
    def follows_state(self) -> bool:
        """Whether the service rate does."""
        return self.rate is not None and bool(self.rate.reads)


@dataclass(frozen=True, kw_only=True, eq=False)
class Network(Model):
    """Closed if it has `customers`, open if it has `arrivals` and `entry`.

    State variable `i` of its formulas is the number present at station `i`.
    """

    stations: tuple[NetworkStation, ...]
    customers: int | None
    arrivals: Distribution | None
    entry: tuple[Route, ...]
    code: Ints
    """The programs of its state formulas."""

    @functools.cached_property
    def metrics(self) -> tuple[str, ...]:
        """STATION_METRICS for each station in turn, then cost, then OPEN_METRICS if open."""
        each = (qualified(s.name, metric) for s in self.stations for metric in STATION_METRICS)
        return (*each, "cost", *(OPEN_METRICS if self.arrivals else ()))

    @property
    def long_run(self) -> bool:
        return True

    @property
    def rows(self) -> tuple[tuple[Route, ...], ...]:
        """Each station's routing, and last the entry."""
        return (*(station.routing for station in self.stations), self.entry)

    @functools.cached_property
    def times(self) -> tuple[Distribution, ...]:
        """Each station's service, and last the time between arrivals, if there are any."""
        services = tuple(station.service for station in self.stations)
        return (*services, self.arrivals) if self.arrivals else services

    @functools.cached_property
    def routing_parameters(self) -> frozenset[int]:
        routes = (route for row in self.rows for route in row)
        return frozenset(p for route in routes for p in route.probability.parameters)

    @functools.cached_property
    def routing_follows_state(self) -> bool:
        return any(route.probability.reads for row in self.rows for route in row)

    def simulator(self, parameters: Floats, metrics: Sequence[str]) -> Sampler:
        from optdeds._models.network.simulator import network_sampler

        return network_sampler(self, parameters, metrics)

    def verify(self, parameters: Floats) -> None:
        for station in self.stations:
            station.verify(parameters)
        if self.customers is None:
            self._verify_exits()
            return
        customers, places = parameters[self.customers], self._capacities(parameters).sum()
        if customers > places:
            raise bad_input(
                "network.customers",
                f"There are {customers:g} customers, and only {places:g} places.",
                "Raise a capacity, or have fewer customers.",
            )
        self._verify_own_state_formulas(parameters, int(customers))

    def flows(self, parameters: Floats) -> Floats | None:
        """The rate of visits to each station if nobody were lost; relative, in a closed network.

        None if routing follows the state.
        """
        return None if self.routing_follows_state else self._traffic(parameters)[0]

    def loads(self, parameters: Floats) -> Sequence[Load]:
        """In a closed network, each load is relative to the bottleneck's.

        Where routing follows the state, there are only those of groups of stations.
        """
        if self.routing_follows_state:
            return self._joint_loads(parameters)
        flows, losable = self._traffic(parameters)
        loads, binding = self._loads(flows, parameters), losable <= 1e-9 * flows
        if self.arrivals is None:
            if any(station.follows_state for station in self.stations):
                return ()
            loads /= loads.max() or 1
            binding[:] = False
        return [
            Load(station.name, float(load), bool(binds))
            for station, load, binds in zip(self.stations, loads, binding, strict=True)
            if not station.follows_state
        ]

    def has_kinks(self, parameters: Floats, metrics: Sequence[str]) -> bool:
        return sum(time.atomic for time in self.times) > 1

    def span(self, parameters: Floats) -> int:
        count = len(self.stations)
        if self.customers is not None:
            return count * (int(parameters[self.customers]) + 1)
        flows = self.flows(parameters)
        if flows is None or not flows.any() or any(s.follows_state for s in self.stations):
            return 20 * count
        loads = self._loads(flows, parameters)
        return open_span(flows, self._means(parameters), loads, self._capacities(parameters))

    def parts(self, parameters: Floats) -> Sequence[Part]:
        def links(row: tuple[Route, ...]) -> dict[str, str]:
            return {
                "exit" if route.target == EXIT else self.stations[route.target].name: (
                    route.probability.text
                    if route.probability.reads
                    else f"{parameters[route.probability.parameters.start]:.4g}"
                )
                for route in row
            }

        parts = []
        if self.arrivals:
            details = {
                "service": self.arrivals.text,
                "mean": f"{parameters[self.arrivals.mean]:.6g}",
            }
            parts.append(Part("arrivals", details, links(self.entry)))
        for station in self.stations:
            details = station.details(parameters)
            if station.follows_state:
                details["mean"] = "varies"
            if station.cost:
                details["cost"] = station.cost.text
            parts.append(Part(station.name, details, links(station.routing)))
        return parts

    @functools.cached_property
    def _links(self) -> Ints:
        """(3, links): source, target and probability's parameter, for routes that stay inside."""
        links = [
            (source, route.target, route.probability.parameters.start)
            for source, row in enumerate(self.rows)
            for route in row
            if route.target != EXIT
        ]
        return np.array(links, dtype=np.int64).reshape(-1, 3).T

    @functools.cached_property
    def _cuts(self) -> list[list[NetworkStation]]:
        """Groups that every customer must pass: the stations at each distance from the entry."""
        cuts, seen = [], set[int]()
        places = {route.target for route in self.entry}
        while places and EXIT not in places:
            cuts.append([self.stations[place] for place in sorted(places)])
            seen |= places
            places = {route.target for station in cuts[-1] for route in station.routing} - seen
        return cuts

    def _joint_loads(self, parameters: Floats) -> list[Load]:
        """The least load on each cut, whatever the routing: one visit by every arrival."""
        if self.arrivals is None:
            return []
        lossless = all(parameters[station.capacity] == math.inf for station in self._cuts[0])
        loads = []
        for cut in self._cuts:
            if any(station.follows_state for station in cut):
                continue
            with np.errstate(divide="ignore"):
                rate = sum(s.working_servers(parameters) / parameters[s.service.mean] for s in cut)
            names = [station.name for station in cut]
            name = " + ".join(names if len(names) <= _NAMED else (names[0], "...", names[-1]))
            loads.append(Load(name, float(1 / (parameters[self.arrivals.mean] * rate)), lossless))
        return loads

    def _traffic(self, parameters: Floats) -> Floats:
        """(2, stations): the flows, and the part of them that enters where room is limited."""
        return np.array(self._solve_traffic(np.asarray(parameters, np.float64).tobytes()))

    @functools.lru_cache(maxsize=4)  # noqa: B019 - One design is asked about many times running.
    def _solve_traffic(self, packed: bytes) -> tuple[Floats, Floats]:
        (sources, targets, places), parameters = self._links, np.frombuffer(packed)
        count, chances = len(self.stations), parameters[places]
        inner, nothing = sources < count, np.zeros(count)
        links = sources[inner], targets[inner], chances[inner]
        solve = traffic_solver(*links, count, closed=self.arrivals is None)
        if self.arrivals is None:
            flows = np.maximum(solve(np.ones(count)), 0)
            return flows / flows.sum(), nothing
        rates = chances[~inner] / parameters[self.arrivals.mean]
        inflow = np.bincount(targets[~inner], rates, count).astype(float)
        losable = inflow * (self._capacities(parameters) < math.inf)
        return np.maximum(solve(inflow), 0), solve(losable) if losable.any() else nothing

    def _means(self, parameters: Floats) -> Floats:
        return parameters[[station.service.mean for station in self.stations]]

    def _capacities(self, parameters: Floats) -> Floats:
        return parameters[[station.capacity for station in self.stations]]

    def _loads(self, flows: Floats, parameters: Floats) -> Floats:
        servers = [station.working_servers(parameters) for station in self.stations]
        return flows * self._means(parameters) / servers

    def _verify_exits(self) -> None:
        feeders: dict[int, list[int]] = {}
        for source, station in enumerate(self.stations):
            for route in station.routing:
                feeders.setdefault(route.target, []).append(source)
        drained, pending = {EXIT}, [EXIT]
        while pending:
            fresh = set(feeders.get(pending.pop(), ())) - drained
            drained |= fresh
            pending.extend(fresh)
        for place, station in enumerate(self.stations):
            if place not in drained:
                raise bad_input(
                    f"{station.key}.routing",
                    f"A customer who reaches {station.name!r} can never leave the network.",
                    "Give this station, or one after it, a route to exit.",
                )

    def _verify_own_state_formulas(self, parameters: Floats, customers: int) -> None:
        """Catch a list that is too short, say, without waiting for a rare state to occur.

        The fullest state is always tried, and then as many others as are quick to try.
        """
        checks = [
            (place, formula, least, expected)
            for place, station in enumerate(self.stations)
            for formula, least, expected in _demands_on(station)
            if formula is not None and formula.reads == (place,)
        ]
        rows = sum(formula.stop - formula.start + _ROWS_PER_CALL for _, formula, _, _ in checks)
        tried = min(_STATES_VERIFIED, _ROWS_VERIFIED // max(rows, 1))
        state = np.zeros(len(self.stations), dtype=np.int64)
        for place, formula, least, expected in checks:
            most = int(min(customers, parameters[self.stations[place].capacity]))
            for state[place] in (*range(1, min(most, tried)), most):
                value = value_in(formula, self.code, state, parameters)
                if not (math.isfinite(value) and value >= least):
                    raise formula.invalid(value, f"n = {state[place]}", expected)


def _demands_on(station: NetworkStation) -> list[tuple[StateFormula | None, float, str]]:
    """Each formula of a station, its least value, and what it must be in words."""
    return [
        (station.rate, -1e-12, "0 or more"),
        (station.cost, -math.inf, "a finite number"),
        *((r.probability, -1e-12, "part of a row that adds up to 1") for r in station.routing),
    ]
