"""When the derivative of a path is the derivative of its mean. Each test gives a reason, or "".

It is so if two events that swap order leave the same state (Glasserman's commuting condition),
since the metrics of a path are then continuous in its service times.
"""

import math
from collections.abc import Set

from optdeds.plugin import Floats
from optdeds.plugin.models import EXIT, Family, Network


def obstacle(network: Network, moving: Set[int]) -> str:
    """Why no estimate can be made at all."""
    counts = {network.customers, *(p for s in network.stations for p in (s.servers, s.capacity))}
    if not counts.isdisjoint(moving):
        return "A number of customers, servers or places has no derivative."
    if any(not moving.isdisjoint(law.probabilities) for law in network.times):
        return "A small change in the probabilities of a discrete time changes no path."
    if network.routing_follows_state and not moving.isdisjoint(network.routing_parameters):
        return "Routing that follows the state has no visit ratios to differentiate."
    return ""


def bias(network: Network, parameters: Floats, moving: Set[int]) -> str:
    """Why the estimate would be biased. Parameters of costs move no event, and are always safe."""
    costs = {p for station in network.stations if station.cost for p in station.cost.parameters}
    if moving <= costs:
        return ""
    if reason := _path_jumps(network, parameters) or _parts(network, parameters):
        return reason
    if not moving.isdisjoint(network.routing_parameters) and (
        reason := lacks_product_form(network, parameters)
    ):
        return f"Its routing gradient needs a product-form network, and {reason}."
    return _ties(network, parameters, moving)


def lacks_product_form(network: Network, parameters: Floats) -> str:
    """Why visit ratios and mean service times do not enter the steady state only as products."""
    if network.arrivals and not network.arrivals.memoryless:
        return "the arrivals are not Poisson"
    population = _population(network, parameters)
    for station in network.stations:
        if station.follows_state:
            return f"the rate of {station.name!r} follows the state"
        if parameters[station.capacity] < population:
            return f"{station.name!r} can be full"
        if parameters[station.servers] < population and not station.service.memoryless:
            return f"service at {station.name!r} is not exponential"
    return ""


def _population(network: Network, parameters: Floats) -> float:
    return math.inf if network.customers is None else parameters[network.customers]


def _path_jumps(network: Network, parameters: Floats) -> str:
    if network.routing_follows_state:
        return "Routing follows the state, so the path jumps when two events swap order."
    feeders, population = _feeders(network), _population(network, parameters)
    for place, station in enumerate(network.stations):
        if station.follows_state:
            return f"The rate of {station.name!r} follows the state, which its sweep leaves out."
        if parameters[station.capacity] >= population:
            continue
        if len(network.stations) in feeders[place]:
            return f"Arrivals can be lost at {station.name!r}, which makes the path jump."
        if len(feeders[place] - {place}) > 1:
            return (
                f"Several stations feed {station.name!r}, which can be full, so the path jumps "
                "when another of them gets the last place."
            )
    return ""


def _feeders(network: Network, parameters: Floats | None = None) -> list[set[int]]:
    """The places with a route to each station; with `parameters`, only routes now in use."""
    feeders: list[set[int]] = [set() for _ in network.stations]
    for source, row in enumerate(network.rows):
        for route in row:
            used = parameters is None or parameters[route.probability.parameters.start] > 0
            if used and route.target != EXIT:
                feeders[route.target].add(source)
    return feeders


def _parts(network: Network, parameters: Floats) -> str:
    """A closed network is in one part if some station can be reached from all the others."""
    if network.customers is None:
        return ""
    feeders = _feeders(network, parameters)

    def spread(start: int, reached: set[int]) -> set[int]:
        pending = [start]
        reached.add(start)
        while pending:
            fresh = feeders[pending.pop()] - reached
            reached |= fresh
            pending.extend(fresh)
        return reached

    reached, last = set[int](), 0
    for place in range(len(feeders)):
        if place not in reached:
            spread(last := place, reached)
    if len(spread(last, set())) == len(feeders):
        return ""
    return "The network falls into separate loops, whose events no sweep can keep in step."


def _ties(network: Network, parameters: Floats, moving: Set[int]) -> str:
    """Sums of fixed or discrete times can tie, and the metrics have a kink where a tie breaks."""
    atomic = [law for law in network.times if law.atomic or parameters[law.scale] == 0]
    for law in atomic:
        if moving.isdisjoint(law.smooth_parameters):
            continue
        # With one such law, a change of scale keeps every tie.
        scales = law.family is Family.FIXED or (
            parameters[law.shift] == 0 and moving.isdisjoint({law.shift, *law.values})
        )
        if len(atomic) > 1 or not scales:
            return (
                "Fixed or discrete times can tie, and at a tie it gives the derivative from "
                "one side only."
            )
    return ""
