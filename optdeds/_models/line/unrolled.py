"""A small batch on single servers as a graph, whose replications run side by side."""

import functools
import math

from optdeds._models.line.model import Line
from optdeds._models.project.graph import NONE, Graph, Node, build_graph
from optdeds._types import Floats

_MOST_SERVICES = 8192
"""A larger batch would not fit the cache."""


def unroll(line: Line, parameters: Floats) -> Graph | None:
    """A graph with the same draws and totals as the line's recursion, if the line allows one."""
    if line.jobs is None or line.loses_arrivals(parameters):
        return None
    jobs = round(parameters[line.jobs])
    if jobs * len(line.stations) > _MOST_SERVICES or (line.servers(parameters) > 1).any():
        return None
    capacities = tuple(line.capacities(parameters).tolist())
    return _graph(capacities, jobs, line.skipped(parameters), line.arrivals is not None)


@functools.lru_cache(maxsize=16)
def _graph(capacities: tuple[float, ...], jobs: int, skip: int, arrivals: bool) -> Graph:
    """x[i, k] = p[i, k] + max(x[i - 1, k], x[i, k - 1]), held back until there is room ahead."""
    count, nodes = len(capacities), list[Node]()
    laws = (count if arrivals else NONE, *range(count))
    room_ahead = (math.inf if arrivals else 1, *capacities[1:], math.inf)
    departures: list[list[int]] = [[] for _ in laws]
    for job in range(jobs):
        for stage, (law, room) in enumerate(zip(laws, room_ahead, strict=True)):
            after = departures[stage][-1:] + (departures[stage - 1][-1:] if stage else [])
            node = Node(after, law, job)
            if job >= room:
                opens = departures[stage + 1][job - round(room)]
                if law == NONE:
                    node = Node([opens])
                else:
                    nodes.append(node)
                    node = Node([len(nodes) - 1, opens])
            if job >= skip:
                node = node._replace(plus=stage or NONE, minus=stage + 1 if stage < count else NONE)
            departures[stage].append(len(nodes))
            nodes.append(node)
    return build_graph([*nodes, Node(departures[-1][-1:], plus=0)], draws=jobs)
