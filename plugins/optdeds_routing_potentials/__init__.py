"""Routing derivatives in networks with any service times, from the potentials of one path.

docs/estimators/routing-potentials.md has the method.
"""

from optdeds.plugin import Decline, Estimator, Need, Offer, Request, Sampler, hookimpl
from optdeds.plugin.models import Network

_MOST_STATIONS = 12
"""The time to fit a guess grows as the sixth power of their number."""


class RoutingPotentials(Estimator):
    """Every routing derivative of a small network from one path, whatever its service times."""

    name = "routing-potentials"

    def assess(self, need: Need) -> Offer | Decline:
        network = need.model
        if not isinstance(network, Network):
            return Decline("It needs a [network].")
        if need.finite:
            return Decline("It gives derivatives, not finite changes.")
        if not need.moving <= network.routing_parameters:
            return Decline("It differentiates by routing and entry, and something else changes.")
        if network.routing_follows_state or any(s.follows_state for s in network.stations):
            return Decline("A rate or a route follows the state.")
        if len(network.stations) > _MOST_STATIONS:
            return Decline(f"There are more than {_MOST_STATIONS} stations.")
        return Offer(rank=55)

    def sampler(self, request: Request) -> Sampler:
        from optdeds_routing_potentials._sampler import potentials_sampler

        return potentials_sampler(request)


@hookimpl
def optdeds_estimators() -> list[Estimator]:
    return [RoutingPotentials()]
