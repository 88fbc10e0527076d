"""Runs the kernels that suit a line, and gives the totals of `recursion` as averages.

The averages are per job in a long run, and per replication in a batch.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from optdeds._contract.sampling import PathState
from optdeds._models.line.ancestry import Ancestry, compact, differentiate_line, root_only
from optdeds._models.line.layout import Job, lay_out, resume, suspend
from optdeds._models.line.model import Line
from optdeds._models.line.recursion import simulate_line
from optdeds._models.line.unrolled import unroll
from optdeds._models.project.graph import Graph
from optdeds._models.project.longest_paths import differentiate_graph, simulate_graph
from optdeds._simulation.tapes import pack_laws
from optdeds._types import Floats, Ints


class Wanted(NamedTuple):
    """The gradient of each row of `coefficients @ totals`, by the parameters flagged `moving`."""

    coefficients: Floats
    moving: Ints


class Tally(NamedTuple):
    state: PathState
    events: int
    totals: Floats
    gradient: Floats
    """(rows, parameters); with no rows if none was wanted."""


Engine: TypeAlias = Callable[[PathState, int, int], Tally]
"""Called as a sampler is."""


def line_engine(line: Line, parameters: Floats, wanted: Wanted | None = None) -> Engine:
    if graph := unroll(line, parameters):
        return _in_lanes(line, parameters, graph, wanted)
    return _by_rounds(line, parameters, wanted)


def replications(line: Line, jobs: int, events: int) -> int:
    """How many batches to run for about so many events. One is enough if nothing is random."""
    return 1 if line.deterministic else max(1, round(events / (jobs * len(line.stations))))


def _in_lanes(line: Line, parameters: Floats, graph: Graph, wanted: Wanted | None) -> Engine:
    laws, stations = pack_laws(line.times, parameters), len(line.stations)
    no_gradient = np.zeros((0, len(parameters)))

    def run(state: PathState, seed: int, events: int) -> Tally:
        count = replications(line, graph.draws, events)
        if wanted:
            totals, gradient = differentiate_graph(graph, laws, seed, count, *wanted)
        else:
            totals, gradient = simulate_graph(graph, laws, seed, count, stations + 1), no_gradient
        return Tally(state, count * graph.draws * stations, totals / count, gradient / count)

    return run


def _by_rounds(line: Line, parameters: Floats, wanted: Wanted | None) -> Engine:
    laws, stations = pack_laws(line.times, parameters), len(line.stations)
    stages, empty = lay_out(line, parameters)
    batch = 0 if line.jobs is None else round(parameters[line.jobs])
    memoryless = line.arrivals is not None and line.arrivals.memoryless
    rules = (bool(batch), line.skipped(parameters), line.loses_arrivals(parameters), memoryless)
    period = _period(line, parameters)
    no_gradient, root = np.zeros((0, len(parameters))), root_only()

    def run(state: PathState, seed: int, events: int) -> Tally:
        if batch:
            count = replications(line, batch, events)
            job = Job(seed, batch, count, *rules)
        else:
            count = max(1, round(events / stations))
            count -= count % period if count >= period else 0
            job = Job(seed, count, 1, *rules)
        path, gradient, kept = resume(state or empty), no_gradient, {}
        before = int(path.queues[-1]["departed"])
        if wanted:
            tree = Ancestry(*(state[f] for f in Ancestry._fields)) if state else root
            path, tree, totals, gradient = differentiate_line(
                stages, laws, job, path, compact(tree), *wanted
            )
            gradient, kept = gradient[:, :-1], compact(tree)._asdict()
        else:
            path, totals = simulate_line(stages, laws, job, path)
        if batch:
            return Tally({}, count * batch * stations, totals / count, gradient / count)
        count = int(path.queues[-1]["departed"]) - before
        return Tally(suspend(path) | kept, count * stations, totals / count, gradient / count)

    return run


def _period(line: Line, parameters: Floats) -> int:
    """With fixed times departures repeat after so many jobs, and whole periods have no error."""
    if not line.deterministic:
        return 1
    return math.lcm(*(round(c) for c in line.servers(parameters).tolist() if c < math.inf))
