"""The likelihood-ratio method for Markov models: a baseline to compare others with."""

from optdeds.plugin import Decline, Estimator, Need, Offer, Request, Sampler, hookimpl
from optdeds.plugin.markov import markov_forms, why_no_long_run_derivatives


class LikelihoodRatio(Estimator):
    """Long-run derivatives of a Markov model, from the score of the path's recent past."""

    name = "likelihood-ratio"

    def assess(self, need: Need) -> Offer | Decline:
        if reason := why_no_long_run_derivatives(need):
            return Decline(reason)
        return Offer(rank=5)

    def sampler(self, request: Request) -> Sampler:
        from optdeds.plugin.markov.kernels import TraceSampler

        ((form, _),) = markov_forms(request.model, request.metrics, request.parameters[None])
        # Skipping states that differ in only a variable or two loses next to nothing.
        return TraceSampler(request, form, gap=max(1, len(form.clocks) // 2))


@hookimpl
def optdeds_estimators() -> list[Estimator]:
    return [LikelihoodRatio()]
