"""Simultaneous perturbation, on common random numbers.

Spall, "Multivariate stochastic approximation using a simultaneous perturbation gradient
approximation". One pair of runs moves every variable at once, by signs of its own. Each estimate is
unbiased up to the square of the step, but carries the other variables' slopes as noise. A stretch
is therefore cut into several short ones, whose signs are rows of a Hadamard matrix, drawn without
replacement: over a full set of rows that noise cancels.
"""

from optdeds.plugin import Decline, Estimator, Need, Offer, Request, Sampler, hookimpl
from optdeds_spsa._sampler import Perturbations


class Spsa(Estimator):
    """Simultaneous perturbation: any model, two more runs whatever the number of variables."""

    name = "spsa"

    def assess(self, need: Need) -> Offer | Decline:
        if need.finite:
            return Decline("It estimates derivatives only.")
        if need.moving and need.model.has_kinks(need.parameters, need.metrics):
            return Decline("The metrics may have kinks, which its steps blur.", only_biased=True)
        return Offer(rank=8)

    def sampler(self, request: Request) -> Sampler:
        if not len(request.directions):
            return request.model.simulator(request.parameters, request.metrics)
        kinks = request.model.has_kinks(request.parameters, request.metrics)
        return Perturbations(request, kinks=kinks)


@hookimpl
def optdeds_estimators() -> list[Estimator]:
    return [Spsa()]
