"""Small Markov models, solved by sparse linear algebra: the judge of the other estimators."""

from optdeds.plugin import Decline, Estimator, Need, Offer, Request, Sampler, hookimpl
from optdeds.plugin.markov import likely_states, why_not_markov
from optdeds_exact._limits import STATES


class Exact(Estimator):
    """Solves a small Markov model's equations instead of simulating it; runs only when named."""

    name = "exact"

    def assess(self, need: Need) -> Offer | Decline:
        if reason := why_not_markov(need.model, need.parameters):
            return Decline(reason)
        states = likely_states(need.model, need.parameters, tail=1e-7) or 0
        if states > STATES:
            size = f"about {states:.1e}" if states < 1e200 else "far too many"
            return Decline(f"The model has {size} states, and it solves up to {STATES:,}.")
        return Offer(rank=0, exact=True)

    def sampler(self, request: Request) -> Sampler:
        from optdeds_exact._sampler import exact_sampler

        return exact_sampler(request)


@hookimpl
def optdeds_estimators() -> list[Estimator]:
    return [Exact()]
