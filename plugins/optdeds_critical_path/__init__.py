"""Critical paths, with one-sided derivatives where they tie (Liu and Tu)."""

from optdeds.plugin import Decline, Estimator, Need, Offer, Request, Sampler, hookimpl
from optdeds.plugin.models import Line, Project


class CriticalPath(Estimator):
    """Left and right derivatives of a project or a line of single servers, from critical paths."""

    name = "critical-path"

    def assess(self, need: Need) -> Offer | Decline:
        model = need.model
        if not isinstance(model, Line | Project):
            return Decline("It needs a [line] or a [project].")
        if need.finite:
            return Decline("It gives derivatives, not the effect of a finite change.")
        if not need.moving <= model.smooth_parameters:
            return Decline(
                "A probability or a count moves, and a small change in it moves no time."
            )
        return _for_line(model, need) if isinstance(model, Line) else _for_project(model, need)

    def sampler(self, request: Request) -> Sampler:
        from optdeds.plugin.recursions import pathwise_sampler
        from optdeds_critical_path._ties import sides_along

        return pathwise_sampler(request, sides_along(request) if request.one_sided else None)


def _for_project(project: Project, need: Need) -> Offer | Decline:
    if need.moving and need.metrics != ("makespan",):
        return Decline("On one path a task is critical or not, so criticality has no derivative.")
    return Offer(rank=90, kinks=project.has_kinks(need.parameters, need.metrics))


def _for_line(line: Line, need: Need) -> Offer | Decline:
    if (line.servers(need.parameters) > 1).any():
        return Decline("With several servers jobs overtake, and a departure is no longest path.")
    if need.moving and line.loses_arrivals(need.parameters):
        return Decline(
            "Arrivals can be lost, and the path jumps when one more is.", only_biased=True
        )
    kinks = line.has_kinks(need.parameters, need.metrics)
    return Offer(rank=90 if kinks else 60, kinks=kinks)


@hookimpl
def optdeds_estimators() -> list[Estimator]:
    return [CriticalPath()]
