"""Local function expressions for stations in series (Liu and Tu, 1997)."""

from optdeds.plugin import Decline, Estimator, Need, Offer, Request, Sampler, hookimpl
from optdeds.plugin.models import Line


class TandemLfe(Estimator):
    """Every derivative of a line of GI/G/c stations, by one backward sweep over one path."""

    name = "tandem-lfe"

    def assess(self, need: Need) -> Offer | Decline:
        line, parameters = need.model, need.parameters
        if not isinstance(line, Line):
            return Decline("It needs a [line].")
        if need.finite:
            return Decline("It gives derivatives, not the effect of a finite change.")
        if not need.moving <= line.smooth_parameters:
            return Decline(
                "A probability or a count moves, and a small change in it moves no time."
            )
        if need.moving and line.loses_arrivals(parameters):
            return Decline(
                "Arrivals can be lost, and the path jumps when one more is.", only_biased=True
            )
        if need.moving and _skipped_jobs_swap_draws(line, need):
            return Decline(
                "A skipped job and a counted one can overtake each other, which makes time in "
                "the system jump.",
                only_biased=True,
            )
        return Offer(rank=80, kinks=line.has_kinks(parameters, need.metrics))

    def sampler(self, request: Request) -> Sampler:
        from optdeds.plugin.recursions import pathwise_sampler

        return pathwise_sampler(request)


def _skipped_jobs_swap_draws(line: Line, need: Need) -> bool:
    """Two jobs that change places take each other's draws at all later stations."""
    if not line.skipped(need.parameters) or line.sojourns.isdisjoint(need.metrics):
        return False
    return bool((line.servers(need.parameters)[:-1] > 1).any())


@hookimpl
def optdeds_estimators() -> list[Estimator]:
    return [TandemLfe()]
