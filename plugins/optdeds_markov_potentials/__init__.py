"""Derivatives of long-run averages from the potentials of a Markov model.

Yin, Dai, Zhou, Tan and Xi, "Sensitivity estimates and optimization algorithms based on
parallel simulation for a class of closed queuing networks" (2003).
"""

from optdeds.plugin import Decline, Estimator, Need, Offer, Request, Sampler, hookimpl
from optdeds.plugin.markov import why_no_long_run_derivatives


class MarkovPotentials(Estimator):
    """Every derivative of a Markov model's long-run metrics, from the potentials of one path."""

    name = "markov-potentials"

    def assess(self, need: Need) -> Offer | Decline:
        if reason := why_no_long_run_derivatives(need):
            return Decline(reason)
        return Offer(rank=70)

    def sampler(self, request: Request) -> Sampler:
        from optdeds_markov_potentials._choice import potentials_sampler

        return potentials_sampler(request)


@hookimpl
def optdeds_estimators() -> list[Estimator]:
    return [MarkovPotentials()]
