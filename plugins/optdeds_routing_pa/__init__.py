"""Routing sensitivities by full-state perturbation analysis.

After Wang, Song and Feng, "A new calculation method of the performance sensitivity to routing
change". docs/estimators/routing-pa.md has the construction.
"""

from collections.abc import Sequence

from optdeds.plugin import (
    Decline,
    Estimator,
    Need,
    ObservedPath,
    Offer,
    Request,
    Sample,
    Sampler,
    hookimpl,
)
from optdeds.plugin.models import Network


class RoutingPA(Estimator):
    """Follows finite changes of routing along one path, simulated or observed."""

    name = "routing-pa"

    def assess(self, need: Need) -> Offer | Decline:
        network = need.model
        if not isinstance(network, Network):
            return Decline("It needs a [network].")
        if not need.moving <= network.routing_parameters:
            return Decline("It follows changes of routing and entry, and something else changes.")
        if need.observed:
            for station in network.stations:
                if station.follows_state:
                    return Decline(
                        f"The rate of {station.name!r} follows the state, so its logged service "
                        "times would not hold under other routing."
                    )
        if not need.finite:
            return Offer(rank=50)
        # Each further design costs more than a run of its own, so a sweep prefers a common clock.
        return Offer(rank=80 if need.designs <= 2 else 60)

    def sampler(self, request: Request) -> Sampler:
        from optdeds_routing_pa._sampler import RoutingSampler

        return RoutingSampler(request)

    def replay(self, request: Request, path: ObservedPath, seed: int) -> Sequence[Sample]:
        from optdeds_routing_pa._replay import replay_log

        return replay_log(request, path, seed)


@hookimpl
def optdeds_estimators() -> list[Estimator]:
    return [RoutingPA()]
