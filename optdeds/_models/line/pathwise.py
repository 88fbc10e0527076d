"""Pathwise derivatives of a line or a project, as its estimators ask for them."""

from dataclasses import replace

from optdeds._contract.estimator import Request
from optdeds._contract.sampling import PathState, Sample, Sampler
from optdeds._models.line.model import Line
from optdeds._models.line.nudges import nudged_sampler
from optdeds._models.line.simulator import line_gradient_sampler
from optdeds._models.line.unrolled import unroll
from optdeds._models.project.model import Project
from optdeds._models.project.simulator import Sides, project_gradient_sampler


def pathwise_sampler(request: Request, sides: Sides | None = None) -> Sampler:
    """Values, and derivatives by one backward sweep over the same path, for a line or a project.

    Where paths tie, the derivatives are those of one of them. One-sided derivatives come from
    `sides` if it is given and the model is a `Graph`, and else from paths beside the design.
    """
    model, parameters = request.model, request.parameters
    if not (len(request.weights) and len(request.directions)):
        return model.simulator(parameters, request.metrics)
    if not isinstance(model, Line | Project):
        raise TypeError("Only a line or a project has these pathwise derivatives.")

    def build(at: Request, sides: Sides | None = None) -> Sampler:
        if isinstance(model, Line):
            return line_gradient_sampler(model, at, sides)
        return project_gradient_sampler(model, at, sides)

    if not request.one_sided:
        return build(request)
    if not model.has_kinks(parameters, request.metrics):
        return _alike_on_both_sides(build(request))
    if sides and (isinstance(model, Project) or unroll(model, parameters)):
        return build(request, sides)
    return nudged_sampler(request, build)


def _alike_on_both_sides(sampler: Sampler) -> Sampler:
    def sample(state: PathState, seed: int, events: int) -> tuple[PathState, Sample]:
        state, drawn = sampler(state, seed, events)
        return state, replace(drawn, left=drawn.derivatives, right=drawn.derivatives)

    return sample
