"""Many designs of a Markov model on one random stream.

Zhou, Sun and Guan, "Performance evaluation of discrete event dynamic system using improved
standard clock" (2002).
"""

from optdeds.plugin import Decline, Estimator, Need, Offer, Request, Sampler, hookimpl
from optdeds.plugin.markov import likely_states, why_not_markov

_STATES_REVISITED = 20_000
"""With more states than this, a network's or line's own simulator is the faster."""


class ImprovedClock(Estimator):
    """Many designs of a Markov model at once, with each holding time replaced by its mean."""

    name = "standard-clock"

    def assess(self, need: Need) -> Offer | Decline:
        if reason := why_not_markov(need.model, need.parameters):
            return Decline(reason)
        if (likely_states(need.model, need.parameters) or 0) > _STATES_REVISITED:
            return Offer(rank=0)
        return Offer(rank=70 if need.finite else 40)

    def sampler(self, request: Request) -> Sampler:
        from optdeds_standard_clock._sampler import clock_sampler

        return clock_sampler(request, improved=True)


class PlainClock(Estimator):
    """The original standard clock, in which all designs share each sampled holding time."""

    name = "standard-clock-plain"

    def assess(self, need: Need) -> Offer | Decline:
        reason = why_not_markov(need.model, need.parameters)
        return Decline(reason) if reason else Offer(rank=0)

    def sampler(self, request: Request) -> Sampler:
        from optdeds_standard_clock._sampler import clock_sampler

        return clock_sampler(request, improved=False)


@hookimpl
def optdeds_estimators() -> list[Estimator]:
    return [ImprovedClock(), PlainClock()]
