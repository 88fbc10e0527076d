"""Samplers for a line."""

from collections.abc import Sequence

from optdeds._contract.estimator import Request
from optdeds._contract.sampling import PathState, Sample, Sampler
from optdeds._models.line.bottleneck import bottleneck_sampler
from optdeds._models.line.engine import Wanted, line_engine, replications
from optdeds._models.line.model import Line
from optdeds._models.line.readout import ChainRule, Readout
from optdeds._models.line.stability import Watch
from optdeds._models.line.unrolled import unroll
from optdeds._models.project.simulator import Sides, moving_flags
from optdeds._simulation.tapes import pack_laws
from optdeds._types import Floats


def line_sampler(line: Line, parameters: Floats, metrics: Sequence[str]) -> Sampler:
    if line.follows_bottleneck(parameters, metrics):
        return bottleneck_sampler(line, parameters, metrics)
    watch, readout = Watch(line, parameters), Readout(line, parameters, metrics)
    engine = line_engine(line, parameters)

    def sample(state: PathState, seed: int, events: int) -> tuple[PathState, Sample]:
        state, spent, totals, _ = engine(state, seed, events)
        watch.check(totals)
        return state, Sample(values=readout.values(totals), events=spent)

    return sample


def line_gradient_sampler(line: Line, request: Request, sides: Sides | None = None) -> Sampler:
    """Pathwise derivatives, and with `sides` one-sided ones if the line unrolls into a graph."""
    parameters, project = request.parameters, request.directions.project
    if line.follows_bottleneck(parameters, request.metrics):
        return bottleneck_sampler(line, parameters, request.metrics, request)
    watch, readout = Watch(line, parameters), Readout(line, parameters, request.metrics)
    chain = ChainRule(readout, request)
    engine = line_engine(line, parameters, Wanted(chain.coefficients, moving_flags(request)))
    graph = unroll(line, parameters) if sides else None

    def sample(state: PathState, seed: int, events: int) -> tuple[PathState, Sample]:
        state, spent, totals, gradient = engine(state, seed, events)
        watch.check(totals)
        left = right = None
        if sides and graph:
            laws, count = pack_laws(line.times, parameters), replications(line, graph.draws, events)
            slopes = sides(graph, laws, seed, count, chain.coefficients) / count
            left, right = chain(totals, slopes[0]), chain(totals, slopes[1])
        return state, Sample(
            values=readout.values(totals),
            events=spent,
            derivatives=chain(totals, project(gradient)),
            left=left,
            right=right,
        )

    return sample
