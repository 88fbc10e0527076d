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
from optdeds._models.network.traffic import solve_traffic
from optdeds._models.station import Station, open_span
from optdeds._types import Floats, Ints

EXIT = -1
STATION_METRICS = ("throughput", "length", "sojourn", "utilization", "blocked")
OPEN_METRICS = ("throughput", "length", "sojourn", "loss")
_STATES_VERIFIED = 200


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

    def flows(self, parameters: Floats, *, lossless_only: bool = False) -> Floats | None:
        """The rate of visits to each station if nobody were lost; relative, in a closed network.

        None if routing follows the state. With `lossless_only`, outside arrivals count only at
        stations with unlimited room.
        """
        if self.routing_follows_state:
            return None
        sources, targets, places = self._links
        chances = parameters[places]
        inflow = np.zeros(len(self.stations))
        outside = sources == len(self.stations)
        if self.arrivals:
            np.add.at(inflow, targets[outside], chances[outside] / parameters[self.arrivals.mean])
            if lossless_only:
                inflow[self._capacities(parameters) < math.inf] = 0
        links = sources[~outside], targets[~outside], chances[~outside]
        return solve_traffic(*links, inflow, closed=self.arrivals is None)

    def loads(self, parameters: Floats) -> Sequence[Load]:
        """In a closed network, each load is relative to the bottleneck's."""
        flows = self.flows(parameters)
        if flows is None:
            return ()
        loads = self._loads(flows, parameters)
        binding = np.zeros(len(flows), dtype=bool)
        if self.arrivals is None:
            if any(station.follows_state for station in self.stations):
                return ()
            loads /= loads.max() or 1
        elif (certain := self.flows(parameters, lossless_only=True)) is not None:
            binding = np.isclose(certain, flows, rtol=1e-9, atol=0)
        return [
            Load(station.name, float(load), bool(binds))
            for station, load, binds in zip(self.stations, loads, binding, strict=True)
            if not station.follows_state
        ]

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
        """Catch a list that is too short, say, without waiting for a rare state to occur."""
        state = np.zeros(len(self.stations), dtype=np.int64)
        for place, station in enumerate(self.stations):
            checks = [
                (station.rate, 0.0, "0 or more"),
                (station.cost, -math.inf, "a finite number"),
            ]
            checks += [
                (r.probability, -1e-12, "part of a row that adds up to 1") for r in station.routing
            ]
            most = int(min(customers, parameters[station.capacity]))
            present = sorted({*range(1, min(most, _STATES_VERIFIED)), most})
            for formula, least, expected in checks:
                if formula is None or formula.reads != (place,):
                    continue
                for state[place] in present:
                    value = value_in(formula, self.code, state, parameters)
                    if not (math.isfinite(value) and value >= least):
                        raise formula.invalid(value, f"n = {state[place]}", expected)
