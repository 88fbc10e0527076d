"""Infinitesimal perturbation analysis of a network, with Ho and Cao's indirect routing gradient.

docs/estimators/network-ipa.md has the method, and the cases in which it is biased.
"""

from optdeds.plugin import Decline, Estimator, Need, Offer, Request, Sampler, hookimpl
from optdeds.plugin.models import Network
from optdeds_network_ipa._conditions import bias, obstacle


class NetworkIPA(Estimator):
    """Differentiates a network's event times, for all variables in one backward sweep."""

    name = "network-ipa"

    def assess(self, need: Need) -> Offer | Decline:
        network = need.model
        if not isinstance(network, Network):
            return Decline("It needs a [network].")
        if need.finite:
            return Decline("It gives derivatives, not finite changes.")
        if reason := obstacle(network, need.moving):
            return Decline(reason)
        if reason := bias(network, need.parameters, need.moving):
            return Decline(reason, only_biased=True)
        return Offer(rank=75)

    def sampler(self, request: Request) -> Sampler:
        from optdeds_network_ipa._sampler import ipa_sampler

        return ipa_sampler(request)


@hookimpl
def optdeds_estimators() -> list[Estimator]:
    return [NetworkIPA()]
