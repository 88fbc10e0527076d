"""Differences between plain simulations on common random numbers."""

from optdeds.plugin import Decline, Estimator, Need, Offer, Request, Sampler, hookimpl
from optdeds_finite_difference._paths import continuous_parameters
from optdeds_finite_difference._sampler import Differences


class FiniteDifference(Estimator):
    """Differences on common random numbers: any model, one or two more runs per variable."""

    name = "finite-difference"

    def assess(self, need: Need) -> Offer | Decline:
        if need.finite:
            return Decline("It estimates derivatives only.")
        model, parameters, metrics = need.model, need.parameters, need.metrics
        continuous = need.moving <= continuous_parameters(model, parameters, metrics)
        return Offer(rank=10, kinks=continuous and model.has_kinks(parameters, metrics))

    def sampler(self, request: Request) -> Sampler:
        return Differences(request)


@hookimpl
def optdeds_estimators() -> list[Estimator]:
    return [FiniteDifference()]
