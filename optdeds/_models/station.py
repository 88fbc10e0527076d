"""A station, as networks and lines both have them."""

import math
from dataclasses import dataclass

import numpy as np

from optdeds import _limits
from optdeds._contract.distribution import Distribution
from optdeds._errors import bad_input
from optdeds._reading.section import Section
from optdeds._types import Floats


@dataclass(frozen=True, kw_only=True)
class Station:
    """First come, first served. `servers` and `capacity` index parameters, which may be inf."""

    name: str
    key: str
    """Where the station stands in the file."""
    service: Distribution
    servers: int
    capacity: int
    """Places, those in service included."""

    def verify(self, parameters: Floats) -> None:
        servers, capacity = parameters[self.servers], parameters[self.capacity]
        if capacity < servers < math.inf:
            raise bad_input(
                f"{self.key}.capacity",
                f"There are {capacity:g} places for {servers:g} servers.",
                f"Capacity counts those in service too: make it at least {servers:g}.",
            )

    def working_servers(self, parameters: Floats) -> float:
        """How many can be in service at once."""
        return float(min(parameters[self.servers], parameters[self.capacity]))

    def details(self, parameters: Floats) -> dict[str, str]:
        capacity = parameters[self.capacity]
        return {
            "service": self.service.text,
            "mean": f"{parameters[self.service.mean]:.6g}",
            "servers": f"{parameters[self.servers]:g}",
            "capacity": f"{capacity:g}" if capacity < math.inf else "unlimited",
        }


def read_room(section: Section) -> tuple[int, int]:
    """The parameters for a station's servers and its capacity."""
    return (
        section.count("servers", 1, 1, _limits.SERVERS, unlimited=True),
        section.count("capacity", math.inf, 1, _limits.CAPACITY, unlimited=True),
    )


def open_span(flows: Floats, means: Floats, loads: Floats, capacities: Floats) -> int:
    """Roughly the events over which open stations forget their past.

    That is the time to pass through all of them, plus the slowest one's relaxation time, which
    for a queue is about load / (1 - load)**2 services, and less if its room is small.
    """
    visited = flows > 0
    with np.errstate(divide="ignore"):
        services = np.minimum(loads / (1 - np.minimum(loads, 1)) ** 2, capacities**2 / 4)
        relaxation = np.minimum(services, 1e6)[visited] / flows[visited]
    crossing = (flows * means / np.maximum(1 - loads, 0.1)).sum() / flows.max()
    return int(min(flows.sum() * (crossing + 2 * relaxation.max()), 1e8)) + len(flows)
